/* Template: a Kalman filter on a carrier's phase, frequency and drift, in radians and steps.
 *
 *   phase += frequency + drift / 2,   frequency += drift + noise,   drift += noise
 *
 * It needs no bandwidth. The innovations of a filter with too little state noise follow one
 * another, and those of one with too much alternate, so their correlation sets that noise.
 */

typedef struct {
    REAL phase, frequency, drift;
    REAL P00, P01, P02, P11, P12, P22;
    REAL wander; /* the variance of a step of the frequency */
    REAL trend;  /* the recent mean of the normalised innovation */
} TYPE(phase_loop);

/* From a known phase, and the standard deviations of the other two. */
static inline void LOOP(start)(TYPE(phase_loop) *loop, REAL frequency_error, REAL drift_error)
{
    loop->P00 = loop->P01 = loop->P02 = loop->P12 = loop->drift = loop->trend = 0;
    loop->P11 = frequency_error * frequency_error, loop->P22 = drift_error * drift_error;
    loop->wander = WLKF_LARGER(loop->P22, PICK(1e-24, 1e-14f));
}

static inline void LOOP(predict)(TYPE(phase_loop) *loop)
{
    loop->phase = SIMD(wrap)(loop->phase + loop->frequency + loop->drift / 2);
    loop->frequency = SIMD(wrap)(loop->frequency + loop->drift);
    if (loop->P00 > 10) /* in a long gap; a phase cannot be less known */
        return;
    const REAL a = loop->P01 + loop->P11 + loop->P12 / 2, b = loop->P02 + loop->P12 + loop->P22 / 2;
    loop->P00 += loop->P01 + loop->P02 / 2 + a + b / 2;
    loop->P01 = a + b, loop->P02 = b;
    loop->P11 += 2 * loop->P12 + loop->P22 + loop->wander;
    loop->P12 += loop->P22;
    const REAL bandwidth = loop->P01 / (loop->P00 + PICK(1e-300, 1e-30f));
    loop->P22 += loop->wander * bandwidth * bandwidth / 32;
}

/* With a measured `error` of the phase, of this variance. */
static inline void LOOP(update)(TYPE(phase_loop) *loop, REAL error, REAL variance)
{
    const REAL weight = 1 / (loop->P00 + variance), kept = variance * weight;
    const REAL K0 = loop->P00 * weight, K1 = loop->P01 * weight, K2 = loop->P02 * weight;
    loop->phase += K0 * error, loop->frequency += K1 * error, loop->drift += K2 * error;
    loop->P11 = SIMD(abs)(loop->P11 - K1 * loop->P01);
    loop->P22 = SIMD(abs)(loop->P22 - K2 * loop->P02);
    loop->P12 -= K1 * loop->P02;
    loop->P00 *= kept, loop->P01 *= kept, loop->P02 *= kept;

    REAL surprise = error * PICK(sqrt, sqrtf)(weight);
    surprise = surprise > 2 ? 2 : surprise < -2 ? -2 : surprise;
    const REAL change = (REAL)0.2 * surprise * loop->trend;
    const REAL wander = change > 0 ? loop->wander * (1 + change) : loop->wander / (1 - change);
    if (change > 0 ? K0 < (REAL)0.15 && wander < (REAL)1e-3 : wander > PICK(1e-24, 1e-14f))
        loop->wander = wander;
    loop->trend += K0 * (surprise - loop->trend);
}
