/* The widely linear state-space model, with p complex states and q complex observations:
 *
 *   x[t] = F x[t-1] + F_conj conj(x[t-1]) + state_offset + w[t]   E w w^H = Q, E w w^T = Q_pseudo
 *   y[t] = H x[t]   + H_conj conj(x[t])                  + v[t]   E v v^H = R, E v v^T = R_pseudo
 *
 * Every array is complex, row-major and interleaved (re, im).
 */
#ifndef WLKF_MODEL_H
#define WLKF_MODEL_H

/* The largest number of states, and of observations. */
#define WLKF_MAX_SIZE 2048

/* The arrays: each one's name, the part of the model that it belongs to, its kind, and its rows and
 * columns. C, Cython and Python all read this table. A new row goes last. */
#define WLKF_MODEL_ARRAYS_(ROW, p, q)                                                              \
    ROW(F, F, map, p, p)                                                                           \
    ROW(H, H, row, q, p)                                                                           \
    ROW(Q, Q, covariance, p, p)                                                                    \
    ROW(R, R, covariance, q, q)                                                                    \
    ROW(F_conj, F, map, p, p)                                                                      \
    ROW(H_conj, H, row, q, p)                                                                      \
    ROW(Q_pseudo, Q, covariance, p, p)                                                             \
    ROW(R_pseudo, R, covariance, q, q)                                                             \
    ROW(state_offset, OFFSET, vector, p, 1)

#define WLKF_ARRAY_F64_(name, ...) const double *name;
#define WLKF_ARRAY_F32_(name, ...) const float *name;

/* The model's arrays. F, H, Q and R are required, and NULL elsewhere means zero. */
typedef struct {
    WLKF_MODEL_ARRAYS_(WLKF_ARRAY_F64_, p, q)
} wlkf_model_f64;

typedef struct {
    WLKF_MODEL_ARRAYS_(WLKF_ARRAY_F32_, p, q)
} wlkf_model_f32;

/* A complex normal distribution. NULL means zero, or the identity for `cov`. */
typedef struct {
    const double *mean, *cov, *pseudo_cov;
} wlkf_normal_f64;

typedef struct {
    const float *mean, *cov, *pseudo_cov;
} wlkf_normal_f32;

#endif
