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
} TYPE(noise);

WLKF_INLINE REAL NOISE(multiplier)(const TYPE(noise) *noise, int i, int j)
{
    return noise->factor[noise->order[j] * noise->stride + noise->order[i]];
}

/* Factors the dual covariance in noise->factor over the entries order[0..count). */
WLKF_OUTLINE void NOISE(factor)(TYPE(noise) *noise, REAL *work, int from_complex)
{
    noise->rank =
        MAT(factor)(noise->factor, work, noise->order, noise->count, noise->size, from_complex);
    for (int i = 0; i < noise->count; i++) {
        int first = 0, end = i;
        while (first < end && NOISE(multiplier)(noise, i, first) == 0)
            first++;
        while (first < end && NOISE(multiplier)(noise, i, end - 1) == 0)
            end--;
        noise->first[i] = first, noise->end[i] = end;
        noise->variances[i] = work[noise->order[i]];
    }
}

/* A row without noise is believed entirely, so its rounding errors must not count as signal. */
WLKF_OUTLINE void NOISE(clean_exact_rows)(const TYPE(noise) *noise, REAL *rows, const REAL *H,
                                          int n)
{
    const int stride = WLKF_STRIDE(n);
    for (int i = noise->rank; i < noise->count; i++)
        for (int k = 0; k < n; k++) {
            const REAL *entry = H + (noise->order[i] & ~1) * stride + (k & ~1);
            REAL terms = SIMD(abs)(entry[0]) + SIMD(abs)(entry[1]) + SIMD(abs)(entry[stride]) +
                         SIMD(abs)(entry[stride + 1]);
            for (int j = noise->first[i]; j < noise->end[i]; j++)
                terms += SIMD(abs)(NOISE(multiplier)(noise, i, j) * rows[j * stride + k]);
            if (SIMD(abs)(rows[i * stride + k]) < WLKF_CANCELLED * terms)
                rows[i * stride + k] = 0;
        }
}

/* rows = L^-1 H for one complex entry, whose part `first` is taken first. */
WLKF_INLINE void NOISE(decorrelate_pair)(REAL *rows, const REAL *H, int first, REAL multiplier,
                                         const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_ACROSS(i, n) {
        VEC leading = SIMD(load)(H + i), other = SIMD(load)(H + stride + i);
        if (first)
            leading = other, other = SIMD(load)(H + i);
        SIMD(store)(rows + stride + i, SIMD(msub)(SIMD(splat)(multiplier), leading, other));
        SIMD(store)(rows + i, leading);
    }
}

/* The same for its value, in every pair of lanes. */
WLKF_INLINE VEC NOISE(decorrelate_lanes)(VEC z, int first, REAL multiplier)
{
    const VEC ordered = first ? SIMD(swap)(z) : z;
    return SIMD(msub)(SIMD(pairs)(0, multiplier), SIMD(swap)(ordered), ordered);
}

/* rows = L^-1 H */
WLKF_INLINE void NOISE(decorrelate_rows)(const TYPE(noise) *noise, REAL *rows, const REAL *H,
                                         const int count, const int n)
{
    const int stride = WLKF_STRIDE(n);
    if (count == 2) {
        NOISE(decorrelate_pair)(rows, H + (noise->order[0] & ~1) * stride, noise->order[0] & 1,
                                NOISE(multiplier)(noise, 1, 0), n);
    } else {
        for (int i = 0; i < count; i++) {
            REAL *row = rows + i * stride;
            MAT(copy_row)(row, H + noise->order[i] * stride, n);
            for (int j = noise->first[i]; j < noise->end[i]; j++)
                MAT(add_scaled)(row, -NOISE(multiplier)(noise, i, j), rows + j * stride, row, n);
        }
    }
    if (WLKF_RARELY(noise->rank < count))
        NOISE(clean_exact_rows)(noise, rows, H, n);
}

/* to = L^-1 from */
WLKF_INLINE void NOISE(decorrelate)(const TYPE(noise) *noise, REAL *to, const REAL *from,
                                    const int count)
{
    if (count == 2) {
        const VEC z = SIMD(load_one)(from + (noise->order[0] & ~1));
        SIMD(store_one)(
            to, NOISE(decorrelate_lanes)(z, noise->order[0] & 1, NOISE(multiplier)(noise, 1, 0)));
        return;
    }
    for (int i = 0; i < count; i++) {
        REAL value = from[noise->order[i]];
        for (int j = noise->first[i]; j < noise->end[i]; j++)
            value = SIMD(fma)(-NOISE(multiplier)(noise, i, j), to[j], value);
        to[i] = value;
    }
}
