/* Template: copying the state of a filter out of it, and back. */

/* A snapshot is all that a filter of the same model needs to go on with the same bits: these many
 * reals, with no padding, and counters. */
#define WLKF_SNAPSHOT_REALS(p)                                                                     \
    (8 * (p) * (p) + 2 * (p) * (2 + WLKF_D_ROWS_(2 * (p))) + 2 * WLKF_GROUP)
#define WLKF_SNAPSHOT_COUNTERS 9

/* Copies a snapshot out of the filter (`saves`), or into it. */
static inline void KF(copy_snapshot)(TYPE(kalman) *kf, REAL *reals, uint64_t *counters, int saves)
{
    int *own[] = {&kf->now.form,           &kf->now.until_check, &kf->convergence.settled,
                  &kf->convergence.window, &kf->convergence.age, &kf->steady.phase,
                  &kf->convergence.kind,   &kf->gate.streak};
    reals = MAT(copy_flat)(reals, kf->now.x, 1, kf->n, saves);
    reals = MAT(copy_flat)(reals, kf->now.D, WLKF_D_ROWS_(kf->n), kf->n, saves);
    reals = MAT(copy_flat)(reals, kf->now.P, kf->n, kf->n, saves);
    reals = MAT(copy_flat)(reals, kf->convergence.reference, kf->n, kf->n, saves);
    reals = MAT(copy_flat)(reals, kf->steady.anchor, 1, kf->n, saves);
    MAT(copy_flat)(reals, kf->steady.group, 1, 2 * WLKF_GROUP, saves);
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
        kf->steady.is_built = kf->steady.has_tables = 0;
    }
}

/* The same for what a gate knows of the entries: for each row its streak, and then its suspect. */
static inline void KF(copy_gate)(TYPE(kalman) *kf, REAL *reals, int saves)
{
    for (int row = 0; row < kf->m; row++) {
        if (saves)
            reals[0] = (REAL)kf->gate.streaks[row];
        else
            kf->gate.streaks[row] = (int)reals[0];
        reals = MAT(copy_flat)(reals + 1, kf->gate.suspects + row * WLKF_STRIDE(kf->n), 1, kf->n,
                               saves);
    }
}
