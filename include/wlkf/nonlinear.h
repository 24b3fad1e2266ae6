/* The extended and the unscented filter, for
 *
 *   x[t] = f(x[t-1], input[t]) + w[t],   y[t] = h(x[t], input[t]) + v[t].
 *
 * Neither function need be holomorphic. Each sample linearises them, by their Jacobians
 * or by regression over sigma points, and then takes the step of the linear filter.
 */
#ifndef WLKF_NONLINEAR_H
#define WLKF_NONLINEAR_H

#include "kalman.h"

/* An opaque handle, set by wlkf_nonlinear_init. */
typedef struct wlkf_nonlinear_f64 wlkf_nonlinear_f64;
typedef struct wlkf_nonlinear_f32 wlkf_nonlinear_f32;

/* A function of the p complex states x. It returns 1 if it succeeded; all else is a failure.
 * f writes p complex values, and h writes q, complex or real as the observations are. A Jacobian
 * writes two complex matrices of p columns: the derivative by x, then that by conj(x). */
typedef int (*wlkf_function_f64)(const double *x, const double *input, double *out, void *context);
typedef int (*wlkf_function_f32)(const float *x, const float *input, float *out, void *context);

/* How f and h are linearised: by their Jacobians, or by sigma points. */
typedef enum { WLKF_EXTENDED = 0, WLKF_UNSCENTED } wlkf_method;

/* A filter's settings. In `linear`, F may be NULL if f is given, and H if h is. Set `is_real` for
 * real observations: they need h, y and R are then real arrays, and there is no R_pseudo. `context`
 * is passed to every function. In float, the default alpha is 1. */
typedef struct {
    wlkf_kalman_config_f64 linear;
    wlkf_function_f64 f, h;
    wlkf_function_f64 f_jacobian, h_jacobian; /* NULL: central differences */
    void *context;
    size_t input_size; /* the reals of one sample's input */
    int is_real;
    const unsigned char *is_angle; /* q flags for real observations that wrap at 2 pi, or NULL */
    wlkf_method method;
    double alpha, beta, kappa;           /* all zero: 1e-3, 2 and 0 */
    int is_strictly_linear;              /* drops what f and h do with conj(x) */
    int has_collinear_points;            /* if strictly linear: 2p + 1 sigma points, not 4p + 1 */
    const unsigned char *state_is_angle; /* p flags for states whose real part wraps, or NULL */
    int iterations; /* over 1, the extended filter linearises h again at each new estimate */
} wlkf_nonlinear_config_f64;

typedef struct {
    wlkf_kalman_config_f32 linear;
    wlkf_function_f32 f, h;
    wlkf_function_f32 f_jacobian, h_jacobian;
    void *context;
    size_t input_size;
    int is_real;
    const unsigned char *is_angle;
    wlkf_method method;
    float alpha, beta, kappa; /* all zero: 1, 2 and 0, since float cannot resolve closer points */
    int is_strictly_linear;
    int has_collinear_points;
    const unsigned char *state_is_angle;
    int iterations;
} wlkf_nonlinear_config_f32;

/* The bytes of memory for p states and q observations, as a constant expression. The memory needs
 * no alignment. */
#define WLKF_NONLINEAR_BYTES_F64(p, q)                                                             \
    (WLKF_KALMAN_BYTES_F64(p, q) + WLKF_NONLINEAR_BYTES_(2 * (p), 2 * (q), f64, double))
#define WLKF_NONLINEAR_BYTES_F32(p, q)                                                             \
    (WLKF_KALMAN_BYTES_F32(p, q) + WLKF_NONLINEAR_BYTES_(2 * (p), 2 * (q), f32, float))

/* Checks the model, and builds a filter inside `memory`, which must then stay in place. */
static inline wlkf_status wlkf_nonlinear_init_f64(wlkf_nonlinear_f64 **filter, void *memory,
                                                  size_t bytes,
                                                  const wlkf_nonlinear_config_f64 *config);
static inline wlkf_status wlkf_nonlinear_init_f32(wlkf_nonlinear_f32 **filter, void *memory,
                                                  size_t bytes,
                                                  const wlkf_nonlinear_config_f32 *config);

/* Filters `count` samples, as wlkf_kalman_filter does. `inputs` has `input_size` reals per sample,
 * or is NULL. With real observations, the output, the innovation and its covariance are real, and
 * the whole gain is in `gain`. */
static inline wlkf_progress wlkf_nonlinear_filter_f64(wlkf_nonlinear_f64 *filter, const double *y,
                                                      const double *inputs, size_t count,
                                                      const wlkf_model_f64 *per_sample,
                                                      const wlkf_outputs_f64 *out);
static inline wlkf_progress wlkf_nonlinear_filter_f32(wlkf_nonlinear_f32 *filter, const float *y,
                                                      const float *inputs, size_t count,
                                                      const wlkf_model_f32 *per_sample,
                                                      const wlkf_outputs_f32 *out);

/* Returns the inner linear filter, to pass to wlkf_kalman_reset, wlkf_kalman_set_gate,
 * wlkf_kalman_estimate and wlkf_kalman_rejected. */
static inline wlkf_kalman_f64 *wlkf_nonlinear_core_f64(wlkf_nonlinear_f64 *filter);
static inline wlkf_kalman_f32 *wlkf_nonlinear_core_f32(wlkf_nonlinear_f32 *filter);

#define WLKF_TEMPLATE "nonlinear/all.h"
#include "impl/instantiate.h"

#endif
