/* Template: filtering with the steady-state gain K of convergence.h:
 *
 *   x = A x + K y + c,   A = (I - K H) F,   c = (I - K H) offset.
 *
 * There are three loops, by what they report. All give the same states, and each returns the first
 * sample that needs the full recursion: a gap, a rejection or a failure.
 */

/* next += A x for a state of at most two vectors, which stays in the registers `x`. The sum goes
 * four ways, since the next sample waits for it. */
WLKF_INLINE void STEADY(advance_in_registers)(REAL *next, VEC *x, const REAL *At, const int n)
{
    VEC sum[4][2];
    WLKF_FOR_LANES(int k = 0; k < n; k++) {
        const VEC entry = SIMD(splat_lane)(x[k / LANES], k % LANES);
        WLKF_ACROSS(i, n) {
            const VEC column = SIMD(load)(At + k * WLKF_STRIDE(n) + i);
            VEC *into = &sum[k % 4][i / LANES];
            *into = k % 4 == k && k > 0
                        ? SIMD(mul)(entry, column)
                        : SIMD(madd)(entry, column, k ? *into : SIMD(load)(next + i));
        }
    }
    WLKF_ACROSS(i, n) {
        const int v = i / LANES;
        x[v] = SIMD(add)(sum[0][v], sum[1][v]);
        if (n > 2)
            x[v] = SIMD(add)(x[v], SIMD(add)(sum[2][v], sum[3][v]));
        SIMD(store)(next + i, x[v]);
    }
}

/* The innovation and the residuals of one observation, straight from the state before it. */
WLKF_INLINE void STEADY(innovate_directly)(TYPE(kalman) *kf, const REAL *x, const REAL *y,
                                           const int n)
{
    const int stride = WLKF_STRIDE(n);
    const REAL *HF = kf->steady.HF;
    const VEC innovation =
        SIMD(sub)(SIMD(sub)(SIMD(load_pairs)(y), SIMD(load_pairs)(HF + 2 * stride)),
                  MAT(two_dots)(HF, stride, x, n));
    const VEC e = NOISE(decorrelate_lanes)(innovation, kf->noise.order[0],
                                           NOISE(multiplier)(&kf->noise, 1, 0));
    SIMD(store_one)(kf->innovation, innovation);
    kf->residuals[0] = SIMD(lane)(e, 0);
    kf->residuals[1] = SIMD(fma)(-kf->multipliers[0], SIMD(lane)(e, 0), SIMD(lane)(e, 1));
}

/* What a loop carries from sample to sample. */
typedef struct {
    REAL *x, *next;
    const REAL *At, *Kt, *c;
    VEC registers[2];
    TYPE(group_tables) tables;
} TYPE(steady_loop);

WLKF_INLINE void STEADY(begin)(TYPE(steady_loop) *loop, const TYPE(kalman) *kf, const int n,
                               const int m)
{
    loop->x = kf->now.x, loop->next = kf->next.x;
    loop->At = kf->steady.At, loop->Kt = kf->steady.Kt, loop->c = kf->steady.c;
    loop->registers[0] = SIMD(load)(loop->x);
    loop->registers[1] = SIMD(load)(loop->x + (n > LANES ? LANES : 0));
    if (WLKF_IS_ONE_STATE(n) && m == 2)
        STEADY(load_group_tables)(&loop->tables, &kf->steady);
    else
        memset(&loop->tables, 0, sizeof loop->tables); /* never read, but GCC cannot always tell */
}

/* x = A x + K y + c, which leaves the x before in loop->next. Returns 0 if it is not finite. */
WLKF_INLINE int STEADY(advance)(TYPE(steady_loop) *loop, TYPE(kalman) *kf, const REAL *y,
                                const int n, const int m)
{
    REAL *x = loop->x, *next = loop->next;
    if (WLKF_IS_ONE_STATE(n) && m == 2) {
        if (!STEADY(step_in_group)(&kf->steady, &loop->tables, next, x, y))
            return 0;
    } else {
        MAT(combine)(next, loop->c, y, loop->Kt, m, n);
        if (WLKF_IS_ONE_STATE(n))
            STEADY(advance_in_registers)(next, loop->registers, loop->At, 2);
        else if (WLKF_IS_CONSTANT(n) && n <= 8 && n <= 2 * LANES)
            STEADY(advance_in_registers)(next, loop->registers, loop->At, n);
        else
            MAT(combine)(next, next, x, loop->At, n, n);
        if (WLKF_RARELY(!MAT(row_is_finite)(next, n)))
            return 0;
    }
    loop->x = next, loop->next = x;
    return 1;
}

WLKF_INLINE size_t STEADY(end)(const TYPE(steady_loop) *loop, TYPE(kalman) *kf, size_t t)
{
    kf->now.x = loop->x, kf->next.x = loop->next, kf->gate.has_verdicts = 0;
    return t;
}

