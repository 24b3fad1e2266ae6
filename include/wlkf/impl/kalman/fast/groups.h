/* Template: the steady-state recursion for one state and one observation, x = A x + K y + c.
 *
 * A sample would wait for the one before it most of the time. So WLKF_GROUP samples make a group,
 * in which x[k] = A^k anchor + (the response to the group's samples so far), and only the anchor
 * waits for the group before.
 */

#define WLKF_GROUP_VECTORS (2 * WLKF_GROUP / LANES)

typedef struct {
    TYPE(2x2) K, A, powers[WLKF_GROUP_VECTORS];
    VEC c;
} TYPE(group_tables);

WLKF_INLINE void STEADY(load_group_tables)(TYPE(group_tables) *tables, const TYPE(steady) *steady)
{
    tables->K = MAT2(map_of_columns)(steady->Kt), tables->A = MAT2(map_of_columns)(steady->At);
    tables->c = SIMD(load_pairs)(steady->c);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        tables->powers[v].d = SIMD(load)(steady->powers[0] + v * LANES);
        tables->powers[v].a = SIMD(load)(steady->powers[1] + v * LANES);
    }
}

/* The states of a group. None of them depends on a later sample, not even by a sign of zero. */
WLKF_INLINE void STEADY(group_states)(VEC *x, const TYPE(group_tables) *tables, VEC anchor,
                                      const REAL *y)
{
    VEC before = anchor;
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++) {
        VEC response = MAT2(apply)(tables->K, SIMD(load)(y + v * LANES), tables->c);
        const VEC drive = response;
        WLKF_FOR(int k = 1; k < LANES / 2; k++)
            response = MAT2(apply)(tables->A, SIMD(shift_up)(response), drive);
        if (v > 0)
            response = MAT2(apply)(tables->powers[0], SIMD(splat_last)(before), response);
        x[v] = MAT2(apply)(tables->powers[v], anchor, response);
        before = response;
    }
}

/* Overflows where y - H x is more than rounding in a direction that has no noise. */
WLKF_INLINE VEC STEADY(exact_misfit)(const TYPE(noise) *noise, VEC y, VEC fitted)
{
    const VEC e = SIMD(mul)(SIMD(pairs)(noise->rank ? 0 : PICK(1e5, 1e3f), PICK(1e5, 1e3f)),
                            NOISE(decorrelate_lanes)(SIMD(sub)(y, fitted), noise->order[0],
                                                     NOISE(multiplier)(noise, 1, 0)));
    const VEC squares = SIMD(madd)(y, y, SIMD(splat)(PICK(DBL_MIN, FLT_MIN)));
    return SIMD(mul)(SIMD(div)(SIMD(mul)(e, e), SIMD(add)(squares, SIMD(swap)(squares))),
                     SIMD(splat)(WLKF_HUGE));
}

/* Takes whole groups from sample t on, while they come out finite and contradict no variance of
 * zero. Returns the next sample. */
WLKF_INLINE size_t STEADY(run_groups_loop)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t,
                                           const int is_singular)
{
    const TYPE(noise) noise = kf->noise;
    const TYPE(2x2) H = MAT2(map_of_rows)(kf->H);
    const REAL *y = block->y;
    REAL *state = block->out.state, *output = block->out.output;
    VEC anchor = SIMD(load_pairs)(kf->now.x);
    TYPE(group_tables) tables;
    STEADY(load_group_tables)(&tables, &kf->steady);
    for (const size_t end = block->count; t + WLKF_GROUP <= end; t += WLKF_GROUP) {
        VEC x[WLKF_GROUP_VECTORS], zero_or_nan = SIMD(splat)(0);
        WLKF_PREFETCH(y + 2 * t, WLKF_FETCH_BYTES);
        STEADY(group_states)(x, &tables, anchor, y + 2 * t);
        WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
            zero_or_nan = SIMD(mul)(x[v], zero_or_nan);
        WLKF_FOR(int v = 0; is_singular && v < WLKF_GROUP_VECTORS; v++)
            zero_or_nan = SIMD(mul)(STEADY(exact_misfit)(&noise, SIMD(load)(y + 2 * t + v * LANES),
                                                         MAT2(apply)(H, x[v], SIMD(splat)(0))),
                                    zero_or_nan);
        if (WLKF_RARELY(SIMD(has_nan)(zero_or_nan)))
            break;
        if (state) {
            WLKF_PREFETCH(state + 2 * t, WLKF_FETCH_BYTES);
            WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
                SIMD(store)(state + 2 * t + v * LANES, x[v]);
        }
        if (output) {
            WLKF_PREFETCH(output + 2 * t, WLKF_FETCH_BYTES);
            WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
                SIMD(store)(output + 2 * t + v * LANES, MAT2(apply)(H, x[v], SIMD(splat)(0)));
        }
        anchor = SIMD(splat_last)(x[WLKF_GROUP_VECTORS - 1]);
    }
    SIMD(store_one)(kf->now.x, anchor);
    return t;
}

WLKF_OUTLINE size_t STEADY(run_groups)(TYPE(kalman) *kf, const TYPE(block) *block, size_t t)
{
    return kf->degrees < 2 ? STEADY(run_groups_loop)(kf, block, t, 1)
                           : STEADY(run_groups_loop)(kf, block, t, 0);
}

/* One sample of a group into `to`, with the bits that run_groups gives. Returns 0, with the group
 * as it was, if the state is not finite. */
WLKF_INLINE int STEADY(step_in_group)(TYPE(steady) *steady, const TYPE(group_tables) *tables,
                                      REAL *to, const REAL *x, const REAL *y)
{
    VEC vectors[WLKF_GROUP_VECTORS];
    REAL states[2 * WLKF_GROUP];
    if (steady->phase == 0)
        SIMD(store_one)(steady->anchor, SIMD(load_one)(x));
    SIMD(store_one)(steady->group + 2 * steady->phase, SIMD(load_one)(y));
    STEADY(group_states)(vectors, tables, SIMD(load_pairs)(steady->anchor), steady->group);
    WLKF_FOR(int v = 0; v < WLKF_GROUP_VECTORS; v++)
        SIMD(store)(states + v * LANES, vectors[v]);
    SIMD(store)(to, SIMD(load_one)(states + 2 * steady->phase));
    if (!MAT(row_is_finite)(to, 2))
        return 0;
    steady->phase = (steady->phase + 1) % WLKF_GROUP;
    return 1;
}
