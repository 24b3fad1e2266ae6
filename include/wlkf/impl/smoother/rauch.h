/* Template: a step back in the form of Rauch, Tung and Striebel, on factors.
 *
 * The adjoint form gives a smoothed covariance as P less something, which leaves only rounding
 * where P is far the wider: after a diffuse prior, or in a long gap. This form only adds. It is
 * slower, and unstable over long stretches without state noise, so it takes just those samples.
 *
 * The joint covariance of a state and the next is factored so that, with independent a and b,
 * x = Uc a + Ux b and next x = U b. With B = U^-1, what is known of b is B times that of next x.
 */

/* The ratio of filtered to smoothed variance beyond which the adjoint form loses too much. */
#define WLKF_DIFFUSE PICK(1e3, 8.0f)

/* Writes the factors of P, F P F' + Q and their cross term to s->joint[1], with the diagonal first
 * in s->joint_rows. */
static inline void SMOOTHER(factor_jointly)(TYPE(smoother) *s, TYPE(record) now, const REAL *Ft,
                                            const REAL *Q)
{
    const int n = s->kf->n, stride = WLKF_STRIDE(n), wide = WLKF_STRIDE(2 * n);
    REAL *W = s->joint[0], *weights = s->joint_rows + wide, *U = s->squares[0], *FU = s->squares[1];
    MAT(copy)(U, now.P, n * stride);
    if (SMOOTHER(is_factored)(now))
        MAT(copy)(weights, now.D, n);
    else
        MAT(factor_whole)(U, weights, s->kf->work_order, n, 0);
    UD(carry)(FU, U, weights, Ft, s->rows, n);
    MAT(clear)(W, 2 * n * wide);
    for (int k = 0; k < n; k++) {
        MAT(copy)(W + k * wide, U + k * stride, n);
        MAT(copy)(W + k * wide + n, FU + k * stride, n);
    }
    MAT(copy)(U, Q, n * stride);
    MAT(factor_whole)(U, weights + n, s->kf->work_order, n, 1);
    for (int k = 0; k < n; k++)
        MAT(copy)(W + (n + k) * wide + n, U + k * stride, n);
    UD(triangularize)(s->joint[1], s->joint_rows, s->joint_rows + 2 * wide, W, weights, 2 * n,
                      WLKF_VANISHED, 2 * n);
}

/* Bt = B', from the columns of U in rows of the stride `wide`. */
static inline void SMOOTHER(invert_triangle)(REAL *Bt, const REAL *U, int wide, int n)
{
    const int stride = WLKF_STRIDE(n);
    MAT(clear)(Bt, WLKF_SQUARE(n));
    for (int j = 0; j < n; j++) {
        REAL *row = Bt + j * stride;
        row[j] = 1;
        for (int i = 0; i < j; i++)
            MAT(add_scaled)(row, -U[j * wide + i], Bt + i * stride, row, n);
    }
}