/* Counts the gate's verdicts, and a sample that contradicts the model. `before` is the old x. */
WLKF_INLINE void STEADY(count_misfits)(TYPE(kalman) *kf, const REAL *before, const int m)
{
    if (kf->gate.has_verdicts)
        GATE(count_verdicts)(kf);
    if (kf->degrees < m &&
        (m > 2 || kf->degrees == 0 || kf->weights[1] > 0 || kf->residuals[1] != 0))
        KF(notice_contradiction)(kf, before, 0);
}

/* The states and the outputs. */
WLKF_INLINE size_t STEADY(states)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t, const int n,
                                  const int m)
{
    const REAL *y = block->y, *H = kf->H;
    REAL *states = block->out.state, *output = block->out.output;
    TYPE(steady_loop) loop;
    STEADY(begin)(&loop, kf, n, m);
    for (const size_t end = block->count; t < end; t++) {
        if (states)
            MAT(prefetch_row)(states, t, n);
        if (!STEADY(advance)(&loop, kf, y + t * (size_t)m, n, m))
            break;
        KF(report_state)(states, output, t, loop.x, H, n, m);
    }
    return STEADY(end)(&loop, kf, t);
}

#define WLKF_INNOVATION_RESULTS                                                                    \
    (WLKF_STATE_RESULTS | WLKF_RESULT_(innovation) | WLKF_RESULT_(nis) | WLKF_RESULT_(loglik))

/* Those results for one observation, with a gate or without, up to the sample `end`. */
WLKF_INLINE size_t STEADY(innovations)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                       size_t end, const int n)
{
    const TYPE(outputs) *out = &block->out;
    const REAL *y = block->y, *H = kf->H;
    REAL *states = out->state, *output = out->output;
    TYPE(steady_loop) loop;
    STEADY(begin)(&loop, kf, n, 2);
    for (; t < end; t++) {
        STEADY(innovate_directly)(kf, loop.x, y + 2 * t, n);
        KF(measure_nis)(kf, 2);
        if (states && n > 2)
            MAT(prefetch_row)(states, t, n);
        if (GATE(judge_sample)(kf) || !KF(can_report_nis)(kf, out) ||
            !STEADY(advance)(&loop, kf, y + 2 * t, n, 2))
            break;
        KF(report_state)(states, output, t, loop.x, H, n, 2);
        STEADY(count_misfits)(kf, loop.next, 2);
        if (out->innovation)
            SIMD(store_one)(out->innovation + 2 * t, SIMD(load_one)(kf->innovation));
        if (out->nis)
            out->nis[t] = kf->nis;
        if (out->loglik)
            out->loglik[t] = KF(loglik)(kf, kf->steady.log_normalizer);
    }
    return STEADY(end)(&loop, kf, t);
}

/* The states and the outputs for one state and one observation: whole groups where it can. */
WLKF_OUTLINE size_t STEADY(groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    for (; t < block->count; t++) {
        if (kf->steady.phase == 0 && (t = STEADY(run_groups)(kf, block, t)) == block->count)
            break;
        if (STEADY(innovations)(kf, block, t, t + 1, 2) == t)
            break;
    }
    return t;
}

/* Any result, and records for a smoother. With an offset per sample, c does not hold, and it takes
 * x = predicted + K innovation. */
WLKF_INLINE size_t STEADY(anything)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                    const int n, const int m)
{
    const int has_offsets = block->varying & WLKF_PART_OFFSET, is_direct = m == 2 && !has_offsets;
    const int has_details = !KF(wants_only)(block, WLKF_STATE_RESULTS);
    const size_t start = t;
    TYPE(steady_loop) loop;
    STEADY(begin)(&loop, kf, n, m);
    for (; t < block->count; t++) {
        const REAL *y = block->y + t * (size_t)m;
        if (has_offsets)
            KF(load_dynamics)(kf, block, t, WLKF_PART_OFFSET);
        if (!is_direct || has_details)
            KF(predict_state)(kf, n);
        if (is_direct) {
            STEADY(innovate_directly)(kf, loop.x, y, n);
        } else {
            KF(innovate)(kf, y, n, m);
            KF(correct_state)(kf, m, n);
        }
        KF(measure_nis)(kf, m);
        if ((kf->gate.by_entry ? GATE(judge_entries)(kf, y) : GATE(judge_sample)(kf)) ||
            !KF(can_report_nis)(kf, &block->out) ||
            !(has_offsets ? MAT(row_is_finite)(loop.next, n) : STEADY(advance)(&loop, kf, y, n, m)))
            break;
        if (has_offsets)
            MAT(swap_pointers)(&loop.x, &loop.next), kf->steady.phase = 0;
        kf->now.x = loop.x, kf->next.x = loop.next;
        KF(report_state)(block->out.state, block->out.output, t, loop.x, kf->H, n, m);
        STEADY(count_misfits)(kf, loop.next, m);
        if (has_details)
            KF(report_details)(kf, block, t, 0, t > start);
        if (has_details && KF(wants_prediction)(block))
            KF(report_prediction)(kf, block, t, t > start);
        if (block->ring)
            KF(record_any)(kf, block);
    }
    return STEADY(end)(&loop, kf, t);
}
