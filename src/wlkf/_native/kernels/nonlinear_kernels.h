/* The nonlinear filters and their ready models, as _nonlinear.pyx sees them. They are in double. */
#pragma once

#include "tables.h"
#include "variant.h"

typedef int (*point_function)(const double *, const double *, double *, void *);
typedef int (*batch_function)(const double *, int, double *, void *);

/* One of the two kinds, or neither. */
typedef struct {
    point_function point;
    batch_function batch;
    void *context;
} model_function;

typedef struct {
    int p, q, is_real, is_unscented, is_strictly_linear, has_collinear_points, square_root;
    double alpha, beta, kappa;
    int iterations;
    const unsigned char *is_angle, *state_is_angle;
    model_function f, h, f_jacobian, h_jacobian;
} nonlinear_options;

typedef struct {
    const double *inputs;
    size_t input_size;
    int flushes; /* Python callbacks must not find subnormal numbers flushed */
} call_inputs;

typedef struct {
    size_t (*bytes)(int p, int q);
    wlkf_status (*build)(void **nl, void **kf, size_t **sample, void *memory,
                         const model_pointers *model, const nonlinear_options *options);
    /* With a smoother, the samples become its pending ones. */
    wlkf_progress (*run)(void *nl, call_inputs given, const kalman_call *call, void *smoother);
    /* From call->out.state to call->out.output. */
    wlkf_progress (*observe)(void *nl, call_inputs given, const kalman_call *call);
    /* The values of f or h at points, and unless NULL their real slopes. */
    wlkf_status (*evaluate)(void *nl, call_inputs given, int is_h, const double *points, int count,
                            double *values, double *slopes, const double *deviations,
                            int by_differences);
    /* The linearisation of h around the estimate. */
    wlkf_status (*regress)(void *nl, double *value, double *slope, double *scatter);

    point_function bearings, bearings_jacobian;
    size_t grid_bytes, grid_monitor_reals;
    wlkf_status (*grid_init)(void **grid, void **kf, double **monitor, void *memory,
                             double sample_rate, double nominal, int is_strictly_linear);
    void (*grid_reset)(void *grid);
    wlkf_progress (*grid_run)(void *grid, const double *v, int width, size_t count,
                              const wlkf_grid_outputs_f64 *out);
} nonlinear_kernels;

DECLARE_VARIANTS(nonlinear_kernels, f64)
