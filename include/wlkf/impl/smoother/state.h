/* Template: what a smoother holds, and building one. */

#ifndef WLKF_SMOOTHER_BYTES_
/* The samples that the filter runs ahead of a fixed-lag smoother. */
enum { WLKF_LAG_BATCH = 8 };

#define WLKF_SMOOTHER_REALS_(n, m)                                                                 \
    (10 * WLKF_SQUARE(n) + (12 + (m)) * WLKF_STRIDE(n) + 2 * WLKF_SQUARE(2 * (n)) +                \
     3 * WLKF_STRIDE(2 * (n)))
#define WLKF_SMOOTHER_BYTES_(n, m, lag, suffix, type)                                              \
    (sizeof(wlkf_smoother_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                                 \
     ((size_t)WLKF_SMOOTHER_REALS_(n, m) +                                                         \
      ((size_t)(lag) + WLKF_LAG_BATCH) * (size_t)WLKF_RECORD_REALS_(n, m)) *                       \
         sizeof(type))
#endif

/* What the later samples say about one sample: its smoothed state is x + P adjoint = x + change,
 * and its covariance is P + P curvature P = cov. */
typedef struct {
    REAL *adjoint, *curvature, *change, *cov;
} TYPE(backward);

struct TYPE(smoother) {
    TYPE(kalman) *kf;
    TYPE(ring) ring;
    size_t lag, pending; /* the pending samples are those in the ring before ring.next */

    /* The model's own parts. `back` stands for F'. */
    TYPE(transition) back;
    REAL *Ft, *Q, *H;

    TYPE(backward) now, later;
    int has_cov;      /* whether this sweep carries the curvature */
    int is_estimated; /* whether `now` has its change and covariance */
    int is_diffuse;   /* whether P was far wider than the smoothed covariance there */
    int is_exact;     /* whether the sweep has met a row without noise */

    REAL *zero, *squares[2], *rows; /* of n; six rows */
    REAL *joint[2], *joint_rows;    /* of 2n; three rows */
};

WLKF_INLINE REAL *SMOOTHER(record_before)(const TYPE(smoother) *s, REAL *record, size_t steps)
{
    const size_t reals = steps * (size_t)WLKF_RECORD_REALS_(s->kf->n, s->kf->m);
    return (size_t)(record - s->ring.first) >= reals
               ? record - reals
               : record + (s->ring.end - s->ring.first) - reals;
}

WLKF_INLINE int SMOOTHER(has_part)(TYPE(record) record, int part)
{
    return (int)record.numbers[WLKF_RECORD_PARTS] & part;
}

WLKF_INLINE int SMOOTHER(is_factored)(TYPE(record) record)
{
    return record.numbers[WLKF_RECORD_FORM] == (REAL)WLKF_FACTORS;
}

/* The filter's covariance in a record, as a whole square. */
WLKF_OUTLINE void SMOOTHER(filtered_covariance)(TYPE(smoother) *s, REAL *P, TYPE(record) record)
{
    const int n = s->kf->n;
    if (SMOOTHER(is_factored)(record)) {
        MAT(unfactor)(P, record.P, record.D, s->kf->work, n);
    } else {
        MAT(clear)(P, WLKF_SQUARE(n));
        MAT(copy)(P, record.P, n * WLKF_STRIDE(n));
    }
}

/* to = from', where `from` has just its n rows. */
WLKF_OUTLINE void SMOOTHER(copy_transposed)(REAL *to, const REAL *from, int n)
{
    MAT(copy)(to, from, n * WLKF_STRIDE(n));
    MAT(transpose_square)(to, n);
}

/* Builds a smoother around a filter, in `memory` that is large enough for `lag`. */
static inline TYPE(smoother) *SMOOTHER(attach)(TYPE(kalman) *kf, void *memory, size_t lag)
{
    const int n = kf->n, m = kf->m, stride = WLKF_STRIDE(n);
    const size_t ring_reals = (lag + WLKF_LAG_BATCH) * (size_t)WLKF_RECORD_REALS_(n, m);
    TYPE(smoother) *s = (TYPE(smoother) *)(void *)wlkf_align(memory);
    REAL *pool = (REAL *)(void *)wlkf_align(s + 1);
    memset(s, 0, sizeof *s);
    memset(pool, 0, ((size_t)WLKF_SMOOTHER_REALS_(n, m) + ring_reals) * sizeof(REAL));
    REAL **squares[] = {&s->back.transposed, &s->Ft,       &s->Q,          &s->zero,
                        &s->now.curvature,   &s->now.cov,  &s->squares[0], &s->squares[1],
                        &s->later.curvature, &s->later.cov};
    REAL **rows[] = {&s->now.adjoint, &s->now.change, &s->later.adjoint, &s->later.change};
    for (int i = 0; i < 10; i++)
        *squares[i] = MAT(take)(&pool, WLKF_SQUARE(n));
    for (int i = 0; i < 4; i++)
        *rows[i] = MAT(take)(&pool, stride);
    s->back.blocks = MAT(take)(&pool, 2 * stride);
    s->rows = MAT(take)(&pool, 6 * stride);
    s->H = MAT(take)(&pool, m * stride);
    s->joint[0] = MAT(take)(&pool, WLKF_SQUARE(2 * n));
    s->joint[1] = MAT(take)(&pool, WLKF_SQUARE(2 * n));
    s->joint_rows = MAT(take)(&pool, 3 * WLKF_STRIDE(2 * n));
    s->ring.first = s->ring.next = pool, s->ring.end = pool + ring_reals;
    s->kf = kf, s->lag = lag, kf->is_smoothed = lag > 0;

    MAT(map_to_dual_any)(s->back.transposed, kf->source.F, kf->source.F_conj, n / 2, n);
    KF(find_blocks)(&s->back, n);
    SMOOTHER(copy_transposed)(s->Ft, s->back.transposed, n);
    MAT(statistics_to_dual)(s->Q, kf->source.Q, kf->source.Q_pseudo, n);
    MAT(map_to_dual_any)(s->H, kf->source.H, kf->source.H_conj, m / 2, n);
    return s;
}

static inline wlkf_status SMOOTHER(init)(TYPE(smoother) **smoother, void *memory, size_t bytes,
                                         const TYPE(kalman_config) *config, size_t lag)
{
    TYPE(kalman) *kf;
    if (!smoother)
        return WLKF_BAD_ARGUMENT;
    *smoother = NULL;
    const wlkf_status status = KF(init)(&kf, memory, bytes, config);
    if (status)
        return status;
    const int p = config->states, q = config->observations;
    if (lag > bytes / (size_t)WLKF_RECORD_REALS_(2 * p, 2 * q) / sizeof(REAL) ||
        bytes < WLKF_BYTES(SMOOTHER)(p, q, lag))
        return WLKF_MEMORY_TOO_SMALL;
    const size_t used = WLKF_BYTES(KALMAN)(p, q);
    *smoother = SMOOTHER(attach)(kf, (unsigned char *)memory + used, lag);
    return WLKF_OK;
}

static inline wlkf_status SMOOTHER(reset)(TYPE(smoother) *smoother, const TYPE(normal) *prior)
{
    const wlkf_status status = KF(reset)(smoother->kf, prior);
    if (!status)
        smoother->pending = 0;
    return status;
}

/* The reals of one pending record in a snapshot, with no padding. */
#define WLKF_SAVED_RECORD_REALS(p, q)                                                              \
    (WLKF_RECORD_NUMBERS_(2 * (q)) + WLKF_RECORD_ROWS_(2 * (p), 2 * (q)) * 2 * (p))

/* Copies the `pending` records, oldest first, out of the smoother (`saves`) or into it. */
static inline void SMOOTHER(copy_records)(TYPE(smoother) *s, REAL *reals, size_t pending, int saves)
{
    const int n = s->kf->n, m = s->kf->m;
    s->pending = pending;
    for (; pending > 0; pending--) {
        const TYPE(record) record =
            KF(open_record)(SMOOTHER(record_before)(s, s->ring.next, pending), n, m);
        reals = MAT(copy_flat)(reals, record.numbers, 1, WLKF_RECORD_NUMBERS_(m), saves);
        reals = MAT(copy_flat)(reals, record.x, WLKF_RECORD_ROWS_(n, m), n, saves);
    }
}
