/* Template: the factored Riccati step for a few states and one observation, where nothing is
 * singular or near the end of its range. It works from kf->now into kf->next, as riccati.h does,
 * and returns 0 if that has to take the sample. */

#define WLKF_QUICK_SNR PICK(1e10, 1e5f)
#define WLKF_LARGE_PIVOT ((REAL)1 / 64)

WLKF_INLINE int UD(is_moderate)(REAL variance)
{
    return variance > PICK(1e-140, 1e-17f) && variance < PICK(1e140, 1e17f);
}

/* Thornton's and Bierman's steps, written out for U = [1 u; 0 1]. */
WLKF_INLINE int KF(factors_of_one_state)(TYPE(kalman) *kf)
{
    const int stride = WLKF_STRIDE(2);
    const REAL *a = kf->F.transposed, *q = kf->Q_rows, *w = kf->Q_weights, *D = kf->now.D;
    const REAL b[2] = {SIMD(fma)(a[0], kf->now.P[stride], a[stride]),
                       SIMD(fma)(a[1], kf->now.P[stride], a[stride + 1])};
    const REAL by_a = D[0] * a[1], by_b = D[1] * b[1];
    REAL d1 = SIMD(fma)(by_b, b[1], SIMD(fma)(by_a, a[1], kf->Q[stride + 1]));
    const REAL cross = SIMD(fma)(by_b, b[0], SIMD(fma)(by_a, a[0], kf->Q[stride]));
    REAL u = cross / d1;
    const REAL left[4] = {SIMD(fma)(-u, a[1], a[0]), SIMD(fma)(-u, b[1], b[0]),
                          SIMD(fma)(-u, q[1], q[0]), SIMD(fma)(-u, q[stride + 1], q[stride])};
    REAL d0 = SIMD(fma)(D[0] * left[0], left[0], D[1] * left[1] * left[1]) +
              SIMD(fma)(w[0] * left[2], left[2], w[1] * left[3] * left[3]);
    const VEC variances = SIMD(pairs)(SIMD(fma)(u, cross, d0), d1);
    if (!UD(is_moderate)(d0) || !UD(is_moderate)(d1))
        return 0;
    WLKF_FOR(int j = 0; j < 2; j++) {
        const REAL *h = kf->rows + j * stride, r = kf->noise.variances[j];
        const REAL f = SIMD(fma)(h[0], u, h[1]), v0 = d0 * h[0], v1 = d1 * f;
        const REAL partial = SIMD(fma)(v0, h[0], r), variance = SIMD(fma)(v1, f, partial);
        const VEC seen = SIMD(mul)(SIMD(mul)(SIMD(load_pairs)(h), variances), SIMD(load_pairs)(h));
        if (!SIMD(all_below)(seen, SIMD(splat)(WLKF_QUICK_SNR * r)))
            return 0;
        const REAL weight = kf->weights[j] = 1 / variance, inverse = 1 / partial;
        SIMD(store)(kf->gains + j * stride,
                    MAT2(first_pair)(
                        SIMD(mul)(SIMD(pairs)(SIMD(fma)(u, v1, v0), v1), SIMD(splat)(weight))));
        u = SIMD(fma)(-f * v0, inverse, u), d0 = d0 * r * inverse, d1 = d1 * partial * weight;
    }
    kf->multipliers[0] =
        SIMD(fma)(kf->rows[stride], kf->gains[0], kf->rows[stride + 1] * kf->gains[1]);
    kf->next.P[0] = kf->next.P[stride + 1] = 1, kf->next.P[1] = 0, kf->next.P[stride] = u;
    kf->next.D[0] = d0, kf->next.D[1] = d1;
    return 1;
}

WLKF_INLINE VEC UD(row_dot)(const VEC *a, const VEC *b, const int vectors)
{
    VEC sums[2] = {SIMD(mul)(a[0], b[0]), SIMD(mul)(a[1], b[1])};
    WLKF_FOR_LANES(int v = 2; v < vectors; v++)
        sums[v % 2] = SIMD(madd)(a[v], b[v], sums[v % 2]);
    return SIMD(add)(sums[0], sums[1]);
}

/* Thornton's Gram-Schmidt on [F U, G] with the weights D and Q's, where Q = G diag(weights) G'.
 * Here a state's row lies along the vectors, so that a step takes only the rows that are left.
 * `f` comes as the columns of h, each in every pair of lanes, and leaves as those of h U. */
