/* One sample of a group of channels, in the covariance form. Matrices are full and row-major.
 *
 * With S = H P H' + R = L D L', the rows u = L^-1 H P and the residuals e = L^-1 (y - H x) give
 * x += u' D^-1 e and P -= u' D^-1 u. A missing entry has 0 in D^-1.
 */
#pragma once

#include "bank_lanes.h"

/* `limits` are the largest variances of the signal at which each row is still exact. `R_inverse`
 * is for one state and one observation. */
typedef struct {
    wide *F, *H, *Q, *R, *offset, *limits, *R_inverse;
} dual_model;

#define MODEL_VECTORS(n, m) (2 * (n) * (n) + (m) * (n) + (m) * (m) + (n) + (m) + 3)

WLKF_INLINE dual_model open_model(wide *F, const int n, const int m)
{
    wide *H = F + n * n, *Q = H + m * n, *R = Q + n * n, *offset = R + m * m;
    return (dual_model){F, H, Q, R, offset, offset + n, offset + n + m};
}

/* S holds L below its diagonal. */
typedef struct {
    wide *x, *P, *predicted, *u, *S, *innovation, *residuals, *weights;
} sample;

#define SAMPLE_VECTORS(n, m) ((n) * (n) + 2 * (n) + (m) * (n) + (m) * (m) + 3 * (m))

WLKF_INLINE sample open_sample(wide *x, const int n, const int m)
{
    wide *P = x + n, *predicted = P + n * n, *u = predicted + n, *S = u + m * n;
    wide *innovation = S + m * m;
    return (sample){x, P, predicted, u, S, innovation, innovation + m, innovation + 2 * m};
}

/* The closer R is to singular, the less signal the update can take. `work` holds a copy of R. */
static void find_limits(wide *limits, const wide *R, wide *work, int m)
{
    wide least_share = ZERO + 1;
    memcpy(work, R, (size_t)(m * m) * sizeof(wide));
    for (int j = 0; j < m; j++) {
        const wide pivot = work[j * (m + 1)], share = pivot / R[j * (m + 1)];
        /* The smaller of the two, or 0 for NaN. */
        least_share = where(below(share, least_share), share) +
                      where(at_least(share, least_share), least_share);
        for (int i = j + 1; i < m; i++) {
            const wide multiplier = work[i * m + j] / pivot;
            for (int k = j + 1; k <= i; k++)
                work[i * m + k] -= multiplier * work[k * m + j];
        }
    }
    least_share = where(below(ZERO + 1, WLKF_MAX_SNR * least_share), least_share);
    for (int j = 0; j < m; j++)
        limits[j] = WLKF_MAX_SNR * least_share * R[j * (m + 1)];
}

/* Its entries 00, 01 and 11. They are NaN for a noise that is nearly singular or out of range. */
static void invert_noise(wide *inverse, const wide *R)
{
    const wide determinant = minus(R[0] * R[3], R[2], R[2]), size = R[0] + R[3];
    mask is_usable = below(R[0] * R[3], WLKF_MAX_SNR / 64 * determinant);
    is_usable = and_below(is_usable, ZERO + PICK(1e-150, 1e-18f), determinant);
    is_usable = and_below(is_usable, size, ZERO + PICK(1e80, 1e9f));
    const wide scale = where(is_usable, ZERO + 1) / where(is_usable, determinant);
    inverse[0] = R[3] * scale, inverse[1] = -R[2] * scale, inverse[2] = R[0] * scale;
}

/* The dual of one complex entry. */
typedef struct {
    wide a, b, c, d;
} two_by_two;

WLKF_INLINE two_by_two take(const wide *A, const int n)
{
    return (two_by_two){A[0], A[1], A[n], A[n + 1]};
}

WLKF_INLINE void put(wide *A, two_by_two from, const int n)
{
    A[0] = from.a, A[1] = from.b, A[n] = from.c, A[n + 1] = from.d;
}

WLKF_INLINE two_by_two transposed(two_by_two x) { return (two_by_two){x.a, x.c, x.b, x.d}; }

/* At (i, j) on or below the diagonal, and mirrored above it. */
WLKF_INLINE void put_symmetric(wide *A, int i, int j, two_by_two from, const int n)
{
    if (i == j)
        from.b = from.c;
    else
        put(A + j * n + i, transposed(from), n);
    put(A + i * n + j, from, n);
}

/* sum + x y' */
WLKF_INLINE two_by_two add_term(two_by_two sum, two_by_two x, two_by_two y)
{
    return (two_by_two){
        plus(plus(sum.a, x.a, y.a), x.b, y.b), plus(plus(sum.b, x.a, y.c), x.b, y.d),
        plus(plus(sum.c, x.c, y.a), x.d, y.b), plus(plus(sum.d, x.c, y.c), x.d, y.d)};
}

