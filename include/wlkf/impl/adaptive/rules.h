/* Template: one sample of LMS or RLS. A regressor x has no padding. */

/* Values beyond this could overflow in an update. */
#define WLKF_ADAPTIVE_RANGE PICK(1e70, 1e9f)
/* A regressor of less energy is scaled up, since its square would soon underflow. */
#define WLKF_FAINT_ENERGY PICK(1e-140, 1e-18f)

/* One pass over the weights, with either or both of two jobs.
 *
 * `descends` adds `step` (in pairs) times conj(last) to the weights, and if they are wide, times
 * `last` to the conjugate ones. On the dual that is W += 2 step last', or the part of that which
 * commutes with j. `responds` then gives W x in every pair of lanes, and |x|^2 in `energy`. */
WLKF_INLINE VEC FN(visit)(const FN(adaptive) *a, const int descends, const int is_wide,
                          const REAL *last, VEC step, const int responds, const REAL *x,
                          VEC *energy)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC zero = FN(splat)(0), conjugate = FN(pairs)(1, -1);
    const VEC scaled = is_wide ? FN(add)(step, step) : step;
    const VEC step_re = FN(splat_re)(scaled), step_im = FN(splat_im)(scaled);
    const VEC turn = FN(mul)(step_im, conjugate);
    VEC even[3] = {zero, zero, zero}, odd[3] = {zero, zero, zero};
#define WLKF_VISIT(sum, i, fetch)                                                                  \
    {                                                                                              \
        VEC top = FN(load)(re + (i)), bottom = FN(load)(im + (i));                                 \
        if (descends) {                                                                            \
            const VEC z = fetch(last, i);                                                          \
            top = FN(madd)(step_re, z, top);                                                       \
            top = is_wide ? top : FN(madd)(turn, FN(swap)(z), top);                                \
            bottom = is_wide ? FN(madd)(step_im, z, bottom) : FN(swap)(FN(mul)(top, conjugate));   \
            FN(store)(re + (i), top), FN(store)(im + (i), bottom);                                 \
        }                                                                                          \
        if (responds) {                                                                            \
            const VEC z = fetch(x, i);                                                             \
            sum[0] = FN(madd)(top, z, sum[0]), sum[1] = FN(madd)(bottom, z, sum[1]);               \
            sum[2] = FN(madd)(z, z, sum[2]);                                                       \
        }                                                                                          \
    }
#define WLKF_WHOLE(from, i) FN(load_once)(from + (i))
#define WLKF_PART(from, i) FN(load_unpadded)(from, i, left)
    int left = n;
    for (; left >= 4 * LANES; left -= 4 * LANES) {
        WLKF_VISIT(even, 0, WLKF_WHOLE)
        WLKF_VISIT(odd, LANES, WLKF_WHOLE)
        WLKF_VISIT(even, 2 * LANES, WLKF_WHOLE)
        WLKF_VISIT(odd, 3 * LANES, WLKF_WHOLE)
        re += 4 * LANES, im += 4 * LANES, last += 4 * LANES, x += 4 * LANES;
    }
    for (int i = 0; i < left; i += LANES)
        WLKF_VISIT(even, i, WLKF_PART)
#undef WLKF_VISIT
#undef WLKF_WHOLE
#undef WLKF_PART
    *energy = FN(add)(even[2], odd[2]);
    *energy = FN(sums)(*energy, *energy);
    return FN(sums)(FN(add)(even[0], odd[0]), FN(add)(even[1], odd[1]));
}

WLKF_INLINE VEC FN(respond)(const FN(adaptive) *a, const REAL *x, VEC *energy)
{
    return FN(visit)(a, 0, 0, x, FN(splat)(0), 1, x, energy);
}

WLKF_INLINE void FN(descend)(FN(adaptive) *a, const REAL *x, VEC step)
{
    VEC unused;
    if (a->config.is_strictly_linear)
        FN(visit)(a, 1, 0, x, step, 0, x, &unused);
    else
        FN(visit)(a, 1, 1, x, step, 0, x, &unused);
}

WLKF_INLINE VEC FN(lms_step)(const FN(adaptive_config) *config, VEC error, VEC energy)
{
    REAL size = config->step_size;
    if (config->rule == WLKF_NORMALIZED_LMS) {
        /* The augmented regressor has twice the energy. */
        size *= config->is_strictly_linear ? 1 : (REAL)0.5;
        size /= FN(lane)(energy, 0) + config->regularization;
    }
    return FN(mul)(FN(splat)(size), error);
}

