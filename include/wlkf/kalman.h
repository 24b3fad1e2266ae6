/* The widely linear (augmented) complex Kalman filter, run on the real dual of model.h.
 *
 * Each sample is a prediction, then an update:
 *
 *   x- = F x + offset          P- = F P F' + Q          K = P- H' (H P- H' + R)^-1
 *   x  = x- + K (y - H x-)     P  = P- - K H P-
 *
 * Names that end in _f64 work in double, and their twins in _f32 in float.
 */
#ifndef WLKF_KALMAN_H
#define WLKF_KALMAN_H

#include "impl/linalg/layout.h"
#include "model.h"
#include "results.h"
#include "status.h"

typedef struct wlkf_kalman_f64 wlkf_kalman_f64;
typedef struct wlkf_kalman_f32 wlkf_kalman_f32;

typedef enum {
    WLKF_FORM_DEFAULT = 0, /* COVARIANCE in double, SQUARE_ROOT in float */
    WLKF_FORM_COVARIANCE,  /* carries P, and its factors only while P would lose digits */
    WLKF_FORM_SQUARE_ROOT  /* always carries the factors of P = U D U' */
} wlkf_form;

/* The prior describes the state one step before the first sample. */
typedef struct {
    int states, observations;
    wlkf_model_f64 model;
    wlkf_normal_f64 prior;
    wlkf_form form;
} wlkf_kalman_config_f64;

typedef struct {
    int states, observations;
    wlkf_model_f32 model;
    wlkf_normal_f32 prior;
    wlkf_form form;
} wlkf_kalman_config_f32;

/* The bytes that a filter needs, as constant expressions. Any alignment will do. */
#define WLKF_KALMAN_BYTES_F64(p, q) WLKF_KALMAN_BYTES_(2 * (p), 2 * (q), f64, double)
#define WLKF_KALMAN_BYTES_F32(p, q) WLKF_KALMAN_BYTES_(2 * (p), 2 * (q), f32, float)

/* Checks the model, and builds a filter inside `memory`, which must then stay in place.
 * The arrays of `config` are copied. */
static inline wlkf_status wlkf_kalman_init_f64(wlkf_kalman_f64 **filter, void *memory, size_t bytes,
                                               const wlkf_kalman_config_f64 *config);
static inline wlkf_status wlkf_kalman_init_f32(wlkf_kalman_f32 **filter, void *memory, size_t bytes,
                                               const wlkf_kalman_config_f32 *config);

/* Starts again from `prior`, or from zero mean and identity covariance if that is NULL. */
static inline wlkf_status wlkf_kalman_reset_f64(wlkf_kalman_f64 *kf, const wlkf_normal_f64 *prior);
static inline wlkf_status wlkf_kalman_reset_f32(wlkf_kalman_f32 *kf, const wlkf_normal_f32 *prior);

/* Replaces the estimate's mean with p finite complex values, and keeps its covariance. */
static inline void wlkf_kalman_set_state_f64(wlkf_kalman_f64 *kf, const double *mean);
static inline void wlkf_kalman_set_state_f32(wlkf_kalman_f32 *kf, const float *mean);

/* Rejects samples outside the region that holds `probability` of the good ones. After `patience`
 * rejections of an entry, the gate stays open until the same part of the state is seen to fit. */
static inline wlkf_status wlkf_kalman_set_gate_f64(wlkf_kalman_f64 *kf, double probability,
                                                   int patience);
static inline wlkf_status wlkf_kalman_set_gate_f32(wlkf_kalman_f32 *kf, float probability,
                                                   int patience);

/* The same, but each entry of a sample is judged alone, and the others still count. */
static inline wlkf_status wlkf_kalman_set_entry_gate_f64(wlkf_kalman_f64 *kf, double probability,
                                                         int patience);
static inline wlkf_status wlkf_kalman_set_entry_gate_f32(wlkf_kalman_f32 *kf, float probability,
                                                         int patience);

/* Filters `count` samples of q entries. NaN makes an entry missing, and y = NULL all of them.
 * Each array in `per_sample` has a leading time axis and stands in for the model's.
 * `out` has the results of results.h, and both may be NULL. After a failure the filter is as the
 * last good sample left it. */
static inline wlkf_progress wlkf_kalman_filter_f64(wlkf_kalman_f64 *kf, const double *y,
                                                   size_t count, const wlkf_model_f64 *per_sample,
                                                   const wlkf_outputs_f64 *out);
static inline wlkf_progress wlkf_kalman_filter_f32(wlkf_kalman_f32 *kf, const float *y,
                                                   size_t count, const wlkf_model_f32 *per_sample,
                                                   const wlkf_outputs_f32 *out);

/* Takes in one sample without a prediction before it. */
static inline wlkf_status wlkf_kalman_update_f64(wlkf_kalman_f64 *kf, const double *y,
                                                 const wlkf_model_f64 *per_sample,
                                                 const wlkf_outputs_f64 *out);
static inline wlkf_status wlkf_kalman_update_f32(wlkf_kalman_f32 *kf, const float *y,
                                                 const wlkf_model_f32 *per_sample,
                                                 const wlkf_outputs_f32 *out);

/* Writes the current estimate. Any of the three may be NULL. */
static inline void wlkf_kalman_estimate_f64(wlkf_kalman_f64 *kf, double *mean, double *cov,
                                            double *pseudo_cov);
static inline void wlkf_kalman_estimate_f32(wlkf_kalman_f32 *kf, float *mean, float *cov,
                                            float *pseudo_cov);

/* Whether the gain has settled, and is no longer being updated. */
static inline int wlkf_kalman_settled_f64(const wlkf_kalman_f64 *kf);
static inline int wlkf_kalman_settled_f32(const wlkf_kalman_f32 *kf);

/* How many samples, or entries, the gate has rejected since the last reset. */
static inline uint64_t wlkf_kalman_rejected_f64(const wlkf_kalman_f64 *kf);
static inline uint64_t wlkf_kalman_rejected_f32(const wlkf_kalman_f32 *kf);

/* How many samples since then have differed from the prediction where the model has no variance. */
static inline uint64_t wlkf_kalman_contradictions_f64(const wlkf_kalman_f64 *kf);
static inline uint64_t wlkf_kalman_contradictions_f32(const wlkf_kalman_f32 *kf);

#define WLKF_TEMPLATE "kalman/all.h"
#include "impl/instantiate.h"

#endif
