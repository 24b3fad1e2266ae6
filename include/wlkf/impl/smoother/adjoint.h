/* Template: sweeping back through records, in the adjoint form of Bryson and Frazier:
 *
 *   adjoint <- F' (adjoint + H' (S^-1 e - K' adjoint)),                  smoothed x = x + P adjoint
 *   curvature <- F' ((I - K H)' curvature (I - K H) - H' S^-1 H) F,   its P = P + P curvature P
 */

/* adjoint += h' (S^-1 e - K adjoint), for a pair of rows h and its numbers. */
WLKF_INLINE void SMOOTHER(undo_pair)(REAL *adjoint, const REAL *h, const REAL *K, const REAL *pair,
                                     const int n)
{
    const int stride = WLKF_STRIDE(n);
    const VEC left =
        SIMD(sub)(SIMD(load_pairs)(pair + WLKF_PAIR_SCORE), MAT(two_dots)(K, stride, adjoint, n));
    WLKF_ACROSS(i, n)
        SIMD(store)(adjoint + i, SIMD(madd)(SIMD(splat_im)(left), SIMD(load)(h + stride + i),
                                            SIMD(madd)(SIMD(splat_re)(left), SIMD(load)(h + i),
                                                       SIMD(load)(adjoint + i))));
}

/* curvature = (I - h' K) curvature (I - K' h) - h' S^-1 h, for a pair of rows h. */
WLKF_INLINE void SMOOTHER(undo_pair_curvature)(REAL *curvature, const REAL *h, const REAL *K,
                                               const REAL *inverse, REAL *Z, const int n)
{
    const int stride = WLKF_STRIDE(n);
    MAT(multiply_pair)(Z, K, curvature, n);
    const VEC first = MAT(two_dots)(K, stride, Z, n);
    const REAL c00 = (inverse[0] - SIMD(lane)(first, 0)) / 2,
               c01 = (inverse[2] - SIMD(lane)(first, 1)) / 2;
    const REAL c11 = (inverse[1] - MAT(dot)(K + stride, Z + stride, n)) / 2;
    MAT(add_scaled)(Z, c00, h, Z, n);
    MAT(add_scaled)(Z, c01, h + stride, Z, n);
    MAT(add_scaled)(Z + stride, c01, h, Z + stride, n);
    MAT(add_scaled)(Z + stride, c11, h + stride, Z + stride, n);
    COV(downdate)(curvature, h, Z, n);
    COV(downdate)(curvature, Z, h, n);
}

/* Takes the adjoint and the curvature in s->later back through that sample's update, and then
 * through its prediction into s->now. */
WLKF_INLINE void SMOOTHER(adjoint_step)(TYPE(smoother) *s, TYPE(record) later, const int has_cov,
                                        const int n)
{
    const int stride = WLKF_STRIDE(n);
    REAL *adjoint = s->later.adjoint;
    TYPE(transition) back = s->back;
    for (int j = (int)later.numbers[WLKF_RECORD_COUNT] - 2; j >= 0; j -= 2) {
        const REAL *pair = later.numbers + WLKF_RECORD_PAIRS + j / 2 * WLKF_PAIR_NUMBERS;
        const REAL *h = later.rows + j * stride, *K = later.gains + j * stride;
        SMOOTHER(undo_pair)(adjoint, h, K, pair, n);
        if (has_cov)
            SMOOTHER(undo_pair_curvature)(s->later.curvature, h, K, pair + WLKF_PAIR_INVERSE,
                                          s->rows, n);
    }
    if (SMOOTHER(has_part)(later, WLKF_PART_F)) {
        SMOOTHER(copy_transposed)(s->squares[0], later.Ft, n);
        back.transposed = s->squares[0], back.is_diagonal = 0;
    }
    COV(predict_mean)(s->now.adjoint, adjoint, back, s->zero, n);
    if (has_cov)
        COV(predict)(s->now.curvature, s->later.curvature, back, s->zero, s->kf->work, 1, n);
}

/* The change, and the covariance if it is carried, from the adjoint and the curvature. */
WLKF_INLINE void SMOOTHER(estimate_from_adjoint)(TYPE(smoother) *s, TYPE(backward) *at,
                                                 TYPE(record) record, const int has_cov,
                                                 const int n)
{
    const REAL *P = record.P, *weights = at->adjoint;
    if (WLKF_RARELY(SMOOTHER(is_factored)(record))) {
        for (int k = 0; k < n; k++)
            s->rows[k] = record.D[k] * MAT(dot)(record.P + k * WLKF_STRIDE(n), at->adjoint, n);
        weights = s->rows;
        if (has_cov)
            SMOOTHER(filtered_covariance)(s, s->squares[1], record), P = s->squares[1];
    }
    MAT(combine)(at->change, s->zero, weights, record.P, n, n);
    if (has_cov && WLKF_IS_CONSTANT(n)) {
        MAT(sandwich)(at->cov, P, at->curvature, P, s->kf->work, n);
        MAT(mirror)(at->cov, n);
    } else if (has_cov) {
        MAT(sandwich_any)(at->cov, P, at->curvature, P, s->kf->work, n);
    }
}

