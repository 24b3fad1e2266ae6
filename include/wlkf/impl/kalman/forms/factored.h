/* Template: the Riccati recursion on the factors of P = U D U', with U unit upper triangular.
 * Row j of `U` holds column j. It takes singular statistics, and P stays semidefinite.
 * The prediction is Thornton's weighted Gram-Schmidt, and the update is Bierman's. */

/* A variance below this share of what it was computed from is rounding. */
#define WLKF_VANISHED PICK(5e-27, 2e-13f)

/* An observation without noise still has rounding. Where the model is singular enough, the exact
 * recursion is unstable: it would take its state for known while that rounding grows without bound.
 * So such an observation gets this share of the state noise that it sees, and a residual whose
 * variance is of that order corrects the state, but counts as having none. */
#define WLKF_ROUNDING_NOISE PICK(1e-24, 1e-11f)
#define WLKF_ROUNDING_ORDER PICK(1e6, 1e3f)

/* F can also amplify the rounding of P in a direction that has no variance, such as across a turned
 * real signal. It would pass for a faint exact copy of the state, and get a vast gain. So such an
 * observation is ignored if it sees less than these shares of P and of the noises at its entries.
 */
#define WLKF_FAINT_VARIANCE PICK(1e-12, 1e-5f)
#define WLKF_FAINT_NOISE PICK(1e-6, 1e-3f)

/* The diagonal of the sum of weights[k] rows[k]' rows[k], over an even `count` of rows. */
WLKF_INLINE void UD(variances_of)(REAL *to, const REAL *rows, const REAL *weights, int count,
                                  const int n)
{
    WLKF_ACROSS(i, n) {
        VEC sum[2] = {SIMD(splat)(0), SIMD(splat)(0)};
        for (int k = 0; k < count; k += 2)
            WLKF_FOR(int odd = 0; odd < 2; odd++) {
                const VEC row = SIMD(load)(rows + (k + odd) * WLKF_STRIDE(n) + i);
                sum[odd] = SIMD(madd)(SIMD(mul)(SIMD(splat)(weights[k + odd]), row), row, sum[odd]);
            }
        SIMD(store)(to + i, SIMD(add)(sum[0], sum[1]));
    }
}

/* With singular statistics, an entry of the state can be known exactly. Clears what rounding left
 * of those whose variance in (rows, D) has vanished beside `before`. `work` holds a row. */
WLKF_OUTLINE void UD(clean_known_entries)(REAL *rows, const REAL *D, const REAL *before, REAL *work,
                                          int is_triangular, int n)
{
    UD(variances_of)(work, rows, D, n, n);
    for (int i = 0; i < n; i++)
        if (work[i] < WLKF_VANISHED * before[i] && SIMD(finite)(before[i]))
            for (int k = is_triangular ? i + 1 : 0; k < n; k++)
                rows[k * WLKF_STRIDE(n) + i] = 0;
}

/* Clears each D[k] whose column of U adds at most `share` of `scales` to any variance. */
static inline void UD(drop_faint_columns)(const REAL *U, REAL *D, const REAL *scales, REAL share,
                                          int n)
{
    for (int k = 0; k < n; k++, U += WLKF_STRIDE(n)) {
        int is_faint = 1;
        for (int i = 0; i <= k; i++)
            is_faint &= U[i] * D[k] * U[i] <= share * scales[i];
        if (is_faint)
            D[k] = 0;
    }
}

/* W = (F U)', from Ft = F'. `work` holds two rows. */
WLKF_INLINE void UD(carry)(REAL *W, const REAL *U, const REAL *D, const REAL *Ft, REAL *work,
                           const int n)
{
    const int stride = WLKF_STRIDE(n);
    int is_singular = 0;
    MAT(multiply)(W, U, Ft, n);
    for (int k = 0; k < n; k++)
        is_singular |= D[k] == 0;
    if (is_singular) {
        UD(variances_of)(work + stride, U, D, n, n);
        UD(variances_of)(work, Ft, work + stride, n, n);
        UD(clean_known_entries)(W, D, work, work + stride, 0, n);
    }
}

/* u = sum of weights[k] W[k][j] W[k], over `vectors` vectors from `column` on. */
WLKF_INLINE void UD(project_columns)(REAL *u, const REAL *W, const REAL *weights, int count, int j,
                                     int column, const int vectors, const int n)
{
    VEC sum[2][2] = {{SIMD(splat)(0), SIMD(splat)(0)}, {SIMD(splat)(0), SIMD(splat)(0)}};
    for (int k = 0; k < count; k += 2)
        WLKF_FOR(int odd = 0; odd < 2; odd++, W += WLKF_STRIDE(n)) {
            const VEC share = SIMD(mul)(SIMD(splat)(weights[k + odd]), SIMD(splat)(W[j]));
            WLKF_FOR(int v = 0; v < vectors; v++)
                sum[odd][v] = SIMD(madd)(share, SIMD(load)(W + column + v * LANES), sum[odd][v]);
        }
    WLKF_FOR(int v = 0; v < vectors; v++)
        SIMD(store)(u + column + v * LANES, SIMD(add)(sum[0][v], sum[1][v]));
}

