/* Template: the Riccati recursion on P itself. It is the faster form, but loses digits where the
 * signal far exceeds the noise.
 *
 * An update takes two decorrelated rows h at a time, with the noise variances r. They count as one
 * after the other: each has the gain k = u w, where u is the covariance of its residual with the
 * state and w the inverse variance of that residual, and P -= u' k.
 */

/* F as its transpose. If it has only 2x2 blocks on its diagonal, `blocks` holds them as two rows
 * in the manner of map(). */
typedef struct {
    REAL *transposed, *blocks;
    int is_diagonal;
    int expands; /* whether it may make an asymmetry of P grow */
} FN(transition);

/* to = F x + offset */
WLKF_INLINE void FN(predict_mean)(REAL *to, const REAL *x, FN(transition) F, const REAL *offset,
                                  const int n)
{
    if (!F.is_diagonal) {
        FN(combine)(to, offset, x, F.transposed, n, n);
        return;
    }
    WLKF_ACROSS(i, n)
        FN(store)(to + i, FN(map)(FN(load)(F.blocks + i), FN(load)(F.blocks + WLKF_STRIDE(n) + i),
                                  FN(load)(x + i), FN(load)(offset + i)));
}

WLKF_INLINE void FN(predict_diagonal)(REAL *next, const REAL *P, const REAL *blocks, const REAL *Q,
                                      const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_FOR(int row = 0; row < n; row += 2) {
        const VEC d[2] = {FN(splat)(blocks[row]), FN(splat)(blocks[row + 1])};
        const VEC a[2] = {FN(splat)(blocks[stride + row]), FN(splat)(blocks[stride + row + 1])};
        WLKF_ACROSS(j, n) {
            const int at = row * stride + j;
            VEC right[2];
            WLKF_FOR(int r = 0; r < 2; r++) {
                const VEC old = FN(load_once)(P + at + r * stride);
                right[r] = FN(madd)(FN(load)(blocks + stride + j), FN(swap)(old),
                                    FN(mul)(FN(load)(blocks + j), old));
            }
            WLKF_FOR(int r = 0; r < 2; r++)
                FN(store)(next + at + r * stride,
                          FN(madd)(a[r], right[1 - r],
                                   FN(madd)(d[r], right[r], FN(load)(Q + at + r * stride))));
        }
    }
    WLKF_STAGE();
}

WLKF_INLINE void FN(mend_asymmetry)(REAL *P, int is_due, const int n)
{
    if (WLKF_RARELY(is_due))
        FN(mirror)(P, n);
    WLKF_STAGE();
}

/* next = F P F' + Q. `work` holds a square. Where the whole of it is computed, rounding leaves it
 * a little asymmetric. An F that does not expand needs that mended only now and then (`audits`). */
WLKF_INLINE void FN(predict_covariance)(REAL *next, const REAL *P, FN(transition) F, const REAL *Q,
                                        REAL *work, int audits, const int n)
{
    if (F.is_diagonal) {
        FN(predict_diagonal)(next, P, F.blocks, Q, n);
    } else if (WLKF_IS_CONSTANT(n)) {
        FN(sandwich)(next, Q, P, F.transposed, work, n);
    } else {
        FN(sandwich_any)(next, Q, P, F.transposed, work, n);
        return;
    }
    FN(mend_asymmetry)(next, (!F.is_diagonal && n > LANES) || F.expands || audits, n);
}

/* S = h P h' + diag(r) = [a b; b c], with a value in every pair of lanes. */
typedef struct {
    VEC ac, b, determinant;
    VEC w0, w1;
} FN(pair);

/* The first half of an update: u = h P, and S. */
WLKF_INLINE FN(pair)
    FN(project_pair)(REAL *u, const REAL *P, const REAL *h, const REAL *r, const int n)
{
    const int stride = WLKF_STRIDE(n);
    FN(pair) S;
    FN(multiply_pair)(u, h, P, n);
    const VEC cross = FN(dot_lanes)(h + stride, u, n);
    S.b = FN(sums)(cross, cross);
    S.ac = FN(sums)(FN(add_dot_lanes)(FN(splat)(r[0] / LANES), h, u, n),
                    FN(add_dot_lanes)(FN(splat)(r[1] / LANES), h + stride, u + stride, n));
    const VEC a = LANES == 8 ? S.ac : FN(splat_re)(S.ac);
    S.determinant = FN(madd)(S.ac, FN(swap)(S.ac), FN(msub)(S.b, S.b, FN(splat)(0)));
    S.w0 = FN(start_now)(FN(div_splat)(FN(splat)(1), a));
    S.w1 = FN(start_now)(FN(div_splat)(a, S.determinant));
    return S;
}

