/* Template: a sample of a nonlinear filter: lines for f and h, and the linear filter's two halves.
 *
 * A row that is missing, or that only fills up a pair, stays in the update with no slope and a
 * noise of its own, so that it changes nothing.
 */

/* The prediction, into kf->next. */
static inline wlkf_status FN(predict_nonlinear)(FN(nonlinear) *nl, const FN(block) *block, size_t t)
{
    FN(kalman) *kf = nl->kf;
    const int n = kf->n, stride = WLKF_STRIDE(n);
    wlkf_status status = FN(load_dynamics)(kf, block, t, block->varying);
    if (status)
        return status;
    if (!FN(is_given)(&nl->f.value)) {
        FN(predict_state)(kf, n);
    } else {
        if ((status = FN(linearize)(nl, &nl->f)))
            return status;
        if (nl->is_unscented)
            FN(statistics_to_dual)(kf->Q, WLKF_AT(Q, n * n / 2), WLKF_AT(Q_pseudo, n * n / 2), n);
        for (int i = 0; i < n; i++) {
            if (!FN(line_is_finite)(nl, i, n))
                return WLKF_CALLBACK_NOT_FINITE;
            kf->predicted[i] = nl->line.value[i];
            for (int k = 0; k < n; k++)
                kf->F.transposed[k * stride + i] = nl->line.slope[i * n + k];
            for (int k = 0; k < n && nl->is_unscented; k++)
                kf->Q[i * stride + k] += nl->line.scatter[i * n + k];
        }
        kf->F.is_diagonal = kf->has_reach = 0, kf->F.expands = 1;
        if (nl->is_unscented)
            kf->Q_count = -1;
    }
    return FN(coast)(kf, 1) && FN(row_is_finite)(kf->predicted, n) ? WLKF_OK
                                                                   : FN(abandon_sample)(kf);
}

/* Marks the rows that y has, and counts them. Returns -1 if one is infinite. */
static inline int FN(mark_present)(FN(nonlinear) *nl, const REAL *y)
{
    const FN(mapping) *h = &nl->h;
    int count = 0;
    memset(nl->is_present, 0, (size_t)h->size);
    for (int i = 0; i < h->width && y; i++) {
        if (h->is_real ? y[i] != y[i] : FN(is_missing)(y, i))
            continue;
        if (!FN(finite)(y[i]))
            return -1;
        memset(nl->is_present + i * h->spacing, 1, (size_t)h->spacing);
        count += h->spacing;
    }
    return count;
}

/* Factors R, and the scatter about the line for h if there is any. */
static inline void FN(load_line_noise)(FN(nonlinear) *nl, const FN(block) *block, size_t t,
                                       int is_complete)
{
    FN(kalman) *kf = nl->kf;
    const int m = kf->m, stride = WLKF_STRIDE(m), q = nl->h.width, spacing = nl->h.spacing;
    const int has_scatter = nl->is_unscented && FN(is_given)(&nl->h.value);
    const int is_varying = block->varying & WLKF_PART_R,
              is_own = is_complete && !is_varying && !has_scatter;
    const REAL *R =
        nl->h.is_real ? FN(at)(block->per_sample.R, nl->real_R, t, q * q) : WLKF_AT(R, m * m / 2);
    REAL *dual = kf->noise.factor;
    if (is_own && nl->has_own_noise)
        return;
    nl->has_own_noise = is_own;
    if (nl->h.is_real) {
        FN(clear)(dual, WLKF_SQUARE(m));
        for (int i = 0; i < q * spacing; i++)
            for (int j = i % spacing; j < q * spacing; j += spacing)
                dual[i * stride + j] = R[i / spacing * q + j / spacing] / (REAL)spacing;
    } else {
        FN(statistics_to_dual)(dual, R, WLKF_AT(R_pseudo, m * m / 2), m);
    }
    for (int i = 0; i < m; i++) {
        kf->noise.order[i] = i;
        for (int j = 0; j < m; j++)
            if (!nl->is_present[i] || !nl->is_present[j])
                dual[i * stride + j] = (REAL)(i == j);
            else if (has_scatter)
                dual[i * stride + j] += nl->line.scatter[i * m + j];
    }
    kf->noise.count = m;
    FN(factor_noise)(&kf->noise, kf->work_m[0], !nl->h.is_real);
}

