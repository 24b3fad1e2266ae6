/* Template: an adaptive filter over a block, through its delay line or on given regressors. */

WLKF_INLINE void ADAPTIVE(report)(const TYPE(adaptive) *a, const TYPE(adaptive_outputs) *out,
                                  size_t t, const REAL *desired, VEC output)
{
    if (out->output)
        SIMD(store_one)(out->output + 2 * t, output);
    if (out->error)
        SIMD(store_one)(out->error + 2 * t, SIMD(sub)(SIMD(load_pairs)(desired), output));
    if (out->weights || out->weights_conj)
        ADAPTIVE(weights)(a, KF(slot)(out->weights, t, a->n), KF(slot)(out->weights_conj, t, a->n));
}

/* Forecasts from the regressor x, and returns the forecast that was made for the present sample. */
WLKF_INLINE VEC ADAPTIVE(forecast)(TYPE(adaptive) *a, const REAL *x, REAL *to)
{
    REAL *oldest = a->forecasts + 2 * a->oldest;
    VEC energy;
    const VEC due = SIMD(load_pairs)(oldest), forecast = ADAPTIVE(respond)(a, x, &energy);
    SIMD(store_one)(oldest, forecast);
    if (to)
        SIMD(store_one)(to, forecast);
    a->oldest = a->oldest + 1 < a->config.horizon ? a->oldest + 1 : 0;
    return due;
}

/* LMS from sample t up to `end` or an unusual sample, whose index it returns. One visit takes a
 * sample's step and the next one's output, with the same bits as two. x moves by `advance`. */
WLKF_INLINE size_t ADAPTIVE(lms_stretch)(TYPE(adaptive) *a, const REAL *x, int advance,
                                         const REAL *desired, size_t t, size_t end,
                                         const TYPE(adaptive_outputs) *out, const int is_wide)
{
    const TYPE(adaptive) fixed = *a;
    const TYPE(adaptive_outputs) outputs = {out->output, out->error, NULL, NULL, NULL};
    VEC energy, output = ADAPTIVE(respond)(a, x, &energy);
    for (;; x += advance) {
        const VEC error = SIMD(sub)(SIMD(load_pairs)(desired + 2 * t), output);
        if (WLKF_RARELY(!ADAPTIVE(is_in_range)(error, energy)) ||
            ADAPTIVE(is_too_faint_to_divide)(&fixed.config, energy))
            return t;
        const VEC step = ADAPTIVE(lms_step)(&fixed.config, error, energy);
        ADAPTIVE(report)(a, &outputs, t, desired + 2 * t, output);
        if (++t == end) {
            ADAPTIVE(descend)(a, x, step);
            return t;
        }
        output = ADAPTIVE(visit)(&fixed, 1, is_wide, x, step, 1, x + advance, &energy);
    }
}

/* With `predicts`, a sample is learnt from the regressor that ended a horizon before it. */
WLKF_OUTLINE wlkf_progress ADAPTIVE(run)(TYPE(adaptive) *a, const REAL *x, int has_regressors,
                                         const REAL *desired, int predicts, size_t count,
                                         const TYPE(adaptive_outputs) *out)
{
    REAL *history = a->delay_line + 2 * WLKF_DELAY_BATCH;
    const int delay = predicts ? 2 * a->config.horizon : 0;
    const int advance = has_regressors ? a->n : -2;
    const int is_plain_lms =
        a->config.rule != WLKF_RLS && !a->learn && !predicts && !out->weights && !out->weights_conj;
    wlkf_progress progress = {WLKF_OK, 0};
    size_t t = 0;
    while (t < count && !progress.status) {
        const size_t end = count - t < WLKF_DELAY_BATCH ? count : t + WLKF_DELAY_BATCH;
        const size_t first = t;
        const REAL *start = has_regressors ? x + t * (size_t)a->n : history - 2;
        for (size_t k = t; k < end && !has_regressors; k++)
            SIMD(store_one)(history - 2 * (k - t + 1), SIMD(load_one)(x + 2 * k));
        for (; t < end; t++) {
            if (is_plain_lms) {
                const REAL *from = start + (int)(t - first) * advance;
                t = a->config.is_strictly_linear
                        ? ADAPTIVE(lms_stretch)(a, from, advance, desired, t, end, out, 0)
                        : ADAPTIVE(lms_stretch)(a, from, advance, desired, t, end, out, 1);
                if (t == end)
                    break;
            }
            const REAL *regressor = start + (int)(t - first) * advance;
            VEC output;
            if ((progress.status = ADAPTIVE(adapt)(a, regressor + delay, desired + 2 * t, &output)))
                break;
            if (predicts)
                output = ADAPTIVE(forecast)(a, regressor, KF(slot)(out->forecast, t, 2));
            ADAPTIVE(report)(a, out, t, desired + 2 * t, output);
        }
        const REAL *newest = has_regressors ? history : history - 2 * (t - first);
        memmove(history, newest, (size_t)ADAPTIVE(history_reals)(a) * sizeof(REAL));
    }
    progress.samples = t;
    return progress;
}

static inline wlkf_progress ADAPTIVE(run_flushed)(TYPE(adaptive) *a, const REAL *x,
                                                  int has_regressors, const REAL *desired,
                                                  int predicts, size_t count,
                                                  const TYPE(adaptive_outputs) *out)
{
    const TYPE(adaptive_outputs) none = {NULL, NULL, NULL, NULL, NULL};
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!x || !desired || (predicts && !a->config.horizon))
        return progress;
    const unsigned mode = wlkf_flush_subnormals();
    progress = ADAPTIVE(run)(a, x, has_regressors, desired, predicts, count, out ? out : &none);
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline wlkf_progress ADAPTIVE(filter)(TYPE(adaptive) *filter, const REAL *x,
                                             int has_regressors, const REAL *desired, size_t count,
                                             const TYPE(adaptive_outputs) *out)
{
    return ADAPTIVE(run_flushed)(filter, x, has_regressors, desired, 0, count, out);
}

static inline wlkf_progress ADAPTIVE(predict)(TYPE(adaptive) *filter, const REAL *z, size_t count,
                                              const TYPE(adaptive_outputs) *out)
{
    return ADAPTIVE(run_flushed)(filter, z, 0, z, 1, count, out);
}
