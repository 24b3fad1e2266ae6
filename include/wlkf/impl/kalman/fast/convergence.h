/* Template: noticing that the gain has reached its steady state.
 *
 * A small change in P proves nothing, since a slow model changes little however far it has to go.
 * Near the fixed point, the change over one window of w samples becomes A^w change A^w' over the
 * next, where A = (I - K H) F. So P has settled when its last change is small and A^w is too.
 * After a gap, P only has to come back to where it was, and the tables still hold.
 */

/* The largest change of P(i, j) over a window, relative to sqrt(P(i, i) P(j, j)). */
#define WLKF_SETTLED_CHANGE PICK(1e-12, 4e-6f)

/* to = (I - K H) from */
static inline void STEADY(close_loop)(TYPE(kalman) *kf, REAL *to, const REAL *from)
{
    for (int j = 0; j < kf->m; j++)
        kf->work_m[0][j] = MAT(dot)(kf->H + j * WLKF_STRIDE(kf->n), from, kf->n);
    KF(apply_gain_any)(kf, to, kf->work_m[0]);
    MAT(add_scaled)(to, -1, to, from, kf->n);
}

/* A and c, from the gain. */
static inline void STEADY(tabulate)(TYPE(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    REAL *offset = kf->work_rows;
    for (int k = 0; k < n; k++)
        STEADY(close_loop)(kf, kf->steady.At + k * stride, kf->F.transposed + k * stride);
    MAT(clear)(offset, stride);
    if (kf->source.state_offset)
        MAT(copy)(offset, kf->source.state_offset, n);
    STEADY(close_loop)(kf, kf->steady.c, offset);
    if (kf->m == 2)
        STEADY(tabulate_groups)(kf, offset);
}

/* Returns 0 on overflow. */
WLKF_OUTLINE int STEADY(build)(TYPE(kalman) *kf)
{
    const int n = kf->n;
    TYPE(steady) *steady = &kf->steady;
    if (kf->noise.count != kf->m)
        KF(load_noise)(kf, kf->source.R, kf->source.R_pseudo, NULL);
    if (kf->gate.by_entry) {
        kf->count = 0;
        KF(riccati_any)(kf, 1);
        GATE(set_entry_noise)(kf, kf->source.R, kf->source.R_pseudo);
        GATE(add_entry_signal)(kf, &kf->next);
    }
    kf->count = kf->m, kf->det_ratio = 0;
    NOISE(decorrelate_rows)(&kf->noise, kf->rows, kf->H, kf->m, n);
    kf->has_rows = 1;
    if (!KF(riccati_any)(kf, 1))
        return kf->fault = WLKF_OK, 0;
    KF(tabulate_gain)(kf, steady->Kt);
    steady->log_normalizer = KF(log_normalizer)(kf);
    if (!steady->has_tables)
        STEADY(tabulate)(kf);
    steady->has_tables = kf->convergence.kind == WLKF_STEADY_STATE;
    return steady->is_built = 1;
}

/* Whether |A^window| shrinks the standard deviations at least fourfold. */
static inline int STEADY(contracts)(TYPE(kalman) *kf, const REAL *deviations)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    const REAL *power = kf->steady.At;
    for (int steps = 1, turn = 0; steps < kf->convergence.window; steps *= 2, turn ^= 1) {
        REAL *squared = kf->work + turn * WLKF_SQUARE(n);
        MAT(multiply_any)(squared, power, power, n);
        power = squared;
    }
    for (int i = 0; i < n; i++) {
        REAL reach = 0;
        for (int k = 0; k < n; k++)
            reach += SIMD(abs)(power[k * stride + i]) * deviations[k];
        if (deviations[i] > 0 && !(4 * reach <= deviations[i]))
            return 0;
    }
    return 1;
}

/* Whether one more step gave the very same numbers, so that no later one can change them. */
static inline int STEADY(is_fixed_point)(const TYPE(kalman) *kf)
{
    const size_t row = (size_t)kf->n * sizeof(REAL);
    for (int at = 0; at < kf->n * WLKF_STRIDE(kf->n); at += WLKF_STRIDE(kf->n))
        if (memcmp(kf->now.P + at, kf->next.P + at, row))
            return 0;
    return (kf->now.form == WLKF_FACTORS) == (kf->next.form == WLKF_FACTORS) &&
           (kf->now.form != WLKF_FACTORS || !memcmp(kf->now.D, kf->next.D, row));
}

