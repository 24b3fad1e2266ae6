/* Template: the dual of one complex entry, in registers. */

/* A real 2x2 matrix in the manner of map(): d = (00, 11) and a = (01, 10) in every pair. */
typedef struct {
    VEC d, a;
} FN(2x2);

WLKF_INLINE VEC FN(apply)(FN(2x2) A, VEC z, VEC offset) { return FN(map)(A.d, A.a, z, offset); }

WLKF_INLINE FN(2x2) FN(transposed)(FN(2x2) A) { return A.a = FN(swap)(A.a), A; }

/* A B */
WLKF_INLINE FN(2x2) FN(compose)(FN(2x2) A, FN(2x2) B)
{
    const FN(2x2) product = {FN(madd)(A.d, B.d, FN(mul)(A.a, FN(swap)(B.a))),
                             FN(madd)(A.d, B.a, FN(mul)(A.a, FN(swap)(B.d)))};
    return product;
}

/* The first complex number, and zeros after it. */
WLKF_INLINE VEC FN(first_pair)(VEC z)
{
    REAL pair[2];
    FN(store_one)(pair, z);
    return FN(load_one)(pair);
}

WLKF_INLINE void FN(store_rows)(REAL *A, FN(2x2) map)
{
    FN(store)(A, FN(first_pair)(FN(pairs)(FN(lane)(map.d, 0), FN(lane)(map.a, 0))));
    FN(store)(A + WLKF_STRIDE(2),
              FN(first_pair)(FN(pairs)(FN(lane)(map.a, 1), FN(lane)(map.d, 1))));
}

/* From the padded rows of a matrix, and from those of its transpose. */
WLKF_INLINE FN(2x2) FN(map_of_rows)(const REAL *A)
{
    const FN(2x2) map = {FN(pairs)(A[0], A[WLKF_STRIDE(2) + 1]),
                         FN(pairs)(A[1], A[WLKF_STRIDE(2)])};
    return map;
}

WLKF_INLINE FN(2x2) FN(map_of_columns)(const REAL *At)
{
    return FN(transposed)(FN(map_of_rows)(At));
}

WLKF_INLINE FN(2x2) FN(symmetric_of_rows)(const REAL *A)
{
    FN(2x2) map = FN(map_of_rows)(A);
    return map.a = FN(splat_im)(map.a), map;
}

/* From the complex z -> M z + N conj(z). N may be NULL. */
WLKF_INLINE FN(2x2) FN(map_of_complex)(const REAL *M, const REAL *N)
{
    FN(2x2) map = {FN(splat)(M[0]), FN(mul)(FN(splat)(M[1]), FN(pairs)(-1, 1))};
    if (N) {
        map.d = FN(msub)(FN(splat)(N[0]), FN(pairs)(-1, 1), map.d);
        map.a = FN(add)(map.a, FN(splat)(N[1]));
    }
    return map;
}
