/* Template: the estimator's low-pass filter h, moved up to the nominal frequency w0.
 *
 * Class P takes means over a cycle, over another if the latency allows, and over half a cycle.
 * Class M takes a sinc under Kaiser's window. Frequencies are in radians a sample.
 */

#ifndef WLKF_PMU_STEPS_
#define WLKF_PMU_STEPS_ 16 /* of the table of gains, from 0 to the reach */
#endif

typedef struct {
    int length, spacing; /* the taps, and the samples between the three windows of a report */
    REAL nominal, reach; /* w0, and how far from it a line is still measured */
    /* H(d) and H(2 w0 + d), from a step below -reach to two above reach */
    CPX gains[2 * WLKF_PMU_STEPS_ + 4];
    CPX back;        /* exp(-j w0 spacing) */
    REAL *cos, *sin; /* h[m] sqrt(2) exp(-j w0 m), with m from the centre */
} TYPE(phasor_filter);

/* The mean over a period, with exact zeros at all its harmonics also if it is no whole number of
 * samples. The q-binomial theorem multiplies those zeros out. Returns the length. */
static inline int PMU(mean_over)(REAL *h, REAL period)
{
    const int half = (int)PICK(ceil, ceilf)(period / 2);
    const REAL angle = WLKF_PI / period, excess = period - (REAL)(2 * half - 1);
    REAL term = 1, sum = 0;
    for (int m = 0; m < half; m++) {
        h[m] = h[2 * half - 1 - m] = 2 * sum + term, sum += term;
        term *=
            -PICK(sin, sinf)(((REAL)m + excess) * angle) / PICK(sin, sinf)((REAL)(m + 1) * angle);
    }
    return 2 * half;
}

/* h = h * other, in place. Returns the length. */
static inline int PMU(convolve)(REAL *h, int length, const REAL *other, int count)
{
    for (int m = length + count - 2; m >= 0; m--) {
        REAL sum = 0;
        for (int i = WLKF_LARGER(0, m - length + 1); i < count && i <= m; i++)
            sum += other[i] * h[m - i];
        h[m] = sum;
    }
    return length + count - 1;
}

/* A report may be 2 intervals late. Its instant may lie half a sample before the centre, and one
 * sample is left for the work. */
static inline void PMU(design_p)(TYPE(phasor_filter) *f, REAL cycle, REAL interval, REAL *work)
{
    const int once = PMU(mean_over)(work, cycle);
    f->length = PMU(convolve)(f->cos, PMU(mean_over)(f->cos, cycle / 2), work, once);
    f->spacing = (int)(cycle / 2 + (REAL)0.5), f->reach = f->nominal / 5;
    const REAL room = 2 * interval - (REAL)1.5 - (REAL)(f->length - 1) / 2;
    if (room >= (REAL)(f->spacing + once / 2))
        f->length = PMU(convolve)(f->cos, f->length, work, once);
    else if (room < (REAL)f->spacing)
        f->spacing = (int)room;
}

/* I0(sqrt(squared)) */
static inline REAL PMU(bessel)(REAL squared)
{
    REAL sum = 1;
    for (int k = 16; k > 0; k--)
        sum = 1 + sum * squared / (REAL)(4 * k * k);
    return sum;
}

/* Modulation has to pass up to `pass`, and from half the reporting rate on a tone has to go. */
static inline void PMU(design_m)(TYPE(phasor_filter) *f, REAL sample_rate, REAL reporting_rate)
{
    const REAL rate = WLKF_LARGER(reporting_rate, 10), pass = rate < 25 ? rate / 5 : 5;
    const REAL transition = rate / 2 - pass, beta = 6;
    const int half = (int)((REAL)1.85 * sample_rate / transition);
    const REAL cutoff = 2 * WLKF_PI * (pass + (REAL)0.42 * transition) / sample_rate;
    for (int m = 0; m <= half; m++) {
        const REAL x = (REAL)m / (REAL)half,
                   sinc = m ? PICK(sin, sinf)(cutoff * (REAL)m) / (REAL)m : cutoff;
        f->cos[half - m] = f->cos[half + m] = sinc * (PMU(bessel)(beta * beta * (1 - x * x)) - 1);
    }
    f->length = 2 * half + 1, f->spacing = (int)(sample_rate / (2 * rate) + (REAL)0.5);
    f->reach = (REAL)0.9 * cutoff;
}

/* From h in `cos` to all the rest. */
static inline void PMU(modulate)(TYPE(phasor_filter) *f)
{
    REAL total = 0;
    for (int i = 0; i < f->length; i++)
        total += f->cos[i];
    for (int i = 0; i < f->length; i++) {
        const REAL m = (REAL)i - (REAL)(f->length - 1) / 2, h = f->cos[i] / total;
        const CPX turn = Z(turn)(f->nominal * m), twice = Z(mul)(turn, turn);
        const REAL step = f->reach / WLKF_PMU_STEPS_ * m;
        const CPX next = Z(turn)(step);
        CPX term = Z(scale)(h, Z(turn)(-(WLKF_PMU_STEPS_ + 1) * step)); /* h exp(j d m) */
        for (int k = 0; k < 2 * WLKF_PMU_STEPS_ + 4; k++, term = Z(mul)(term, next)) {
            const REAL image = Z(mul)(term, twice).re;
            f->gains[k].re += term.re, f->gains[k].im += image;
        }
        f->cos[i] = (REAL)1.4142135623730951 * h * turn.re;
        f->sin[i] = (REAL)-1.4142135623730951 * h * turn.im;
    }
    f->back = Z(turn)(-f->nominal * (REAL)f->spacing);
}
