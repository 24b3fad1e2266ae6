/* Template: the full recursion of step.h for a few states and one observation, with nothing else in
 * the loop. It stops at the first sample that is not ordinary, and gives the general step's bits.
 */

/* An update whose rows are one vector long, before its covariance is worked out. */
typedef struct {
    REAL prediction[LANES * WLKF_STRIDE(LANES)];
    REAL u[2 * WLKF_STRIDE(LANES)], gains[2 * WLKF_STRIDE(LANES)];
} FN(update_terms);

WLKF_INLINE void FN(keep_terms)(FN(update_terms) *terms, const REAL *u, const REAL *gains)
{
    WLKF_FOR(int at = 0; at <= WLKF_STRIDE(LANES); at += WLKF_STRIDE(LANES)) {
        FN(store)(terms->u + at, FN(load)(u + at));
        FN(store)(terms->gains + at, FN(load)(gains + at));
    }
}

WLKF_INLINE void FN(finish_update)(REAL *P, const FN(update_terms) *terms, const int n)
{
    FN(copy_rows)(P, terms->prediction, n);
    FN(downdate_columns)(P, terms->u, terms->gains, 1, n);
}

/* For a few states, of a size known at compile time. Returns the next sample.
 *
 * Where a row is one vector, P stays in registers. A loop that looks ahead carries the prediction
 * there, and leaves in `past` what it takes to work out the last covariance at the end. */
WLKF_INLINE size_t FN(run_lean)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                const int is_diagonal, const int n)
{
    enum { ROW = WLKF_PADDED(2 * WLKF_UNROLLED_STATES + 2), SHORT = WLKF_STRIDE(LANES) };
    const int stride = WLKF_STRIDE(n), first = kf->noise.order[0];
    const int is_local = n <= LANES, looks_ahead = is_diagonal && WLKF_CAN_LOOK_AHEAD(n);
    const size_t start = t, to_audit = (size_t)kf->now.to_audit;
    const size_t stop = FN(end_of_stretch)(kf, block, t);
    const size_t end = stop - t < to_audit ? stop : t + to_audit;
    const FN(transition) F = {kf->F.transposed, kf->F.blocks, is_diagonal, kf->F.expands};
    const REAL *y = block->y, r[2] = {kf->noise.variances[0], kf->noise.variances[1]};
    const REAL *M = WLKF_AT(H, n), *N = WLKF_AT(H_conj, n), *Q = kf->Q, *offset = kf->offset;
    const int M_step = block->per_sample.H ? n : 0, N_step = block->per_sample.H_conj ? n : 0;
    const REAL link = FN(noise_link)(&kf->noise, 1, 0);
    REAL *states = block->out.state, *output = block->out.output, *h = kf->rows, *work = kf->work;
    const REAL *fetched = states ? states : M; /* a test in the loop would cost more */
    REAL *home = kf->now.P, *spare = kf->next.P;
    REAL local[LANES * SHORT] = {0}, local_x[SHORT], local_H[2 * SHORT], local_u[2 * SHORT];
    REAL *x = is_local ? local_x : kf->now.x, *H = is_local ? local_H : kf->H;
    REAL *u = is_local ? local_u : kf->work_rows;
    FN(update_terms) past[2];
    FN(rotation) rotation;

    if (t == end)
        return t;
    FN(copy_row)(x, kf->now.x, n);
    if (looks_ahead)
        FN(make_rotation)(&rotation, F.blocks);
    if (looks_ahead && kf->now.form == WLKF_AHEAD)
        FN(copy_rows)(local, kf->now.D, n);
    else if (looks_ahead)
        FN(predict_diagonal)(local, home, F.blocks, Q, n);
    for (; t < end; t++, M += M_step) {
        REAL *P = is_local ? local : spare;
        REAL gains[2 * ROW], predicted[ROW], state[ROW], residuals[2];
        FN(update_terms) *terms = &past[t % 2];
        FN(prefetch_row)(M, 0, n);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        FN(prefetch_row)(fetched, t, n);
        FN(map_to_dual)(H, M, N, 1, n);
        if (N)
            N += N_step;
        FN(decorrelate_pair)(h, H, first, link, n);
        if (!is_diagonal)
            FN(sandwich_panels)(P, Q, home, F.transposed, work, n);
        else if (!looks_ahead)
            FN(predict_diagonal)(P, home, F.blocks, Q, n);
        FN(mend_asymmetry)(P, (!is_diagonal && !is_local) || F.expands, n);
        const FN(pair) S = FN(project_pair)(u, P, h, r, n);
        /* This order fills the wait for S best. */
        FN(predict_mean)(predicted, x, F, offset, n);
        VEC e = FN(sub)(FN(load_pairs)(y + 2 * t), FN(two_dots)(H, stride, predicted, n));
        e = FN(decorrelate_lanes)(e, first, link);
        if (looks_ahead) {
            FN(copy_rows)(terms->prediction, P, n);
            FN(begin_look_ahead)(P, work, u, F.blocks, &rotation, Q, n);
        }
        if (WLKF_RARELY(!FN(pair_is_safe)(S, r)))
            break;
        if (looks_ahead)
            FN(end_look_ahead)(P, work, S, n);
        FN(pair_gains)(gains, u, S, n);
        FN(correct_pair)(state, residuals, e, h, gains, FN(pair_link)(S), 1, n);
        FN(add_rows)(state, state, predicted, n);
        if (looks_ahead)
            FN(keep_terms)(terms, u, gains);
        else
            FN(downdate)(P, u, gains, n);
        if (WLKF_RARELY(!FN(row_is_finite)(state, n)))
            break;
        FN(copy_row)(x, state, n);
        FN(report_state)(states, output, t, state, H, n, 2);
        if (block->trace) {
            const REAL weights[2] = {FN(lane)(S.w0, 0), FN(lane)(S.w1, 0)};
            if (looks_ahead)
                FN(finish_update)(spare, terms, n);
            FN(record_pair)(FN(begin_record)(block, state, looks_ahead ? spare : P, H, 2, n, 2), 0,
                            h, gains, weights, FN(pair_link)(S), residuals, r, n);
        }
        if (!is_local)
            FN(exchange)(&home, &spare);
        else if (!looks_ahead)
            FN(copy_rows)(home, P, n);
    }
    kf->has_rows = kf->steady.is_built = 0;
    if (t == start)
        return t;
    if (looks_ahead) {
        FN(finish_update)(home, &past[(t - 1) % 2], n);
        if (t == end)
            FN(copy_rows)(kf->now.D, local, n);
        else
            FN(copy_rows)(kf->now.D, past[t % 2].prediction, n);
    }
    FN(copy_row)(kf->now.x, x, n);
    kf->now.P = home, kf->next.P = spare;
    kf->now.form = looks_ahead ? WLKF_AHEAD : WLKF_FULL;
    kf->now.to_audit -= (int)(t - start);
    FN(book_samples)(kf, t - start, !block->varying);
    return t;
}
