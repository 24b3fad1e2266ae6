/* Template: the covariance's half of a sample, from kf->now into kf->next, and the choice of form.
 *
 *   (10)  P- = F P F' + Q      (11)  K = P- H' S^-1,  S = H P- H' + R      (13)  P = P- - K H P-
 *
 * The covariance form is the faster one. An ill-conditioned sample falls back to the factored form,
 * which the filter keeps until P is well-conditioned again. */

/* The signal-to-noise ratio of the worst row, for a covariance with this diagonal. The rounding
 * of P counts for that much more. */
WLKF_OUTLINE REAL KF(snr)(const TYPE(kalman) *kf, const REAL *diagonal, int step)
{
    REAL most_snr = 0;
    for (int j = 0; j < kf->count; j++) {
        const REAL *h = kf->rows + j * WLKF_STRIDE(kf->n), r = kf->noise.variances[j];
        REAL terms = 0;
        for (int i = 0; i < kf->n; i++)
            terms += h[i] * diagonal[i * step] * h[i];
        if (!(terms < WLKF_MAX_SNR * r))
            return WLKF_MAX_SNR;
        most_snr = WLKF_LARGER(most_snr, terms / r);
    }
    return most_snr;
}

/* The same in a gap, beside the model's own noise: P can grow unevenly there, and its rounding
 * must not drown its narrow directions before the next sample. */
static inline int KF(is_high_snr_in_gap)(const TYPE(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    for (int row = 0; row < kf->m; row++) {
        REAL terms = 0;
        for (int i = 0; i < n; i++)
            terms +=
                kf->H[row * stride + i] * kf->next.P[i * (stride + 1)] * kf->H[row * stride + i];
        if (terms > WLKF_MAX_SNR * kf->source.R[row / 2 * (kf->m + 2)])
            return 1;
    }
    return 0;
}

/* P can grow in a direction that H does not see, until its rounding drowns what H does see.
 * Returns whether kf->next is still safe from that, and sets the time to the next check. */
WLKF_OUTLINE int KF(check_conditioning)(TYPE(kalman) *kf)
{
    const int step = WLKF_STRIDE(kf->n) + 1;
    const REAL snr = KF(snr)(kf, kf->next.P, step);
    int is_vast = 0;
    for (int i = 0; i < kf->n; i++) {
        if (!(kf->next.P[i * step] < WLKF_LARGEST_VARIANCE))
            return 0;
        is_vast |= kf->next.P[i * step] > PICK(1e100, 1e12f);
    }
    if (kf->count == 0 || is_vast)
        kf->next.until_check = 0;
    else if (snr * snr > WLKF_MAX_SNR)
        kf->next.until_check = 4;
    else
        kf->next.until_check = kf->F.expands || kf->F.is_companion ? 48
                               : kf->F.is_diagonal                 ? 512
                                                                   : 128;
    return snr < WLKF_MAX_SNR && (kf->count || kf->is_present || !KF(is_high_snr_in_gap)(kf));
}

/* Whether the factors in kf->next can be multiplied out with no loss. The margin to the test
 * that leaves the covariance form keeps a filter from changing form at every sample. */
WLKF_OUTLINE int KF(can_unfactor)(TYPE(kalman) *kf)
{
    const REAL most_snr = WLKF_MAX_SNR / 8, *D = kf->next.D;
    REAL *variances = kf->work_rows;
    for (int j = 0; j < kf->count; j++)
        if (!(most_snr * kf->weights[j] * kf->noise.variances[j] > 1))
            return 0;
    UD(variances_of)(variances, kf->next.P, D, kf->n, kf->n);
    for (int i = 0; i < kf->n; i++)
        if (D[i] != 0 && most_snr * D[i] < variances[i])
            return 0;
    return KF(snr)(kf, variances, 1) < most_snr;
}

/* Whether the `variance` of row j, which has no noise, is amplified rounding. It uses its gain. */
static inline int KF(sees_only_rounding)(TYPE(kalman) *kf, int j, REAL variance)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    REAL noise = KF(row_scale)(kf, j), *left = kf->gains + j * stride;
    for (int k = 0; k < kf->noise.rank; k++) {
        const REAL share = NOISE(multiplier)(&kf->noise, j, k);
        noise += share * kf->noise.variances[k] * share;
    }
    if (!(variance < WLKF_FAINT_NOISE * noise))
        return 0;
    UD(variances_of)(left, kf->next.P, kf->next.D, n, n);
    return variance < WLKF_FAINT_VARIANCE * KF(seen_variance)(kf->rows + j * stride, left, n);
}

