/* Template: what the factored form does where a sample is past the range of the arithmetic.
 *
 * The scale that matters for a row h is its noise together with the state noise that it sees.
 */

/* Beyond this ratio of a variance to that scale, its rounding is no longer negligible. */
#define WLKF_VAST PICK(1e25, 3e10f)
/* A pivot below this share of its variance is mostly rounding. */
#define WLKF_LEAST_PIVOT PICK(1e-29, 3e-12f)
/* Below this variance of a residual, the terms of an update underflow. */
#define WLKF_LEAST_VARIANCE PICK(1e-302, 1e-32f)

/* h diag(variances) h' */
WLKF_INLINE REAL KF(seen_variance)(const REAL *h, const REAL *variances, const int n)
{
    VEC total = SIMD(splat)(0);
    WLKF_ACROSS(i, n)
        total = SIMD(madd)(SIMD(mul)(SIMD(load)(h + i), SIMD(load)(variances + i)),
                           SIMD(load)(h + i), total);
    return SIMD(sum)(total);
}

static inline REAL KF(row_scale)(TYPE(kalman) *kf, int j)
{
    return kf->noise.variances[j] +
           KF(seen_variance)(kf->rows + j * WLKF_STRIDE(kf->n), KF(noise_reach)(kf), kf->n);
}

WLKF_OUTLINE int KF(refuse)(TYPE(kalman) *kf, wlkf_status fault) { return kf->fault = fault, 0; }

/* A vast variance is harmless if one sample removes it, and nothing narrow lies beside it.
 * For the predicted factors in kf->next, with these `variances`, this writes to `exposure` how much
 * the rows see of each column. Returns 0 if digits are lost already, or a smoother will lose them.
 */
WLKF_OUTLINE int KF(measure_exposure)(TYPE(kalman) *kf, REAL *exposure, const REAL *variances)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    MAT(clear)(exposure, stride);
    for (int j = 0; j < kf->count; j++) {
        const REAL *h = kf->rows + j * stride, scale = KF(row_scale)(kf, j);
        for (int i = 0; i < n && scale > 0; i++) {
            const REAL weight = h[i] / scale * h[i];
            if (!(weight * variances[i] > WLKF_VAST))
                continue;
            if (kf->has_smoothed_past || kf->next.D[i] < WLKF_LEAST_PIVOT * variances[i])
                return 0;
            for (int k = i; k < n; k++)
                exposure[k] += weight * kf->next.P[k * stride + i] * kf->next.P[k * stride + i];
        }
    }
    return 1;
}

/* Whether a number is subnormal, which no comparison tells while those are flushed to zero. */
static inline int KF(is_subnormal)(const REAL *number)
{
    PICK(uint64_t, uint32_t) bits;
    memcpy(&bits, number, sizeof bits);
    return bits > 0 && bits >> PICK(52, 23) == 0;
}

/* Whether the sample's noises have a variance that is flushed to zero. */
WLKF_OUTLINE int KF(has_flushed_noise)(const TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    const int n = kf->n, m = kf->m;
    const REAL *Q = WLKF_AT(Q, n * n / 2);
    const REAL *R = kf->is_present ? kf->source.R : WLKF_AT(R, m * m / 2);
    int is_flushed = 0;
    for (int i = 0; i < n / 2; i++)
        is_flushed |= KF(is_subnormal)(Q + i * (n + 2));
    for (int i = 0; i < m / 2; i++)
        is_flushed |= KF(is_subnormal)(R + i * (m + 2));
    return is_flushed;
}

static int KF(factored_riccati_any)(TYPE(kalman) *kf, int predicts);

WLKF_INLINE int KF(is_high_snr_row)(const TYPE(kalman) *kf, int j)
{
    return kf->weights[j] > 0 && 1000 * kf->weights[j] * kf->noise.variances[j] < 1;
}

