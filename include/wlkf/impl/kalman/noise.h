/* Template: observation noise, decorrelated so that an update can take one row at a time.
 * With R = L D L' over the entries present, L^-1 y = L^-1 H x + noise of the diagonal covariance D.
 */

typedef struct {
    int size, stride;
    int count, rank;  /* the entries present, and those of them that have noise */
    int *order;       /* the entries present, in the order of elimination */
    int *first, *end; /* row i of L is zero outside the columns [first[i], end[i]) */
    REAL *factor;     /* L(i, j) is at factor[order[j] * stride + order[i]] */
    REAL *variances;  /* D, in the order of elimination */
} FN(noise);

WLKF_INLINE REAL FN(noise_link)(const FN(noise) *noise, int i, int j)
{
    return noise->factor[noise->order[j] * noise->stride + noise->order[i]];
}

/* Factors the dual covariance in noise->factor over the entries order[0..count). */
WLKF_OUTLINE void FN(factor_noise)(FN(noise) *noise, REAL *work, int from_complex)
{
    noise->rank =
        FN(factor)(noise->factor, work, noise->order, noise->count, noise->size, from_complex);
    for (int i = 0; i < noise->count; i++) {
        int first = 0, end = i;
        while (first < end && FN(noise_link)(noise, i, first) == 0)
            first++;
        while (first < end && FN(noise_link)(noise, i, end - 1) == 0)
            end--;
        noise->first[i] = first, noise->end[i] = end;
        noise->variances[i] = work[noise->order[i]];
    }
}

/* A row without noise is believed entirely, so what rounding left of it must not count as signal.
 */
WLKF_OUTLINE void FN(clean_exact_rows)(const FN(noise) *noise, REAL *rows, const REAL *H, int n)
{
    const int stride = WLKF_STRIDE(n);
    for (int i = noise->rank; i < noise->count; i++)
        for (int k = 0; k < n; k++) {
            const REAL *entry = H + (noise->order[i] & ~1) * stride + (k & ~1);
            REAL terms = FN(abs)(entry[0]) + FN(abs)(entry[1]) + FN(abs)(entry[stride]) +
                         FN(abs)(entry[stride + 1]);
            for (int j = noise->first[i]; j < noise->end[i]; j++)
                terms += FN(abs)(FN(noise_link)(noise, i, j) * rows[j * stride + k]);
            if (FN(abs)(rows[i * stride + k]) < WLKF_CANCELLED * terms)
                rows[i * stride + k] = 0;
        }
}

/* rows = L^-1 H for one complex entry, whose part `first` is taken first. */
WLKF_INLINE void FN(decorrelate_pair)(REAL *rows, const REAL *H, int first, REAL link, const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_ACROSS(i, n) {
        VEC leading = FN(load)(H + i), other = FN(load)(H + stride + i);
        if (first)
            leading = other, other = FN(load)(H + i);
        FN(store)(rows + stride + i, FN(msub)(FN(splat)(link), leading, other));
        FN(store)(rows + i, leading);
    }
}

/* The same for its value, in every pair of lanes. */
WLKF_INLINE VEC FN(decorrelate_lanes)(VEC z, int first, REAL link)
{
    const VEC ordered = first ? FN(swap)(z) : z;
    return FN(msub)(FN(pairs)(0, link), FN(swap)(ordered), ordered);
}

/* rows = L^-1 H */
WLKF_INLINE void FN(decorrelate_rows)(const FN(noise) *noise, REAL *rows, const REAL *H,
                                      const int count, const int n)
{
    const int stride = WLKF_STRIDE(n);
    if (count == 2) {
        FN(decorrelate_pair)(rows, H + (noise->order[0] & ~1) * stride, noise->order[0] & 1,
                             FN(noise_link)(noise, 1, 0), n);
    } else {
        for (int i = 0; i < count; i++) {
            REAL *row = rows + i * stride;
            FN(copy_row)(row, H + noise->order[i] * stride, n);
            for (int j = noise->first[i]; j < noise->end[i]; j++)
                FN(add_scaled)(row, -FN(noise_link)(noise, i, j), rows + j * stride, row, n);
        }
    }
    if (WLKF_RARELY(noise->rank < count))
        FN(clean_exact_rows)(noise, rows, H, n);
}

/* to = L^-1 from */
WLKF_INLINE void FN(decorrelate)(const FN(noise) *noise, REAL *to, const REAL *from,
                                 const int count)
{
    if (count == 2) {
        const VEC z = FN(load_one)(from + (noise->order[0] & ~1));
        FN(store_one)(to,
                      FN(decorrelate_lanes)(z, noise->order[0] & 1, FN(noise_link)(noise, 1, 0)));
        return;
    }
    for (int i = 0; i < count; i++) {
        REAL value = from[noise->order[i]];
        for (int j = noise->first[i]; j < noise->end[i]; j++)
            value = FN(fma)(-FN(noise_link)(noise, i, j), to[j], value);
        to[i] = value;
    }
}
