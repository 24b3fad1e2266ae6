/* Template: the record that a sample leaves for a smoother.
 *
 * It is some numbers and then padded rows. An update is held by pairs of rows, each pair with its
 * joint gains K, its innovation e and the covariance S of that.
 */

#ifndef WLKF_RECORD_REALS_
/* The numbers: these, and then WLKF_PAIR_NUMBERS for each pair. */
enum {
    WLKF_RECORD_COUNT,
    WLKF_RECORD_FORM,
    WLKF_RECORD_PARTS,
    WLKF_RECORD_IS_HIGH_SNR, /* 1 if the signal far exceeded the noise, and 2 if a row had none */
    WLKF_RECORD_PAIRS
};
/* Two each of S^-1 e, e and the diagonal of S^-1, and its other entry. */
enum {
    WLKF_PAIR_SCORE = 0,
    WLKF_PAIR_INNOVATION = 2,
    WLKF_PAIR_INVERSE = 4,
    WLKF_PAIR_NUMBERS = 8
};

#define WLKF_RECORD_NUMBERS_(m) (WLKF_RECORD_PAIRS + WLKF_PAIR_NUMBERS * (m) / 2)
#define WLKF_RECORD_ROWS_(n, m) (2 + 3 * (n) + 3 * (m))
#define WLKF_RECORD_REALS_(n, m)                                                                   \
    (WLKF_PADDED(WLKF_RECORD_NUMBERS_(m)) + WLKF_RECORD_ROWS_(n, m) * WLKF_STRIDE(n))
#endif

/* Where the parts of a record are. H, F' and Q are there only if they were given per sample. */
typedef struct {
    REAL *numbers, *x, *P, *rows, *gains, *D, *H, *Ft, *Q;
} TYPE(record);

WLKF_INLINE TYPE(record) KF(open_record)(REAL *start, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    TYPE(record) record;
    record.numbers = start;
    record.x = start + WLKF_PADDED(WLKF_RECORD_NUMBERS_(m));
    record.P = record.x + stride;
    record.rows = record.P + n * stride;
    record.gains = record.rows + m * stride;
    record.D = record.gains + m * stride;
    record.H = record.D + stride;
    record.Ft = record.H + m * stride;
    record.Q = record.Ft + n * stride;
    return record;
}

/* Takes the next record of the ring, and writes the estimate and the sample's own H to it. */
WLKF_INLINE TYPE(record) KF(begin_record)(const TYPE(block) *block, const REAL *x, const REAL *P,
                                          const REAL *H, int count, const int n, const int m)
{
    TYPE(ring) *ring = block->ring;
    const TYPE(record) record = KF(open_record)(ring->next, n, m);
    ring->next += WLKF_RECORD_REALS_(n, m);
    if (ring->next == ring->end)
        ring->next = ring->first;
    record.numbers[WLKF_RECORD_COUNT] = (REAL)count;
    record.numbers[WLKF_RECORD_FORM] = WLKF_FULL;
    record.numbers[WLKF_RECORD_PARTS] = (REAL)(int)block->varying;
    record.numbers[WLKF_RECORD_IS_HIGH_SNR] = 0;
    MAT(copy_row)(record.x, x, n);
    MAT(copy_rows)(record.P, P, n);
    for (int j = 0; j < m && (block->varying & WLKF_PART_H); j++)
        MAT(copy_row)(record.H + j * WLKF_STRIDE(n), H + j * WLKF_STRIDE(n), n);
    return record;
}

