/* Template: a sample of a nonlinear filter: linearise f, predict, linearise h, update. With the
 * linear filter's two halves, these are (53) to (57) of Dini and Mandic.
 *
 * A row that is missing, or that only fills up a pair, stays in the update with no slope and a
 * noise of its own, so that it changes nothing.
 */

static inline void NL(wrap_angles)(const TYPE(nonlinear) *nl, REAL *x)
{
    for (int i = 0; i < nl->kf->n && nl->f.is_angle; i += 2)
        x[i] = nl->f.is_angle[i] ? SIMD(wrap)(x[i]) : x[i];
}

/* The prediction, into kf->next. Into a gap it is in factors, which a long one cannot spoil. */
static inline wlkf_status NL(predict)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t,
                                      int is_gap)
{
    TYPE(kalman) *kf = nl->kf;
    const int n = kf->n, stride = WLKF_STRIDE(n);
    wlkf_status status = KF(load_dynamics)(kf, block, t, block->varying);
    if (status)
        return status;
    if (!NL(is_given)(&nl->f.value)) {
        KF(predict_state)(kf, n);
    } else {
        if ((status = NL(linearize)(nl, &nl->f, kf->now.x)))
            return status;
        if (nl->is_unscented)
            MAT(statistics_to_dual)(kf->Q, WLKF_AT(Q, n * n / 2), WLKF_AT(Q_pseudo, n * n / 2), n);
        for (int i = 0; i < n; i++) {
            if (!NL(row_is_linearized)(nl, i, n))
                return WLKF_CALLBACK_NOT_FINITE;
            kf->predicted[i] = nl->linear.value[i];
            for (int k = 0; k < n; k++)
                kf->F.transposed[k * stride + i] = nl->linear.slope[i * n + k];
            for (int k = 0; k < n && nl->is_unscented; k++)
                kf->Q[i * stride + k] += nl->linear.scatter[i * n + k];
        }
        kf->F.is_diagonal = kf->F.is_companion = kf->has_reach = 0, kf->F.expands = 1;
        if (nl->is_unscented)
            kf->Q_count = -1;
    }
    kf->count = 0;
    NL(wrap_angles)(nl, kf->predicted);
    MAT(copy_row)(kf->next.x, kf->predicted, n);
    const int is_finite = is_gap ? KF(factored_riccati_any)(kf, 1) : KF(riccati_any)(kf, 1);
    return is_finite && MAT(row_is_finite)(kf->predicted, n) ? WLKF_OK : KF(abandon_sample)(kf);
}

WLKF_INLINE int NL(is_given_value)(const TYPE(mapping) *h, const REAL *y, int i)
{
    return h->is_real ? y && y[i] == y[i] : !KF(is_missing)(y, i);
}

/* Marks the rows that y has, and counts them. Returns -1 if one is infinite. */
static inline int NL(mark_present)(TYPE(nonlinear) *nl, const REAL *y)
{
    const TYPE(mapping) *h = &nl->h;
    int count = 0;
    memset(nl->is_present, 0, (size_t)h->size);
    for (int i = 0; i < h->width; i++) {
        if (!NL(is_given_value)(h, y, i))
            continue;
        if (!SIMD(finite)(y[i]))
            return -1;
        memset(nl->is_present + i * h->spacing, 1, (size_t)h->spacing);
        count += h->spacing;
    }
    return count;
}

/* Factors R, and the error of linearising h if there is any. */
static inline void NL(load_linearized_noise)(TYPE(nonlinear) *nl, const TYPE(block) *block,
                                             size_t t, int is_complete)
{
    TYPE(kalman) *kf = nl->kf;
    const int m = kf->m, stride = WLKF_STRIDE(m), q = nl->h.width, spacing = nl->h.spacing;
    const int has_scatter = nl->is_unscented && NL(is_given)(&nl->h.value);
    const int is_varying = block->varying & WLKF_PART_R,
              is_own = is_complete && !is_varying && !has_scatter;
    const REAL *R =
        nl->h.is_real ? KF(at)(block->per_sample.R, nl->real_R, t, q * q) : WLKF_AT(R, m * m / 2);
    REAL *dual = kf->noise.factor;
    if (is_own && nl->has_own_noise)
        return;
    nl->has_own_noise = is_own;
    if (nl->h.is_real) {
        MAT(clear)(dual, WLKF_SQUARE(m));
        for (int i = 0; i < q * spacing; i++)
            for (int j = i % spacing; j < q * spacing; j += spacing)
                dual[i * stride + j] = R[i / spacing * q + j / spacing] / (REAL)spacing;
    } else {
        MAT(statistics_to_dual)(dual, R, WLKF_AT(R_pseudo, m * m / 2), m);
    }
    for (int i = 0; i < m; i++) {
        kf->noise.order[i] = i;
        for (int j = 0; j < m; j++)
            if (!nl->is_present[i] || !nl->is_present[j])
                dual[i * stride + j] = (REAL)(i == j);
            else if (has_scatter)
                dual[i * stride + j] += nl->linear.scatter[i * m + j];
    }
    kf->noise.count = m;
    NOISE(factor)(&kf->noise, kf->work_m[0], !nl->h.is_real);
}