WLKF_INLINE int KF(predict_factors_by_rows)(TYPE(kalman) *kf, VEC *f, const int n)
{
    enum { MOST = 16 / LANES };
    const int stride = WLKF_STRIDE(n), vectors = 2 * n / LANES;
    VEC A[8][MOST], weights[MOST], shares[8];
    WLKF_FOR_LANES(int v = 0; v < vectors; v++) {
        REAL own[LANES];
        WLKF_ACROSS(i, n) {
            VEC square[LANES];
            WLKF_FOR_LANES(int lane = 0; lane < LANES; lane++) {
                const int k = v * LANES + lane;
                square[lane] =
                    SIMD(load)((k < n ? kf->work + k * stride : kf->Q_rows + (k - n) * stride) + i);
                own[lane] = k < n ? kf->now.D[k] : kf->Q_weights[k - n];
            }
            SIMD(transpose)(square);
            WLKF_FOR_LANES(int lane = 0; lane < LANES; lane++)
                A[i + lane][v] = square[lane];
        }
        weights[v] = SIMD(load)(own);
    }
    WLKF_FOR_LANES(int j = n - 1; j >= 0; j--) {
        REAL *u = kf->next.P + j * stride;
        VEC weighted[MOST], pivot = SIMD(splat)(0), inverse = pivot;
        WLKF_ACROSS(i, n)
            SIMD(store)(u + i, SIMD(splat)(0));
        /* Two rows at a time. All waits for the first two, so a row loses its share of the pivot
         * before only when its turn comes. */
        WLKF_FOR(int i = j; i >= 0; i -= 2) {
            VEC sums[2] = {pivot, pivot};
            WLKF_FOR(int k = 0; k < 2; k++) {
                if (i - k < 0)
                    break;
                WLKF_FOR_LANES(int v = 0; v < vectors; v++) {
                    if (j + 1 < n)
                        A[i - k][v] = SIMD(msub)(shares[i - k], A[j + 1][v], A[i - k][v]);
                    if (i - k == j)
                        weighted[v] = SIMD(mul)(weights[v], A[j][v]);
                }
                sums[k] = UD(row_dot)(weighted, A[i - k], vectors);
            }
            const VEC dots = SIMD(sums)(sums[0], sums[1]);
            if (i == j)
                pivot = SIMD(splat_re)(dots);
            const VEC both = i == j ? SIMD(div)(dots, pivot) : SIMD(mul)(dots, inverse);
            if (i == j && j > 1)
                inverse = SIMD(div)(SIMD(splat)(1), pivot);
            WLKF_FOR(int k = 0; k < 2; k++) {
                if (i - k < 0)
                    break;
                shares[i - k] = k ? SIMD(splat_im)(both) : SIMD(splat_re)(both);
                u[i - k] = SIMD(lane)(shares[i - k], 0);
                if (i - k < j)
                    f[j] = SIMD(madd)(shares[i - k], f[i - k], f[j]);
            }
        }
        if (!UD(is_moderate)(kf->next.D[j] = SIMD(lane)(pivot, 0)))
            return 0;
    }
    return 1;
}

/* The same in half the time, by factoring the sum F U D U' F' + Q. That loses as many digits as a
 * pivot is smaller than its entry of `variances`, so it gives up on any but a large one. */
WLKF_INLINE int KF(predict_factors_by_sum)(TYPE(kalman) *kf, VEC *f, const REAL *variances,
                                           const int n)
{
    static const REAL ones[16] = {1, 1, 1, 1, 1, 1, 1, 1};
    const int stride = WLKF_STRIDE(n);
    VEC P[8][8 / LANES];
    WLKF_FOR_LANES(int j = 0; j < n; j++)
        WLKF_ACROSS(i, j + 1)
            P[j][i / LANES] = SIMD(load)(kf->Q + j * stride + i);
    for (int k = 0; k < n; k++) {
        const REAL *w = kf->work + k * stride;
        VEC weighted[8 / LANES];
        WLKF_ACROSS(i, n)
            weighted[i / LANES] = SIMD(mul)(SIMD(splat)(kf->now.D[k]), SIMD(load)(w + i));
        WLKF_FOR_LANES(int j = 0; j < n; j++)
            WLKF_ACROSS(i, j + 1)
                P[j][i / LANES] =
                    SIMD(madd)(SIMD(splat)(w[j]), weighted[i / LANES], P[j][i / LANES]);
    }
    WLKF_FOR_LANES(int j = n - 1; j >= 0; j--) {
        const VEC pivot = SIMD(splat_lane)(P[j][j / LANES], j % LANES);
        VEC u[8 / LANES];
        WLKF_ACROSS(i, n) {
            u[i / LANES] = i > j ? SIMD(splat)(0) : SIMD(div)(P[j][i / LANES], pivot);
            SIMD(store)(kf->next.P + j * stride + i,
                        SIMD(mul)(u[i / LANES], SIMD(load)(ones + 7 - j + i)));
        }
        WLKF_FOR_LANES(int k = j - 1; k >= 0; k--) {
            const VEC share = SIMD(splat_lane)(P[j][k / LANES], k % LANES);
            WLKF_ACROSS(i, k + 1)
                P[k][i / LANES] = SIMD(msub)(share, u[i / LANES], P[k][i / LANES]);
        }
        kf->next.D[j] = SIMD(lane)(pivot, 0);
    }
    for (int j = 0; j < n; j++)
        if (!(kf->next.D[j] > WLKF_LARGE_PIVOT * variances[j] && UD(is_moderate)(kf->next.D[j])))
            return 0;
    WLKF_FOR_LANES(int j = n - 1; j > 0; j--)
        WLKF_FOR_LANES(int k = 0; k < j; k++)
            f[j] = SIMD(madd)(SIMD(splat)(kf->next.P[j * stride + k]), f[k], f[j]);
    return 1;
}

