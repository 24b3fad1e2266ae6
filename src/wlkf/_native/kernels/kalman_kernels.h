/* The linear filter as _core.pyx sees it. */
#pragma once

#include <stdint.h>

#include "tables.h"
#include "variant.h"

/* The smoothers and the interacting models are here too, since they run the filter's own loops.
 * kalman.c has the functions. */
#define KALMAN_KERNELS(ROW)                                                                        \
    ROW(size_t, bytes, int p, int q)                                                               \
    ROW(wlkf_status, build, void **kf, void *memory, int p, int q, const model_pointers *model,    \
        int square_root)                                                                           \
    ROW(void, start, void *kf, const void *mean, const void *cov, const void *pseudo_cov)          \
    ROW(void, set_state, void *kf, const void *mean)                                               \
    ROW(wlkf_status, set_gate, void *kf, double probability, int patience, int by_entry)           \
    ROW(wlkf_progress, run, void *kf, const kalman_call *call)                                     \
    ROW(wlkf_progress, run_floats, void *kf, const float *y, size_t count, float *states,          \
        float *output)                                                                             \
    ROW(void, estimate, void *kf, void *mean, void *cov, void *pseudo_cov)                         \
    ROW(int, settled, void *kf)                                                                    \
    ROW(uint64_t, rejected, void *kf)                                                              \
    ROW(uint64_t, contradictions, void *kf)                                                        \
    ROW(size_t, gate_rows, void *kf)                                                               \
    ROW(void, copy_gate, void *kf, void *reals, int saves)                                         \
    ROW(size_t, snapshot_reals, int p)                                                             \
    ROW(void, copy_snapshot, void *kf, void *reals, uint64_t *counters, int saves)                 \
    ROW(int, agree, void *kf, void *other)                                                         \
    ROW(size_t, square_reals, int size)                                                            \
    ROW(wlkf_status, check_statistics, const void *cov, const void *pseudo_cov, int size,          \
        double tolerance, void *work)                                                              \
    ROW(void, set_model, void *kf, const model_pointers *model)                                    \
    ROW(void, save_channel, void *kf, void *reals, size_t step)                                    \
    ROW(void, load_channel, void *kf, const void *reals, size_t step)                              \
    ROW(size_t, smoother_bytes, int p, int q, size_t lag)                                          \
    ROW(void *, attach_smoother, void *kf, void *memory, size_t lag)                               \
    ROW(wlkf_progress, run_lagged, void *smoother, const kalman_call *call, size_t *written)       \
    ROW(size_t, flush, void *smoother, const result_pointers *out)                                 \
    ROW(size_t, pending, void *smoother)                                                           \
    ROW(size_t, record_reals, int p, int q)                                                        \
    ROW(void, copy_records, void *smoother, void *reals, size_t pending, int saves)                \
    ROW(wlkf_progress, run_interval, void *smoother, const kalman_call *call, void *reals,         \
        uint64_t *counters, int goes_back)                                                         \
    ROW(size_t, interacting_reals, int models, int p)                                              \
    ROW(wlkf_status, start_interacting, const void *imm, const void *probabilities)                \
    ROW(wlkf_progress, run_interacting, const void *imm, const void *y, size_t count,              \
        const void *out)                                                                           \
    ROW(void, copy_interacting, const void *imm, void *reals, int saves)

#define KERNEL(type, name, ...) type (*name)(__VA_ARGS__);
typedef struct {
    size_t snapshot_counters;
    KALMAN_KERNELS(KERNEL)
} kalman_kernels;

DECLARE_VARIANTS(kalman_kernels, f64)
DECLARE_VARIANTS(kalman_kernels, f32)

#ifndef WLKF_ISA
extern const kalman_kernels X86_VARIANT(kalman_kernels, avx2_one_state, f64);
extern const kalman_kernels X86_VARIANT(kalman_kernels, avx512, f64);
#define ONE_STATE_KALMAN_KERNELS (&X86_VARIANT(kalman_kernels, avx2_one_state, f64))
#define AVX512_KALMAN_KERNELS (&X86_VARIANT(kalman_kernels, avx512, f64))
#endif