WLKF_INLINE two_by_two subtract_term(two_by_two sum, two_by_two x, two_by_two y)
{
    return (two_by_two){
        minus(minus(sum.a, x.a, y.a), x.b, y.b), minus(minus(sum.b, x.a, y.c), x.b, y.d),
        minus(minus(sum.c, x.c, y.a), x.d, y.b), minus(minus(sum.d, x.c, y.c), x.d, y.d)};
}

/* sum + A B', over `depth` columns of two rows of each. */
WLKF_INLINE two_by_two add_product(two_by_two sum, const wide *A, const wide *B, const int depth,
                                   const int n)
{
    WLKF_FOR(int k = 0; k < depth; k += 2)
        sum = add_term(sum, take(A + k, n), take(B + k, n));
    return sum;
}

/* The two rows A P, where A has `depth` columns from `first` on. */
WLKF_INLINE void times_symmetric(wide *to, const wide *A, const wide *P, int first, const int depth,
                                 const int n)
{
    WLKF_FOR(int j = 0; j < n; j += 2) {
        const wide *B = P + j * n + first;
        const two_by_two x = take(A + first, n), y = take(B, n);
        const two_by_two term = {plus(x.a * y.a, x.b, y.b), plus(x.a * y.c, x.b, y.d),
                                 plus(x.c * y.a, x.d, y.b), plus(x.c * y.c, x.d, y.d)};
        put(to + j, add_product(term, A + first + 2, B + 2, depth - 2, n), n);
    }
}

/* s.predicted = F x + offset and s.P = F P F' + Q. A diagonal F has `band` 2, and any other n. */
WLKF_INLINE void predict(sample s, const wide *x, const wide *P, dual_model model, const int band,
                         const int n)
{
    for (int i = 0; i < n; i += 2) {
        const int first = band == n ? 0 : i;
        const wide *F = model.F + i * n;
        wide re = model.offset[i], im = model.offset[i + 1], *FP = s.u;
        if (n > 4)
            WLKF_STAGE();
        times_symmetric(FP, F, P, first, band, n);
        for (int k = first; k < first + band; k++)
            re = plus(re, F[k], x[k]), im = plus(im, F[n + k], x[k]);
        s.predicted[i] = re, s.predicted[i + 1] = im;
        for (int j = 0; j <= i; j += 2) {
            const int other = band == n ? 0 : j;
            const two_by_two Q = take(model.Q + i * n + j, n);
            put_symmetric(s.P, i, j, add_product(Q, FP + other, model.F + j * n + other, band, n),
                          n);
        }
    }
}

/* Takes the share of the earlier row k out of the row j. */
WLKF_INLINE void eliminate(sample s, int j, int k, const int n, const int m)
{
    wide *S = s.S + j * m;
    const wide cross = S[k], multiplier = S[k] = cross * s.weights[k];
    for (int l = k + 1; l <= j; l++)
        S[l] = minus(S[l], cross, s.S[l * m + k]);
    s.residuals[j] = minus(s.residuals[j], multiplier, s.residuals[k]);
    for (int i = 0; i < n; i++)
        s.u[j * n + i] = minus(s.u[j * n + i], multiplier, s.u[k * n + i]);
}

/* Works out u, S and the residuals of the rows j and j + 1, whose entry is y. Returns those of the
 * lanes `is_exact` in which they keep enough digits. */
WLKF_INLINE mask project(sample s, dual_model model, int j, entry y, mask is_exact, const int n,
                         const int m)
{
    const mask is_present = are_numbers(y.re, y.im);
    const wide *h = model.H + j * n;
    wide *u = s.u + j * n, signals[2] = {ZERO, ZERO};
    times_symmetric(u, h, s.P, 0, n, n);
    for (int i = 0; i < n; i++) {
        y.re = minus(y.re, h[i], s.predicted[i]), y.im = minus(y.im, h[n + i], s.predicted[i]);
        signals[0] = plus(signals[0], h[i] * h[i], s.P[i * (n + 1)]);
        signals[1] = plus(signals[1], h[n + i] * h[n + i], s.P[i * (n + 1)]);
    }
    s.innovation[j] = y.re, s.residuals[j] = where(is_present, y.re);
    s.innovation[j + 1] = y.im, s.residuals[j + 1] = where(is_present, y.im);
    for (int k = 0; k <= j; k += 2)
        put(s.S + j * m + k, add_product(take(model.R + j * m + k, m), u, model.H + k * n, n, n),
            m);
    for (int k = 0; k < j; k++)
        eliminate(s, j, k, n, m), eliminate(s, j + 1, k, n, m);

    /* One division for both pivots, a and determinant / a. */
    const two_by_two S = take(s.S + j * (m + 1), m);
    const wide determinant = minus(S.a * S.d, S.c, S.c), product = S.a * determinant;
    const wide inverse = where(is_present, 1 / product);
    s.weights[j] = determinant * inverse, s.weights[j + 1] = S.a * S.a * inverse;
    eliminate(s, j + 1, j, n, m);
    is_exact = and_below(and_below(is_exact, signals[0], model.limits[j]), signals[1],
                         model.limits[j + 1]);
    return and_below(and_below(is_exact, ZERO + PICK(1e-300, 1e-36f), product), product,
                     ZERO + PICK(1e300, 1e36f));
}