/* kf->next.x = K y + P P-^-1 predicted, in which nothing cancels. Returns 0 if P- is singular. */
static inline int KF(correct_by_information)(TYPE(kalman) *kf, const REAL *y, int predicts)
{
    const int n = kf->n, stride = WLKF_STRIDE(n), count = kf->count;
    const REAL *U = kf->next.P, *D = kf->next.D;
    REAL *z = kf->steady.c, *x = kf->next.x;
    int is_regular = 1;
    kf->count = kf->steady.has_tables = 0;
    KF(factored_riccati_any)(kf, predicts);
    MAT(copy_row)(z, kf->predicted, n);
    for (int k = n - 1; k >= 0; k--) {
        for (int i = 0; i < k; i++)
            z[i] -= U[k * stride + i] * z[k];
    }
    for (int k = 0; k < n; k++) {
        is_regular &= D[k] > 0;
        z[k] /= D[k];
        for (int i = 0; i < k; i++)
            z[k] -= U[k * stride + i] * z[i];
    }
    kf->count = count;
    KF(factored_riccati_any)(kf, predicts);
    if (!is_regular)
        return MAT(clear)(z, stride), 0;
    KF(apply_gain_any)(kf, x, y);
    for (int j = 0; j < count; j++)
        if (!KF(is_high_snr_row)(kf, j))
            kf->residuals[j] = kf->work_m[1][j];
    for (int k = 0; k < n; k++)
        MAT(add_scaled)(x, D[k] * MAT(dot)(U + k * stride, z, n), U + k * stride, x, n);
    return 1;
}

/* x = predicted + K (y - H predicted) cancels if the prediction is far larger than the result, as
 * after a long gap in an unstable model. That is mended where a linear model's sample y settles the
 * whole state. A nonlinear filter passes no y. Returns 0 if the state cannot be trusted. */
WLKF_OUTLINE int KF(avoid_cancellation)(TYPE(kalman) *kf, const REAL *y, int predicts)
{
    const int n = kf->n;
    const REAL rounding = y ? WLKF_EPSILON : PICK(1e-11, 1e-6f); /* of slopes from differences */
    REAL loss = 0;
    int high_snr_rows = 0;
    for (int j = 0; j < kf->count; j++) {
        const REAL size = SIMD(abs)(MAT(dot)(kf->rows + j * WLKF_STRIDE(n), kf->next.x, n)) +
                          PICK(sqrt, sqrtf)(KF(row_scale)(kf, j));
        if (size > 0 && KF(is_high_snr_row)(kf, j))
            high_snr_rows++,
                loss = WLKF_LARGER(loss, rounding * SIMD(abs)(kf->residuals[j]) / size);
    }
    const int is_mended = y && high_snr_rows == n && loss > PICK(1e-10, 1e-5f) &&
                          KF(correct_by_information)(kf, y, predicts);
    return (is_mended && !kf->has_smoothed_past) || !(100 * loss > 1) ||
           KF(refuse)(kf, WLKF_PRECISION_LOST);
}

WLKF_INLINE int KF(may_cancel)(const TYPE(kalman) *kf, const int count)
{
    int may_cancel = 0;
    for (int j = 0; j < count; j++)
        may_cancel |=
            PICK(1e-11, 1e-4f) * kf->residuals[j] * kf->residuals[j] > kf->noise.variances[j] &&
            kf->noise.variances[j] > 0;
    return may_cancel;
}

WLKF_OUTLINE int KF(check_state)(TYPE(kalman) *kf, const REAL *y, int predicts, int count)
{
    return !WLKF_RARELY(KF(may_cancel)(kf, count)) || KF(avoid_cancellation)(kf, y, predicts);
}

/* Counts a sample whose residual is more than rounding in a row that has no variance. x is its
 * state, and `offset` bounds what the observation holds beside H x. */
WLKF_OUTLINE void KF(notice_contradiction)(TYPE(kalman) *kf, const REAL *x, REAL offset)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    /* Enough for data that went through single precision, or through a text file. */
    const REAL tolerance = PICK(1e-4, 1e-2f), *reach = KF(noise_reach)(kf);
    for (int j = kf->noise.rank; j < kf->count; j++) {
        const int first = kf->noise.order[j] - kf->noise.order[j] % kf->gate.entry_rows;
        REAL size = offset, variance = 0;
        if (kf->weights[j] > 0 || kf->residuals[j] == 0)
            continue;
        for (int row = first; row < first + kf->gate.entry_rows; row++) {
            const REAL *H = kf->H + row * stride;
            size += SIMD(abs)(kf->innovation[row]), variance += KF(seen_variance)(H, reach, n);
            for (int i = 0; i < n; i++)
                size += SIMD(abs)(H[i]) * (SIMD(abs)(x[i]) + SIMD(abs)(x[i ^ 1]));
        }
        if (SIMD(abs)(kf->residuals[j]) > tolerance * (size + PICK(sqrt, sqrtf)(variance))) {
            kf->contradictions++;
            return;
        }
    }
}
