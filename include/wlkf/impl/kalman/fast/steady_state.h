/* Template: filtering with a settled gain, by x = A x + K y + c.
 *
 * With one state, a sample would wait for the one before it most of the time. So WLKF_GROUP samples
 * make a group, in which x[k] = A^k anchor + (the response to the group's samples so far), and only
 * the anchor waits for the group before.
 */

#define WLKF_GROUP_VECTORS (2 * WLKF_GROUP / LANES)

typedef struct {
    FN(2x2) K, A, powers[WLKF_GROUP_VECTORS];
    VEC c;
} FN(group_tables);

WLKF_INLINE void FN(load_group_tables)(FN(group_tables) *tables, const FN(steady) *steady)
{
    tables->K = FN(map_of_columns)(steady->Kt), tables->A = FN(map_of_columns)(steady->At);
    tables->c = FN(load_pairs)(steady->c);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        tables->powers[v].d = FN(load)(steady->powers[0] + v * LANES);
        tables->powers[v].a = FN(load)(steady->powers[1] + v * LANES);
    }
}

/* The states of a group. None of them depends on a later sample, not even by a sign of zero. */
WLKF_INLINE void FN(group_states)(VEC *x, const FN(group_tables) *tables, VEC anchor, const REAL *y)
{
    VEC before = anchor;
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        VEC response = FN(apply)(tables->K, FN(load)(y + v * LANES), tables->c);
        const VEC drive = response;
        WLKF_FOR(int k = 1; k < LANES / 2; k++)
            response = FN(apply)(tables->A, FN(shift_up)(response), drive);
        if (v > 0)
            response = FN(apply)(tables->powers[0], FN(splat_last)(before), response);
        x[v] = FN(apply)(tables->powers[v], anchor, response);
        before = response;
    }
}

/* Overflows where y - H x is more than rounding in a direction that has no noise. */
WLKF_INLINE VEC FN(exact_misfit)(const FN(noise) *noise, VEC y, VEC fitted)
{
    const VEC e = FN(mul)(
        FN(pairs)(noise->rank ? 0 : PICK(1e5, 1e3f), PICK(1e5, 1e3f)),
        FN(decorrelate_lanes)(FN(sub)(y, fitted), noise->order[0], FN(noise_link)(noise, 1, 0)));
    const VEC squares = FN(madd)(y, y, FN(splat)(PICK(DBL_MIN, FLT_MIN)));
    return FN(mul)(FN(div)(FN(mul)(e, e), FN(add)(squares, FN(swap)(squares))),
                   FN(splat)(WLKF_HUGE));
}

/* Takes whole groups from sample t on, while they come out finite and contradict no variance of
 * zero. Returns the next sample. */
WLKF_INLINE size_t FN(run_groups_loop)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                       const int is_singular)
{
    const FN(noise) noise = kf->noise;
    const FN(2x2) H = FN(map_of_rows)(kf->H);
    const REAL *y = block->y;
    REAL *state = block->out.state, *output = block->out.output;
    VEC anchor = FN(load_pairs)(kf->now.x);
    FN(group_tables) tables;
    FN(load_group_tables)(&tables, &kf->steady);
    for (const size_t end = block->count; t + WLKF_GROUP <= end; t += WLKF_GROUP) {
        VEC x[WLKF_GROUP_VECTORS], zero_or_nan = FN(splat)(0);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        FN(group_states)(x, &tables, anchor, y + 2 * t);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            zero_or_nan = FN(mul)(x[v], zero_or_nan);
        WLKF_FOR(int v = 0; is_singular && v < WLKF_GROUP_VECTORS; v++)
            zero_or_nan = FN(mul)(FN(exact_misfit)(&noise, FN(load)(y + 2 * t + v * LANES),
                                                   FN(apply)(H, x[v], FN(splat)(0))),
                                  zero_or_nan);
        if (WLKF_RARELY(FN(has_nan)(zero_or_nan)))
            break;
        if (state) {
            WLKF_PREFETCH(state + 2 * t, WLKF_FETCH_BYTES);
            WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
                FN(store)(state + 2 * t + v * LANES, x[v]);
        }
        if (output) {
            WLKF_PREFETCH(output + 2 * t, WLKF_FETCH_BYTES);
            WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
                FN(store)(output + 2 * t + v * LANES, FN(apply)(H, x[v], FN(splat)(0)));
        }
        anchor = FN(splat_last)(x[WLKF_GROUP_VECTORS - 1]);
    }
    FN(store_one)(kf->now.x, anchor);
    return t;
}