/* u /= pivot and W[k] -= W[k][j] u, over the same vectors. */
WLKF_INLINE void UD(eliminate_columns)(REAL *u, REAL pivot, REAL *W, int count, int j, int column,
                                       const int vectors, const int n)
{
    VEC part[2];
    WLKF_FOR(int v = 0; v < vectors; v++) {
        part[v] = SIMD(div)(SIMD(load)(u + column + v * LANES), SIMD(splat)(pivot));
        SIMD(store)(u + column + v * LANES, part[v]);
    }
    for (int k = 0; k < count && j > 0; k += 2)
        WLKF_FOR(int odd = 0; odd < 2; odd++, W += WLKF_STRIDE(n)) {
            const VEC share = SIMD(splat)(W[j]);
            WLKF_FOR(int v = 0; v < vectors; v++)
                SIMD(store)(W + column + v * LANES,
                            SIMD(msub)(share, part[v], SIMD(load)(W + column + v * LANES)));
        }
}

/* U D U' = sum of weights[k] W[k]' W[k], over an even `count` of rows, which are used up.
 * Writes its diagonal to `variances`, and takes a pivot below `vanished` times that for zero.
 * Returns 0 on overflow. */
WLKF_INLINE int UD(triangularize)(REAL *U, REAL *D, REAL *variances, REAL *W, const REAL *weights,
                                  int count, REAL vanished, const int n)
{
    const int stride = WLKF_STRIDE(n);
    UD(variances_of)(variances, W, weights, count, n);
    for (int i = 0; i < n; i++)
        if (!(variances[i] < WLKF_LARGEST_VARIANCE))
            return 0;
    for (int j = n - 1; j >= 0; j--) {
        REAL *u = U + j * stride;
        int column;
        WLKF_ACROSS(i, n)
            SIMD(store)(u + i, SIMD(splat)(0));
        for (column = 0; column + LANES <= j; column += 2 * LANES)
            UD(project_columns)(u, W, weights, count, j, column, 2, n);
        if (column <= j)
            UD(project_columns)(u, W, weights, count, j, column, 1, n);
        const REAL pivot = D[j] = u[j];
        if (WLKF_RARELY(!(pivot > vanished * variances[j]))) {
            MAT(clear)(u, stride);
            u[j] = 1, D[j] = 0;
            for (int k = 0; k < count; k++)
                W[k * stride + j] = 0;
            continue;
        }
        /* Column j goes last, since every other one reads it. */
        for (column = 0; column + LANES <= j; column += 2 * LANES)
            UD(eliminate_columns)(u, pivot, W, count, j, column, 2, n);
        if (column <= j)
            UD(eliminate_columns)(u, pivot, W, count, j, column, 1, n);
    }
    return 1;
}

/* u . h for an observation without noise: zero if the terms cancel to within rounding. */
WLKF_OUTLINE REAL UD(exact_dot)(const REAL *u, const REAL *h, int n)
{
    REAL total = 0, terms = 0;
    for (int i = 0; i < n; i++) {
        total = SIMD(fma)(u[i], h[i], total);
        terms += SIMD(abs)(u[i]) * (SIMD(abs)(h[i]) + SIMD(abs)(h[i ^ 1]));
    }
    return SIMD(abs)(total) < WLKF_CANCELLED * terms ? 0 : total;
}

/* Updates U and D with one decorrelated row h of noise variance r. Writes its gain and the inverse
 * variance of its residual, both zero if that variance is. Returns 0 on overflow. */
