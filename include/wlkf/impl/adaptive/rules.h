/* Template: one sample of LMS or RLS. A regressor x has no padding.
 *
 * On the real dual the output is W x, where W has two rows, and e = desired - W x.
 *
 *   LMS:  W += 2 step_size e x'
 *   RLS:  P /= forgetting,   k = P x / (1 + x' P x),   W += e k',   P -= k x' P,   with P = U D U'
 */

/* Values beyond this could overflow in an update. */
#define WLKF_ADAPTIVE_RANGE PICK(1e70, 1e9f)
/* A regressor of less energy is scaled up, since its square would soon underflow. */
#define WLKF_FAINT_ENERGY PICK(1e-140, 1e-18f)

/* One pass over the weights, with either or both of two jobs.
 *
 * `descends` adds `step` (in pairs) times conj(last) to the weights, and if they are wide, times
 * `last` to the conjugate ones. On the dual that is W += 2 step last', or the part of that which
 * commutes with j. `responds` then gives W x in every pair of lanes, and |x|^2 in `energy`. */
WLKF_INLINE VEC ADAPTIVE(visit)(const TYPE(adaptive) *a, const int descends, const int is_wide,
                                const REAL *last, VEC step, const int responds, const REAL *x,
                                VEC *energy)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC zero = SIMD(splat)(0), conjugate = SIMD(pairs)(1, -1);
    const VEC scaled = is_wide ? SIMD(add)(step, step) : step;
    const VEC step_re = SIMD(splat_re)(scaled), step_im = SIMD(splat_im)(scaled);
    const VEC turn = SIMD(mul)(step_im, conjugate);
    VEC even[3] = {zero, zero, zero}, odd[3] = {zero, zero, zero};
#define WLKF_VISIT(sum, i, fetch)                                                                  \
    {                                                                                              \
        VEC top = SIMD(load)(re + (i)), bottom = SIMD(load)(im + (i));                             \
        if (descends) {                                                                            \
            const VEC z = fetch(last, i);                                                          \
            top = SIMD(madd)(step_re, z, top);                                                     \
            top = is_wide ? top : SIMD(madd)(turn, SIMD(swap)(z), top);                            \
            bottom =                                                                               \
                is_wide ? SIMD(madd)(step_im, z, bottom) : SIMD(swap)(SIMD(mul)(top, conjugate));  \
            SIMD(store)(re + (i), top), SIMD(store)(im + (i), bottom);                             \
        }                                                                                          \
        if (responds) {                                                                            \
            const VEC z = fetch(x, i);                                                             \
            sum[0] = SIMD(madd)(top, z, sum[0]), sum[1] = SIMD(madd)(bottom, z, sum[1]);           \
            sum[2] = SIMD(madd)(z, z, sum[2]);                                                     \
        }                                                                                          \
    }
#define WLKF_WHOLE(from, i) SIMD(load_once)(from + (i))
#define WLKF_PART(from, i) MAT(load_unpadded)(from, i, left)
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
    *energy = SIMD(add)(even[2], odd[2]);
    *energy = SIMD(sums)(*energy, *energy);
    return SIMD(sums)(SIMD(add)(even[0], odd[0]), SIMD(add)(even[1], odd[1]));
}

WLKF_INLINE VEC ADAPTIVE(respond)(const TYPE(adaptive) *a, const REAL *x, VEC *energy)
{
    return ADAPTIVE(visit)(a, 0, 0, x, SIMD(splat)(0), 1, x, energy);
}

WLKF_INLINE void ADAPTIVE(descend)(TYPE(adaptive) *a, const REAL *x, VEC step)
{
    VEC unused;
    if (a->config.is_strictly_linear)
        ADAPTIVE(visit)(a, 1, 0, x, step, 0, x, &unused);
    else
        ADAPTIVE(visit)(a, 1, 1, x, step, 0, x, &unused);
}

WLKF_INLINE VEC ADAPTIVE(lms_step)(const TYPE(adaptive_config) *config, VEC error, VEC energy)
{
    REAL size = config->step_size;
    if (config->rule == WLKF_NORMALIZED_LMS) {
        /* The augmented regressor has twice the energy. */
        size *= config->is_strictly_linear ? 1 : (REAL)0.5;
        size /= SIMD(lane)(energy, 0) + config->regularization;
    }
    return SIMD(mul)(SIMD(splat)(size), error);
}

WLKF_INLINE int ADAPTIVE(is_too_faint_to_divide)(const TYPE(adaptive_config) *config, VEC energy)
{
    return config->rule == WLKF_NORMALIZED_LMS &&
           WLKF_RARELY(SIMD(lane)(energy, 0) + config->regularization < WLKF_FAINT_ENERGY);
}

/* The power of two that brings a faint x near 1. It is 1 for silence, and where `target` is so much
 * larger that the weights would be out of range. */
