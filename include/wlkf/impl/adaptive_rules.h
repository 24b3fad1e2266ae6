/* Template: one sample of LMS or RLS. A regressor x has no padding. */

/* Values beyond this could overflow in an update. */
#define WLKF_ADAPTIVE_RANGE PICK(1e70, 1e9f)

/* The output W x in every pair of lanes, and |x|^2 in every lane of `energy`. */
WLKF_INLINE VEC FN(respond)(const FN(adaptive) *a, const REAL *x, VEC *energy)
{
    const int n = a->n;
    const REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC zero = FN(splat)(0);
    VEC sum[2][3] = {{zero, zero, zero}, {zero, zero, zero}};
    int i = 0;
#define WLKF_TERMS(way, part)                                                                      \
    sum[way][0] = FN(madd)(FN(load)(re + i), part, sum[way][0]),                                   \
    sum[way][1] = FN(madd)(FN(load)(im + i), part, sum[way][1]),                                   \
    sum[way][2] = FN(madd)(part, part, sum[way][2]), i += LANES
    while (i + 4 * LANES <= n)
        WLKF_FOR(int k = 0; k < 4; k++) {
            const VEC part = FN(load_once)(x + i);
            WLKF_TERMS(k % 2, part);
        }
    while (i < n) {
        const VEC part = FN(load_unpadded)(x, i, n);
        WLKF_TERMS(0, part);
    }
#undef WLKF_TERMS
    *energy = FN(add)(sum[0][2], sum[1][2]);
    *energy = FN(sums)(*energy, *energy);
    return FN(sums)(FN(add)(sum[0][0], sum[1][0]), FN(add)(sum[0][1], sum[1][1]));
}

/* Adds `step` (in pairs) times conj(x) to the weights, and if they are wide, times x to the
 * conjugate ones. On the dual that is W += 2 step x', or the part of that which commutes with j. */
WLKF_INLINE void FN(descend)(FN(adaptive) *a, const REAL *x, VEC step, const int is_wide)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC scaled = is_wide ? FN(add)(step, step) : step, conjugate = FN(pairs)(1, -1);
    const VEC step_re = FN(splat_re)(scaled), step_im = FN(splat_im)(scaled);
    const VEC turn = FN(mul)(step_im, conjugate);
#define WLKF_DESCEND(part)                                                                         \
    {                                                                                              \
        const VEC z = part, row = FN(madd)(step_re, z, FN(load)(re + i));                          \
        const VEC top = is_wide ? row : FN(madd)(turn, FN(swap)(z), row);                          \
        FN(store)(im + i, is_wide ? FN(madd)(step_im, z, FN(load)(im + i))                         \
                                  : FN(swap)(FN(mul)(top, conjugate)));                            \
        FN(store)(re + i, top);                                                                    \
        i += LANES;                                                                                \
    }
    int i = 0;
    while (i + 4 * LANES <= n)
        WLKF_FOR(int k = 0; k < 4; k++)
            WLKF_DESCEND(FN(load_once)(x + i))
    while (i < n)
        WLKF_DESCEND(FN(load_unpadded)(x, i, n))
#undef WLKF_DESCEND
}

WLKF_INLINE void FN(lms_step)(FN(adaptive) *a, const REAL *x, VEC error, VEC energy)
{
    const FN(adaptive_config) *config = &a->config;
    VEC size = FN(splat)(config->step_size);
    if (config->rule == WLKF_NORMALIZED_LMS) {
        /* The augmented regressor has twice the energy. */
        const REAL divisor =
            (config->is_strictly_linear ? 1 : 2) * (FN(lane)(energy, 0) + config->regularization);
        if (WLKF_RARELY(divisor < PICK(1e-140, 1e-18f)))
            return;
        size = FN(splat)(config->step_size / divisor);
    }
    if (config->is_strictly_linear)
        FN(descend)(a, x, FN(mul)(size, error), 0);
    else
        FN(descend)(a, x, FN(mul)(size, error), 1);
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
    const REAL most = WLKF_LARGER(held, a->start);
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

/* Both outputs share the regressor, so one real RLS serves them. Strictly linear weights are one
 * real vector, with a regressor for each output. */
WLKF_OUTLINE void FN(rls_step)(FN(adaptive) *a, const REAL *x, VEC error, REAL energy)
{
    const int n = a->n;
    REAL *re = a->W, *im = re + WLKF_STRIDE(n);
    const VEC conjugate = FN(pairs)(1, -1);
    if (energy < PICK(1e-140, 1e-18f)) {
        if (a->start != 0)
            FN(forget)(a, 0);
        return;
    }
    FN(forget)(a, energy);
    FN(copy)(a->row, x, n);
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
    const VEC range = FN(splat)(WLKF_ADAPTIVE_RANGE * WLKF_ADAPTIVE_RANGE);
    VEC energy;
    *output = FN(respond)(a, x, &energy);
    const VEC error = FN(sub)(FN(load_pairs)(desired), *output);
    if (WLKF_RARELY(!FN(all_between)(FN(splat)(-1), FN(madd)(error, error, energy), range))) {
        if (FN(has_vast_value)(x, a->n) || FN(has_vast_value)(desired, 2))
            return WLKF_INFINITE_SAMPLE;
        return FN(has_nan)(energy) || FN(is_missing)(desired, 0) ? WLKF_OK : WLKF_DIVERGED;
    }
    if (a->learn)
        return a->learn(a, x, desired);
    if (a->config.rule == WLKF_RLS)
        FN(rls_step)(a, x, error, FN(lane)(energy, 0));
    else
        FN(lms_step)(a, x, error, energy);
    return WLKF_OK;
}
