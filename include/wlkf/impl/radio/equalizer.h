/* Template: the equaliser. For each symbol, with the adaptive filter's real weights W,
 *
 *   x = gain exp(-j phase) window,   output = W x,   error = (known symbol or decision) - output.
 *
 * The carrier comes off before the weights, since they cancel an interferer by its angle. n is
 * twice the taps of all antennas. The struct is followed by five rows of n, the points, and the
 * filter.
 */

#ifndef WLKF_EQUALIZER_BYTES_
#define WLKF_EQUALIZER_RULE_(rule) ((rule) == WLKF_EQUALIZE_NLMS ? WLKF_NORMALIZED_LMS : WLKF_RLS)
#define WLKF_EQUALIZER_BYTES_(rule, n, points, suffix, type)                                       \
    (sizeof(wlkf_equalizer_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                                \
     (size_t)(5 * WLKF_PADDED(n) + WLKF_PADDED(2 * (points))) * sizeof(type) +                     \
     WLKF_ADAPTIVE_BYTES_(WLKF_EQUALIZER_RULE_(rule), n, 0, suffix, type))
#endif

/* All that the symbols change, beside the rows. Errors are powers, and levels are mean sizes. */
typedef struct {
    REAL until, quarter; /* the samples that the next window lacks, and the symbol's number mod 4 */
    REAL gain;           /* brings the input near 1; 0 until there is any */
    REAL level, locked_level;
    REAL error, known_error; /* the recent ones, of all symbols and of those that were known */
    REAL known, decided;     /* the symbols of each kind that the weights have learnt from */
    REAL run;                /* known symbols in the last row of them; negative once it has ended */
    REAL is_locked;
    REAL share;        /* the output's recent power over that of the points */
    REAL angle_noise;  /* of the phase that the channel's estimate gives */
    REAL walk, walker; /* the Kalman rule's own 1 - forgetting, and the weight that steps next */
    TYPE(phase_loop) loop;
} TYPE(equalizer_state);

struct TYPE(equalizer) {
    TYPE(equalizer_config) config;
    TYPE(adaptive) *filter;
    int n, is_real, has_levels;
    REAL per_part; /* 1 / n */
    REAL power;    /* of the points */
    REAL margin;   /* half their least distance, squared, for each dimension of the output */
    REAL *window;  /* the last `taps` samples */
    REAL *channel; /* the mean of x conj(symbol) */
    REAL *lagging; /* the recent mean of the first row of W */
    REAL *x, *work;
    TYPE(equalizer_state) now;
};

static inline void EQ(reset)(TYPE(equalizer) *eq)
{
    memset(&eq->now, 0, sizeof eq->now);
    MAT(clear)(eq->window, 5 * WLKF_PADDED(eq->n));
    ADAPTIVE(reset)(eq->filter);
    eq->now.until = (REAL)(eq->config.taps / 2 + 1);
}

/* Sets the power, the margin and what kind the points are of. Returns 0 if two are the same. */
static inline int EQ(measure_points)(TYPE(equalizer) *eq)
{
    const REAL *points = eq->config.points, *end = points + 2 * eq->config.point_count;
    REAL least = WLKF_HUGE;
    eq->is_real = 1;
    for (const REAL *a = points; a < end; a += 2) {
        eq->power += (a[0] * a[0] + a[1] * a[1]) / (REAL)eq->config.point_count;
        eq->is_real &= a[1] == 0;
        const REAL ratio = Z(power)(Z(at)(a, 0)) / (Z(power)(Z(at)(points, 0)) + (REAL)1e-20);
        eq->has_levels |= ratio < (REAL)0.8 || ratio > (REAL)1.25;
        for (const REAL *b = points; b < a; b += 2) {
            const REAL squared = (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1]);
            least = squared < least ? squared : least;
        }
    }
    eq->margin = least / 4;
    return least > 0 && eq->power > (REAL)1e-8 && eq->power < (REAL)1e8;
}