WLKF_OUTLINE REAL ADAPTIVE(unit_for)(const REAL *x, int n, VEC target)
{
    REAL largest = 0;
    int exponent;
    for (int i = 0; i < n; i++)
        largest = WLKF_LARGER(largest, SIMD(abs)(x[i]));
    if (!(SIMD(abs)(SIMD(lane)(target, 0)) + SIMD(abs)(SIMD(lane)(target, 1)) <
          PICK(1e60, 1e6f) * largest))
        return 1;
    PICK(frexp, frexpf)(largest, &exponent);
    return PICK(ldexp, ldexpf)(1, -exponent);
}

static inline REAL ADAPTIVE(scaled_energy)(const REAL *x, int n, REAL unit)
{
    REAL energy = 0;
    for (int i = 0; i < n; i++)
        energy += unit * x[i] * (unit * x[i]);
    return energy;
}

/* The normalised step does not depend on the scale, so it is taken at one that is in range. */
WLKF_OUTLINE void ADAPTIVE(descend_faintly)(TYPE(adaptive) *a, const REAL *x, VEC error)
{
    TYPE(adaptive_config) scaled = a->config;
    const REAL unit = ADAPTIVE(unit_for)(x, a->n, error);
    if (unit == 1)
        return;
    scaled.regularization = scaled.regularization * unit * unit;
    const VEC step = ADAPTIVE(lms_step)(&scaled, SIMD(mul)(SIMD(splat)(unit), error),
                                        SIMD(splat)(ADAPTIVE(scaled_energy)(x, a->n, unit)));
    if (SIMD(lanes_are_finite)(SIMD(mul)(SIMD(splat)(2 * unit), step)))
        ADAPTIVE(descend)(a, x, SIMD(mul)(SIMD(splat)(unit), step));
}

/* False for NaN too. */
WLKF_INLINE int ADAPTIVE(is_in_range)(VEC error, VEC energy)
{
    const VEC range = SIMD(splat)(WLKF_ADAPTIVE_RANGE * WLKF_ADAPTIVE_RANGE);
    return SIMD(all_below)(SIMD(madd)(error, error, energy), range);
}

/* Divides the inverse correlation by the forgetting factor. In a direction that the input leaves
 * alone it would grow without bound, so D stops where 100 dB (40 in float) below the input's energy
 * would hold it. Above that, nothing departs from least squares. */
static inline void ADAPTIVE(forget)(TYPE(adaptive) *a, REAL energy)
{
    const REAL growth = 1 / a->config.forgetting;
    if (a->start == 0) {
        a->start = (a->config.is_strictly_linear ? 100 : 200) / energy;
        for (int j = 0; j < a->n; j++)
            a->D[j] = a->start;
    }
    if (energy > 0)
        a->energy = SIMD(fma)(a->config.forgetting, a->energy, energy);
    const REAL held = a->energy > 0 ? PICK(1e10, 1e4f) / a->energy : PICK(1e10, 1e4f) * a->start;
    const REAL most = WLKF_LARGER(held, 16 * a->start); /* the start fades while the taps fill */
    REAL *D = a->D;
    for (int j = 0, n = a->n; j < n; j += LANES) {
        const VEC old = SIMD(load)(D + j), limit = SIMD(larger)(SIMD(splat)(most), old);
        SIMD(store)(D + j, SIMD(smaller)(SIMD(mul)(SIMD(splat)(growth), old), limit));
    }
}

/* The gain is a->gain times what this returns. */
WLKF_OUTLINE REAL ADAPTIVE(rls_gain)(TYPE(adaptive) *a)
{
    return 1 / UD(update_by_blocks)(a->U, a->D, a->row, 1, a->gain, a->n);
}

/* Whether the input has leapt by 120 dB (60 in float) over all that came before, and left weights
 * as much too large. They come from fitting noise with a vanishing input, such as the start of a
 * fade-in. Least squares hardly counts those samples, but the weights' rounding would stay. */
WLKF_INLINE int ADAPTIVE(is_past_spurious)(const TYPE(adaptive) *a, const REAL *desired,
                                           REAL energy)
{
    const REAL leap = PICK(1e12, 1e6f), *re = a->W, *im = re + WLKF_STRIDE(a->n);
    if (!WLKF_RARELY(energy > leap * a->energy && a->energy > 0))
        return 0;
    const REAL reach = energy * (MAT(dot)(re, re, a->n) + MAT(dot)(im, im, a->n));
    return reach > leap * (desired[0] * desired[0] + desired[1] * desired[1]);
}

/* A stream that starts faint is scaled by a->unit, and starts anew when it outgrows that. Returns
 * the scaled energy. */
