/* Bearings-only tracking: h and its Jacobian for a nonlinear filter with angles as observations.
 * The first state is the target's position x + j y, and bearing i is arg(position - sensor i). */
#ifndef WLKF_BEARINGS_H
#define WLKF_BEARINGS_H

#include "nonlinear.h"

/* The `context` of the two functions below. `sensors` holds their complex positions; if it is NULL,
 * they are read from each sample's input. */
typedef struct {
    int states, sensor_count;
    const double *sensors;
} wlkf_bearings_f64;

typedef struct {
    int states, sensor_count;
    const float *sensors;
} wlkf_bearings_f32;

/* Writes each sensor's bearing, in radians. Use it as `h` in wlkf_nonlinear_config. */
static inline int wlkf_bearings_h_f64(const double *x, const double *input, double *out,
                                      void *context);
static inline int wlkf_bearings_h_f32(const float *x, const float *input, float *out,
                                      void *context);

/* Writes the derivatives of the bearings. Use it as `h_jacobian`. */
static inline int wlkf_bearings_jacobian_f64(const double *x, const double *input, double *out,
                                             void *context);
static inline int wlkf_bearings_jacobian_f32(const float *x, const float *input, float *out,
                                             void *context);

#define WLKF_TEMPLATE "apps/bearings.h"
#include "impl/instantiate.h"

#endif
