/* Template: one report, from the samples around it.
 *
 * A phase sqrt(2) Re(Z exp(j (w0 + d) m)) leaves the filter as the widely linear
 *
 *   Y = H(d) Z + H(2 w0 + d) conj(Z),
 *
 * so Re Y and Im Y each have a real gain. Three windows give Z before, at and after the centre. The
 * turns between them, summed over the phases, give d and its rate of change; d gives the gains.
 */

typedef struct {
    CPX phasors[3]; /* of each phase, at the centre */
    REAL power;
    REAL offset, change; /* d, and what it gains in a sample */
} TYPE(phasor_estimate);

/* Y of the three windows, of which the first starts at x. */
WLKF_INLINE void PMU(demodulate)(const TYPE(phasor_filter) *f, const REAL *x, CPX Y[3])
{
    VEC re[3], im[3];
    WLKF_FOR_LANES(int w = 0; w < 3; w++)
        re[w] = im[w] = SIMD(splat)(0);
    WLKF_ACROSS(i, f->length) {
        const VEC c = SIMD(load_once)(f->cos + i), s = SIMD(load_once)(f->sin + i);
        WLKF_FOR_LANES(int w = 0; w < 3; w++) {
            const VEC samples = SIMD(load_once)(x + w * f->spacing + i);
            re[w] = SIMD(madd)(c, samples, re[w]), im[w] = SIMD(madd)(s, samples, im[w]);
        }
    }
    WLKF_FOR_LANES(int w = 0; w < 3; w++) {
        const VEC both = SIMD(sums)(re[w], im[w]);
        Y[w] = Z(of)(SIMD(lane)(both, 0), SIMD(lane)(both, 1));
    }
}

static inline REAL PMU(variance)(const REAL *x, int count)
{
    VEC sum = SIMD(splat)(0), squares = sum;
    const int whole = count / 8 * 8;
    WLKF_ACROSS(i, whole) {
        const VEC d = SIMD(sub)(SIMD(load)(x + i), SIMD(splat)(x[0]));
        sum = SIMD(add)(sum, d), squares = SIMD(madd)(d, d, squares);
    }
    const VEC means = SIMD(mul)(SIMD(sums)(sum, squares), SIMD(splat)(1 / (REAL)whole));
    return SIMD(lane)(means, 1) - SIMD(lane)(means, 0) * SIMD(lane)(means, 0);
}

/* The gains of Re Y and of Im Y, by Lagrange's cubic through the table. */
static inline CPX PMU(gains)(const TYPE(phasor_filter) *f, REAL offset)
{
    const REAL place = (offset / f->reach + 1) * WLKF_PMU_STEPS_, x = place - (REAL)(int)place;
    const REAL outer = x * (x - 1) / 6, inner = (x + 1) * (x - 2) / 2;
    const CPX *nearest = f->gains + (int)place;
    const CPX H =
        Z(add)(Z(add)(Z(scale)(outer * (2 - x), nearest[0]), Z(scale)(inner * (x - 1), nearest[1])),
               Z(add)(Z(scale)(-inner * x, nearest[2]), Z(scale)(outer * (x + 1), nearest[3])));
    return Z(of)(H.re + H.im, H.re - H.im);
}

/* `x` has a row for each phase, from the start of the first window. Returns 0 if they hold no line
 * within reach: one that has half their variance, and about the same power in the three windows. */
static inline int PMU(estimate)(const TYPE(phasor_filter) *f, const REAL *x, int stride, int width,
                                TYPE(phasor_estimate) *found)
{
    /* For each step from window to window, the sums of Re Re, of Im Im, and of the cross terms. */
    REAL re[2] = {0}, im[2] = {0}, cross[2] = {0}, power[3] = {0}, variance = 0;
    const int span = f->length + 2 * f->spacing, middle = (int)(4 * WLKF_PI / f->nominal);
    for (int phase = 0; phase < width; phase++, x += stride) {
        CPX Y[3];
        PMU(demodulate)(f, x, Y);
        for (int w = 0; w < 3; w++)
            power[w] += Z(power)(Y[w]);
        for (int w = 0; w < 2; w++) {
            re[w] += Y[w + 1].re * Y[w].re, im[w] += Y[w + 1].im * Y[w].im;
            cross[w] += Y[w + 1].im * Y[w].re - Y[w + 1].re * Y[w].im;
        }
        variance +=
            middle < span ? PMU(variance)(x + (span - middle) / 2, middle) : PMU(variance)(x, span);
        found->phasors[phase] = Y[1];
    }
    if (!(variance > PICK(1e-290, 1e-32f) && 8 * power[1] > variance && 3 * power[0] > power[1] &&
          3 * power[2] > power[1] && power[0] + power[2] < 4 * power[1]))
        return 0;

    const REAL unit = 1 / (found->power = power[1]), spacing = (REAL)f->spacing;
    CPX gains = {1, 1}, turns[2];
    REAL ratio = 1;
    for (int round = 0; round < 8; round++) {
        for (int w = 0; w < 2; w++)
            turns[w] = Z(mul)(Z(scale)(unit, f->back),
                              Z(of)(re[w] + ratio * ratio * im[w], ratio * cross[w]));
        found->offset = Z(angle)(Z(mul)(turns[0], turns[1])) / (2 * spacing);
        if (!(SIMD(abs)(found->offset) < f->reach))
            return 0;
        gains = PMU(gains)(f, found->offset);
        const REAL last = ratio;
        ratio = gains.re / gains.im;
        if (SIMD(abs)(ratio - last) < (REAL)3e-7)
            break;
    }
    found->change = Z(angle)(Z(mul)(turns[1], Z(conj)(turns[0]))) / (spacing * spacing);
    const CPX inverse = {1 / gains.re, 1 / gains.im};
    for (int phase = 0; phase < width; phase++)
        found->phasors[phase].re *= inverse.re, found->phasors[phase].im *= inverse.im;
    return turns[0].re > 0 && 2 * power[1] > variance * gains.re * gains.im;
}