WLKF_INLINE int FN(is_too_faint_to_divide)(const FN(adaptive_config) *config, VEC energy)
{
    return config->rule == WLKF_NORMALIZED_LMS &&
           WLKF_RARELY(FN(lane)(energy, 0) + config->regularization < WLKF_FAINT_ENERGY);
}

/* The power of two that brings a faint x near 1. It is 1 for silence, and where `target` is so much
 * larger that the weights would be out of range. */
WLKF_OUTLINE REAL FN(unit_for)(const REAL *x, int n, VEC target)
{
    REAL largest = 0;
    int exponent;
    for (int i = 0; i < n; i++)
        largest = WLKF_LARGER(largest, FN(abs)(x[i]));
    if (!(FN(abs)(FN(lane)(target, 0)) + FN(abs)(FN(lane)(target, 1)) < PICK(1e60, 1e6f) * largest))
        return 1;
    PICK(frexp, frexpf)(largest, &exponent);
    return PICK(ldexp, ldexpf)(1, -exponent);
}

static inline REAL FN(scaled_energy)(const REAL *x, int n, REAL unit)
{
    REAL energy = 0;
    for (int i = 0; i < n; i++)
        energy += unit * x[i] * (unit * x[i]);
    return energy;
}

/* The normalised step does not depend on the scale, so it is taken at one that is in range. */
WLKF_OUTLINE void FN(descend_faintly)(FN(adaptive) *a, const REAL *x, VEC error)
{
    FN(adaptive_config) scaled = a->config;
    const REAL unit = FN(unit_for)(x, a->n, error);
    if (unit == 1)
        return;
    scaled.regularization = scaled.regularization * unit * unit;
    const VEC step = FN(lms_step)(&scaled, FN(mul)(FN(splat)(unit), error),
                                  FN(splat)(FN(scaled_energy)(x, a->n, unit)));
    if (FN(lanes_are_finite)(FN(mul)(FN(splat)(2 * unit), step)))
        FN(descend)(a, x, FN(mul)(FN(splat)(unit), step));
}

/* False for NaN too. */
WLKF_INLINE int FN(is_in_range)(VEC error, VEC energy)
{
    const VEC range = FN(splat)(WLKF_ADAPTIVE_RANGE * WLKF_ADAPTIVE_RANGE);
    return FN(all_between)(FN(splat)(-1), FN(madd)(error, error, energy), range);
}

/* Divides the inverse correlation by the forgetting factor. In a direction that the input leaves
 * alone it would grow without bound, so D stops where 100 dB (40 in float) below the input's energy
 * would hold it. Above that, nothing departs from least squares. */
static inline void FN(forget)(FN(adaptive) *a, REAL energy)
{
    const REAL growth = 1 / a->config.forgetting;
    if (a->start == 0) {
        a->start = (a->config.is_strictly_linear ? 100 : 200) / energy;
        for (int j = 0; j < a->n; j++)
            a->D[j] = a->start;
    }
    if (energy > 0)
        a->energy = FN(fma)(a->config.forgetting, a->energy, energy);
    const REAL held = a->energy > 0 ? PICK(1e10, 1e4f) / a->energy : PICK(1e10, 1e4f) * a->start;
    const REAL most = WLKF_LARGER(held, 16 * a->start); /* the start fades while the taps fill */
    for (int j = 0; j < a->n; j++) {
        const REAL grown = growth * a->D[j], limit = WLKF_LARGER(most, a->D[j]);
        a->D[j] = grown < limit ? grown : limit;
    }
}

WLKF_OUTLINE void FN(rls_gain)(FN(adaptive) *a)
{
    REAL weight;
    FN(update_factors)(a->U, a->D, a->row, 1, 0, a->gain, &weight, a->n);
}

/* Whether the input has leapt by 120 dB (60 in float) over all that came before, and left weights
 * as much too large. They come from fitting noise with a vanishing input, such as the start of a
 * fade-in. Least squares hardly counts those samples, but the weights' rounding would stay. */
WLKF_INLINE int FN(is_past_spurious)(const FN(adaptive) *a, const REAL *desired, REAL energy)
{
    const REAL leap = PICK(1e12, 1e6f), *re = a->W, *im = re + WLKF_STRIDE(a->n);
    if (!WLKF_RARELY(energy > leap * a->energy && a->energy > 0))
        return 0;
    const REAL reach = energy * (FN(dot)(re, re, a->n) + FN(dot)(im, im, a->n));
    return reach > leap * (desired[0] * desired[0] + desired[1] * desired[1]);
}

