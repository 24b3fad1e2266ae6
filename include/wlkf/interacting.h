/* The interacting multiple model filter of Blom and Bar-Shalom, for a signal that switches among
 * linear models as a Markov chain does. Each sample mixes the models' estimates, takes a step of
 * each model's Kalman filter, and weighs the models by their likelihoods. */
#ifndef WLKF_INTERACTING_H
#define WLKF_INTERACTING_H

#include "kalman.h"

/* The filters are of one size, and have no gate. `transition` is real: entry (i, j) is the
 * probability of going from model i to j. `memory` has WLKF_INTERACTING_REALS. Nothing is copied.
 */
typedef struct {
    int models;
    wlkf_kalman_f64 **filters;
    const double *transition;
    double *memory;
} wlkf_interacting_f64;

typedef struct {
    int models;
    wlkf_kalman_f32 **filters;
    const float *transition;
    float *memory;
} wlkf_interacting_f32;

#define WLKF_INTERACTING_REALS(models, p)                                                          \
    ((models) * (3 + WLKF_MOMENTS_(2 * (p))) + WLKF_MOMENTS_(2 * (p)))

/* Starts from each filter's estimate, and from `probabilities`, or from equal ones for NULL. */
static inline wlkf_status wlkf_interacting_start_f64(const wlkf_interacting_f64 *imm,
                                                     const double *probabilities);
static inline wlkf_status wlkf_interacting_start_f32(const wlkf_interacting_f32 *imm,
                                                     const float *probabilities);

/* As wlkf_kalman_filter. A sample that is too far out for every model to have a likelihood in
 * double precision tells nothing about which of them holds. */
static inline wlkf_progress wlkf_interacting_filter_f64(const wlkf_interacting_f64 *imm,
                                                        const double *y, size_t count,
                                                        const wlkf_interacting_outputs_f64 *out);
static inline wlkf_progress wlkf_interacting_filter_f32(const wlkf_interacting_f32 *imm,
                                                        const float *y, size_t count,
                                                        const wlkf_interacting_outputs_f32 *out);

#define WLKF_TEMPLATE "apps/interacting.h"
#include "impl/instantiate.h"

#endif
