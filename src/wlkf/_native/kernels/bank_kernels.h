/* The bank of filters as _bank.pyx sees it. */
#pragma once

#include "kalman_kernels.h"

/* An array over time and channels. The steps are in reals, and 0 repeats. `data` may be NULL. */
typedef struct {
    void *data;
    size_t time_step, channel_step;
} bank_array;

/* The channels go in groups, one to each lane of a vector. A group's state is n + n * n + 1
 * vectors, in the order of save_channel, and its dual model is model_vectors(p, q) of them. */
typedef struct {
    int p, q;
    size_t channels;
    void *state, *duals;
    int is_shared;   /* whether all channels have one model, and all groups one dual */
    int is_diagonal; /* whether every F is */
    bank_array model[MODEL_ARRAY_COUNT];
    const kalman_kernels *single;
} bank;

/* Some channels and samples of a block, and one thread's memory for them. */
typedef struct {
    size_t first, end;   /* channels; the first one starts a group */
    size_t start, stop;  /* samples */
    int is_memory_bound; /* whether several threads write more than the caches hold */
    bank_array y, per_sample[MODEL_ARRAY_COUNT], out[WLKF_RESULT_ROWS_];
    void *work;       /* work_vectors(p, q) vectors */
    void *fallback;   /* a single filter of this size, for ill-conditioned samples */
    size_t failed;    /* the channel, after a failure */
    size_t fallbacks; /* a count of the samples that the single filter took */
} bank_block;

typedef struct {
    size_t lanes;
    size_t (*model_vectors)(int p, int q);
    size_t (*work_vectors)(int p, int q);
    void (*build)(const bank *, void *work);
    /* After a failure, the channels have stopped at different samples. */
    wlkf_progress (*run)(const bank *, bank_block *);
} bank_kernels;

DECLARE_VARIANTS(bank_kernels, f64)
DECLARE_VARIANTS(bank_kernels, f32)

#ifndef WLKF_ISA
extern const bank_kernels X86_VARIANT(bank_kernels, avx512, f64);
#define AVX512_BANK_KERNELS (&X86_VARIANT(bank_kernels, avx512, f64))
#endif
