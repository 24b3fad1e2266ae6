/* Template: the full recursion for the common case, with nothing else in the loop: one observation,
 * at most H per sample, and only states and outputs wanted. Each loop stops at the first sample
 * that is not ordinary, and gives the bits that the general step gives. */

/* Books `count` samples whose gain follows from the constant model alone, or else (`is_regular` 0)
 * starts the watch for a settled gain anew. */
WLKF_INLINE void FN(book_samples)(FN(kalman) *kf, size_t count, int is_regular)
{
    kf->steady.is_built = 0;
    if (!is_regular)
        FN(restart_watch)(kf);
    else if ((kf->watch.age += (int)count) >= kf->watch.window)
        FN(look_at_covariance)(kf);
}

/* Where a run from sample t has to stop: at the end of the block, or for a look at P. */
WLKF_INLINE size_t FN(end_of_stretch)(const FN(kalman) *kf, const FN(block) *block, size_t t)
{
    const size_t to_look = (size_t)(kf->watch.window - kf->watch.age);
    return block->varying || block->count - t < to_look ? block->count : t + to_look;
}

WLKF_INLINE int FN(is_common_case)(const FN(kalman) *kf, const FN(block) *block)
{
    return kf->m == 2 && kf->now.form != WLKF_FACTORS && block->y && block->predicts &&
           !(block->varying & ~(unsigned)WLKF_PART_H);
}

/* Sets up the closed form for one state. Returns 0 if it does not apply. */
WLKF_INLINE int FN(begin_scalar)(const FN(kalman) *kf, FN(scalar_model) *model,
                                 FN(scalar_state) *state)
{
    if (!FN(make_scalar_model)(model, kf->F.transposed, kf->offset, kf->Q, &kf->noise))
        return 0;
    state->x = FN(load_pairs)(kf->now.x);
    state->P = FN(map_of_rows)(kf->now.P);
    state->P.a = FN(splat_im)(state->P.a);
    if (kf->now.form == WLKF_AHEAD) {
        const REAL *ahead = kf->now.D;
        state->ahead.d = FN(load_pairs)(ahead), state->ahead.a = FN(splat)(ahead[2]);
    } else {
        state->ahead = FN(scalar_prediction)(model, state->P, FN(splat)(1));
    }
    return 1;
}

WLKF_INLINE void FN(end_scalar)(FN(belief) *belief, const FN(scalar_state) *state)
{
    REAL *upper = belief->P, *lower = upper + WLKF_STRIDE(2);
    FN(store_one)(belief->x, state->x);
    upper[0] = FN(lane)(state->P.d, 0), lower[1] = FN(lane)(state->P.d, 1);
    upper[1] = lower[0] = FN(lane)(state->P.a, 0);
    FN(store_one)(belief->D, state->ahead.d);
    belief->D[2] = FN(lane)(state->ahead.a, 0);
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

/* For a few states, of a size known at compile time. Returns the next sample. */
WLKF_INLINE size_t FN(run_lean)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                const int is_diagonal, const int n)
{
    enum { ROW = WLKF_PADDED(2 * WLKF_UNROLLED_STATES + 2) };
    const int stride = WLKF_STRIDE(n), first = kf->noise.order[0];
    const size_t start = t, to_audit = (size_t)kf->now.to_audit;
    const size_t stop = FN(end_of_stretch)(kf, block, t);
    const size_t end = stop - t < to_audit ? stop : t + to_audit;
    const FN(transition) F = {kf->F.transposed, kf->F.blocks, is_diagonal, kf->F.expands};
    const REAL *y = block->y, r[2] = {kf->noise.variances[0], kf->noise.variances[1]};
    const REAL *M = WLKF_AT(H, n), *N = WLKF_AT(H_conj, n);
    const int M_step = block->per_sample.H ? n : 0, N_step = block->per_sample.H_conj ? n : 0;
    const REAL link = FN(noise_link)(&kf->noise, 1, 0);
    REAL *x = kf->now.x, *H = kf->H, *h = kf->rows, *work = kf->work;
    REAL *home = kf->now.P, *spare = kf->next.P;

    /* Where a row is one vector, P stays in registers. */
    const int is_local = n <= LANES, is_carried = is_local && is_diagonal;
    REAL local[2][LANES * WLKF_STRIDE(LANES)] = {{0}}, local_u[2 * WLKF_STRIDE(LANES)];
    REAL *u = is_local ? local_u : kf->work_rows;
    if (is_carried)
        FN(copy_rows)(local[0], home, n);
    for (; t < end; t++, M += M_step) {
        REAL *next = is_local ? local[1] : spare;
        REAL gains[2 * ROW], predicted[ROW], state[ROW], residuals[2];
        FN(prefetch_row)(M, 0, n);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        FN(prefetch_row)(block->out.state, t, n);
        FN(map_to_dual)(H, M, N, 1, n);
        if (N)
            N += N_step;
        FN(decorrelate_pair)(h, H, first, link, n);
        FN(predict_covariance)(next, is_carried ? local[0] : home, F, kf->Q, work, 0, n);
        const FN(pair) S = FN(project_pair)(u, next, h, r, n);
        FN(predict_mean)(predicted, x, F, kf->offset, n);
        VEC e = FN(sub)(FN(load_pairs)(y + 2 * t), FN(two_dots)(H, stride, predicted, n));
        e = FN(decorrelate_lanes)(e, first, link);
        if (WLKF_RARELY(!FN(pair_is_safe)(S, r)))
            break;
        FN(pair_gains)(gains, u, S, n);
        FN(correct_pair)(state, residuals, e, h, gains, FN(pair_link)(S), 1, n);
        FN(add_rows)(state, state, predicted, n);
        FN(downdate)(next, u, gains, n);
        if (WLKF_RARELY(!FN(row_is_finite)(state, n)))
            break;
        FN(copy_row)(x, state, n);
        FN(report_state)(block->out.state, block->out.output, t, state, H, n, 2);
        if (block->trace) {
            const REAL weights[2] = {FN(lane)(S.w0, 0), FN(lane)(S.w1, 0)};
            FN(record_pair)(FN(begin_record)(block, state, next, H, 2, n, 2), 0, h, gains, weights,
                            FN(pair_link)(S), residuals, r, n);
        }
        if (is_local)
            FN(copy_rows)(is_carried ? local[0] : home, next, n);
        else
            FN(exchange)(&home, &spare);
    }
    if (is_carried)
        FN(copy_rows)(home, local[0], n);
    kf->has_rows = kf->steady.is_built = 0;
    if (t > start) {
        kf->now.P = home, kf->next.P = spare;
        kf->now.to_audit -= (int)(t - start);
        FN(book_samples)(kf, t - start, !block->varying);
    }
    return t;
}