static inline wlkf_status EQ(init)(TYPE(equalizer) **equalizer, void *memory, size_t bytes,
                                   const TYPE(equalizer_config) *config)
{
    if (!equalizer || !memory || !config || !config->points)
        return WLKF_BAD_ARGUMENT;
    const TYPE(equalizer_config) c = *config;
    *equalizer = NULL;
    if (c.taps < 1 || c.antennas < 1 || c.taps > WLKF_MAX_SIZE / c.antennas || c.point_count < 2 ||
        c.point_count > 2 * WLKF_MAX_SIZE || c.samples_per_symbol < 1 ||
        c.samples_per_symbol > WLKF_MAX_SIZE)
        return WLKF_BAD_SIZE;
    if ((unsigned)c.rule > WLKF_EQUALIZE_KALMAN || (unsigned)c.stagger > WLKF_STAGGER_OQPSK ||
        !(c.forgetting > 0 && c.forgetting <= 1))
        return WLKF_BAD_ARGUMENT;
    if (bytes < WLKF_BYTES(EQUALIZER)(c.rule, c.taps, c.antennas, c.point_count))
        return WLKF_MEMORY_TOO_SMALL;

    TYPE(equalizer) *eq = (TYPE(equalizer) *)(void *)wlkf_align(memory);
    REAL *pool = (REAL *)(void *)wlkf_align(eq + 1);
    memset(eq, 0, sizeof *eq);
    eq->config = c, eq->n = 2 * c.taps * c.antennas, eq->per_part = 1 / (REAL)eq->n;
    eq->window = MAT(take)(&pool, eq->n), eq->channel = MAT(take)(&pool, eq->n);
    eq->lagging = MAT(take)(&pool, eq->n);
    eq->x = MAT(take)(&pool, eq->n), eq->work = MAT(take)(&pool, eq->n);
    eq->config.points = KF(keep_array)(&pool, c.points, 2 * c.point_count);
    if (!EQ(measure_points)(eq) || (c.stagger && !eq->is_real))
        return WLKF_BAD_ARGUMENT;
    const TYPE(adaptive_config) inner = {WLKF_EQUALIZER_RULE_(c.rule),
                                         eq->n / 2,
                                         c.is_strictly_linear,
                                         0,
                                         1,
                                         (REAL)eq->n / 32,
                                         1,
                                         1};
    ADAPTIVE(init)(&eq->filter, pool, WLKF_BYTES(ADAPTIVE)(inner.rule, inner.taps, 0), &inner);
    EQ(reset)(*equalizer = eq);
    return WLKF_OK;
}

/* Forgets the weights. With no symbol to learn from, it starts from the centre of the window. */
WLKF_OUTLINE void EQ(restart)(TYPE(equalizer) *eq, int is_blind)
{
    TYPE(equalizer_state) *now = &eq->now;
    const int centre = (eq->config.taps - 1) / 2 * 2 * eq->config.antennas;
    ADAPTIVE(unlearn)(eq->filter);
    MAT(clear)(eq->channel, eq->n), MAT(clear)(eq->lagging, eq->n);
    now->gain = (REAL)0.6 / now->level;
    now->known = now->decided = now->is_locked = now->locked_level = now->loop.frequency = 0;
    now->error = now->known_error = eq->power, now->share = now->angle_noise = 1,
    now->walk = (REAL)0.01;
    LOOP(start)(&now->loop, (REAL)0.03, (REAL)1e-4);
    if (!is_blind)
        return;
    now->known_error = 0;
    eq->filter->W[centre] = PICK(sqrt, sqrtf)(eq->power);
    if (!eq->is_real || eq->config.is_strictly_linear)
        eq->filter->W[WLKF_STRIDE(eq->n) + centre + 1] = eq->filter->W[centre];
}

