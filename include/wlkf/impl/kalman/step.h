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
WLKF_INLINE int KF(observe)(TYPE(kalman) *kf, const TYPE(block) *block, const REAL *y,
                            const int count, const int n, const int m)
{
    const int predicts = block->predicts;
    if (!kf->has_rows)
        NOISE(decorrelate_rows)(&kf->noise, kf->rows, kf->H, count, n);
    kf->has_rows = 1;
    KF(innovate)(kf, y, n, m);
    const int checks = kf->now.until_check == 0;
    const int is_quick = KF(has_quick_factors)(kf, block) && KF(quick_factors_any)(kf);
    if (!is_quick && !(WLKF_IS_CONSTANT(n) ? KF(riccati)(kf, predicts, checks, count, n)
                                           : KF(riccati_general)(kf, predicts, checks)))
        return 0;
    KF(correct_state)(kf, count, n);
    return kf->next.form != WLKF_FACTORS || KF(check_state)(kf, y, predicts, count);
}

/* Works a sample that brings no observation into kf->next. */
WLKF_OUTLINE int KF(coast)(TYPE(kalman) *kf, int predicts)
{
    kf->count = 0;
    MAT(copy_row)(kf->next.x, kf->predicted, kf->n);
    return KF(riccati_any)(kf, predicts);
}

WLKF_INLINE void KF(commit)(TYPE(kalman) *kf)
{
    MAT(swap_pointers)(&kf->now.x, &kf->next.x);
    MAT(swap_pointers)(&kf->now.P, &kf->next.P);
    MAT(swap_pointers)(&kf->now.D, &kf->next.D);
    kf->now.form = kf->next.form, kf->now.until_check = kf->next.until_check;
    kf->has_smoothed_past = kf->is_smoothed;
}

/* y with NaN for the entries that a gate by entry rejects. */
WLKF_OUTLINE const REAL *KF(screen_entries)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                            const REAL *y)
{
    const int size = kf->m * kf->m / 2;
    REAL *kept = kf->residuals;
    if (!y || !KF(coast)(kf, block->predicts))
        return GATE(begin_verdicts)(kf), y;
    GATE(set_entry_noise)(kf, WLKF_AT(R, size), WLKF_AT(R_pseudo, size));
    GATE(add_entry_signal)(kf, &kf->next);
    KF(innovate)(kf, y, kf->n, kf->m);
    GATE(judge_entries)(kf, y);
    for (int row = 0; row < kf->m; row++)
        kept[row] = kf->gate.verdicts[row & ~1] == WLKF_REJECTED ? (REAL)NAN : y[row];
    return kept;
}

/* Whether H x is in range where no sample holds it there. */
WLKF_OUTLINE int KF(is_output_finite)(const TYPE(kalman) *kf)
{
    for (int row = 0; row < kf->m; row++) {
        const REAL *h = kf->H + row * WLKF_STRIDE(kf->n);
        if (!SIMD(finite)(MAT(dot)(h, kf->next.x, kf->n)) && MAT(all_finite)(h, kf->n))
            return 0;
    }
    return 1;
}

/* Measures the NIS, and leaves out a sample that the gate rejects. Returns 0 on overflow. */
WLKF_OUTLINE int KF(apply_gate)(TYPE(kalman) *kf, const TYPE(block) *block, const REAL *y,
                                int *is_rejected)
{
    KF(measure_nis)(kf, kf->count);
    if (WLKF_IS_ONE_STATE(kf->n) && kf->now.form != WLKF_FACTORS && KF(is_common_case)(kf, block))
        KF(match_scalar)(kf, y);
    *is_rejected = GATE(judge_sample)(kf);
    return *is_rejected ? KF(coast)(kf, block->predicts) : KF(can_report_nis)(kf, &block->out);
}

/* Whether a sample is in range that has missing entries, or directions without variance. */
WLKF_OUTLINE int KF(check_incomplete)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    if (kf->degrees < kf->count && KF(has_flushed_noise)(kf, block, t))
        return KF(refuse)(kf, WLKF_UNDERFLOW);
    return !block->out.output || KF(is_output_finite)(kf);
}

WLKF_INLINE wlkf_status KF(step)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t, const int n,
                                 const int m)
{
    const REAL *y = KF(at)(block->y, NULL, t, m);
    const int predicts = block->predicts, needs_nis = !KF(needs_states_only)(kf, block);
    int is_rejected = 0;
    wlkf_status status;

    /* The model of this sample. */
    kf->steady.is_built = 0;
    if ((block->varying & (WLKF_PART_F | WLKF_PART_Q | WLKF_PART_OFFSET)) &&
        (status = KF(load_dynamics)(kf, block, t, block->varying)))
        return status;
    if (block->varying & WLKF_PART_H)
        KF(load_observation_map)(kf, block, t, n, m);

    if (predicts)
        KF(predict_state)(kf, n); /* (9) */
    else
        MAT(copy_row)(kf->predicted, kf->now.x, n);

    /* The entries of y that count. */
    const REAL *kept = m > 2 && kf->gate.by_entry ? KF(screen_entries)(kf, block, t, y) : y;
    kf->count = m;
    if (WLKF_RARELY(!kept || !MAT(all_finite)(kept, m) || kf->noise.count != m ||
                    (block->varying & WLKF_PART_R)) &&
        (status = KF(select_entries)(kf, block, t, kept)))
        return status;

    /* (10) to (13), or (10) alone in a gap. */
    const int is_finite = WLKF_RARELY(kf->count == 0)
                              ? KF(coast)(kf, predicts)
                              : KF(observe)(kf, block, y, m == 2 ? 2 : kf->count, n, m) &&
                                    (!needs_nis || KF(apply_gate)(kf, block, y, &is_rejected));
    if (WLKF_RARELY(!is_finite || (kf->degrees < m && !KF(check_incomplete)(kf, block, t)) ||
                    !MAT(row_is_finite)(kf->next.x, n)))
        return KF(abandon_sample)(kf);
    if (WLKF_RARELY(kf->degrees < kf->count))
        KF(notice_contradiction)(kf, kf->predicted, 0);

    if (needs_nis && KF(wants_prediction)(block))
        KF(report_prediction)(kf, block, t, 0);
    KF(commit)(kf);
    const int is_regular = !(block->varying & WLKF_GAIN_PARTS) && predicts && kf->count == m &&
                           !kf->convergence.settled;
    kf->convergence.settled = 0;
    KF(report_state)(block->out.state, block->out.output, t, kf->now.x, kf->H, n, m);
    if (needs_nis) {
        if (kf->gate.has_verdicts)
            GATE(count_verdicts)(kf);
        KF(report_details)(kf, block, t, is_rejected, 0);
    }
    if (block->ring)
        KF(record_any)(kf, block);
    STEADY(count_samples)(kf, 1, is_regular);
    return WLKF_OK;
}
