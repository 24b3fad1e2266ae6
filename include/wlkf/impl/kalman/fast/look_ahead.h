/* Template: working out the next sample's prediction early.
 *
 * Where a row is one vector, a sample mostly waits for S and its inverse. With a diagonal F, the
 * next prediction fits into that wait, since it is the present one less the downdate, through F:
 *
 *   next P- = (F P- F' + Q) - v' S^-1 v,   v = H P- F'.
 *
 * The general step does the same, so that it gives the bits of the loop in one_observation.h. */

/* A diagonal F, with d on its diagonal and a beside it, laid out for F P F'. A row of P F' is
 * d (row + tangents swap(row)), and the factors d go into those that then mix two such rows. */
typedef struct {
    VEC tangents, own[LANES], other[LANES];
} TYPE(rotation);

WLKF_INLINE void COV(make_rotation)(TYPE(rotation) *F, const REAL *blocks)
{
    const REAL *a = blocks + WLKF_STRIDE(LANES);
    REAL d[LANES], tangents[LANES];
    WLKF_FOR_LANES(int j = 0; j < LANES; j++) {
        /* A zero gives way to a number that is far below rounding. */
        const REAL least = PICK(1e-40, 1e-12f) * SIMD(abs)(a[j]);
        d[j] = SIMD(abs)(blocks[j]) < least ? least : blocks[j];
        tangents[j] = d[j] != 0 ? a[j] / d[j] : 0;
    }
    F->tangents = SIMD(load)(tangents);
    WLKF_FOR_LANES(int i = 0; i < LANES; i++) {
        F->own[i] = SIMD(mul)(SIMD(splat)(blocks[i]), SIMD(load)(d));
        F->other[i] = SIMD(mul)(SIMD(splat)(a[i]), SIMD(load)(d));
    }
}

/* These two halves turn the prediction P into the next one, from u = h P and by way of v = u F'. */
WLKF_INLINE void COV(begin_look_ahead)(REAL *P, REAL *v, const REAL *u, const REAL *blocks,
                                       const TYPE(rotation) *F, const REAL *Q, const int n)
{
    const int stride = WLKF_STRIDE(LANES);
    WLKF_FOR(int row = 0; row < n; row += 2) {
        VEC right[2];
        WLKF_FOR(int r = 0; r < 2; r++) {
            const VEC old = SIMD(load)(P + (row + r) * stride);
            right[r] = SIMD(madd)(F->tangents, SIMD(swap)(old), old);
        }
        WLKF_FOR(int r = 0; r < 2; r++) {
            const VEC own =
                SIMD(madd)(F->own[row + r], right[r], SIMD(load)(Q + (row + r) * stride));
            SIMD(store)(P + (row + r) * stride, SIMD(madd)(F->other[row + r], right[1 - r], own));
        }
    }
    WLKF_STAGE();
    WLKF_FOR(int at = 0; at <= stride; at += stride)
        SIMD(store)(v + at, SIMD(map)(SIMD(load)(blocks), SIMD(load)(blocks + stride),
                                      SIMD(load)(u + at), SIMD(splat)(0)));
}

WLKF_INLINE void COV(end_look_ahead)(REAL *P, REAL *v, TYPE(pair) S, const int n)
{
    REAL gains[2 * WLKF_STRIDE(LANES)];
    COV(pair_gains)(gains, v, S, LANES);
    COV(downdate_columns)(P, v, gains, 1, n);
}

#define WLKF_CAN_LOOK_AHEAD(n) (LANES > 2 && (n) > 2 && (n) <= LANES)

WLKF_INLINE int COV(looks_ahead)(const TYPE(kalman) *kf, int predicts, const int count, const int n)
{
    return WLKF_CAN_LOOK_AHEAD(n) && kf->F.is_diagonal && predicts && count == 2 &&
           !(kf->overridden & (WLKF_PART_F | WLKF_PART_Q));
}

/* Both halves, from the prediction P into kf->next.D. `u` has room for v after it. */
WLKF_INLINE void COV(look_ahead)(TYPE(kalman) *kf, const REAL *P, REAL *u, TYPE(pair) S,
                                 const int n)
{
    REAL *v = u + 2 * WLKF_STRIDE(n);
    TYPE(rotation) rotation;
    COV(make_rotation)(&rotation, kf->F.blocks);
    MAT(copy_rows)(kf->next.D, P, n);
    COV(begin_look_ahead)(kf->next.D, v, u, kf->F.blocks, &rotation, kf->Q, n);
    COV(end_look_ahead)(kf->next.D, v, S, n);
}