/* to = (re + j im) from. Returns lanes that sum to the sizes of the parts of `from`. */
WLKF_INLINE VEC EQ(turn)(REAL *to, const REAL *from, REAL re, REAL im, int n)
{
    VEC sizes = SIMD(splat)(0);
    WLKF_ACROSS(i, n) {
        const VEC z = MAT(load_unpadded)(from, i, n);
        sizes = SIMD(add)(sizes, SIMD(magnitudes)(z));
        SIMD(store)(to + i, SIMD(map)(SIMD(splat)(re), SIMD(pairs)(-im, im), z, SIMD(splat)(0)));
    }
    return sizes;
}

/* Makes x, and returns the mean size of the window's parts. */
static inline REAL EQ(derotate)(TYPE(equalizer) *eq, const REAL *window)
{
    REAL re = eq->now.gain, im = 0;
    if (eq->config.tracks_carrier)
        im = -re * PICK(sin, sinf)(eq->now.loop.phase), re *= PICK(cos, cosf)(eq->now.loop.phase);
    for (int k = eq->config.stagger ? (int)eq->now.quarter : 0; k > 0; k--) {
        const REAL was_re = re;
        re = im, im = -was_re;
    }
    return SIMD(sum)(EQ(turn)(eq->x, window, re, im, eq->n)) * eq->per_part;
}

static inline const REAL *EQ(decide)(const TYPE(equalizer) *eq, REAL re, REAL im)
{
    const REAL *point = eq->config.points;
    if (eq->is_real && eq->config.point_count == 2)
        return point + 2 * ((re > (point[0] + point[2]) / 2) == (point[2] > point[0]));
    int nearest = 0;
    REAL least = WLKF_HUGE;
    for (int k = 0; k < eq->config.point_count; k++, point += 2) {
        const REAL squared = (point[0] - re) * (point[0] - re) + (point[1] - im) * (point[1] - im);
        nearest += (squared < least) * (k - nearest); /* a branch would be unpredictable */
        least = squared < least ? squared : least;
    }
    return eq->config.points + 2 * nearest;
}

/* Two measurements of the phase. The error's slope is sharp wherever an interferer leaks in with a
 * wrong phase, but a real output alone has none. The angle to the channel's estimate always has. */
static inline void EQ(follow_carrier)(TYPE(equalizer) *eq, const REAL *symbol, VEC error, REAL rate)
{
    TYPE(equalizer_state) *now = &eq->now;
    const int n = eq->n;
    const REAL age = now->known + now->decided, length = MAT(dot)(eq->channel, eq->channel, n);
    VEC unused;
    EQ(turn)(eq->work, eq->x, 0, -1, n);
    const VEC slope = ADAPTIVE(respond)(eq->filter, eq->work, &unused);
    const REAL along = MAT(dot)(eq->channel, eq->x, n), across = MAT(dot)(eq->channel, eq->work, n);
    if (length > 0) {
        const REAL angle = (across * symbol[0] - along * symbol[1]) / (length * eq->power);
        /* A rough angle counts for even less, since its kicks would smear the weights. */
        REAL information = 1 / (now->angle_noise * (1 + now->angle_noise)),
             sum = angle * information;
        for (int i = 0; i < 2 - eq->is_real && 2 * age > (REAL)n; i++) {
            const REAL weighted = SIMD(lane)(slope, i) / (now->error / 3 + (REAL)1e-6 * eq->power);
            sum += weighted * SIMD(lane)(error, i), information += weighted * SIMD(lane)(slope, i);
        }
        LOOP(update)(&now->loop, sum / information, 1 / information);
        now->angle_noise +=
            (angle * angle + (REAL)1e-4 - now->angle_noise) / (age < 60 ? age + 4 : 64);
    }
    rate = WLKF_LARGER(rate, 1 / (age + 1));
    EQ(turn)(eq->work, eq->x, rate * symbol[0] / eq->power, -rate * symbol[1] / eq->power, n);
    MAT(add_scaled)(eq->channel, 1 - rate, eq->channel, eq->work, n);
}

/* The weights' random walk, P += Q. Q grows while errors push the weights on in the direction of
 * their recent steps, and shrinks while they push them back. One complex weight takes the steps of
 * all in turn, which costs no more than an update. */
