/* Template: building a filter, and reading and setting its state between blocks. */

/* A copy of one of the model's arrays in the filter's memory, or NULL for NULL. */
static inline const REAL *KF(keep_array)(REAL **pool, const REAL *array, int count)
{
    REAL *kept = MAT(take)(pool, count);
    if (!array)
        return NULL;
    MAT(copy)(kept, array, count);
    return kept;
}

/* Shares out zeroed memory. WLKF_KALMAN_REALS_ is the sum of what is taken here. */
static inline void KF(lay_out)(TYPE(kalman) *kf, const TYPE(model) *model, REAL *pool)
{
    const int n = kf->n, m = kf->m, stride = WLKF_STRIDE(n);
    REAL **squares[] = {&kf->now.P,  &kf->next.P,    &kf->F.transposed,         &kf->Q,
                        &kf->Q_rows, &kf->steady.At, &kf->convergence.reference};
    REAL **rows[] = {&kf->now.x,     &kf->next.x,   &kf->predicted,    &kf->offset,
                     &kf->Q_weights, &kf->steady.c, &kf->steady.anchor};
    REAL **rows_by_entry[] = {&kf->H, &kf->rows, &kf->gains, &kf->steady.Kt, &kf->gate.suspects};
    REAL **by_entry[] = {&kf->innovation, &kf->weights,   &kf->residuals,  &kf->noise.variances,
                         &kf->work_m[0],  &kf->work_m[1], &kf->multipliers};
    kf->work = MAT(take)(&pool, WLKF_KALMAN_WORK_(n, m));
    for (int i = 0; i < 7; i++)
        *squares[i] = MAT(take)(&pool, WLKF_SQUARE(n));
    for (int i = 0; i < 7; i++)
        *rows[i] = MAT(take)(&pool, stride);
    kf->now.D = MAT(take)(&pool, WLKF_D_ROWS_(n) * stride);
    kf->next.D = MAT(take)(&pool, WLKF_D_ROWS_(n) * stride);
    for (int i = 0; i < 5; i++)
        *rows_by_entry[i] = MAT(take)(&pool, m * stride);
    for (int i = 0; i < 7; i++)
        *by_entry[i] = MAT(take)(&pool, m);
    kf->F.blocks = MAT(take)(&pool, 2 * stride);
    kf->steady.HF = MAT(take)(&pool, 3 * stride);
    kf->steady.to_expected = MAT(take)(&pool, WLKF_GROUP_ROWS_(n) * 2 * WLKF_GROUP);
    kf->steady.to_anchor = MAT(take)(&pool, WLKF_GROUP_ROWS_(n) * stride);
    kf->reach = MAT(take)(&pool, 2 * stride);
    kf->work_rows = MAT(take)(&pool, 4 * stride);
    kf->gate.limits = MAT(take)(&pool, m + 1);
    kf->gate.entry_covs = MAT(take)(&pool, 2 * m);
    kf->noise.factor = MAT(take)(&pool, WLKF_SQUARE(m));

#define WLKF_ROW(name, part, kind, rows, columns)                                                  \
    kf->source.name = KF(keep_array)(&pool, model->name, 2 * (rows) * (columns));
    WLKF_MODEL_ARRAYS_(WLKF_ROW, n / 2, m / 2)
#undef WLKF_ROW

    kf->work_order = (int *)(void *)pool;
    kf->noise.order = kf->work_order + n;
    kf->noise.first = kf->noise.order + m;
    kf->noise.end = kf->noise.first + m;
    kf->gate.streaks = kf->noise.end + m, kf->gate.verdicts = kf->gate.streaks + m;
    kf->gate.entries = m / 2, kf->gate.entry_rows = 2;
    kf->noise.size = m, kf->noise.stride = WLKF_STRIDE(m);
}

/* Builds a filter that has no estimate yet, from a model whose values are not checked. */
static inline wlkf_status KF(build)(TYPE(kalman) **filter, void *memory, size_t bytes,
                                    const TYPE(kalman_config) *config)
{
    if (!filter || !memory || !config)
        return WLKF_BAD_ARGUMENT;
    const int p = config->states, q = config->observations;
    const TYPE(model) *model = &config->model;
    if (p < 1 || p > WLKF_MAX_SIZE || q < 1 || q > WLKF_MAX_SIZE)
        return WLKF_BAD_SIZE;
    if (!model->F || !model->H || !model->Q || !model->R ||
        (unsigned)config->form > WLKF_FORM_SQUARE_ROOT)
        return WLKF_BAD_ARGUMENT;
    const size_t needed = WLKF_BYTES(KALMAN)(p, q);
    if (bytes < needed)
        return WLKF_MEMORY_TOO_SMALL;

    memset(memory, 0, needed);
    TYPE(kalman) *kf = (TYPE(kalman) *)(void *)wlkf_align(memory);
    kf->n = 2 * p, kf->m = 2 * q;
    kf->always_factored = config->form ? config->form == WLKF_FORM_SQUARE_ROOT : PICK(0, 1);
    kf->overridden = WLKF_ALL_PARTS;
    KF(lay_out)(kf, model, (REAL *)(void *)wlkf_align(kf + 1));
    *filter = kf;
    return WLKF_OK;
}

