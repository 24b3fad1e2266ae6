/* Template: the Riccati recursion on P itself. It is the faster form, but loses digits where the
 * signal far exceeds the noise.
 *
 * An update takes two decorrelated rows h at a time, with the noise variances r. They count as one
 * after the other: each has the gain k = u w, where u is the covariance of its residual with the
 * state and w the inverse variance of that residual, and P -= u' k.
 */

/* F as its transpose. If it has only 2x2 blocks on its diagonal, `blocks` holds them as two rows
 * in the manner of map(). If it is a companion matrix, they are its first two rows. */
typedef struct {
    REAL *transposed, *blocks;
    int is_diagonal;
    int expands; /* whether it may make an asymmetry of P grow */
    int is_companion;
} TYPE(transition);

/* to = F x + offset */
WLKF_INLINE void COV(predict_mean)(REAL *to, const REAL *x, TYPE(transition) F, const REAL *offset,
                                   const int n)
{
    if (!F.is_diagonal) {
        MAT(combine)(to, offset, x, F.transposed, n, n);
        return;
    }
    WLKF_ACROSS(i, n)
        SIMD(store)(to + i,
                    SIMD(map)(SIMD(load)(F.blocks + i), SIMD(load)(F.blocks + WLKF_STRIDE(n) + i),
                              SIMD(load)(x + i), SIMD(load)(offset + i)));
}

WLKF_INLINE void COV(predict_diagonal)(REAL *next, const REAL *P, const REAL *blocks, const REAL *Q,
                                       const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_FOR(int row = 0; row < n; row += 2) {
        const VEC d[2] = {SIMD(splat)(blocks[row]), SIMD(splat)(blocks[row + 1])};
        const VEC a[2] = {SIMD(splat)(blocks[stride + row]), SIMD(splat)(blocks[stride + row + 1])};
        WLKF_ACROSS(j, n) {
            const int at = row * stride + j;
            VEC right[2];
            WLKF_FOR(int r = 0; r < 2; r++) {
                const VEC old = SIMD(load_once)(P + at + r * stride);
                right[r] = SIMD(madd)(SIMD(load)(blocks + stride + j), SIMD(swap)(old),
                                      SIMD(mul)(SIMD(load)(blocks + j), old));
            }
            WLKF_FOR(int r = 0; r < 2; r++)
                SIMD(store)(
                    next + at + r * stride,
                    SIMD(madd)(a[r], right[1 - r],
                               SIMD(madd)(d[r], right[r], SIMD(load)(Q + at + r * stride))));
        }
    }
    WLKF_STAGE();
}

/* The same for an F whose first two rows are f, and whose others move the state down by one entry.
 * So P moves down and right, and f P goes beside it. `u` holds two rows. */
WLKF_INLINE void COV(predict_companion)(REAL *next, const REAL *P, const REAL *f, const REAL *Q,
                                        REAL *u, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const REAL ones[] = {1, 1, 1, 1, 1, 1, 1, 1};
    MAT(multiply_pair)(u, f, P, n);
    const VEC upper = MAT(two_dots)(f, stride, u, n);
    const VEC lower = SIMD(pairs)(SIMD(lane)(upper, 1), MAT(dot)(f + stride, u + stride, n));
    WLKF_FOR_LANES(int row = 0; row < n; row++) {
        const REAL *from = row < 2 ? u + row * stride : P + (row - 2) * stride;
        VEC before = row == 0   ? upper
                     : row == 1 ? lower
                                : SIMD(pairs)(u[row - 2], u[stride + row - 2]);
        WLKF_ACROSS(j, n) {
            const VEC own = SIMD(load)(from + j), moved = SIMD(shift_in)(before, own);
            const VEC noise = SIMD(load)(Q + row * stride + j);
            SIMD(store)(next + row * stride + j,
                        j + LANES <= n ? SIMD(add)(moved, noise)
                                       : SIMD(madd)(moved, SIMD(load_part)(ones, n - j), noise));
            before = own;
        }
    }
    WLKF_STAGE();
}

WLKF_INLINE void COV(symmetrize_if)(REAL *P, int is_due, const int n)
{
    if (WLKF_RARELY(is_due))
        MAT(mirror)(P, n);
    WLKF_STAGE();
}

/* next = F P F' + Q. `work` holds a square. Where the whole of it is computed, rounding leaves it
 * a little asymmetric. An F that does not expand needs that mended only now and then (`checks`). */
WLKF_INLINE void COV(predict)(REAL *next, const REAL *P, TYPE(transition) F, const REAL *Q,
                              REAL *work, int checks, const int n)
{
    if (F.is_diagonal) {
        COV(predict_diagonal)(next, P, F.blocks, Q, n);
    } else if (F.is_companion) {
        COV(predict_companion)(next, P, F.blocks, Q, work, n);
        return;
    } else if (WLKF_IS_CONSTANT(n)) {
        MAT(sandwich)(next, Q, P, F.transposed, work, n);
    } else {
        MAT(sandwich_any)(next, Q, P, F.transposed, work, n);
        return;
    }
    COV(symmetrize_if)(next, (!F.is_diagonal && !WLKF_IS_WHOLE(n)) || F.expands || checks, n);
}

/* S = h P h' + diag(r) = [a b; b c], with a value in every pair of lanes. */
typedef struct {
    VEC ac, b, determinant;
    VEC w0, w1;
} TYPE(pair);

