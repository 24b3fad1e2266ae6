/* Template: filtering with the steady-state gain K of convergence.h:
 *
 *   x = A x + K y + c,   A = (I - K H) F,   c = (I - K H) offset.
 *
 * These loops and that of groups.h give the same bits. Each returns the first sample that it cannot
 * take. For `anything` that is one which needs the full recursion: a gap, a rejection or a failure.
 */

/* The states and the outputs, for several observations. */
WLKF_INLINE size_t STEADY(states)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t, const int n)
{
    const int m = kf->m;
    const TYPE(steady) steady = kf->steady;
    const REAL *y = block->y, *H = kf->H;
    REAL *states = block->out.state, *output = block->out.output, *x = kf->now.x,
         *next = kf->next.x;
    for (const size_t end = block->count; t < end; t++) {
        if (states)
            MAT(prefetch_row)(states, t, n);
        STEADY(recur)(next, &steady, steady.c, x, y + t * (size_t)m, n, m);
        if (WLKF_RARELY(!MAT(row_is_finite)(next, n)))
            break;
        MAT(swap_pointers)(&x, &next);
        KF(report_state)(states, output, t, x, H, n, m);
    }
    kf->now.x = x, kf->next.x = next;
    return t;
}

/* Counts the gate's verdicts, and a sample that contradicts the model. `before` is the old x. */
WLKF_INLINE void STEADY(count_misfits)(TYPE(kalman) *kf, const REAL *before, const int m)
{
    if (kf->gate.has_verdicts)
        GATE(count_verdicts)(kf);
    if (kf->degrees < m &&
        (m > 2 || kf->degrees == 0 || kf->weights[1] > 0 || kf->residuals[1] != 0))
        KF(notice_contradiction)(kf, before, 0);
}

/* Any result, and records for a smoother, up to the sample `end`. With an offset per sample, c does
 * not hold, and it takes x = predicted + K innovation. */
WLKF_INLINE size_t STEADY(anything)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                    size_t end, const int n, const int m)
{
    const int has_offsets = block->varying & WLKF_PART_OFFSET, is_grouped = m == 2 && !has_offsets;
    const int has_details = !KF(wants_only)(block, WLKF_STATE_RESULTS);
    const size_t start = t;
    TYPE(group_maps) maps;
    memset(&maps, 0, sizeof maps);
    if (is_grouped)
        STEADY(load_group_maps)(&maps, kf, n);
    for (; t < end; t++) {
        const REAL *y = block->y + t * (size_t)m;
        REAL output[2] = {0, 0}, *outputs = block->out.output;
        if (has_offsets)
            KF(load_dynamics)(kf, block, t, WLKF_PART_OFFSET);
        if (!is_grouped || has_details)
            KF(predict_state)(kf, n);
        if (!is_grouped) {
            KF(innovate)(kf, y, n, m);
            KF(correct_state)(kf, m, n);
            KF(measure_nis)(kf, m);
            if (!has_offsets)
                STEADY(recur)(kf->next.x, &kf->steady, kf->steady.c, kf->now.x, y, n, m);
        } else if (!STEADY(step_in_group)(kf, &maps, y, output, n)) {
            break;
        }
        if ((kf->gate.by_entry ? GATE(judge_entries)(kf, y) : GATE(judge_sample)(kf)) ||
            !KF(can_report_nis)(kf, &block->out) || !MAT(row_is_finite)(kf->next.x, n))
            break;
        MAT(swap_pointers)(&kf->now.x, &kf->next.x);
        kf->steady.phase = is_grouped ? (kf->steady.phase + 1) % WLKF_GROUP : 0;
        KF(report_state)(block->out.state, is_grouped ? NULL : outputs, t, kf->now.x, kf->H, n, m);
        if (is_grouped && outputs)
            MAT(copy)(outputs + 2 * t, output, 2);
        STEADY(count_misfits)(kf, kf->next.x, m);
        if (has_details)
            KF(report_details)(kf, block, t, 0, t > start);
        if (has_details && KF(wants_prediction)(block))
            KF(report_prediction)(kf, block, t, t > start);
        if (block->ring)
            KF(record_any)(kf, block);
    }
    kf->gate.has_verdicts = 0;
    return t;
}
