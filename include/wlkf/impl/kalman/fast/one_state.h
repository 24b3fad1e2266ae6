/* Template: the loop for one state and one observation, in the closed form of closed_form.h. */

/* What this loop and that of one_observation.h support, beside needs_states_only. */
WLKF_INLINE int FN(is_common_case)(const FN(kalman) *kf, const FN(block) *block)
{
    return !WLKF_SMALL && kf->m == 2 && kf->now.form != WLKF_FACTORS && block->y &&
           block->predicts && !(block->varying & ~(unsigned)WLKF_PART_H);
}

/* A sample of the closed form, with K = P G and S^-1 = R^-1 - (G' P) G. */
WLKF_INLINE void FN(record_scalar)(const FN(block) *block, const FN(scalar_state) *state, FN(2x2) H,
                                   FN(2x2) R_inverse)
{
    const FN(2x2) Kt = FN(compose)(FN(transposed)(state->G), state->P);
    const FN(2x2) less = FN(compose)(Kt, state->G);
    const FN(2x2) inverse = {FN(sub)(R_inverse.d, less.d), FN(sub)(R_inverse.a, less.a)};
    REAL x[WLKF_STRIDE(2)], P[2 * WLKF_STRIDE(2)], rows[2 * WLKF_STRIDE(2)];
    FN(store)(x, FN(first_pair)(state->x));
    FN(store_rows)(P, state->P);
    FN(store_rows)(rows, H);
    const FN(record) record = FN(begin_record)(block, x, P, rows, 2, 2, 2);
    REAL *numbers = record.numbers + WLKF_RECORD_PAIRS;
    FN(copy_rows)(record.rows, rows, 2);
    FN(store_rows)(record.gains, Kt);
    FN(store_one)(numbers + WLKF_PAIR_SCORE, FN(apply)(inverse, state->innovation, FN(splat)(0)));
    FN(store_one)(numbers + WLKF_PAIR_INNOVATION, state->innovation);
    FN(store_one)(numbers + WLKF_PAIR_INVERSE, inverse.d);
    numbers[WLKF_PAIR_INVERSE + 2] = FN(lane)(inverse.a, 0);
    if (WLKF_RARELY(FN(lane)(state->s, 0) > 100))
        record.numbers[WLKF_RECORD_IS_STEEP] = 1;
}

/* Sets up the closed form for one state. Returns 0 if it does not apply. */
WLKF_INLINE int FN(begin_scalar)(const FN(kalman) *kf, FN(scalar_model) *model,
                                 FN(scalar_state) *state)
{
    if (!FN(make_scalar_model)(model, kf->F.transposed, kf->offset, kf->Q, &kf->noise))
        return 0;
    state->x = FN(load_pairs)(kf->now.x);
    state->P = FN(symmetric_of_rows)(kf->now.P);
    state->ahead = kf->now.form == WLKF_AHEAD
                       ? FN(symmetric_of_rows)(kf->now.D)
                       : FN(scalar_prediction)(model, state->P, FN(splat)(1));
    return 1;
}

WLKF_INLINE void FN(end_scalar)(FN(belief) *belief, const FN(scalar_state) *state)
{
    FN(store_one)(belief->x, state->x);
    FN(store_rows)(belief->P, state->P);
    FN(store_rows)(belief->D, state->ahead);
    belief->form = WLKF_AHEAD, belief->to_audit = 0;
}

/* For one state. Returns the next sample. */
WLKF_INLINE size_t FN(run_scalar_loop)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                       const int traces)
{
    const size_t start = t, end = FN(end_of_stretch)(kf, block, t);
    const REAL *y = block->y, *M = WLKF_AT(H, 2), *N = WLKF_AT(H_conj, 2);
    const int M_step = block->per_sample.H ? 2 : 0, N_step = block->per_sample.H_conj ? 2 : 0;
    REAL *states = block->out.state, *output = block->out.output;
    FN(scalar_model) model;
    FN(scalar_state) state;
    if (!FN(begin_scalar)(kf, &model, &state))
        return t;
    for (; t < end; t++, M += M_step) {
        const FN(2x2) H = FN(map_of_complex)(M, N);
        WLKF_PREFETCH(M, WLKF_FETCH_BYTES);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        if (N)
            N += N_step;
        if (!FN(scalar_step)(&state, &model, H, y + 2 * t))
            break;
        if (traces)
            FN(record_scalar)(block, &state, H, model.R_inverse);
        if (states)
            FN(store_one)(states + 2 * t, state.x);
        if (output)
            FN(store_one)(output + 2 * t, FN(apply)(H, state.x, FN(splat)(0)));
    }
    if (t > start) {
        FN(end_scalar)(&kf->now, &state);
        FN(book_samples)(kf, t - start, !block->varying);
    }
    return t;
}

WLKF_OUTLINE size_t FN(run_scalar)(FN(kalman) *kf, const FN(block) *block, size_t t)
{
    return block->trace ? FN(run_scalar_loop)(kf, block, t, 1)
                        : FN(run_scalar_loop)(kf, block, t, 0);
}

/* Gives a detailed or gated sample of one state the estimate that run_scalar would have given. */
WLKF_OUTLINE void FN(match_scalar)(FN(kalman) *kf, const REAL *y)
{
    FN(scalar_model) model;
    FN(scalar_state) state;
    if (FN(begin_scalar)(kf, &model, &state) &&
        FN(scalar_step)(&state, &model, FN(map_of_rows)(kf->H), y))
        FN(end_scalar)(&kf->next, &state);
}
