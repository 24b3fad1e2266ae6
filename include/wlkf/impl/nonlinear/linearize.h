/* Template: linearising f or h around an estimate:  f(x) = value + slope (x - mean) + error.
 *
 * The extended filter takes the slope from derivatives, as in (49) and (50) of Dini and Mandic. The
 * unscented filter takes it from a regression, whose error has the covariance `scatter`. */

/* a - b, for value i of a mapping. */
WLKF_INLINE REAL NL(difference)(const TYPE(mapping) *mapping, int i, REAL a, REAL b)
{
    return mapping->is_angle && mapping->is_angle[i] ? SIMD(wrap)(a - b) : a - b;
}

/* Calls a function at `count` points. What it leaves unwritten counts as NaN. */
WLKF_OUTLINE wlkf_status NL(evaluate)(const TYPE(nonlinear) *nl, const TYPE(callback) *callback,
                                      const REAL *points, int count, REAL *out, int width)
{
    for (int i = 0; i < count * width; i++)
        out[i] = (REAL)NAN;
    if (callback->call_many && callback->call_many(points, count, out, callback->context) != 1)
        return WLKF_CALLBACK_FAILED;
    for (int k = 0; k < count && !callback->call_many; k++)
        if (callback->call(points + k * nl->kf->n, nl->input, out + k * width, callback->context) !=
            1)
            return WLKF_CALLBACK_FAILED;
    return WLKF_OK;
}

/* Sets the points 2k + 1 and 2k + 2 to x +- scale direction, with x as their exact mean. */
static inline void NL(straddle)(TYPE(nonlinear) *nl, const REAL *x, int k, const REAL *direction,
                                REAL scale)
{
    const int n = nl->kf->n;
    REAL *plus = nl->points + (2 * k + 1) * n, *minus = plus + n;
    for (int i = 0; i < n; i++) {
        const REAL wanted = scale * direction[i],
                   size = (SIMD(abs)(x[i]) + SIMD(abs)(wanted)) - SIMD(abs)(x[i]);
        const REAL offset = wanted < 0 ? -size : size;
        plus[i] = x[i] + offset, minus[i] = x[i] - offset;
    }
}

/* Evaluates at x and the `count` pairs of points around it. */
static inline wlkf_status NL(begin_linearization)(TYPE(nonlinear) *nl, const TYPE(mapping) *mapping,
                                                  const REAL *x, int count)
{
    const int n = nl->kf->n, size = mapping->size;
    MAT(copy)(nl->points, x, n);
    const wlkf_status status =
        NL(evaluate)(nl, &mapping->value, nl->points, 2 * count + 1, nl->values, mapping->width);
    MAT(clear)(nl->linear.value, size), MAT(clear)(nl->linear.slope, size * n);
    for (int i = 0; i < mapping->width; i++)
        nl->linear.value[i * mapping->spacing] = nl->values[i];
    return status;
}

static inline wlkf_status NL(linearize_by_jacobian)(TYPE(nonlinear) *nl,
                                                    const TYPE(mapping) *mapping, const REAL *x)
{
    const int n = nl->kf->n, rows = mapping->is_real ? mapping->width : mapping->width / 2;
    const REAL *M = nl->values, *N = M + rows * n;
    wlkf_status status = NL(begin_linearization)(nl, mapping, x, 0);
    if (!status)
        status = NL(evaluate)(nl, &mapping->jacobian, nl->points, 1, nl->values, 2 * rows * n);
    for (int r = 0; r < rows && !status; r++) {
        REAL *dual = nl->kf->work,
             *to = nl->linear.slope + r * (mapping->is_real ? mapping->spacing : 2) * n;
        MAT(map_to_dual_any)(dual, M + r * n, N + r * n, 1, n);
        MAT(copy)(to, dual, n);
        if (!mapping->is_real)
            MAT(copy)(to + n, dual + WLKF_STRIDE(n), n);
    }
    return status;
}

/* By central differences. A function that an extended filter can follow is smooth over a standard
 * deviation s, and a state of size x has rounding eps x, so the best step is (eps x s^2)^(1/3). */
