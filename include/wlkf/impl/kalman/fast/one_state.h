/* Template: the loop for one state and one observation, in the closed form of closed_form.h. */

/* A sample of the closed form, with K = P G and S^-1 = R^-1 - (G' P) G. */
WLKF_INLINE void KF(record_scalar)(const TYPE(block) *block, const TYPE(scalar_state) *state,
                                   TYPE(2x2) H, TYPE(2x2) R_inverse)
{
    const TYPE(2x2) Kt = MAT2(compose)(MAT2(transposed)(state->G), state->P);
    const TYPE(2x2) less = MAT2(compose)(Kt, state->G);
    const TYPE(2x2) inverse = {SIMD(sub)(R_inverse.d, less.d), SIMD(sub)(R_inverse.a, less.a)};
    REAL x[WLKF_STRIDE(2)], P[2 * WLKF_STRIDE(2)], rows[2 * WLKF_STRIDE(2)];
    SIMD(store)(x, MAT2(first_pair)(state->x));
    MAT2(store_rows)(P, state->P);
    MAT2(store_rows)(rows, H);
    const TYPE(record) record = KF(begin_record)(block, x, P, rows, 2, 2, 2);
    REAL *numbers = record.numbers + WLKF_RECORD_PAIRS;
    MAT(copy_rows)(record.rows, rows, 2);
    MAT2(store_rows)(record.gains, Kt);
    SIMD(store_one)(numbers + WLKF_PAIR_SCORE,
                    MAT2(apply)(inverse, state->innovation, SIMD(splat)(0)));
    SIMD(store_one)(numbers + WLKF_PAIR_INNOVATION, state->innovation);
    SIMD(store_one)(numbers + WLKF_PAIR_INVERSE, inverse.d);
    numbers[WLKF_PAIR_INVERSE + 2] = SIMD(lane)(inverse.a, 0);
    if (WLKF_RARELY(SIMD(lane)(state->s, 0) > 100))
        record.numbers[WLKF_RECORD_IS_HIGH_SNR] = 1;
}

/* Sets up the closed form for one state. Returns 0 if it does not apply. */
WLKF_INLINE int KF(begin_scalar)(const TYPE(kalman) *kf, TYPE(scalar_model) *model,
                                 TYPE(scalar_state) *state)
{
    if (!KF(make_scalar_model)(model, kf->F.transposed, kf->offset, kf->Q, &kf->noise))
        return 0;
    state->x = SIMD(load_pairs)(kf->now.x);
    state->P = MAT2(symmetric_of_rows)(kf->now.P);
    state->ahead = kf->now.form == WLKF_AHEAD
                       ? MAT2(symmetric_of_rows)(kf->now.D)
                       : KF(scalar_prediction)(model, state->P, SIMD(splat)(1));
    return 1;
}

WLKF_INLINE void KF(end_scalar)(TYPE(belief) *belief, const TYPE(scalar_state) *state)
{
    SIMD(store_one)(belief->x, state->x);
    MAT2(store_rows)(belief->P, state->P);
    MAT2(store_rows)(belief->D, state->ahead);
    belief->form = WLKF_AHEAD, belief->until_check = 0;
}

/* For one state. Returns the next sample. */
WLKF_INLINE size_t KF(one_state_loop)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                      const int records, const int measures)
{
    const size_t start = t, end = STEADY(end_of_stretch)(kf, block, t);
    const REAL *y = block->y, *M = WLKF_AT(H, 2), *N = WLKF_AT(H_conj, 2);
    const int M_step = block->per_sample.H ? 2 : 0, N_step = block->per_sample.H_conj ? 2 : 0;
    const TYPE(outputs) out = block->out;
    const REAL limit = KF(nis_limit)(kf, 2),
               normalizer = measures && out.loglik ? KF(noise_normalizer)(kf) : 0;
    TYPE(scalar_model) model;
    TYPE(scalar_state) state;
    if (!KF(begin_scalar)(kf, &model, &state))
        return t;
    for (; t < end; t++, M += M_step) {
        const TYPE(2x2) H = MAT2(map_of_complex)(M, N);
        WLKF_PREFETCH(M, WLKF_FETCH_BYTES);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        if (N)
            N += N_step;
        if (!KF(scalar_step)(&state, &model, H, y + 2 * t, measures ? &limit : NULL))
            break;
        if (records)
            KF(record_scalar)(block, &state, H, model.R_inverse);
        if (out.state)
            SIMD(store_one)(out.state + 2 * t, state.x);
        if (out.output)
            SIMD(store_one)(out.output + 2 * t, MAT2(apply)(H, state.x, SIMD(splat)(0)));
        if (measures)
            KF(report_innovation)(&out, t, state.innovation, state.nis,
                                  out.loglik ? normalizer + PICK(log, logf)(SIMD(lane)(state.s, 0))
                                             : 0);
    }
    if (t > start) {
        KF(end_scalar)(&kf->now, &state);
        STEADY(count_samples)(kf, t - start, !block->varying);
    }
    return t;
}

WLKF_OUTLINE size_t KF(run_one_state)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    if (!KF(needs_states_only)(kf, block))
        return block->ring ? t : KF(one_state_loop)(kf, block, t, 0, 1);
    return block->ring ? KF(one_state_loop)(kf, block, t, 1, 0)
                       : KF(one_state_loop)(kf, block, t, 0, 0);
}

/* Gives a sample of the general step the results that run_one_state gives. */
WLKF_OUTLINE void KF(match_scalar)(TYPE(kalman) *kf, const REAL *y)
{
    const REAL limit = WLKF_HUGE;
    TYPE(scalar_model) model;
    TYPE(scalar_state) state;
    if (!KF(begin_scalar)(kf, &model, &state))
        return;
    if (KF(scalar_step)(&state, &model, MAT2(map_of_rows)(kf->H), y, &limit))
        kf->nis = state.nis, kf->det_ratio = SIMD(lane)(state.s, 0);
    else if (!KF(scalar_step)(&state, &model, MAT2(map_of_rows)(kf->H), y, NULL))
        return;
    KF(end_scalar)(&kf->next, &state);
    SIMD(store_one)(kf->innovation, state.innovation);
}
