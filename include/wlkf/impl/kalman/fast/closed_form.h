/* Template: a whole sample in closed form, for one complex state and one complex observation.
 * With J = H' R^-1 H, the 2x2 update and the next prediction are
 *
 *   P = N / s,   N = P- + det(P-) adj(J),   s = 1 + tr(P- J) + det(P-) det(J),
 *   x = x- + P g,   g = H' R^-1 e,   e = y - H x-,   next P- = (F N F') / s + Q,
 *   nis = (e' R^-1 e (1 + tr(P- J)) - g' P- g) / s,   det S = s det R.
 *
 * J does not depend on P, and F N F' is formed during the division, so the chain of operations from
 * one sample to the next is less than half as long as in the general form.
 */

typedef struct {
    VEC x;
    TYPE(2x2) P, ahead; /* the covariance, and its prediction */
    TYPE(2x2) G;        /* H' R^-1 of the last sample */
    VEC innovation, s;
    REAL nis;
} TYPE(scalar_state);

typedef struct {
    TYPE(2x2) F, Q, R_inverse;
    TYPE(2x2) FF[3]; /* F P F' = FF[0] P00 + FF[1] P11 + FF[2] P01 */
    VEC offset;
} TYPE(scalar_model);

/* From padded duals. Returns 0 if R is too close to singular to be inverted. */
static inline int KF(make_scalar_model)(TYPE(scalar_model) *model, const REAL *Ft,
                                        const REAL *offset, const REAL *Q, const TYPE(noise) *noise)
{
    const REAL *r = noise->variances, multiplier = NOISE(multiplier)(noise, 1, 0);
    if (!(r[0] < WLKF_MAX_SNR / 64 * r[1] && r[0] < PICK(1e100, 1e12f)))
        return 0;
    const VEC inverses = SIMD(pairs)(1 / r[0] + multiplier * multiplier / r[1], 1 / r[1]);
    const REAL *left = Ft, *right = Ft + WLKF_STRIDE(2);
    const VEC first = SIMD(load_pairs)(left), second = SIMD(load_pairs)(right);
    model->F = MAT2(map_of_columns)(Ft), model->Q = MAT2(map_of_rows)(Q);
    model->R_inverse.d = noise->order[0] ? SIMD(swap)(inverses) : inverses;
    model->R_inverse.a = SIMD(splat)(-multiplier / r[1]);
    model->FF[0].d = SIMD(mul)(first, first), model->FF[0].a = SIMD(splat)(left[0] * left[1]);
    model->FF[1].d = SIMD(mul)(second, second), model->FF[1].a = SIMD(splat)(right[0] * right[1]);
    model->FF[2].d = SIMD(mul)(SIMD(add)(first, first), second);
    model->FF[2].a = SIMD(splat)(SIMD(fma)(left[0], right[1], right[0] * left[1]));
    model->offset = SIMD(load_pairs)(offset);
    return 1;
}

/* (F N F') scale + Q */
WLKF_INLINE TYPE(2x2) KF(scalar_prediction)(const TYPE(scalar_model) *model, TYPE(2x2) N, VEC scale)
{
    const TYPE(2x2) *FF = model->FF;
    const VEC N00 = SIMD(splat_re)(N.d), N11 = SIMD(splat_im)(N.d);
    const VEC d = SIMD(madd)(FF[1].d, N11, SIMD(madd)(FF[0].d, N00, SIMD(mul)(FF[2].d, N.a)));
    const VEC a = SIMD(madd)(FF[1].a, N11, SIMD(madd)(FF[0].a, N00, SIMD(mul)(FF[2].a, N.a)));
    const TYPE(2x2) ahead = {SIMD(madd)(d, scale, model->Q.d), SIMD(madd)(a, scale, model->Q.a)};
    return ahead;
}

/* Advances `state` by the sample y. Returns 0, with `state` untouched, at a gap and wherever the
 * result would be inexact or not finite. With a `limit`, it measures the NIS, which must be below
 * that. */
WLKF_INLINE int KF(scalar_step)(TYPE(scalar_state) *state, const TYPE(scalar_model) *model,
                                TYPE(2x2) H, const REAL *y, const REAL *limit)
{
    const VEC zero = SIMD(splat)(0);
    const TYPE(2x2) P = state->ahead, G = MAT2(compose)(MAT2(transposed)(H), model->R_inverse);
    TYPE(2x2) J = MAT2(compose)(G, H);
    J.a = SIMD(splat_re)(J.a);
    const VEC J_swapped = SIMD(swap)(J.d), P_swapped = SIMD(swap)(P.d);
    const VEC det_J = SIMD(msub)(J.a, J.a, SIMD(mul)(J.d, J_swapped));
    const VEC det_P = SIMD(msub)(P.a, P.a, SIMD(mul)(P.d, P_swapped));

    /* s = P00 (J00 + P11 det J) + (1 + P11 J11) + P01 (2 J01 - P01 det J) */
    const VEC middle = SIMD(madd)(P_swapped, J_swapped, SIMD(splat)(1));
    const VEC s = SIMD(madd)(P.a, SIMD(msub)(P.a, det_J, SIMD(add)(J.a, J.a)),
                             SIMD(madd)(P.d, SIMD(madd)(P_swapped, det_J, J.d), middle));
    const VEC inverse = SIMD(div)(SIMD(splat)(1), SIMD(splat_re)(s));
    const TYPE(2x2) N = {SIMD(madd)(det_P, J_swapped, P.d), SIMD(msub)(det_P, J.a, P.a)};
    const TYPE(2x2) ahead = KF(scalar_prediction)(model, N, inverse);

    const VEC predicted = MAT2(apply)(model->F, state->x, model->offset);
    const VEC innovation =
        SIMD(msub)(H.a, SIMD(swap)(predicted), SIMD(msub)(H.d, predicted, SIMD(load_pairs)(y)));
    const VEC g = MAT2(apply)(G, innovation, zero);
    const VEC x = SIMD(madd)(MAT2(apply)(N, g, zero), inverse, predicted);

    /* One test for three: the SNR P J is moderate, J is in the range where a det(P) that
     * underflowed is negligible, and x is finite. */
    const VEC snr = SIMD(madd)(SIMD(add)(P.d, SIMD(splat)(PICK(1e-95, 1e-10f))), J.d, middle);
    if (WLKF_RARELY(!SIMD(all_between)(zero, SIMD(madd)(x, zero, snr), SIMD(splat)(WLKF_MAX_SNR))))
        return 0;
    if (limit) {
        const VEC trace =
            SIMD(pair_sums)(SIMD(madd)(P.d, J.d, SIMD(madd)(P.a, J.a, SIMD(splat)((REAL)0.5))));
        const VEC own = SIMD(mul)(innovation, MAT2(apply)(model->R_inverse, innovation, zero));
        const VEC terms = SIMD(msub)(g, MAT2(apply)(P, g, zero), SIMD(mul)(own, trace));
        state->nis = SIMD(lane)(SIMD(mul)(SIMD(pair_sums)(terms), inverse), 0);
        if (WLKF_RARELY(!(SIMD(abs)(state->nis) < *limit)))
            return 0;
    }
    state->x = x, state->ahead = ahead, state->G = G, state->innovation = innovation, state->s = s;
    state->P.d = SIMD(mul)(N.d, inverse), state->P.a = SIMD(mul)(N.a, inverse);
    return 1;
}