/* Starts from a prior that is not checked. Every filter starts in factors, since a prior is often
 * singular or far wider than the noise. */
WLKF_OUTLINE void KF(start)(TYPE(kalman) *kf, const TYPE(normal) *prior)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    REAL *W = kf->work, *weights = kf->work_rows, *identity = kf->work + WLKF_SQUARE(n);
    MAT(clear)(kf->now.x, stride);
    if (prior->mean)
        MAT(copy)(kf->now.x, prior->mean, n);
    MAT(clear)(identity, n * n / 2);
    for (int i = 0; i < n / 2; i++)
        identity[i * (n + 2)] = 1;
    MAT(statistics_to_dual)(W, prior->cov ? prior->cov : identity, prior->pseudo_cov, n);
    MAT(factor_whole)(W, weights, kf->work_order, n, 1);
    UD(triangularize)(kf->now.P, kf->now.D, weights + stride, W, weights, n, WLKF_VANISHED, n);
    kf->now.form = WLKF_FACTORS;
    kf->gate.rejected = kf->contradictions = 0;
    kf->now.until_check = kf->gate.streak = kf->steady.is_built = kf->has_smoothed_past = 0;
    memset(kf->gate.streaks, 0, (size_t)kf->m * sizeof(int));
    STEADY(forget)(kf);
}

static inline wlkf_status KF(reset)(TYPE(kalman) *kf, const TYPE(normal) *prior)
{
    const TYPE(normal) standard = {NULL, NULL, NULL};
    if (!prior)
        prior = &standard;
    if (prior->pseudo_cov && !prior->cov)
        return WLKF_BAD_ARGUMENT;
    if (prior->mean && !MAT(all_finite)(prior->mean, kf->n))
        return WLKF_NOT_FINITE;
    if (prior->cov) {
        const wlkf_status status = MAT(check_statistics)(prior->cov, prior->pseudo_cov, kf->n / 2,
                                                         WLKF_STATISTICS_TOLERANCE, kf->work);
        if (status)
            return status;
    }
    KF(start)(kf, prior);
    return WLKF_OK;
}

static inline wlkf_status KF(check_model)(TYPE(kalman) *kf)
{
    const TYPE(model) *model = &kf->source;
    const int p = kf->n / 2, q = kf->m / 2;
#define WLKF_ROW(name, part, kind, rows, columns)                                                  \
    if (model->name && !MAT(all_finite)(model->name, 2 * (rows) * (columns)))                      \
        return WLKF_NOT_FINITE;
    WLKF_MODEL_ARRAYS_(WLKF_ROW, p, q)
#undef WLKF_ROW
    const wlkf_status status =
        MAT(check_statistics)(model->Q, model->Q_pseudo, p, WLKF_STATISTICS_TOLERANCE, kf->work);
    return status ? status
                  : MAT(check_statistics)(model->R, model->R_pseudo, q, WLKF_STATISTICS_TOLERANCE,
                                          kf->work);
}

static inline wlkf_status KF(init)(TYPE(kalman) **filter, void *memory, size_t bytes,
                                   const TYPE(kalman_config) *config)
{
    TYPE(kalman) *kf = NULL;
    wlkf_status status = filter ? KF(build)(&kf, memory, bytes, config) : WLKF_BAD_ARGUMENT;
    if (!status)
        status = KF(check_model)(kf);
    if (!status)
        status = KF(reset)(kf, &config->prior);
    if (filter)
        *filter = status ? NULL : kf;
    return status;
}

static inline wlkf_status KF(set_gate)(TYPE(kalman) *kf, REAL probability, int patience)
{
    const wlkf_status status = GATE(set)(&kf->gate, probability, patience, kf->m);
    if (!status)
        kf->gate.by_entry = 0;
    return status;
}

static inline wlkf_status KF(set_entry_gate)(TYPE(kalman) *kf, REAL probability, int patience)
{
    const wlkf_status status = KF(set_gate)(kf, probability, patience);
    if (!status)
        kf->gate.by_entry = kf->gate.entries > 1, kf->steady.is_built = 0;
    return status;
}

static inline void KF(estimate)(TYPE(kalman) *kf, REAL *mean, REAL *cov, REAL *pseudo_cov)
{
    if (mean)
        MAT(copy)(mean, kf->now.x, kf->n);
    if (cov || pseudo_cov)
        KF(write_covariance)(kf, cov, pseudo_cov);
}

static inline void KF(set_state)(TYPE(kalman) *kf, const REAL *mean)
{
    MAT(copy)(kf->now.x, mean, kf->n);
    kf->steady.phase = 0;
}

static inline int KF(settled)(const TYPE(kalman) *kf) { return kf->convergence.settled; }
static inline uint64_t KF(rejected)(const TYPE(kalman) *kf) { return kf->gate.rejected; }
static inline uint64_t KF(contradictions)(const TYPE(kalman) *kf) { return kf->contradictions; }
