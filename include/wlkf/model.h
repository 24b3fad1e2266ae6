/* The widely linear state-space model, with p complex states and q complex observations:
 *
 *   x[t] = F x[t-1] + F_conj conj(x[t-1]) + state_offset + w[t]   E w w^H = Q, E w w^T = Q_pseudo
 *   y[t] = H x[t]   + H_conj conj(x[t])                  + v[t]   E v v^H = R, E v v^T = R_pseudo
 *
 * Every array is complex, row-major and interleaved (re, im).
 */
#ifndef WLKF_MODEL_H
#define WLKF_MODEL_H

/* The most states, and the most observations. */
#define WLKF_MAX_SIZE 2048

/* F, H, Q and R are required. NULL elsewhere means zero. */
typedef struct {
    const double *F, *H, *Q, *R;
    const double *F_conj, *H_conj, *Q_pseudo, *R_pseudo;
    const double *state_offset;
} wlkf_model_f64;

typedef struct {
    const float *F, *H, *Q, *R;
    const float *F_conj, *H_conj, *Q_pseudo, *R_pseudo;
    const float *state_offset;
} wlkf_model_f32;

/* A complex normal distribution. NULL means zero, but the identity for `cov`. */
typedef struct {
    const double *mean, *cov, *pseudo_cov;
} wlkf_normal_f64;

typedef struct {
    const float *mean, *cov, *pseudo_cov;
} wlkf_normal_f32;

#endif
