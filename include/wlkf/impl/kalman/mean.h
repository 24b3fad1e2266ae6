/* Template: the mean's half of a sample. The numbers are those of the equations in step.h. */

/* (9)  predicted = F x + offset */
WLKF_INLINE void FN(predict_state)(FN(kalman) *kf, const int n)
{
    FN(predict_mean)(kf->predicted, kf->now.x, kf->F, kf->offset, n);
}

/* innovation = y - H predicted */
WLKF_INLINE void FN(innovate)(FN(kalman) *kf, const REAL *y, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    for (int j = 0; j < m; j += 2)
        FN(store_one)(kf->innovation + j,
                      FN(sub)(FN(load_one)(y + j),
                              FN(two_dots)(kf->H + j * stride, stride, kf->predicted, n)));
}

/* change = K innovation, one decorrelated row after another; leaves each row's residual. */
WLKF_INLINE void FN(apply_gain)(const FN(kalman) *kf, REAL *change, const REAL *innovation,
                                REAL *residuals, const int count, const int n)
{
    const int stride = WLKF_STRIDE(n);
    FN(decorrelate)(&kf->noise, residuals, innovation, count);
    for (int j = 0; j < count; j += 2)
        FN(correct_pair)(change, residuals + j, FN(pairs)(residuals[j], residuals[j + 1]),
                         kf->rows + j * stride, kf->gains + j * stride, kf->links[j], j == 0, n);
}

WLKF_OUTLINE void FN(apply_gain_any)(FN(kalman) *kf, REAL *change, const REAL *innovation)
{
    FN(apply_gain)(kf, change, innovation, kf->work_m[1], kf->count, kf->n);
}

/* (12)  next.x = predicted + K innovation */
WLKF_INLINE void FN(correct_state)(FN(kalman) *kf, const int count, const int n)
{
    REAL *x = kf->next.x;
    FN(apply_gain)(kf, x, kf->innovation, kf->residuals, count, n);
    FN(add_rows)(x, x, kf->predicted, n);
}

/* nis = innovation' S^-1 innovation */
WLKF_INLINE void FN(measure_nis)(FN(kalman) *kf, const int count)
{
    REAL nis = 0;
    for (int j = 0; j < count; j++)
        nis = FN(fma)(kf->residuals[j] * kf->weights[j], kf->residuals[j], nis);
    kf->nis = nis;
}
