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
    WLKF_RECORD_IS_STEEP, /* 1 if the signal far exceeded the noise, and 2 if a row had none */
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
} FN(record);

WLKF_INLINE FN(record) FN(open_record)(REAL *start, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    FN(record) record;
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
WLKF_INLINE FN(record) FN(begin_record)(const FN(block) *block, const REAL *x, const REAL *P,
                                        const REAL *H, int count, const int n, const int m)
{
    FN(trace) *trace = block->trace;
    const FN(record) record = FN(open_record)(trace->next, n, m);
    trace->next += WLKF_RECORD_REALS_(n, m);
    if (trace->next == trace->end)
        trace->next = trace->first;
    record.numbers[WLKF_RECORD_COUNT] = (REAL)count;
    record.numbers[WLKF_RECORD_FORM] = WLKF_FULL;
    record.numbers[WLKF_RECORD_PARTS] = (REAL)(int)block->varying;
    record.numbers[WLKF_RECORD_IS_STEEP] = 0;
    FN(copy_row)(record.x, x, n);
    FN(copy_rows)(record.P, P, n);
    for (int j = 0; j < m && (block->varying & WLKF_PART_H); j++)
        FN(copy_row)(record.H + j * WLKF_STRIDE(n), H + j * WLKF_STRIDE(n), n);
    return record;
}

/* The pair of rows h at j, from the gains, weights and residuals of one row after the other. */
WLKF_INLINE void FN(record_pair)(FN(record) record, int j, const REAL *h, const REAL *gains,
                                 const REAL *w, REAL link, const REAL *e, const REAL *r,
                                 const int n)
{
    const int stride = WLKF_STRIDE(n);
    REAL *numbers = record.numbers + WLKF_RECORD_PAIRS + j / 2 * WLKF_PAIR_NUMBERS;
    FN(copy_row)(record.rows + j * stride, h, n);
    FN(copy_row)(record.rows + (j + 1) * stride, h + stride, n);
    FN(add_scaled)(record.gains + j * stride, -link, gains + stride, gains, n);
    FN(copy_row)(record.gains + (j + 1) * stride, gains + stride, n);
    const REAL score = w[1] * e[1], cross = -link * w[1];
    FN(store_one)(numbers + WLKF_PAIR_SCORE, FN(pairs)(FN(fma)(-link, score, w[0] * e[0]), score));
    FN(store_one)(numbers + WLKF_PAIR_INNOVATION, FN(pairs)(e[0], FN(fma)(link, e[0], e[1])));
    FN(store_one)(numbers + WLKF_PAIR_INVERSE, FN(pairs)(FN(fma)(-link, cross, w[0]), w[1]));
    numbers[WLKF_PAIR_INVERSE + 2] = cross;
    if (100 * w[0] * r[0] < 1 || 100 * w[1] * r[1] < 1)
        record.numbers[WLKF_RECORD_IS_STEEP] = 1;
}

/* Clears the variance that stands for rounding, which a step back must not divide by. */
WLKF_OUTLINE void FN(drop_rounding_noise)(FN(kalman) *kf, FN(record) record)
{
    const REAL *reach = FN(noise_reach)(kf), share = WLKF_ROUNDING_ORDER * WLKF_ROUNDING_NOISE;
    FN(drop_faint_columns)(record.P, record.D, reach, share, kf->n);
    /* What rounding left of a known entry would now pass for an exact copy of another. */
    FN(variances_of)(kf->work_rows, record.P, record.D, kf->n, kf->n);
    for (int i = 0; i < kf->n; i++)
        for (int k = i + 1; k < kf->n && kf->work_rows[i] <= share * reach[i]; k++)
            record.P[k * WLKF_STRIDE(kf->n) + i] = 0;
}

/* The sample that the filter has just made final. */
WLKF_INLINE void FN(record_sample)(FN(kalman) *kf, const FN(block) *block, const int n, const int m)
{
    const int stride = WLKF_STRIDE(n);
    const FN(record) record = FN(begin_record)(block, kf->now.x, kf->now.P, kf->H, kf->count, n, m);
    if (kf->now.form == WLKF_FACTORS) {
        record.numbers[WLKF_RECORD_FORM] = WLKF_FACTORS;
        FN(copy_row)(record.D, kf->now.D, n);
        if (kf->noise.rank < kf->noise.count)
            FN(drop_rounding_noise)(kf, record);
    }
    for (int j = 0; j < kf->count; j += 2) {
        const REAL *gains = kf->gains + j * stride, *w = kf->weights + j;
        if (WLKF_RARELY(w[0] == 0 || w[1] == 0)) {
            /* The gain of a row with no variance is a ratio of roundings. */
            for (int k = 0; k < 2; k++)
                FN(scale_row)(kf->work_rows + k * stride, w[k] != 0, gains + k * stride, n);
            gains = kf->work_rows;
        }
        FN(record_pair)(record, j, kf->rows + j * stride, gains, w, w[0] == 0 ? 0 : kf->links[j],
                        kf->residuals + j, kf->noise.variances + j, n);
    }
    if (kf->count && kf->noise.rank < kf->noise.count)
        record.numbers[WLKF_RECORD_IS_STEEP] = 2;
    if (block->varying & WLKF_PART_F)
        FN(copy)(record.Ft, kf->F.transposed, n * stride);
    if (block->varying & WLKF_PART_Q)
        FN(copy)(record.Q, kf->Q, n * stride);
}

WLKF_OUTLINE void FN(record_any)(FN(kalman) *kf, const FN(block) *block)
{
#define WLKF_CASE(size)                                                                            \
    if (kf->n == size && kf->m == 2)                                                               \
        FN(record_sample)(kf, block, size, 2);                                                     \
    else
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
    FN(record_sample)(kf, block, kf->n, kf->m);
}
