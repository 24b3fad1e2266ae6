/* The fixed-lag smoother: the estimate of x[t - lag] from the samples up to t.
 *
 * It runs the filter of kalman.h, and from each sample goes `lag` samples back with the adjoint
 * recursion of Bryson and Frazier, which inverts nothing:
 *
 *   a <- F' (a + H' (S^-1 e - K' a)),   smoothed x = x + P a.
 */
#ifndef WLKF_SMOOTHER_H
#define WLKF_SMOOTHER_H

#include "kalman.h"

/* An opaque handle, set by wlkf_smoother_init. */
typedef struct wlkf_smoother_f64 wlkf_smoother_f64;
typedef struct wlkf_smoother_f32 wlkf_smoother_f32;

/* The bytes of memory for a smoother, as a constant expression. The memory needs no alignment. */
#define WLKF_SMOOTHER_BYTES_F64(p, q, lag)                                                         \
    (WLKF_KALMAN_BYTES_F64(p, q) + WLKF_SMOOTHER_BYTES_(2 * (p), 2 * (q), lag, f64, double))
#define WLKF_SMOOTHER_BYTES_F32(p, q, lag)                                                         \
    (WLKF_KALMAN_BYTES_F32(p, q) + WLKF_SMOOTHER_BYTES_(2 * (p), 2 * (q), lag, f32, float))

/* Checks the model, and builds a smoother inside `memory`, which must then stay in place. */
static inline wlkf_status wlkf_smoother_init_f64(wlkf_smoother_f64 **smoother, void *memory,
                                                 size_t bytes, const wlkf_kalman_config_f64 *config,
                                                 size_t lag);
static inline wlkf_status wlkf_smoother_init_f32(wlkf_smoother_f32 **smoother, void *memory,
                                                 size_t bytes, const wlkf_kalman_config_f32 *config,
                                                 size_t lag);

/* Starts again from `prior`, and drops the pending samples. */
static inline wlkf_status wlkf_smoother_reset_f64(wlkf_smoother_f64 *smoother,
                                                  const wlkf_normal_f64 *prior);
static inline wlkf_status wlkf_smoother_reset_f32(wlkf_smoother_f32 *smoother,
                                                  const wlkf_normal_f32 *prior);

/* Takes `count` samples, as wlkf_kalman_filter does. Writes the estimates that have become final,
 * at most `count`, and their number to `written`. It fills only the `state`, `output`, `cov` and
 * `pseudo_cov` of `out`. */
static inline wlkf_progress wlkf_smoother_filter_f64(wlkf_smoother_f64 *smoother, const double *y,
                                                     size_t count, const wlkf_model_f64 *per_sample,
                                                     const wlkf_outputs_f64 *out, size_t *written);
static inline wlkf_progress wlkf_smoother_filter_f32(wlkf_smoother_f32 *smoother, const float *y,
                                                     size_t count, const wlkf_model_f32 *per_sample,
                                                     const wlkf_outputs_f32 *out, size_t *written);

/* Writes the estimates that are still pending, at most `lag`, and returns their number. */
static inline size_t wlkf_smoother_flush_f64(wlkf_smoother_f64 *smoother,
                                             const wlkf_outputs_f64 *out);
static inline size_t wlkf_smoother_flush_f32(wlkf_smoother_f32 *smoother,
                                             const wlkf_outputs_f32 *out);

#define WLKF_TEMPLATE "smoother/all.h"
#include "impl/instantiate.h"

#endif
