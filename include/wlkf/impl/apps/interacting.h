/* Template: interacting multiple models. With the probabilities u and the transitions T,
 *
 *   c[j] = sum of u[i] T[i][j],   filter j starts from the mixture with the weights u[i] T[i][j] /
 * c[j], u[j] = c[j] likelihood[j] / their sum.
 *
 * The memory holds u; each model's moments, which are a row for x and a square for P; and room for
 * one more of those and two numbers a model. The filters are only tools, so a failure loses
 * nothing.
 */

#ifndef WLKF_MOMENTS_
#define WLKF_MOMENTS_(n) (WLKF_STRIDE(n) + WLKF_SQUARE(n))
#endif

static inline REAL *IMM(moments)(const TYPE(interacting) *imm, int model)
{
    return imm->memory + imm->models + (size_t)model * WLKF_MOMENTS_(imm->filters[0]->n);
}

static inline void IMM(take_estimates)(const TYPE(interacting) *imm)
{
    for (int j = 0; j < imm->models; j++) {
        TYPE(kalman) *kf = imm->filters[j];
        MAT(copy_row)(IMM(moments)(imm, j), kf->now.x, kf->n);
        KF(covariance_of)(kf, &kf->now, IMM(moments)(imm, j) + WLKF_STRIDE(kf->n));
    }
}

static inline int IMM(are_probabilities)(const REAL *values, int count)
{
    REAL sum = 0;
    for (int i = 0; i < count; i++)
        sum += values[i] >= 0 ? values[i] : 2;
    return SIMD(abs)(sum - 1) < (REAL)1e-5;
}

static inline wlkf_status IMM(start)(const TYPE(interacting) *imm, const REAL *probabilities)
{
    if (!imm || imm->models < 1 || !imm->filters || !imm->transition || !imm->memory ||
        (probabilities && !IMM(are_probabilities)(probabilities, imm->models)))
        return WLKF_BAD_ARGUMENT;
    for (int j = 0; j < imm->models; j++) {
        const TYPE(kalman) *kf = imm->filters[j];
        if (!kf || kf->n != imm->filters[0]->n || kf->m != imm->filters[0]->m ||
            kf->gate.patience ||
            !IMM(are_probabilities)(imm->transition + j * imm->models, imm->models))
            return WLKF_BAD_ARGUMENT;
    }
    MAT(clear)(imm->memory, WLKF_INTERACTING_REALS(imm->models, imm->filters[0]->n / 2));
    for (int j = 0; j < imm->models; j++)
        imm->memory[j] = probabilities ? probabilities[j] : 1 / (REAL)imm->models;
    IMM(take_estimates)(imm);
    return WLKF_OK;
}

/* x = sum of w[i] x[i], and P = sum of w[i] (P[i] + (x[i] - x)(x[i] - x)'). P may be NULL. */
static inline void IMM(mix)(const TYPE(interacting) *imm, const REAL *weights, REAL *x, REAL *P)
{
    const int n = imm->filters[0]->n, stride = WLKF_STRIDE(n);
    REAL *d = imm->filters[0]->work_rows;
    MAT(clear)(x, stride);
    for (int i = 0; i < imm->models; i++)
        MAT(add_scaled)(x, weights[i], IMM(moments)(imm, i), x, n);
    if (P)
        MAT(clear)(P, n * stride);
    for (int i = 0; i < imm->models && P; i++) {
        const REAL *own = IMM(moments)(imm, i);
        MAT(add_scaled)(d, -1, x, own, n);
        MAT(add_scaled)(P, weights[i], own + stride, P, n * stride);
        for (int k = 0; k < n; k++)
            MAT(add_scaled)(P + k * stride, weights[i] * d[k], d, P + k * stride, n);
    }
}

/* Starts filter j from its mixture, and returns c[j]. A model that cannot be reached keeps its own.
 */
static inline REAL IMM(interact)(const TYPE(interacting) *imm, int j, REAL *weights)
{
    TYPE(kalman) *kf = imm->filters[j];
    REAL total = 0;
    for (int i = 0; i < imm->models; i++)
        total += weights[i] = imm->memory[i] * imm->transition[i * imm->models + j];
    for (int i = 0; i < imm->models; i++)
        weights[i] = total > 0 ? weights[i] / total : (REAL)(i == j);
    IMM(mix)(imm, weights, kf->now.x, kf->now.P);
    kf->now.form = WLKF_FULL, kf->now.until_check = 0;
    STEADY(restart_convergence)(kf);
    return total;
}

