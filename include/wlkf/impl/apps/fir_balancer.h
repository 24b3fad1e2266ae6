/* Template: the IQ balancer with taps.
 *
 * Let r[j] = E d[n] conj(d[n - j]), p[j] = E d[n] d[n - j], and k count the taps from the centre.
 * With c[j] = r[j] + sum of w[k] conj(p[j - k]), a step of Newton's method toward a proper output
 * solves, for each lag m,
 *
 *   sum of (c[k + m] + c[k - m]) new w[k] = sum of (c[k - m] - r[k - m]) w[k] - p[m].
 *
 * The signal tells nothing of a frequency where it has no power, so these are measurements for a
 * Kalman update, whose prior is that the weights are small.
 */

struct TYPE(fir_balancer) {
    REAL taps;
    TYPE(balancer) moments;
    REAL until; /* the samples before the next step */
    REAL weights[2 * WLKF_FIR_BALANCER_TAPS];
    REAL waiting[2 * WLKF_FIR_BALANCER_TAPS]; /* d, the newest first */
    REAL history[6 * WLKF_FIR_BALANCER_TAPS]; /* the same for 3 * taps, with zeros for gaps */
    REAL by_re[6 * WLKF_FIR_BALANCER_TAPS];   /* its running mean times Re d, and times Im d */
    REAL by_im[6 * WLKF_FIR_BALANCER_TAPS];

    REAL U[2 * WLKF_FIR_BALANCER_TAPS * (2 * WLKF_FIR_BALANCER_TAPS + 8)];
    REAL work[5][2 * WLKF_FIR_BALANCER_TAPS];
};

static inline wlkf_status BALANCER(init)(TYPE(fir_balancer) *balancer, REAL memory, int taps)
{
    if (!balancer || !(memory >= 64))
        return WLKF_BAD_ARGUMENT;
    if (taps < 1 || taps > WLKF_FIR_BALANCER_TAPS)
        return WLKF_BAD_SIZE;
    memset(balancer, 0, sizeof *balancer);
    balancer->taps = (REAL)taps, balancer->moments.memory = memory, balancer->until = 64;
    return WLKF_OK;
}

/* r[lag], or p[lag] if `is_pseudo`, over the variance. */
static inline CPX BALANCER(correlation)(const TYPE(fir_balancer) *b, int lag, int is_pseudo)
{
    const size_t at = (size_t)(lag < 0 ? -lag : lag);
    const CPX re = Z(at)(b->by_re, at), im = Z(at)(b->by_im, at);
    const CPX sum = is_pseudo ? Z(of)(re.re - im.im, re.im + im.re)
                              : Z(of)(re.re + im.im, lag < 0 ? re.im - im.re : im.re - re.im);
    return Z(scale)(1 / (b->by_re[0] + b->by_im[1]), sum);
}

/* c[lag] - r[lag] */
static inline CPX BALANCER(correction)(const TYPE(fir_balancer) *b, int lag)
{
    const int taps = (int)b->taps;
    CPX sum = {0, 0};
    for (int i = 0; i < taps; i++)
        sum = Z(madd)(Z(at)(b->weights, (size_t)i),
                      Z(conj)(BALANCER(correlation)(b, lag - i + taps / 2, 1)), sum);
    return sum;
}

/* The variance of a measured p[m]. It grows with the power that faces other power across 0 Hz. */
static inline REAL BALANCER(scatter)(const TYPE(fir_balancer) *b)
{
    const int lags = 3 * (int)b->taps;
    const REAL count = b->moments.count;
    REAL facing = 1;
    for (int j = 1; j < lags; j++) {
        const CPX r = BALANCER(correlation)(b, j, 0);
        const REAL taper = 1 - (REAL)(j * j) / (REAL)(lags * lags);
        facing += 2 * taper * taper * taper * taper * Z(mul)(r, r).re;
    }
    return 2 * (SIMD(abs)(facing) + 32 / count) / count + PICK(1e-20, 1e-9f);
}