static inline void EQ(walk)(TYPE(equalizer) *eq, REAL error, int is_sure, REAL least)
{
    TYPE(adaptive) *a = eq->filter;
    const int n = eq->n, first = (int)eq->now.walker;
    eq->now.walker = (REAL)(first + 2 < n ? first + 2 : 0);
    MAT(add_scaled)(eq->work, -1, eq->lagging, a->W, n);
    const int grows = is_sure && error * MAT(dot)(eq->work, eq->x, n) > 0;
    REAL rate = eq->now.walk * (grows ? (REAL)1.02 : 1 / (REAL)1.02);
    rate = rate < (REAL)0.2 ? rate : (REAL)0.2;
    eq->now.walk = rate = WLKF_LARGER(rate, least + (REAL)1e-6);
    MAT(add_scaled)(eq->lagging, WLKF_LARGER(rate, (REAL)0.02), eq->work, eq->lagging, n);
    for (int i = first; i < first + 2; i++) {
        MAT(clear)(eq->work, n);
        eq->work[i] = 1;
        UD(add_square)(a->U, a->D, eq->work, (REAL)n * rate * rate, i, n);
    }
}

static inline void EQ(learn)(TYPE(equalizer) *eq, const REAL *symbol, VEC error, VEC energy)
{
    TYPE(adaptive) *a = eq->filter;
    const REAL age = eq->now.known + eq->now.decided, n = (REAL)eq->n;
    REAL rate = 1 - eq->config.forgetting;
    if (eq->config.tracks_carrier) {
        EQ(follow_carrier)(eq, symbol, error, rate);
        rate = WLKF_LARGER(rate, 3 / (age + 4 * n)); /* the first phases were rough */
    }
    if (eq->config.rule == WLKF_EQUALIZE_NLMS) {
        const REAL step = WLKF_LARGER(n * rate, 4 * n / (age + 4 * n));
        a->config.step_size = step < 1 ? step : 1;
        ADAPTIVE(descend)(a, eq->x, ADAPTIVE(lms_step)(&a->config, error, energy));
        return;
    }
    if (eq->config.rule == WLKF_EQUALIZE_KALMAN)
        EQ(walk)(eq, SIMD(lane)(error, 0),
                 eq->now.run > 0 || eq->now.error < (REAL)0.15 * eq->margin, rate);
    else
        a->config.forgetting = 1 - rate;
    ADAPTIVE(rls_step)(a, eq->x, symbol, error, SIMD(lane)(energy, 0));
}

/* Locked is where the errors are well under those of chance, which are a third of the margin, and
 * the known symbols agree. */
static inline void EQ(judge_lock)(TYPE(equalizer) *eq, REAL squared, int is_known)
{
    TYPE(equalizer_state) *now = &eq->now;
    squared = squared < 2 * eq->power ? squared : 2 * eq->power;
    const REAL each = eq->is_real ? squared : squared / 2, age = now->known + now->decided;
    now->error += (each - now->error) * (age < 224 ? 4 / (32 + age) : (REAL)1 / 64);
    if (is_known)
        now->known_error += (squared - now->known_error) / 8;
    const REAL most = (now->is_locked != 0 ? (REAL)0.27 : (REAL)0.2) * eq->margin;
    now->is_locked =
        (REAL)(now->error < most && now->known_error < (REAL)0.7 * eq->power && age > 32);
    if (now->is_locked != 0)
        now->locked_level +=
            (now->level - now->locked_level) * (now->locked_level > 0 ? (REAL)1 / 256 : 1);
}

/* Whether a decision is worth learning from. It is not in a fade or a burst, which the weights
 * should outlast, nor while single known symbols are still setting them up, nor if they failed. */
static inline int EQ(trusts_decisions)(const TYPE(equalizer) *eq)
{
    const TYPE(equalizer_state) *now = &eq->now;
    if (now->locked_level > 0)
        return 3 * now->level > now->locked_level &&
               (now->is_locked != 0 || now->level < 2 * now->locked_level);
    if (now->known >= (REAL)(4 * eq->n))
        return now->known_error < (REAL)0.7 * eq->power;
    return now->known == 0 || 2 * SIMD(abs)(now->run) >= (REAL)eq->n;
}

