/* All that depends on the compiler or the processor, apart from the vectors of simd.h. */
#ifndef WLKF_IMPL_PLATFORM_H
#define WLKF_IMPL_PLATFORM_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "wlkf finds gaps and failures by NaN: compile without -ffast-math and -ffinite-math-only"
#endif

/* 1 leaves out the paths that are only for speed: every sample then takes the factored form. */
#ifndef WLKF_SMALL
#define WLKF_SMALL 0
#endif

/* Filters of up to this many states get code of their own size. 0 gives the smallest program. */
#ifndef WLKF_UNROLLED_STATES
#if defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__) && !WLKF_SMALL
#define WLKF_UNROLLED_STATES 4
#else
#define WLKF_UNROLLED_STATES 0
#endif
#endif

#if defined(__GNUC__) && WLKF_UNROLLED_STATES > 0
#define WLKF_INLINE static inline __attribute__((always_inline))
#define WLKF_IS_CONSTANT(value) __builtin_constant_p(value)
/* `for` loops that unroll, up to 4 and 8 times. */
#define WLKF_FOR(...) _Pragma("GCC unroll 4") for (__VA_ARGS__)
#define WLKF_FOR_LANES(...) _Pragma("GCC unroll 8") for (__VA_ARGS__)
#else
#define WLKF_INLINE static inline
#define WLKF_IS_CONSTANT(value) 0
#define WLKF_FOR(...) for (__VA_ARGS__)
#define WLKF_FOR_LANES(...) for (__VA_ARGS__)
#endif

/* How far ahead a long block is fetched into the cache. */
#define WLKF_FETCH_BYTES 2048

#if defined(__GNUC__)
#define WLKF_PREFETCH(array, bytes) __builtin_prefetch((const void *)((uintptr_t)(array) + (bytes)))
/* Between the stages of an unrolled sample: left alone, a compiler carries whole matrices from one
 * stage to the next in registers that it does not have. */
#define WLKF_STAGE() __asm__ volatile("" ::: "memory")
#define WLKF_OUTLINE static __attribute__((noinline, unused))
#define WLKF_RARELY(condition) __builtin_expect(!!(condition), 0)
#else
#define WLKF_PREFETCH(array, bytes) ((void)0)
#define WLKF_STAGE() ((void)0)
#define WLKF_OUTLINE static
#define WLKF_RARELY(condition) (condition)
#endif

/* A program that compiles several variants can say whether this one has filters of one state: never
 * (0), among others (1), or no others (2). */
#ifndef WLKF_ONE_STATE
#define WLKF_ONE_STATE 1
#endif
#define WLKF_KNOWN_SIZE(n) (WLKF_ONE_STATE == 2 ? 2 : (n))
#define WLKF_IS_ONE_STATE(n) (WLKF_ONE_STATE && (n) == 2)

/* Expand CASE(n) for the real sizes n that get code of their own. Rare paths take small ones. */
#if WLKF_UNROLLED_STATES >= 4 && defined(WLKF_DOUBLE_LANES) && WLKF_DOUBLE_LANES == 8
#define WLKF_EACH_SMALL_SIZE(CASE) CASE(6) CASE(8)
#elif WLKF_UNROLLED_STATES >= 4 && !WLKF_ONE_STATE
#define WLKF_EACH_SMALL_SIZE(CASE) CASE(4) CASE(6) CASE(8)
#elif WLKF_UNROLLED_STATES >= 4
#define WLKF_EACH_SMALL_SIZE(CASE) CASE(2) CASE(4) CASE(6) CASE(8)
#elif WLKF_UNROLLED_STATES >= 1
#define WLKF_EACH_SMALL_SIZE(CASE) CASE(2)
#else
#define WLKF_EACH_SMALL_SIZE(CASE)
#endif
#if WLKF_UNROLLED_STATES >= 9
#define WLKF_EACH_SIZE(CASE)                                                                       \
    WLKF_EACH_SMALL_SIZE(CASE)                                                                     \
    CASE(10) CASE(12) CASE(14) CASE(16) CASE(18)
#else
#define WLKF_EACH_SIZE(CASE) WLKF_EACH_SMALL_SIZE(CASE)
#endif

#if defined(__GNUC__) && !defined(WLKF_NO_VECTORS) && (defined(__SSE2__) || defined(__aarch64__))
#define WLKF_VECTORS 1
#else
#define WLKF_VECTORS 0
#endif
#if WLKF_VECTORS && defined(__aarch64__)
#define WLKF_NEON 1
#else
#define WLKF_NEON 0
#endif

/* The doubles in a vector. Under AVX-512, 8 is faster from three states on. 8 changes the layout of
 * a filter, so all files that share one must agree on it. */
#ifndef WLKF_DOUBLE_LANES
#if WLKF_VECTORS && defined(__AVX__)
#define WLKF_DOUBLE_LANES 4
#else
#define WLKF_DOUBLE_LANES 2
#endif
#endif
#define WLKF_FLOAT_LANES (WLKF_VECTORS ? 4 : 2)

/* The sizes of fast/quick_factors.h, which needs short vectors and 1.5 KB of stack. */
#if WLKF_VECTORS && WLKF_DOUBLE_LANES < 8
#define WLKF_EACH_QUICK_SIZE WLKF_EACH_SMALL_SIZE
#else
#define WLKF_EACH_QUICK_SIZE(CASE)
#endif

/* GCC takes most of a second to read the intrinsics of AVX-512, in each file. */
#if WLKF_VECTORS && defined(__FMA__) && defined(WLKF_ISA) && !defined(__clang__) &&                \
    !defined(__AVX512F__)
#include <smmintrin.h>
#define _IMMINTRIN_H_INCLUDED
#include <avxintrin.h>
#include <fmaintrin.h>
#elif WLKF_VECTORS && defined(__FMA__)
#include <immintrin.h>
#elif WLKF_NEON
#include <arm_neon.h>
#endif

/* Subnormal numbers are about 100 times as slow on x86, and a decaying state ends up among them.
 * A block therefore runs with them flushed to zero, and puts the caller's mode back. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned wlkf_flush_subnormals(void)
{
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040u);
    return mode;
}
static inline void wlkf_restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned wlkf_flush_subnormals(void) { return 0; }
static inline void wlkf_restore_subnormals(unsigned mode) { (void)mode; }
#endif

#endif