static inline wlkf_status NL(linearize_by_differences)(TYPE(nonlinear) *nl,
                                                       const TYPE(mapping) *mapping, const REAL *x)
{
    const int n = nl->kf->n, width = mapping->width;
    REAL *unit = nl->unit;
    MAT(clear)(unit, n);
    for (int k = 0; k < n; k++) {
        const REAL size = SIMD(abs)(x[k]) + SIMD(abs)(x[k ^ 1]);
        const REAL spread = nl->deviations[k] + nl->deviations[k ^ 1];
        const REAL smooth = spread > PICK(1e-9, 1e-3f) * size ? spread
                            : size > 0                        ? PICK(1e-9, 1e-3f) * size
                                                              : 1;
        unit[k] = 1;
        NL(straddle)(nl, x, k, unit,
                     smooth * PICK(cbrt, cbrtf)(WLKF_EPSILON * (1 + size / smooth)));
        unit[k] = 0;
    }
    const wlkf_status status = NL(begin_linearization)(nl, mapping, x, n);
    for (int k = 0; k < n && !status; k++) {
        const REAL *plus = nl->values + (2 * k + 1) * width,
                   *point = nl->points + (2 * k + 1) * n + k;
        for (int i = 0; i < width; i++)
            nl->linear.slope[i * mapping->spacing * n + k] =
                NL(difference)(mapping, i, plus[i], plus[width + i]) / (point[0] - point[n]);
    }
    return status;
}

WLKF_OUTLINE wlkf_status NL(linearize_by_derivatives)(TYPE(nonlinear) *nl,
                                                      const TYPE(mapping) *mapping, const REAL *x)
{
    return NL(is_given)(&mapping->jacobian) ? NL(linearize_by_jacobian)(nl, mapping, x)
                                            : NL(linearize_by_differences)(nl, mapping, x);
}

/* scatter += weight v' v */
static inline void NL(add_scatter)(REAL *scatter, REAL weight, const REAL *v, int size)
{
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            scatter[i * size + j] += weight * v[i] * v[j];
}

/* The unscented transform as a regression. With the points x +- c sqrt(D[k]) U[k], their values'
 * half difference gives the slope, and their bend e[k] = (plus + minus) / 2 - centre the rest:
 *
 *   shift = sum e[k] / c^2,   scatter = sum e[k]' e[k] / c^2 + (beta - alpha^2) shift' shift.
 *
 * These are the usual moments, without the weights of 1 / alpha^2 that cancel each other. */
WLKF_OUTLINE wlkf_status NL(linearize_by_regression)(TYPE(nonlinear) *nl,
                                                     const TYPE(mapping) *mapping, const REAL *x)
{
    const int n = nl->kf->n, stride = WLKF_STRIDE(n), width = mapping->width, size = mapping->size;
    const int step = nl->has_collinear_points ? 2 : 1;
    const REAL weight = 1 / nl->spread_squared;
    REAL *slope = nl->linear.slope, *shift = nl->output, *lengths = nl->deviations;
    for (int k = 0; k < n; k += step) {
        lengths[k] = PICK(sqrt, sqrtf)((REAL)step * nl->spread_squared * nl->kf->now.D[k]);
        NL(straddle)(nl, x, k / step, nl->kf->now.P + k * stride, lengths[k]);
    }
    const wlkf_status status = NL(begin_linearization)(nl, mapping, x, n / step);
    if (status)
        return status;

    MAT(clear)(nl->linear.scatter, size * size), MAT(clear)(shift, size),
        MAT(clear)(nl->bend, size);
    for (int k = 0; k < n; k += step) {
        const REAL *plus = nl->values + (2 * (k / step) + 1) * width, *minus = plus + width;
        for (int i = 0, row = 0; i < width; i++, row += mapping->spacing) {
            const REAL centre = nl->values[i];
            const REAL up = NL(difference)(mapping, i, plus[i], centre);
            const REAL down = NL(difference)(mapping, i, minus[i], centre);
            const REAL rounding = 2 * WLKF_EPSILON * (SIMD(abs)(centre) + SIMD(abs)(up));
            nl->bend[row] = SIMD(abs)(up + down) <= rounding ? 0 : (up + down) / 2;
            shift[row] += weight * nl->bend[row];
            slope[row * n + k] = lengths[k] > 0 ? (up - down) / (2 * lengths[k]) : 0;
        }
        NL(add_scatter)(nl->linear.scatter, weight, nl->bend, size);
        for (int row = 0; row < size && step == 2;
             row += 2) /* along j U[k], if it is holomorphic */
            slope[row * n + k + 1] = -slope[(row + 1) * n + k],
                                slope[(row + 1) * n + k + 1] = slope[row * n + k];
    }
    NL(add_scatter)(nl->linear.scatter, nl->centre_weight, shift, size);

    /* From slopes along the columns of U to slopes along the axes. */
    for (int row = 0; row < size; row++, slope += n) {
        nl->linear.value[row] += shift[row];
        for (int k = 0; k < n; k++)
            for (int l = 0; l < k && nl->kf->now.D[k] > 0; l++)
                slope[k] -= slope[l] * nl->kf->now.P[k * stride + l];
    }
    return WLKF_OK;
}

