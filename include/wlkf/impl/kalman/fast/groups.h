/* Template: the steady-state recursion x = A x + K y + c for one observation.
 *
 * A sample would wait for the one before it most of the time. So WLKF_GROUP samples make a group,
 * which lie side by side in vectors. All its results follow from its samples and from the anchor,
 * the state before it, and only the anchor waits for the group before.
 *
 * With one state, x[k] = A^k anchor + (the response to the group's samples so far). With more, one
 * table gives the expected samples and another the next anchor. The states between are then needed
 * only if they are kept, since output = expected + H K (y - expected).
 */

#define WLKF_GROUP_VECTORS (2 * WLKF_GROUP / LANES)

/* next = A x + K y + c */
WLKF_INLINE void STEADY(recur)(REAL *next, const TYPE(steady) *steady, const REAL *c, const REAL *x,
                               const REAL *y, const int n, const int m)
{
    MAT(combine)(next, c, y, steady->Kt, m, n);
    MAT(combine)(next, next, x, steady->At, n, n);
}

/* A row of each table is the response to one entry of the anchor or the samples, or to the offset.
 */
static inline void STEADY(tabulate_groups)(TYPE(kalman) *kf, const REAL *offset)
{
    const int n = kf->n, stride = WLKF_STRIDE(n), last = n + 2 * WLKF_GROUP;
    TYPE(steady) *steady = &kf->steady;
    REAL *HF = steady->HF, *zero = kf->work_rows + stride, *next = zero + stride;
    for (int j = 0; j < 2; j++) {
        for (int k = 0; k < n; k++)
            HF[j * stride + k] = MAT(dot)(kf->H + j * stride, kf->F.transposed + k * stride, n);
        HF[2 * stride + j] = MAT(dot)(kf->H + j * stride, offset, n);
    }
    TYPE(2x2) power = MAT2(map_of_columns)(steady->At);
    for (int k = 0; k < WLKF_GROUP && n == 2; k++) {
        SIMD(store_one)(steady->powers[0] + 2 * k, power.d);
        SIMD(store_one)(steady->powers[1] + 2 * k, power.a);
        power = MAT2(compose)(MAT2(map_of_columns)(steady->At), power);
    }
    MAT(clear)(zero, stride);
    for (int row = 0; row < WLKF_GROUP_ROWS_(n); row++) {
        REAL *x = steady->to_anchor + row * stride,
             *expected = steady->to_expected + row * 2 * WLKF_GROUP;
        MAT(clear)(x, stride);
        if (row < n)
            x[row] = 1;
        for (int k = 0; k < 2 * WLKF_GROUP; k += 2) {
            const REAL y[2] = {(REAL)(row == n + k), (REAL)(row == n + k + 1)};
            const VEC own = row == last ? SIMD(load_pairs)(HF + 2 * stride) : SIMD(splat)(0);
            SIMD(store_one)(expected + k, SIMD(add)(own, MAT(two_dots)(HF, stride, x, n)));
            STEADY(recur)(next, steady, row == last ? steady->c : zero, x, y, n, 2);
            MAT(copy)(x, next, stride);
        }
    }
}

typedef struct {
    TYPE(2x2) to_output; /* from the state if there is one, and else from the innovation */
    TYPE(2x2) to_residuals;
    VEC weights;
    REAL limit, normalizer; /* of the NIS, and for the log-likelihood */
    int is_singular;
    TYPE(2x2) K, A, HF, last_power,
        powers[WLKF_GROUP_VECTORS]; /* these and the rest are for one state */
    VEC c, offset;
} TYPE(group_maps);

