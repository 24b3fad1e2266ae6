/* A node of a diffusion network. In each sample it
 *
 *   1. runs its own filter: a Kalman filter on its whole neighbourhood's observations, or RLS,
 *   2. sends its estimate to its neighbours, by whatever transport the program has,
 *   3. averages theirs and its own with wlkf_average,
 *   4. adopts that average, with wlkf_kalman_set_state or wlkf_adaptive_set_weights.
 */
#ifndef WLKF_DIFFUSION_H
#define WLKF_DIFFUSION_H

#include "impl/linalg/layout.h"

/* Writes the weighted mean of `count` consecutive estimates, each of `size` complex values. The
 * weights are real. NaN marks an estimate that did not arrive, whose weight is shared among the
 * others. If no weight remains, the result is estimate number `own`. */
static inline void wlkf_average_f64(double *mean, const double *estimates, const double *weights,
                                    int count, int own, int size);
static inline void wlkf_average_f32(float *mean, const float *estimates, const float *weights,
                                    int count, int own, int size);

#define WLKF_TEMPLATE "apps/diffusion.h"
#include "impl/instantiate.h"

#endif
