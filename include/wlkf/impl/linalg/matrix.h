/* Template: padded rows and matrices. With a constant size, the inline functions unroll. */

/* Loops over the vectors of a padded row of n entries. */
#define WLKF_ACROSS(i, n) WLKF_FOR(int i = 0; i < (n); i += LANES)

static inline void MAT(clear)(REAL *to, int count) { memset(to, 0, (size_t)count * sizeof(REAL)); }

static inline void MAT(copy)(REAL *to, const REAL *from, int count)
{
    memcpy(to, from, (size_t)count * sizeof(REAL));
}

/* Takes `count` reals from a pool of memory, and keeps the rest of the pool aligned. */
static inline REAL *MAT(take)(REAL **pool, int count)
{
    REAL *taken = *pool;
    *pool += WLKF_PADDED(count);
    return taken;
}

WLKF_INLINE int MAT(all_finite)(const REAL *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!SIMD(finite)(values[i]))
            return 0;
    return 1;
}

/* How many parts of complex values come before the first one beyond `limit` that is not missing. */
static inline size_t MAT(count_until_vast)(const REAL *values, size_t count, REAL limit)
{
    for (size_t i = 0; i < count; i++)
        if (WLKF_RARELY(SIMD(abs)(values[i]) > limit) && values[i ^ 1] == values[i ^ 1])
            return i;
    return count;
}

WLKF_INLINE int MAT(row_is_finite)(const REAL *row, const int n)
{
    if (n <= LANES)
        return SIMD(lanes_are_finite)(SIMD(load)(row));
    VEC zero_or_nan = SIMD(sub)(SIMD(load)(row), SIMD(load)(row));
    WLKF_ACROSS(i, n - LANES)
        zero_or_nan = SIMD(madd)(SIMD(load)(row + LANES + i), zero_or_nan, zero_or_nan);
    return !SIMD(has_nan)(zero_or_nan);
}

/* The vector at `i` in an array of n reals that has no padding. */
WLKF_INLINE VEC MAT(load_unpadded)(const REAL *from, int i, const int n)
{
    return i + LANES <= n ? SIMD(load)(from + i) : SIMD(load_part)(from + i, n - i);
}

WLKF_INLINE void MAT(write_unpadded)(REAL *to, const REAL *row, const int n)
{
    WLKF_ACROSS(i, n) {
        if (i + LANES <= n)
            SIMD(store)(to + i, SIMD(load)(row + i));
        else
            SIMD(store_part)(to + i, SIMD(load)(row + i), n - i);
    }
}

/* Starts to fetch a row that lies well after row t of an unpadded array. */
WLKF_INLINE void MAT(prefetch_row)(const REAL *array, size_t t, const int n)
{
    const size_t bytes = (size_t)n * sizeof(REAL);
    for (size_t at = 0; at < bytes; at += 64)
        WLKF_PREFETCH(array, t * bytes + at + WLKF_FETCH_BYTES);
}

WLKF_INLINE void MAT(copy_row)(REAL *to, const REAL *from, const int n)
{
    WLKF_ACROSS(i, n)
        SIMD(store)(to + i, SIMD(load)(from + i));
}

WLKF_INLINE void MAT(add_rows)(REAL *to, const REAL *x, const REAL *y, const int n)
{
    WLKF_ACROSS(i, n)
        SIMD(store)(to + i, SIMD(add)(SIMD(load)(x + i), SIMD(load)(y + i)));
}

WLKF_INLINE void MAT(copy_rows)(REAL *to, const REAL *from, const int n)
{
    WLKF_FOR_LANES(int i = 0; i < n; i++)
        MAT(copy_row)(to + i * WLKF_STRIDE(n), from + i * WLKF_STRIDE(n), n);
}

WLKF_INLINE void MAT(swap_pointers)(REAL **a, REAL **b)
{
    REAL *was_a = *a;
    *a = *b, *b = was_a;
}