WLKF_OUTLINE size_t FN(run_groups)(FN(kalman) *kf, const FN(block) *block, size_t t)
{
    return kf->degrees < 2 ? FN(run_groups_loop)(kf, block, t, 1)
                           : FN(run_groups_loop)(kf, block, t, 0);
}

/* One sample of a group into `to`, with the bits that run_groups gives. Returns 0, with the group
 * as it was, if the state is not finite. */
WLKF_INLINE int FN(step_in_group)(FN(steady) *steady, const FN(group_tables) *tables, REAL *to,
                                  const REAL *x, const REAL *y)
{
    VEC vectors[WLKF_GROUP_VECTORS];
    REAL states[2 * WLKF_GROUP];
    if (steady->phase == 0)
        FN(store_one)(steady->anchor, FN(load_one)(x));
    FN(store_one)(steady->group + 2 * steady->phase, FN(load_one)(y));
    FN(group_states)(vectors, tables, FN(load_pairs)(steady->anchor), steady->group);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
        FN(store)(states + v * LANES, vectors[v]);
    FN(store)(to, FN(load_one)(states + 2 * steady->phase));
    if (!FN(row_is_finite)(to, 2))
        return 0;
    steady->phase = (steady->phase + 1) % WLKF_GROUP;
    return 1;
}

/* next += A x for a state of at most two vectors, which stays in the registers `x`. The sum goes
 * four ways, since the next sample waits for it. */
WLKF_INLINE void FN(advance_in_registers)(REAL *next, VEC *x, const REAL *At, const int n)
{
    VEC sum[4][2];
    WLKF_FOR_LANES(int k = 0; k < n; k++) {
        const VEC entry = FN(splat_lane)(x[k / LANES], k % LANES);
        WLKF_ACROSS(i, n) {
            const VEC column = FN(load)(At + k * WLKF_STRIDE(n) + i);
            VEC *into = &sum[k % 4][i / LANES];
            *into = k % 4 == k && k > 0 ? FN(mul)(entry, column)
                                        : FN(madd)(entry, column, k ? *into : FN(load)(next + i));
        }
    }
    WLKF_ACROSS(i, n) {
        const int v = i / LANES;
        x[v] = FN(add)(sum[0][v], sum[1][v]);
        if (n > 2)
            x[v] = FN(add)(x[v], FN(add)(sum[2][v], sum[3][v]));
        FN(store)(next + i, x[v]);
    }
}

/* The innovation and the residuals of one observation, straight from the state before it. */
WLKF_INLINE void FN(innovate_directly)(FN(kalman) *kf, const REAL *x, const REAL *y, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const REAL *HF = kf->steady.HF;
    const VEC innovation = FN(sub)(FN(sub)(FN(load_pairs)(y), FN(load_pairs)(HF + 2 * stride)),
                                   FN(two_dots)(HF, stride, x, n));
    const VEC e =
        FN(decorrelate_lanes)(innovation, kf->noise.order[0], FN(noise_link)(&kf->noise, 1, 0));
    FN(store_one)(kf->innovation, innovation);
    kf->residuals[0] = FN(lane)(e, 0);
    kf->residuals[1] = FN(fma)(-kf->links[0], FN(lane)(e, 0), FN(lane)(e, 1));
}

WLKF_INLINE void FN(report_settled_innovation)(const FN(kalman) *kf, const FN(outputs) *out,
                                               size_t t)
{
    if (out->innovation)
        FN(store_one)(out->innovation + 2 * t, FN(load_one)(kf->innovation));
    if (out->nis)
        out->nis[t] = kf->nis;
    if (out->loglik)
        out->loglik[t] = FN(loglik)(kf, kf->steady.log_normalizer);
}

/* Whether a block needs no more than states and outputs, and the innovation of one observation. */
static inline int FN(is_settled_lean)(const FN(kalman) *kf, const FN(block) *block)
{
    const FN(outputs) *out = &block->out;
    if (block->varying || block->trace)
        return 0;
    return kf->m == 2 ? !(out->predicted_state || out->cov || out->pseudo_cov || out->gain ||
                          out->gain_conj || out->rejected)
                      : !block->is_detailed && !kf->gate.patience && kf->degrees == kf->m;
}