/* The units in which P is compared. What is observed without noise has only rounding for a
 * variance, so then they take in a little of the state noise. */
static inline void STEADY(measure_deviations)(TYPE(kalman) *kf, REAL *deviations, const REAL *P)
{
    const REAL *reach = kf->noise.rank < kf->m ? KF(noise_reach)(kf) : NULL;
    for (int i = 0; i < kf->n; i++)
        deviations[i] = PICK(sqrt, sqrtf)(SIMD(abs)(P[i * (WLKF_STRIDE(kf->n) + 1)]) +
                                          (reach ? reach[i] / 1024 : 0));
}

WLKF_INLINE void STEADY(restart_convergence)(TYPE(kalman) *kf)
{
    TYPE(convergence) *convergence = &kf->convergence;
    convergence->settled = convergence->age = kf->steady.phase = 0;
    convergence->window = WLKF_FIRST_WINDOW;
    if (convergence->kind == WLKF_LAST_TEST)
        convergence->kind = WLKF_NO_REFERENCE;
}

/* The same, with no memory of a steady state. */
WLKF_INLINE void STEADY(forget)(TYPE(kalman) *kf)
{
    kf->convergence.kind = WLKF_NO_REFERENCE, kf->steady.has_tables = 0;
    STEADY(restart_convergence)(kf);
}

/* Ends a window. */
WLKF_OUTLINE void STEADY(test_convergence)(TYPE(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n), is_full = kf->now.form != WLKF_FACTORS;
    TYPE(convergence) *convergence = &kf->convergence;
    REAL *P = kf->work, *deviations = kf->work_rows, *reference = convergence->reference;
    const int returns = convergence->kind == WLKF_STEADY_STATE;
    int is_close = returns ? is_full : convergence->kind == WLKF_LAST_TEST;
    KF(covariance_of)(kf, &kf->now, P);
    STEADY(measure_deviations)(kf, deviations, P);
    for (int i = 0; i < n && is_close; i++)
        for (int j = 0; j <= i; j++)
            is_close &= SIMD(abs)(P[i * stride + j] - reference[i * stride + j]) <=
                        WLKF_SETTLED_CHANGE * deviations[i] * deviations[j];
    convergence->age = 0;
    if (!returns)
        MAT(copy)(reference, P, n * stride), convergence->kind = WLKF_LAST_TEST;
    if (is_close && is_full)
        MAT(copy)(kf->now.P, reference, n * stride), kf->now.form = WLKF_FULL;
    if (returns) {
        convergence->settled = is_close;
        if (!is_close && (convergence->window += convergence->window / 8) > 1024)
            STEADY(forget)(kf);
    } else if (is_close && STEADY(build)(kf)) {
        const int is_fixed = STEADY(is_fixed_point)(kf);
        STEADY(measure_deviations)(kf, deviations, reference);
        convergence->settled = is_fixed || STEADY(contracts)(kf, deviations);
        if (convergence->settled && is_full)
            convergence->kind = WLKF_STEADY_STATE, kf->steady.has_tables = 1;
        if (!convergence->settled && convergence->window < 1 << 30)
            convergence->window *= 2;
    }
}

/* Counts `count` samples whose gain follows from the constant model alone, or else (`is_regular` 0)
 * starts the test for a steady state anew. */
WLKF_INLINE void STEADY(count_samples)(TYPE(kalman) *kf, size_t count, int is_regular)
{
    kf->steady.is_built = 0;
    if (!is_regular || WLKF_SMALL)
        STEADY(restart_convergence)(kf);
    else if ((kf->convergence.age += (int)count) >= kf->convergence.window)
        STEADY(test_convergence)(kf);
}

/* Where a run from sample t has to stop: at the end of the block, or for a test of P. */
WLKF_INLINE size_t STEADY(end_of_stretch)(const TYPE(kalman) *kf, const TYPE(block) *block,
                                          size_t t)
{
    const size_t to_test = (size_t)(kf->convergence.window - kf->convergence.age);
    return block->varying || block->count - t < to_test ? block->count : t + to_test;
}
