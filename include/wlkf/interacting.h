/* The interacting multiple model filter of Blom and Bar-Shalom, for a signal that switches among
 * linear models as a Markov chain does. Each sample mixes the models' estimates, takes a step of
 * each model's Kalman filter, and weighs the models by their likelihoods. */
#ifndef WLKF_INTERACTING_H
#define WLKF_INTERACTING_H

#include "kalman.h"

/* Fill this in with one initialised filter per model, all of the same size and without a gate.
 * `transition` is a real matrix, whose entry (i, j) is the probability of switching from model i to
 * j. Nothing is copied. */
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

/* The length of the `memory` array, in reals, for models of p states. */
#define WLKF_INTERACTING_REALS(models, p)                                                          \
    ((models) * (3 + WLKF_MOMENTS_(2 * (p))) + WLKF_MOMENTS_(2 * (p)))

/* Starts from each filter's current estimate, with the given `probabilities`, or equal ones if that
 * is NULL. */
static inline wlkf_status wlkf_interacting_start_f64(const wlkf_interacting_f64 *imm,
                                                     const double *probabilities);
static inline wlkf_status wlkf_interacting_start_f32(const wlkf_interacting_f32 *imm,
                                                     const float *probabilities);

/* Filters `count` samples, as wlkf_kalman_filter does. If an outlier makes every model's likelihood
 * underflow in double precision, the probabilities keep their predicted values. */
static inline wlkf_progress wlkf_interacting_filter_f64(const wlkf_interacting_f64 *imm,
                                                        const double *y, size_t count,
                                                        const wlkf_interacting_outputs_f64 *out);
static inline wlkf_progress wlkf_interacting_filter_f32(const wlkf_interacting_f32 *imm,
                                                        const float *y, size_t count,
                                                        const wlkf_interacting_outputs_f32 *out);

#define WLKF_TEMPLATE "apps/interacting.h"
#include "impl/instantiate.h"

#endif