/* Updates kf->next with row j, which has no noise. `variances` are the predicted ones. */
WLKF_OUTLINE int KF(update_exactly)(TYPE(kalman) *kf, int j, const REAL *variances)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    const REAL *h = kf->rows + j * stride, *reach = KF(noise_reach)(kf);
    const REAL r = WLKF_ROUNDING_NOISE * KF(seen_variance)(h, reach, n);
    REAL *gain = kf->gains + j * stride, variance = r, rounding = r;
    for (int k = 0; k < n; k++) {
        const REAL f = UD(exact_dot)(kf->next.P + k * stride, h, k + 1);
        variance += f * kf->next.D[k] * f;
    }
    for (int k = kf->noise.rank; k < j; k++) {
        const REAL share = kf->weights[k] > 0 ? MAT(dot)(h, kf->gains + k * stride, n) : 0;
        rounding += share * share * WLKF_ROUNDING_NOISE *
                    KF(seen_variance)(kf->rows + k * stride, reach, n);
    }
    if ((r == 0 && !(variance > WLKF_ROUNDING_NOISE * KF(seen_variance)(h, variances, n))) ||
        KF(sees_only_rounding)(kf, j, variance)) {
        MAT(clear)(gain, stride);
        return kf->weights[j] = 0, 1;
    }
    const int is_finite = UD(update)(kf->next.P, kf->next.D, h, r, 1, gain, kf->weights + j, n);
    if (variance < WLKF_ROUNDING_ORDER * rounding)
        kf->weights[j] = 0;
    return is_finite;
}

/* The Riccati step in factors, from either form. Returns 0 if it is out of range. */
WLKF_INLINE int KF(factored_riccati)(TYPE(kalman) *kf, int predicts, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const REAL *U = kf->now.P, *D = kf->now.D;
    REAL *W = kf->work, *weights = kf->work_rows, *work = kf->work_rows + 2 * stride;
    TYPE(belief) *next = &kf->next;
    int count = n;
    if (predicts && kf->Q_count < 0)
        KF(factor_state_noise)(kf);
    if (kf->now.form != WLKF_FACTORS) {
        KF(covariance_of)(kf, &kf->now, next->P);
        MAT(factor_whole)(next->P, next->D, kf->work_order, n, 0);
        U = next->P, D = next->D;
    }
    for (int k = 0; k < n; k++)
        weights[k] = D[k];
    if (predicts) {
        UD(carry)(W, U, D, kf->F.transposed, work, n);
        for (int k = 0; k < kf->Q_count; k++, count++) {
            MAT(copy_row)(W + count * stride, kf->Q_rows + k * stride, n);
            weights[count] = kf->Q_weights[k];
        }
    } else {
        MAT(copy)(W, U, n * stride);
    }
    /* Only a row without noise could mistake rounding for variance. */
    const int noisy = kf->count ? kf->noise.rank : 0, has_exact = noisy < kf->count;
    if (!UD(triangularize)(next->P, next->D, work, W, weights, count, has_exact ? WLKF_VANISHED : 0,
                           n))
        return 0;
    /* That was (10), and each row now takes (11) and (13). */
    int is_vast = 0;
    for (int j = 0; j < kf->count; j++)
        is_vast |= KF(seen_variance)(kf->rows + j * stride, work, n) >
                   WLKF_VAST * (j < noisy ? kf->noise.variances[j] : KF(row_scale)(kf, j));
    REAL *exposure = weights;
    if (WLKF_RARELY(is_vast) && !KF(measure_exposure)(kf, exposure, work))
        return KF(refuse)(kf, WLKF_PRECISION_LOST);
    kf->degrees = 0;
    for (int j = 0; j < kf->count; j++) {
        if (j < noisy ? !UD(update)(next->P, next->D, kf->rows + j * stride, kf->noise.variances[j],
                                    0, kf->gains + j * stride, kf->weights + j, n)
                      : !KF(update_exactly)(kf, j, work))
            return 0;
        if (WLKF_RARELY(WLKF_LEAST_VARIANCE * kf->weights[j] > 1))
            return KF(refuse)(kf, WLKF_UNDERFLOW);
        kf->degrees += kf->weights[j] > 0;
    }
    if (WLKF_RARELY(is_vast) && MAT(dot)(exposure, next->D, n) > WLKF_VAST)
        return KF(refuse)(kf, WLKF_PRECISION_LOST);
    for (int j = 0; j < kf->count; j += 2)
        kf->multipliers[j] = MAT(dot)(kf->rows + (j + 1) * stride, kf->gains + j * stride, n);
    if (has_exact) {
        UD(drop_faint_columns)(next->P, next->D, work, WLKF_VANISHED, n);
        UD(clean_known_entries)(next->P, next->D, work, work + stride, 1, n);
    }
    next->form = WLKF_FACTORS, next->until_check = 0;
    return 1;
}

