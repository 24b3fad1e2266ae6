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
} FN(rotation);

WLKF_INLINE void FN(make_rotation)(FN(rotation) *F, const REAL *blocks)
{
    const REAL *a = blocks + WLKF_STRIDE(LANES);
    REAL d[LANES], tangents[LANES];
    WLKF_FOR_LANES(int j = 0; j < LANES; j++) {
        /* A zero gives way to a number that is far below rounding. */
        const REAL least = PICK(1e-40, 1e-12f) * FN(abs)(a[j]);
        d[j] = FN(abs)(blocks[j]) < least ? least : blocks[j];
        tangents[j] = d[j] != 0 ? a[j] / d[j] : 0;
    }
    F->tangents = FN(load)(tangents);
    WLKF_FOR_LANES(int i = 0; i < LANES; i++) {
        F->own[i] = FN(mul)(FN(splat)(blocks[i]), FN(load)(d));
        F->other[i] = FN(mul)(FN(splat)(a[i]), FN(load)(d));
    }
}

/* These two halves turn the prediction P into the next one, from u = h P and by way of v = u F'. */
WLKF_INLINE void FN(begin_look_ahead)(REAL *P, REAL *v, const REAL *u, const REAL *blocks,
                                      const FN(rotation) *F, const REAL *Q, const int n)
{
    const int stride = WLKF_STRIDE(LANES);
    WLKF_FOR(int row = 0; row < n; row += 2) {
        VEC right[2];
        WLKF_FOR(int r = 0; r < 2; r++) {
            const VEC old = FN(load)(P + (row + r) * stride);
            right[r] = FN(madd)(F->tangents, FN(swap)(old), old);
        }
        WLKF_FOR(int r = 0; r < 2; r++) {
            const VEC own = FN(madd)(F->own[row + r], right[r], FN(load)(Q + (row + r) * stride));
            FN(store)(P + (row + r) * stride, FN(madd)(F->other[row + r], right[1 - r], own));
        }
    }
    WLKF_STAGE();
    WLKF_FOR(int at = 0; at <= stride; at += stride)
        FN(store)(v + at, FN(map)(FN(load)(blocks), FN(load)(blocks + stride), FN(load)(u + at),
                                  FN(splat)(0)));
}

WLKF_INLINE void FN(end_look_ahead)(REAL *P, REAL *v, FN(pair) S, const int n)
{
    REAL gains[2 * WLKF_STRIDE(LANES)];
    FN(pair_gains)(gains, v, S, LANES);
    FN(downdate_columns)(P, v, gains, 1, n);
}

#define WLKF_CAN_LOOK_AHEAD(n) (LANES > 2 && (n) > 2 && (n) <= LANES)

WLKF_INLINE int FN(looks_ahead)(const FN(kalman) *kf, int predicts, const int count, const int n)
{
    return WLKF_CAN_LOOK_AHEAD(n) && kf->F.is_diagonal && predicts && count == 2 &&
           !(kf->foreign & (WLKF_PART_F | WLKF_PART_Q));
}

/* Both halves, from the prediction P into kf->next.D. `u` has room for v after it. */
WLKF_INLINE void FN(look_ahead)(FN(kalman) *kf, const REAL *P, REAL *u, FN(pair) S, const int n)
{
    REAL *v = u + 2 * WLKF_STRIDE(n);
    FN(rotation) rotation;
    FN(make_rotation)(&rotation, kf->F.blocks);
    FN(copy_rows)(kf->next.D, P, n);
    FN(begin_look_ahead)(kf->next.D, v, u, kf->F.blocks, &rotation, kf->Q, n);
    FN(end_look_ahead)(kf->next.D, v, S, n);
}