/* Leaves in each 2x2 block of A the part that commutes with j (`sign` 1), or the rest (-1). */
static inline void NL(keep_part)(REAL *A, int rows, int columns, REAL sign)
{
    for (int i = 0; i < rows; i += 2)
        for (REAL *top = A + i * columns, *bottom = top + columns; top < A + (i + 1) * columns;
             top += 2, bottom += 2) {
            const REAL re = (top[0] + sign * bottom[1]) / 2, im = (bottom[0] - sign * top[1]) / 2;
            top[0] = re, top[1] = -sign * im, bottom[0] = im, bottom[1] = sign * re;
        }
}

/* What a conventional filter makes of a linearisation. Its regression takes the conjugate part for
 * scatter.
 */
static inline void NL(make_strictly_linear)(TYPE(nonlinear) *nl, int size)
{
    const int n = nl->kf->n;
    REAL *conjugate = nl->values;
    if (nl->is_unscented) {
        MAT(copy)(conjugate, nl->linear.slope, size * n);
        NL(keep_part)(conjugate, size, n, -1);
        for (int k = 0; k < n; k++) {
            for (int row = 0; row < size; row++) {
                nl->bend[row] = 0;
                for (int l = 0; l <= k; l++)
                    nl->bend[row] += conjugate[row * n + l] * nl->kf->now.P[k * WLKF_STRIDE(n) + l];
            }
            NL(add_scatter)(nl->linear.scatter, nl->kf->now.D[k], nl->bend, size);
        }
        NL(keep_part)(nl->linear.scatter, size, size, 1);
    }
    NL(keep_part)(nl->linear.slope, size, n, 1);
}

/* Sets nl->linear for a mapping around x, with the covariance of kf->now. */
WLKF_OUTLINE wlkf_status NL(linearize)(TYPE(nonlinear) *nl, const TYPE(mapping) *mapping,
                                       const REAL *x)
{
    const TYPE(belief) *now = &nl->kf->now;
    const int n = nl->kf->n, stride = WLKF_STRIDE(n);
    wlkf_status status;
    if (nl->is_unscented) {
        status = NL(linearize_by_regression)(nl, mapping, x);
    } else {
        if (now->form == WLKF_FACTORS)
            UD(variances_of)(nl->deviations, now->P, now->D, n, n);
        for (int i = 0; i < n && !NL(is_given)(&mapping->jacobian); i++)
            nl->deviations[i] = PICK(sqrt, sqrtf)(SIMD(abs)(
                now->form == WLKF_FACTORS ? nl->deviations[i] : now->P[i * (stride + 1)]));
        status = NL(linearize_by_derivatives)(nl, mapping, x);
    }
    if (!status && nl->is_strictly_linear)
        NL(make_strictly_linear)(nl, mapping->size);
    return status;
}

/* Whether a row of the linearisation is finite. */
static inline int NL(row_is_linearized)(const TYPE(nonlinear) *nl, int row, int size)
{
    return SIMD(finite)(nl->linear.value[row]) &&
           MAT(all_finite)(nl->linear.slope + row * nl->kf->n, nl->kf->n) &&
           (!nl->is_unscented || SIMD(finite)(nl->linear.scatter[row * (size + 1)]));
}