/* After a step of the gain, decisions among several levels would settle on the wrong ones. While
 * errors are large and the output's power is off, the gain moves and the weights wait. */
static inline int EQ(is_regaining)(TYPE(equalizer) *eq, VEC output)
{
    TYPE(equalizer_state) *now = &eq->now;
    const REAL re = SIMD(lane)(output, 0), im = eq->is_real ? 0 : SIMD(lane)(output, 1);
    const REAL share = (re * re + im * im) / eq->power;
    if (4 * now->level < now->locked_level || now->level > 4 * now->locked_level)
        return 0;
    now->share += ((share < 9 ? share : 9) - now->share) / 64;
    if (SIMD(abs)(now->share - 1) < (REAL)0.3 || now->error < eq->margin / 10)
        return 0;
    const REAL factor = now->share < 1 ? (REAL)1.008 : 1 / (REAL)1.008;
    now->gain *= factor, now->locked_level /= factor;
    return 1;
}

/* The symbol whose window is complete, or with `adapts` 0 is padded. `known` may be NULL. */
WLKF_OUTLINE void EQ(step)(TYPE(equalizer) *eq, const REAL *window, const REAL *known, int adapts,
                           const TYPE(equalizer_outputs) *out, size_t t)
{
    TYPE(equalizer_state) *now = &eq->now;
    const int n = eq->n;
    const REAL sign = eq->config.stagger == WLKF_STAGGER_OQPSK && now->quarter > 1 ? -1 : 1;
    const int is_known = known && MAT(all_finite)(known, 2);
    const REAL size = EQ(derotate)(eq, window);
    adapts &= size > PICK(1e-300, 1e-36f); /* neither a gap nor silence */
    if (adapts) {
        now->level = size > 2 * now->level ? size : now->level + (size - now->level) / 8;
        const int has_failed = now->known_error > (REAL)0.7 * eq->power && now->decided >= (REAL)n;
        if (now->gain == 0 || (is_known && (now->known == 0 || has_failed)) ||
            now->gain * size > (REAL)1e6)
            EQ(restart)(eq, !is_known), EQ(derotate)(eq, window);
    }

    VEC energy;
    if (out->phase)
        out->phase[t] = now->loop.phase;
    const VEC output = ADAPTIVE(respond)(eq->filter, eq->x, &energy);
    const REAL *decision = EQ(decide)(eq, SIMD(lane)(output, 0), SIMD(lane)(output, 1));
    const REAL symbol[2] = {is_known ? sign * known[0] : decision[0],
                            is_known ? sign * known[1] : decision[1]};
    const VEC error = SIMD(sub)(SIMD(load_pairs)(symbol), output), signs = SIMD(splat)(sign);
    if (adapts) {
        now->run = is_known ? WLKF_LARGER(now->run, 0) + 1 : -SIMD(abs)(now->run);
        const REAL re = SIMD(lane)(error, 0), im = eq->is_real ? 0 : SIMD(lane)(error, 1);
        /* In a click or a dropout, decisions would lead the weights over to the interferer. */
        const int is_outlier = re * re + im * im > 12 * now->error + eq->margin / 6;
        const int waits = eq->has_levels && !is_known && EQ(is_regaining)(eq, output);
        if (is_known || (!is_outlier && !waits && EQ(trusts_decisions)(eq))) {
            EQ(learn)(eq, symbol, error, energy);
            *(is_known ? &now->known : &now->decided) += 1;
        }
        EQ(judge_lock)(eq, re * re + im * im, is_known);
        if (waits)
            now->is_locked = 0;
    }
    if (out->output)
        SIMD(store_one)(out->output + 2 * t, SIMD(mul)(signs, output));
    if (out->decisions) /* NaN in a gap */
        SIMD(store_one)(out->decisions + 2 * t,
                        SIMD(madd)(signs, SIMD(load_pairs)(decision), SIMD(sub)(output, output)));
    if (out->error)
        SIMD(store_one)(out->error + 2 * t, SIMD(mul)(signs, error));
    if (out->locked)
        out->locked[t] = now->is_locked != 0 && size > now->locked_level / 4;

    if (eq->config.tracks_carrier)
        LOOP(predict)(&now->loop);
    now->quarter = now->quarter < 3 ? now->quarter + 1 : 0;
}

