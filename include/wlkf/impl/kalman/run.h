/* Template: the loop over a block. The path that a sample takes depends on the stream alone, never
 * on where a block starts or on what is kept, so that any chunking gives the same bits. */

/* Works a sample with all its entries present, or those of the noise, into kf->next. */
WLKF_INLINE int FN(observe)(FN(kalman) *kf, const REAL *y, int predicts, const int count,
                            const int n, const int m)
{
    if (!kf->has_rows)
        FN(decorrelate_rows)(&kf->noise, kf->rows, kf->H, count, n);
    kf->has_rows = 1;
    FN(innovate)(kf, y, n, m);
    if (!FN(riccati)(kf, predicts, kf->now.to_audit == 0, count, n))
        return 0;
    FN(correct_state)(kf, count, n);
    return kf->next.form != WLKF_FACTORS || FN(check_state)(kf, y, predicts, count);
}

/* Works a sample that brings no observation into kf->next. */
WLKF_OUTLINE int FN(coast)(FN(kalman) *kf, int predicts)
{
    kf->count = 0;
    FN(copy_row)(kf->next.x, kf->predicted, kf->n);
    return FN(riccati_any)(kf, predicts);
}

WLKF_INLINE void FN(commit)(FN(kalman) *kf)
{
    FN(exchange)(&kf->now.x, &kf->next.x);
    FN(exchange)(&kf->now.P, &kf->next.P);
    FN(exchange)(&kf->now.D, &kf->next.D);
    kf->now.form = kf->next.form, kf->now.to_audit = kf->next.to_audit;
    kf->has_smoothed_past = kf->is_smoothed;
}

/* y with NaN for the entries that a gate by entry rejects. */
WLKF_OUTLINE const REAL *FN(screen_entries)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                            const REAL *y)
{
    const int size = kf->m * kf->m / 2;
    REAL *kept = kf->residuals;
    if (!y || !FN(coast)(kf, block->predicts))
        return FN(begin_verdicts)(kf), y;
    FN(set_entry_noise)(kf, WLKF_AT(R, size), WLKF_AT(R_pseudo, size));
    FN(add_entry_signal)(kf, &kf->next);
    FN(innovate)(kf, y, kf->n, kf->m);
    FN(judge_entries)(kf, y);
    for (int row = 0; row < kf->m; row++)
        kept[row] = kf->gate.verdicts[row & ~1] == WLKF_REJECTED ? (REAL)NAN : y[row];
    return kept;
}

/* Whether H x is in range where no sample holds it there. */
WLKF_OUTLINE int FN(is_output_finite)(const FN(kalman) *kf)
{
    for (int row = 0; row < kf->m; row++) {
        const REAL *h = kf->H + row * WLKF_STRIDE(kf->n);
        if (!FN(finite)(FN(dot)(h, kf->next.x, kf->n)) && FN(all_finite)(h, kf->n))
            return 0;
    }
    return 1;
}

/* One sample of the full recursion. */
WLKF_INLINE wlkf_status FN(step)(FN(kalman) *kf, const FN(block) *block, size_t t, const int n,
                                 const int m)
{
    const REAL *y = FN(at)(block->y, NULL, t, m);
    const int predicts = block->predicts, is_lean = !block->is_detailed && !kf->gate.patience;
    int is_finite, is_rejected = 0;
    wlkf_status status;

    kf->steady.is_built = 0;
    if ((block->varying & (WLKF_PART_F | WLKF_PART_Q | WLKF_PART_OFFSET)) &&
        (status = FN(load_dynamics)(kf, block, t, block->varying)))
        return status;
    if (block->varying & WLKF_PART_H)
        FN(load_observation_map)(kf, block, t, n, m);
    if (predicts)
        FN(predict_state)(kf, n);
    else
        FN(copy_row)(kf->predicted, kf->now.x, n);
    const REAL *kept = m > 2 && kf->gate.by_entry ? FN(screen_entries)(kf, block, t, y) : y;
    kf->count = m;
    if (WLKF_RARELY(!kept || !FN(all_finite)(kept, m) || kf->noise.count != m ||
                    (block->varying & WLKF_PART_R)) &&
        (status = FN(select_entries)(kf, block, t, kept)))
        return status;

    if (WLKF_RARELY(kf->count == 0)) {
        is_finite = FN(coast)(kf, predicts);
    } else {
        is_finite = FN(observe)(kf, y, predicts, m == 2 ? 2 : kf->count, n, m);
        if (!is_lean && is_finite) {
            if (n == 2 && FN(is_common_case)(kf, block))
                FN(match_scalar)(kf, y);
            FN(measure_nis)(kf, kf->count);
            if ((is_rejected = FN(judge_sample)(kf)))
                is_finite = FN(coast)(kf, predicts);
            else
                is_finite = FN(can_report_nis)(kf, &block->out);
        }
    }
    if (WLKF_RARELY(kf->degrees < m) && is_finite) {
        if (kf->degrees < kf->count && FN(has_flushed_noise)(kf, block, t))
            is_finite = FN(refuse)(kf, WLKF_UNDERFLOW);
        else if (block->out.output)
            is_finite = FN(is_output_finite)(kf);
    }
    if (WLKF_RARELY(!is_finite || !FN(row_is_finite)(kf->next.x, n)))
        return FN(abandon_sample)(kf);
    if (WLKF_RARELY(kf->degrees < kf->count))
        FN(notice_contradiction)(kf, kf->predicted, 0);

    FN(commit)(kf);
    const int is_regular =
        !(block->varying & WLKF_GAIN_PARTS) && predicts && kf->count == m && !kf->watch.settled;
    kf->watch.settled = 0;
    FN(report_state)(block->out.state, block->out.output, t, kf->now.x, kf->H, n, m);
    if (!is_lean) {
        if (kf->gate.has_verdicts)
            FN(book_verdicts)(kf);
        FN(report_details)(kf, block, t, is_rejected, 0);
    }
    if (block->trace)
        FN(record_sample)(kf, block, kf->now.x, n, m);
    FN(book_samples)(kf, 1, is_regular);
    return WLKF_OK;
}

