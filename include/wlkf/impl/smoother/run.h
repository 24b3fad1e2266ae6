/* Template: the fixed-lag and the fixed-interval smoother. */

/* The fixed-lag smoother over a block, whose own outputs stay empty. */
WLKF_OUTLINE wlkf_progress SMOOTHER(run_lagged)(TYPE(smoother) *s, TYPE(block) block,
                                                const TYPE(outputs) *out, size_t *written)
{
    const size_t count = block.count;
    wlkf_progress progress = {WLKF_OK, 0};
    const unsigned mode = wlkf_flush_subnormals();
    block.ring = &s->ring;
    *written = 0;
    while (progress.samples < count && !progress.status) {
        block.first = progress.samples;
        block.count = count - block.first < WLKF_LAG_BATCH ? count : block.first + WLKF_LAG_BATCH;
        progress = KF(run_any)(s->kf, &block);
        for (s->pending += progress.samples - block.first; s->pending > s->lag; s->pending--) {
            REAL *newest = SMOOTHER(record_before)(s, s->ring.next, s->pending - s->lag);
            SMOOTHER(begin_sweep)(s, out);
            SMOOTHER(sweep)(s, newest, s->lag, 1, out, (*written)++);
        }
    }
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline wlkf_progress SMOOTHER(filter)(TYPE(smoother) *smoother, const REAL *y, size_t count,
                                             const TYPE(model) *per_sample,
                                             const TYPE(outputs) *out, size_t *written)
{
    const TYPE(outputs) wanted = KF(make_block)(y, count, NULL, out).out;
    return SMOOTHER(run_lagged)(smoother, KF(make_block)(y, count, per_sample, NULL), &wanted,
                                written);
}

static inline size_t SMOOTHER(flush)(TYPE(smoother) *smoother, const TYPE(outputs) *out)
{
    const size_t pending = smoother->pending;
    if (pending && out) {
        const unsigned mode = wlkf_flush_subnormals();
        SMOOTHER(begin_sweep)(smoother, out);
        SMOOTHER(sweep)(smoother, SMOOTHER(record_before)(smoother, smoother->ring.next, 1),
                        pending - 1, pending, out, 0);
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
} TYPE(snapshots);

static inline void SMOOTHER(copy_segment)(TYPE(smoother) *s, TYPE(snapshots) all, size_t index,
                                          int saves)
{
    KF(copy_snapshot)(s->kf, all.reals + index * (size_t)WLKF_SNAPSHOT_REALS(s->kf->n / 2),
                      all.counters + index * WLKF_SNAPSHOT_COUNTERS, saves);
}

WLKF_OUTLINE wlkf_progress SMOOTHER(run_interval_forward)(TYPE(smoother) *s, TYPE(block) block,
                                                          TYPE(snapshots) snapshots)
{
    const size_t count = block.count;
    wlkf_progress progress = {WLKF_OK, 0};
    while (progress.samples < count && !progress.status) {
        block.first = progress.samples;
        block.count = count - block.first < s->lag ? count : block.first + s->lag;
        SMOOTHER(copy_segment)(s, snapshots, block.first / s->lag, 1);
        progress = KF(run_any)(s->kf, &block);
    }
    s->pending = 0;
    return progress;
}

/* s->pending is 1 once a later segment is done, whose first record is then at s->ring.next. */
WLKF_OUTLINE void SMOOTHER(run_interval_back)(TYPE(smoother) *s, TYPE(block) block,
                                              TYPE(snapshots) snapshots, const TYPE(outputs) *out)
{
    block.ring = &s->ring;
    for (; block.count > 0; block.count = block.first, s->pending = 1) {
        block.first = (block.count - 1) / s->lag * s->lag;
        const size_t length = block.count - block.first;
        REAL *later = s->ring.next, *first = SMOOTHER(record_before)(s, later, length);
        SMOOTHER(copy_segment)(s, snapshots, block.first / s->lag, 0);
        s->ring.next = first, s->kf->has_smoothed_past = 0;
        KF(run_any)(s->kf, &block);
        s->ring.next = first;
        if (s->pending) {
            SMOOTHER(sweep)(s, later, length, length, out, block.first);
        } else {
            SMOOTHER(begin_sweep)(s, out);
            SMOOTHER(sweep)(s, SMOOTHER(record_before)(s, later, 1), length - 1, length, out,
                            block.first);
        }
    }
}