WLKF_INLINE void STEADY(load_group_maps)(TYPE(group_maps) *maps, const TYPE(kalman) *kf,
                                         const int n)
{
    const int stride = WLKF_STRIDE(n);
    const TYPE(steady) *steady = &kf->steady;
    const REAL share = -(NOISE(multiplier)(&kf->noise, 1, 0) + kf->multipliers[0]);
    const VEC ones = SIMD(splat)(1), lower = SIMD(pairs)(0, share);
    maps->to_residuals.d = kf->noise.order[0] ? lower : ones;
    maps->to_residuals.a = kf->noise.order[0] ? ones : lower;
    maps->weights = SIMD(load_pairs)(kf->weights);
    maps->limit = KF(nis_limit)(kf, kf->degrees), maps->normalizer = steady->log_normalizer;
    maps->is_singular = kf->degrees < 2;
    if (n > 2) {
        const VEC left = MAT(two_dots)(kf->H, stride, steady->Kt, n);
        const VEC right = MAT(two_dots)(kf->H, stride, steady->Kt + stride, n);
        maps->to_output.d = SIMD(pairs)(SIMD(lane)(left, 0), SIMD(lane)(right, 1));
        maps->to_output.a = SIMD(pairs)(SIMD(lane)(right, 0), SIMD(lane)(left, 1));
        return;
    }
    maps->to_output = MAT2(map_of_rows)(kf->H), maps->HF = MAT2(map_of_rows)(steady->HF);
    maps->K = MAT2(map_of_columns)(steady->Kt), maps->A = MAT2(map_of_columns)(steady->At);
    maps->last_power.d = SIMD(load_pairs)(steady->powers[0] + 2 * WLKF_GROUP - 2);
    maps->last_power.a = SIMD(load_pairs)(steady->powers[1] + 2 * WLKF_GROUP - 2);
    maps->c = SIMD(load_pairs)(steady->c), maps->offset = SIMD(load_pairs)(steady->HF + 2 * stride);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        maps->powers[v].d = SIMD(load)(steady->powers[0] + v * LANES);
        maps->powers[v].a = SIMD(load)(steady->powers[1] + v * LANES);
    }
}

/* The results of a group. None depends on a later sample, not even by the sign of a zero. */
typedef struct {
    VEC y[WLKF_GROUP_VECTORS], x[WLKF_GROUP_VECTORS]; /* the second is for one state */
    VEC output[WLKF_GROUP_VECTORS], innovation[WLKF_GROUP_VECTORS];
    VEC residuals[WLKF_GROUP_VECTORS], nis[WLKF_GROUP_VECTORS]; /* each NIS twice */
} TYPE(group);

/* The samples of the group that starts at sample t, from `floats` unless that is NULL. */
WLKF_INLINE void STEADY(load_group)(VEC *to, const REAL *y, const float *floats, size_t t)
{
    WLKF_PREFETCH(floats ? (const void *)(floats + 2 * t) : y + 2 * t, WLKF_FETCH_BYTES);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
        to[v] = floats ? SIMD(load_floats)(floats + 2 * t + v * LANES)
                       : SIMD(load)(y + 2 * t + v * LANES);
}

/* x from y. Returns the next anchor, in every pair of lanes. */
WLKF_INLINE VEC STEADY(advance_one_state)(TYPE(group) *group, const TYPE(group_maps) *maps,
                                          VEC anchor)
{
    VEC before = anchor;
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        const VEC drive = MAT2(apply)(maps->K, group->y[v], maps->c);
        VEC response = drive;
        WLKF_FOR(int k = 1; k < LANES / 2; k++)
            response = MAT2(apply)(maps->A, SIMD(shift_up)(response), drive);
        if (v > 0)
            response = MAT2(apply)(maps->powers[0], before, response);
        before = SIMD(splat_last)(response);
        group->x[v] = MAT2(apply)(maps->powers[v], anchor, response);
    }
    return MAT2(apply)(maps->last_power, anchor, before);
}

/* The innovations of one state, where `x` holds the anchor, and then the group's states. */
WLKF_INLINE void STEADY(group_of_one_state)(TYPE(group) *group, const TYPE(group_maps) *maps,
                                            const REAL *x)
{
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++, x += LANES) {
        const VEC expected = MAT2(apply)(maps->HF, SIMD(load)(x), maps->offset);
        group->innovation[v] = SIMD(sub)(group->y[v], expected);
        group->x[v] = SIMD(load)(x + 2);
    }
}

