/* Template: products of matrices, in tiles that are summed in registers. */

/* C = start + A B, with A(i, k) at A[i * down + k * across] for an even depth of k. */
typedef struct {
    REAL *C;
    const REAL *start, *A, *B;
    int down, across, depth, stride;
    int has_start;
    int is_awaited; /* the time to the result counts, more than the work */
} TYPE(product);

/* Adds the terms of one k to a tile. */
WLKF_INLINE void MAT(add_terms)(VEC sum[][4], const REAL *A, int down, const REAL *B,
                                const int rows, const int vectors)
{
    VEC b[4];
    WLKF_FOR(int v = 0; v < vectors; v++)
        b[v] = rows > 1 ? SIMD(load_once)(B + v * LANES) : SIMD(load)(B + v * LANES);
    WLKF_FOR_LANES(int r = 0; r < rows; r++) {
        WLKF_FOR(int v = 0; v < vectors; v++)
            sum[r][v] = SIMD(madd)(SIMD(splat)(A[r * down]), b[v], sum[r][v]);
        /* A large tile has no registers to spare for loads that a compiler moves ahead. */
        if (rows * vectors >= 12) {
            WLKF_FOR(int v = 0; v < vectors; v++)
                sum[r][v] = SIMD(start_now)(sum[r][v]);
            WLKF_STAGE();
        }
    }
}

/* The tile of a product at (row, column), summed in registers: up to 8 rows and 4 vectors. */
WLKF_INLINE void MAT(tile)(TYPE(product) p, int row, int column, const int rows, const int vectors)
{
    /* A small tile would wait for its own sums, so it splits them several ways. */
    const int ways = rows * vectors <= 2 && p.is_awaited ? 4 : rows * vectors <= 4 ? 2 : 1;
    const ptrdiff_t stride = p.stride, across = p.across, corner = row * stride + column;
    const REAL *A = p.A + row * p.down, *B = p.B + column;
    VEC sum[4][LANES == 8 ? 8 : 4][4];
    WLKF_FOR_LANES(int r = 0; r < rows; r++)
        WLKF_FOR(int v = 0; v < vectors; v++) {
            sum[0][r][v] = sum[1][r][v] = sum[2][r][v] = sum[3][r][v] = SIMD(splat)(0);
            if (p.has_start)
                sum[0][r][v] = SIMD(load)(p.start + corner + r * stride + v * LANES);
        }
    if (WLKF_IS_CONSTANT(p.depth) || ways == 4) {
        WLKF_FOR(int k = 0; k < p.depth; k += 4)
            WLKF_FOR(int w = 0; w < 4; w++)
                if (k + w / 2 * 2 < p.depth)
                    MAT(add_terms)(sum[w % ways], A + (k + w) * across, p.down,
                                   B + (k + w) * stride, rows, vectors);
    } else {
        const REAL *end = B + p.depth * stride;
        do {
            MAT(add_terms)(sum[0], A, p.down, B, rows, vectors);
            MAT(add_terms)(sum[1 % ways], A + across, p.down, B + stride, rows, vectors);
            A += 2 * across, B += 2 * stride;
        } while (B != end);
    }
    WLKF_FOR_LANES(int r = 0; r < rows; r++)
        WLKF_FOR(int v = 0; v < vectors; v++) {
            VEC total = ways > 1 ? SIMD(add)(sum[0][r][v], sum[1][r][v]) : sum[0][r][v];
            if (ways == 4)
                total = SIMD(add)(total, SIMD(add)(sum[2][r][v], sum[3][r][v]));
            SIMD(store)(p.C + corner + r * stride + v * LANES, total);
        }
}

/* Expands TILE(column, vectors) for tiles that cover n columns. A size that is known at compile
 * time needs only the second form, which is half the code for the compiler to go through. */
#define WLKF_EACH_TILE(TILE, n)                                                                    \
    int left = (WLKF_KNOWN_SIZE(n) + LANES - 1) / LANES, column = 0;                               \
    for (; left >= 4; left -= 4, column += 4 * LANES)                                              \
        TILE(column, 4);                                                                           \
    if (left == 3)                                                                                 \
        TILE(column, 3);                                                                           \
    else if (left == 2)                                                                            \
        TILE(column, 2);                                                                           \
    else if (left == 1)                                                                            \
    TILE(column, 1)
