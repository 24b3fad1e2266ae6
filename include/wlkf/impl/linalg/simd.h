/* Template: scalars, and vectors of LANES reals (2 or 4, so whole complex numbers).
 * Fused multiply-adds are explicit, so that every inlined copy of a formula rounds alike. */

WLKF_INLINE REAL SIMD(abs)(REAL a) { return PICK(fabs, fabsf)(a); }
WLKF_INLINE int SIMD(finite)(REAL a) { return SIMD(abs)(a) <= WLKF_HUGE; }

/* The same angle in [-pi, pi]. */
WLKF_INLINE REAL SIMD(wrap)(REAL angle)
{
    return SIMD(abs)(angle) <= WLKF_PI ? angle : PICK(remainder, remainderf)(angle, 2 * WLKF_PI);
}

/* a b + c */
WLKF_INLINE REAL SIMD(fma)(REAL a, REAL b, REAL c)
{
#if defined(__GNUC__) &&                                                                           \
    (defined(__FMA__) || defined(__aarch64__) || PICK(__FP_FAST_FMA + 0, __FP_FAST_FMAF + 0))
    return PICK(__builtin_fma, __builtin_fmaf)(a, b, c);
#else
    return a * b + c;
#endif
}

#if WLKF_VECTORS

typedef REAL VEC __attribute__((vector_size(LANES * sizeof(REAL))));
typedef REAL TYPE(unaligned_vec)
    __attribute__((vector_size(LANES * sizeof(REAL)), aligned(sizeof(REAL))));

#if defined(__clang__) || __GNUC__ >= 12
#define WLKF_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef PICK(int64_t, int32_t) TYPE(lane_indices) __attribute__((vector_size(sizeof(VEC))));
#define WLKF_SHUFFLE(a, b, ...)                                                                    \
    __builtin_shuffle(a, b, __extension__(TYPE(lane_indices)){__VA_ARGS__})
#endif

#if LANES == 8
#define WLKF_X86(name) _mm512_##name##_pd
#elif LANES == 2
#define WLKF_X86(name) _mm_##name##_pd
#else
#define WLKF_X86(name) PICK(_mm256_##name##_pd, _mm_##name##_ps)
#endif

WLKF_INLINE VEC SIMD(load)(const REAL *from) { return *(const TYPE(unaligned_vec) *)from; }
WLKF_INLINE void SIMD(store)(REAL *to, VEC a) { *(TYPE(unaligned_vec) *)to = a; }
WLKF_INLINE VEC SIMD(add)(VEC a, VEC b) { return a + b; }
WLKF_INLINE VEC SIMD(sub)(VEC a, VEC b) { return a - b; }
WLKF_INLINE VEC SIMD(mul)(VEC a, VEC b) { return a * b; }
WLKF_INLINE VEC SIMD(div)(VEC a, VEC b) { return a / b; }
WLKF_INLINE REAL SIMD(lane)(VEC a, int index) { return a[index]; }

/* a b + c */
WLKF_INLINE VEC SIMD(madd)(VEC a, VEC b, VEC c)
{
#if defined(__FMA__)
    return WLKF_X86(fmadd)(a, b, c);
#elif WLKF_NEON
    return PICK(vfmaq_f64, vfmaq_f32)(c, a, b);
#else
    return a * b + c;
#endif
}

/* c - a b */
WLKF_INLINE VEC SIMD(msub)(VEC a, VEC b, VEC c)
{
#if defined(__FMA__) && !defined(__clang__)
    return WLKF_X86(fnmadd)(a, b, c);
#elif WLKF_NEON
    return PICK(vfmsq_f64, vfmsq_f32)(c, a, b);
#else
    return SIMD(madd)(-a, b, c);
#endif
}

#else

typedef struct {
    REAL re, im;
} VEC;

WLKF_INLINE VEC SIMD(load)(const REAL *from)
{
    const VEC a = {from[0], from[1]};
    return a;
}

WLKF_INLINE void SIMD(store)(REAL *to, VEC a) { to[0] = a.re, to[1] = a.im; }
WLKF_INLINE VEC SIMD(add)(VEC a, VEC b) { return a.re += b.re, a.im += b.im, a; }
WLKF_INLINE VEC SIMD(sub)(VEC a, VEC b) { return a.re -= b.re, a.im -= b.im, a; }
WLKF_INLINE VEC SIMD(mul)(VEC a, VEC b) { return a.re *= b.re, a.im *= b.im, a; }
WLKF_INLINE VEC SIMD(div)(VEC a, VEC b) { return a.re /= b.re, a.im /= b.im, a; }
WLKF_INLINE REAL SIMD(lane)(VEC a, int index) { return index ? a.im : a.re; }