WLKF_INLINE void STEADY(output_of_one_state)(TYPE(group) *group, const TYPE(group_maps) *maps)
{
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
        group->output[v] = MAT2(apply)(maps->to_output, group->x[v], SIMD(splat)(0));
}

WLKF_INLINE void STEADY(group_of_states)(TYPE(group) *group, const TYPE(group_maps) *maps,
                                         const REAL *table, const REAL *anchor, const REAL *y,
                                         const int n)
{
    const int width = 2 * WLKF_GROUP;
    VEC sums[2][WLKF_GROUP_VECTORS];
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        sums[0][v] = SIMD(load)(table + (n + width) * width + v * LANES),
        sums[1][v] = SIMD(splat)(0);
        WLKF_FOR_LANES(int k = 0; k < (v + 1) * LANES - 2; k++)
            sums[k % 2][v] = SIMD(madd)(
                SIMD(splat)(y[k]), SIMD(load)(table + (n + k) * width + v * LANES), sums[k % 2][v]);
    }
    WLKF_FOR(int k = 0; k < n; k += 2)
        WLKF_FOR(int odd = 0; odd < 2; odd++)
            WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
                sums[odd][v] =
                    SIMD(madd)(SIMD(splat)(anchor[k + odd]),
                               SIMD(load)(table + (k + odd) * width + v * LANES), sums[odd][v]);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        const VEC expected = SIMD(add)(SIMD(add)(sums[0][v], sums[1][v]), SIMD(splat)(0));
        group->y[v] = SIMD(load)(y + v * LANES);
        group->innovation[v] = SIMD(sub)(group->y[v], expected);
        group->output[v] = MAT2(apply)(maps->to_output, group->innovation[v], expected);
    }
}

WLKF_INLINE void STEADY(next_anchor)(REAL *next, const REAL *table, const REAL *anchor,
                                     const REAL *y, const int n)
{
    const int stride = WLKF_STRIDE(n);
    MAT(combine)(next, table + (n + 2 * WLKF_GROUP) * stride, y, table + n * stride, 2 * WLKF_GROUP,
                 n);
    MAT(combine)(next, next, anchor, table, n, n);
}

WLKF_INLINE void STEADY(measure_group)(TYPE(group) *group, const TYPE(group_maps) *maps)
{
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        const VEC e = group->residuals[v] =
            MAT2(apply)(maps->to_residuals, group->innovation[v], SIMD(splat)(0));
        group->nis[v] = SIMD(pair_sums)(SIMD(mul)(SIMD(mul)(e, maps->weights), e));
    }
}

/* Whether the NIS is below `limit`, and a residual without variance is only rounding. */
WLKF_INLINE int STEADY(group_passes)(const TYPE(group) *group, REAL limit, int is_singular)
{
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
        if (!SIMD(all_below)(group->nis[v], SIMD(splat)(limit)))
            return 0;
    if (!WLKF_RARELY(is_singular))
        return 1;
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        const VEC e = SIMD(mul)(SIMD(pairs)(0, PICK(1e5, 1e3f)), group->residuals[v]);
        const VEC size = SIMD(madd)(group->y[v], group->y[v], SIMD(splat)(PICK(DBL_MIN, FLT_MIN)));
        if (!SIMD(all_below)(SIMD(mul)(e, e), SIMD(pair_sums)(size)))
            return 0;
    }
    return 1;
}