static inline wlkf_status FN(check_sample_noise)(FN(nonlinear) *nl, const FN(block) *block,
                                                 size_t t)
{
    FN(kalman) *kf = nl->kf;
    const int q = nl->h.width, size = kf->m * kf->m / 2;
    if (!(block->varying & WLKF_PART_R) || block->is_checked)
        return WLKF_OK;
    return nl->h.is_real
               ? FN(check_real_noise)(nl, FN(at)(block->per_sample.R, nl->real_R, t, q * q))
               : FN(check_statistics)(WLKF_AT(R, size), WLKF_AT(R_pseudo, size), q / 2,
                                      WLKF_STATISTICS_TOLERANCE, kf->work);
}

/* The update of kf->now with the `present` rows of y, into kf->next. */
static inline wlkf_status FN(update_nonlinear)(FN(nonlinear) *nl, const FN(block) *block, size_t t,
                                               const REAL *y, int present)
{
    FN(kalman) *kf = nl->kf;
    const FN(mapping) *h = &nl->h;
    const int n = kf->n, m = kf->m, stride = WLKF_STRIDE(n), is_function = FN(is_given)(&h->value);
    wlkf_status status = FN(check_sample_noise)(nl, block, t);
    if (status || (is_function && (status = FN(linearize)(nl, h))))
        return status;
    if (!is_function)
        FN(load_observation_map)(kf, block, t, n, m);
    for (int row = 0; row < m; row++) {
        REAL *slope = kf->H + row * stride;
        const int i = row / h->spacing;
        kf->innovation[row] = 0;
        if (!nl->is_present[row]) {
            FN(clear)(slope, n);
        } else if (!is_function) {
            kf->innovation[row] = y[row] - FN(dot)(slope, kf->predicted, n);
        } else if (FN(line_is_finite)(nl, row, m)) {
            FN(copy)(slope, nl->line.slope + row * n, n);
            if (row % h->spacing == 0)
                kf->innovation[row] = FN(difference)(h, i, y[i], nl->line.value[row]);
        } else {
            return WLKF_CALLBACK_NOT_FINITE;
        }
    }
    FN(load_line_noise)(nl, block, t, present == h->width * h->spacing);
    FN(decorrelate_rows)(&kf->noise, kf->rows, kf->H, kf->count = m, n);
    if (!FN(riccati_any)(kf, 0))
        return FN(abandon_sample)(kf);
    for (int j = 0; j < m; j++)
        if (!nl->is_present[kf->noise.order[j]])
            kf->weights[j] = 0, kf->degrees--;
    FN(correct_state)(kf, m, n);
    FN(measure_nis)(kf, m);
    return WLKF_OK;
}

/* h at the state x, as `width` reals. */
static inline wlkf_status FN(observe_state)(FN(nonlinear) *nl, const FN(block) *block, size_t t,
                                            const REAL *x, REAL *output)
{
    FN(kalman) *kf = nl->kf;
    if (FN(is_given)(&nl->h.value))
        return FN(evaluate)(nl, &nl->h.value, x, 1, output, nl->h.width);
    FN(load_observation_map)(kf, block, t, kf->n, kf->m);
    FN(copy)(nl->unit, x, kf->n);
    FN(report_state)(NULL, output, 0, nl->unit, kf->H, kf->n, kf->m);
    return WLKF_OK;
}

