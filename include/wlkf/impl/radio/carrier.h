/* Template: the carrier tracker.
 *
 * A sample z stands for s = |z|^2 (z / |z|)^M, as in Viterbi and Viterbi's estimator. Neighbouring
 * samples share their noise, so a measurement is the sum of s over as many as are correlated. Over
 * the mean size of such sums, it is u = line exp(j M error) + noise.
 */

/* The logarithm of the odds of a line, against none: where that is a lock, and its ceiling. */
#define WLKF_CARRIER_LOCKED_ 16
#define WLKF_CARRIER_SURE_ 24

struct TYPE(carrier) {
    REAL sample_rate, order; /* M */
    CPX back;                /* turns the points' mean s onto the real axis */

    /* All that the samples change. */
    REAL place, seen; /* in the history, and how much of it is filled */
    REAL power;       /* the recent means of |z|^2 and of z conj(the z before) */
    CPX neighbours;
    CPX sum;
    REAL summed, measured; /* the samples in the sum, and the sums since the line was found */
    REAL level, line, noise;
    REAL evidence, is_locked;
    TYPE(phase_loop) loop;
    REAL history[2 * WLKF_CARRIER_SEARCH];

    REAL spectrum[4 * WLKF_CARRIER_SEARCH];
};

static inline CPX CARRIER(strip)(CPX z, int order)
{
    const REAL size = Z(abs)(z);
    const CPX unit = Z(scale)(size > 0 ? 1 / size : 0, z);
    CPX s = Z(scale)(size, z);
    for (int k = 1; k < order; k++)
        s = Z(mul)(s, unit);
    return s;
}

static inline wlkf_status CARRIER(init)(TYPE(carrier) *tracker, REAL sample_rate,
                                        const REAL *points, int point_count)
{
    if (!tracker || !points || !(sample_rate > 0 && SIMD(finite)(sample_rate)))
        return WLKF_BAD_ARGUMENT;
    memset(tracker, 0, sizeof *tracker);
    for (int order = 1; order <= 16; order++) {
        CPX sum = {0, 0};
        REAL power = 0;
        for (int k = 0; k < point_count; k++) {
            const CPX point = Z(at)(points, (size_t)k);
            sum = Z(add)(sum, CARRIER(strip)(point, order)), power += Z(power)(point);
        }
        if (Z(abs)(sum) > power / 8) {
            tracker->sample_rate = sample_rate, tracker->order = (REAL)order;
            tracker->back = Z(scale)(1 / Z(abs)(sum), Z(conj)(sum));
            return WLKF_OK;
        }
    }
    return WLKF_BAD_ARGUMENT;
}

/* The sample that came `age` before the newest. */
static inline CPX CARRIER(past)(const TYPE(carrier) *c, size_t age)
{
    return Z(at)(c->history, ((size_t)c->place - 1 - age) % WLKF_CARRIER_SEARCH);
}

/* The correlation coefficient of neighbouring samples, and how many in a row it ties together. */
static inline CPX CARRIER(correlation)(const TYPE(carrier) *c)
{
    return Z(scale)(c->power > 0 ? 1 / c->power : 0, c->neighbours);
}

static inline REAL CARRIER(coherence)(const TYPE(carrier) *c)
{
    const REAL change = 1 - Z(abs)(CARRIER(correlation)(c));
    return 1 / PICK(sqrt, sqrtf)(WLKF_LARGER(change, (REAL)1 / 4096));
}

/* Of the M frequencies that give this line, the one nearest to the signal's power, or else to 0. */
static inline REAL CARRIER(choose_alias)(const TYPE(carrier) *c, REAL line_frequency)
{
    const CPX correlation = CARRIER(correlation)(c);
    const REAL squared = Z(power)(correlation), count = c->seen < 256 ? c->seen : 256;
    const REAL centre = count * squared > 16 * (1 - squared) ? Z(angle)(correlation) : 0;
    return SIMD(wrap)(centre + SIMD(wrap)(line_frequency - c->order * centre) / c->order);
}

/* Starts the loop on the strongest line of the last n samples, if that is more than chance, and
 * likelier than the line that it follows. The first samples have to do with a guess. */