/* to = a x */
WLKF_INLINE void MAT(scale_row)(REAL *to, REAL a, const REAL *x, const int n)
{
    WLKF_ACROSS(i, n)
        SIMD(store)(to + i, SIMD(mul)(SIMD(splat)(a), SIMD(load)(x + i)));
}

/* to = a x + y */
WLKF_INLINE void MAT(add_scaled)(REAL *to, REAL a, const REAL *x, const REAL *y, const int n)
{
    WLKF_ACROSS(i, n)
        SIMD(store)(to + i, SIMD(madd)(SIMD(splat)(a), SIMD(load)(x + i), SIMD(load)(y + i)));
}

/* A vector whose lanes sum to x . y plus those of `total`. */
WLKF_INLINE VEC MAT(add_dot_lanes)(VEC total, const REAL *x, const REAL *y, const int n)
{
    WLKF_ACROSS(i, n)
        total = SIMD(madd)(SIMD(load)(x + i), SIMD(load)(y + i), total);
    return total;
}

WLKF_INLINE VEC MAT(dot_lanes)(const REAL *x, const REAL *y, const int n)
{
    return MAT(add_dot_lanes)(SIMD(mul)(SIMD(load)(x), SIMD(load)(y)), x + LANES, y + LANES,
                              n - LANES);
}

WLKF_INLINE REAL MAT(dot)(const REAL *x, const REAL *y, const int n)
{
    return SIMD(sum)(MAT(dot_lanes)(x, y, n));
}

/* The products of x with two successive rows, as pairs. */
WLKF_INLINE VEC MAT(two_dots)(const REAL *rows, int stride, const REAL *x, const int n)
{
    return SIMD(sums)(MAT(dot_lanes)(rows, x, n), MAT(dot_lanes)(rows + stride, x, n));
}

/* Copies the lower triangle onto the upper one. */
WLKF_INLINE void MAT(mirror)(REAL *A, const int n)
{
    const int stride = WLKF_STRIDE(n);
    WLKF_ACROSS(i, n)
        WLKF_ACROSS(j, i + 1) {
            VEC square[LANES];
            WLKF_FOR_LANES(int r = 0; r < LANES; r++)
                square[r] = SIMD(load)(A + (i + r) * stride + j);
            if (i == j)
                SIMD(reflect)(square);
            else
                SIMD(transpose)(square);
            WLKF_FOR_LANES(int r = 0; r < LANES; r++)
                SIMD(store)(A + (j + r) * stride + i, square[r]);
        }
}

/* Transposes the n rows of a square in place. */
WLKF_OUTLINE void MAT(transpose_square)(REAL *A, int n)
{
    const int stride = WLKF_STRIDE(n);
    for (int i = 0; i < n; i += LANES)
        for (int j = 0; j <= i; j += LANES) {
            VEC lower[LANES], upper[LANES];
            WLKF_FOR_LANES(int r = 0; r < LANES; r++) {
                lower[r] = i + r < n ? SIMD(load)(A + (i + r) * stride + j) : SIMD(splat)(0);
                upper[r] = j + r < n ? SIMD(load)(A + (j + r) * stride + i) : SIMD(splat)(0);
            }
            SIMD(transpose)(lower);
            SIMD(transpose)(upper);
            WLKF_FOR_LANES(int r = 0; r < LANES; r++) {
                SIMD(store)(A + (i + r) * stride + j, upper[r]);
                SIMD(store)(A + (j + r) * stride + i, lower[r]);
            }
        }
}

/* Copies padded rows to a flat array (`saves`) or from it, and returns the rest of that array. */
static inline REAL *MAT(copy_flat)(REAL *flat, REAL *rows, int count, int n, int saves)
{
    for (int r = 0; r < count; r++, flat += n)
        MAT(copy)(saves ? flat : rows + r * WLKF_STRIDE(n),
                  saves ? rows + r * WLKF_STRIDE(n) : flat, n);
    return flat;
}
