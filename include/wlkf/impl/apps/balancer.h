/* Template: the IQ balancer. Its formula and its state are in wlkf/balancer.h. */

WLKF_OUTLINE wlkf_progress NAME(balancer_run)(TYPE(balancer) *balancer, const REAL *z, size_t count,
                                              REAL *output)
{
    TYPE(balancer) b = *balancer;
    wlkf_progress progress = {b.memory >= 64 ? WLKF_OK : WLKF_BAD_ARGUMENT, 0};
    for (size_t t = 0; t < count && !progress.status; progress.samples = ++t, z += 2) {
        REAL re = z[0] - b.mean[0], im = z[1] - b.mean[1], w[2] = {0, 0};
        const REAL power = re * re + im * im;
        if (power > PICK(1e300, 1e36f)) {
            progress.status = WLKF_INFINITE_SAMPLE;
            break;
        }
        const REAL size = SIMD(abs)(z[0]) + SIMD(abs)(z[1]);
        if (WLKF_RARELY(b.variance < PICK(1e-290, 1e-30f)) && b.count >= 64 && size > 0 &&
            size < PICK(1e-145, 1e-15f)) {
            progress.status = WLKF_UNDERFLOW;
            break;
        }
        /* The correction comes from earlier samples alone, and from enough of them. */
        if (b.count >= 64 && b.variance > 0) {
            const REAL p[2] = {b.pseudo_variance[0] / b.variance,
                               b.pseudo_variance[1] / b.variance};
            const REAL scale =
                -1 / (1 + PICK(sqrt, sqrtf)(SIMD(abs)(1 - p[0] * p[0] - p[1] * p[1])));
            w[0] = scale * p[0], w[1] = scale * p[1];
        }
        if (output)
            output[2 * t] = re + w[0] * re + w[1] * im,
                       output[2 * t + 1] = im + w[1] * re - w[0] * im;
        if (power != power)
            continue;
        b.count = b.count + 1 < b.memory ? b.count + 1 : b.memory;
        const REAL share = 1 / b.count, rest = 1 - share;
        b.mean[0] += share * re, b.mean[1] += share * im;
        b.variance += share * (rest * power - b.variance);
        b.pseudo_variance[0] += share * (rest * (re * re - im * im) - b.pseudo_variance[0]);
        b.pseudo_variance[1] += share * (rest * 2 * re * im - b.pseudo_variance[1]);
    }
    *balancer = b;
    return progress;
}

static inline wlkf_progress NAME(balancer_filter)(TYPE(balancer) *balancer, const REAL *z,
                                                  size_t count, REAL *output)
{
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = NAME(balancer_run)(balancer, z, count, output);
    wlkf_restore_subnormals(mode);
    return progress;
}