WLKF_OUTLINE void SMOOTHER(estimate_any)(TYPE(smoother) *s, TYPE(backward) *at, TYPE(record) record)
{
    SMOOTHER(estimate_from_adjoint)(s, at, record, s->has_cov, s->kf->n);
}

/* Starts a sweep at a sample that no later one says anything about. */
WLKF_INLINE void SMOOTHER(begin_sweep)(TYPE(smoother) *s, const TYPE(outputs) *out)
{
    const int n = s->kf->n;
    s->has_cov = out->cov || out->pseudo_cov;
    s->is_estimated = s->is_diffuse = s->is_exact = 0;
    MAT(copy_row)(s->now.adjoint, s->zero, n);
    if (s->has_cov)
        MAT(clear)(s->now.curvature, WLKF_SQUARE(n));
}

WLKF_OUTLINE void SMOOTHER(diffuse_step)(TYPE(smoother) *s, TYPE(record) now, TYPE(record) later)
{
    const int n = s->kf->n;
    if (!s->is_estimated)
        SMOOTHER(estimate_any)(s, &s->later, later);
    /* Without covariances, the filter's own is bound enough to tell when to stop. */
    if (!s->has_cov && !s->is_diffuse)
        SMOOTHER(filtered_covariance)(s, s->later.cov, later);
    SMOOTHER(rauch_step)(s, now, later);
    s->is_diffuse =
        SMOOTHER(is_wider)(s, now, later, s->now.cov, WLKF_STRIDE(n) + 1, WLKF_DIFFUSE, n);
    s->is_estimated = 1;
}

/* Moves s->now from the record `later` to the one before it. */
WLKF_INLINE void SMOOTHER(step_back)(TYPE(smoother) *s, TYPE(record) now, TYPE(record) later,
                                     int estimates, const int has_cov, const int n)
{
    int is_diffuse = s->is_diffuse, step;
    MAT(swap_pointers)(&s->now.adjoint, &s->later.adjoint);
    MAT(swap_pointers)(&s->now.change, &s->later.change);
    if (has_cov || is_diffuse) {
        MAT(swap_pointers)(&s->now.curvature, &s->later.curvature);
        MAT(swap_pointers)(&s->now.cov, &s->later.cov);
    }
    if (later.numbers[WLKF_RECORD_IS_HIGH_SNR] != 0) {
        s->is_exact |= later.numbers[WLKF_RECORD_IS_HIGH_SNR] == 2;
        const REAL *narrow =
            SMOOTHER(filtered_variances)(later, s->rows + WLKF_STRIDE(n), &step, n);
        is_diffuse |= SMOOTHER(is_wider)(s, now, later, narrow, step, WLKF_DIFFUSE, n);
    }
    if (!is_diffuse) {
        SMOOTHER(adjoint_step)(s, later, has_cov, n);
        if (estimates)
            SMOOTHER(estimate_from_adjoint)(s, &s->now, now, has_cov, n);
        /* Many mild updates can add up to as much as one of a high SNR. */
        is_diffuse = has_cov && estimates && s->is_estimated &&
                     SMOOTHER(is_wider)(s, now, later, s->now.cov, WLKF_STRIDE(n) + 1,
                                        100 * WLKF_DIFFUSE, n);
    }
    if (WLKF_RARELY(is_diffuse))
        SMOOTHER(diffuse_step)(s, now, later);
    else
        s->is_estimated = estimates;
}

WLKF_INLINE void SMOOTHER(report)(TYPE(smoother) *s, TYPE(record) record, const TYPE(outputs) *out,
                                  size_t t, const int has_cov, const int n, const int m)
{
    const REAL *H = SMOOTHER(has_part)(record, WLKF_PART_H) ? record.H : s->H;
    MAT(add_rows)(s->rows, record.x, s->now.change, n);
    KF(report_state)(out->state, out->output, t, s->rows, H, n, m);
    if (has_cov)
        MAT(from_transposed_dual)(KF(slot)(out->cov, t, n * n / 2),
                                  KF(slot)(out->pseudo_cov, t, n * n / 2), s->now.cov, n / 2, n / 2,
                                  1);
}

