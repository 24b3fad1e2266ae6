/* Template: complex matrices to and from their real duals, entry by entry:
 *
 *   z -> M z + N conj(z)   [ Re(M+N)  -Im(M-N) ]    statistics (C, P)   1/2 [ Re(C+P)  -Im(C-P) ]
 *                          [ Im(M+N)   Re(M-N) ]                            [ Im(C+P)   Re(C-P) ]
 */

/* The 2 * rows padded rows of the dual of (M, N), which have n / 2 columns. N may be NULL. */
WLKF_INLINE void MAT(map_to_dual)(REAL *dual, const REAL *M, const REAL *N, int rows, const int n)
{
    const int stride = WLKF_STRIDE(n);
    const VEC conjugate = SIMD(pairs)(1, -1);
    for (int r = 0; r < rows; r++, dual += 2 * stride)
        WLKF_ACROSS(i, n) {
            VEC lower = MAT(load_unpadded)(M + r * n, i, n), upper = SIMD(mul)(lower, conjugate);
            if (N) {
                const VEC other = MAT(load_unpadded)(N + r * n, i, n);
                upper = SIMD(add)(upper, other);
                lower = SIMD(msub)(other, conjugate, lower);
            }
            SIMD(store)(dual + i, upper);
            SIMD(store)(dual + stride + i, SIMD(swap)(lower));
        }
}

WLKF_OUTLINE void MAT(map_to_dual_any)(REAL *dual, const REAL *M, const REAL *N, int rows, int n)
{
    MAT(map_to_dual)(dual, M, N, rows, n);
}

WLKF_OUTLINE void MAT(statistics_to_dual)(REAL *dual, const REAL *cov, const REAL *pseudo_cov,
                                          int n)
{
    const int stride = WLKF_STRIDE(n);
    MAT(map_to_dual_any)(dual, cov, pseudo_cov, n / 2, n);
    MAT(clear)(dual + n * stride, (WLKF_PADDED(n) - n) * stride);
    for (int i = 0; i < n; i++)
        MAT(scale_row)(dual + i * stride, (REAL)0.5, dual + i * stride, n);
    MAT(mirror)(dual, n);
}

/* The complex pair (M, N) from the transpose of a dual; either may be NULL. `scale` is 1/2 for
 * a map and 1 for statistics. */
WLKF_OUTLINE void MAT(from_transposed_dual)(REAL *M, REAL *N, const REAL *dual, int rows,
                                            int columns, REAL scale)
{
    const int stride = WLKF_STRIDE(2 * rows);
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) {
            const REAL *left = dual + 2 * (j * stride + i), *right = left + stride;
            const int at = 2 * (i * columns + j);
            if (M)
                M[at] = scale * (left[0] + right[1]), M[at + 1] = scale * (left[1] - right[0]);
            if (N)
                N[at] = scale * (left[0] - right[1]), N[at + 1] = scale * (left[1] + right[0]);
        }
}
