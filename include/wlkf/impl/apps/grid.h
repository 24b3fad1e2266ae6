/* Template: the grid's frequency. The states are w (real), v+ and v-, and times are in cycles. */

#ifndef WLKF_GRID_HARMONICS_
#define WLKF_GRID_HARMONICS_ 25
#endif

/* All that the samples change, beside the filter. */
typedef struct {
    REAL power;    /* of the samples, over half a cycle */
    REAL surprise; /* of the innovation, over two cycles */
    REAL level;    /* the power of the line when it was live, which fades */
    REAL age;      /* since the filter started, or below zero while it rests */
    REAL unseen;   /* since the last sample that was present */

    /* Harmonics would hide a sudden change in the innovation, so they are learnt from it. */
    REAL calm;  /* since the last sudden change */
    REAL rest;  /* the power of the innovation without them, over a cycle */
    REAL phase; /* that of their fundamental, in radians */
    REAL harmonics[2 * (2 * WLKF_GRID_HARMONICS_ + 1)]; /* complex, from the lowest order up */
} TYPE(grid_monitor);

struct TYPE(grid) {
    TYPE(nonlinear) *nl;
    REAL sample_rate, cycle; /* samples a second, and cycles a sample */
    REAL negative_share;     /* 1, or 0 without v- */
    TYPE(grid_monitor) monitor;
};

static inline int GRID(turn)(const REAL *x, const REAL *input, REAL *out, void *context)
{
    const REAL c = PICK(cos, cosf)(x[0]), s = PICK(sin, sinf)(x[0]);
    (void)input, (void)context;
    out[0] = x[0], out[1] = 0;
    out[2] = c * x[2] - s * x[3], out[3] = s * x[2] + c * x[3];
    out[4] = c * x[4] + s * x[5], out[5] = c * x[5] - s * x[4];
    return 1;
}

/* w is the real part of its state, so each derivative by it is shared with the conjugate. */
static inline int GRID(jacobian)(const REAL *x, const REAL *input, REAL *out, void *context)
{
    const REAL c = PICK(cos, cosf)(x[0]), s = PICK(sin, sinf)(x[0]);
    REAL turned[6];
    GRID(turn)(x, input, turned, context);
    MAT(clear)(out, 36);
    for (REAL *half = out; half <= out + 18; half += 18) {
        half[0] = (REAL)0.5;
        half[6] = -turned[3] / 2, half[7] = turned[2] / 2;
        half[12] = turned[5] / 2, half[13] = -turned[4] / 2;
    }
    out[8] = out[16] = c, out[9] = s, out[17] = -s;
    return 1;
}

static inline void GRID(reset)(TYPE(grid) *grid)
{
    memset(&grid->monitor, 0, sizeof grid->monitor);
    grid->monitor.age = -1;
}

static inline wlkf_status GRID(init)(TYPE(grid) **grid, void *memory, size_t bytes,
                                     REAL sample_rate, REAL nominal, int is_strictly_linear)
{
    const REAL zero[18] = {0}, H[6] = {0, 0, 1, 0, 1, 0};
    TYPE(nonlinear_config) config;
    if (!grid || !memory ||
        !(nominal > 0 && sample_rate >= 8 * nominal && SIMD(finite)(sample_rate)))
        return WLKF_BAD_ARGUMENT;
    if (bytes < WLKF_BYTES(GRID))
        return WLKF_MEMORY_TOO_SMALL;
    TYPE(grid) *made = *grid = (TYPE(grid) *)(void *)wlkf_align(memory);
    made->sample_rate = sample_rate, made->cycle = nominal / sample_rate;
    made->negative_share = (REAL)!is_strictly_linear;
    GRID(reset)(made);
    memset(&config, 0, sizeof config);
    config.linear.states = 3, config.linear.observations = 1;
    config.linear.model.H = H, config.linear.model.Q = config.linear.model.R = zero;
    config.f = GRID(turn), config.f_jacobian = GRID(jacobian);
    return NL(init)(&made->nl, made + 1, WLKF_BYTES(NONLINEAR)(3, 1), &config);
}

/* Statistics with the variance `turning` on w, and the other two on the sequences. */
static inline void GRID(statistics)(const TYPE(grid) *grid, REAL *cov, REAL *pseudo_cov,
                                    REAL turning, REAL positive, REAL negative)
{
    MAT(clear)(cov, 18), MAT(clear)(pseudo_cov, 18);
    cov[0] = pseudo_cov[0] = turning, cov[8] = positive, cov[16] = grid->negative_share * negative;
}