/* The loops of one size. Each is a function of its own, which the compiler handles far better than
 * one large one. Small sizes have a second copy for one observation. */
typedef struct {
    wlkf_status (*step)(FN(kalman) *, const FN(block) *, size_t);
    size_t (*settled[2])(FN(kalman) *, const FN(block) *, size_t); /* by whether it is lean */
    size_t (*lean[2])(FN(kalman) *, const FN(block) *, size_t);    /* by whether F is diagonal */
} FN(loops);

#define WLKF_LOOP(type, name, expression)                                                          \
    WLKF_OUTLINE type FN(name)(FN(kalman) *kf, const FN(block) *block, size_t t)                   \
    {                                                                                              \
        return expression;                                                                         \
    }
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(wlkf_status, step_##n,                                                               \
              kf->m == 2 ? FN(step)(kf, block, t, n, 2) : FN(step)(kf, block, t, n, kf->m))        \
    WLKF_LOOP(size_t, settled_##n,                                                                 \
              kf->m == 2 ? FN(run_settled)(kf, block, t, 0, 1, n, 2)                               \
                         : FN(run_settled)(kf, block, t, 0, 1, n, kf->m))
WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(n)                                                                               \
    WLKF_LOOP(size_t, settled_lean_##n,                                                            \
              kf->m == 2 ? FN(run_settled)(kf, block, t, 1, 1, n, 2)                               \
                         : FN(run_settled)(kf, block, t, 1, 1, n, kf->m))                          \
    WLKF_LOOP(size_t, dense_##n, n == 2 ? t : FN(run_lean)(kf, block, t, 0, n))                    \
    WLKF_LOOP(size_t, diagonal_##n, n == 2 ? t : FN(run_lean)(kf, block, t, 1, n))
WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
WLKF_LOOP(wlkf_status, step_any, FN(step)(kf, block, t, kf->n, kf->m))
WLKF_LOOP(size_t, settled_any, FN(run_settled)(kf, block, t, 0, 0, kf->n, kf->m))
WLKF_LOOP(size_t, settled_lean_any, FN(run_settled)(kf, block, t, 1, 0, kf->n, kf->m))
#undef WLKF_LOOP

static inline FN(loops) FN(choose_loops)(int n)
{
    FN(loops) loops = {FN(step_any), {NULL, NULL}, {NULL, NULL}};
    if (WLKF_SMALL)
        return loops;
    loops.settled[0] = FN(settled_any), loops.settled[1] = FN(settled_lean_any);
#define WLKF_CASE(size)                                                                            \
    if (n == size)                                                                                 \
        loops.step = FN(step_##size), loops.settled[0] = FN(settled_##size);
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
#define WLKF_CASE(size)                                                                            \
    if (n == size) {                                                                               \
        loops.settled[1] = FN(settled_lean_##size);                                                \
        loops.lean[0] = FN(dense_##size), loops.lean[1] = FN(diagonal_##size);                     \
    }
    WLKF_EACH_SIZE(WLKF_CASE)
#undef WLKF_CASE
    if (n == 2)
        loops.lean[0] = loops.lean[1] = FN(run_scalar);
    return loops;
}

WLKF_OUTLINE wlkf_progress FN(run_any)(FN(kalman) *kf, const FN(block) *block)
{
    const FN(loops) loops = FN(choose_loops)(kf->n);
    const int can_settle =
        !WLKF_SMALL && !(block->varying & WLKF_GAIN_PARTS) && block->predicts && block->y;
    const int is_lean = !block->is_detailed && !kf->gate.patience;
    wlkf_progress progress = {WLKF_OK, 0};
    size_t t = block->first;
    FN(begin_block)(kf, block);
    while (t < block->count) {
        const size_t start = t;
        if (kf->watch.settled && can_settle) {
            if ((kf->steady.is_built || FN(build_steady)(kf)) &&
                (t = loops.settled[FN(is_settled_lean)(kf, block)](kf, block, t)) == block->count)
                break;
        } else if (is_lean && loops.lean[0] && FN(is_common_case)(kf, block) &&
                   FN(all_finite)(block->y + 2 * t, 2)) {
            if ((t = loops.lean[kf->F.is_diagonal](kf, block, t)) > start)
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
    if (per_sample) {
        block.per_sample = *per_sample;
        block.varying = (unsigned)((per_sample->F || per_sample->F_conj) * WLKF_PART_F |
                                   (per_sample->H || per_sample->H_conj) * WLKF_PART_H |
                                   (per_sample->Q || per_sample->Q_pseudo) * WLKF_PART_Q |
                                   (per_sample->R || per_sample->R_pseudo) * WLKF_PART_R |
                                   (per_sample->state_offset != NULL) * WLKF_PART_OFFSET);
    }
    if (out) {
        block.out = *out;
        block.is_detailed = out->predicted_state || out->innovation || out->cov ||
                            out->pseudo_cov || out->gain || out->gain_conj || out->nis ||
                            out->loglik || out->rejected;
    }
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
