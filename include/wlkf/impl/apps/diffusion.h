/* Template: averaging over a neighbourhood, mean = sum weights[k] estimates[k] / sum weights[k]. */

static inline void NAME(average)(REAL *mean, const REAL *estimates, const REAL *weights, int count,
                                 int own, int size)
{
    const int n = 2 * size;
    const REAL *centre = estimates + own * n;
    REAL total = 0;
    /* Differences from its own estimate, so that rounding in the weights cannot make it drift. */
    MAT(clear)(mean, n);
    for (int k = 0; k < count; k++, estimates += n) {
        if (!MAT(all_finite)(estimates, n))
            continue;
        total += weights[k];
        for (int i = 0; i < n; i++)
            mean[i] += weights[k] * (estimates[i] - centre[i]);
    }
    const REAL scale = total > 0 ? 1 / total : 0;
    for (int i = 0; i < n; i++)
        mean[i] = centre[i] + scale * mean[i];
}