static inline wlkf_status NL(check_sample_noise)(TYPE(nonlinear) *nl, const TYPE(block) *block,
                                                 size_t t)
{
    TYPE(kalman) *kf = nl->kf;
    const int q = nl->h.width, size = kf->m * kf->m / 2;
    if (!(block->varying & WLKF_PART_R) || block->is_checked)
        return WLKF_OK;
    return nl->h.is_real
               ? NL(check_real_noise)(nl, KF(at)(block->per_sample.R, nl->real_R, t, q * q))
               : MAT(check_statistics)(WLKF_AT(R, size), WLKF_AT(R_pseudo, size), q / 2,
                                       WLKF_STATISTICS_TOLERANCE, kf->work);
}

/* Takes the entries that a gate by entry rejects out of the sample. Returns their rows. */
WLKF_OUTLINE int NL(screen_linearized)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t)
{
    TYPE(kalman) *kf = nl->kf;
    const int m = kf->m, rows = kf->gate.entry_rows, q = kf->gate.entries;
    const int has_scatter = nl->is_unscented && NL(is_given)(&nl->h.value);
    if (!nl->h.is_real)
        GATE(set_entry_noise)(kf, WLKF_AT(R, m * m / 2), WLKF_AT(R_pseudo, m * m / 2));
    for (int i = 0, row = 0; i < q; i++, row += rows)
        for (int k = 0; k < 2 * rows - 1; k++) {
            REAL *S = kf->gate.entry_covs + 2 * row + k;
            if (nl->h.is_real)
                *S = k == 1 ? 0
                            : KF(at)(block->per_sample.R, nl->real_R, t, q * q)[i * (q + 1)] /
                                  (REAL)rows;
            *S += has_scatter ? nl->linear.scatter[(row + k / 2) * m + row + (k + 1) / 2] : 0;
        }
    GATE(add_entry_signal)(kf, &kf->now);
    const int rejected = GATE(judge_entries)(kf, NULL);
    for (int row = 0; row < m; row++)
        if (kf->gate.verdicts[row - row % rows] == WLKF_REJECTED)
            nl->is_present[row] = 0, MAT(clear)(kf->H + row * WLKF_STRIDE(kf->n), kf->n);
    return rejected * rows;
}

/* The update of kf->now with the `*present` rows of y, less the rejected ones, into kf->next. h is
 * linearised at x, so the innovation is y - h(x) - H (predicted - x). */
static inline wlkf_status NL(update_at)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t,
                                        const REAL *y, int *present, const REAL *x)
{
    TYPE(kalman) *kf = nl->kf;
    const TYPE(mapping) *h = &nl->h;
    const int n = kf->n, m = kf->m, stride = WLKF_STRIDE(n), is_function = NL(is_given)(&h->value);
    wlkf_status status = NL(check_sample_noise)(nl, block, t);
    if (status || (is_function && (status = NL(linearize)(nl, h, x))))
        return status;
    if (!is_function)
        KF(load_observation_map)(kf, block, t, n, m);
    for (int row = 0; row < m; row++) {
        REAL *slope = kf->H + row * stride;
        const int i = row / h->spacing;
        kf->innovation[row] = 0;
        if (!nl->is_present[row]) {
            MAT(clear)(slope, n);
        } else if (!is_function) {
            kf->innovation[row] = y[row] - MAT(dot)(slope, kf->predicted, n);
        } else if (NL(row_is_linearized)(nl, row, m)) {
            MAT(copy)(slope, nl->linear.slope + row * n, n);
            if (row % h->spacing == 0)
                kf->innovation[row] = NL(difference)(h, i, y[i], nl->linear.value[row]);
            for (int k = 0; k < n && x == nl->iterate; k++)
                kf->innovation[row] -= slope[k] * (kf->predicted[k] - x[k]);
        } else {
            return WLKF_CALLBACK_NOT_FINITE;
        }
    }
    if (kf->gate.by_entry && x != nl->iterate && !(*present -= NL(screen_linearized)(nl, block, t)))
        return WLKF_OK;
    NL(load_linearized_noise)(nl, block, t, *present == h->width * h->spacing);
    NOISE(decorrelate_rows)(&kf->noise, kf->rows, kf->H, kf->count = m, n);
    if (!KF(riccati_any)(kf, 0))
        return KF(abandon_sample)(kf);
    for (int j = 0; j < m; j++)
        if (!nl->is_present[kf->noise.order[j]])
            kf->weights[j] = 0, kf->degrees--;
    KF(correct_state)(kf, m, n);
    KF(measure_nis)(kf, m);
    if (kf->noise.rank < m && KF(has_flushed_noise)(kf, block, t))
        KF(refuse)(kf, WLKF_UNDERFLOW);
    return !kf->fault && KF(check_state)(kf, NULL, 0, m) ? WLKF_OK : KF(abandon_sample)(kf);
}

