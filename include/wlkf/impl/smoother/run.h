/* Template: the fixed-lag and the fixed-interval smoother. */

/* The fixed-lag smoother over a block, whose own outputs stay empty. */
WLKF_OUTLINE wlkf_progress FN(run_lagged)(FN(smoother) *s, FN(block) block, const FN(outputs) *out,
                                          size_t *written)
{
    const size_t count = block.count;
    wlkf_progress progress = {WLKF_OK, 0};
    block.trace = &s->trace;
    *written = 0;
    while (progress.samples < count && !progress.status) {
        block.first = progress.samples;
        block.count = count - block.first < WLKF_LAG_BATCH ? count : block.first + WLKF_LAG_BATCH;
        progress = FN(run_any)(s->kf, &block);
        for (s->pending += progress.samples - block.first; s->pending > s->lag; s->pending--) {
            REAL *newest = FN(record_before)(s, s->trace.next, s->pending - s->lag);
            FN(begin_sweep)(s, out);
            FN(sweep)(s, newest, s->lag, 1, out, (*written)++);
        }
    }
    return progress;
}

static inline wlkf_progress FN(smoother_filter)(FN(smoother) *smoother, const REAL *y, size_t count,
                                                const FN(model) *per_sample, const FN(outputs) *out,
                                                size_t *written)
{
    const FN(outputs) wanted = FN(make_block)(y, count, NULL, out).out;
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress =
        FN(run_lagged)(smoother, FN(make_block)(y, count, per_sample, NULL), &wanted, written);
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline size_t FN(smoother_flush)(FN(smoother) *smoother, const FN(outputs) *out)
{
    const size_t pending = smoother->pending;
    if (pending && out) {
        const unsigned mode = wlkf_flush_subnormals();
        FN(begin_sweep)(smoother, out);
        FN(sweep)(smoother, FN(record_before)(smoother, smoother->trace.next, 1), pending - 1,
                  pending, out, 0);
        wlkf_restore_subnormals(mode);
    }
    smoother->pending = 0;
    return pending;
}

/* The fixed-interval smoother keeps no record for each sample. It filters once, with a snapshot
 * before each segment of s->lag samples. Then it takes the segments from the last to the first,
 * and filters each again for its records. A stream may come in blocks of whole segments. */

typedef struct {
    REAL *reals;
    uint64_t *counters;
} FN(snapshots);

static inline void FN(exchange_segment)(FN(smoother) *s, FN(snapshots) all, size_t index, int saves)
{
    FN(exchange_snapshot)(s->kf, all.reals + index * (size_t)WLKF_SNAPSHOT_REALS(s->kf->n / 2),
                          all.counters + index * WLKF_SNAPSHOT_COUNTERS, saves);
}

WLKF_OUTLINE wlkf_progress FN(run_interval_forward)(FN(smoother) *s, FN(block) block,
                                                    FN(snapshots) snapshots)
{
    const size_t count = block.count;
    wlkf_progress progress = {WLKF_OK, 0};
    while (progress.samples < count && !progress.status) {
        block.first = progress.samples;
        block.count = count - block.first < s->lag ? count : block.first + s->lag;
        FN(exchange_segment)(s, snapshots, block.first / s->lag, 1);
        progress = FN(run_any)(s->kf, &block);
    }
    s->pending = 0;
    return progress;
}

/* s->pending is 1 once a later segment is done, whose first record is then at s->trace.next. */
WLKF_OUTLINE void FN(run_interval_back)(FN(smoother) *s, FN(block) block, FN(snapshots) snapshots,
                                        const FN(outputs) *out)
{
    block.trace = &s->trace;
    for (; block.count > 0; block.count = block.first, s->pending = 1) {
        block.first = (block.count - 1) / s->lag * s->lag;
        const size_t length = block.count - block.first;
        REAL *later = s->trace.next, *first = FN(record_before)(s, later, length);
        FN(exchange_segment)(s, snapshots, block.first / s->lag, 0);
        s->trace.next = first, s->kf->has_smoothed_past = 0;
        FN(run_any)(s->kf, &block);
        s->trace.next = first;
        if (s->pending) {
            FN(sweep)(s, later, length, length, out, block.first);
        } else {
            FN(begin_sweep)(s, out);
            FN(sweep)(s, FN(record_before)(s, later, 1), length - 1, length, out, block.first);
        }
    }
}
