/* The linear filter as _core.pyx sees it. */
#ifndef WLKF_NATIVE_KALMAN_KERNELS_H
#define WLKF_NATIVE_KALMAN_KERNELS_H

#include <stdint.h>

#include "tables.h"
#include "variant.h"

typedef struct {
    size_t (*bytes)(int p, int q);
    wlkf_status (*build)(void **kf, void *memory, int p, int q, const model_pointers *model,
                         int square_root);
    void (*start)(void *kf, const void *mean, const void *cov, const void *pseudo_cov);
    void (*set_state)(void *kf, const void *mean);
    wlkf_status (*set_gate)(void *kf, double probability, int patience, int by_entry);
    wlkf_progress (*run)(void *kf, const kalman_call *call);
    /* In double only: a constant model on arrays of floats, with p and q up to 512. */
    wlkf_progress (*run_floats)(void *kf, const float *y, size_t count, float *states,
                                float *output);
    void (*estimate)(void *kf, void *mean, void *cov, void *pseudo_cov);
    int (*settled)(void *kf);
    uint64_t (*rejected)(void *kf);
    uint64_t (*contradictions)(void *kf);
    size_t (*gate_rows)(void *kf);
    void (*copy_gate)(void *kf, void *reals, int saves);
    size_t (*snapshot_reals)(int p);
    size_t snapshot_counters;
    void (*copy_snapshot)(void *kf, void *reals, uint64_t *counters, int saves);
    size_t (*square_reals)(int size);
    wlkf_status (*check_statistics)(const void *cov, const void *pseudo_cov, int size,
                                    double tolerance, void *work);

    /* For a filter that stands in for the channels of a bank. The model's arrays are not copied. */
    void (*set_model)(void *kf, const model_pointers *model);
    void (*save_channel)(void *kf, void *reals, size_t step);
    void (*load_channel)(void *kf, const void *reals, size_t step);

    /* The smoothers live here too, since they run the filter's own loops. */
    size_t (*smoother_bytes)(int p, int q, size_t lag);
    void *(*attach_smoother)(void *kf, void *memory, size_t lag);
    wlkf_progress (*run_lagged)(void *smoother, const kalman_call *call, size_t *written);
    size_t (*flush)(void *smoother, const result_pointers *out);
    size_t (*pending)(void *smoother);
    size_t (*record_reals)(int p, int q);
    void (*copy_records)(void *smoother, void *reals, size_t pending, int saves);
    wlkf_progress (*run_interval)(void *smoother, const kalman_call *call, void *reals,
                                  uint64_t *counters, int goes_back);
} kalman_kernels;

DECLARE_VARIANTS(kalman_kernels, f64)
DECLARE_VARIANTS(kalman_kernels, f32)

#ifndef WLKF_ISA
extern const kalman_kernels X86_VARIANT(kalman_kernels, avx2_narrow, f64);
extern const kalman_kernels X86_VARIANT(kalman_kernels, avx512, f64);
#define NARROW_KALMAN_KERNELS (&X86_VARIANT(kalman_kernels, avx2_narrow, f64))
#define AVX512_KALMAN_KERNELS (&X86_VARIANT(kalman_kernels, avx512, f64))
#endif

#endif