WLKF_INLINE VEC SIMD(madd)(VEC a, VEC b, VEC c)
{
    return c.re = SIMD(fma)(a.re, b.re, c.re), c.im = SIMD(fma)(a.im, b.im, c.im), c;
}

WLKF_INLINE VEC SIMD(msub)(VEC a, VEC b, VEC c)
{
    return a.re = -a.re, a.im = -a.im, SIMD(madd)(a, b, c);
}

#endif

#if LANES == 8

WLKF_INLINE VEC SIMD(pairs)(REAL re, REAL im)
{
    const VEC a = {re, im, re, im, re, im, re, im};
    return a;
}

WLKF_INLINE VEC SIMD(swap)(VEC a) { return _mm512_permute_pd(a, 0x55); }
WLKF_INLINE VEC SIMD(splat_re)(VEC a) { return _mm512_permute_pd(a, 0x00); }
WLKF_INLINE VEC SIMD(splat_im)(VEC a) { return _mm512_permute_pd(a, 0xff); }
WLKF_INLINE VEC SIMD(evens)(VEC a, VEC b) { return WLKF_SHUFFLE(a, b, 0, 2, 4, 6, 8, 10, 12, 14); }
WLKF_INLINE VEC SIMD(splat_last)(VEC a) { return _mm512_shuffle_f64x2(a, a, 0xff); }
WLKF_INLINE VEC SIMD(shift_in)(VEC before, VEC a)
{
    return WLKF_SHUFFLE(before, a, 6, 7, 8, 9, 10, 11, 12, 13);
}

WLKF_INLINE VEC SIMD(sums)(VEC a, VEC b)
{
    VEC total = _mm512_mask_blend_pd(0xaa, a, b) + _mm512_shuffle_pd(a, b, 0x55);
    total += _mm512_permutex_pd(total, 0x4e);
    return total + _mm512_shuffle_f64x2(total, total, 0x4e);
}

WLKF_INLINE VEC SIMD(load_pairs)(const REAL *from)
{
    return _mm512_castps_pd(_mm512_broadcast_f32x4(_mm_castpd_ps(_mm_loadu_pd(from))));
}

WLKF_INLINE VEC SIMD(load_one)(const REAL *from)
{
    return _mm512_zextpd128_pd512(_mm_loadu_pd(from));
}
WLKF_INLINE void SIMD(store_one)(REAL *to, VEC a) { _mm_storeu_pd(to, _mm512_castpd512_pd128(a)); }

WLKF_INLINE VEC SIMD(load_part)(const REAL *from, int count)
{
    return _mm512_maskz_loadu_pd((__mmask8)((1 << count) - 1), from);
}

WLKF_INLINE void SIMD(store_part)(REAL *to, VEC a, int count)
{
    _mm512_mask_storeu_pd(to, (__mmask8)((1 << count) - 1), a);
}

WLKF_INLINE void SIMD(transpose)(VEC *rows)
{
    VEC a[8], b[8];
    WLKF_FOR(int i = 0; i < 8; i += 2) {
        a[i] = _mm512_unpacklo_pd(rows[i], rows[i + 1]);
        a[i + 1] = _mm512_unpackhi_pd(rows[i], rows[i + 1]);
    }
    WLKF_FOR(int k = 0; k < 4; k++) {
        const int i = k / 2 * 4 + k % 2;
        b[i] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0x88);
        b[i + 2] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0xdd);
    }
    WLKF_FOR(int i = 0; i < 4; i++) {
        rows[i] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0x88);
        rows[i + 4] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0xdd);
    }
}

WLKF_INLINE void SIMD(reflect)(VEC *rows)
{
    VEC columns[8] = {rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7]};
    SIMD(transpose)(columns);
    WLKF_FOR_LANES(int i = 0; i < 7; i++)
        rows[i] = _mm512_mask_blend_pd((__mmask8)(0xfe << i), rows[i], columns[i]);
}

#elif LANES == 4

/* (re, im, re, im) */
WLKF_INLINE VEC SIMD(pairs)(REAL re, REAL im)
{
    const VEC a = {re, im, re, im};
    return a;
}

/* Swaps real and imaginary parts. */
WLKF_INLINE VEC SIMD(swap)(VEC a) { return WLKF_SHUFFLE(a, a, 1, 0, 3, 2); }

/* Halves of a and b, as in WLKF_SHUFFLE. A compiler would take an instruction of twice the latency
 * on AMD's processors. */