WLKF_OUTLINE int KF(factored_riccati_any)(TYPE(kalman) *kf, int predicts)
{
    const int n = WLKF_KNOWN_SIZE(kf->n);
#define WLKF_CASE(size) n == size ? KF(factored_riccati)(kf, predicts, size):
    const int is_finite = WLKF_EACH_SMALL_SIZE(WLKF_CASE)
    KF(factored_riccati)(kf, predicts, n);
#undef WLKF_CASE
    if (!WLKF_SMALL && is_finite && !kf->always_factored && kf->count && KF(can_unfactor)(kf)) {
        KF(covariance_of)(kf, &kf->next, kf->work);
        MAT(copy)(kf->next.P, kf->work, WLKF_SQUARE(kf->n));
        kf->next.form = WLKF_FULL;
    }
    return is_finite;
}

/* The Riccati step on P itself. Returns 0 if the factored form has to take this sample. */
WLKF_INLINE int KF(covariance_riccati)(TYPE(kalman) *kf, int predicts, int checks, const int count,
                                       const int n)
{
    const int stride = WLKF_STRIDE(n);
    REAL *P = kf->next.P, *u = kf->work_rows;
    const REAL *r = kf->noise.variances;
    const int looks_ahead = COV(looks_ahead)(kf, predicts, count, n);
    if (WLKF_RARELY(!predicts)) {
        KF(covariance_of)(kf, &kf->now, P);
    } else if (looks_ahead && kf->now.form == WLKF_AHEAD) {
        MAT(copy_rows)(P, kf->now.D, n);
        COV(symmetrize_if)(P, kf->F.expands || checks, n);
    } else {
        COV(predict)(P, kf->now.P, kf->F, kf->Q, kf->work, checks, n); /* (10) */
    }
    for (int j = 0; j < count; j += 2, r += 2) {
        const TYPE(pair) S = COV(project_pair)(u, P, kf->rows + j * stride, r, n);
        if (WLKF_RARELY(!COV(pair_is_safe)(S, r)))
            return 0;
        kf->weights[j] = SIMD(lane)(S.w0, 0), kf->weights[j + 1] = SIMD(lane)(S.w1, 0);
        kf->multipliers[j] = COV(pair_multiplier)(S);
        if (looks_ahead)
            COV(look_ahead)(kf, P, u, S, n);
        COV(pair_gains)(kf->gains + j * stride, u, S, n); /* (11) */
        COV(downdate)(P, u, kf->gains + j * stride, n);   /* (13) */
    }
    kf->degrees = count;
    kf->next.form = looks_ahead ? WLKF_AHEAD : WLKF_FULL;
    kf->next.until_check = kf->now.until_check - 1;
    return !checks || KF(check_conditioning)(kf);
}

/* The covariance and the gains of the next sample. Returns 0 on overflow. */
WLKF_INLINE int KF(riccati)(TYPE(kalman) *kf, int predicts, int checks, const int count,
                            const int n)
{
    return (!WLKF_SMALL && kf->now.form != WLKF_FACTORS &&
            KF(covariance_riccati)(kf, predicts, checks, count, n)) ||
           KF(factored_riccati_any)(kf, predicts);
}

/* The same for a size that is known only at run time. */
WLKF_OUTLINE int KF(riccati_general)(TYPE(kalman) *kf, int predicts, int checks)
{
    return KF(riccati)(kf, predicts, checks, kf->count, kf->n);
}

WLKF_OUTLINE int KF(riccati_any)(TYPE(kalman) *kf, int predicts)
{
#define WLKF_CASE(size)                                                                            \
    if (kf->n == size && kf->count == 0)                                                           \
        return KF(riccati)(kf, predicts, 1, 0, size);
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
    return KF(riccati_general)(kf, predicts, 1);
}
