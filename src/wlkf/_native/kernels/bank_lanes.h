/* Vectors with one channel in each lane, and the way between them and arrays of complex numbers. */
#pragma once

#include <wlkf/impl/linalg/layout.h>

#include "bank_kernels.h"

#if WLKF_VECTORS

#define WIDTH (WLKF_DOUBLE_LANES * PICK(1, 2))
typedef REAL wide __attribute__((vector_size(WIDTH * sizeof(REAL))));
typedef PICK(int64_t, int32_t) integers __attribute__((vector_size(sizeof(wide))));

#if WIDTH == 8
#define EVEN 0, 2, 4, 6, 8, 10, 12, 14
#define ODD 1, 3, 5, 7, 9, 11, 13, 15
#define LOWER 0, 8, 1, 9, 2, 10, 3, 11
#define UPPER 4, 12, 5, 13, 6, 14, 7, 15
#elif WIDTH == 4
#define EVEN 0, 2, 4, 6
#define ODD 1, 3, 5, 7
#define LOWER 0, 4, 1, 5
#define UPPER 2, 6, 3, 7
#else
#define EVEN 0, 2
#define ODD 1, 3
#define LOWER 0, 2
#define UPPER 1, 3
#endif

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (integers){__VA_ARGS__})
#endif

#define LANE(a, index) (a)[index]

#else

#define WIDTH 1
typedef REAL wide;
typedef int integers;
#define EVEN 0
#define ODD 1
#define LOWER 0
#define UPPER 1
#define SHUFFLE(a, b, second) ((second) ? (b) : (a))
#define LANE(a, index) (&(a))[(void)(index), 0]

#endif

#define ZERO ((wide){0})

/* c + a b */
WLKF_INLINE wide plus(wide c, wide a, wide b)
{
#if WLKF_VECTORS && defined(__FMA__) && WLKF_DOUBLE_LANES == 8
    return _mm512_fmadd_pd(a, b, c);
#elif WLKF_VECTORS && defined(__FMA__)
    return PICK(_mm256_fmadd_pd, _mm256_fmadd_ps)(a, b, c);
#elif WLKF_NEON
    return PICK(vfmaq_f64, vfmaq_f32)(c, a, b);
#else
    return c + a * b;
#endif
}

/* c - a b */
WLKF_INLINE wide minus(wide c, wide a, wide b)
{
#if WLKF_VECTORS && defined(__FMA__) && WLKF_DOUBLE_LANES == 8
    return _mm512_fnmadd_pd(a, b, c);
#elif WLKF_VECTORS && defined(__FMA__)
    return PICK(_mm256_fnmadd_pd, _mm256_fnmadd_ps)(a, b, c);
#elif WLKF_NEON
    return PICK(vfmsq_f64, vfmsq_f32)(c, a, b);
#else
    return plus(c, -a, b);
#endif
}

/* A mask holds a truth for each lane. A comparison with NaN is false. */
#if WLKF_DOUBLE_LANES == 8