/* A stream that starts faint is scaled by a->unit, and starts anew when it outgrows that. Returns
 * the scaled energy. */
WLKF_OUTLINE REAL FN(rescale)(FN(adaptive) *a, const REAL *x, const REAL *desired, VEC *error,
                              REAL energy)
{
    if (a->unit != 1 && !(energy < WLKF_FAINT_ENERGY &&
                          FN(scaled_energy)(x, a->n, a->unit) < WLKF_ADAPTIVE_RANGE)) {
        FN(unlearn)(a);
        *error = FN(load_pairs)(desired);
    }
    if (a->start == 0 && energy < WLKF_FAINT_ENERGY)
        a->unit = FN(unit_for)(x, a->n, *error);
    *error = FN(mul)(FN(splat)(a->unit), *error);
    if (a->unit == 1)
        return a->start == 0 && energy < WLKF_FAINT_ENERGY ? 0 : energy;
    return FN(is_in_range)(*error, FN(splat)(0)) ? FN(scaled_energy)(x, a->n, a->unit) : 0;
}

/* Both outputs share the regressor, so one real RLS serves them. Strictly linear weights are one
 * real vector, with a regressor for each output. */
WLKF_OUTLINE void FN(rls_step)(FN(adaptive) *a, const REAL *x, const REAL *desired, VEC error,
                               REAL energy)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC conjugate = FN(pairs)(1, -1);
    if (WLKF_RARELY(energy < WLKF_FAINT_ENERGY || a->unit != 1))
        energy = FN(rescale)(a, x, desired, &error, energy);
    if (energy < PICK(1e-156, 1e-20f)) {
        if (a->start != 0)
            FN(forget)(a, 0);
        return;
    }
    const REAL unit = a->unit, target[2] = {unit * desired[0], unit * desired[1]};
    if (FN(is_past_spurious)(a, target, energy)) {
        FN(unlearn)(a);
        a->unit = unit, error = FN(load_pairs)(target);
    }
    FN(forget)(a, energy);
    WLKF_ACROSS(i, n)
        FN(store)(a->row + i, FN(mul)(FN(splat)(unit), FN(load_unpadded)(x, i, n)));
    FN(rls_gain)(a);
    FN(add_scaled)(re, FN(lane)(error, 0), a->gain, re, n);
    if (!a->config.is_strictly_linear) {
        FN(add_scaled)(im, FN(lane)(error, 1), a->gain, im, n);
        return;
    }
    WLKF_ACROSS(i, n)
        FN(store)(a->row + i, FN(mul)(FN(swap)(FN(load)(a->row + i)), conjugate));
    const REAL left = FN(lane)(error, 1) - FN(lane)(error, 0) * FN(dot)(a->row, a->gain, n);
    FN(rls_gain)(a);
    FN(add_scaled)(re, left, a->gain, re, n);
    WLKF_ACROSS(i, n)
        FN(store)(im + i, FN(swap)(FN(mul)(FN(load)(re + i), conjugate)));
}

/* Whether a value that is not missing is infinite, or too large to work with. */
WLKF_OUTLINE int FN(has_vast_value)(const REAL *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!FN(is_missing)(values, i) && !(FN(abs)(values[i]) < WLKF_ADAPTIVE_RANGE / 128))
            return 1;
    return 0;
}

/* Writes the output for x, and adapts toward `desired`. After a failure nothing has changed. */
WLKF_INLINE wlkf_status FN(adapt)(FN(adaptive) *a, const REAL *x, const REAL *desired, VEC *output)
{
    VEC energy;
    *output = FN(respond)(a, x, &energy);
    const VEC error = FN(sub)(FN(load_pairs)(desired), *output);
    if (WLKF_RARELY(!FN(is_in_range)(error, energy))) {
        if (FN(has_vast_value)(x, a->n) || FN(has_vast_value)(desired, 2))
            return WLKF_INFINITE_SAMPLE;
        return FN(has_nan)(energy) || FN(is_missing)(desired, 0) ? WLKF_OK : WLKF_DIVERGED;
    }
    if (a->learn)
        return a->learn(a, x, desired);
    if (a->config.rule == WLKF_RLS)
        FN(rls_step)(a, x, desired, error, FN(lane)(energy, 0));
    else if (FN(is_too_faint_to_divide)(&a->config, energy))
        FN(descend_faintly)(a, x, error);
    else
        FN(descend)(a, x, FN(lms_step)(&a->config, error, energy));
    return WLKF_OK;
}
