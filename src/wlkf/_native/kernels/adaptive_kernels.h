/* The adaptive filters as _adaptive.pyx sees them. They are in double. */
#ifndef WLKF_NATIVE_ADAPTIVE_KERNELS_H
#define WLKF_NATIVE_ADAPTIVE_KERNELS_H

#include <wlkf/status.h>

#include "variant.h"

/* A linear filter whose state is the weights, with its kalman_kernels and room for H and x. */
typedef struct {
    void *kf;
    const void *kernels;
    double *H, *state;
} weight_filter;

typedef struct {
    size_t (*bytes)(int rule, int taps, int horizon);
    /* `numbers` are the reals of wlkf_adaptive_config_f64. `kalman` may be NULL. */
    wlkf_status (*init)(void **filter, void *memory, int rule, int taps, int is_strictly_linear,
                        int horizon, const double *numbers, weight_filter *kalman);
    void (*set_rates)(void *filter, const double *numbers);
    void (*reset)(void *filter);
    /* Without `desired`, it predicts. */
    wlkf_progress (*run)(void *filter, const double *x, int has_regressors, const double *desired,
                         size_t count, void *const *out);
    void (*weights)(void *filter, double *weights, double *weights_conj);
    void (*set_weights)(void *filter, const double *weights, const double *weights_conj);
    size_t (*snapshot_reals)(void *filter);
    void (*exchange)(void *filter, double *reals, int saves);
    wlkf_progress (*balance)(void *balancer, const double *z, size_t count, double *output);
} adaptive_kernels;

DECLARE_VARIANTS(adaptive_kernels, f64)

#endif