/* Filters from sample t on. Returns the first sample that needs the full recursion: a gap,
 * a rejection or a failure, which all show as a NIS or a state out of range.
 * `is_lean` says that is_settled_lean holds, and `is_sized` that n is a constant. */
WLKF_INLINE size_t FN(run_settled)(FN(kalman) *kf, const FN(block) *block, size_t t,
                                   const int is_lean, const int is_sized, const int n, const int m)
{
    const int is_scalar = n == 2 && m == 2, is_small = is_sized && n <= 8 && n <= 2 * LANES;
    const int has_offsets = !is_lean && (block->varying & WLKF_PART_OFFSET);
    const int is_direct = m == 2 && !has_offsets;
    const int is_singular = kf->degrees < m;
    const int needs_nis = !is_lean || (m == 2 && (block->is_detailed || kf->gate.patience));
    const int innovates = needs_nis || (m == 2 && is_singular);
    const size_t start = t, end = block->count;
    const REAL *At = kf->steady.At, *Kt = kf->steady.Kt, *c = kf->steady.c, *H = kf->H;
    const REAL *samples = block->y;
    REAL *x = kf->now.x, *next = kf->next.x, *state = block->out.state, *output = block->out.output;
    FN(group_tables) tables;
    VEC registers[2] = {FN(load)(x), FN(load)(x + (n > LANES ? LANES : 0))};
    if (is_scalar)
        FN(load_group_tables)(&tables, &kf->steady);
    else
        memset(&tables, 0, sizeof tables); /* never read, but GCC cannot always tell */
    for (; t < end; t++) {
        if (is_scalar && !needs_nis && kf->steady.phase == 0 && t + WLKF_GROUP <= end) {
            kf->now.x = x;
            if ((t = FN(run_groups)(kf, block, t)) == end)
                break;
        }
        const REAL *y = samples + t * (size_t)m;
        if (!is_lean) {
            kf->now.x = x, kf->next.x = next;
            if (has_offsets)
                FN(load_dynamics)(kf, block, t, WLKF_PART_OFFSET);
            if (!is_direct || block->out.predicted_state)
                FN(predict_state)(kf, n);
        }
        if (innovates) {
            if (is_direct) {
                FN(innovate_directly)(kf, x, y, n);
            } else {
                FN(innovate)(kf, y, n, m);
                FN(correct_state)(kf, m, n);
            }
            FN(measure_nis)(kf, m);
            if ((!is_lean && kf->gate.by_entry ? FN(judge_entries)(kf, y) : FN(judge_sample)(kf)) ||
                !FN(can_report_nis)(kf, &block->out))
                break;
        }
        if (has_offsets) {
            if (!FN(row_is_finite)(next, n))
                break;
            kf->steady.phase = 0;
        } else if (is_scalar) {
            if (!FN(step_in_group)(&kf->steady, &tables, next, x, y))
                break;
        } else {
            if (state)
                FN(prefetch_row)(state, t, n);
            FN(combine)(next, c, y, Kt, m, n);
            if (is_small)
                FN(advance_in_registers)(next, registers, At, n);
            else
                FN(combine)(next, next, x, At, n, n);
            if (WLKF_RARELY(!FN(row_is_finite)(next, n)))
                break;
        }
        REAL *done = next;
        next = x, x = done;
        FN(report_state)(state, output, t, x, H, n, m);
        if (innovates && kf->gate.has_verdicts)
            FN(book_verdicts)(kf);
        if (innovates && is_singular &&
            (m > 2 || kf->degrees == 0 || kf->weights[1] > 0 || kf->residuals[1] != 0))
            FN(notice_contradiction)(kf, next, 0);
        if (is_lean && innovates)
            FN(report_settled_innovation)(kf, &block->out, t);
        if (!is_lean) {
            if (block->is_detailed)
                FN(report_details)(kf, block, t, 0, t > start);
            if (block->trace)
                FN(record_sample)(kf, block, x, n, m);
        }
    }
    kf->now.x = x, kf->next.x = next, kf->gate.has_verdicts = 0;
    return t;
}