#define WLKF_EACH_KNOWN_TILE(TILE, n)                                                              \
    const int rest = (((n) + LANES - 1) / LANES - 1) % 4 + 1,                                      \
              last = ((n) - 1) / (4 * LANES) * 4 * LANES;                                          \
    for (int column = 0; column < last; column += 4 * LANES)                                       \
        TILE(column, 4);                                                                           \
    TILE(last, rest)

#define WLKF_TILE(column, vectors) MAT(tile)(p, 0, column, 1, vectors)
WLKF_OUTLINE void MAT(combine_any)(REAL *to, const REAL *start, const REAL *weights,
                                   const REAL *rows, int count, int n)
{
    const TYPE(product) p = {to, start, weights, rows, 0, 1, count, WLKF_STRIDE(n), 1, 0};
    WLKF_EACH_TILE(WLKF_TILE, n);
}

/* to = start + sum of weights[k] rows[k], over an even `count` of rows of n entries. */
WLKF_INLINE void MAT(combine)(REAL *to, const REAL *start, const REAL *weights, const REAL *rows,
                              int count, const int n)
{
    const TYPE(product) p = {to, start, weights, rows, 0, 1, count, WLKF_STRIDE(n), 1, 0};
    if (!WLKF_IS_CONSTANT(n)) {
        MAT(combine_any)(to, start, weights, rows, count, n);
        return;
    }
    WLKF_EACH_KNOWN_TILE(WLKF_TILE, n);
}
#undef WLKF_TILE

#define WLKF_TILE(column, vectors) MAT(tile)(p, 0, column, 2, vectors)
WLKF_OUTLINE void MAT(multiply_pair_any)(REAL *to, const REAL *h, const REAL *A, int n)
{
    const TYPE(product) p = {to, NULL, h, A, WLKF_STRIDE(n), 1, n, WLKF_STRIDE(n), 0, 1};
    WLKF_EACH_TILE(WLKF_TILE, n);
}

/* to = h A, for two rows h and a square A. */
WLKF_INLINE void MAT(multiply_pair)(REAL *to, const REAL *h, const REAL *A, const int n)
{
    const TYPE(product) p = {to, NULL, h, A, WLKF_STRIDE(n), 1, n, WLKF_STRIDE(n), 0, 1};
    if (!WLKF_IS_CONSTANT(n)) {
        MAT(multiply_pair_any)(to, h, A, n);
        return;
    }
    WLKF_EACH_KNOWN_TILE(WLKF_TILE, n);
}
#undef WLKF_TILE

/* The first `vectors` vectors of a product's rows, from `first` to n. `is_lower` says that the
 * diagonal starts at row `first`, and leaves out the tiles above it. */
WLKF_INLINE void MAT(panel)(TYPE(product) p, int first, const int vectors, const int is_lower,
                            const int n)
{
    const int tall = LANES == 8 ? 8 : 4;
    int row = first;
    WLKF_FOR(int v = 1; v < vectors; v++)
        if (is_lower && row + tall <= first + v * LANES) {
            MAT(tile)(p, row, 0, tall, v);
            WLKF_STAGE();
            row += tall;
        }
    for (; row + tall <= n; row += tall) {
        MAT(tile)(p, row, 0, tall, vectors);
        WLKF_STAGE();
    }
    if (tall == 8 && n - row == 6)
        MAT(tile)(p, row, 0, 6, vectors);
    else if (tall == 8 && n - row == 4)
        MAT(tile)(p, row, 0, 4, vectors);
    else if (row < n)
        MAT(tile)(p, row, 0, 2, vectors);
    WLKF_STAGE();
}

/* Expands PANEL(column, vectors) for panels that cover n columns. */
#define WLKF_EACH_PANEL(PANEL, n)                                                                  \
    int left = (WLKF_KNOWN_SIZE(n) + LANES - 1) / LANES, column = 0;                               \
    for (; LANES > 2 && (left > 4 || left == 3); left -= 3, column += 3 * LANES)                   \
        PANEL(column, 3);                                                                          \
    for (; left >= 2; left -= 2, column += 2 * LANES)                                              \
        PANEL(column, 2);                                                                          \
    if (left)                                                                                      \
    PANEL(column, 1)

WLKF_INLINE void MAT(multiply_panels)(REAL *C, const REAL *A, const REAL *B, const int n)
{
    TYPE(product) p = {C, NULL, A, B, WLKF_STRIDE(n), 1, n, WLKF_STRIDE(n), 0, 0};
#define WLKF_PANEL(column, vectors)                                                                \
    p.C = C + column, p.B = B + column, MAT(panel)(p, 0, vectors, 0, n)
    WLKF_EACH_PANEL(WLKF_PANEL, n);
#undef WLKF_PANEL
}

