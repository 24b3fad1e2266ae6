/* Template: the dual of one complex entry, in registers. */

/* A real 2x2 matrix in the manner of map(): d = (00, 11) and a = (01, 10) in every pair. */
typedef struct {
    VEC d, a;
} TYPE(2x2);

WLKF_INLINE VEC MAT2(apply)(TYPE(2x2) A, VEC z, VEC offset)
{
    return SIMD(map)(A.d, A.a, z, offset);
}

WLKF_INLINE TYPE(2x2) MAT2(transposed)(TYPE(2x2) A) { return A.a = SIMD(swap)(A.a), A; }

/* A B */
WLKF_INLINE TYPE(2x2) MAT2(compose)(TYPE(2x2) A, TYPE(2x2) B)
{
    const TYPE(2x2) product = {SIMD(madd)(A.d, B.d, SIMD(mul)(A.a, SIMD(swap)(B.a))),
                               SIMD(madd)(A.d, B.a, SIMD(mul)(A.a, SIMD(swap)(B.d)))};
    return product;
}

/* The first complex number, and zeros after it. */
WLKF_INLINE VEC MAT2(first_pair)(VEC z)
{
    REAL pair[2];
    SIMD(store_one)(pair, z);
    return SIMD(load_one)(pair);
}

WLKF_INLINE void MAT2(store_rows)(REAL *A, TYPE(2x2) map)
{
    SIMD(store)(A, MAT2(first_pair)(SIMD(pairs)(SIMD(lane)(map.d, 0), SIMD(lane)(map.a, 0))));
    SIMD(store)(A + WLKF_STRIDE(2),
                MAT2(first_pair)(SIMD(pairs)(SIMD(lane)(map.a, 1), SIMD(lane)(map.d, 1))));
}

/* From the padded rows of a matrix, and from those of its transpose. */
WLKF_INLINE TYPE(2x2) MAT2(map_of_rows)(const REAL *A)
{
    const TYPE(2x2) map = {SIMD(pairs)(A[0], A[WLKF_STRIDE(2) + 1]),
                           SIMD(pairs)(A[1], A[WLKF_STRIDE(2)])};
    return map;
}

WLKF_INLINE TYPE(2x2) MAT2(map_of_columns)(const REAL *At)
{
    return MAT2(transposed)(MAT2(map_of_rows)(At));
}

WLKF_INLINE TYPE(2x2) MAT2(symmetric_of_rows)(const REAL *A)
{
    TYPE(2x2) map = MAT2(map_of_rows)(A);
    return map.a = SIMD(splat_im)(map.a), map;
}

/* From the complex z -> M z + N conj(z). N may be NULL. */
WLKF_INLINE TYPE(2x2) MAT2(map_of_complex)(const REAL *M, const REAL *N)
{
    TYPE(2x2) map = {SIMD(splat)(M[0]), SIMD(mul)(SIMD(splat)(M[1]), SIMD(pairs)(-1, 1))};
    if (N) {
        map.d = SIMD(msub)(SIMD(splat)(N[0]), SIMD(pairs)(-1, 1), map.d);
        map.a = SIMD(add)(map.a, SIMD(splat)(N[1]));
    }
    return map;
}
