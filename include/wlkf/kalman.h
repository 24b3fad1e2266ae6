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

/* An opaque handle, set by wlkf_kalman_init. */
typedef struct wlkf_kalman_f64 wlkf_kalman_f64;
typedef struct wlkf_kalman_f32 wlkf_kalman_f32;

/* How the filter stores its covariance P. */
typedef enum {
    WLKF_FORM_DEFAULT = 0, /* COVARIANCE in double, SQUARE_ROOT in float */
    WLKF_FORM_COVARIANCE,  /* carries P, and its factors only while P would lose digits */
    WLKF_FORM_SQUARE_ROOT  /* always carries the factors of P = U D U' */
} wlkf_form;

/* A filter's settings. The prior describes the state one step before the first sample. */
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

/* The bytes of memory for p states and q observations, as a constant expression. The memory needs
 * no alignment. */
#define WLKF_KALMAN_BYTES_F64(p, q) WLKF_KALMAN_BYTES_(2 * (p), 2 * (q), f64, double)
#define WLKF_KALMAN_BYTES_F32(p, q) WLKF_KALMAN_BYTES_(2 * (p), 2 * (q), f32, float)

/* Checks the model, builds a filter inside `memory`, and points `*filter` at it. The memory must
 * not move afterwards. The arrays of `config` are copied. */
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

/* Treats a sample as missing if its normalised innovation squared exceeds the quantile
 * `probability`, such as 0.999. After `patience` rejections of an entry, the gate stays open until
 * that part of the state fits the observations again. */
static inline wlkf_status wlkf_kalman_set_gate_f64(wlkf_kalman_f64 *kf, double probability,
                                                   int patience);
static inline wlkf_status wlkf_kalman_set_gate_f32(wlkf_kalman_f32 *kf, float probability,
                                                   int patience);

/* Like wlkf_kalman_set_gate, but tests each entry of a sample separately, and uses the others. */
static inline wlkf_status wlkf_kalman_set_entry_gate_f64(wlkf_kalman_f64 *kf, double probability,
                                                         int patience);
static inline wlkf_status wlkf_kalman_set_entry_gate_f32(wlkf_kalman_f32 *kf, float probability,
                                                         int patience);

/* Filters `count` samples of q entries each. NaN marks a missing entry, and y = NULL only predicts.
 * Each array in `per_sample` has a leading time axis and replaces the model's. `per_sample` and
 * `out` may be NULL. After a failure the filter keeps its last good state. */
static inline wlkf_progress wlkf_kalman_filter_f64(wlkf_kalman_f64 *kf, const double *y,
                                                   size_t count, const wlkf_model_f64 *per_sample,
                                                   const wlkf_outputs_f64 *out);
static inline wlkf_progress wlkf_kalman_filter_f32(wlkf_kalman_f32 *kf, const float *y,
                                                   size_t count, const wlkf_model_f32 *per_sample,
                                                   const wlkf_outputs_f32 *out);

/* Updates with one sample, without predicting first. */
static inline wlkf_status wlkf_kalman_update_f64(wlkf_kalman_f64 *kf, const double *y,
                                                 const wlkf_model_f64 *per_sample,
                                                 const wlkf_outputs_f64 *out);
static inline wlkf_status wlkf_kalman_update_f32(wlkf_kalman_f32 *kf, const float *y,
                                                 const wlkf_model_f32 *per_sample,
                                                 const wlkf_outputs_f32 *out);

/* Writes the current mean (p), covariance and pseudo-covariance (p x p). Each may be NULL. */
static inline void wlkf_kalman_estimate_f64(wlkf_kalman_f64 *kf, double *mean, double *cov,
                                            double *pseudo_cov);
static inline void wlkf_kalman_estimate_f32(wlkf_kalman_f32 *kf, float *mean, float *cov,
                                            float *pseudo_cov);

/* Whether the gain has reached its steady state, and is no longer updated. */
static inline int wlkf_kalman_settled_f64(const wlkf_kalman_f64 *kf);
static inline int wlkf_kalman_settled_f32(const wlkf_kalman_f32 *kf);

/* How many samples, or entries, the gate has rejected since the last reset. */
static inline uint64_t wlkf_kalman_rejected_f64(const wlkf_kalman_f64 *kf);
static inline uint64_t wlkf_kalman_rejected_f32(const wlkf_kalman_f32 *kf);

/* How many samples since the last reset differed from the prediction in a direction where the model
 * allows no variance. */
static inline uint64_t wlkf_kalman_contradictions_f64(const wlkf_kalman_f64 *kf);
static inline uint64_t wlkf_kalman_contradictions_f32(const wlkf_kalman_f32 *kf);

#define WLKF_TEMPLATE "kalman/all.h"
#include "impl/instantiate.h"

#endif
