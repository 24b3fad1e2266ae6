/* Template: the formulas of the results in results.h, for a sample that is final. */

/* The transposed gain: row i is the change of state for a unit innovation in entry i. */
WLKF_OUTLINE void KF(tabulate_gain)(TYPE(kalman) *kf, REAL *Kt)
{
    const int stride = WLKF_STRIDE(kf->n);
    REAL *unit = kf->work_m[0];
    MAT(clear)(Kt, kf->m * stride);
    MAT(clear)(unit, kf->m);
    for (int j = 0; j < kf->count; j++) {
        const int entry = kf->noise.order[j];
        unit[entry] = 1;
        KF(apply_gain_any)(kf, Kt + entry * stride, unit);
        unit[entry] = 0;
    }
}

/* log det(B'B), where B takes the residuals that have variance back to the innovation. It turns
 * the product of their variances into the pseudo-determinant of a singular S. */
WLKF_OUTLINE REAL KF(log_support_volume)(TYPE(kalman) *kf)
{
    const int count = kf->count, stride = WLKF_STRIDE(kf->n), width = WLKF_STRIDE(kf->m);
    REAL *column = kf->work, *squares = kf->work_m[0], total = 0;
    for (int j = 0, found = 0; j < count; j++) {
        if (kf->weights[j] == 0)
            continue;
        MAT(clear)(column, width);
        column[j] = 1;
        for (int i = j + 1; i < count; i++)
            column[i] = MAT(dot)(kf->rows + i * stride, kf->gains + j * stride, kf->n);
        for (int i = count - 1; i > j; i--)
            for (int k = kf->noise.first[i]; k < kf->noise.end[i]; k++)
                column[i] += NOISE(multiplier)(&kf->noise, i, k) * column[k];
        for (int k = 0; k < found; k++) {
            const REAL *earlier = kf->work + k * width;
            MAT(add_scaled)(column, -MAT(dot)(column, earlier, count) / squares[k], earlier, column,
                            count);
        }
        squares[found] = MAT(dot)(column, column, count);
        total += PICK(log, logf)(squares[found++]);
        column += width;
    }
    return total;
}

/* log(2 pi / w) for those of two weights that are not zero. One logarithm usually does. */
WLKF_INLINE REAL KF(pair_normalizer)(REAL w0, REAL w1)
{
    const REAL log_2_pi = (REAL)1.8378770664093453, product = w0 * w1;
    if (product > PICK(1e-300, 1e-35f) && product <= WLKF_HUGE)
        return 2 * log_2_pi - PICK(log, logf)(product);
    return (w0 > 0 ? log_2_pi - PICK(log, logf)(w0) : 0) +
           (w1 > 0 ? log_2_pi - PICK(log, logf)(w1) : 0);
}

/* log det(2 pi R), for one observation. */
WLKF_OUTLINE REAL KF(noise_normalizer)(const TYPE(kalman) *kf)
{
    return KF(pair_normalizer)(1 / kf->noise.variances[0], 1 / kf->noise.variances[1]);
}

/* log det(2 pi S), over the directions that have variance. */
WLKF_OUTLINE REAL KF(log_normalizer)(TYPE(kalman) *kf)
{
    if (kf->det_ratio > 0)
        return KF(noise_normalizer)(kf) + PICK(log, logf)(kf->det_ratio);
    REAL total = kf->degrees < kf->count ? KF(log_support_volume)(kf) : 0;
    for (int j = 0; j < kf->count; j += 2)
        total += KF(pair_normalizer)(kf->weights[j], kf->weights[j + 1]);
    return total;
}

WLKF_INLINE REAL KF(loglik)(const TYPE(kalman) *kf, REAL normalizer)
{
    return kf->count && kf->degrees ? -(normalizer + kf->nis) / 2 : 0;
}

/* The NIS of a finite sample can overflow, which matters only if it is wanted. */
WLKF_INLINE int KF(can_report_nis)(const TYPE(kalman) *kf, const TYPE(outputs) *out)
{
    return !WLKF_RARELY(kf->nis > WLKF_HUGE) || !(out->nis || out->loglik);
}

WLKF_INLINE REAL *KF(slot)(REAL *array, size_t t, int size)
{
    return array ? array + t * (size_t)size : NULL;
}

WLKF_INLINE void KF(repeat_slot)(REAL *array, size_t t, int size)
{
    if (array)
        MAT(copy)(KF(slot)(array, t, size), KF(slot)(array, t - 1, size), size);
}

static inline void KF(write_covariance)(TYPE(kalman) *kf, REAL *cov, REAL *pseudo_cov)
{
    KF(covariance_of)(kf, &kf->now, kf->work);
    MAT(from_transposed_dual)(cov, pseudo_cov, kf->work, kf->n / 2, kf->n / 2, 1);
}