/* The steps of sweep_sized that are ordinary, for states alone and one observation, with the
 * adjoint in registers. Returns the steps that are left. */
WLKF_INLINE size_t SMOOTHER(sweep_states)(TYPE(smoother) *s, REAL **from, size_t steps,
                                          size_t reported, const TYPE(outputs) *out, size_t t,
                                          const int n)
{
    const size_t before = steps;
    const TYPE(transition) back = s->back;
    const REAL *first = s->ring.first, *zero = s->zero;
    REAL adjoint[WLKF_STRIDE(8)], carried[WLKF_STRIDE(8)], x[WLKF_STRIDE(8)], *at = *from;
    MAT(copy_row)(adjoint, s->now.adjoint, n);
    for (; steps > 0 && at != first; steps--, at -= WLKF_RECORD_REALS_(n, 2)) {
        const TYPE(record) later = KF(open_record)(at, n, 2);
        const TYPE(record) now = KF(open_record)(at - WLKF_RECORD_REALS_(n, 2), n, 2);
        if (later.numbers[WLKF_RECORD_IS_HIGH_SNR] != 0 || later.numbers[WLKF_RECORD_COUNT] == 0 ||
            SMOOTHER(has_part)(later, WLKF_PART_F) || SMOOTHER(is_factored)(now))
            break;
        SMOOTHER(undo_pair)(adjoint, later.rows, later.gains, later.numbers + WLKF_RECORD_PAIRS, n);
        COV(predict_mean)(carried, adjoint, back, zero, n);
        MAT(copy_row)(adjoint, carried, n);
        if (steps <= reported) {
            MAT(combine)(x, zero, adjoint, now.P, n, n);
            MAT(add_rows)(x, now.x, x, n);
            KF(report_state)(out->state, out->output, t + steps - 1, x,
                             SMOOTHER(has_part)(now, WLKF_PART_H) ? now.H : s->H, n, 2);
        }
    }
    MAT(copy_row)(s->now.adjoint, adjoint, n);
    s->is_estimated &= steps == before;
    *from = at;
    return steps;
}

/* Goes `steps` records back from `from`, where s->now stands. The last `reported` records that it
 * reaches go to `out`, the very last at index t. */
WLKF_INLINE void SMOOTHER(sweep_sized)(TYPE(smoother) *s, REAL *from, size_t steps, size_t reported,
                                       const TYPE(outputs) *out, size_t t, const int n)
{
    const int m = s->kf->m, has_cov = s->has_cov;
    TYPE(record) record = KF(open_record)(from, n, m);
    if (reported > steps && !s->is_estimated) {
        SMOOTHER(estimate_any)(s, &s->now, record);
        s->is_estimated = 1;
    }
    for (;; steps--) {
        if (steps < reported)
            SMOOTHER(report)(s, record, out, t + steps, has_cov, n, m);
        if (WLKF_IS_CONSTANT(n) && m == 2 && !has_cov && !s->is_diffuse)
            steps = SMOOTHER(sweep_states)(s, &from, steps, reported, out, t, n);
        if (steps == 0)
            return;
        const TYPE(record) later = KF(open_record)(from, n, m);
        from = (from == s->ring.first ? s->ring.end : from) - WLKF_RECORD_REALS_(n, m);
        record = KF(open_record)(from, n, m);
        SMOOTHER(step_back)(s, record, later, steps <= reported, has_cov, n);
    }
}

#define WLKF_SWEEP(name, n)                                                                        \
    WLKF_OUTLINE void SMOOTHER(name)(TYPE(smoother) *s, REAL * from, size_t steps,                 \
                                     size_t reported, const TYPE(outputs) *out, size_t t)          \
    {                                                                                              \
        SMOOTHER(sweep_sized)(s, from, steps, reported, out, t, n);                                \
    }
#define WLKF_CASE(n) WLKF_SWEEP(sweep_##n, n)
WLKF_EACH_SMALL_SIZE(WLKF_CASE)
WLKF_SWEEP(sweep_any, s->kf->n)
#undef WLKF_CASE
#undef WLKF_SWEEP

WLKF_INLINE void SMOOTHER(sweep)(TYPE(smoother) *s, REAL *from, size_t steps, size_t reported,
                                 const TYPE(outputs) *out, size_t t)
{
#define WLKF_CASE(size) WLKF_KNOWN_SIZE(s->kf->n) == size ? SMOOTHER(sweep_##size):
    (WLKF_EACH_SMALL_SIZE(WLKF_CASE) SMOOTHER(sweep_any))(s, from, steps, reported, out, t);
#undef WLKF_CASE
}