WLKF_OUTLINE void CARRIER(search)(TYPE(carrier) *c, size_t n)
{
    const REAL count = (REAL)n, M = c->order;
    REAL level = 0, energy = 0, best = 0, coherence = CARRIER(coherence)(c);
    size_t peak = 0;
    for (size_t age = 0; age < n; age++)
        level += Z(power)(CARRIER(past)(c, age)) / count;
    if (!(level > PICK(1e-290, 1e-32f)))
        return;
    const CPX back = Z(scale)(1 / level, c->back);
    MAT(clear)(c->spectrum + 2 * n, 2 * (int)n);
    for (size_t age = 0; age < n; age++) {
        const CPX s = Z(mul)(back, CARRIER(strip)(CARRIER(past)(c, age), (int)M));
        Z(put)(c->spectrum, age, s), energy += Z(power)(s);
    }
    Z(fourier)(c->spectrum, 2 * n);
    for (size_t k = 0; k < 2 * n; k++)
        if (Z(power)(Z(at)(c->spectrum, k)) > best)
            best = Z(power)(Z(at)(c->spectrum, peak = k));
    const REAL evidence = best / (energy * coherence) - PICK(log, logf)(count / coherence + 1);
    if (!(evidence > 3 + c->evidence) && !(count == c->seen && n <= 32 && c->evidence < 4))
        return;

    const CPX top = Z(at)(c->spectrum, peak);
    const REAL below = Z(abs)(Z(at)(c->spectrum, (peak - 1) % (2 * n))),
               above = Z(abs)(Z(at)(c->spectrum, (peak + 1) % (2 * n)));
    const REAL shift = (above - below) / (4 * Z(abs)(top) - 2 * (above + below) + (REAL)1e-6);
    const REAL phase = Z(angle)(top) - WLKF_PI * shift * (count - 1) / (2 * count);
    c->loop.phase += SIMD(wrap)(phase - M * c->loop.phase) / M;
    c->loop.frequency = CARRIER(choose_alias)(c, -WLKF_PI * ((REAL)peak + shift) / count);
    c->line = Z(abs)(top) / count;
    c->noise = (SIMD(abs)(energy / count - c->line * c->line) + 1 / count) / 2;
    const REAL variance = coherence * c->noise / (count * M * M * c->line * c->line + (REAL)1e-3);
    const REAL drift = 4 / (M * count * count), most = (REAL)1e-3 / (coherence * coherence);
    LOOP(start)(&c->loop, PICK(sqrt, sqrtf)(12 * variance) / count, drift < most ? drift : most);
    c->loop.P00 = 4 * variance, c->loop.P01 = 6 * variance / count;
    c->level = level, c->measured = count / coherence, c->evidence = evidence > 6 ? 6 : 0;
    c->sum = Z(of)(0, 0), c->summed = 0;
}

/* Takes a finished sum: it corrects the loop, and adds to the evidence or takes from it. */
static inline void CARRIER(measure)(TYPE(carrier) *c, CPX mean)
{
    const REAL size = PICK(hypot, hypotf)(mean.re, mean.im), age = c->measured;
    c->level += (size - c->level) / (size > 16 * c->level ? 2 : age < 30 ? age + 2 : 32);
    if (!(c->level > PICK(1e-290, 1e-32f)))
        return;
    const CPX u = Z(scale)(1 / WLKF_LARGER(c->level, size / 4), mean);
    const REAL line = WLKF_LARGER(c->line, (REAL)0.02), slope = c->order * line;
    const REAL variance = c->noise / (slope * slope) + (REAL)1e-6;
    LOOP(update)(&c->loop, u.im / slope, variance);

    const REAL expected = (REAL)0.7 * line, chance = WLKF_LARGER(c->noise, (REAL)0.6);
    const REAL flattery = c->loop.P00 / variance / 2; /* a quick loop follows noise a little too */
    c->evidence += expected * (u.re - expected / 2 - flattery) / chance;
    c->evidence =
        c->evidence > WLKF_CARRIER_SURE_ ? WLKF_CARRIER_SURE_ : WLKF_LARGER(c->evidence, 0);
    if (c->is_locked == 0 && c->evidence > WLKF_CARRIER_LOCKED_)
        c->loop.frequency = CARRIER(choose_alias)(c, c->order * c->loop.frequency);
    c->is_locked = (REAL)(c->evidence > (c->is_locked != 0 ? 0 : WLKF_CARRIER_LOCKED_));
    /* The line's size has to outlast the evidence, or its end would go unnoticed. */
    c->line += (u.re - c->line) * WLKF_LARGER(1 / (age + 2), line * line / 512);
    c->noise += (u.im * u.im - c->noise) / (age < 126 ? age + 2 : 128);
    c->measured = age < (REAL)1e6 ? age + 1 : age;
}