/* Whether the update keeps enough digits, and stays in range. */
WLKF_INLINE int FN(pair_is_safe)(FN(pair) S, const REAL *r)
{
    const VEC steepest = FN(mul)(FN(load_pairs)(r), FN(splat)(WLKF_STEEP));
    return FN(all_between)(FN(splat)(0), S.ac, steepest) &&
           FN(all_between)(FN(splat)(PICK(1e-280, 1e-28f)), S.determinant,
                           FN(splat)(PICK(1e280, 1e28f)));
}

/* The share of the first residual that the second innovation holds. */
WLKF_INLINE REAL FN(pair_link)(FN(pair) S) { return FN(lane)(S.b, 0) * FN(lane)(S.w0, 0); }

/* The gains from u = h P, whose second row loses its share of the first. */
WLKF_INLINE void FN(pair_gains)(REAL *gains, REAL *u, FN(pair) S, const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_ACROSS(i, n) {
        const VEC k0 = FN(mul)(FN(load)(u + i), S.w0);
        const VEC u1 = FN(msub)(S.b, k0, FN(load)(u + stride + i));
        FN(store)(u + stride + i, u1);
        FN(store)(gains + i, k0);
        FN(store)(gains + stride + i, FN(mul)(u1, S.w1));
    }
    WLKF_STAGE();
}

WLKF_INLINE VEC FN(downdated)(const REAL *entries, const REAL *u, int stride, VEC k0, VEC k1)
{
    return FN(msub)(FN(splat)(u[stride]), k1, FN(msub)(FN(splat)(u[0]), k0, FN(load)(entries)));
}

WLKF_INLINE void FN(downdate_columns)(REAL *P, const REAL *u, const REAL *gains, const int vectors,
                                      const int n)
{
    const int stride = WLKF_STRIDE(n);
    VEC k0[4], k1[4], row[4];
    WLKF_FOR(int v = 0; v < vectors; v++)
        k0[v] = FN(load)(gains + v * LANES), k1[v] = FN(load)(gains + stride + v * LANES);
    WLKF_FOR(int i = 0; i < n; i += 2)
        WLKF_FOR(int odd = 0; odd < 2; odd++, P += stride) {
            WLKF_FOR(int v = 0; v < vectors; v++)
                row[v] = FN(downdated)(P + v * LANES, u + i + odd, stride, k0[v], k1[v]);
            WLKF_FOR(int v = 0; v < vectors; v++)
                FN(store)(P + v * LANES, row[v]);
        }
}

#define WLKF_TILE(column, vectors) FN(downdate_columns)(P + column, u, gains + column, vectors, n)
WLKF_OUTLINE void FN(downdate_any)(REAL *P, const REAL *u, const REAL *gains, int n)
{
    WLKF_EACH_TILE(WLKF_TILE, n);
}

/* P -= u' gains, for two rows of each. */
WLKF_INLINE void FN(downdate)(REAL *P, const REAL *u, const REAL *gains, const int n)
{
    if (!WLKF_IS_CONSTANT(n)) {
        FN(downdate_any)(P, u, gains, n);
        return;
    }
    WLKF_EACH_KNOWN_TILE(WLKF_TILE, n);
}
#undef WLKF_TILE

/* change += the gains of a pair of rows times their residuals, which come from their decorrelated
 * innovations (in every pair of lanes). The first pair of a sample starts `change`. */
WLKF_INLINE void FN(correct_pair)(REAL *change, REAL *residuals, VEC innovations, const REAL *h,
                                  const REAL *gains, REAL link, const int is_first, const int n)
{
    const int stride = WLKF_STRIDE(n);
    if (!is_first)
        innovations = FN(sub)(innovations, FN(two_dots)(h, stride, change, n));
    const VEC e0 = FN(splat_re)(innovations);
    const VEC e1 = FN(msub)(FN(splat)(link), e0, FN(splat_im)(innovations));
    residuals[0] = FN(lane)(e0, 0), residuals[1] = FN(lane)(e1, 0);
    WLKF_ACROSS(i, n) {
        const VEC k0 = FN(load)(gains + i);
        const VEC first = is_first ? FN(mul)(e0, k0) : FN(madd)(e0, k0, FN(load)(change + i));
        FN(store)(change + i, FN(madd)(e1, FN(load)(gains + stride + i), first));
    }
}