WLKF_INLINE int UD(update)(REAL *U, REAL *D, const REAL *h, REAL r, int is_exact, REAL *gain,
                           REAL *weight, const int n)
{
    REAL variance = r, inverse = r > 0 ? 1 / r : 0;
    WLKF_ACROSS(i, n)
        SIMD(store)(gain + i, SIMD(splat)(0));
    /* Two columns at a time, which share their loads of h and the gain. */
    for (int j = 0; j < n; j += 2) {
        const int stride = WLKF_STRIDE(n), length = n <= 8 ? n : j + 2;
        REAL *u = U + j * stride;
        const VEC dots = MAT(two_dots)(u, stride, h, length);
        VEC shifts[2], shares[2];
        WLKF_FOR(int k = 0; k < 2; k++) {
            const REAL f =
                is_exact ? UD(exact_dot)(u + k * stride, h, j + k + 1) : SIMD(lane)(dots, k);
            const REAL v = D[j + k] * f, next = SIMD(fma)(v, f, variance);
            shifts[k] = shares[k] = SIMD(splat)(0);
            if (WLKF_RARELY(v == 0 || next == 0))
                continue;
            shifts[k] = SIMD(splat)(f * inverse), shares[k] = SIMD(splat)(v);
            inverse = 1 / next;
            D[j + k] *= variance * inverse;
            variance = next;
        }
        for (int i = 0; i < length; i += LANES) {
            VEC so_far = SIMD(load)(gain + i);
            WLKF_FOR(int k = 0; k < 2; k++) {
                const VEC old = SIMD(load)(u + k * stride + i);
                SIMD(store)(u + k * stride + i, SIMD(msub)(shifts[k], so_far, old));
                so_far = SIMD(madd)(shares[k], old, so_far);
            }
            SIMD(store)(gain + i, so_far);
        }
    }
    MAT(scale_row)(gain, inverse, gain, n);
    *weight = inverse;
    return SIMD(finite)(variance);
}

/* The same update for r > 0 and a long h, which it uses up. U has whole vectors of columns. In
 * three passes, no column waits for the division of another. Returns the variance of the residual,
 * by which `gain` is yet to be divided. */
WLKF_INLINE REAL UD(update_by_blocks)(REAL *U, REAL *D, REAL *h, REAL r, REAL *gain, const int n)
{
    const int stride = WLKF_STRIDE(n);
    for (int j = (n - 1) / LANES * LANES; j >= 0; j -= LANES) { /* h = U' h */
        const REAL *u = U + j * stride;
        VEC dots[LANES];
        WLKF_FOR_LANES(int k = 0; k < LANES; k++)
            dots[k] = SIMD(mul)(SIMD(load)(u + k * stride + j), SIMD(load)(h + j));
        for (int i = 0; i < j; i += LANES)
            WLKF_FOR_LANES(int k = 0; k < LANES; k++)
                dots[k] = SIMD(madd)(SIMD(load)(u + k * stride + i), SIMD(load)(h + i), dots[k]);
        SIMD(transpose)(dots);
        WLKF_FOR_LANES(int k = LANES - 1; k > 0; k--)
            dots[(k - 1) / 2] = SIMD(add)(dots[(k - 1) / 2], dots[k]);
        SIMD(store)(h + j, dots[0]);
    }
    VEC variance = SIMD(splat)(r);
    for (int j = 0; j < n; j += LANES) {
        const VEC f = SIMD(load)(h + j), v = SIMD(mul)(SIMD(load)(D + j), f),
                  term = SIMD(mul)(v, f);
        const VEC before = SIMD(add)(variance, SIMD(sums_before)(term));
        SIMD(store)(D + j,
                    SIMD(mul)(SIMD(load)(D + j), SIMD(div)(before, SIMD(add)(before, term))));
        SIMD(store)(h + j, SIMD(div)(f, before)), SIMD(store)(gain + j, v);
        variance = SIMD(add)(variance, SIMD(sums)(term, term));
    }
    for (int j = 0; j < n; j += LANES) {
        REAL *u = U + j * stride;
        VEC shifts[LANES], shares[LANES];
        WLKF_FOR_LANES(int k = 0; k < LANES; k++)
            shifts[k] = SIMD(splat)(h[j + k]), shares[k] = SIMD(splat)(gain[j + k]);
        SIMD(store)(gain + j, SIMD(splat)(0));
        for (int i = 0; i <= j; i += LANES) {
            VEC so_far = SIMD(load)(gain + i);
            WLKF_FOR_LANES(int k = 0; k < LANES; k++) {
                const VEC old = SIMD(load_once)(u + k * stride + i);
                SIMD(store)(u + k * stride + i, SIMD(msub)(shifts[k], so_far, old));
                so_far = SIMD(madd)(shares[k], old, so_far);
            }
            SIMD(store)(gain + i, so_far);
        }
    }
    return SIMD(lane)(variance, 0);
}

/* U D U' += weight a' a, as Agee and Turner do it. `a` is zero after its entry `last`, and is used
 * up. */
static inline void UD(add_square)(REAL *U, REAL *D, REAL *a, REAL weight, int last, int n)
{
    for (int j = last; j >= 0; j--) {
        REAL *u = U + j * WLKF_STRIDE(n);
        const REAL entry = a[j], pivot = D[j] + weight * entry * entry;
        if (!(pivot > 0))
            continue;
        const REAL share = weight / pivot;
        weight = share * D[j], D[j] = pivot;
        MAT(add_scaled)(a, -entry, u, a, j + 1);
        MAT(add_scaled)(u, share * entry, a, u, j + 1);
    }
}