WLKF_INLINE void STEADY(report_group)(const TYPE(outputs) *out, size_t t, const TYPE(group) *group,
                                      REAL normalizer)
{
    VEC nis[(WLKF_GROUP_VECTORS + 1) / 2], loglik[(WLKF_GROUP_VECTORS + 1) / 2];
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v += 2) {
        nis[v / 2] = SIMD(evens)(group->nis[v], group->nis[(v + 1) % WLKF_GROUP_VECTORS]);
        loglik[v / 2] =
            SIMD(mul)(SIMD(add)(nis[v / 2], SIMD(splat)(normalizer)), SIMD(splat)((REAL)-0.5));
    }
    if (out->innovation)
        MAT(write_unpadded)(out->innovation + 2 * t, (const REAL *)group->innovation,
                            2 * WLKF_GROUP);
    if (out->nis)
        MAT(write_unpadded)(out->nis + t, (const REAL *)nis, WLKF_GROUP);
    if (out->loglik)
        MAT(write_unpadded)(out->loglik + t, (const REAL *)loglik, WLKF_GROUP);
    if (out->rejected)
        memset(out->rejected + t, 0, WLKF_GROUP);
}

/* Whether a settled filter whose tables are built can take groups. Of a residual without variance,
 * they expect that it is the second. */
WLKF_INLINE int STEADY(has_groups)(const TYPE(kalman) *kf)
{
    return kf->m == 2 && kf->weights[0] > 0;
}

/* Writes the measures of a group. Returns 0, and writes nothing, if it is not ordinary. */
WLKF_INLINE int STEADY(report_measures)(const TYPE(outputs) *out, size_t t, TYPE(group) *group,
                                        const TYPE(group_maps) *maps)
{
    STEADY(measure_group)(group, maps);
    if (WLKF_RARELY(!STEADY(group_passes)(group, maps->limit, maps->is_singular)))
        return 0;
    STEADY(report_group)(out, t, group, maps->normalizer);
    return 1;
}

/* To `floats` unless that is NULL, and else to `reals` unless that is too. */
WLKF_INLINE void STEADY(store_group)(REAL *reals, float *floats, size_t t, const VEC *values)
{
    if (floats) {
        WLKF_PREFETCH(floats + 2 * t, WLKF_FETCH_BYTES);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            SIMD(store_floats)(floats + 2 * t + v * LANES, values[v]);
    } else if (reals) {
        WLKF_PREFETCH(reals + 2 * t, WLKF_FETCH_BYTES);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            SIMD(store)(reals + 2 * t + v * LANES, values[v]);
    }
}

/* The next three loops take whole groups from sample t on, while they are ordinary, and return the
 * next sample. */
WLKF_INLINE size_t STEADY(one_state_groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                            const int has_floats)
{
    const REAL *y = block->y;
    const float *y_floats = has_floats ? block->y_floats : NULL;
    float *output_floats = has_floats ? block->output_floats : NULL;
    REAL *states = block->out.state, *output = block->out.output;
    VEC anchor = SIMD(load_pairs)(kf->now.x);
    TYPE(group_maps) maps;
    STEADY(load_group_maps)(&maps, kf, 2);
    for (const size_t end = block->count; t + WLKF_GROUP <= end; t += WLKF_GROUP) {
        TYPE(group) group;
        VEC zeros = SIMD(splat)(0);
        STEADY(load_group)(group.y, y, y_floats, t);
        const VEC next = STEADY(advance_one_state)(&group, &maps, anchor);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            zeros = SIMD(mul)(group.x[v], zeros);
        if (WLKF_RARELY(SIMD(has_nan)(zeros)))
            break;
        STEADY(output_of_one_state)(&group, &maps);
        STEADY(store_group)(output, output_floats, t, group.output);
        STEADY(store_group)(states, NULL, t, group.x);
        anchor = next;
    }
    SIMD(store_one)(kf->now.x, anchor);
    return t;
}