/* The sizes at which the whole of a symmetric product is quicker than a triangle and its mirror. */
#define WLKF_IS_WHOLE(n) ((n) <= 2 * LANES && (n) <= 8)

WLKF_INLINE void MAT(sandwich_panel)(REAL *C, const REAL *start, const REAL *A, const REAL *B,
                                     REAL *work, int column, const int vectors, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const TYPE(product) inner = {work, NULL, A, B + column, 1, stride, n, stride, 0, 0};
    const TYPE(product) outer = {C + column, start + column, B, work, 1, stride, n, stride, 1, 0};
    MAT(panel)(inner, 0, vectors, 0, n);
    MAT(panel)(outer, column, vectors, !WLKF_IS_WHOLE(n), n);
}

/* It goes a panel of A B at a time, which stays in the cache. */
WLKF_INLINE void MAT(sandwich_panels)(REAL *C, const REAL *start, const REAL *A, const REAL *B,
                                      REAL *work, const int n)
{
#define WLKF_PANEL(column, vectors) MAT(sandwich_panel)(C, start, A, B, work, column, vectors, n)
    WLKF_EACH_PANEL(WLKF_PANEL, n);
#undef WLKF_PANEL
}

/* Products of squares are most of the code, so callers share one copy for each small size. */
#define WLKF_CASE(n)                                                                               \
    WLKF_OUTLINE void MAT(multiply_##n)(REAL * C, const REAL *A, const REAL *B)                    \
    {                                                                                              \
        MAT(multiply_panels)(C, A, B, n);                                                          \
    }                                                                                              \
    WLKF_OUTLINE void MAT(sandwich_##n)(REAL * C, const REAL *start, const REAL *A, const REAL *B, \
                                        REAL *work)                                                \
    {                                                                                              \
        MAT(sandwich_panels)(C, start, A, B, work, n);                                             \
    }
WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE

WLKF_OUTLINE void MAT(multiply_any)(REAL *C, const REAL *A, const REAL *B, int n)
{
    MAT(multiply_panels)(C, A, B, n);
}

/* C = A B, all n x n. */
WLKF_INLINE void MAT(multiply)(REAL *C, const REAL *A, const REAL *B, const int n)
{
#define WLKF_CASE(size)                                                                            \
    if (WLKF_IS_CONSTANT(n) && n == size)                                                          \
        MAT(multiply_##size)(C, A, B);                                                             \
    else
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
    MAT(multiply_any)(C, A, B, n);
}

/* C = start + B' A B, for a symmetric A. `work` holds a square. */
WLKF_OUTLINE void MAT(sandwich_any)(REAL *C, const REAL *start, const REAL *A, const REAL *B,
                                    REAL *work, int n)
{
    MAT(sandwich_panels)(C, start, A, B, work, n);
    MAT(mirror)(C, n);
}

/* Its lower triangle, for a small size. Rows of one vector stay in registers. */
WLKF_INLINE void MAT(sandwich)(REAL *C, const REAL *start, const REAL *A, const REAL *B, REAL *work,
                               const int n)
{
#define WLKF_CASE(size)                                                                            \
    if (n == size && n > LANES)                                                                    \
        MAT(sandwich_##size)(C, start, A, B, work);                                                \
    else
    WLKF_EACH_SMALL_SIZE(WLKF_CASE)
#undef WLKF_CASE
    if (n <= LANES)
        MAT(sandwich_panel)(C, start, A, B, work, 0, 1, n);
    else
        MAT(sandwich_any)(C, start, A, B, work, n);
}

/* Adds weight x' x to the lower triangle of A, for each of n rows x and its weight. */
WLKF_OUTLINE void MAT(add_squares)(REAL *A, const REAL *rows, const REAL *weights, REAL *work,
                                   int n)
{
    const int stride = WLKF_STRIDE(n);
    TYPE(product) p = {A, A, rows, work, 1, stride, n, stride, 1, 0};
    for (int k = 0; k < n; k++)
        MAT(scale_row)(work + k * stride, weights[k], rows + k * stride, n);
#define WLKF_PANEL(column, vectors)                                                                \
    p.start = p.C = A + column, p.B = work + column, MAT(panel)(p, column, vectors, 1, n)
    WLKF_EACH_PANEL(WLKF_PANEL, n);
#undef WLKF_PANEL
}
