/* Template: what a nonlinear filter holds, and building one. */

#ifndef WLKF_NONLINEAR_BYTES_
#define WLKF_NONLINEAR_REALS_(n, w)                                                                \
    (WLKF_SQUARE(w) + WLKF_SQUARE(n) + 5 * WLKF_STRIDE(n) + WLKF_PADDED((2 * (n) + 1) * (n)) +     \
     WLKF_PADDED((2 * (n) + 1) * (w)) + WLKF_PADDED((w) * (n)) + 2 * WLKF_PADDED((w) * (w)) +      \
     3 * WLKF_PADDED(w))
#define WLKF_NONLINEAR_BYTES_(n, m, suffix, type)                                                  \
    (sizeof(wlkf_nonlinear_##suffix) + 2 * (size_t)WLKF_ALIGNMENT + (size_t)(2 * (m) + (n)) +      \
     (size_t)WLKF_NONLINEAR_REALS_(n, WLKF_LARGER(n, m)) * sizeof(type))
#endif

/* A function, for one point at a time or else for `count` points in a row. */
typedef struct {
    TYPE(function) call;
    int (*call_many)(const REAL *x, int count, REAL *out, void *context);
    void *context;
} TYPE(callback);

/* f or h. It writes `width` reals, and value i belongs to row i * spacing of the `size` that the
 * linear filter has. A real observation has a row of its own in the widely linear filter, while the
 * conventional one takes it for a complex observation. */
typedef struct {
    TYPE(callback) value, jacobian;
    int width, spacing, size;
    int is_real;
    const unsigned char *is_angle; /* by value, or NULL */
} TYPE(mapping);

/* value + slope (x - mean), with errors of the covariance `scatter`. Nothing here is padded. */
typedef struct {
    REAL *value, *slope, *scatter;
} TYPE(linearization);

struct TYPE(nonlinear) {
    TYPE(kalman) *kf;
    TYPE(mapping) f, h;
    size_t input_size;
    const REAL *input; /* of the present sample */
    size_t sample;     /* its index, for callbacks that keep their inputs themselves */

    int is_unscented, is_strictly_linear, has_collinear_points, iterations;
    REAL spread_squared; /* how far the points lie out, in variances */
    REAL centre_weight;  /* beta - alpha^2 */

    TYPE(belief) spare; /* with the filter's two, for the old, the predicted and the new estimate */
    TYPE(linearization) linear;
    REAL *iterate, *unit, *deviations, *points, *values, *bend, *output, *checking;
    REAL *real_R;              /* the model's own, for real observations */
    unsigned char *is_present; /* by row */
    int has_own_noise;         /* whether the model's R is factored, with every entry present */
};

WLKF_INLINE int NL(is_given)(const TYPE(callback) *callback)
{
    return callback->call || callback->call_many;
}

static inline void NL(lay_out)(TYPE(nonlinear) *nl, REAL *pool, int q)
{
    const int n = nl->kf->n, w = WLKF_LARGER(n, 2 * q), stride = WLKF_STRIDE(n);
    nl->spare.P = MAT(take)(&pool, WLKF_SQUARE(n));
    nl->spare.x = MAT(take)(&pool, stride), nl->spare.D = MAT(take)(&pool, stride);
    nl->iterate = MAT(take)(&pool, stride);
    nl->unit = MAT(take)(&pool, stride), nl->deviations = MAT(take)(&pool, stride);
    nl->points = MAT(take)(&pool, (2 * n + 1) * n), nl->values = MAT(take)(&pool, (2 * n + 1) * w);
    nl->linear.slope = MAT(take)(&pool, w * n), nl->linear.scatter = MAT(take)(&pool, w * w);
    nl->real_R = MAT(take)(&pool, w * w), nl->linear.value = MAT(take)(&pool, w);
    nl->bend = MAT(take)(&pool, w), nl->output = MAT(take)(&pool, w);
    nl->checking = MAT(take)(&pool, WLKF_SQUARE(w));
    nl->is_present = (unsigned char *)pool;
}

static inline wlkf_status NL(set_sigma_points)(TYPE(nonlinear) *nl,
                                               const TYPE(nonlinear_config) *config)
{
    const int is_default = config->alpha == 0 && config->beta == 0 && config->kappa == 0;
    const REAL alpha = is_default ? PICK(1e-3, 1.0f) : config->alpha;
    nl->is_unscented = config->method == WLKF_UNSCENTED;
    nl->is_strictly_linear = config->is_strictly_linear;
    nl->has_collinear_points = config->has_collinear_points;
    nl->spread_squared =
        alpha * alpha * ((REAL)(nl->kf->n >> !!nl->has_collinear_points) + config->kappa);
    nl->centre_weight = (is_default ? 2 : config->beta) - alpha * alpha;
    nl->kf->always_factored |= nl->is_unscented;
    const int is_valid = nl->spread_squared > 0 &&
                         SIMD(finite)(nl->spread_squared + nl->centre_weight) &&
                         (nl->is_strictly_linear || !nl->has_collinear_points) &&
                         (unsigned)config->method <= WLKF_UNSCENTED;
    return is_valid ? WLKF_OK : WLKF_BAD_ARGUMENT;
}

/* Builds a filter that has no estimate yet, from a model whose values are not checked. */
static inline wlkf_status NL(build)(TYPE(nonlinear) **filter, void *memory, size_t bytes,
                                    const TYPE(nonlinear_config) *config)
{
    if (!filter || !memory || !config)
        return WLKF_BAD_ARGUMENT;
    TYPE(kalman_config) linear = config->linear;
    TYPE(model) *model = &linear.model;
    const int p = linear.states, q = linear.observations, is_real = config->is_real;
    const int spacing = is_real && config->is_strictly_linear ? 2 : 1;
    const REAL *R = model->R;
    if (p < 1 || p > WLKF_MAX_SIZE || q < 1 || q > WLKF_MAX_SIZE)
        return WLKF_BAD_SIZE;
    if (!R || !model->Q || !(config->f || model->F) || !(config->h || (model->H && !is_real)) ||
        (is_real ? model->R_pseudo != NULL : config->is_angle != NULL))
        return WLKF_BAD_ARGUMENT;
    const size_t needed = WLKF_BYTES(NONLINEAR)(p, q);
    const size_t linear_bytes = WLKF_BYTES(KALMAN)(p, q);
    if (bytes < needed)
        return WLKF_MEMORY_TOO_SMALL;

    /* The linear filter copies zeros, from this part of the memory, for the arrays it will not use.
     */
    unsigned char *rest = (unsigned char *)memory + linear_bytes;
    memset(rest, 0, needed - linear_bytes);
    TYPE(nonlinear) *nl = (TYPE(nonlinear) *)(void *)wlkf_align(rest);
    REAL *pool = (REAL *)(void *)wlkf_align(nl + 1);
    if (config->f)
        model->F = pool, model->F_conj = model->state_offset = NULL;
    if (config->h)
        model->H = pool, model->H_conj = NULL;
    if (is_real)
        model->R = pool, linear.observations = (q * spacing + 1) / 2;
    const wlkf_status status = KF(build)(&nl->kf, memory, linear_bytes, &linear);
    if (status)
        return status;

    NL(lay_out)(nl, pool, q);
    nl->f.value.call = config->f, nl->f.jacobian.call = config->f_jacobian;
    nl->h.value.call = config->h, nl->h.jacobian.call = config->h_jacobian;
    nl->f.value.context = nl->f.jacobian.context = config->context;
    nl->h.value.context = nl->h.jacobian.context = config->context;
    nl->f.width = nl->f.size = 2 * p, nl->f.spacing = 1;
    nl->h.width = is_real ? q : 2 * q, nl->h.size = nl->kf->m, nl->h.spacing = spacing;
    nl->h.is_real = is_real;
    nl->kf->is_present = nl->is_present;
    nl->kf->gate.entries = q, nl->kf->gate.entry_rows = is_real ? spacing : 2;
    if (is_real)
        MAT(copy)(nl->real_R, R, q * q);
    if (config->is_angle)
        nl->h.is_angle =
            (unsigned char *)memcpy(nl->is_present + 2 * q, config->is_angle, (size_t)q);
    unsigned char *wraps = nl->is_present + 4 * q;
    for (int i = 0; i < p && config->state_is_angle; i++)
        wraps[2 * i] = config->state_is_angle[i], nl->f.is_angle = wraps;
    nl->iterations = config->method == WLKF_EXTENDED && config->h ? config->iterations : 1;
    nl->input_size = config->input_size;
    *filter = nl;
    return NL(set_sigma_points)(nl, config);
}

/* Checks the real covariance of real observations, as a complex one without imaginary parts. */
static inline wlkf_status NL(check_real_noise)(TYPE(nonlinear) *nl, const REAL *R)
{
    const int q = nl->h.width;
    REAL *cov = nl->linear.scatter;
    for (int i = 0; i < q * q; i++)
        cov[2 * i] = R[i], cov[2 * i + 1] = 0;
    return MAT(check_statistics)(cov, NULL, q, WLKF_STATISTICS_TOLERANCE, nl->checking);
}

static inline wlkf_status NL(init)(TYPE(nonlinear) **filter, void *memory, size_t bytes,
                                   const TYPE(nonlinear_config) *config)
{
    TYPE(nonlinear) *nl = NULL;
    wlkf_status status = filter ? NL(build)(&nl, memory, bytes, config) : WLKF_BAD_ARGUMENT;
    if (!status)
        status = KF(check_model)(nl->kf);
    if (!status && config->is_real)
        status = NL(check_real_noise)(nl, nl->real_R);
    if (!status)
        status = KF(reset)(nl->kf, &config->linear.prior);
    if (filter)
        *filter = status ? NULL : nl;
    return status;
}

static inline TYPE(kalman) *NL(core)(TYPE(nonlinear) *filter) { return filter->kf; }
