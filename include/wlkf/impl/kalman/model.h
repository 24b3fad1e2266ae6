/* Template: turning the complex model of one sample into its real dual. */

/* Entry t of a per-sample array of `size` reals a sample, or else the model's own. */
WLKF_INLINE const REAL *KF(at)(const REAL *per_sample, const REAL *own, size_t t, int size)
{
    return per_sample ? per_sample + t * (size_t)size : own;
}

#define WLKF_AT(name, size) KF(at)(block->per_sample.name, kf->source.name, t, size)

static inline void KF(find_blocks)(TYPE(transition) *F, int n)
{
    const int stride = WLKF_STRIDE(n);
    F->is_diagonal = F->is_companion = 0, F->expands = 1;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            if (i / 2 != j / 2 && F->transposed[i * stride + j] != 0)
                return;
    F->is_diagonal = 1, F->expands = 0;
    for (int i = 0; i < n; i += 2) {
        const REAL *left = F->transposed + i * (stride + 1), *right = left + stride;
        F->blocks[i] = left[0], F->blocks[stride + i] = right[0];
        F->blocks[i + 1] = right[1], F->blocks[stride + i + 1] = left[1];
        /* The squared norm of a block is at most the largest row sum of its Gram matrix. */
        const REAL first = left[0] * left[0] + left[1] * left[1];
        const REAL second = right[0] * right[0] + right[1] * right[1];
        const REAL cross = SIMD(abs)(left[0] * right[0] + left[1] * right[1]);
        F->expands |= !(WLKF_LARGER(first, second) + cross < (REAL)1.01);
    }
}

/* That of an autoregressive model, in which no asymmetry of P lasts. */
static inline void KF(find_companion)(TYPE(transition) *F, int n)
{
    const int stride = WLKF_STRIDE(n);
    for (int j = 0; j < n; j++)
        for (int i = 2; i < n; i++)
            if (F->transposed[j * stride + i] != (REAL)(i == j + 2))
                return;
    F->is_companion = 1, F->expands = 0;
    for (int j = 0; j < n; j++)
        F->blocks[j] = F->transposed[j * stride],
        F->blocks[stride + j] = F->transposed[j * stride + 1];
}

/* Whether the powers of F up to the 64th stay small. `work` holds two squares. */
static inline int KF(has_small_powers)(const REAL *F, REAL *work, int n)
{
    for (int doublings = 0; doublings <= 6; doublings++) {
        REAL *squared = work + doublings % 2 * WLKF_SQUARE(n), norm = 0;
        for (int i = 0; i < n; i++)
            norm += MAT(dot)(F + i * WLKF_STRIDE(n), F + i * WLKF_STRIDE(n), n);
        if (!(norm < 64))
            return 0;
        MAT(multiply_any)(squared, F, F, n);
        F = squared;
    }
    return 1;
}

WLKF_OUTLINE void KF(factor_state_noise)(TYPE(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    REAL *rows = kf->work, *weights = kf->work_rows;
    MAT(copy)(rows, kf->Q, n * stride);
    const int rank = MAT(factor_whole)(rows, weights, kf->work_order, n, 1);
    for (int k = 0; k < n; k++) {
        MAT(copy)(kf->Q_rows + k * stride, rows + kf->work_order[k] * stride, stride);
        kf->Q_weights[k] = weights[kf->work_order[k]];
    }
    kf->Q_count = rank + rank % 2;
}

/* For each state, the complex variance that the state noise first brings to it, by way of F.
 * `reach` holds two rows. */
static inline void KF(find_reach)(REAL *reach, const REAL *Ft, const REAL *Q, int n)
{
    REAL *brought = reach + WLKF_STRIDE(n);
    for (int i = 0; i < n; i++)
        reach[i] = 0, brought[i] = SIMD(abs)(Q[i * (WLKF_STRIDE(n) + 1)]);
    for (int grows = 1; grows; UD(variances_of)(brought, Ft, reach, n, n)) {
        grows = 0;
        for (int i = 0; i < n; i += 2)
            if (reach[i] == 0 && brought[i] + brought[i + 1] > 0)
                reach[i] = reach[i + 1] = brought[i] + brought[i + 1], grows = 1;
    }
}

static inline const REAL *KF(noise_reach)(TYPE(kalman) *kf)
{
    if (!kf->has_reach)
        KF(find_reach)(kf->reach, kf->F.transposed, kf->Q, kf->n);
    kf->has_reach = 1;
    return kf->reach;
}

/* Loads those of F, Q and the offset that are in `parts`. */
WLKF_OUTLINE wlkf_status KF(load_dynamics)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                           unsigned parts)
{
    const int n = kf->n, size = n * n / 2;
    if (parts & (WLKF_PART_F | WLKF_PART_Q))
        kf->has_reach = 0;
    if (parts & WLKF_PART_F) {
        MAT(map_to_dual_any)(kf->F.transposed, WLKF_AT(F, size), WLKF_AT(F_conj, size), n / 2, n);
        MAT(transpose_square)(kf->F.transposed, n);
        KF(find_blocks)(&kf->F, n);
        if (!WLKF_SMALL && !kf->F.is_diagonal)
            KF(find_companion)(&kf->F, n);
        if (!WLKF_SMALL && !kf->F.is_diagonal && !kf->F.is_companion && WLKF_IS_WHOLE(n) &&
            !(block->varying & WLKF_PART_F))
            kf->F.expands = !KF(has_small_powers)(kf->F.transposed, kf->work, n);
    }
    if (parts & WLKF_PART_OFFSET) {
        if (WLKF_AT(state_offset, n))
            MAT(copy)(kf->offset, WLKF_AT(state_offset, n), n);
        else
            MAT(clear)(kf->offset, n);
    }
    if (parts & WLKF_PART_Q) {
        const REAL *Q = WLKF_AT(Q, size), *Q_pseudo = WLKF_AT(Q_pseudo, size);
        const int is_own = !(block->varying & WLKF_PART_Q);
        if (!is_own && !block->is_checked) {
            const wlkf_status status =
                MAT(check_statistics)(Q, Q_pseudo, n / 2, WLKF_STATISTICS_TOLERANCE, kf->work);
            if (status)
                return status;
        }
        MAT(statistics_to_dual)(kf->Q, Q, Q_pseudo, n);
        kf->Q_count = -1;
        if (is_own) {
            /* A variance that is negative by rounding would otherwise add up over the stream. */
            KF(factor_state_noise)(kf);
            if (kf->Q_weights[n - 1] == 0)
                MAT(unfactor)(kf->Q, kf->Q_rows, kf->Q_weights, kf->work, n);
        }
    }
    return WLKF_OK;
}