/* The first half of an update: u = h P, and S. */
WLKF_INLINE TYPE(pair) COV(project_pair)(REAL *u, const REAL *P, const REAL *h, const REAL *r,
                                         const int n)
{
    const int stride = WLKF_STRIDE(n);
    TYPE(pair) S;
    MAT(multiply_pair)(u, h, P, n);
    const VEC cross = MAT(dot_lanes)(h + stride, u, n);
    S.b = SIMD(sums)(cross, cross);
    S.ac = SIMD(sums)(MAT(add_dot_lanes)(SIMD(splat)(r[0] / LANES), h, u, n),
                      MAT(add_dot_lanes)(SIMD(splat)(r[1] / LANES), h + stride, u + stride, n));
    const VEC a = LANES == 8 ? S.ac : SIMD(splat_re)(S.ac);
    S.determinant = SIMD(madd)(S.ac, SIMD(swap)(S.ac), SIMD(msub)(S.b, S.b, SIMD(splat)(0)));
    S.w0 = SIMD(start_now)(SIMD(div_splat)(SIMD(splat)(1), a));
    S.w1 = SIMD(start_now)(SIMD(div_splat)(a, S.determinant));
    return S;
}

/* Whether the update keeps enough digits, and stays in range. */
WLKF_INLINE int COV(pair_is_safe)(TYPE(pair) S, const REAL *r)
{
    const VEC most_snr = SIMD(mul)(SIMD(load_pairs)(r), SIMD(splat)(WLKF_MAX_SNR));
    return SIMD(all_between)(SIMD(splat)(0), S.ac, most_snr) &&
           SIMD(all_between)(SIMD(splat)(PICK(1e-280, 1e-28f)), S.determinant,
                             SIMD(splat)(PICK(1e280, 1e28f)));
}

/* The share of the first residual that the second innovation holds. */
WLKF_INLINE REAL COV(pair_multiplier)(TYPE(pair) S)
{
    return SIMD(lane)(S.b, 0) * SIMD(lane)(S.w0, 0);
}

/* The gains from u = h P, whose second row loses its share of the first. */
WLKF_INLINE void COV(pair_gains)(REAL *gains, REAL *u, TYPE(pair) S, const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_ACROSS(i, n) {
        const VEC k0 = SIMD(mul)(SIMD(load)(u + i), S.w0);
        const VEC u1 = SIMD(msub)(S.b, k0, SIMD(load)(u + stride + i));
        SIMD(store)(u + stride + i, u1);
        SIMD(store)(gains + i, k0);
        SIMD(store)(gains + stride + i, SIMD(mul)(u1, S.w1));
    }
    WLKF_STAGE();
}

WLKF_INLINE VEC COV(downdated)(const REAL *entries, const REAL *u, int stride, VEC k0, VEC k1)
{
    return SIMD(msub)(SIMD(splat)(u[stride]), k1,
                      SIMD(msub)(SIMD(splat)(u[0]), k0, SIMD(load)(entries)));
}

WLKF_INLINE void COV(downdate_columns)(REAL *P, const REAL *u, const REAL *gains, const int vectors,
                                       const int n)
{
    const int stride = WLKF_STRIDE(n);
    VEC k0[4], k1[4], row[4];
    WLKF_FOR(int v = 0; v < vectors; v++)
        k0[v] = SIMD(load)(gains + v * LANES), k1[v] = SIMD(load)(gains + stride + v * LANES);
    WLKF_FOR(int i = 0; i < n; i += 2)
        WLKF_FOR(int odd = 0; odd < 2; odd++, P += stride) {
            WLKF_FOR(int v = 0; v < vectors; v++)
                row[v] = COV(downdated)(P + v * LANES, u + i + odd, stride, k0[v], k1[v]);
            WLKF_FOR(int v = 0; v < vectors; v++)
                SIMD(store)(P + v * LANES, row[v]);
        }
}

#define WLKF_TILE(column, vectors) COV(downdate_columns)(P + column, u, gains + column, vectors, n)
WLKF_OUTLINE void COV(downdate_any)(REAL *P, const REAL *u, const REAL *gains, int n)
{
    WLKF_EACH_TILE(WLKF_TILE, n);
}

/* P -= u' gains, for two rows of each. */
WLKF_INLINE void COV(downdate)(REAL *P, const REAL *u, const REAL *gains, const int n)
{
    if (!WLKF_IS_CONSTANT(n)) {
        COV(downdate_any)(P, u, gains, n);
        return;
    }
    WLKF_EACH_KNOWN_TILE(WLKF_TILE, n);
}
#undef WLKF_TILE

/* change += the gains of a pair of rows times their residuals, which come from their decorrelated
 * innovations (in every pair of lanes). The first pair of a sample starts `change`. */
WLKF_INLINE void COV(correct_pair)(REAL *change, REAL *residuals, VEC innovations, const REAL *h,
                                   const REAL *gains, REAL multiplier, const int is_first,
                                   const int n)
{
    const int stride = WLKF_STRIDE(n);
    if (!is_first)
        innovations = SIMD(sub)(innovations, MAT(two_dots)(h, stride, change, n));
    const VEC e0 = SIMD(splat_re)(innovations);
    const VEC e1 = SIMD(msub)(SIMD(splat)(multiplier), e0, SIMD(splat_im)(innovations));
    residuals[0] = SIMD(lane)(e0, 0), residuals[1] = SIMD(lane)(e1, 0);
    WLKF_ACROSS(i, n) {
        const VEC k0 = SIMD(load)(gains + i);
        const VEC first = is_first ? SIMD(mul)(e0, k0) : SIMD(madd)(e0, k0, SIMD(load)(change + i));
        SIMD(store)(change + i, SIMD(madd)(e1, SIMD(load)(gains + stride + i), first));
    }
}
