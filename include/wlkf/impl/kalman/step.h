/* Template: one sample of the Kalman filter, whatever the model and the sample are.
 *
 * This is algorithm 1 of Dini and Mandic, "Class of Widely Linear Complex Kalman Filters", on the
 * real dual. The paper writes M for P and G for K.
 *
 *   (9)   x- = F x + offset                 predict_state in mean.h
 *   (10)  P- = F P F' + Q                   riccati in riccati.h
 *   (11)  K  = P- H' (H P- H' + R)^-1       the same
 *   (12)  x  = x- + K (y - H x-)            innovate and correct_state in mean.h
 *   (13)  P  = (I - K H) P-                 riccati
 *
 * A sample is worked from kf->now into kf->next, and the two change places once it has succeeded.
 */

/* Works a sample with all its entries present, or those of the noise, into kf->next. */
WLKF_INLINE int FN(observe)(FN(kalman) *kf, const REAL *y, int predicts, const int count,
                            const int n, const int m)
{
    if (!kf->has_rows)
        FN(decorrelate_rows)(&kf->noise, kf->rows, kf->H, count, n);
    kf->has_rows = 1;
    FN(innovate)(kf, y, n, m);
    const int audits = kf->now.to_audit == 0;
    if (!(WLKF_IS_CONSTANT(n) ? FN(riccati)(kf, predicts, audits, count, n)
                              : FN(riccati_general)(kf, predicts, audits)))
        return 0;
    FN(correct_state)(kf, count, n);
    return kf->next.form != WLKF_FACTORS || FN(check_state)(kf, y, predicts, count);
}

/* Works a sample that brings no observation into kf->next. */
WLKF_OUTLINE int FN(coast)(FN(kalman) *kf, int predicts)
{
    kf->count = 0;
    FN(copy_row)(kf->next.x, kf->predicted, kf->n);
    return FN(riccati_any)(kf, predicts);
}

WLKF_INLINE void FN(commit)(FN(kalman) *kf)
{
    FN(exchange)(&kf->now.x, &kf->next.x);
    FN(exchange)(&kf->now.P, &kf->next.P);
    FN(exchange)(&kf->now.D, &kf->next.D);
    kf->now.form = kf->next.form, kf->now.to_audit = kf->next.to_audit;
    kf->has_smoothed_past = kf->is_smoothed;
}

/* y with NaN for the entries that a gate by entry rejects. */
WLKF_OUTLINE const REAL *FN(screen_entries)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                            const REAL *y)
{
    const int size = kf->m * kf->m / 2;
    REAL *kept = kf->residuals;
    if (!y || !FN(coast)(kf, block->predicts))
        return FN(begin_verdicts)(kf), y;
    FN(set_entry_noise)(kf, WLKF_AT(R, size), WLKF_AT(R_pseudo, size));
    FN(add_entry_signal)(kf, &kf->next);
    FN(innovate)(kf, y, kf->n, kf->m);
    FN(judge_entries)(kf, y);
    for (int row = 0; row < kf->m; row++)
        kept[row] = kf->gate.verdicts[row & ~1] == WLKF_REJECTED ? (REAL)NAN : y[row];
    return kept;
}

/* Whether H x is in range where no sample holds it there. */
WLKF_OUTLINE int FN(is_output_finite)(const FN(kalman) *kf)
{
    for (int row = 0; row < kf->m; row++) {
        const REAL *h = kf->H + row * WLKF_STRIDE(kf->n);
        if (!FN(finite)(FN(dot)(h, kf->next.x, kf->n)) && FN(all_finite)(h, kf->n))
            return 0;
    }
    return 1;
}

/* Measures the NIS, and leaves out a sample that the gate rejects. Returns 0 on overflow. */
WLKF_OUTLINE int FN(apply_gate)(FN(kalman) *kf, const FN(block) *block, const REAL *y,
                                int *is_rejected)
{
    if (WLKF_IS_ONE_STATE(kf->n) && FN(is_common_case)(kf, block))
        FN(match_scalar)(kf, y);
    FN(measure_nis)(kf, kf->count);
    *is_rejected = FN(judge_sample)(kf);
    return *is_rejected ? FN(coast)(kf, block->predicts) : FN(can_report_nis)(kf, &block->out);
}

/* Whether a sample is in range that has missing entries, or directions without variance. */
WLKF_OUTLINE int FN(check_incomplete)(FN(kalman) *kf, const FN(block) *block, size_t t)
{
    if (kf->degrees < kf->count && FN(has_flushed_noise)(kf, block, t))
        return FN(refuse)(kf, WLKF_UNDERFLOW);
    return !block->out.output || FN(is_output_finite)(kf);
}

WLKF_INLINE wlkf_status FN(step)(FN(kalman) *kf, const FN(block) *block, size_t t, const int n,
                                 const int m)
{
    const REAL *y = FN(at)(block->y, NULL, t, m);
    const int predicts = block->predicts, needs_nis = !FN(needs_states_only)(kf, block);
    int is_rejected = 0;
    wlkf_status status;

    /* The model of this sample. */
    kf->steady.is_built = 0;
    if ((block->varying & (WLKF_PART_F | WLKF_PART_Q | WLKF_PART_OFFSET)) &&
        (status = FN(load_dynamics)(kf, block, t, block->varying)))
        return status;
    if (block->varying & WLKF_PART_H)
        FN(load_observation_map)(kf, block, t, n, m);

    if (predicts)
        FN(predict_state)(kf, n); /* (9) */
    else
        FN(copy_row)(kf->predicted, kf->now.x, n);

    /* The entries of y that count. */
    const REAL *kept = m > 2 && kf->gate.by_entry ? FN(screen_entries)(kf, block, t, y) : y;
    kf->count = m;
    if (WLKF_RARELY(!kept || !FN(all_finite)(kept, m) || kf->noise.count != m ||
                    (block->varying & WLKF_PART_R)) &&
        (status = FN(select_entries)(kf, block, t, kept)))
        return status;

    /* (10) to (13), or (10) alone in a gap. */
    const int is_finite = WLKF_RARELY(kf->count == 0)
                              ? FN(coast)(kf, predicts)
                              : FN(observe)(kf, y, predicts, m == 2 ? 2 : kf->count, n, m) &&
                                    (!needs_nis || FN(apply_gate)(kf, block, y, &is_rejected));
    if (WLKF_RARELY(!is_finite || (kf->degrees < m && !FN(check_incomplete)(kf, block, t)) ||
                    !FN(row_is_finite)(kf->next.x, n)))
        return FN(abandon_sample)(kf);
    if (WLKF_RARELY(kf->degrees < kf->count))
        FN(notice_contradiction)(kf, kf->predicted, 0);

    FN(commit)(kf);
    const int is_regular =
        !(block->varying & WLKF_GAIN_PARTS) && predicts && kf->count == m && !kf->watch.settled;
    kf->watch.settled = 0;
    FN(report_state)(block->out.state, block->out.output, t, kf->now.x, kf->H, n, m);
    if (needs_nis) {
        if (kf->gate.has_verdicts)
            FN(book_verdicts)(kf);
        FN(report_details)(kf, block, t, is_rejected, 0);
    }
    if (block->trace)
        FN(record_any)(kf, block);
    FN(book_samples)(kf, 1, is_regular);
    return WLKF_OK;
}