/* The pair of rows h at j, from the gains, weights and residuals of one row after the other. */
WLKF_INLINE void KF(record_pair)(TYPE(record) record, int j, const REAL *h, const REAL *gains,
                                 const REAL *w, REAL multiplier, const REAL *e, const REAL *r,
                                 const int n)
{
    const int stride = WLKF_STRIDE(n);
    REAL *numbers = record.numbers + WLKF_RECORD_PAIRS + j / 2 * WLKF_PAIR_NUMBERS;
    MAT(copy_row)(record.rows + j * stride, h, n);
    MAT(copy_row)(record.rows + (j + 1) * stride, h + stride, n);
    MAT(add_scaled)(record.gains + j * stride, -multiplier, gains + stride, gains, n);
    MAT(copy_row)(record.gains + (j + 1) * stride, gains + stride, n);
    const REAL score = w[1] * e[1], cross = -multiplier * w[1];
    SIMD(store_one)(numbers + WLKF_PAIR_SCORE,
                    SIMD(pairs)(SIMD(fma)(-multiplier, score, w[0] * e[0]), score));
    SIMD(store_one)(numbers + WLKF_PAIR_INNOVATION,
                    SIMD(pairs)(e[0], SIMD(fma)(multiplier, e[0], e[1])));
    SIMD(store_one)(numbers + WLKF_PAIR_INVERSE,
                    SIMD(pairs)(SIMD(fma)(-multiplier, cross, w[0]), w[1]));
    numbers[WLKF_PAIR_INVERSE + 2] = cross;
    if (100 * w[0] * r[0] < 1 || 100 * w[1] * r[1] < 1)
        record.numbers[WLKF_RECORD_IS_HIGH_SNR] = 1;
}

/* Clears the variance that stands for rounding, which a step back must not divide by. */
WLKF_OUTLINE void KF(drop_rounding_noise)(TYPE(kalman) *kf, TYPE(record) record)
{
    const REAL *reach = KF(noise_reach)(kf), share = WLKF_ROUNDING_ORDER * WLKF_ROUNDING_NOISE;
    UD(drop_faint_columns)(record.P, record.D, reach, share, kf->n);
    /* What rounding left of a known entry would now pass for an exact copy of another. */
    UD(variances_of)(kf->work_rows, record.P, record.D, kf->n, kf->n);
    for (int i = 0; i < kf->n; i++)
        for (int k = i + 1; k < kf->n && kf->work_rows[i] <= share * reach[i]; k++)
            record.P[k * WLKF_STRIDE(kf->n) + i] = 0;
}

/* The sample that the filter has just made final. */
WLKF_INLINE void KF(record_sample)(TYPE(kalman) *kf, const TYPE(block) *block, const int n,
                                   const int m)
{
    const int stride = WLKF_STRIDE(n);
    const TYPE(record) record =
        KF(begin_record)(block, kf->now.x, kf->now.P, kf->H, kf->count, n, m);
    if (kf->now.form == WLKF_FACTORS) {
        record.numbers[WLKF_RECORD_FORM] = WLKF_FACTORS;
        MAT(copy_row)(record.D, kf->now.D, n);
        if (kf->noise.rank < kf->noise.count)
            KF(drop_rounding_noise)(kf, record);
    }
    for (int j = 0; j < kf->count; j += 2) {
        const REAL *gains = kf->gains + j * stride, *w = kf->weights + j;
        if (WLKF_RARELY(w[0] == 0 || w[1] == 0)) {
            /* The gain of a row with no variance is a ratio of roundings. */
            for (int k = 0; k < 2; k++)
                MAT(scale_row)(kf->work_rows + k * stride, w[k] != 0, gains + k * stride, n);
            gains = kf->work_rows;
        }
        KF(record_pair)(record, j, kf->rows + j * stride, gains, w,
                        w[0] == 0 ? 0 : kf->multipliers[j], kf->residuals + j,
                        kf->noise.variances + j, n);
    }
    if (kf->count && kf->noise.rank < kf->noise.count)
        record.numbers[WLKF_RECORD_IS_HIGH_SNR] = 2;
    if (block->varying & WLKF_PART_F)
        MAT(copy)(record.Ft, kf->F.transposed, n * stride);
    if (block->varying & WLKF_PART_Q)
        MAT(copy)(record.Q, kf->Q, n * stride);
}

WLKF_OUTLINE void KF(record_any)(TYPE(kalman) *kf, const TYPE(block) *block)
{
#define WLKF_CASE(size)                                                                            \
    if (kf->n == size && kf->m == 2)                                                               \
        KF(record_sample)(kf, block, size, 2);                                                     \
    else
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
    KF(record_sample)(kf, block, kf->n, kf->m);
}
