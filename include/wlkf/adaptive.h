/* Widely linear adaptive filters, LMS and RLS:
 *
 *   output = weights . x + weights_conj . conj(x),   error = desired - output.
 *
 * On the real dual the weights are two rows, for the output's real and imaginary part.
 */
#ifndef WLKF_ADAPTIVE_H
#define WLKF_ADAPTIVE_H

#include "kalman.h"

/* An opaque handle, set by wlkf_adaptive_init. */
typedef struct wlkf_adaptive_f64 wlkf_adaptive_f64;
typedef struct wlkf_adaptive_f32 wlkf_adaptive_f32;

/* The rule that updates the weights. */
typedef enum { WLKF_LMS = 0, WLKF_NORMALIZED_LMS, WLKF_RLS } wlkf_rule;

/* A filter's settings. Leave those of the other rule at zero. */
typedef struct {
    wlkf_rule rule;
    int taps;
    int is_strictly_linear;           /* keeps weights_conj at zero */
    int horizon;                      /* for wlkf_adaptive_predict; otherwise 0 */
    double step_size, regularization; /* LMS; the second is added to |x|^2 when normalising */
    double forgetting, delta;         /* RLS; a delta of 0 is 100 / |x|^2 of the first regressor */
} wlkf_adaptive_config_f64;

typedef struct {
    wlkf_rule rule;
    int taps;
    int is_strictly_linear;
    int horizon;
    float step_size, regularization;
    float forgetting, delta;
} wlkf_adaptive_config_f32;

/* The bytes of memory for a filter, as a constant expression. The memory needs no alignment. */
#define WLKF_ADAPTIVE_BYTES_F64(rule, taps, horizon)                                               \
    WLKF_ADAPTIVE_BYTES_(rule, 2 * (taps), horizon, f64, double)
#define WLKF_ADAPTIVE_BYTES_F32(rule, taps, horizon)                                               \
    WLKF_ADAPTIVE_BYTES_(rule, 2 * (taps), horizon, f32, float)

/* Builds a filter inside `memory`, which must then stay in place. The weights start at zero. */
static inline wlkf_status wlkf_adaptive_init_f64(wlkf_adaptive_f64 **filter, void *memory,
                                                 size_t bytes,
                                                 const wlkf_adaptive_config_f64 *config);
static inline wlkf_status wlkf_adaptive_init_f32(wlkf_adaptive_f32 **filter, void *memory,
                                                 size_t bytes,
                                                 const wlkf_adaptive_config_f32 *config);

/* Returns to the state before the first sample, with zero weights. */
static inline void wlkf_adaptive_reset_f64(wlkf_adaptive_f64 *filter);
static inline void wlkf_adaptive_reset_f32(wlkf_adaptive_f32 *filter);

/* Adapts to `count` samples. x holds one value per sample, for the delay line, or `taps` values per
 * sample if `has_regressors` is set. A sample with NaN does not update the weights. */
static inline wlkf_progress wlkf_adaptive_filter_f64(wlkf_adaptive_f64 *filter, const double *x,
                                                     int has_regressors, const double *desired,
                                                     size_t count,
                                                     const wlkf_adaptive_outputs_f64 *out);
static inline wlkf_progress wlkf_adaptive_filter_f32(wlkf_adaptive_f32 *filter, const float *x,
                                                     int has_regressors, const float *desired,
                                                     size_t count,
                                                     const wlkf_adaptive_outputs_f32 *out);

/* Predicts z `horizon` samples ahead. forecast[t] is for z[t + horizon], from the samples up to t.
 * output[t] is the forecast that was made for z[t]. */
static inline wlkf_progress wlkf_adaptive_predict_f64(wlkf_adaptive_f64 *filter, const double *z,
                                                      size_t count,
                                                      const wlkf_adaptive_outputs_f64 *out);
static inline wlkf_progress wlkf_adaptive_predict_f32(wlkf_adaptive_f32 *filter, const float *z,
                                                      size_t count,
                                                      const wlkf_adaptive_outputs_f32 *out);

/* Read or set the weights, `taps` complex values each. When reading, either pointer may be NULL.
 * When setting, NULL for `weights_conj` means zero. */
static inline void wlkf_adaptive_weights_f64(const wlkf_adaptive_f64 *filter, double *weights,
                                             double *weights_conj);
static inline void wlkf_adaptive_weights_f32(const wlkf_adaptive_f32 *filter, float *weights,
                                             float *weights_conj);
static inline void wlkf_adaptive_set_weights_f64(wlkf_adaptive_f64 *filter, const double *weights,
                                                 const double *weights_conj);
static inline void wlkf_adaptive_set_weights_f32(wlkf_adaptive_f32 *filter, const float *weights,
                                                 const float *weights_conj);

#define WLKF_TEMPLATE "adaptive/all.h"
#include "impl/instantiate.h"

#endif