/* Bierman's update by both rows in one pass over the columns, with each scalar in all lanes. */
WLKF_INLINE void KF(update_factors_by_pair)(TYPE(kalman) *kf, const VEC *f, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const VEC zero = SIMD(splat)(0), one = SIMD(splat)(1);
    VEC variance[2], inverse[2], gains[2][8 / LANES], cross = zero;
    WLKF_FOR(int j = 0; j < 2; j++) {
        variance[j] = SIMD(splat)(kf->noise.variances[j]), inverse[j] = zero;
        WLKF_ACROSS(i, n)
            gains[j][i / LANES] = zero;
    }
    WLKF_FOR_LANES(int k = 0; k < n; k++) {
        REAL *u = kf->next.P + k * stride;
        VEC d = SIMD(splat)(kf->next.D[k]), own = SIMD(splat_re)(f[k]), shifts[2], shares[2];
        WLKF_FOR(int j = 0; j < 2; j++) {
            shifts[j] = SIMD(mul)(own, inverse[j]), shares[j] = SIMD(mul)(d, own);
            d = SIMD(mul)(d, variance[j]);
            variance[j] = SIMD(madd)(shares[j], own, variance[j]);
            inverse[j] = SIMD(div)(one, variance[j]);
            d = SIMD(mul)(d, inverse[j]);
            own = SIMD(msub)(shifts[0], cross, SIMD(splat_im)(f[k])); /* after the first row */
        }
        cross = SIMD(madd)(shares[0], SIMD(splat_im)(f[k]), cross);
        kf->next.D[k] = SIMD(lane)(d, 0);
        WLKF_ACROSS(i, k + 1) {
            VEC column = SIMD(load)(u + i);
            WLKF_FOR(int j = 0; j < 2; j++) {
                const VEC old = column;
                column = SIMD(msub)(shifts[j], gains[j][i / LANES], old);
                gains[j][i / LANES] = SIMD(madd)(shares[j], old, gains[j][i / LANES]);
            }
            SIMD(store)(u + i, column);
        }
    }
    WLKF_FOR(int j = 0; j < 2; j++) {
        kf->weights[j] = SIMD(lane)(inverse[j], 0);
        WLKF_ACROSS(i, n)
            SIMD(store)(kf->gains + j * stride + i, SIMD(mul)(gains[j][i / LANES], inverse[j]));
    }
    kf->multipliers[0] = SIMD(lane)(SIMD(mul)(cross, inverse[0]), 0);
}

WLKF_INLINE int KF(factors_of_states)(TYPE(kalman) *kf, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const REAL *h = kf->rows;
    REAL variances[WLKF_STRIDE(8)];
    VEC f[8];
    MAT(multiply)(kf->work, kf->now.P, kf->F.transposed, n);
    WLKF_FOR_LANES(int k = 0; k < n; k++)
        f[k] = SIMD(pairs)(h[k], h[stride + k]);
    UD(variances_of)(variances, kf->work, kf->now.D, n, n);
    MAT(add_rows)(variances, variances, KF(noise_reach)(kf), n);
    const int has_full_rank = kf->Q_weights[n - 1] > 0;
    if (!(has_full_rank && KF(predict_factors_by_sum)(kf, f, variances, n)) &&
        !KF(predict_factors_by_rows)(kf, f, n))
        return 0;
    KF(update_factors_by_pair)(kf, f, n);
    return KF(seen_variance)(h, variances, n) < WLKF_QUICK_SNR * kf->noise.variances[0] &&
           KF(seen_variance)(h + stride, variances, n) < WLKF_QUICK_SNR * kf->noise.variances[1];
}

WLKF_INLINE int KF(quick_factors)(TYPE(kalman) *kf, const int n)
{
    kf->degrees = 2, kf->next.form = WLKF_FACTORS, kf->next.until_check = 0;
    return n == 2 ? KF(factors_of_one_state)(kf) : KF(factors_of_states)(kf, n);
}

#define WLKF_CASE(n)                                                                               \
    WLKF_OUTLINE int KF(quick_factors_##n)(TYPE(kalman) *kf) { return KF(quick_factors)(kf, n); }
WLKF_EACH_QUICK_SIZE(WLKF_CASE)
#undef WLKF_CASE

WLKF_INLINE int KF(quick_factors_any)(TYPE(kalman) *kf)
{
#define WLKF_CASE(size) kf->n == size ? KF(quick_factors_##size)(kf):
    return (void)kf, WLKF_EACH_QUICK_SIZE(WLKF_CASE) 0;
#undef WLKF_CASE
}

WLKF_INLINE int KF(has_quick_factors)(const TYPE(kalman) *kf, const TYPE(block) *block)
{
    return kf->always_factored && kf->now.form == WLKF_FACTORS && KF(is_common_case)(kf, block) &&
           UD(is_moderate)(kf->noise.variances[0]) && UD(is_moderate)(kf->noise.variances[1]);
}
