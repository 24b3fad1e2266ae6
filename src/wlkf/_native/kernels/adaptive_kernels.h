/* The adaptive filters as _adaptive.pyx sees them. They are in double. */
#pragma once

#include "kalman_kernels.h"

struct wlkf_adaptive_f64;

/* A linear filter whose state is the weights, with room for H and x. */
typedef struct {
    void *kf;
    const kalman_kernels *kernels;
    double *H, *state;
} weight_filter;

typedef struct {
    double step_size, regularization, forgetting, delta;
} adaptive_rates;

typedef struct {
    size_t (*bytes)(int rule, int taps, int horizon);
    /* `kalman` may be NULL. */
    wlkf_status (*init)(struct wlkf_adaptive_f64 **filter, void *memory, int rule, int taps,
                        int is_strictly_linear, int horizon, adaptive_rates rates,
                        weight_filter *kalman);
    void (*set_rates)(struct wlkf_adaptive_f64 *filter, adaptive_rates rates);
    void (*reset)(struct wlkf_adaptive_f64 *filter);
    /* Without `desired`, it predicts. */
    wlkf_progress (*run)(struct wlkf_adaptive_f64 *filter, const double *x, int has_regressors,
                         const double *desired, size_t count, const wlkf_adaptive_outputs_f64 *out);
    void (*weights)(const struct wlkf_adaptive_f64 *filter, double *weights, double *weights_conj);
    void (*set_weights)(struct wlkf_adaptive_f64 *filter, const double *weights,
                        const double *weights_conj);
    size_t (*snapshot_reals)(const struct wlkf_adaptive_f64 *filter);
    void (*copy_snapshot)(struct wlkf_adaptive_f64 *filter, double *reals, int saves);
} adaptive_kernels;

DECLARE_VARIANTS(adaptive_kernels, f64)
