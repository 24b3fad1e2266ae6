/* Template: a whole sample in closed form, for one complex state and one complex observation.
 * With J = H' R^-1 H, the 2x2 update and the next prediction are
 *
 *   P = N / s,   N = P- + det(P-) adj(J),   s = 1 + tr(P- J) + det(P-) det(J),
 *   x = x- + P H' R^-1 (y - H x-),          next P- = (F N F') / s + Q.
 *
 * J does not depend on P, and F N F' is formed during the division, so the chain of operations from
 * one sample to the next is less than half as long as in the general form.
 */

typedef struct {
    VEC x;
    FN(2x2) P, ahead; /* the covariance, and its prediction */
    FN(2x2) G;        /* H' R^-1 of the last sample */
    VEC innovation, s;
} FN(scalar_state);

typedef struct {
    FN(2x2) F, Q, R_inverse;
    FN(2x2) FF[3]; /* F P F' = FF[0] P00 + FF[1] P11 + FF[2] P01 */
    VEC offset;
} FN(scalar_model);

/* From padded duals. Returns 0 if R is too close to singular to be inverted. */
static inline int FN(make_scalar_model)(FN(scalar_model) *model, const REAL *Ft, const REAL *offset,
                                        const REAL *Q, const FN(noise) *noise)
{
    const REAL *r = noise->variances, link = FN(noise_link)(noise, 1, 0);
    if (!(r[0] < WLKF_STEEP / 64 * r[1] && r[0] < PICK(1e100, 1e12f)))
        return 0;
    const VEC inverses = FN(pairs)(1 / r[0] + link * link / r[1], 1 / r[1]);
    const REAL *left = Ft, *right = Ft + WLKF_STRIDE(2);
    const VEC first = FN(load_pairs)(left), second = FN(load_pairs)(right);
    model->F = FN(map_of_columns)(Ft), model->Q = FN(map_of_rows)(Q);
    model->R_inverse.d = noise->order[0] ? FN(swap)(inverses) : inverses;
    model->R_inverse.a = FN(splat)(-link / r[1]);
    model->FF[0].d = FN(mul)(first, first), model->FF[0].a = FN(splat)(left[0] * left[1]);
    model->FF[1].d = FN(mul)(second, second), model->FF[1].a = FN(splat)(right[0] * right[1]);
    model->FF[2].d = FN(mul)(FN(add)(first, first), second);
    model->FF[2].a = FN(splat)(FN(fma)(left[0], right[1], right[0] * left[1]));
    model->offset = FN(load_pairs)(offset);
    return 1;
}

/* (F N F') scale + Q */
WLKF_INLINE FN(2x2) FN(scalar_prediction)(const FN(scalar_model) *model, FN(2x2) N, VEC scale)
{
    const FN(2x2) *FF = model->FF;
    const VEC N00 = FN(splat_re)(N.d), N11 = FN(splat_im)(N.d);
    const VEC d = FN(madd)(FF[1].d, N11, FN(madd)(FF[0].d, N00, FN(mul)(FF[2].d, N.a)));
    const VEC a = FN(madd)(FF[1].a, N11, FN(madd)(FF[0].a, N00, FN(mul)(FF[2].a, N.a)));
    const FN(2x2) ahead = {FN(madd)(d, scale, model->Q.d), FN(madd)(a, scale, model->Q.a)};
    return ahead;
}

/* Advances `state` by the sample y. Returns 0, with `state` untouched, at a gap and wherever the
 * result would be inexact or not finite. */
WLKF_INLINE int FN(scalar_step)(FN(scalar_state) *state, const FN(scalar_model) *model, FN(2x2) H,
                                const REAL *y)
{
    const VEC zero = FN(splat)(0);
    const FN(2x2) P = state->ahead, G = FN(compose)(FN(transposed)(H), model->R_inverse);
    FN(2x2) J = FN(compose)(G, H);
    J.a = FN(splat_re)(J.a);
    const VEC J_swapped = FN(swap)(J.d), P_swapped = FN(swap)(P.d);
    const VEC det_J = FN(msub)(J.a, J.a, FN(mul)(J.d, J_swapped));
    const VEC det_P = FN(msub)(P.a, P.a, FN(mul)(P.d, P_swapped));

    /* s = P00 (J00 + P11 det J) + (1 + P11 J11) + P01 (2 J01 - P01 det J) */
    const VEC middle = FN(madd)(P_swapped, J_swapped, FN(splat)(1));
    const VEC s = FN(madd)(P.a, FN(msub)(P.a, det_J, FN(add)(J.a, J.a)),
                           FN(madd)(P.d, FN(madd)(P_swapped, det_J, J.d), middle));
    const VEC inverse = FN(div)(FN(splat)(1), FN(splat_re)(s));
    const FN(2x2) N = {FN(madd)(det_P, J_swapped, P.d), FN(msub)(det_P, J.a, P.a)};
    const FN(2x2) ahead = FN(scalar_prediction)(model, N, inverse);

    const VEC predicted = FN(apply)(model->F, state->x, model->offset);
    const VEC innovation =
        FN(msub)(H.a, FN(swap)(predicted), FN(msub)(H.d, predicted, FN(load_pairs)(y)));
    const VEC x = FN(madd)(FN(apply)(N, FN(apply)(G, innovation, zero), zero), inverse, predicted);

    /* One test for three: P J is not steep, J is in the range where a det(P) that underflowed is
     * negligible, and x is finite. */
    const VEC steepness = FN(madd)(FN(add)(P.d, FN(splat)(PICK(1e-95, 1e-10f))), J.d, middle);
    if (WLKF_RARELY(!FN(all_between)(zero, FN(madd)(x, zero, steepness), FN(splat)(WLKF_STEEP))))
        return 0;
    state->x = x, state->ahead = ahead, state->G = G, state->innovation = innovation, state->s = s;
    state->P.d = FN(mul)(N.d, inverse), state->P.a = FN(mul)(N.a, inverse);
    return 1;
}
