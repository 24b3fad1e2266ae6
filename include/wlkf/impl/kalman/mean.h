/* Template: the mean's half of a sample. The numbers are those of the equations in step.h. */

/* (9)  predicted = F x + offset */
WLKF_INLINE void KF(predict_state)(TYPE(kalman) *kf, const int n)
{
    COV(predict_mean)(kf->predicted, kf->now.x, kf->F, kf->offset, n);
}

/* innovation = y - H predicted */
WLKF_INLINE void KF(innovate)(TYPE(kalman) *kf, const REAL *y, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    for (int j = 0; j < m; j += 2)
        SIMD(store_one)(kf->innovation + j,
                        SIMD(sub)(SIMD(load_one)(y + j),
                                  MAT(two_dots)(kf->H + j * stride, stride, kf->predicted, n)));
}

/* change = K innovation, one decorrelated row after another; leaves each row's residual. */
WLKF_INLINE void KF(apply_gain)(const TYPE(kalman) *kf, REAL *change, const REAL *innovation,
                                REAL *residuals, const int count, const int n)
{
    const int stride = WLKF_STRIDE(n);
    NOISE(decorrelate)(&kf->noise, residuals, innovation, count);
    for (int j = 0; j < count; j += 2)
        COV(correct_pair)(change, residuals + j, SIMD(pairs)(residuals[j], residuals[j + 1]),
                          kf->rows + j * stride, kf->gains + j * stride, kf->multipliers[j], j == 0,
                          n);
}

WLKF_OUTLINE void KF(apply_gain_any)(TYPE(kalman) *kf, REAL *change, const REAL *innovation)
{
    KF(apply_gain)(kf, change, innovation, kf->work_m[1], kf->count, kf->n);
}

/* (12)  next.x = predicted + K innovation */
WLKF_INLINE void KF(correct_state)(TYPE(kalman) *kf, const int count, const int n)
{
    REAL *x = kf->next.x;
    KF(apply_gain)(kf, x, kf->innovation, kf->residuals, count, n);
    MAT(add_rows)(x, x, kf->predicted, n);
}

/* innovation' S^-1 innovation, from the residuals and their inverse variances. */
WLKF_INLINE REAL KF(nis_of)(const REAL *residuals, const REAL *weights, const int count)
{
    REAL nis = 0;
    for (int j = 0; j < count; j++)
        nis = SIMD(fma)(residuals[j] * weights[j], residuals[j], nis);
    return nis;
}

WLKF_INLINE void KF(measure_nis)(TYPE(kalman) *kf, const int count)
{
    kf->nis = KF(nis_of)(kf->residuals, kf->weights, count), kf->det_ratio = 0;
}