#if defined(__FMA__) && PICK(1, 0)
#define WLKF_HALVES(a, b, low, high) _mm256_permute2f128_pd(a, b, (low) | (high) << 4)
#else
#define WLKF_HALVES(a, b, low, high)                                                               \
    WLKF_SHUFFLE(a, b, 2 * (low), 2 * (low) + 1, 2 * (high), 2 * (high) + 1)
#endif

/* The sums of the lanes of a and of b, as pairs. */
WLKF_INLINE VEC SIMD(sums)(VEC a, VEC b)
{
    const VEC halves = WLKF_SHUFFLE(a, b, 0, 5, 2, 7) + WLKF_SHUFFLE(a, b, 1, 4, 3, 6);
    return halves + WLKF_HALVES(halves, halves, 1, 0);
}

WLKF_INLINE VEC SIMD(splat_re)(VEC a) { return WLKF_SHUFFLE(a, a, 0, 0, 2, 2); }
WLKF_INLINE VEC SIMD(splat_im)(VEC a) { return WLKF_SHUFFLE(a, a, 1, 1, 3, 3); }

/* The real parts of a, and then those of b. */
WLKF_INLINE VEC SIMD(evens)(VEC a, VEC b) { return WLKF_SHUFFLE(a, b, 0, 2, 4, 6); }

/* The last complex number in every pair, and each of `a` moved up a place, behind the last of
 * `before`. */
WLKF_INLINE VEC SIMD(splat_last)(VEC a) { return WLKF_HALVES(a, a, 1, 1); }
WLKF_INLINE VEC SIMD(shift_in)(VEC before, VEC a) { return WLKF_SHUFFLE(before, a, 2, 3, 4, 5); }

/* One complex number in every pair. */
WLKF_INLINE VEC SIMD(load_pairs)(const REAL *from)
{
#if defined(__FMA__) && PICK(1, 0)
    return _mm256_broadcast_pd((const __m128d *)(const void *)from);
#else
    return SIMD(pairs)(from[0], from[1]);
#endif
}

/* One complex number, and zeros after it. */
WLKF_INLINE VEC SIMD(load_one)(const REAL *from)
{
#if defined(__FMA__) && PICK(1, 0) && (defined(__clang__) || __GNUC__ >= 10)
    return _mm256_zextpd128_pd256(_mm_loadu_pd(from));
#else
    const VEC a = {from[0], from[1], 0, 0};
    return a;
#endif
}

WLKF_INLINE void SIMD(store_one)(REAL *to, VEC a)
{
    typedef REAL one __attribute__((vector_size(2 * sizeof(REAL)), aligned(sizeof(REAL))));
    const one first = {a[0], a[1]};
    *(one *)to = first;
}

WLKF_INLINE void SIMD(transpose)(VEC *rows)
{
    const VEC a = WLKF_SHUFFLE(rows[0], rows[1], 0, 4, 2, 6);
    const VEC b = WLKF_SHUFFLE(rows[0], rows[1], 1, 5, 3, 7);
    const VEC c = WLKF_SHUFFLE(rows[2], rows[3], 0, 4, 2, 6);
    const VEC d = WLKF_SHUFFLE(rows[2], rows[3], 1, 5, 3, 7);
    rows[0] = WLKF_SHUFFLE(a, c, 0, 1, 4, 5);
    rows[1] = WLKF_SHUFFLE(b, d, 0, 1, 4, 5);
    rows[2] = WLKF_SHUFFLE(a, c, 2, 3, 6, 7);
    rows[3] = WLKF_SHUFFLE(b, d, 2, 3, 6, 7);
}

/* Copies the lower triangle of a square of vectors onto the upper one. */
WLKF_INLINE void SIMD(reflect)(VEC *rows)
{
    VEC columns[4] = {rows[0], rows[1], rows[2], rows[3]};
    SIMD(transpose)(columns);
    rows[0] = columns[0];
    rows[1] = WLKF_SHUFFLE(rows[1], columns[1], 0, 1, 6, 7);
    rows[2] = WLKF_SHUFFLE(rows[2], columns[2], 0, 1, 2, 7);
}

#else

WLKF_INLINE VEC SIMD(pairs)(REAL re, REAL im)
{
    const VEC a = {re, im};
    return a;
}

