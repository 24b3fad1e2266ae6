/* Template: the steady-state recursion for one state and one observation, x = A x + K y + c.
 *
 * A sample would wait for the one before it most of the time. So WLKF_GROUP samples make a group,
 * in which x[k] = A^k anchor + (the response to the group's samples so far), and only the anchor
 * waits for the group before.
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