static inline void GRID(start)(TYPE(grid) *grid, REAL power)
{
    const REAL turn = (REAL)6.283185307179586 * grid->cycle, mean[6] = {turn, 0, 0, 0, 0, 0};
    REAL cov[18], pseudo_cov[18];
    const TYPE(normal) prior = {mean, cov, pseudo_cov};
    GRID(statistics)(grid, cov, pseudo_cov, turn * turn / 400, 4 * power, 4 * power);
    KF(start)(grid->nl->kf, &prior);
    grid->monitor.age = grid->monitor.surprise = grid->monitor.calm = grid->monitor.rest = 0;
    MAT(clear)(grid->monitor.harmonics, 2 * (2 * WLKF_GRID_HARMONICS_ + 1));
}

/* Takes the offset and the harmonics of both sequences out of the innovation e, and learns from
 * what is left, as LMS does, unless its power is over `limit`. Returns that power. */
static inline REAL GRID(unexplained)(TYPE(grid) *grid, REAL re, REAL im, REAL limit)
{
    const REAL below_nyquist = (1 / grid->cycle - 1) / 2;
    const int most =
        below_nyquist < WLKF_GRID_HARMONICS_ ? (int)below_nyquist : WLKF_GRID_HARMONICS_;
    const REAL c = PICK(cos, cosf)(grid->monitor.phase), s = PICK(sin, sinf)(grid->monitor.phase);
    REAL *middle = grid->monitor.harmonics + 2 * WLKF_GRID_HARMONICS_;
    REAL cosines[WLKF_GRID_HARMONICS_ + 1] = {1}, sines[WLKF_GRID_HARMONICS_ + 1] = {0};
    for (int h = 1; h <= most; h++)
        cosines[h] = c * cosines[h - 1] - s * sines[h - 1],
        sines[h] = s * cosines[h - 1] + c * sines[h - 1];
    re -= middle[0], im -= middle[1];
    for (int h = 2; h <= most; h++) {
        const REAL *up = middle + 2 * h, *down = middle - 2 * h;
        re -= (up[0] + down[0]) * cosines[h] - (up[1] - down[1]) * sines[h];
        im -= (up[1] + down[1]) * cosines[h] + (up[0] - down[0]) * sines[h];
    }
    const REAL rest = re * re + im * im, step = rest > limit ? 0 : grid->cycle;
    middle[0] += step * re, middle[1] += step * im;
    for (int h = 2; h <= most; h++) {
        REAL *up = middle + 2 * h, *down = middle - 2 * h;
        const REAL along = step * cosines[h], across = step * sines[h];
        up[0] += re * along + im * across, up[1] += im * along - re * across;
        down[0] += re * along - im * across, down[1] += im * along + re * across;
    }
    return rest;
}

/* Filters the sample v, of the power `now`, which may be NaN. */
static inline wlkf_status GRID(follow)(TYPE(grid) *grid, const REAL *v, REAL now)
{
    TYPE(grid_monitor) *monitor = &grid->monitor;
    const REAL cycle = grid->cycle, power = WLKF_LARGER(now, monitor->power);
    REAL Q[18], Q_pseudo[18], ahead[6];
    GRID(turn)(grid->nl->kf->now.x, NULL, ahead, NULL);
    const REAL re = v[0] - ahead[2] - ahead[4], im = v[1] - ahead[3] - ahead[5];
    const REAL surprise = re * re + im * im;

    const int is_heard = surprise == surprise && monitor->age > (REAL)0.25;
    const REAL least = power / 10000, most_rest = 16 * monitor->rest + least;
    const int is_recovering = monitor->calm < 1 && monitor->age > 3;
    const REAL rest = is_heard ? GRID(unexplained)(grid, re, im, is_recovering ? 0 : most_rest) : 0;

    /* The voltages follow within two cycles, and the frequency within about ten. At a sudden change
     * the voltages start anew, so that it does not pass for a change of frequency. Until the arc
     * since then tells the sequences apart, the change counts as one of v+. */
    const REAL share = (REAL)2e-4; /* of the power, for the noise in the mean of a cycle */
    const REAL noise = share * monitor->power / cycle, drift = noise * cycle * cycle / 4;
    const int is_sudden = (monitor->age > 1 && surprise > 16 * monitor->surprise + least) ||
                          (monitor->calm > 3 && rest > most_rest);
    /* Over so short an arc, harmonics do not average out, and count as noise. */
    REAL R[2] = {noise, 0};
    for (int i = 0; i < 2 * (2 * WLKF_GRID_HARMONICS_ + 1) && is_recovering; i++)
        R[0] += 2 * monitor->harmonics[i] * monitor->harmonics[i] / cycle;
    GRID(statistics)(grid, Q, Q_pseudo, share * cycle * cycle * cycle / 150,
                     is_sudden ? 1000 * power : drift, is_sudden ? power / 4 : drift);
    const TYPE(model) statistics = {NULL, NULL, Q, R, NULL, NULL, Q_pseudo, NULL, NULL};
    TYPE(block) block = KF(make_block)(v, 1, &statistics, NULL);
    block.is_checked = 1;
    const wlkf_status status = NL(run)(grid->nl, &block, NULL).status;
    if (is_heard) {
        const REAL span = monitor->age < 2 ? monitor->age - (REAL)0.25 + cycle : 2;
        monitor->surprise += (surprise - monitor->surprise) * cycle / span;
        monitor->rest += (rest - monitor->rest) * cycle;
    }
    monitor->phase = SIMD(wrap)(monitor->phase + grid->nl->kf->now.x[0]);
    monitor->calm = is_sudden ? 0 : monitor->calm + (monitor->calm < 100 ? cycle : 0);
    monitor->age += monitor->age < 100 ? cycle : 0;
    return status;
}

