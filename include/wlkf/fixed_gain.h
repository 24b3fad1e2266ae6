/* A filter with a precomputed gain, such as the steady-state gain from `wlkf export-c --settled`:
 *
 *   x- = F x + F_conj conj(x) + state_offset,   e = y - H x- - H_conj conj(x-),
 *   x  = x- + gain e + gain_conj conj(e).
 *
 * It is the smallest filter. It equals the Kalman filter only in steady state: not at the start,
 * and not just after a gap.
 */
#ifndef WLKF_FIXED_GAIN_H
#define WLKF_FIXED_GAIN_H

#include "impl/linalg/layout.h"
#include "model.h"

/* The model and its gain. The arrays are not copied, so they can stay in flash. Q and R are not
 * read. */
typedef struct {
    int states, observations;
    wlkf_model_f64 model;
    const double *gain, *gain_conj; /* p x q complex; the second may be NULL */
} wlkf_fixed_gain_f64;

typedef struct {
    int states, observations;
    wlkf_model_f32 model;
    const float *gain, *gain_conj;
} wlkf_fixed_gain_f32;

/* The length of the `memory` array, in reals. The first 2p hold the state, which you initialise. */
#define WLKF_FIXED_GAIN_REALS(p, q) (4 * (p) + 2 * (q))

/* Filters `count` samples into `states` and `output`, either of which may be NULL. If some entries
 * of a sample are NaN, the state is corrected only if that brings its prediction closer to the
 * other entries. After a failure it keeps its last good value. */
static inline wlkf_progress wlkf_fixed_gain_filter_f64(const wlkf_fixed_gain_f64 *filter,
                                                       double *memory, const double *y,
                                                       size_t count, double *states,
                                                       double *output);
static inline wlkf_progress wlkf_fixed_gain_filter_f32(const wlkf_fixed_gain_f32 *filter,
                                                       float *memory, const float *y, size_t count,
                                                       float *states, float *output);

/* Like wlkf_fixed_gain_filter, but `gain` and `gain_conj` each hold `gains` consecutive matrices.
 * Each sample uses the first whose columns are zero for all its missing entries. */
static inline wlkf_progress wlkf_fixed_gains_filter_f64(const wlkf_fixed_gain_f64 *filter,
                                                        int gains, double *memory, const double *y,
                                                        size_t count, double *states,
                                                        double *output);
static inline wlkf_progress wlkf_fixed_gains_filter_f32(const wlkf_fixed_gain_f32 *filter,
                                                        int gains, float *memory, const float *y,
                                                        size_t count, float *states, float *output);

#define WLKF_TEMPLATE "kalman/fixed_gain.h"
#include "impl/instantiate.h"

#endif