/* In two passes over a tile: as one, the chain of operations is too long for groups to overlap. */
WLKF_INLINE size_t STEADY(measured_groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    enum { TILE = 16 * WLKF_GROUP };
    const TYPE(outputs) out = block->out;
    const REAL *y = block->y;
    const float *y_floats = PICK(block->y_floats, NULL);
    float *output_floats = PICK(block->output_floats, NULL);
    REAL room[LANES + 2 * TILE], *x = room + LANES - 2; /* the anchor, and the tile's states */
    TYPE(group_maps) maps;
    TYPE(group) group;
    STEADY(load_group_maps)(&maps, kf, 2);
    size_t count = 0, done = 0;
    for (const size_t end = block->count; done == count && t + WLKF_GROUP <= end; t += done) {
        VEC anchor = SIMD(load_pairs)(kf->now.x);
        SIMD(store_one)(x, anchor);
        for (count = 0; count < TILE && t + count + WLKF_GROUP <= end; count += WLKF_GROUP) {
            STEADY(load_group)(group.y, y, y_floats, t + count);
            anchor = STEADY(advance_one_state)(&group, &maps, anchor);
            WLKF_FOR(size_t v = 0; v < WLKF_GROUP_VECTORS; v++)
                SIMD(store)(x + 2 + 2 * count + v * LANES, group.x[v]);
        }
        for (done = 0; done < count; done += WLKF_GROUP) {
            STEADY(load_group)(group.y, y, y_floats, t + done);
            STEADY(group_of_one_state)(&group, &maps, x + 2 * done);
            /* The NIS shows a state that is not finite, but for the last. */
            if (WLKF_RARELY(!SIMD(lanes_are_finite)(group.x[WLKF_GROUP_VECTORS - 1])) ||
                !STEADY(report_measures)(&out, t + done, &group, &maps))
                break;
            STEADY(store_group)(out.state, NULL, t + done, group.x);
            if (out.output || output_floats) {
                STEADY(output_of_one_state)(&group, &maps);
                STEADY(store_group)(out.output, output_floats, t + done, group.output);
            }
        }
        MAT(copy)(kf->now.x, x + 2 * done, 2);
    }
    return t;
}

/* Given the anchors in `states` from sample `start` to `end`, the one before them and their y,
 * writes the states between. It takes all groups' first states first, since those do not wait for
 * each other.
 */
WLKF_INLINE void STEADY(fill_groups)(const TYPE(steady) *steady, REAL *states, const REAL *y,
                                     const REAL *before, REAL *work, size_t start, size_t end,
                                     const int n)
{
    for (size_t k = 0; k + 1 < WLKF_GROUP; k++)
        for (size_t t = start + k; t < end; t += WLKF_GROUP) {
            REAL *x = states + t * (size_t)n;
            STEADY(recur)(work, steady, steady->c, t == start ? before : x - n, y + 2 * (t - start),
                          n, 2);
            MAT(write_unpadded)(x, work, n);
        }
}

/* It loads a group's samples one turn early, so that its products need not wait for them. */
WLKF_INLINE size_t STEADY(states_groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                         const int measures, const int n)
{
    const TYPE(steady) steady = kf->steady;
    const TYPE(outputs) out = block->out;
    const float *y_floats = PICK(block->y_floats, NULL);
    float *output_floats = PICK(block->output_floats, NULL);
    REAL *anchor = kf->now.x, *next = kf->next.x, *before = kf->work_rows;
    VEC samples[8 + 1][WLKF_GROUP_VECTORS]; /* a tile's, since the output may overwrite y */
    TYPE(group_maps) maps;
    STEADY(load_group_maps)(&maps, kf, n);
    const size_t last = block->count - WLKF_GROUP;
    for (size_t end = t; t == end && t <= last;) {
        const size_t start = t;
        size_t turn = 0;
        STEADY(load_group)(samples[0], block->y, y_floats, t);
        MAT(copy_row)(before, anchor, n);
        for (end += 8 * WLKF_GROUP; t < end && t <= last; t += WLKF_GROUP, turn++) {
            const REAL *y = (const REAL *)samples[turn];
            TYPE(group) group;
            STEADY(load_group)(samples[turn + 1], block->y, y_floats,
                               t + WLKF_GROUP <= last ? t + WLKF_GROUP : t);
            STEADY(next_anchor)(next, steady.to_anchor, anchor, y, n);
            /* If these are finite, so are the states between, with a wide margin. */
            const VEC squares =
                MAT(add_dot_lanes)(MAT(dot_lanes)(y, y, 2 * WLKF_GROUP), next, next, n);
            if (WLKF_RARELY(!SIMD(lanes_are_finite)(squares)))
                break;
            if (measures || y_floats || out.output) {
                STEADY(group_of_states)(&group, &maps, steady.to_expected, anchor, y, n);
                if (measures && !STEADY(report_measures)(&out, t, &group, &maps))
                    break;
                STEADY(store_group)(out.output, output_floats, t, group.output);
            }
            if (out.state) {
                WLKF_FOR(size_t k = 0; k < WLKF_GROUP; k++)
                    MAT(prefetch_row)(out.state, t + k, n);
                MAT(write_unpadded)(out.state + (t + WLKF_GROUP - 1) * (size_t)n, next, n);
            }
            MAT(swap_pointers)(&anchor, &next);
        }
        if (out.state)
            STEADY(fill_groups)(&steady, out.state, (const REAL *)samples, before, next, start, t,
                                n);
    }
    kf->now.x = anchor, kf->next.x = next;
    return t;
}

