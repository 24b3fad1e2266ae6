/* Template: noticing that the gain has settled.
 *
 * A small change in P proves nothing, since a slow model changes little however far it has to go.
 * Near the fixed point, the change over one window of w samples becomes A^w change A^w' over the
 * next, where A = (I - K H) F. So P has settled when its last change is small and A^w is too.
 */

/* The largest change of P(i, j) over a window, relative to sqrt(P(i, i) P(j, j)). */
#define WLKF_SETTLED_CHANGE PICK(1e-12, 4e-6f)

/* to = (I - K H) from */
static inline void FN(close_loop)(FN(kalman) *kf, REAL *to, const REAL *from)
{
    for (int j = 0; j < kf->m; j++)
        kf->work_m[0][j] = FN(dot)(kf->H + j * WLKF_STRIDE(kf->n), from, kf->n);
    FN(apply_gain_any)(kf, to, kf->work_m[0]);
    FN(add_scaled)(to, -1, to, from, kf->n);
}

/* Returns 0 on overflow. */
WLKF_OUTLINE int FN(build_steady)(FN(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    FN(steady) *steady = &kf->steady;
    if (kf->noise.count != kf->m)
        FN(load_noise)(kf, kf->source.R, kf->source.R_pseudo, NULL);
    if (kf->gate.by_entry) {
        kf->count = 0;
        FN(riccati_any)(kf, 1);
        FN(set_entry_noise)(kf, kf->source.R, kf->source.R_pseudo);
        FN(add_entry_signal)(kf, &kf->next);
    }
    kf->count = kf->m;
    FN(decorrelate_rows)(&kf->noise, kf->rows, kf->H, kf->m, n);
    kf->has_rows = 1;
    if (!FN(riccati_any)(kf, 1))
        return kf->fault = WLKF_OK, 0;
    FN(tabulate_gain)(kf, steady->Kt);
    steady->log_normalizer = FN(log_normalizer)(kf);
    for (int k = 0; k < n; k++)
        FN(close_loop)(kf, steady->At + k * stride, kf->F.transposed + k * stride);
    REAL *offset = kf->work_rows;
    FN(clear)(offset, stride);
    if (kf->source.state_offset)
        FN(copy)(offset, kf->source.state_offset, n);
    FN(close_loop)(kf, steady->c, offset);
    for (int j = 0; j < 2; j++) {
        for (int k = 0; k < n; k++)
            steady->HF[j * stride + k] =
                FN(dot)(kf->H + j * stride, kf->F.transposed + k * stride, n);
        steady->HF[2 * stride + j] = FN(dot)(kf->H + j * stride, offset, n);
    }
    if (n == 2) {
        REAL *power = kf->work, *next = kf->work + WLKF_SQUARE(2);
        FN(copy)(power, steady->At, 2 * stride);
        for (int k = 0; k < WLKF_GROUP; k++) {
            FN(store_one)(steady->powers[0] + 2 * k, FN(map_of_columns)(power).d);
            FN(store_one)(steady->powers[1] + 2 * k, FN(map_of_columns)(power).a);
            FN(multiply_any)(next, power, steady->At, 2);
            FN(copy)(power, next, 2 * stride);
        }
    }
    return steady->is_built = 1;
}

/* Whether |A^window| shrinks the standard deviations at least fourfold. */
static inline int FN(contracts)(FN(kalman) *kf, const REAL *deviations)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    const REAL *power = kf->steady.At;
    for (int steps = 1, turn = 0; steps < kf->watch.window; steps *= 2, turn ^= 1) {
        REAL *squared = kf->work + turn * WLKF_SQUARE(n);
        FN(multiply_any)(squared, power, power, n);
        power = squared;
    }
    for (int i = 0; i < n; i++) {
        REAL reach = 0;
        for (int k = 0; k < n; k++)
            reach += FN(abs)(power[k * stride + i]) * deviations[k];
        if (deviations[i] > 0 && !(4 * reach <= deviations[i]))
            return 0;
    }
    return 1;
}

/* Whether one more step gave the very same numbers, so that no later one can change them. */
static inline int FN(is_fixed_point)(const FN(kalman) *kf)
{
    const size_t row = (size_t)kf->n * sizeof(REAL);
    for (int at = 0; at < kf->n * WLKF_STRIDE(kf->n); at += WLKF_STRIDE(kf->n))
        if (memcmp(kf->now.P + at, kf->next.P + at, row))
            return 0;
    return (kf->now.form == WLKF_FACTORS) == (kf->next.form == WLKF_FACTORS) &&
           (kf->now.form != WLKF_FACTORS || !memcmp(kf->now.D, kf->next.D, row));
}

/* The units in which P is watched. What is observed without noise has only rounding for a variance,
 * so then they take in a little of the state noise. */
static inline void FN(measure_deviations)(FN(kalman) *kf, REAL *deviations, const REAL *P)
{
    const REAL *reach = kf->noise.rank < kf->m ? FN(noise_reach)(kf) : NULL;
    for (int i = 0; i < kf->n; i++)
        deviations[i] = PICK(sqrt, sqrtf)(FN(abs)(P[i * (WLKF_STRIDE(kf->n) + 1)]) +
                                          (reach ? reach[i] / 1024 : 0));
}

/* Ends a window. */
WLKF_OUTLINE void FN(look_at_covariance)(FN(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    FN(watch) *watch = &kf->watch;
    REAL *P = kf->work, *deviations = kf->work_rows;
    int is_close = watch->has_reference;
    FN(covariance_of)(kf, &kf->now, P);
    FN(measure_deviations)(kf, deviations, P);
    for (int i = 0; i < n && is_close; i++)
        for (int j = 0; j <= i; j++)
            is_close &= FN(abs)(P[i * stride + j] - watch->reference[i * stride + j]) <=
                        WLKF_SETTLED_CHANGE * deviations[i] * deviations[j];
    FN(copy)(watch->reference, P, n * stride);
    watch->has_reference = 1;
    watch->age = 0;
    if (!is_close || !FN(build_steady)(kf))
        return;
    FN(measure_deviations)(kf, deviations, watch->reference);
    watch->settled = FN(is_fixed_point)(kf) || FN(contracts)(kf, deviations);
    if (!watch->settled && watch->window < 1 << 30)
        watch->window *= 2;
}

WLKF_INLINE void FN(restart_watch)(FN(kalman) *kf)
{
    kf->watch.settled = kf->watch.has_reference = kf->watch.age = kf->steady.phase = 0;
    kf->watch.window = WLKF_FIRST_WINDOW;
}

/* Books `count` samples whose gain follows from the constant model alone, or else (`is_regular` 0)
 * starts the watch for a settled gain anew. */
WLKF_INLINE void FN(book_samples)(FN(kalman) *kf, size_t count, int is_regular)
{
    kf->steady.is_built = 0;
    if (!is_regular || WLKF_SMALL)
        FN(restart_watch)(kf);
    else if ((kf->watch.age += (int)count) >= kf->watch.window)
        FN(look_at_covariance)(kf);
}

/* Where a run from sample t has to stop: at the end of the block, or for a look at P. */
WLKF_INLINE size_t FN(end_of_stretch)(const FN(kalman) *kf, const FN(block) *block, size_t t)
{
    const size_t to_look = (size_t)(kf->watch.window - kf->watch.age);
    return block->varying || block->count - t < to_look ? block->count : t + to_look;
}
