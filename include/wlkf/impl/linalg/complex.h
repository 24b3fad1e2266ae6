/* Template: complex scalars, for formulas that are not worth vectors. */

typedef struct {
    REAL re, im;
} TYPE(complex);

WLKF_INLINE CPX Z(of)(REAL re, REAL im)
{
    const CPX a = {re, im};
    return a;
}

WLKF_INLINE CPX Z(at)(const REAL *values, size_t i)
{
    return Z(of)(values[2 * i], values[2 * i + 1]);
}
WLKF_INLINE void Z(put)(REAL *values, size_t i, CPX a)
{
    values[2 * i] = a.re, values[2 * i + 1] = a.im;
}
WLKF_INLINE CPX Z(conj)(CPX a) { return Z(of)(a.re, -a.im); }
WLKF_INLINE CPX Z(scale)(REAL s, CPX a) { return Z(of)(s * a.re, s * a.im); }
WLKF_INLINE CPX Z(add)(CPX a, CPX b) { return Z(of)(a.re + b.re, a.im + b.im); }
WLKF_INLINE CPX Z(sub)(CPX a, CPX b) { return Z(of)(a.re - b.re, a.im - b.im); }
WLKF_INLINE REAL Z(power)(CPX a) { return a.re * a.re + a.im * a.im; }
WLKF_INLINE REAL Z(abs)(CPX a) { return PICK(sqrt, sqrtf)(Z(power)(a)); }
WLKF_INLINE REAL Z(angle)(CPX a) { return PICK(atan2, atan2f)(a.im, a.re); }

/* exp(j angle) */
WLKF_INLINE CPX Z(turn)(REAL angle)
{
    return Z(of)(PICK(cos, cosf)(angle), PICK(sin, sinf)(angle));
}

WLKF_INLINE CPX Z(mul)(CPX a, CPX b)
{
    return Z(of)(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

/* a b + c */
WLKF_INLINE CPX Z(madd)(CPX a, CPX b, CPX c) { return Z(add)(Z(mul)(a, b), c); }

/* The discrete Fourier transform of n values in place, where n is a power of 2. */
static inline void Z(fourier)(REAL *values, size_t n)
{
    for (size_t i = 1, j = 0; i < n; i++) { /* j is i with its bits reversed */
        size_t bit = n;
        do
            j ^= bit >>= 1;
        while (!(j & bit));
        if (i < j) {
            const CPX a = Z(at)(values, i);
            Z(put)(values, i, Z(at)(values, j)), Z(put)(values, j, a);
        }
    }
    for (size_t half = 1; half < n; half *= 2) {
        const CPX step = Z(turn)(-WLKF_PI / (REAL)half);
        CPX twiddle = {1, 0};
        for (size_t k = 0; k < half; k++, twiddle = Z(mul)(twiddle, step))
            for (size_t i = k; i < n; i += 2 * half) {
                const CPX a = Z(at)(values, i), b = Z(mul)(twiddle, Z(at)(values, i + half));
                Z(put)(values, i, Z(add)(a, b)), Z(put)(values, i + half, Z(sub)(a, b));
            }
    }
}
