/* Template: the loop over a block. The path that a sample takes depends on the stream alone, never
 * on where a block starts or on what is kept, so that any chunking gives the same bits. */

/* The loops of one size. Each is a function of its own, which the compiler handles far better than
 * one large one. Some have a second copy inside, for one observation. */
typedef size_t (*FN(loop))(FN(kalman) *, const FN(block) *, size_t);
typedef struct {
    wlkf_status (*step)(FN(kalman) *, const FN(block) *, size_t);
    FN(loop) dense, diagonal; /* for one observation, by the form of F; or NULL */
    FN(loop) steady_states, steady_innovations, steady_anything;
} FN(loops);

#define WLKF_LOOP(type, name, expression)                                                          \
    WLKF_OUTLINE type FN(name)(FN(kalman) *kf, const FN(block) *block, size_t t)                   \
    {                                                                                              \
        return expression;                                                                         \
    }
#define WLKF_BY_WIDTH(loop, n)                                                                     \
    (kf->m == 2 ? FN(loop)(kf, block, t, n, 2) : FN(loop)(kf, block, t, n, kf->m))
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(wlkf_status, step_##n, WLKF_BY_WIDTH(step, n))                                       \
    WLKF_LOOP(size_t, steady_anything_##n, WLKF_BY_WIDTH(steady_anything, n))
WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(size_t, dense_##n, n == 2 ? t : FN(run_lean)(kf, block, t, 0, n))                    \
    WLKF_LOOP(size_t, diagonal_##n, n == 2 ? t : FN(run_lean)(kf, block, t, 1, n))                 \
    WLKF_LOOP(size_t, steady_states_##n, WLKF_BY_WIDTH(steady_states, n))                          \
    WLKF_LOOP(size_t, steady_innovations_##n, FN(steady_innovations)(kf, block, t, block->count, n))
WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
WLKF_LOOP(wlkf_status, step_any, FN(step)(kf, block, t, kf->n, kf->m))
WLKF_LOOP(size_t, steady_states_any, FN(steady_states)(kf, block, t, kf->n, kf->m))
WLKF_LOOP(size_t, steady_innovations_any, FN(steady_innovations)(kf, block, t, block->count, kf->n))
WLKF_LOOP(size_t, steady_anything_any, FN(steady_anything)(kf, block, t, kf->n, kf->m))
#undef WLKF_BY_WIDTH
#undef WLKF_LOOP

static inline FN(loops) FN(choose_loops)(int n)
{
    const FN(loop) for_one_state = WLKF_IS_ONE_STATE(n) ? FN(run_scalar) : NULL;
    FN(loops) loops = {FN(step_any),
                       for_one_state,
                       for_one_state,
                       FN(steady_states_any),
                       FN(steady_innovations_any),
                       FN(steady_anything_any)};
#define WLKF_CASE(size)                                                                            \
    if (n == size)                                                                                 \
        loops.step = FN(step_##size), loops.steady_anything = FN(steady_anything_##size);
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(size)                                                                            \
    if (n == size) {                                                                               \
        if (size > 2)                                                                              \
            loops.dense = FN(dense_##size), loops.diagonal = FN(diagonal_##size);                  \
        loops.steady_states = FN(steady_states_##size);                                            \
        loops.steady_innovations = FN(steady_innovations_##size);                                  \
    }
    WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
    return loops;
}

/* The quickest loop that supports a block, for a filter whose gain has settled. */
static inline FN(loop)
    FN(choose_steady_loop)(const FN(kalman) *kf, const FN(block) *block, const FN(loops) *loops)
{
    const int is_plain = !block->varying && !block->trace;
    if (is_plain && FN(needs_states_only)(kf, block)) {
        if (WLKF_IS_ONE_STATE(kf->n) && kf->m == 2)
            return FN(steady_groups);
        if (kf->degrees == kf->m)
            return loops->steady_states;
    }
    return is_plain && kf->m == 2 && FN(wants_only)(block, WLKF_INNOVATION_RESULTS)
               ? loops->steady_innovations
               : loops->steady_anything;
}

/* A fast loop takes as many samples as it can, and the general step takes the one that stops it. */
WLKF_OUTLINE wlkf_progress FN(run_any)(FN(kalman) *kf, const FN(block) *block)
{
    const FN(loops) loops = FN(choose_loops)(WLKF_KNOWN_SIZE(kf->n));
    const int can_settle =
        !WLKF_SMALL && !(block->varying & WLKF_GAIN_PARTS) && block->predicts && block->y;
    const int has_fast_loop = !WLKF_SMALL && loops.dense && FN(needs_states_only)(kf, block);
    wlkf_progress progress = {WLKF_OK, 0};
    size_t t = block->first;
    FN(begin_block)(kf, block);
    while (t < block->count) {
        const size_t start = t;
        if (kf->watch.settled && can_settle) {
            if ((kf->steady.is_built || FN(build_steady)(kf)) &&
                (t = FN(choose_steady_loop)(kf, block, &loops)(kf, block, t)) == block->count)
                break;
        } else if (has_fast_loop && FN(is_common_case)(kf, block) &&
                   FN(all_finite)(block->y + 2 * t, 2)) {
            if ((t = (kf->F.is_diagonal ? loops.diagonal : loops.dense)(kf, block, t)) > start)
                continue;
        }
        if ((progress.status = loops.step(kf, block, t)))
            break;
        t++;
    }
    progress.samples = t;
    return progress;
}

static inline FN(block)
    FN(make_block)(const REAL *y, size_t count, const FN(model) *per_sample, const FN(outputs) *out)
{
    FN(block) block;
    memset(&block, 0, sizeof block);
    block.y = y, block.count = count, block.predicts = 1;
    if (per_sample)
        block.per_sample = *per_sample;
    if (out)
        block.out = *out;
#define WLKF_ROW(name, part, ...) block.varying |= block.per_sample.name ? WLKF_PART_##part : 0u;
    WLKF_MODEL_ARRAYS_(WLKF_ROW, p, q)
#undef WLKF_ROW
#define WLKF_ROW(name, ...) block.wanted |= block.out.name ? 1u << WLKF_RESULT_ROW_##name : 0u;
    WLKF_KALMAN_RESULTS_(WLKF_ROW)
#undef WLKF_ROW
    return block;
}

static inline wlkf_progress FN(run)(FN(kalman) *kf, const FN(block) *block)
{
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = FN(run_any)(kf, block);
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline wlkf_progress FN(kalman_filter)(FN(kalman) *kf, const REAL *y, size_t count,
                                              const FN(model) *per_sample, const FN(outputs) *out)
{
    const FN(block) block = FN(make_block)(y, count, per_sample, out);
    return FN(run)(kf, &block);
}

static inline wlkf_status FN(kalman_update)(FN(kalman) *kf, const REAL *y,
                                            const FN(model) *per_sample, const FN(outputs) *out)
{
    FN(block) block = FN(make_block)(y, 1, per_sample, out);
    block.predicts = 0;
    return FN(run)(kf, &block).status;
}