WLKF_INLINE size_t STEADY(groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t, const int n)
{
    const int measures = !KF(needs_states_only)(kf, block) || kf->degrees < 2;
    const int has_floats = PICK(block->y_floats != NULL, 0);
    if (t + WLKF_GROUP > block->count)
        return t;
    if (!WLKF_IS_ONE_STATE(n))
        return n > 2 ? STEADY(states_groups)(kf, block, t, measures, n) : t;
    if (measures)
        return STEADY(measured_groups)(kf, block, t);
    return has_floats ? STEADY(one_state_groups)(kf, block, t, 1)
                      : STEADY(one_state_groups)(kf, block, t, 0);
}

/* One sample of a group with the same bits, into kf->next.x, the innovation, the residuals, the
 * NIS and `output`. The caller moves the phase on. Returns 0 if the sample is not finite. */
WLKF_INLINE int STEADY(step_in_group)(TYPE(kalman) *kf, const TYPE(group_maps) *maps, const REAL *y,
                                      REAL *output, const int n)
{
    TYPE(steady) *steady = &kf->steady;
    const int at = 2 * steady->phase;
    TYPE(group) group;
    if (!MAT(all_finite)(y, 2))
        return 0;
    if (at == 0)
        MAT(copy_row)(steady->anchor, kf->now.x, n);
    SIMD(store_one)(steady->group + at, SIMD(load_one)(y));
    if (WLKF_IS_ONE_STATE(n)) {
        const VEC anchor = SIMD(load_pairs)(steady->anchor);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            group.y[v] = SIMD(load)(steady->group + v * LANES);
        STEADY(advance_one_state)(&group, maps, anchor);
        REAL x[2 + 2 * WLKF_GROUP];
        SIMD(store_one)(x, anchor);
        memcpy(x + 2, group.x, sizeof group.x);
        STEADY(group_of_one_state)(&group, maps, x);
        STEADY(output_of_one_state)(&group, maps);
        SIMD(store)(kf->next.x, SIMD(load_one)((const REAL *)group.x + at));
    } else {
        STEADY(group_of_states)(&group, maps, steady->to_expected, steady->anchor, steady->group,
                                n);
        if (steady->phase + 1 < WLKF_GROUP)
            STEADY(recur)(kf->next.x, steady, steady->c, kf->now.x, y, n, 2);
        else
            STEADY(next_anchor)(kf->next.x, steady->to_anchor, steady->anchor, steady->group, n);
    }
    STEADY(measure_group)(&group, maps);
    MAT(copy)(kf->innovation, (const REAL *)group.innovation + at, 2);
    MAT(copy)(kf->residuals, (const REAL *)group.residuals + at, 2);
    MAT(copy)(output, (const REAL *)group.output + at, 2);
    kf->nis = ((const REAL *)group.nis)[at];
    return 1;
}