WLKF_OUTLINE REAL ADAPTIVE(rescale)(TYPE(adaptive) *a, const REAL *x, const REAL *desired,
                                    VEC *error, REAL energy)
{
    if (a->unit != 1 && !(energy < WLKF_FAINT_ENERGY &&
                          ADAPTIVE(scaled_energy)(x, a->n, a->unit) < WLKF_ADAPTIVE_RANGE)) {
        ADAPTIVE(unlearn)(a);
        *error = SIMD(load_pairs)(desired);
    }
    if (a->start == 0 && energy < WLKF_FAINT_ENERGY)
        a->unit = ADAPTIVE(unit_for)(x, a->n, *error);
    *error = SIMD(mul)(SIMD(splat)(a->unit), *error);
    if (a->unit == 1)
        return a->start == 0 && energy < WLKF_FAINT_ENERGY ? 0 : energy;
    return ADAPTIVE(is_in_range)(*error, SIMD(splat)(0)) ? ADAPTIVE(scaled_energy)(x, a->n, a->unit)
                                                         : 0;
}

/* Both outputs share the regressor, so one real RLS serves them. Strictly linear weights are one
 * real vector, with a regressor for each output. */
WLKF_OUTLINE void ADAPTIVE(rls_step)(TYPE(adaptive) *a, const REAL *x, const REAL *desired,
                                     VEC error, REAL energy)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC conjugate = SIMD(pairs)(1, -1);
    if (WLKF_RARELY(energy < WLKF_FAINT_ENERGY || a->unit != 1))
        energy = ADAPTIVE(rescale)(a, x, desired, &error, energy);
    if (energy < PICK(1e-156, 1e-20f)) {
        if (a->start != 0)
            ADAPTIVE(forget)(a, 0);
        return;
    }
    const REAL unit = a->unit, target[2] = {unit * desired[0], unit * desired[1]};
    if (ADAPTIVE(is_past_spurious)(a, target, energy)) {
        ADAPTIVE(unlearn)(a);
        a->unit = unit, error = SIMD(load_pairs)(target);
    }
    ADAPTIVE(forget)(a, energy);
    WLKF_ACROSS(i, n)
        SIMD(store)(a->row + i, SIMD(mul)(SIMD(splat)(unit), MAT(load_unpadded)(x, i, n)));
    const VEC step = SIMD(mul)(error, SIMD(splat)(ADAPTIVE(rls_gain)(a)));
    MAT(add_scaled)(re, SIMD(lane)(step, 0), a->gain, re, n);
    if (!a->config.is_strictly_linear) {
        if (SIMD(lane)(step, 1) != 0) /* it always is zero for a real target */
            MAT(add_scaled)(im, SIMD(lane)(step, 1), a->gain, im, n);
        return;
    }
    WLKF_ACROSS(i, n)
        SIMD(store)(a->row + i,
                    SIMD(mul)(SIMD(swap)(MAT(load_unpadded)(x, i, n)), SIMD(pairs)(unit, -unit)));
    const REAL left = SIMD(lane)(error, 1) - SIMD(lane)(step, 0) * MAT(dot)(a->row, a->gain, n);
    MAT(add_scaled)(re, left * ADAPTIVE(rls_gain)(a), a->gain, re, n);
    WLKF_ACROSS(i, n)
        SIMD(store)(im + i, SIMD(swap)(SIMD(mul)(SIMD(load)(re + i), conjugate)));
}

/* Whether a value that is not missing is infinite, or too large to work with. */
WLKF_OUTLINE int ADAPTIVE(has_vast_value)(const REAL *values, int count)
{
    return MAT(count_until_vast)(values, (size_t)count, WLKF_ADAPTIVE_RANGE / 128) < (size_t)count;
}

/* Writes the output for x, and adapts toward `desired`. After a failure nothing has changed. */
WLKF_INLINE wlkf_status ADAPTIVE(adapt)(TYPE(adaptive) *a, const REAL *x, const REAL *desired,
                                        VEC *output)
{
    VEC energy;
    *output = ADAPTIVE(respond)(a, x, &energy);
    const VEC error = SIMD(sub)(SIMD(load_pairs)(desired), *output);
    if (WLKF_RARELY(!ADAPTIVE(is_in_range)(error, energy))) {
        if (ADAPTIVE(has_vast_value)(x, a->n) || ADAPTIVE(has_vast_value)(desired, 2))
            return WLKF_INFINITE_SAMPLE;
        return SIMD(has_nan)(energy) || KF(is_missing)(desired, 0) ? WLKF_OK : WLKF_DIVERGED;
    }
    if (a->learn)
        return a->learn(a, x, desired);
    if (a->config.rule == WLKF_RLS)
        ADAPTIVE(rls_step)(a, x, desired, error, SIMD(lane)(energy, 0));
    else if (ADAPTIVE(is_too_faint_to_divide)(&a->config, energy))
        ADAPTIVE(descend_faintly)(a, x, error);
    else
        ADAPTIVE(descend)(a, x, ADAPTIVE(lms_step)(&a->config, error, energy));
    return WLKF_OK;
}