static inline void FN(report_nonlinear)(FN(nonlinear) *nl, const FN(block) *block, size_t t,
                                        int is_rejected)
{
    FN(kalman) *kf = nl->kf;
    const FN(mapping) *h = &nl->h;
    const int n = kf->n, gain_size = n * h->width;
    FN(block) shared = *block;
    FN(report_state)(block->out.state, NULL, t, kf->now.x, NULL, n, 0);
    if (block->out.output)
        FN(copy)(FN(slot)(block->out.output, t, h->width), nl->output, h->width);
    for (int i = 0; i < h->width && block->out.innovation; i++)
        FN(slot)(block->out.innovation, t, h->width)[i] =
            nl->is_present[i * h->spacing] ? kf->innovation[i * h->spacing] : (REAL)NAN;
    shared.out.innovation = NULL;
    if (h->is_real) {
        REAL *gain = FN(slot)(block->out.gain, t, gain_size);
        shared.out.gain = shared.out.gain_conj = NULL;
        if (block->out.gain_conj)
            FN(clear)(FN(slot)(block->out.gain_conj, t, gain_size), gain_size);
        if (gain)
            FN(tabulate_gain)(kf, kf->steady.Kt);
        for (int k = 0; k < n && gain; k += 2)
            for (int i = 0; i < h->width; i++, gain += 2)
                FN(copy)(gain, kf->steady.Kt + i * h->spacing * WLKF_STRIDE(n) + k, 2);
    }
    if (block->is_detailed)
        FN(report_details)(kf, &shared, t, is_rejected, 0);
    if (block->trace) {
        shared.varying = WLKF_PART_F | WLKF_PART_Q;
        FN(record_sample)(kf, &shared, kf->now.x, n, kf->m);
    }
}

static inline wlkf_status FN(step_nonlinear)(FN(nonlinear) *nl, const FN(block) *block, size_t t)
{
    FN(kalman) *kf = nl->kf;
    const REAL *y = FN(at)(block->y, NULL, t, nl->h.width);
    const int present = FN(mark_present)(nl, y);
    if (present < 0)
        return WLKF_INFINITE_SAMPLE;
    wlkf_status status = block->predicts ? FN(predict_nonlinear)(nl, block, t) : WLKF_OK;
    if (status)
        return status;

    const FN(belief) before = kf->now, spare = nl->spare;
    if (block->predicts)
        nl->spare = before, kf->now = kf->next, kf->next = spare;
    else
        FN(copy_row)(kf->predicted, kf->now.x, kf->n);
    kf->count = 0;
    if (present)
        status = FN(update_nonlinear)(nl, block, t, y, present);
    const int is_rejected = present && !status && FN(gate_rejects)(&kf->gate, kf->nis, kf->degrees);
    const int is_updated = present && !is_rejected;
    const REAL *x = is_updated ? kf->next.x : kf->now.x;
    if (!status && !FN(row_is_finite)(x, kf->n))
        status = FN(abandon_sample)(kf);
    if (!status && block->out.output)
        status = FN(observe_state)(nl, block, t, x, nl->output);
    if (status) {
        if (block->predicts)
            kf->next = kf->now, kf->now = before, nl->spare = spare;
        return status;
    }

    if (present && kf->gate.patience)
        FN(gate_record)(&kf->gate, kf->nis, kf->degrees);
    if (is_updated)
        FN(commit)(kf);
    else
        kf->count = kf->degrees = 0;
    FN(report_nonlinear)(nl, block, t, is_rejected);
    return WLKF_OK;
}

WLKF_INLINE void FN(go_to_sample)(FN(nonlinear) *nl, const REAL *inputs, size_t t)
{
    nl->sample = t, nl->input = inputs ? inputs + t * nl->input_size : NULL;
}

WLKF_OUTLINE wlkf_progress FN(run_nonlinear)(FN(nonlinear) *nl, const FN(block) *block,
                                             const REAL *inputs)
{
    wlkf_progress progress = {WLKF_OK, block->first};
    /* The noise is this filter's own business. */
    nl->kf->foreign &= ~(unsigned)WLKF_PART_R;
    FN(begin_block)(nl->kf, block);
    for (; progress.samples < block->count; progress.samples++) {
        FN(go_to_sample)(nl, inputs, progress.samples);
        if ((progress.status = FN(step_nonlinear)(nl, block, progress.samples)))
            break;
    }
    return progress;
}

static inline wlkf_progress FN(nonlinear_filter)(FN(nonlinear) *filter, const REAL *y,
                                                 const REAL *inputs, size_t count,
                                                 const FN(model) *per_sample,
                                                 const FN(outputs) *out)
{
    const FN(block) block = FN(make_block)(y, count, per_sample, out);
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = FN(run_nonlinear)(filter, &block, inputs);
    wlkf_restore_subnormals(mode);
    return progress;
}