/* From the change and the covariance in s->later, all of s->now. */
WLKF_OUTLINE void SMOOTHER(rauch_step)(TYPE(smoother) *s, TYPE(record) now, TYPE(record) later)
{
    const int n = s->kf->n, stride = WLKF_STRIDE(n), wide = WLKF_STRIDE(2 * n);
    const REAL *Ft = SMOOTHER(has_part)(later, WLKF_PART_F) ? later.Ft : s->Ft;
    const REAL *Q = SMOOTHER(has_part)(later, WLKF_PART_Q) ? later.Q : s->Q;
    const REAL *Uc = s->joint[1], *Ux = Uc + n * wide, *Dc = s->joint_rows, *D = Dc + n;
    REAL *Bt = s->squares[0], *rows = s->squares[1], *C = s->joint[0], *work = s->kf->work;
    REAL *surprise = s->rows, *b = s->rows + stride;
    SMOOTHER(factor_jointly)(s, now, Ft, Q);
    SMOOTHER(invert_triangle)(Bt, Ux + n, wide, n);

    /* b = B (smoothed less predicted next x), and C is its covariance. */
    MAT(copy_row)(surprise, s->later.change, n);
    for (int j = 0; j < (int)later.numbers[WLKF_RECORD_COUNT]; j++) {
        const REAL *pair = later.numbers + WLKF_RECORD_PAIRS + j / 2 * WLKF_PAIR_NUMBERS;
        MAT(add_scaled)(surprise, pair[WLKF_PAIR_INNOVATION + j % 2], later.gains + j * stride,
                        surprise, n);
    }
    MAT(combine)(b, s->zero, surprise, Bt, n, n);
    MAT(clear)(C, WLKF_SQUARE(n));
    MAT(sandwich_any)(C, s->zero, s->later.cov, Bt, work, n);

    for (int k = 0; k < n; k++)
        MAT(copy)(rows + k * stride, Uc + k * wide, n);
    MAT(unfactor)(s->now.cov, rows, Dc, work, n);
    for (int k = 0; k < n; k++)
        MAT(copy)(rows + k * stride, Ux + k * wide, n);
    MAT(combine)(s->now.change, s->zero, b, rows, n, n);
    MAT(sandwich_any)(s->now.cov, s->now.cov, C, rows, work, n);

    /* The adjoint form goes on from these: with M = D^-1 B F, it has M' b and M' (C - D) M. */
    MAT(multiply_any)(rows, Ft, Bt, n);
    MAT(transpose_square)(rows, n);
    for (int k = 0; k < n; k++) {
        MAT(scale_row)(rows + k * stride, D[k] > 0 ? 1 / D[k] : 0, rows + k * stride, n);
        C[k * (stride + 1)] -= D[k];
    }
    MAT(combine)(s->now.adjoint, s->zero, b, rows, n, n);
    if (s->has_cov)
        MAT(sandwich_any)(s->now.curvature, s->zero, C, rows, work, n);
}

/* The filter's variances in a record, which come `*step` apart. `work` holds a row. */
WLKF_INLINE const REAL *SMOOTHER(filtered_variances)(TYPE(record) record, REAL *work, int *step,
                                                     const int n)
{
    *step = WLKF_STRIDE(n) + 1;
    if (!SMOOTHER(is_factored)(record))
        return record.P;
    UD(variances_of)(work, record.P, record.D, n, n);
    *step = 1;
    return work;
}

/* A row without noise leaves variances of zero, beside which anything is wide. The adjoint form
 * gives those to within rounding, so then only the state noise is a measure. */
WLKF_OUTLINE int SMOOTHER(is_wider_than_noise)(TYPE(smoother) *s, TYPE(record) later,
                                               const REAL *variances, int step, const REAL *narrow,
                                               int narrow_step, REAL ratio)
{
    REAL *reach = s->rows + 2 * WLKF_STRIDE(s->kf->n);
    KF(find_reach)(reach, SMOOTHER(has_part)(later, WLKF_PART_F) ? later.Ft : s->Ft,
                   SMOOTHER(has_part)(later, WLKF_PART_Q) ? later.Q : s->Q, s->kf->n);
    for (int i = 0; i < s->kf->n; i++) {
        const REAL scale = SIMD(abs)(narrow[i * narrow_step]) +
                           SIMD(abs)(narrow[(i ^ 1) * narrow_step]) + reach[i];
        if (variances[i * step] > PICK(1, 8) * ratio * scale &&
            variances[i * step] < WLKF_VAST * scale)
            return 1;
    }
    return 0;
}

/* Whether a filtered variance in the record `now` is over `ratio` times the one in `narrow`. */
WLKF_INLINE int SMOOTHER(is_wider)(TYPE(smoother) *s, TYPE(record) now, TYPE(record) later,
                                   const REAL *narrow, int narrow_step, REAL ratio, const int n)
{
    int step, is_wider = 0;
    const REAL *variances = SMOOTHER(filtered_variances)(now, s->rows, &step, n);
    WLKF_FOR(int i = 0; i < n; i++)
        is_wider |= variances[i * step] > ratio * SIMD(abs)(narrow[i * narrow_step]);
    return is_wider && (!s->is_exact || SMOOTHER(is_wider_than_noise)(s, later, variances, step,
                                                                      narrow, narrow_step, ratio));
}
