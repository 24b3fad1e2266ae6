/* Template: the loop of the square-root form for one observation. It is the general step with the
 * factors of quick_factors.h and nothing else, and stops at the first sample that needs more. */

WLKF_INLINE size_t KF(run_square_root)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                       const int n)
{
    const size_t start = t, end = STEADY(end_of_stretch)(kf, block, t);
    const int measures = !KF(needs_states_only)(kf, block), first = kf->noise.order[0];
    const REAL limit = KF(nis_limit)(kf, 2), multiplier = NOISE(multiplier)(&kf->noise, 1, 0);
    for (kf->count = 2; t < end; t++) {
        KF(load_observation_map)(kf, block, t, n, 2);
        NOISE(decorrelate_pair)(kf->rows, kf->H, first, multiplier, n);
        if (!(n == 2 ? KF(quick_factors)(kf, 2) : KF(quick_factors_any)(kf)))
            break;
        KF(predict_state)(kf, n);
        KF(innovate)(kf, block->y + 2 * t, n, 2);
        KF(correct_state)(kf, 2, n);
        if (WLKF_RARELY(KF(may_cancel)(kf, 2) || !MAT(row_is_finite)(kf->next.x, n)))
            break;
        if (measures && !KF(report_pair)(&block->out, t, SIMD(load_one)(kf->innovation),
                                         KF(nis_of)(kf->residuals, kf->weights, 2), limit,
                                         kf->weights[0], kf->weights[1]))
            break;
        KF(commit)(kf);
        KF(report_state)(block->out.state, block->out.output, t, kf->now.x, kf->H, n, 2);
        if (block->ring)
            KF(record_any)(kf, block);
    }
    if (t > start)
        STEADY(count_samples)(kf, t - start, !block->varying);
    return t;
}
