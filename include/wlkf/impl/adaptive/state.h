/* Template: what an adaptive filter holds. n = 2 * taps. */

#ifndef WLKF_ADAPTIVE_BYTES_
/* The samples that enter the delay line at a time. */
enum { WLKF_DELAY_BATCH = WLKF_VECTORS ? 64 : 8 };

#define WLKF_ADAPTIVE_REALS_(rule, n, horizon)                                                     \
    ((2 + ((rule) == WLKF_RLS ? 3 + (size_t)(n) : 0)) * (size_t)WLKF_STRIDE(n) +                   \
     (size_t)WLKF_PADDED((n) + 2 * (horizon) + 2 * WLKF_DELAY_BATCH) + 2 * (size_t)(horizon))
#define WLKF_ADAPTIVE_BYTES_(rule, n, horizon, suffix, type)                                       \
    (sizeof(wlkf_adaptive_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                                 \
     WLKF_ADAPTIVE_REALS_(rule, n, horizon) * sizeof(type))
#endif

struct FN(adaptive) {
    FN(adaptive_config) config;
    int n;
    REAL *W; /* two rows */

    /* RLS: the inverse correlation is U D U'. `energy` sums |x|^2 with the same forgetting. */
    REAL *U, *D, *row, *gain;
    REAL energy, start; /* the first entries of D, or 0 until a regressor sets them */
    REAL unit;          /* a power of two that brings a faint input into range, or 1 */

    /* The newest sample comes first, so that a regressor is a piece of this line. Room for a batch
     * is followed by the last taps + horizon samples. */
    REAL *line;
    REAL *forecasts; /* a ring of the last `horizon` */
    int oldest;

    /* If set, it adapts in place of the rule, and sets the weights. */
    wlkf_status (*learn)(FN(adaptive) *filter, const REAL *x, const REAL *desired);
    void *context;
};

WLKF_INLINE int FN(history_reals)(const FN(adaptive) *a) { return a->n + 2 * a->config.horizon; }

/* Forgets what was learnt, and keeps the delay line. */
static inline void FN(unlearn)(FN(adaptive) *a)
{
    const int stride = WLKF_STRIDE(a->n);
    FN(clear)(a->W, (int)(a->line - a->W));
    a->energy = 0, a->unit = 1;
    /* The augmented correlation is twice that of the real dual. */
    a->start = (a->config.is_strictly_linear ? 1 : 2) * a->config.delta;
    for (int j = 0; j < a->n && a->config.rule == WLKF_RLS; j++)
        a->U[j * (stride + 1)] = 1, a->D[j] = a->start;
}

static inline void FN(adaptive_reset)(FN(adaptive) *filter)
{
    FN(unlearn)(filter);
    FN(clear)(filter->line, (int)(filter->forecasts - filter->line) + 2 * filter->config.horizon);
    filter->oldest = 0;
}

static inline wlkf_status FN(adaptive_init)(FN(adaptive) **filter, void *memory, size_t bytes,
                                            const FN(adaptive_config) *config)
{
    if (!filter || !memory || !config)
        return WLKF_BAD_ARGUMENT;
    const FN(adaptive_config) c = *config;
    const int is_rls = c.rule == WLKF_RLS,
              n = c.taps > 0 && c.taps <= WLKF_MAX_SIZE ? 2 * c.taps : 0;
    *filter = NULL;
    if (n == 0 || c.horizon < 0 || c.horizon > 1 << 24)
        return WLKF_BAD_SIZE;
    if ((unsigned)c.rule > WLKF_RLS ||
        !(is_rls ? c.forgetting > 0 && c.forgetting <= 1 && c.delta >= 0 && FN(finite)(2 * c.delta)
                 : c.step_size > 0 && c.regularization >= 0 &&
                       FN(finite)(c.step_size + c.regularization)))
        return WLKF_BAD_ARGUMENT;
    if (bytes < PICK(WLKF_ADAPTIVE_BYTES_F64(c.rule, c.taps, c.horizon),
                     WLKF_ADAPTIVE_BYTES_F32(c.rule, c.taps, c.horizon)))
        return WLKF_MEMORY_TOO_SMALL;

    FN(adaptive) *a = *filter = (FN(adaptive) *)(void *)wlkf_align(memory);
    REAL *pool = (REAL *)(void *)wlkf_align(a + 1);
    const int stride = WLKF_STRIDE(n);
    memset(a, 0, sizeof *a);
    a->config = c, a->n = n;
    a->W = FN(take)(&pool, 2 * stride);
    if (is_rls) {
        a->U = FN(take)(&pool, n * stride), a->D = FN(take)(&pool, stride);
        a->row = FN(take)(&pool, stride), a->gain = FN(take)(&pool, stride);
    }
    a->line = FN(take)(&pool, FN(history_reals)(a) + 2 * WLKF_DELAY_BATCH);
    a->forecasts = pool;
    FN(adaptive_reset)(a);
    return WLKF_OK;
}

static inline void FN(adaptive_weights)(const FN(adaptive) *filter, REAL *weights,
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

static inline void FN(adaptive_set_weights)(FN(adaptive) *filter, const REAL *weights,
                                            const REAL *weights_conj)
{
    FN(map_to_dual_any)(filter->W, weights, filter->config.is_strictly_linear ? NULL : weights_conj,
                        1, filter->n);
}

/* A snapshot: the two rows of weights, the history and the forecasts, oldest first. RLS adds its
 * energy and start, D and U, and its unit. */
static inline size_t FN(adaptive_snapshot_reals)(const FN(adaptive) *a)
{
    const size_t n = (size_t)a->n;
    return 3 * n + 4 * (size_t)a->config.horizon + (a->config.rule == WLKF_RLS ? 3 + n + n * n : 0);
}

static inline void FN(exchange_piece)(REAL **reals, REAL *own, int count, int saves)
{
    FN(copy)(saves ? *reals : own, saves ? own : *reals, count);
    *reals += count;
}

/* Copies a snapshot out of the filter (`saves`), or into it. */
static inline void FN(exchange_adaptive)(FN(adaptive) *a, REAL *reals, int saves)
{
    const int n = a->n, stride = WLKF_STRIDE(n);
    FN(exchange_piece)(&reals, a->W, n, saves);
    FN(exchange_piece)(&reals, a->W + stride, n, saves);
    FN(exchange_piece)(&reals, a->line + 2 * WLKF_DELAY_BATCH, FN(history_reals)(a), saves);
    FN(exchange_piece)(&reals, a->forecasts + 2 * a->oldest, 2 * (a->config.horizon - a->oldest),
                       saves);
    FN(exchange_piece)(&reals, a->forecasts, 2 * a->oldest, saves);
    if (a->config.rule != WLKF_RLS)
        return;
    FN(exchange_piece)(&reals, &a->energy, 1, saves);
    FN(exchange_piece)(&reals, &a->start, 1, saves);
    FN(exchange_piece)(&reals, a->D, n, saves);
    for (int j = 0; j < n; j++)
        FN(exchange_piece)(&reals, a->U + j * stride, n, saves);
    FN(exchange_piece)(&reals, &a->unit, 1, saves);
}