static inline size_t EQ(symbols)(const TYPE(equalizer) *eq, size_t count)
{
    const size_t until = (size_t)eq->now.until;
    return count < until ? 0 : 1 + (count - until) / (size_t)eq->config.samples_per_symbol;
}

static inline size_t EQ(pending)(const TYPE(equalizer) *eq)
{
    return EQ(symbols)(eq, (size_t)(eq->config.taps / 2));
}

/* Moves the window on by `count` samples into `to`, with zeros for them if x is NULL. */
static inline void EQ(slide)(const TYPE(equalizer) *eq, REAL *to, const REAL *x, size_t count)
{
    const size_t reals = 2 * count * (size_t)eq->config.antennas;
    const int fresh = reals < (size_t)eq->n ? (int)reals : eq->n, old = eq->n - fresh;
    memmove(to, eq->window + fresh, (size_t)old * sizeof(REAL));
    if (x)
        MAT(copy)(to + old, x + (reals - (size_t)fresh), fresh);
    else
        MAT(clear)(to + old, fresh);
}

static inline wlkf_progress EQ(filter)(TYPE(equalizer) *eq, const REAL *x, size_t count,
                                       const REAL *known, size_t known_count,
                                       const TYPE(equalizer_outputs) *out, size_t *written)
{
    const size_t width = 2 * (size_t)eq->config.antennas, taps = (size_t)eq->config.taps;
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!x || !out || !written)
        return progress;
    const unsigned mode = wlkf_flush_subnormals();
    progress.samples = MAT(count_until_vast)(x, count * width, PICK(1e300, 1e33f)) / width;
    progress.status = progress.samples < count ? WLKF_INFINITE_SAMPLE : WLKF_OK;
    size_t t = 0, end = (size_t)eq->now.until;
    for (; end <= progress.samples; end += (size_t)eq->config.samples_per_symbol, t++) {
        if (end < taps)
            EQ(slide)(eq, eq->work, x, end);
        EQ(step)(eq, end < taps ? eq->work : x + (end - taps) * width,
                 known && t < known_count ? known + 2 * t : NULL, 1, out, t);
    }
    EQ(slide)(eq, eq->window, x, progress.samples);
    eq->now.until = (REAL)(end - progress.samples), *written = t;
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline size_t EQ(flush)(TYPE(equalizer) *eq, const REAL *known, size_t known_count,
                               const TYPE(equalizer_outputs) *out)
{
    const size_t pending = EQ(pending)(eq);
    for (size_t t = 0; t < pending; t++, eq->now.until += (REAL)eq->config.samples_per_symbol) {
        EQ(slide)(eq, eq->work, NULL, (size_t)eq->now.until);
        EQ(step)(eq, eq->work, known && t < known_count ? known + 2 * t : NULL, 0, out, t);
    }
    return pending;
}

/* Copies a snapshot out of the equaliser (`saves`), or into it: its state, the window, the channel,
 * the lagging weights, and the filter's own. */
static inline void EQ(copy_snapshot)(TYPE(equalizer) *eq, REAL *reals, int saves)
{
    reals = MAT(copy_flat)(reals, (REAL *)&eq->now, 1, sizeof eq->now / sizeof(REAL), saves);
    reals = MAT(copy_flat)(reals, eq->window, 1, eq->n, saves);
    reals = MAT(copy_flat)(reals, eq->channel, 1, eq->n, saves);
    ADAPTIVE(copy_snapshot)(eq->filter, MAT(copy_flat)(reals, eq->lagging, 1, eq->n, saves), saves);
}