WLKF_INLINE VEC SIMD(swap)(VEC a) { return SIMD(pairs)(SIMD(lane)(a, 1), SIMD(lane)(a, 0)); }
WLKF_INLINE VEC SIMD(splat_re)(VEC a) { return SIMD(pairs)(SIMD(lane)(a, 0), SIMD(lane)(a, 0)); }
WLKF_INLINE VEC SIMD(splat_im)(VEC a) { return SIMD(pairs)(SIMD(lane)(a, 1), SIMD(lane)(a, 1)); }
WLKF_INLINE VEC SIMD(evens)(VEC a, VEC b)
{
    return SIMD(pairs)(SIMD(lane)(a, 0), SIMD(lane)(b, 0));
}
WLKF_INLINE VEC SIMD(splat_last)(VEC a) { return a; }
WLKF_INLINE VEC SIMD(shift_in)(VEC before, VEC a) { return (void)a, before; }
WLKF_INLINE VEC SIMD(load_pairs)(const REAL *from) { return SIMD(load)(from); }
WLKF_INLINE VEC SIMD(load_one)(const REAL *from) { return SIMD(load)(from); }
WLKF_INLINE void SIMD(store_one)(REAL *to, VEC a) { SIMD(store)(to, a); }

WLKF_INLINE void SIMD(transpose)(VEC *rows)
{
    const VEC first = SIMD(pairs)(SIMD(lane)(rows[0], 0), SIMD(lane)(rows[1], 0));
    rows[1] = SIMD(pairs)(SIMD(lane)(rows[0], 1), SIMD(lane)(rows[1], 1));
    rows[0] = first;
}

WLKF_INLINE VEC SIMD(sums)(VEC a, VEC b)
{
    VEC rows[2] = {a, b};
    SIMD(transpose)(rows);
    return SIMD(add)(rows[0], rows[1]);
}

WLKF_INLINE void SIMD(reflect)(VEC *rows)
{
    rows[0] = SIMD(pairs)(SIMD(lane)(rows[0], 0), SIMD(lane)(rows[1], 0));
}

#endif

#if LANES < 8
/* The first `count` lanes, an even number below LANES. */
WLKF_INLINE VEC SIMD(load_part)(const REAL *from, int count)
{
    return (void)count, SIMD(load_one)(from);
}
WLKF_INLINE void SIMD(store_part)(REAL *to, VEC a, int count)
{
    (void)count, SIMD(store_one)(to, a);
}
#endif

WLKF_INLINE VEC SIMD(splat)(REAL a) { return SIMD(pairs)(a, a); }
WLKF_INLINE VEC SIMD(shift_up)(VEC a) { return SIMD(shift_in)(SIMD(splat)(0), a); }
WLKF_INLINE VEC SIMD(pair_sums)(VEC a) { return SIMD(add)(a, SIMD(swap)(a)); }
WLKF_INLINE REAL SIMD(sum)(VEC a) { return SIMD(lane)(SIMD(sums)(a, a), 0); }

WLKF_INLINE VEC SIMD(splat_lane)(VEC a, int index)
{
#if LANES == 8
    return _mm512_permutexvar_pd(_mm512_set1_epi64(index), a);
#else
    return SIMD(splat)(SIMD(lane)(a, index));
#endif
}

/* Of each pair of lanes; b where either is NaN. */
WLKF_INLINE VEC SIMD(larger)(VEC a, VEC b)
{
#if WLKF_VECTORS && defined(__FMA__)
    return WLKF_X86(max)(a, b);
#elif WLKF_NEON
    return PICK(vbslq_f64(vcgtq_f64(a, b), a, b), vbslq_f32(vcgtq_f32(a, b), a, b));
#else
    REAL lanes[LANES];
    WLKF_FOR_LANES(int k = 0; k < LANES; k++)
        lanes[k] = WLKF_LARGER(SIMD(lane)(a, k), SIMD(lane)(b, k));
    return SIMD(load)(lanes);
#endif
}

WLKF_INLINE VEC SIMD(load_floats)(const float *from)
{
#if WLKF_VECTORS && defined(__FMA__) && PICK(LANES, 0) == 4
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#elif LANES == 8
    return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#elif WLKF_NEON
    return PICK(vcvt_f64_f32(vld1_f32(from)), vld1q_f32(from));
#else
    REAL lanes[LANES];
    WLKF_FOR(int k = 0; k < LANES; k++)
        lanes[k] = (REAL)from[k];
    return SIMD(load)(lanes);
#endif
}

WLKF_INLINE void SIMD(store_floats)(float *to, VEC a)
{
#if WLKF_VECTORS && defined(__FMA__) && PICK(LANES, 0) == 4
    _mm_storeu_ps(to, _mm256_cvtpd_ps(a));
#elif LANES == 8
    _mm256_storeu_ps(to, _mm512_cvtpd_ps(a));
#elif WLKF_NEON
    PICK(vst1_f32(to, vcvt_f32_f64(a)), vst1q_f32(to, a));
#else
    WLKF_FOR(int k = 0; k < LANES; k++)
        to[k] = (float)SIMD(lane)(a, k);
#endif
}

