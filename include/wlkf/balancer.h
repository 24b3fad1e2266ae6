/* Blind correction of a receiver's IQ imbalance and DC offset, for a signal that is proper.
 *
 * With the running mean m, variance C and pseudo-variance P of the samples, and d = z - m,
 * d + w conj(d) is proper for w = -P / (C + sqrt(C^2 - |P|^2)).
 */
#ifndef WLKF_BALANCER_H
#define WLKF_BALANCER_H

#include "impl/linalg/layout.h"

/* The balancer's state. Zero it, and set `memory` to the number of samples to average over: at
 * least 64, and in float below 1e5. */
typedef struct {
    double memory, count;
    double mean[2], variance, pseudo_variance[2];
} wlkf_balancer_f64;

typedef struct {
    float memory, count;
    float mean[2], variance, pseudo_variance[2];
} wlkf_balancer_f32;

/* Corrects `count` samples into `output`, which may be NULL. NaN passes through. */
static inline wlkf_progress wlkf_balancer_filter_f64(wlkf_balancer_f64 *balancer, const double *z,
                                                     size_t count, double *output);
static inline wlkf_progress wlkf_balancer_filter_f32(wlkf_balancer_f32 *balancer, const float *z,
                                                     size_t count, float *output);

#define WLKF_TEMPLATE "apps/balancer.h"
#include "impl/instantiate.h"

#endif
