/* Template: copying the state of a filter out of it, and back. */

/* A snapshot is all that a filter of the same model needs to go on with the same bits: these many
 * reals, with no padding, and counters. */
#define WLKF_SNAPSHOT_REALS(p)                                                                     \
    (8 * (p) * (p) + 2 * (p) * (1 + WLKF_D_ROWS_(2 * (p))) + 2 + 2 * WLKF_GROUP)
#define WLKF_SNAPSHOT_COUNTERS 9

/* Copies the reals of a snapshot out of the filter (`saves`), or into it. */
static inline void KALMAN(copy_snapshot_reals)(TYPE(kalman) *kf, REAL *reals, int saves)
{
    const int n = kf->n;
    REAL *arrays[] = {kf->now.x,         kf->now.D,       kf->now.P, kf->convergence.reference,
                      kf->steady.anchor, kf->steady.group};
    const int rows[] = {1, WLKF_D_ROWS_(n), n, n, 1, 1},
              lengths[] = {n, n, n, n, 2, 2 * WLKF_GROUP};
    for (int a = 0; a < 6; a++)
        for (int r = 0, length = lengths[a]; r < rows[a]; r++, reals += length) {
            REAL *own = arrays[a] + r * WLKF_STRIDE(n);
            MAT(copy)(saves ? reals : own, saves ? own : reals, length);
        }
}

/* Copies a snapshot out of the filter (`saves`), or into it. */
static inline void KALMAN(copy_snapshot)(TYPE(kalman) *kf, REAL *reals, uint64_t *counters,
                                         int saves)
{
    int *own[] = {&kf->now.form,
                  &kf->now.until_check,
                  &kf->convergence.settled,
                  &kf->convergence.window,
                  &kf->convergence.age,
                  &kf->steady.phase,
                  &kf->convergence.has_reference,
                  &kf->gate.streak};
    KALMAN(copy_snapshot_reals)(kf, reals, saves);
    for (int i = 0; i < 8; i++)
        if (saves)
            counters[i] = (uint64_t)*own[i];
        else
            *own[i] = (int)counters[i];
    if (saves) {
        counters[8] = kf->gate.rejected;
    } else {
        kf->gate.rejected = counters[8];
        kf->gate.is_alert = 1;
        kf->steady.phase &= WLKF_GROUP - 1;
        kf->steady.is_built = 0;
    }
}

/* The same for what a gate knows of the entries: for each row its streak, and then its suspect. */
static inline void KALMAN(copy_gate)(TYPE(kalman) *kf, REAL *reals, int saves)
{
    for (int row = 0; row < kf->m; row++, reals += 1 + kf->n) {
        REAL *own = kf->gate.suspects + row * WLKF_STRIDE(kf->n);
        if (saves)
            reals[0] = (REAL)kf->gate.streaks[row];
        else
            kf->gate.streaks[row] = (int)reals[0];
        MAT(copy)(saves ? reals + 1 : own, saves ? own : reals + 1, kf->n);
    }
}