/* Takes one Clarke-transformed sample, and says whether the line is live. */
static inline wlkf_status GRID(step)(TYPE(grid) *grid, const REAL *v, int *is_live)
{
    TYPE(grid_monitor) *monitor = &grid->monitor;
    const TYPE(grid_monitor) before = *monitor;
    const REAL now = v[0] * v[0] + v[1] * v[1], nominal = (REAL)6.283185307179586 * grid->cycle;
    if (now > PICK(1e200, 1e24f))
        return WLKF_INFINITE_SAMPLE;
    monitor->unseen = now == now ? 0 : monitor->unseen + grid->cycle;
    if (now == now)
        monitor->power +=
            (now - monitor->power) * (now > 100 * monitor->power ? 1 : 2 * grid->cycle);
    monitor->level *= 1 - grid->cycle / 250;

    const int has_voltage =
        monitor->power > monitor->level / 400 + PICK(1e-200, 1e-24f) && monitor->unseen < 10;
    const int is_lost =
        monitor->age > 3 && (monitor->surprise > monitor->power / 2 ||
                             SIMD(abs)(grid->nl->kf->now.x[0] - nominal) > nominal / 3);
    *is_live = 0;
    if (!has_voltage) {
        monitor->age = -1;
        return WLKF_OK;
    }
    if (monitor->age < 0 || is_lost || (now > 100 * before.power && monitor->age > 0))
        GRID(start)(grid, monitor->power);
    const wlkf_status status = GRID(follow)(grid, v, now);
    if (status) {
        *monitor = before;
        return status;
    }
    *is_live = monitor->age > 3 + grid->cycle;
    if (*is_live)
        monitor->level += (monitor->power - monitor->level) * grid->cycle /
                          (monitor->power > monitor->level ? 2 : 250);
    return WLKF_OK;
}

static inline wlkf_progress GRID(filter)(TYPE(grid) *grid, const REAL *v, int width, size_t count,
                                         const TYPE(grid_outputs) *out)
{
    wlkf_progress progress = {width == 2 || width == 3 ? WLKF_OK : WLKF_BAD_ARGUMENT, 0};
    for (size_t t = 0; t < count && !progress.status; progress.samples = ++t, v += width) {
        REAL clarke[2] = {v[0], v[1]};
        int is_live, is_gap = 0;
        for (int i = 0; i < width; i++)
            is_gap |= v[i] != v[i];
        if (width == 3)
            clarke[0] = (2 * v[0] - v[1] - v[2]) / 3,
            clarke[1] = (v[1] - v[2]) / (REAL)1.7320508075688772;
        if (is_gap)
            clarke[0] = clarke[1] = (REAL)NAN;
        progress.status = is_gap || MAT(all_finite)(clarke, 2) ? GRID(step)(grid, clarke, &is_live)
                                                               : WLKF_INFINITE_SAMPLE;
        if (progress.status)
            break;
        const REAL *x = grid->nl->kf->now.x, unknown = is_live ? 0 : (REAL)NAN;
        if (out->frequency)
            out->frequency[t] = unknown + x[0] * grid->sample_rate / (REAL)6.283185307179586;
        if (out->unbalance)
            out->unbalance[t] =
                unknown + PICK(hypot, hypotf)(x[4], x[5]) / PICK(hypot, hypotf)(x[2], x[3]);
        for (int i = 0; i < 2; i++) {
            if (out->positive)
                out->positive[2 * t + (size_t)i] = unknown + x[2 + i];
            if (out->negative)
                out->negative[2 * t + (size_t)i] = unknown + x[4 + i];
        }
        if (out->live)
            out->live[t] = (unsigned char)is_live;
    }
    return progress;
}