/* The state x, and the output H x. */
WLKF_INLINE void KF(report_state)(REAL *state, REAL *output, size_t t, const REAL *x,
                                  const REAL *rows, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    if (state)
        MAT(write_unpadded)(state + t * (size_t)n, x, n);
    for (int j = 0; j < m && output; j += 2) {
        const REAL *H = rows + j * stride;
        SIMD(store_one)(output + t * (size_t)m + j,
                        n == 2 ? MAT2(apply)(MAT2(map_of_rows)(H), SIMD(load)(x), SIMD(splat)(0))
                               : MAT(two_dots)(H, stride, x, n));
    }
}

/* A fast loop stops at a NIS that is not below this, and leaves the gate to the general step. */
WLKF_INLINE REAL KF(nis_limit)(const TYPE(kalman) *kf, int degrees)
{
    return !kf->gate.patience ? WLKF_HUGE : kf->gate.is_alert ? 0 : kf->gate.limits[degrees];
}

/* The rest of WLKF_FAST_RESULTS, for a sample that has passed. */
WLKF_INLINE void KF(report_innovation)(const TYPE(outputs) *out, size_t t, VEC innovation, REAL nis,
                                       REAL normalizer)
{
    if (out->innovation)
        SIMD(store_one)(out->innovation + 2 * t, innovation);
    if (out->nis)
        out->nis[t] = nis;
    if (out->loglik)
        out->loglik[t] = -(normalizer + nis) / 2;
    if (out->rejected)
        out->rejected[t] = 0;
}

/* The same from the weights of the residuals. Returns 0 for a sample that does not pass. */
WLKF_OUTLINE int KF(report_pair)(const TYPE(outputs) *out, size_t t, VEC innovation, REAL nis,
                                 REAL limit, REAL w0, REAL w1)
{
    if (nis < limit)
        KF(report_innovation)(out, t, innovation, nis,
                              out->loglik ? KF(pair_normalizer)(w0, w1) : 0);
    return nis < limit;
}

/* `repeats` says that the covariance and the gain are those of the sample before. */
WLKF_OUTLINE void KF(report_matrices)(TYPE(kalman) *kf, const TYPE(outputs) *out, size_t t,
                                      int repeats)
{
    const int cov_size = kf->n * kf->n / 2, gain_size = kf->n * kf->m / 2;
    if (repeats) {
        KF(repeat_slot)(out->cov, t, cov_size);
        KF(repeat_slot)(out->pseudo_cov, t, cov_size);
        KF(repeat_slot)(out->gain, t, gain_size);
        KF(repeat_slot)(out->gain_conj, t, gain_size);
        return;
    }
    if (out->cov || out->pseudo_cov)
        KF(write_covariance)(kf, KF(slot)(out->cov, t, cov_size),
                             KF(slot)(out->pseudo_cov, t, cov_size));
    if (out->gain || out->gain_conj) {
        KF(tabulate_gain)(kf, kf->steady.Kt);
        MAT(from_transposed_dual)(KF(slot)(out->gain, t, gain_size),
                                  KF(slot)(out->gain_conj, t, gain_size), kf->steady.Kt, kf->n / 2,
                                  kf->m / 2, (REAL)0.5);
    }
}

/* All results but the state and the output. Every path that calls it has set kf->now,
 * kf->predicted, kf->H, kf->innovation, kf->nis and the rows of the update. */
WLKF_OUTLINE void KF(report_details)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                     int is_rejected, int repeats)
{
    const TYPE(outputs) *out = &block->out;
    const int m = kf->m;
    if (out->predicted_state)
        MAT(write_unpadded)(KF(slot)(out->predicted_state, t, kf->n), kf->predicted, kf->n);
    if (out->innovation) {
        const REAL *y = KF(at)(block->y, NULL, t, m);
        REAL *innovation = KF(slot)(out->innovation, t, m);
        for (int i = 0; i < m; i++)
            innovation[i] = KF(is_missing)(y, i) ? (REAL)NAN : kf->innovation[i];
    }
    if (out->nis)
        out->nis[t] = kf->count || is_rejected ? kf->nis : (REAL)NAN;
    if (out->loglik) {
        const REAL normalizer =
            kf->convergence.settled ? kf->steady.log_normalizer : KF(log_normalizer)(kf);
        out->loglik[t] = KF(loglik)(kf, normalizer);
    }
    if (out->rejected && !kf->gate.by_entry)
        out->rejected[t] = (unsigned char)is_rejected;
    for (int i = 0; out->rejected && kf->gate.by_entry && i < kf->gate.entries; i++)
        out->rejected[t * (size_t)kf->gate.entries + (size_t)i] =
            kf->gate.verdicts[i * kf->gate.entry_rows] == WLKF_REJECTED;
    if (out->cov || out->pseudo_cov || out->gain || out->gain_conj)
        KF(report_matrices)(kf, out, t, repeats);
}

