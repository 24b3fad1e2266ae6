/* Template: the full recursion of step.h for a few states and one observation, with nothing else in
 * the loop. It stops at the first sample that is not ordinary, and gives the general step's bits.
 */

/* An update whose rows are one vector long, before its covariance is worked out. */
typedef struct {
    REAL prediction[LANES * WLKF_STRIDE(LANES)];
    REAL u[2 * WLKF_STRIDE(LANES)], gains[2 * WLKF_STRIDE(LANES)];
} TYPE(update_terms);

WLKF_INLINE void KF(keep_terms)(TYPE(update_terms) *terms, const REAL *u, const REAL *gains)
{
    WLKF_FOR(int at = 0; at <= WLKF_STRIDE(LANES); at += WLKF_STRIDE(LANES)) {
        SIMD(store)(terms->u + at, SIMD(load)(u + at));
        SIMD(store)(terms->gains + at, SIMD(load)(gains + at));
    }
}

WLKF_INLINE void KF(finish_update)(REAL *P, const TYPE(update_terms) *terms, const int n)
{
    MAT(copy_rows)(P, terms->prediction, n);
    COV(downdate_columns)(P, terms->u, terms->gains, 1, n);
}

/* For a few states, of a size known at compile time. Returns the next sample.
 *
 * Where a row is one vector, P stays in registers. A loop that looks ahead carries the prediction
 * there, and leaves in `past` what it takes to work out the last covariance at the end. */