WLKF_INLINE VEC SIMD(negate)(VEC a) { return SIMD(mul)(SIMD(splat)(-1), a); }
WLKF_INLINE VEC SIMD(magnitudes)(VEC a) { return SIMD(larger)(SIMD(negate)(a), a); }

WLKF_INLINE VEC SIMD(smaller)(VEC a, VEC b)
{
    return SIMD(negate)(SIMD(larger)(SIMD(negate)(a), SIMD(negate)(b)));
}

/* In each lane, the sum of those before it. */
WLKF_INLINE VEC SIMD(sums_before)(VEC a)
{
    VEC total = SIMD(mul)(SIMD(pairs)(0, 1), SIMD(splat_re)(a)), pair = SIMD(pair_sums)(a);
    WLKF_FOR_LANES(int k = 2; k < LANES; k += 2)
        total = SIMD(add)(total, pair = SIMD(shift_up)(pair));
    return total;
}

/* A load for several uses. Compilers would rather repeat it in each, and run out of load ports. */
WLKF_INLINE VEC SIMD(load_once)(const REAL *from)
{
    VEC a = SIMD(load)(from);
#if WLKF_VECTORS && defined(__FMA__)
    __asm__("" : "+v"(a));
#endif
    return a;
}

/* a / b for vectors that repeat one value. With 8 lanes it reads only the first, since a narrow
 * division is the quicker one. */
WLKF_INLINE VEC SIMD(div_splat)(VEC a, VEC b)
{
#if LANES == 8
    return _mm512_broadcastsd_pd(_mm_div_sd(_mm512_castpd512_pd128(a), _mm512_castpd512_pd128(b)));
#else
    return SIMD(div)(a, b);
#endif
}

/* Has `a` computed here, and not put off until its first use. */
WLKF_INLINE VEC SIMD(start_now)(VEC a)
{
#if WLKF_VECTORS && defined(__FMA__)
    __asm__ volatile("" : "+v"(a));
#endif
    return a;
}

WLKF_INLINE int SIMD(has_nan)(VEC a)
{
#if LANES == 8
    return _mm512_cmp_pd_mask(a, a, _CMP_UNORD_Q);
#elif WLKF_VECTORS && defined(__FMA__)
    return WLKF_X86(movemask)(WLKF_X86(cmp)(a, a, _CMP_UNORD_Q));
#elif WLKF_NEON
    return !vminvq_u32((uint32x4_t)(a == a));
#else
    const REAL total = SIMD(sum)(a);
    return total != total;
#endif
}

WLKF_INLINE int SIMD(lanes_are_finite)(VEC a)
{
#if LANES == 8
    return !_mm512_fpclass_pd_mask(a, 0x99); /* either NaN, or either infinity */
#else
    return !SIMD(has_nan)(SIMD(sub)(a, a));
#endif
}

/* Whether low < a < high in every lane. */
WLKF_INLINE int SIMD(all_between)(VEC low, VEC a, VEC high)
{
#if LANES == 8
    return _mm512_mask_cmp_pd_mask(_mm512_cmp_pd_mask(low, a, _CMP_LT_OQ), a, high, _CMP_LT_OQ) ==
           255;
#elif WLKF_VECTORS && defined(__FMA__)
    return WLKF_X86(movemask)((VEC)((low < a) & (a < high))) == (1 << LANES) - 1;
#elif WLKF_NEON
    return vminvq_u32((uint32x4_t)((low < a) & (a < high))) != 0;
#else
    WLKF_FOR(int k = 0; k < LANES; k++)
        if (!(SIMD(lane)(low, k) < SIMD(lane)(a, k) && SIMD(lane)(a, k) < SIMD(lane)(high, k)))
            return 0;
    return 1;
#endif
}

/* For lanes that are not negative. */
WLKF_INLINE int SIMD(all_below)(VEC a, VEC high)
{
#if WLKF_VECTORS && defined(__FMA__) && LANES < 8
    return WLKF_X86(movemask)((VEC)(a < high)) == (1 << LANES) - 1;
#else
    return SIMD(all_between)(SIMD(splat)(-1), a, high);
#endif
}

/* Applies a real 2x2 matrix to each complex number, given its (diagonal, antidiagonal) as pairs. */
WLKF_INLINE VEC SIMD(map)(VEC diagonal, VEC antidiagonal, VEC z, VEC offset)
{
    return SIMD(madd)(antidiagonal, SIMD(swap)(z), SIMD(madd)(diagonal, z, offset));
}

#undef WLKF_HALVES
#undef WLKF_SHUFFLE
#undef WLKF_X86
