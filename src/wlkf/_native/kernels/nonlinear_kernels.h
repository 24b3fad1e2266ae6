/* The nonlinear filters and their ready models, as _nonlinear.pyx sees them. They are in double. */
#ifndef WLKF_NATIVE_NONLINEAR_KERNELS_H
#define WLKF_NATIVE_NONLINEAR_KERNELS_H

#include <wlkf/status.h>

#include "variant.h"

typedef int (*point_function)(const double *, const double *, double *, void *);
typedef int (*batch_function)(const double *, int, double *, void *);

/* f, h, and their Jacobians. */
enum { FUNCTIONS = 4 };

typedef struct {
    int p, q, is_real, is_unscented, is_strictly_linear, has_collinear_points, square_root;
    double alpha, beta, kappa;
    const unsigned char *is_angle;
    point_function point[FUNCTIONS];
    batch_function batch[FUNCTIONS];
    void *context[FUNCTIONS];
} nonlinear_options;

typedef struct {
    const double *inputs;
    size_t input_size;
    int flushes; /* Python callbacks must not find subnormal numbers flushed */
} nonlinear_call;

typedef struct {
    size_t (*bytes)(int p, int q);
    wlkf_status (*build)(void **nl, void **kf, size_t **sample, void *memory, void *const *model,
                         const nonlinear_options *options);
    /* With a smoother, the samples become its pending ones. */
    wlkf_progress (*run)(void *nl, nonlinear_call call, const double *y, size_t count,
                         void *const *per_sample, void *const *out, int predicts, void *smoother);
    wlkf_progress (*observe)(void *nl, nonlinear_call call, const double *states, size_t count,
                             void *const *per_sample, double *outputs);
    /* The values of f or h at points, and unless NULL their real slopes. */
    wlkf_status (*evaluate)(void *nl, nonlinear_call call, int is_h, const double *points,
                            int count, double *values, double *slopes, const double *deviations,
                            int by_differences);
    /* The line for h around the estimate. */
    wlkf_status (*regress)(void *nl, double *value, double *slope, double *scatter);

    point_function bearings[2];
    size_t grid_bytes, grid_watch_reals;
    wlkf_status (*grid_init)(void **grid, void **kf, double **watch, void *memory,
                             double sample_rate, double nominal, int is_strictly_linear);
    void (*grid_reset)(void *grid);
    wlkf_progress (*grid_run)(void *grid, const double *v, int width, size_t count,
                              void *const *out);
} nonlinear_kernels;

DECLARE_VARIANTS(nonlinear_kernels, f64)

#endif
