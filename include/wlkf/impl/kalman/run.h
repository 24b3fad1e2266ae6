/* Template: the loop over a block. The path that a sample takes depends on the stream alone, never
 * on where a block starts or on what is kept, so that any chunking gives the same bits. */

/* The loops of one size. Each is a function of its own, which the compiler handles far better than
 * one large one. Some have a second copy inside, for one observation. */
typedef size_t (*TYPE(loop))(TYPE(kalman) *, const TYPE(block) *, size_t);
typedef struct {
    wlkf_status (*step)(TYPE(kalman) *, const TYPE(block) *, size_t);
    size_t (*steady_anything)(TYPE(kalman) *, const TYPE(block) *, size_t, size_t);
    TYPE(loop) steady_groups, steady_states;
    TYPE(loop) dense, diagonal, square_root; /* the full recursion for one observation, or NULL */
} TYPE(loops);

#define WLKF_LOOP(type, name, expression, ...)                                                     \
    WLKF_OUTLINE type KF(name)(TYPE(kalman) *kf, const TYPE(block) *block, __VA_ARGS__)            \
    {                                                                                              \
        return expression;                                                                         \
    }
#define WLKF_BY_WIDTH(loop, ...)                                                                   \
    (kf->m == 2 ? loop(kf, block, __VA_ARGS__, 2) : loop(kf, block, __VA_ARGS__, kf->m))
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(wlkf_status, step_##n, WLKF_BY_WIDTH(KF(step), t, n), size_t t)                      \
    WLKF_LOOP(size_t, steady_anything_##n, WLKF_BY_WIDTH(STEADY(anything), t, end, n), size_t t,   \
              size_t end)
WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(size_t, square_root_##n, KF(run_square_root)(kf, block, t, n), size_t t)
WLKF_EACH_QUICK_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(size_t, dense_##n, n == 2 ? t : KF(run_one_observation)(kf, block, t, 0, n),         \
              size_t t)                                                                            \
    WLKF_LOOP(size_t, diagonal_##n, n == 2 ? t : KF(run_one_observation)(kf, block, t, 1, n),      \
              size_t t)                                                                            \
    WLKF_LOOP(size_t, steady_groups_##n, STEADY(groups)(kf, block, t, n), size_t t)                \
    WLKF_LOOP(size_t, steady_states_##n, STEADY(states)(kf, block, t, n), size_t t)
WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
WLKF_LOOP(wlkf_status, step_any, KF(step)(kf, block, t, kf->n, kf->m), size_t t)
WLKF_LOOP(size_t, steady_anything_any, STEADY(anything)(kf, block, t, end, kf->n, kf->m), size_t t,
          size_t end)
WLKF_LOOP(size_t, steady_groups_any, STEADY(groups)(kf, block, t, kf->n), size_t t)
WLKF_LOOP(size_t, steady_states_any, STEADY(states)(kf, block, t, kf->n), size_t t)
#undef WLKF_BY_WIDTH
#undef WLKF_LOOP

static inline TYPE(loops) KF(choose_loops)(int n)
{
    const TYPE(loop) one = WLKF_IS_ONE_STATE(n) ? KF(run_one_state) : NULL;
    TYPE(loops) loops = {KF(step_any),
                         KF(steady_anything_any),
                         KF(steady_groups_any),
                         KF(steady_states_any),
                         one,
                         one,
                         NULL};
#define WLKF_CASE(size)                                                                            \
    if (n == size)                                                                                 \
        loops.step = KF(step_##size), loops.steady_anything = KF(steady_anything_##size);
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(size)                                                                            \
    if (n == size)                                                                                 \
        loops.square_root = KF(square_root_##size);
    WLKF_EACH_QUICK_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(size)                                                                            \
    if (n == size) {                                                                               \
        if (size > 2)                                                                              \
            loops.dense = KF(dense_##size), loops.diagonal = KF(diagonal_##size);                  \
        loops.steady_groups = KF(steady_groups_##size),                                            \
        loops.steady_states = KF(steady_states_##size);                                            \
    }
    WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
    return loops;
}

/* For a filter whose gain has settled. Returns the first sample that needs the full recursion. */
static inline size_t KF(run_steady)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                    const TYPE(loops) *loops)
{
    const int is_plain = !block->varying && !block->ring;
    if (!kf->steady.is_built && !STEADY(build)(kf))
        return t;
    if (is_plain && kf->m > 2 && kf->degrees == kf->m && KF(needs_states_only)(kf, block))
        return loops->steady_states(kf, block, t);
    if (!is_plain || !STEADY(has_groups)(kf) || !KF(wants_only)(block, WLKF_FAST_RESULTS))
        return loops->steady_anything(kf, block, t, block->count);
    for (size_t end = t; t == end && t < block->count;
         t = loops->steady_anything(kf, block, t, end)) {
        if (kf->steady.phase == 0 && (t = loops->steady_groups(kf, block, t)) == block->count)
            break;
        end = t + (size_t)(WLKF_GROUP - kf->steady.phase);
        end = end < block->count ? end : block->count;
    }
    return t;
}

/* A loop for the full recursion that supports the filter as it is, or NULL. */
WLKF_INLINE TYPE(loop) KF(choose_full_loop)(const TYPE(kalman) *kf, const TYPE(block) *block,
                                            const TYPE(loops) *loops)
{
    if (kf->now.form == WLKF_FACTORS)
        return KF(has_quick_factors)(kf, block) ? loops->square_root : NULL;
    return kf->F.is_diagonal ? loops->diagonal : loops->dense;
}

/* A fast loop takes as many samples as it can, and the general step takes the one that stops it. */
WLKF_OUTLINE wlkf_progress KF(run_any)(TYPE(kalman) *kf, const TYPE(block) *block)
{
    const TYPE(loops) loops = KF(choose_loops)(WLKF_KNOWN_SIZE(kf->n));
    const int can_settle =
        !WLKF_SMALL && !(block->varying & WLKF_GAIN_PARTS) && block->predicts && block->y;
    const int is_common = KF(is_common_case)(kf, block) && KF(wants_only)(block, WLKF_FAST_RESULTS);
    wlkf_progress progress = {WLKF_OK, 0};
    size_t t = block->first;
    KF(begin_block)(kf, block);
    while (t < block->count) {
        const size_t start = t;
        if (kf->convergence.settled && can_settle) {
            if ((t = KF(run_steady)(kf, block, t, &loops)) == block->count)
                break;
        } else if (is_common && MAT(all_finite)(block->y + 2 * t, 2)) {
            const TYPE(loop) loop = KF(choose_full_loop)(kf, block, &loops);
            if (loop && (t = loop(kf, block, t)) > start)
                continue;
        }
        if ((progress.status = loops.step(kf, block, t)))
            break;
        t++;
    }
    progress.samples = t;
    return progress;
}

/* Notes which arrays a block has. */
WLKF_INLINE void KF(survey_block)(TYPE(block) *block)
{
    unsigned varying = 0, wanted = 0;
#define WLKF_ROW(name, part, ...) varying |= block->per_sample.name ? 0u + WLKF_PART_##part : 0u;
    WLKF_MODEL_ARRAYS_(WLKF_ROW, p, q)
#undef WLKF_ROW
#define WLKF_ROW(name, ...) wanted |= block->out.name ? 1u << WLKF_RESULT_ROW_##name : 0u;
    WLKF_KALMAN_RESULTS_(WLKF_ROW)
#undef WLKF_ROW
    block->varying = varying, block->wanted = wanted;
}

static inline TYPE(block) KF(make_block)(const REAL *y, size_t count, const TYPE(model) *per_sample,
                                         const TYPE(outputs) *out)
{
    TYPE(block) block;
    memset(&block, 0, sizeof block);
    block.y = y, block.count = count, block.predicts = 1;
    if (per_sample)
        block.per_sample = *per_sample;
    if (out)
        block.out = *out;
    KF(survey_block)(&block);
    return block;
}

static inline wlkf_progress KF(run)(TYPE(kalman) *kf, const TYPE(block) *block)
{
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = KF(run_any)(kf, block);
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline wlkf_progress KF(filter)(TYPE(kalman) *kf, const REAL *y, size_t count,
                                       const TYPE(model) *per_sample, const TYPE(outputs) *out)
{
    const TYPE(block) block = KF(make_block)(y, count, per_sample, out);
    return KF(run)(kf, &block);
}

static inline wlkf_status KF(update)(TYPE(kalman) *kf, const REAL *y, const TYPE(model) *per_sample,
                                     const TYPE(outputs) *out)
{
    TYPE(block) block = KF(make_block)(y, 1, per_sample, out);
    block.predicts = 0;
    return KF(run)(kf, &block).status;
}
