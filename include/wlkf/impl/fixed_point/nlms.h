/* Template: the normalised LMS in fixed point.
 *
 *   step = step_size error / (|x|^2 + regularization), and half of that if widely linear
 *   weights += step conj(x),   weights_conj += step x
 *
 * A Q31 product drops its lowest WLKF_GUARD_BITS, so that the sums fit in 64 bits.
 */

/* value / 2^shift, rounded. A result past 2^33 may come out smaller, but still saturates. */
static inline int64_t WLKF_Q(scale)(int64_t value, int shift)
{
    const int64_t most = (int64_t)1 << 33;
    if (shift > 0)
        return ((value >> (shift - 1)) + 1) >> 1;
    return (value > most ? most : value < -most ? -most : value) * ((int64_t)1 << -shift);
}

/* A weight counts with as many bits as a sample has. */
static inline int64_t WLKF_Q(weigh)(int32_t weight, WLKF_SAMPLE x)
{
    return (WLKF_PRODUCT)(weight >> (31 - WLKF_BITS)) * x >> WLKF_GUARD_BITS;
}

static inline void WLKF_Q(nlms_descend)(WLKF_Q(nlms) * filter, const WLKF_SAMPLE *error,
                                        int64_t energy)
{
    const WLKF_Q(nlms_config) *config = &filter->config;
    const int n = 2 * config->taps, is_wide = !config->is_strictly_linear;
    int shift = 31 - WLKF_BITS + WLKF_GUARD_BITS + config->post_shift + is_wide;
    /* One division, by the energy's 32 leading bits. */
    for (; energy < (int64_t)1 << 31; energy *= 2)
        shift--;
    for (; energy >= (int64_t)1 << 32; energy >>= 1)
        shift++;
    const int64_t rate = ((int64_t)config->step_size << (62 - WLKF_BITS)) / energy;
    const int32_t re = (int32_t)(rate * error[0] >> WLKF_BITS);
    const int32_t im = (int32_t)(rate * error[1] >> WLKF_BITS);
    int32_t *w = filter->weights;
    for (int half = 0; half <= is_wide; half++)
        for (int i = 0; i < n; i += 2, w += 2) {
            const int64_t a = filter->history[i],
                          b = filter->history[i + 1] * (int64_t)(2 * half - 1);
            w[0] = wlkf_saturate_q31(w[0] + WLKF_Q(scale)(re * a - im * b, shift));
            w[1] = wlkf_saturate_q31(w[1] + WLKF_Q(scale)(im * a + re * b, shift));
        }
}

static inline wlkf_status WLKF_Q(nlms_init)(WLKF_Q(nlms) * filter, int32_t *weights,
                                            WLKF_SAMPLE *history,
                                            const WLKF_Q(nlms_config) * config)
{
    if (!filter || !weights || !history || !config || config->step_size <= 0 ||
        config->regularization < 0 || config->post_shift < 0 || config->post_shift > 8)
        return WLKF_BAD_ARGUMENT;
    if (config->taps < 1 || config->taps > 2048)
        return WLKF_BAD_SIZE;
    filter->config = *config, filter->weights = weights, filter->history = history;
    for (int i = 0; i < (config->is_strictly_linear ? 2 : 4) * config->taps; i++)
        weights[i] = 0;
    for (int i = 0; i < 2 * config->taps; i++)
        history[i] = 0;
    return WLKF_OK;
}

static inline void WLKF_Q(nlms_filter)(WLKF_Q(nlms) * filter, const WLKF_SAMPLE *x,
                                       const WLKF_SAMPLE *desired, size_t count,
                                       WLKF_SAMPLE *output, WLKF_SAMPLE *error)
{
    const WLKF_Q(nlms_config) *config = &filter->config;
    const int n = 2 * config->taps, fraction = WLKF_BITS - WLKF_GUARD_BITS;
    WLKF_SAMPLE *z = filter->history;
    for (size_t t = 0; t < 2 * count; t += 2) {
        for (int i = n - 1; i >= 2; i--)
            z[i] = z[i - 2];
        z[0] = x[t], z[1] = x[t + 1];

        /* One unit for each square makes up for its dropped bits, and keeps silence from 0. */
        int64_t sum[2] = {0, 0}, energy = ((int64_t)config->regularization << fraction) + n;
        for (int i = 0; i < n; i += 2) {
            const int32_t *w = filter->weights + i;
            const WLKF_SAMPLE a = z[i], b = z[i + 1];
            energy += (WLKF_PRODUCT)a * a >> WLKF_GUARD_BITS;
            energy += (WLKF_PRODUCT)b * b >> WLKF_GUARD_BITS;
            sum[0] += WLKF_Q(weigh)(w[0], a) - WLKF_Q(weigh)(w[1], b);
            sum[1] += WLKF_Q(weigh)(w[1], a) + WLKF_Q(weigh)(w[0], b);
            if (!config->is_strictly_linear) {
                sum[0] += WLKF_Q(weigh)(w[n], a) + WLKF_Q(weigh)(w[n + 1], b);
                sum[1] += WLKF_Q(weigh)(w[n + 1], a) - WLKF_Q(weigh)(w[n], b);
            }
        }
        WLKF_SAMPLE e[2];
        for (size_t i = 0; i < 2; i++) {
            /* From before the saturation, or the weights would grow without end while it lasts. */
            const int64_t whole = WLKF_Q(scale)(sum[i], fraction - config->post_shift);
            e[i] = WLKF_Q(saturate)(desired ? desired[t + i] - whole : 0);
            if (output)
                output[t + i] = WLKF_Q(saturate)(whole);
            if (error)
                error[t + i] = e[i];
        }
        if (desired)
            WLKF_Q(nlms_descend)(filter, e, energy);
    }
}