WLKF_INLINE size_t KF(run_one_observation)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                           const int is_diagonal, const int n)
{
    enum { ROW = WLKF_PADDED(2 * WLKF_UNROLLED_STATES + 2), SHORT = WLKF_STRIDE(LANES) };
    const int stride = WLKF_STRIDE(n), first = kf->noise.order[0];
    const int is_local = n <= LANES, looks_ahead = is_diagonal && WLKF_CAN_LOOK_AHEAD(n);
    const size_t start = t, until_check = (size_t)kf->now.until_check;
    const size_t stop = STEADY(end_of_stretch)(kf, block, t);
    const size_t end = stop - t < until_check ? stop : t + until_check;
    const TYPE(transition) F = {kf->F.transposed, kf->F.blocks, is_diagonal, kf->F.expands,
                                kf->F.is_companion};
    const REAL *y = block->y, r[2] = {kf->noise.variances[0], kf->noise.variances[1]};
    const REAL *M = WLKF_AT(H, n), *N = WLKF_AT(H_conj, n), *Q = kf->Q, *offset = kf->offset;
    const int M_step = block->per_sample.H ? n : 0, N_step = block->per_sample.H_conj ? n : 0;
    const REAL multiplier = NOISE(multiplier)(&kf->noise, 1, 0);
    REAL *states = block->out.state, *output = block->out.output, *h = kf->rows, *work = kf->work;
    const REAL *fetched = states ? states : M; /* a test in the loop would cost more */
    const int measures = !KF(needs_states_only)(kf, block);
    const REAL limit = KF(nis_limit)(kf, 2);
    REAL *home = kf->now.P, *spare = kf->next.P;
    REAL local[LANES * SHORT] = {0}, local_x[SHORT], local_H[2 * SHORT], local_u[2 * SHORT];
    REAL *x = is_local ? local_x : kf->now.x, *H = is_local ? local_H : kf->H;
    REAL *u = is_local ? local_u : kf->work_rows;
    TYPE(update_terms) past[2];
    TYPE(rotation) rotation;

    if (t == end)
        return t;
    MAT(copy_row)(x, kf->now.x, n);
    if (looks_ahead)
        COV(make_rotation)(&rotation, F.blocks);
    if (looks_ahead && kf->now.form == WLKF_AHEAD)
        MAT(copy_rows)(local, kf->now.D, n);
    else if (looks_ahead)
        COV(predict_diagonal)(local, home, F.blocks, Q, n);
    for (; t < end; t++, M += M_step) {
        REAL *P = is_local ? local : spare;
        REAL gains[2 * ROW], predicted[ROW], state[ROW], residuals[2];
        TYPE(update_terms) *terms = &past[t % 2];
        MAT(prefetch_row)(M, 0, n);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        MAT(prefetch_row)(fetched, t, n);
        MAT(map_to_dual)(H, M, N, 1, n);
        if (N)
            N += N_step;
        NOISE(decorrelate_pair)(h, H, first, multiplier, n);
        if (!is_diagonal && F.is_companion)
            COV(predict_companion)(P, home, F.blocks, Q, work, n);
        else if (!is_diagonal)
            MAT(sandwich_panels)(P, Q, home, F.transposed, work, n);
        else if (!looks_ahead)
            COV(predict_diagonal)(P, home, F.blocks, Q, n);
        COV(symmetrize_if)(P, (!is_diagonal && !WLKF_IS_WHOLE(n) && !F.is_companion) || F.expands,
                           n);
        const TYPE(pair) S = COV(project_pair)(u, P, h, r, n);
        /* This order fills the wait for S best. */
        COV(predict_mean)(predicted, x, F, offset, n);
        const VEC innovation =
            SIMD(sub)(SIMD(load_pairs)(y + 2 * t), MAT(two_dots)(H, stride, predicted, n));
        const VEC e = NOISE(decorrelate_lanes)(innovation, first, multiplier);
        if (looks_ahead) {
            MAT(copy_rows)(terms->prediction, P, n);
            COV(begin_look_ahead)(P, work, u, F.blocks, &rotation, Q, n);
        }
        if (WLKF_RARELY(!COV(pair_is_safe)(S, r)))
            break;
        if (looks_ahead)
            COV(end_look_ahead)(P, work, S, n);
        COV(pair_gains)(gains, u, S, n);
        COV(correct_pair)(state, residuals, e, h, gains, COV(pair_multiplier)(S), 1, n);
        MAT(add_rows)(state, state, predicted, n);
        if (looks_ahead)
            KF(keep_terms)(terms, u, gains);
        else
            COV(downdate)(P, u, gains, n);
        if (WLKF_RARELY(!MAT(row_is_finite)(state, n)))
            break;
        const REAL weights[2] = {SIMD(lane)(S.w0, 0), SIMD(lane)(S.w1, 0)};
        if (WLKF_RARELY(measures) &&
            !KF(report_pair)(&block->out, t, innovation, KF(nis_of)(residuals, weights, 2), limit,
                             weights[0], weights[1]))
            break;
        MAT(copy_row)(x, state, n);
        KF(report_state)(states, output, t, state, H, n, 2);
        if (block->ring) {
            if (looks_ahead)
                KF(finish_update)(spare, terms, n);
            KF(record_pair)(KF(begin_record)(block, state, looks_ahead ? spare : P, H, 2, n, 2), 0,
                            h, gains, weights, COV(pair_multiplier)(S), residuals, r, n);
        }
        if (!is_local)
            MAT(swap_pointers)(&home, &spare);
        else if (!looks_ahead)
            MAT(copy_rows)(home, P, n);
    }
    kf->has_rows = kf->steady.is_built = 0;
    if (t == start)
        return t;
    if (looks_ahead) {
        KF(finish_update)(home, &past[(t - 1) % 2], n);
        if (t == end)
            MAT(copy_rows)(kf->now.D, local, n);
        else
            MAT(copy_rows)(kf->now.D, past[t % 2].prediction, n);
    }
    MAT(copy_row)(kf->now.x, x, n);
    kf->now.P = home, kf->next.P = spare;
    kf->now.form = looks_ahead ? WLKF_AHEAD : WLKF_FULL;
    kf->now.until_check -= (int)(t - start);
    STEADY(count_samples)(kf, t - start, !block->varying);
    return t;
}