static inline wlkf_status IMM(step)(const TYPE(interacting) *imm, const REAL *y, REAL *loglik)
{
    const int count = imm->models;
    REAL *u = imm->memory;
    REAL *c = IMM(moments)(imm, count + 1), *logs = c + count, best = -WLKF_HUGE, total = 0,
         nis = 0;
    int is_outlier = 1;
    TYPE(block) block = KF(make_block)(y, 1, NULL, NULL);
    block.wanted = WLKF_RESULT_(loglik) | WLKF_RESULT_(nis), block.out.nis = &nis;
    for (int j = 0; j < count; j++)
        c[j] = IMM(interact)(imm, j, logs);
    for (int j = 0; j < count; j++) {
        block.out.loglik = logs + j;
        const wlkf_status status = KF(run_any)(imm->filters[j], &block).status;
        if (status)
            return status;
        is_outlier &= logs[j] < -745 && nis > 1000;
        best = c[j] > 0 ? WLKF_LARGER(best, logs[j]) : best;
    }
    for (int j = 0; j < count; j++)
        total += u[j] = c[j] > 0 ? c[j] * PICK(exp, expf)(logs[j] - best) : 0;
    for (int j = 0; j < count; j++)
        u[j] = is_outlier ? c[j] : u[j] / total;
    if (loglik)
        *loglik = best + PICK(log, logf)(total);
    IMM(take_estimates)(imm);
    return WLKF_OK;
}

static inline void IMM(report)(const TYPE(interacting) *imm, const TYPE(interacting_outputs) *out,
                               size_t t)
{
    const int n = imm->filters[0]->n, m = imm->filters[0]->m, has_cov = out->cov || out->pseudo_cov;
    REAL *x = IMM(moments)(imm, imm->models), *P = x + WLKF_STRIDE(n);
    IMM(mix)(imm, imm->memory, x, has_cov ? P : NULL);
    if (out->state)
        MAT(copy)(KF(slot)(out->state, t, n), x, n);
    if (has_cov) {
        MAT(mirror)(P, n);
        MAT(from_transposed_dual)(KF(slot)(out->cov, t, n * n / 2),
                                  KF(slot)(out->pseudo_cov, t, n * n / 2), P, n / 2, n / 2, 1);
    }
    if (out->probabilities)
        MAT(copy)(KF(slot)(out->probabilities, t, imm->models), imm->memory, imm->models);
    for (int row = 0; row < m && out->output; row++) {
        REAL sum = 0;
        for (int j = 0; j < imm->models; j++)
            sum += imm->memory[j] *
                   MAT(dot)(imm->filters[j]->H + row * WLKF_STRIDE(n), IMM(moments)(imm, j), n);
        KF(slot)(out->output, t, m)[row] = sum;
    }
}

static inline wlkf_progress IMM(filter)(const TYPE(interacting) *imm, const REAL *y, size_t count,
                                        const TYPE(interacting_outputs) *out)
{
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!imm || !y || !out)
        return progress;
    const unsigned mode = wlkf_flush_subnormals();
    progress.status = WLKF_OK;
    for (size_t t = 0; t < count; progress.samples = ++t) {
        if ((progress.status =
                 IMM(step)(imm, y + t * (size_t)imm->filters[0]->m, KF(slot)(out->loglik, t, 1))))
            break;
        IMM(report)(imm, out, t);
    }
    wlkf_restore_subnormals(mode);
    return progress;
}

/* Copies a snapshot out of the filter (`saves`), or into it: each model's u, x and P. */
static inline void IMM(copy_snapshot)(const TYPE(interacting) *imm, REAL *reals, int saves)
{
    const int n = imm->filters[0]->n;
    for (int j = 0; j < imm->models; j++) {
        reals = MAT(copy_flat)(reals, imm->memory + j, 1, 1, saves);
        reals = MAT(copy_flat)(reals, IMM(moments)(imm, j), 1 + n, n, saves);
    }
}