WLKF_INLINE int KF(wants_prediction)(const TYPE(block) *block)
{
    return block->wanted & (WLKF_RESULT_(predicted_cov) | WLKF_RESULT_(predicted_pseudo_cov) |
                            WLKF_RESULT_(innovation_cov) | WLKF_RESULT_(innovation_pseudo_cov));
}

/* P- = F P F' + Q from kf->now, or P itself. It stays in the first work square. */
WLKF_OUTLINE void KF(report_predicted_cov)(TYPE(kalman) *kf, const TYPE(outputs) *out, size_t t,
                                           int predicts)
{
    const int n = kf->n, size = n * n / 2;
    REAL *P = kf->work, *half = P + WLKF_SQUARE(n);
    KF(covariance_of)(kf, &kf->now, P);
    if (predicts) {
        MAT(multiply_any)(half, P, kf->F.transposed, n);
        MAT(transpose_square)(half, n);
        MAT(multiply_any)(P, half, kf->F.transposed, n);
        MAT(add_rows)(P, P, kf->Q, n * WLKF_STRIDE(n));
        MAT(mirror)(P, n);
    }
    MAT(from_transposed_dual)(KF(slot)(out->predicted_cov, t, size),
                              KF(slot)(out->predicted_pseudo_cov, t, size), P, n / 2, n / 2, 1);
}

/* Then the rows i and i + 1 of H P-, into the work rows. */
static inline void KF(project_rows)(TYPE(kalman) *kf, int i)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    MAT(clear)(kf->work_rows, 2 * stride);
    for (int r = 0; r < 2; r++)
        for (int k = 0; k < n; k++)
            kf->work_rows[r * stride + k] =
                MAT(dot)(kf->H + (i + r) * stride, kf->work + k * stride, n);
}

/* And entry (i + r, j) of H P- H' + scatter. That has no padding, and may be NULL. */
static inline REAL KF(signal_cov)(const TYPE(kalman) *kf, int i, int r, int j, const REAL *scatter)
{
    const int stride = WLKF_STRIDE(kf->n);
    return MAT(dot)(kf->work_rows + r * stride, kf->H + j * stride, kf->n) +
           (scatter ? scatter[(i + r) * kf->m + j] : 0);
}

/* S = H P- H' + R, for all entries, whether they are present or not. */
WLKF_OUTLINE void KF(report_innovation_cov)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                            const REAL *scatter)
{
    const int m = kf->m, size = m * m / 2;
    const REAL *R = WLKF_AT(R, size), *R_pseudo = WLKF_AT(R_pseudo, size);
    REAL *cov = KF(slot)(block->out.innovation_cov, t, size),
         *pseudo = KF(slot)(block->out.innovation_pseudo_cov, t, size);
    for (int i = 0; i < m && (cov || pseudo); i += 2) {
        KF(project_rows)(kf, i);
        for (int j = 0; j <= i; j += 2) {
            const size_t at = (size_t)(i * m / 2 + j) / 2, mirrored = (size_t)(j * m / 2 + i) / 2;
            const REAL a = KF(signal_cov)(kf, i, 0, j, scatter),
                       b = KF(signal_cov)(kf, i, 0, j + 1, scatter);
            const REAL c = KF(signal_cov)(kf, i, 1, j, scatter),
                       d = KF(signal_cov)(kf, i, 1, j + 1, scatter);
            const CPX C = Z(add)(Z(of)(a + d, i == j ? 0 : c - b), Z(at)(R, at));
            const CPX P = Z(add)(Z(of)(a - d, c + b), R_pseudo ? Z(at)(R_pseudo, at) : Z(of)(0, 0));
            if (cov)
                Z(put)(cov, mirrored, Z(conj)(C)), Z(put)(cov, at, C);
            if (pseudo)
                Z(put)(pseudo, mirrored, P), Z(put)(pseudo, at, P);
        }
    }
}

/* Both, while kf->now is still the estimate before the sample. */
WLKF_OUTLINE void KF(report_prediction)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                        int repeats)
{
    const TYPE(outputs) *out = &block->out;
    if (!repeats) {
        KF(report_predicted_cov)(kf, out, t, block->predicts);
        KF(report_innovation_cov)(kf, block, t, NULL);
        return;
    }
    KF(repeat_slot)(out->predicted_cov, t, kf->n * kf->n / 2);
    KF(repeat_slot)(out->predicted_pseudo_cov, t, kf->n * kf->n / 2);
    KF(repeat_slot)(out->innovation_cov, t, kf->m * kf->m / 2);
    KF(repeat_slot)(out->innovation_pseudo_cov, t, kf->m * kf->m / 2);
}