/* Applies the m rows to s.x and s.P. Returns the lanes of `is_exact` that are still in range. */
WLKF_INLINE mask correct(sample s, mask is_exact, const int n, const int m)
{
    wide variances = -ZERO; /* or NaN, if the mean is not finite */
    for (int i = 0; i < n; i += 2) {
        wide re = s.predicted[i], im = s.predicted[i + 1];
        variances += s.P[i * (n + 1)] + s.P[(i + 1) * (n + 1)];
        for (int j = 0; j < m; j += 2) {
            const two_by_two u = take(s.u + j * n + i, n);
            const wide *w = s.weights + j, *e = s.residuals + j;
            const two_by_two K = {u.a * w[0], u.c * w[1], u.b * w[0], u.d * w[1]};
            re = plus(plus(re, K.a, e[0]), K.b, e[1]), im = plus(plus(im, K.c, e[0]), K.d, e[1]);
            for (int k = 0; k <= i; k += 2) {
                const two_by_two v = transposed(take(s.u + j * n + k, n));
                put_symmetric(s.P, i, k, subtract_term(take(s.P + i * n + k, n), K, v), n);
            }
        }
        s.x[i] = re, s.x[i + 1] = im;
        variances = plus(plus(variances, re, ZERO), im, ZERO);
    }
    return and_below(is_exact, variances, ZERO + WLKF_LARGEST_VARIANCE);
}

/* Both of those for one state and one observation, in the closed form of closed_form.h. */
WLKF_INLINE mask update_one_state(sample s, dual_model model, entry y, mask is_exact)
{
    const mask is_present = are_numbers(y.re, y.im);
    const wide *W = model.R_inverse, *x = s.predicted;
    const two_by_two H = take(model.H, 2), P = take(s.P, 2);
    const two_by_two G = {plus(H.a * W[0], H.c, W[1]), plus(H.a * W[1], H.c, W[2]),
                          plus(H.b * W[0], H.d, W[1]), plus(H.b * W[1], H.d, W[2])};
    const wide J00 = where(is_present, plus(G.a * H.a, G.b, H.c));
    const wide J01 = where(is_present, plus(G.a * H.b, G.b, H.d));
    const wide J11 = where(is_present, plus(G.c * H.b, G.d, H.d));
    const wide det_P = minus(P.a * P.d, P.c, P.c), det_J = minus(J00 * J11, J01, J01);
    const wide snr = plus(plus(ZERO + 1, P.a, J00), P.d, J11);
    const wide inverse = 1 / plus(plus(snr, P.c, J01 + J01), det_P, det_J);
    const wide N00 = plus(P.a, det_P, J11), N01 = minus(P.c, det_P, J01),
               N11 = plus(P.d, det_P, J00);
    const wide re = minus(minus(y.re, H.a, x[0]), H.b, x[1]),
               im = minus(minus(y.im, H.c, x[0]), H.d, x[1]);
    const wide g0 = where(is_present, plus(G.a * re, G.b, im)),
               g1 = where(is_present, plus(G.c * re, G.d, im));
    const wide change[2] = {plus(N00 * g0, N01, g1), plus(N01 * g0, N11, g1)};
    s.x[0] = plus(x[0], change[0], inverse), s.x[1] = plus(x[1], change[1], inverse);
    s.P[0] = N00 * inverse, s.P[1] = s.P[2] = N01 * inverse, s.P[3] = N11 * inverse;
    /* The SNR is moderate, neither determinant is out of range, and the mean is finite. */
    const wide sizes = plus(snr, (J00 + J11) + (P.a + P.d), ZERO + PICK(1e-95, 1e-10f));
    return and_below(is_exact, plus(sizes, s.x[0] + s.x[1], ZERO), ZERO + WLKF_MAX_SNR);
}