typedef __mmask8 mask;
WLKF_INLINE mask below(wide a, wide b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
WLKF_INLINE mask at_least(wide a, wide b) { return _mm512_cmp_pd_mask(a, b, _CMP_GE_OQ); }
WLKF_INLINE mask are_numbers(wide a, wide b) { return _mm512_cmp_pd_mask(a, b, _CMP_ORD_Q); }
WLKF_INLINE wide where(mask is_kept, wide a) { return _mm512_maskz_mov_pd(is_kept, a); }
WLKF_INLINE int holds_in(mask a, int lane) { return a >> lane & 1; }
WLKF_INLINE int all_lanes(mask a) { return a == 255; }

WLKF_INLINE mask and_below(mask so_far, wide a, wide b)
{
    return _mm512_mask_cmp_pd_mask(so_far, a, b, _CMP_LT_OQ);
}

#else

typedef integers mask;
WLKF_INLINE mask below(wide a, wide b) { return a < b; }
WLKF_INLINE mask at_least(wide a, wide b) { return a >= b; }
WLKF_INLINE mask are_numbers(wide a, wide b) { return (a == a) & (b == b); }
WLKF_INLINE mask and_below(mask so_far, wide a, wide b) { return so_far & (a < b); }
WLKF_INLINE int holds_in(mask a, int lane) { return LANE(a, lane) != 0; }

WLKF_INLINE wide where(mask is_kept, wide a)
{
#if WLKF_VECTORS
    return (wide)(is_kept & (mask)a);
#else
    return is_kept ? a : 0;
#endif
}

WLKF_INLINE int all_lanes(mask a)
{
#if WLKF_VECTORS && defined(__FMA__)
    return _mm256_movemask_ps((__m256)a) == 255;
#elif WLKF_NEON
    return vminvq_u32((uint32x4_t)a) != 0;
#else
    int all = 1;
    for (int lane = 0; lane < WIDTH; lane++)
        all &= holds_in(a, lane);
    return all;
#endif
}

#endif

/* The channels of a group: `used` of them from `channel` on. */
typedef struct {
    size_t channel;
    int used;
} place;

/* An array from one sample on. */
WLKF_INLINE bank_array at_time(bank_array array, size_t t)
{
    if (array.data)
        array.data = (REAL *)array.data + t * array.time_step;
    return array;
}

WLKF_INLINE REAL *item(bank_array array, size_t channel)
{
    return (REAL *)array.data + channel * array.channel_step;
}

/* Half a vector's worth of complex numbers that lie `step` reals apart. */
WLKF_INLINE wide load_spread(const REAL *from, size_t step)
{
#if WLKF_DOUBLE && WIDTH == 8
    const __m256d lower = _mm256_loadu2_m128d(from + step, from);
    const __m256d upper = _mm256_loadu2_m128d(from + 3 * step, from + 2 * step);
    return _mm512_insertf64x4(_mm512_castpd256_pd512(lower), upper, 1);
#elif WLKF_DOUBLE && WIDTH == 4
    return _mm256_loadu2_m128d(from + step, from);
#elif WIDTH == 8
    double pairs[4];
    WLKF_FOR(int k = 0; k < 4; k++)
        memcpy(pairs + k, from + k * step, sizeof(double));
    return (wide)_mm256_setr_pd(pairs[0], pairs[1], pairs[2], pairs[3]);
#else
    wide a = ZERO;
    for (int k = 0; k < WIDTH; k++)
        LANE(a, k) = from[k / 2 * step + k % 2];
    return a;
#endif
}

typedef struct {
    wide re, im;
} entry;

/* For the last group, whose spare lanes repeat its first. */
WLKF_OUTLINE void gather_few(entry *to, const REAL *from, size_t step, int used)
{
    for (int lane = 0; lane < WIDTH; lane++) {
        const REAL *own = from + (lane < used ? lane * step : 0);
        LANE(to->re, lane) = own[0], LANE(to->im, lane) = own[1];
    }
}

WLKF_OUTLINE void scatter_few(REAL *to, size_t step, int used, const entry *from)
{
    for (int lane = 0; lane < used; lane++, to += step)
        to[0] = LANE(from->re, lane), to[1] = LANE(from->im, lane);
}

/* Entry k of each channel's item. */
WLKF_INLINE entry gather(bank_array array, place at, int k)
{
    const REAL *from = item(array, at.channel) + 2 * k;
    const size_t step = array.channel_step;
    wide lower, upper;
    if (WLKF_RARELY(at.used < WIDTH || WIDTH == 1)) {
        entry few;
        gather_few(&few, from, step, at.used);
        return few;
    }
#if WLKF_DOUBLE && WIDTH == 4 /* shuffles within halves are the quicker */
    lower = load_spread(from, 2 * step), upper = load_spread(from + step, 2 * step);
    return (entry){SHUFFLE(lower, upper, 0, 4, 2, 6), SHUFFLE(lower, upper, 1, 5, 3, 7)};
#endif
    if (step == 2) {
        memcpy(&lower, from, sizeof(wide));
        memcpy(&upper, from + WIDTH, sizeof(wide));
    } else {
        lower = load_spread(from, step), upper = load_spread(from + WIDTH / 2 * step, step);
    }
    return (entry){SHUFFLE(lower, upper, EVEN), SHUFFLE(lower, upper, ODD)};
}

WLKF_INLINE void scatter(bank_array array, place at, int k, wide re, wide im)
{
    REAL *to = item(array, at.channel) + 2 * k;
    const size_t step = array.channel_step;
    if (WLKF_RARELY(at.used < WIDTH || WIDTH == 1)) {
        scatter_few(to, step, at.used, &(entry){re, im});
        return;
    }
#if WLKF_DOUBLE && WIDTH == 4
    _mm256_storeu2_m128d(to + 2 * step, to, SHUFFLE(re, im, 0, 4, 2, 6));
    _mm256_storeu2_m128d(to + 3 * step, to + step, SHUFFLE(re, im, 1, 5, 3, 7));
    return;
#endif
    const wide lower = SHUFFLE(re, im, LOWER), upper = SHUFFLE(re, im, UPPER);
    if (step == 2) {
        memcpy(to, &lower, sizeof(wide));
        memcpy(to + WIDTH, &upper, sizeof(wide));
        return;
    }
    WLKF_FOR(int lane = 0; lane < WIDTH; lane += 2) {
        memcpy(to + lane / 2 * step, (const REAL *)&lower + lane, 2 * sizeof(REAL));
        memcpy(to + (WIDTH + lane) / 2 * step, (const REAL *)&upper + lane, 2 * sizeof(REAL));
    }
}

/* Starts to fetch a group's items, of `reals` each. Past the last channel lies the next sample. */
WLKF_INLINE void prefetch(bank_array array, size_t channel, const int reals)
{
    for (size_t byte = 0; byte < WIDTH * reals * sizeof(REAL); byte += 64)
        WLKF_PREFETCH(array.data, channel * array.channel_step * sizeof(REAL) + byte);
}

/* The dual of a map (M, N) with `rows` and n / 2 columns, times `scale`. N may hold no data. */
WLKF_INLINE void gather_dual(wide *dual, bank_array M, bank_array N, place at, REAL scale,
                             const int rows, const int n)
{
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < n; j += 2) {
            const entry a = gather(M, at, (i * n + j) / 2);
            wide *upper = dual + 2 * i * n + j, *lower = upper + n;
            upper[0] = lower[1] = scale * a.re, upper[1] = -scale * a.im, lower[0] = scale * a.im;
            if (N.data) {
                const entry b = gather(N, at, (i * n + j) / 2);
                upper[0] += scale * b.re, upper[1] += scale * b.im;
                lower[0] += scale * b.im, lower[1] -= scale * b.re;
            }
        }
}

WLKF_OUTLINE void gather_dual_any(wide *dual, bank_array M, bank_array N, place at, REAL scale,
                                  int rows, int n)
{
    gather_dual(dual, M, N, at, scale, rows, n);
}

/* The way back, from a dual's transpose. Either array may hold no data. */
static void scatter_transposed_dual(bank_array M, bank_array N, place at, const wide *dual,
                                    REAL scale, int rows, int columns)
{
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) {
            const wide *left = dual + 2 * (2 * j * rows + i), *right = left + 2 * rows;
            const int k = i * columns + j;
            if (M.data)
                scatter(M, at, k, scale * (left[0] + right[1]), scale * (left[1] - right[0]));
            if (N.data)
                scatter(N, at, k, scale * (left[0] - right[1]), scale * (left[1] + right[0]));
        }
}