WLKF_OUTLINE void BALANCER(solve)(TYPE(fir_balancer) *b)
{
    const int taps = (int)b->taps, n = 2 * taps, centre = taps / 2;
    REAL *w = b->work[0], *D = b->work[1], *gain = b->work[2], *rows[2] = {b->work[3], b->work[4]};
    const REAL scatter = BALANCER(scatter)(b);
    memset(b->work, 0, sizeof b->work), MAT(clear)(b->U, WLKF_SQUARE(n));
    for (int i = 0; i < n; i++) {
        const int k = i / 2 - centre;
        b->U[i * (WLKF_STRIDE(n) + 1)] = 1, D[i] = k ? (REAL)0.002 / (REAL)(k * k) : (REAL)0.1;
    }
    for (int m = 0; m <= 2 * taps; m++) {
        CPX target = Z(scale)(-1, BALANCER(correlation)(b, m, 1));
        for (size_t i = 0; i < (size_t)taps; i++) {
            const int k = (int)i - centre;
            const CPX below = BALANCER(correction)(b, k - m);
            const CPX r =
                Z(add)(BALANCER(correlation)(b, k + m, 0), BALANCER(correlation)(b, k - m, 0));
            const CPX slope = Z(add)(r, Z(add)(below, BALANCER(correction)(b, k + m)));
            target = Z(madd)(below, Z(at)(b->weights, i), target);
            Z(put)(rows[0], i, Z(conj)(slope)), Z(put)(rows[1], i, Z(of)(slope.im, slope.re));
        }
        for (int part = 0; part < 2; part++) {
            const REAL error = (part ? target.im : target.re) - MAT(dot)(rows[part], w, n);
            MAT(add_scaled)(w, error / UD(update_by_blocks)(b->U, D, rows[part], scatter, gain, n),
                            gain, w, n);
        }
    }
    if (MAT(dot)(w, w, n) < 4) /* else the signal itself is improper */
        MAT(copy)(b->weights, w, n);
    else
        MAT(clear)(b->weights, n);
}

/* Takes d into the history, and returns the output. */
static inline CPX BALANCER(correct)(TYPE(fir_balancer) *b, CPX d)
{
    const size_t taps = (size_t)b->taps;
    memmove(b->waiting + 2, b->waiting, taps / 2 * 2 * sizeof(REAL));
    memmove(b->history + 2, b->history, (6 * taps - 2) * sizeof(REAL));
    Z(put)(b->waiting, 0, d), Z(put)(b->history, 0, Z(power)(d) >= 0 ? d : Z(of)(0, 0));
    CPX y = Z(at)(b->waiting, taps / 2);
    for (size_t i = 0; i < taps; i++)
        y = Z(madd)(Z(at)(b->weights, i), Z(conj)(Z(at)(b->history, i)), y);
    return y;
}

static inline void BALANCER(learn)(TYPE(fir_balancer) *b, CPX d)
{
    const REAL count = b->moments.count, share = 1 / count;
    REAL *means[2] = {b->by_re, b->by_im};
    for (int part = 0; part < 2; part++)
        WLKF_ACROSS(i, 6 * (int)b->taps) {
            const VEC mean = SIMD(load)(means[part] + i),
                      product =
                          SIMD(mul)(SIMD(splat)(part ? d.im : d.re), SIMD(load)(b->history + i));
            SIMD(store)(means[part] + i,
                        SIMD(madd)(SIMD(splat)(share), SIMD(sub)(product, mean), mean));
        }
    if (--b->until <= 0) {
        b->until = count < 2048 * b->taps ? count / 4 : 512 * b->taps;
        BALANCER(solve)(b);
    }
}

static inline wlkf_progress BALANCER(filter)(TYPE(fir_balancer) *balancer, const REAL *z,
                                             size_t count, REAL *output)
{
    if (balancer->taps < 2)
        return NAME(balancer_filter)(&balancer->moments, z, count, output);
    const unsigned mode = wlkf_flush_subnormals();
    wlkf_progress progress = {WLKF_OK, 0};
    for (size_t t = 0; t < count; progress.samples = ++t) {
        const CPX d = Z(sub)(Z(at)(z, t), Z(at)(balancer->moments.mean, 0));
        if ((progress.status = NAME(balancer_run)(&balancer->moments, z + 2 * t, 1, NULL).status))
            break;
        const CPX y = BALANCER(correct)(balancer, d);
        if (output)
            Z(put)(output, t, y);
        if (Z(power)(d) >= 0 &&
            balancer->moments.count > 3 * balancer->taps) /* past the first, unknown, mean */
            BALANCER(learn)(balancer, d);
    }
    wlkf_restore_subnormals(mode);
    return progress;
}