/* The iterated filter takes Gauss-Newton steps to the posterior's mode, until they change nothing.
 */
static inline wlkf_status NL(update)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t,
                                     const REAL *y, int *present)
{
    TYPE(kalman) *kf = nl->kf;
    wlkf_status status = NL(update_at)(nl, block, t, y, present, kf->now.x);
    for (int round = 1, moves = 1; round < nl->iterations && moves && *present && !status;
         round++) {
        MAT(copy_row)(nl->iterate, kf->next.x, kf->n);
        status = NL(update_at)(nl, block, t, y, present, nl->iterate);
        moves = 0;
        for (int k = 0; k < kf->n; k++)
            moves |= SIMD(abs)(kf->next.x[k] - nl->iterate[k]) >
                     PICK(1e-9, 1e-5f) * SIMD(abs)(kf->next.x[k] - kf->predicted[k]);
    }
    if (*present && !status)
        NL(wrap_angles)(nl, kf->next.x);
    return status;
}

/* The covariances of the prediction in kf->now, and of the sample that it expects. */
WLKF_OUTLINE wlkf_status NL(report_prediction)(TYPE(nonlinear) *nl, const TYPE(block) *block,
                                               size_t t)
{
    TYPE(kalman) *kf = nl->kf;
    const int n = kf->n, q = nl->h.width, spacing = nl->h.spacing;
    const int linearizes = NL(is_given)(&nl->h.value) &&
                           (block->out.innovation_cov || block->out.innovation_pseudo_cov);
    const REAL *scatter = linearizes && nl->is_unscented ? nl->linear.scatter : NULL;
    const wlkf_status status = linearizes ? NL(linearize)(nl, &nl->h, kf->now.x) : WLKF_OK;
    if (!NL(is_given)(&nl->h.value))
        KF(load_observation_map)(kf, block, t, n, kf->m);
    for (int row = 0; row < kf->m && linearizes; row++)
        MAT(copy)(kf->H + row * WLKF_STRIDE(n), nl->linear.slope + row * n, n);
    KF(report_predicted_cov)(kf, &block->out, t, 0);
    if (!nl->h.is_real)
        KF(report_innovation_cov)(kf, block, t, scatter);
    REAL *S = nl->h.is_real ? KF(slot)(block->out.innovation_cov, t, q * q) : NULL;
    if (S)
        MAT(copy)(S, KF(at)(block->per_sample.R, nl->real_R, t, q * q), q * q);
    for (int row = 0; S && row < q * spacing; row++) {
        KF(project_rows)(kf, row & ~1);
        for (int j = row % spacing; j < q * spacing; j += spacing)
            S[row / spacing * q + j / spacing] += KF(signal_cov)(kf, row & ~1, row & 1, j, scatter);
    }
    return status;
}

/* h at the state x, as `width` reals. */
static inline wlkf_status NL(observe_state)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t,
                                            const REAL *x, REAL *output)
{
    TYPE(kalman) *kf = nl->kf;
    if (NL(is_given)(&nl->h.value))
        return NL(evaluate)(nl, &nl->h.value, x, 1, output, nl->h.width);
    KF(load_observation_map)(kf, block, t, kf->n, kf->m);
    MAT(copy)(nl->unit, x, kf->n);
    KF(report_state)(NULL, output, 0, nl->unit, kf->H, kf->n, kf->m);
    return WLKF_OK;
}

