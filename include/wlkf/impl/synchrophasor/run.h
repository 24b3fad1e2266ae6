/* Template: the stream of samples, the clock of the reports, and the watch for a line that fails.
 *
 * The struct is followed by the filter's two rows, and by a row of samples for each phase. The
 * clock adds whole numbers where the rates are whole, so it does not drift in float either.
 */

#ifndef WLKF_SYNCHROPHASOR_BYTES_
/* At least the samples that a report spans. */
#define WLKF_PMU_SPAN_(sample_rate, reporting_rate, performance_class)                             \
    (((performance_class) == WLKF_CLASS_P                                                          \
          ? (size_t)(sample_rate) * 4 / 50                                                         \
          : (size_t)(sample_rate) * 14 / WLKF_LARGER((size_t)(reporting_rate), 10)) /              \
         8 * 8 +                                                                                   \
     16)
#define WLKF_SYNCHROPHASOR_BYTES_(sample_rate, reporting_rate, performance_class, suffix, type)    \
    (sizeof(wlkf_synchrophasor_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                            \
     8 * WLKF_PMU_SPAN_(sample_rate, reporting_rate, performance_class) * sizeof(type))
#endif

/* All that the samples change, beside their rows. */
typedef struct {
    REAL until; /* the samples that the next report lacks */
    REAL late; /* its instant after its centre, plus half a sample, in 1 / reporting_rate samples */
    REAL turn; /* the nominal carrier's phase then, in 1 / reporting_rate cycles */
    REAL laps, number; /* its number is 65536 laps + number */
    REAL width;
    REAL level; /* the power that the line has had */
    REAL sound; /* the samples since the last one that was missing or out of line */
    REAL energy, summed,
        part; /* of the present eighth of a cycle: so far, its samples, its place */
    REAL energies[8];
} TYPE(synchrophasor_state);

struct TYPE(synchrophasor) {
    REAL sample_rate, nominal, reporting_rate;
    TYPE(phasor_filter) filter;
    int span, stride, held; /* the samples of a report, that a row has room for, and that it has */
    int eighths[8];         /* the samples of each part of a cycle */
    REAL *rows;
    TYPE(synchrophasor_state) now;
};

static inline void PMU(reset)(TYPE(synchrophasor) *pmu)
{
    memset(&pmu->now, 0, sizeof pmu->now);
    MAT(clear)(pmu->rows, 3 * pmu->stride);
    pmu->held = pmu->span;
    pmu->now.until = (REAL)(pmu->span / 2 + 1);
    pmu->now.late = pmu->span % 2 ? pmu->reporting_rate / 2 : 0;
}

static inline wlkf_status PMU(init)(TYPE(synchrophasor) **made, void *memory, size_t bytes,
                                    REAL sample_rate, REAL nominal, REAL reporting_rate,
                                    wlkf_performance_class performance_class)
{
    if (!made || !memory)
        return WLKF_BAD_ARGUMENT;
    const REAL cycle = sample_rate / nominal;
    *made = NULL;
    if (!((nominal == 50 || nominal == 60) && cycle >= 16 && cycle <= 20000 &&
          reporting_rate >= (REAL)0.01 && reporting_rate <= 2 * nominal) ||
        (unsigned)performance_class > WLKF_CLASS_M)
        return WLKF_BAD_ARGUMENT;
    if (bytes < WLKF_BYTES(SYNCHROPHASOR)(sample_rate, reporting_rate, performance_class))
        return WLKF_MEMORY_TOO_SMALL;

    TYPE(synchrophasor) *pmu = (TYPE(synchrophasor) *)(void *)wlkf_align(memory);
    TYPE(phasor_filter) *f = &pmu->filter;
    const int room = (int)WLKF_PMU_SPAN_(sample_rate, reporting_rate, performance_class);
    memset(pmu, 0, sizeof *pmu);
    pmu->sample_rate = sample_rate, pmu->nominal = nominal, pmu->reporting_rate = reporting_rate;
    f->cos = (REAL *)(void *)wlkf_align(pmu + 1), f->sin = f->cos + room;
    pmu->rows = f->sin + room, pmu->stride = 2 * room;
    MAT(clear)(f->cos, 2 * room);
    f->nominal = 2 * WLKF_PI / cycle;
    if (performance_class == WLKF_CLASS_P)
        PMU(design_p)(f, cycle, sample_rate / reporting_rate, pmu->rows);
    else
        PMU(design_m)(f, sample_rate, reporting_rate);
    PMU(modulate)(f);
    pmu->span = f->length + 2 * f->spacing;
    for (int i = 0; i < 8; i++)
        pmu->eighths[i] = ((int)(cycle + (REAL)0.5) + i) / 8;
    PMU(reset)(*made = pmu);
    return WLKF_OK;
}

/* Moves the clock on to the next report. */
static inline void PMU(tick)(const TYPE(synchrophasor) *pmu, TYPE(synchrophasor_state) *now)
{
    const REAL rate = pmu->reporting_rate;
    now->late += pmu->sample_rate, now->turn += pmu->nominal;
    now->until = PICK(floor, floorf)(now->late / rate);
    now->late -= now->until * rate, now->turn -= PICK(floor, floorf)(now->turn / rate) * rate;
    if (++now->number == 65536)
        now->number = 0, now->laps++;
}

/* How many reports `count` more samples complete. */
static inline size_t PMU(reports)(const TYPE(synchrophasor) *pmu, size_t count)
{
    TYPE(synchrophasor_state) now = pmu->now;
    size_t reports = 0;
    for (; count >= (size_t)now.until; reports++)
        count -= (size_t)now.until, PMU(tick)(pmu, &now);
    return reports;
}

/* A line dies or returns where a part of a cycle has 25 times the energy of that part of the cycle
 * before or after, unless both are near a zero crossing. */
WLKF_INLINE int PMU(is_out_of_line)(REAL *energies, int part, REAL energy)
{
    const REAL before = energies[part], larger = WLKF_LARGER(energy, before);
    energies[part] = energy;
    if (!WLKF_RARELY(25 * (energy + before - larger) < larger))
        return 0;
    REAL cycle = 0;
    for (int i = 0; i < 8; i++)
        cycle += energies[i];
    return 8 * larger > cycle;
}

/* Appends samples to the rows, which have room for them. */
WLKF_INLINE void PMU(take)(TYPE(synchrophasor) *pmu, const REAL *v, const int width, int count)
{
    TYPE(synchrophasor_state) *now = &pmu->now;
    const int stride = pmu->stride;
    REAL *x = pmu->rows + pmu->held, energy = now->energy;
    int part = (int)now->part, left = pmu->eighths[part] - (int)now->summed,
        sound = (int)now->sound;
    for (int t = 0; t < count; t++, v += width) {
        REAL power = 0;
        WLKF_FOR_LANES(int i = 0; i < width; i++)
            x[i * stride + t] = v[i], power += v[i] * v[i];
        if (WLKF_RARELY(!(power >= 0))) {
            for (int i = 0; i < width; i++)
                x[i * stride + t] = 0;
            power = 0, sound = -1;
        }
        energy += power, sound++;
        if (--left == 0) {
            sound = PMU(is_out_of_line)(now->energies, part, energy) ? 0 : sound;
            part = (part + 1) % 8, left = pmu->eighths[part], energy = 0;
        }
    }
    now->energy = energy, now->part = (REAL)part, now->summed = (REAL)(pmu->eighths[part] - left);
    now->sound = (REAL)(sound < pmu->span ? sound : pmu->span), pmu->held += count;
}

/* The sequences, with a = exp(j 2 pi / 3): (A + a B + a^2 C) / 3, (A + a^2 B + a C) / 3, and the
 * mean. */
static inline void PMU(to_sequences)(CPX *X, int width)
{
    const CPX unknown = {(REAL)NAN, (REAL)NAN};
    const CPX zero = width == 3 ? Z(scale)((REAL)1 / 3, Z(add)(X[0], Z(add)(X[1], X[2]))) : unknown;
    if (width == 3)
        X[0] = Z(sub)(X[0], zero), X[1] = Z(scale)((REAL)0.57735026918962576, Z(sub)(X[1], X[2]));
    if (width > 1) {
        const CPX alpha = Z(scale)((REAL)0.5, X[0]), beta = Z(mul)(Z(of)(0, (REAL)0.5), X[1]);
        X[0] = Z(add)(alpha, beta), X[1] = Z(sub)(alpha, beta);
    } else
        X[1] = unknown;
    X[2] = zero;
}

/* A dead line may still pick up the others. So a line under 3 % of its level over the last seconds
 * counts as dead, while that level fades over minutes. */
static inline int PMU(is_live)(TYPE(synchrophasor) *pmu, REAL power)
{
    REAL *level = &pmu->now.level;
    const int is_live = power > (REAL)9e-4 * *level;
    *level += (power - *level) / (*level > 0 ? 1 + (is_live ? 2 : 60) * pmu->reporting_rate : 1);
    return is_live;
}

WLKF_OUTLINE void PMU(report)(TYPE(synchrophasor) *pmu, int width,
                              const TYPE(synchrophasor_outputs) *out, size_t k)
{
    const TYPE(synchrophasor_state) *now = &pmu->now;
    const REAL rate = pmu->reporting_rate, late = now->late / rate - (REAL)0.5;
    const REAL hertz = pmu->sample_rate / (2 * WLKF_PI);
    TYPE(phasor_estimate) found;
    memset(&found, 0, sizeof found);
    const int is_valid = now->sound >= (REAL)pmu->span &&
                         PMU(estimate)(&pmu->filter, pmu->rows + pmu->held - pmu->span, pmu->stride,
                                       width, &found) &&
                         PMU(is_live)(pmu, found.power);
    if (!is_valid)
        found.offset = found.change = (REAL)NAN;
    const REAL angle = (pmu->filter.nominal + found.offset) * late - 2 * WLKF_PI * now->turn / rate;
    const CPX turn = angle == 0 ? Z(of)(1, 0) : Z(turn)(angle);
    REAL *const phasors[3] = {out->positive, out->negative, out->zero};
    PMU(to_sequences)(found.phasors, width);
    for (int i = 0; i < 3; i++)
        if (phasors[i])
            Z(put)(phasors[i], k, Z(mul)(turn, found.phasors[i]));
    if (out->time)
        out->time[k] = (65536 * now->laps + now->number) / rate;
    if (out->frequency)
        out->frequency[k] = pmu->nominal + (found.offset + found.change * late) * hertz;
    if (out->rocof)
        out->rocof[k] = found.change * hertz * pmu->sample_rate;
    if (out->valid)
        out->valid[k] = (unsigned char)is_valid;
}

/* Keeps the last `span` samples, at the start of each row. */
static inline void PMU(rewind)(TYPE(synchrophasor) *pmu)
{
    for (REAL *row = pmu->rows; row < pmu->rows + 3 * pmu->stride; row += pmu->stride)
        memmove(row, row + pmu->held - pmu->span, (size_t)pmu->span * sizeof(REAL));
    pmu->held = pmu->span;
}

static inline wlkf_progress PMU(filter)(TYPE(synchrophasor) *pmu, const REAL *v, int width,
                                        size_t count, const TYPE(synchrophasor_outputs) *out,
                                        size_t *written)
{
    TYPE(synchrophasor_state) *now = &pmu->now;
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!v || !out || !written || width < 1 || width > 3)
        return progress;
    const unsigned mode = wlkf_flush_subnormals();
    if (count && now->width != (REAL)width)
        now->width = (REAL)width, now->sound = now->level = 0;
    progress.status = WLKF_OK, *written = 0;
    while (progress.samples < count && !progress.status) {
        if (pmu->held == pmu->stride - 8) /* the filter's padding reads on a little */
            PMU(rewind)(pmu);
        size_t wanted = (size_t)(pmu->stride - 8 - pmu->held);
        wanted = wanted < count - progress.samples ? wanted : count - progress.samples;
        wanted = wanted < (size_t)now->until ? wanted : (size_t)now->until;
        const size_t reals = wanted * (size_t)width,
                     good = MAT(count_until_vast)(v, reals, PICK(1e145, 1e15f));
        const int taken = (int)(good == reals ? wanted : good / (size_t)width);
        if (width == 3)
            PMU(take)(pmu, v, 3, taken);
        else
            PMU(take)(pmu, v, width, taken);
        v += reals, progress.samples += (size_t)taken, now->until -= (REAL)taken;
        progress.status = good < reals ? WLKF_INFINITE_SAMPLE : WLKF_OK;
        if (now->until == 0)
            PMU(report)(pmu, width, out, (*written)++), PMU(tick)(pmu, now);
    }
    wlkf_restore_subnormals(mode);
    return progress;
}

/* Copies a snapshot out of the estimator (`saves`), or into it: its state, and the three rows. */
static inline void PMU(copy_snapshot)(TYPE(synchrophasor) *pmu, REAL *reals, int saves)
{
    PMU(rewind)(pmu);
    reals = MAT(copy_flat)(reals, (REAL *)&pmu->now, 1, sizeof pmu->now / sizeof(REAL), saves);
    for (int i = 0; i < 3; i++)
        reals = MAT(copy_flat)(reals, pmu->rows + i * pmu->stride, 1, pmu->span, saves);
}
