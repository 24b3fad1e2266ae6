/* Template: what an adaptive filter holds. n = 2 * taps. */

#ifndef WLKF_ADAPTIVE_BYTES_
/* The samples that enter the delay line at a time. */
enum { WLKF_DELAY_BATCH = WLKF_VECTORS ? 64 : 8 };

#define WLKF_ADAPTIVE_REALS_(rule, n, horizon)                                                     \
    ((2 + ((rule) == WLKF_RLS ? 3 + (size_t)WLKF_PADDED(n) : 0)) * (size_t)WLKF_STRIDE(n) +        \
     (size_t)WLKF_PADDED((n) + 2 * (horizon) + 2 * WLKF_DELAY_BATCH) + 2 * (size_t)(horizon))
#define WLKF_ADAPTIVE_BYTES_(rule, n, horizon, suffix, type)                                       \
    (sizeof(wlkf_adaptive_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                                 \
     WLKF_ADAPTIVE_REALS_(rule, n, horizon) * sizeof(type))
#endif

struct TYPE(adaptive) {
    TYPE(adaptive_config) config;
    int n;
    REAL *W; /* two rows */

    /* RLS: the inverse correlation is U D U'. `energy` sums |x|^2 with the same forgetting. */
    REAL *U, *D, *row, *gain;
    REAL energy, start; /* the first entries of D, or 0 until a regressor sets them */
    REAL unit;          /* a power of two that brings a faint input into range, or 1 */

    /* The newest sample comes first, so that a regressor is a piece of it. Room for a batch
     * is followed by the last taps + horizon samples. */
    REAL *delay_line;
    REAL *forecasts; /* a ring of the last `horizon` */
    int oldest;

    /* If set, it adapts in place of the rule, and sets the weights. */
    wlkf_status (*learn)(TYPE(adaptive) *filter, const REAL *x, const REAL *desired);
    void *context;
};

WLKF_INLINE int ADAPTIVE(history_reals)(const TYPE(adaptive) *a)
{
    return a->n + 2 * a->config.horizon;
}

/* Forgets what was learnt, and keeps the delay line. */
static inline void ADAPTIVE(unlearn)(TYPE(adaptive) *a)
{
    const int stride = WLKF_STRIDE(a->n);
    MAT(clear)(a->W, (int)(a->delay_line - a->W));
    a->energy = 0, a->unit = 1;
    /* The augmented correlation is twice that of the real dual. */
    a->start = (a->config.is_strictly_linear ? 1 : 2) * a->config.delta;
    for (int j = 0; j < a->n && a->config.rule == WLKF_RLS; j++)
        a->U[j * (stride + 1)] = 1, a->D[j] = a->start;
}

static inline void ADAPTIVE(reset)(TYPE(adaptive) *filter)
{
    ADAPTIVE(unlearn)(filter);
    MAT(clear)(filter->delay_line,
               (int)(filter->forecasts - filter->delay_line) + 2 * filter->config.horizon);
    filter->oldest = 0;
}

static inline wlkf_status ADAPTIVE(init)(TYPE(adaptive) **filter, void *memory, size_t bytes,
                                         const TYPE(adaptive_config) *config)
{
    if (!filter || !memory || !config)
        return WLKF_BAD_ARGUMENT;
    const TYPE(adaptive_config) c = *config;
    const int is_rls = c.rule == WLKF_RLS,
              n = c.taps > 0 && c.taps <= WLKF_MAX_SIZE ? 2 * c.taps : 0;
    *filter = NULL;
    if (n == 0 || c.horizon < 0 || c.horizon > 1 << 24)
        return WLKF_BAD_SIZE;
    if ((unsigned)c.rule > WLKF_RLS || !(is_rls ? c.forgetting > 0 && c.forgetting <= 1 &&
                                                      c.delta >= 0 && SIMD(finite)(2 * c.delta)
                                                : c.step_size > 0 && c.regularization >= 0 &&
                                                      SIMD(finite)(c.step_size + c.regularization)))
        return WLKF_BAD_ARGUMENT;
    if (bytes < WLKF_BYTES(ADAPTIVE)(c.rule, c.taps, c.horizon))
        return WLKF_MEMORY_TOO_SMALL;

    TYPE(adaptive) *a = *filter = (TYPE(adaptive) *)(void *)wlkf_align(memory);
    REAL *pool = (REAL *)(void *)wlkf_align(a + 1);
    const int stride = WLKF_STRIDE(n);
    memset(a, 0, sizeof *a);
    a->config = c, a->n = n;
    a->W = MAT(take)(&pool, 2 * stride);
    if (is_rls) {
        a->U = MAT(take)(&pool, WLKF_SQUARE(n)), a->D = MAT(take)(&pool, stride);
        a->row = MAT(take)(&pool, stride), a->gain = MAT(take)(&pool, stride);
    }
    a->delay_line = MAT(take)(&pool, ADAPTIVE(history_reals)(a) + 2 * WLKF_DELAY_BATCH);
    a->forecasts = pool;
    ADAPTIVE(reset)(a);
    return WLKF_OK;
}

static inline void ADAPTIVE(weights)(const TYPE(adaptive) *filter, REAL *weights,
                                     REAL *weights_conj)
{
    const REAL *re = filter->W, *im = re + WLKF_STRIDE(filter->n);
    for (int i = 0; i < filter->n; i += 2) {
        if (weights)
            weights[i] = (re[i] + im[i + 1]) / 2, weights[i + 1] = (im[i] - re[i + 1]) / 2;
        if (weights_conj)
            weights_conj[i] = (re[i] - im[i + 1]) / 2,
            weights_conj[i + 1] = (im[i] + re[i + 1]) / 2;
    }
}

static inline void ADAPTIVE(set_weights)(TYPE(adaptive) *filter, const REAL *weights,
                                         const REAL *weights_conj)
{
    MAT(map_to_dual_any)(filter->W, weights,
                         filter->config.is_strictly_linear ? NULL : weights_conj, 1, filter->n);
}

/* A snapshot: the two rows of weights, the history and the forecasts, oldest first. RLS adds its
 * energy and start, D and U, and its unit. */
static inline size_t ADAPTIVE(snapshot_reals)(const TYPE(adaptive) *a)
{
    const size_t n = (size_t)a->n;
    return 3 * n + 4 * (size_t)a->config.horizon + (a->config.rule == WLKF_RLS ? 3 + n + n * n : 0);
}

/* Copies a snapshot out of the filter (`saves`), or into it. */
static inline void ADAPTIVE(copy_snapshot)(TYPE(adaptive) *a, REAL *reals, int saves)
{
    const int n = a->n, wrapped = 2 * a->oldest, history = ADAPTIVE(history_reals)(a);
    reals = MAT(copy_flat)(reals, a->W, 2, n, saves);
    reals = MAT(copy_flat)(reals, a->delay_line + 2 * WLKF_DELAY_BATCH, 1, history, saves);
    reals = MAT(copy_flat)(reals, a->forecasts + wrapped, 1, history - n - wrapped, saves);
    reals = MAT(copy_flat)(reals, a->forecasts, 1, wrapped, saves);
    if (a->config.rule != WLKF_RLS)
        return;
    reals = MAT(copy_flat)(reals, &a->energy, 1, 1, saves);
    reals = MAT(copy_flat)(reals, &a->start, 1, 1, saves);
    reals = MAT(copy_flat)(reals, a->D, 1, n, saves);
    reals = MAT(copy_flat)(reals, a->U, n, n, saves);
    MAT(copy_flat)(reals, &a->unit, 1, 1, saves);
}