static inline void NL(report)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t,
                              int is_rejected)
{
    TYPE(kalman) *kf = nl->kf;
    const TYPE(mapping) *h = &nl->h;
    const int n = kf->n, gain_size = n * h->width;
    TYPE(block) shared = *block;
    KF(report_state)(block->out.state, NULL, t, kf->now.x, NULL, n, 0);
    if (block->out.output)
        MAT(copy)(KF(slot)(block->out.output, t, h->width), nl->output, h->width);
    for (int i = 0; i < h->width && block->out.innovation; i++)
        KF(slot)(block->out.innovation, t, h->width)[i] =
            NL(is_given_value)(h, KF(at)(block->y, NULL, t, h->width), i)
                ? kf->innovation[i * h->spacing]
                : (REAL)NAN;
    shared.out.innovation = NULL;
    if (h->is_real) {
        REAL *gain = KF(slot)(block->out.gain, t, gain_size);
        shared.out.gain = shared.out.gain_conj = NULL;
        if (block->out.gain_conj)
            MAT(clear)(KF(slot)(block->out.gain_conj, t, gain_size), gain_size);
        if (gain)
            KF(tabulate_gain)(kf, kf->steady.Kt);
        for (int k = 0; k < n && gain; k += 2)
            for (int i = 0; i < h->width; i++, gain += 2)
                MAT(copy)(gain, kf->steady.Kt + i * h->spacing * WLKF_STRIDE(n) + k, 2);
    }
    if (!KF(wants_only)(block, WLKF_STATE_RESULTS))
        KF(report_details)(kf, &shared, t, is_rejected, 0);
    if (block->ring) {
        shared.varying = WLKF_PART_F | WLKF_PART_Q;
        KF(record_sample)(kf, &shared, n, kf->m);
    }
}

static inline wlkf_status NL(step)(TYPE(nonlinear) *nl, const TYPE(block) *block, size_t t)
{
    TYPE(kalman) *kf = nl->kf;
    const REAL *y = KF(at)(block->y, NULL, t, nl->h.width);
    int present = NL(mark_present)(nl, y);
    if (present < 0)
        return WLKF_INFINITE_SAMPLE;
    wlkf_status status = block->predicts ? NL(predict)(nl, block, t, !present) : WLKF_OK;
    if (status)
        return status;

    const TYPE(belief) before = kf->now, spare = nl->spare;
    if (block->predicts)
        nl->spare = before, kf->now = kf->next, kf->next = spare;
    else
        MAT(copy_row)(kf->predicted, kf->now.x, kf->n);
    kf->count = kf->gate.has_verdicts = 0;
    if (kf->gate.by_entry)
        GATE(begin_verdicts)(kf);
    if (KF(wants_prediction)(block))
        status = NL(report_prediction)(nl, block, t);
    if (present && !status)
        status = NL(update)(nl, block, t, y, &present);
    const int is_rejected = present && !status && GATE(judge_sample)(kf);
    const int is_updated = present && !is_rejected;
    const REAL *x = is_updated ? kf->next.x : kf->now.x;
    if (!status &&
        !(MAT(row_is_finite)(x, kf->n) && (!is_updated || KF(can_report_nis)(kf, &block->out))))
        status = KF(abandon_sample)(kf);
    if (!status && block->out.output)
        status = NL(observe_state)(nl, block, t, x, nl->output);
    if (status) {
        if (block->predicts)
            kf->next = kf->now, kf->now = before, nl->spare = spare;
        return status;
    }

    if (is_updated && kf->noise.rank < kf->m) {
        REAL size = 0;
        for (int i = 0; i < nl->h.width; i++)
            size = WLKF_LARGER(SIMD(abs)(y[i]), size);
        KF(notice_contradiction)(kf, kf->predicted, size);
    }
    if (is_updated)
        KF(commit)(kf);
    else
        kf->count = kf->degrees = 0, kf->has_smoothed_past = kf->is_smoothed;
    if (kf->gate.has_verdicts)
        GATE(count_verdicts)(kf);
    NL(report)(nl, block, t, is_rejected);
    return WLKF_OK;
}

WLKF_INLINE void NL(go_to_sample)(TYPE(nonlinear) *nl, const REAL *inputs, size_t t)
{
    nl->sample = t, nl->input = inputs ? inputs + t * nl->input_size : NULL;
}

WLKF_OUTLINE wlkf_progress NL(run)(TYPE(nonlinear) *nl, const TYPE(block) *block,
                                   const REAL *inputs)
{
    wlkf_progress progress = {WLKF_OK, block->first};
    /* The noise is this filter's own business. */
    nl->kf->overridden &= ~(unsigned)WLKF_PART_R;
    KF(begin_block)(nl->kf, block);
    for (; progress.samples < block->count; progress.samples++) {
        NL(go_to_sample)(nl, inputs, progress.samples);
        if ((progress.status = NL(step)(nl, block, progress.samples)))
            break;
    }
    return progress;
}

static inline wlkf_progress NL(filter)(TYPE(nonlinear) *filter, const REAL *y, const REAL *inputs,
                                       size_t count, const TYPE(model) *per_sample,
                                       const TYPE(outputs) *out)
{
    const TYPE(block) block = KF(make_block)(y, count, per_sample, out);
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = NL(run)(filter, &block, inputs);
    wlkf_restore_subnormals(mode);
    return progress;
}