/* Moves the phase on to a new sample, and searches where that is due. */
static inline void CARRIER(prepare)(TYPE(carrier) *c, CPX z)
{
    const REAL power = Z(power)(z);
    LOOP(predict)(&c->loop);
    if (c->loop.P00 * c->order * c->order > 2)
        c->evidence = c->is_locked = 0;
    if (power > 0) {
        const REAL share = power > 1000 * c->power ? 1 : 1 / (c->seen < 255 ? c->seen + 1 : 256);
        const CPX product = Z(mul)(z, Z(conj)(CARRIER(past)(c, 0)));
        c->neighbours = Z(add)(c->neighbours, Z(scale)(share, Z(sub)(product, c->neighbours)));
        c->power += share * ((power + Z(power)(CARRIER(past)(c, 0))) / 2 - c->power);
    }
    if (power > 0 || c->seen > 0) {
        Z(put)(c->history, (size_t)c->place, power > 0 ? z : Z(of)(0, 0));
        c->place = c->place + 1 < WLKF_CARRIER_SEARCH ? c->place + 1 : 0;
        c->seen += (REAL)(c->seen < WLKF_CARRIER_SEARCH);
    }
    for (size_t n = 1; c->is_locked == 0 && (REAL)n <= c->seen && (size_t)c->place % n == 0; n *= 2)
        if ((REAL)n == c->seen || (n >= 16 && n % 3 == 1)) /* the first time, or a power of 4 */
            CARRIER(search)(c, n);
}

/* Returns the sample without the carrier, and learns from it. */
static inline CPX CARRIER(follow)(TYPE(carrier) *c, CPX z)
{
    const CPX output = Z(mul)(z, Z(turn)(-c->loop.phase));
    if (Z(power)(z) > 0) {
        c->sum = Z(madd)(c->back, CARRIER(strip)(output, (int)c->order), c->sum);
        if (++c->summed > CARRIER(coherence)(c) - (REAL)0.3) {
            CARRIER(measure)(c, Z(scale)(1 / c->summed, c->sum));
            c->sum = Z(of)(0, 0), c->summed = 0;
        }
    }
    return output;
}

static inline wlkf_progress CARRIER(filter)(TYPE(carrier) *tracker, const REAL *z, size_t count,
                                            const TYPE(carrier_outputs) *out)
{
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!z || !out || tracker->order == 0)
        return progress;
    const unsigned mode = wlkf_flush_subnormals();
    progress.samples = MAT(count_until_vast)(z, 2 * count, PICK(1e145, 1e16f)) / 2;
    progress.status = progress.samples < count ? WLKF_INFINITE_SAMPLE : WLKF_OK;
    for (size_t t = 0; t < progress.samples; t++) {
        const CPX sample = Z(at)(z, t);
        CARRIER(prepare)(tracker, sample);
        if (out->phase)
            out->phase[t] = SIMD(wrap)(tracker->loop.phase);
        const CPX output = CARRIER(follow)(tracker, sample);
        if (out->output)
            Z(put)(out->output, t, output);
        if (out->frequency)
            out->frequency[t] = tracker->loop.frequency * tracker->sample_rate / (2 * WLKF_PI);
        if (out->locked)
            out->locked[t] = tracker->is_locked != 0 && Z(power)(sample) > 0;
    }
    wlkf_restore_subnormals(mode);
    return progress;
}
