/* Blind correction of an IQ imbalance that depends on frequency, such as a skew between I and Q.
 *
 * With d = z - mean, the output is y[n] = d[n - taps / 2] + sum of w[k] conj(d[n - k]), so it is
 * taps / 2 samples late. The weights are those that make y[n] y[n - m] average to zero at each lag.
 */
#ifndef WLKF_FIR_BALANCER_H
#define WLKF_FIR_BALANCER_H

#include "balancer.h"
#include "kalman.h"

/* The largest number of taps: a multiple of 4, which you may define. Memory grows as its square. */
#ifndef WLKF_FIR_BALANCER_TAPS
#define WLKF_FIR_BALANCER_TAPS 32
#endif

/* The balancer's state. Declare one, and pass it to wlkf_fir_balancer_init. */
typedef struct wlkf_fir_balancer_f64 wlkf_fir_balancer_f64;
typedef struct wlkf_fir_balancer_f32 wlkf_fir_balancer_f32;

/* Initialises a balancer. `memory` is the number of samples to average over, as in balancer.h. With
 * one tap, the results equal those of balancer.h. */
static inline wlkf_status wlkf_fir_balancer_init_f64(wlkf_fir_balancer_f64 *balancer, double memory,
                                                     int taps);
static inline wlkf_status wlkf_fir_balancer_init_f32(wlkf_fir_balancer_f32 *balancer, float memory,
                                                     int taps);

/* Corrects `count` samples into `output`, which may be NULL. NaN passes through. */
static inline wlkf_progress wlkf_fir_balancer_filter_f64(wlkf_fir_balancer_f64 *balancer,
                                                         const double *z, size_t count,
                                                         double *output);
static inline wlkf_progress wlkf_fir_balancer_filter_f32(wlkf_fir_balancer_f32 *balancer,
                                                         const float *z, size_t count,
                                                         float *output);

#define WLKF_TEMPLATE "apps/fir_balancer.h"
#include "impl/instantiate.h"

#endif