WLKF_INLINE void KF(load_observation_map)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                          const int n, const int m)
{
    MAT(map_to_dual)(kf->H, WLKF_AT(H, m * n / 2), WLKF_AT(H_conj, m * n / 2), m / 2, n);
    kf->has_rows = 0;
}

WLKF_INLINE int KF(is_missing)(const REAL *y, int row)
{
    return !y || y[row] != y[row] || y[row ^ 1] != y[row ^ 1];
}

/* Factors R over the entries that are present in y, or over all if that is NULL. */
WLKF_OUTLINE void KF(load_noise)(TYPE(kalman) *kf, const REAL *R, const REAL *R_pseudo,
                                 const REAL *y)
{
    TYPE(noise) *noise = &kf->noise;
    noise->count = 0;
    for (int i = 0; i < kf->m; i++)
        if (!y || !KF(is_missing)(y, i))
            noise->order[noise->count++] = i;
    MAT(statistics_to_dual)(noise->factor, R, R_pseudo, kf->m);
    NOISE(factor)(noise, kf->work_m[0], 1);
    kf->has_rows = 0;
}

/* Sets kf->count to the entries present in y, and has the noise factored over them. */
WLKF_OUTLINE wlkf_status KF(select_entries)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                            const REAL *y)
{
    const int m = kf->m;
    const REAL *R = WLKF_AT(R, m * m / 2), *R_pseudo = WLKF_AT(R_pseudo, m * m / 2);
    kf->count = 0;
    for (int i = 0; i < m; i++)
        if (!KF(is_missing)(y, i)) {
            if (!SIMD(finite)(y[i]))
                return WLKF_INFINITE_SAMPLE;
            kf->count++;
        }
    if (kf->count == 0)
        return WLKF_OK;

    if (!(block->varying & WLKF_PART_R)) {
        int is_same = kf->count == kf->noise.count;
        for (int i = 0; i < kf->count && is_same; i++)
            is_same = !KF(is_missing)(y, kf->noise.order[i]);
        if (is_same)
            return WLKF_OK;
    } else if (!block->is_checked) {
        const wlkf_status status =
            MAT(check_statistics)(R, R_pseudo, m / 2, WLKF_STATISTICS_TOLERANCE, kf->work);
        if (status)
            return status;
    }
    KF(load_noise)(kf, R, R_pseudo, y);
    return WLKF_OK;
}

/* Puts the model's own parts back where an earlier block left others. */
static inline void KF(begin_block)(TYPE(kalman) *kf, const TYPE(block) *block)
{
    const unsigned stale = kf->overridden & ~block->varying;
    kf->overridden = block->varying;
    if (!stale)
        return;
    KF(load_dynamics)(kf, block, 0, stale);
    if (stale & WLKF_PART_H) {
        MAT(map_to_dual_any)(kf->H, kf->source.H, kf->source.H_conj, kf->m / 2, kf->n);
        kf->has_rows = 0;
    }
    if (stale & WLKF_PART_R)
        KF(load_noise)(kf, kf->source.R, kf->source.R_pseudo, NULL);
}

/* Drops a result that is not finite, whose NaN would linger in the padding, and says why. */
WLKF_OUTLINE wlkf_status KF(abandon_sample)(TYPE(kalman) *kf)
{
    const int n = kf->n, stride = WLKF_STRIDE(n);
    const wlkf_status fault = kf->fault;
    kf->fault = WLKF_OK, kf->gate.has_verdicts = 0;
    MAT(clear)(kf->next.P, WLKF_SQUARE(n));
    int is_finite = MAT(all_finite)(kf->F.transposed, n * stride) && MAT(all_finite)(kf->offset, n);
    for (int i = 0; i < kf->count; i++)
        is_finite &= MAT(all_finite)(kf->H + kf->noise.order[i] * stride, n);
    return !is_finite ? WLKF_NOT_FINITE : fault ? fault : WLKF_OVERFLOW;
}
