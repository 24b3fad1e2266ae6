/* One variant of the nonlinear filters. Python has checked the values, so nothing here does. */
#include <wlkf/bearings.h>
#include <wlkf/grid.h>
#include <wlkf/smoother.h>

#include "arguments.h"
#include "nonlinear_kernels.h"

static size_t bytes(int p, int q) { return WLKF_NONLINEAR_BYTES_F64(p, q); }

/* Stands in for a function that comes in batches, until the filter is built. */
static int absent(const double *x, const double *input, double *out, void *context)
{
    return (void)x, (void)input, (void)out, (void)context, 0;
}

static TYPE(callback) as_callback(model_function f)
{
    return (TYPE(callback)){f.point, f.batch, f.context};
}

static wlkf_status build(void **nl, void **kf, size_t **sample, void *memory,
                         const model_pointers *model, const nonlinear_options *o)
{
    const wlkf_form form = o->square_root ? WLKF_FORM_SQUARE_ROOT : WLKF_FORM_COVARIANCE;
    const TYPE(nonlinear_config) config = {
        .linear = {o->p, o->q, as_model(model), {NULL, NULL, NULL}, form},
        .f = o->f.batch ? absent : o->f.point,
        .h = o->h.batch ? absent : o->h.point,
        .is_real = o->is_real,
        .is_angle = o->is_angle,
        .method = o->is_unscented ? WLKF_UNSCENTED : WLKF_EXTENDED,
        .alpha = o->alpha,
        .beta = o->beta,
        .kappa = o->kappa,
        .is_strictly_linear = o->is_strictly_linear,
        .has_collinear_points = o->has_collinear_points,
        .state_is_angle = o->state_is_angle,
        .iterations = o->iterations,
    };
    TYPE(nonlinear) *filter;
    const wlkf_status status = NL(build)(&filter, memory, bytes(o->p, o->q), &config);
    if (status)
        return status;
    filter->f.value = as_callback(o->f), filter->f.jacobian = as_callback(o->f_jacobian);
    filter->h.value = as_callback(o->h), filter->h.jacobian = as_callback(o->h_jacobian);
    *nl = filter, *kf = filter->kf, *sample = &filter->sample;
    return WLKF_OK;
}

static wlkf_progress run(void *filter, call_inputs given, const kalman_call *call, void *smoother)
{
    TYPE(nonlinear) *nl = filter;
    TYPE(smoother) *s = smoother;
    TYPE(block) block = as_block(call, 1);
    block.ring = s ? &s->ring : NULL;
    nl->input_size = given.input_size;
    const unsigned mode = given.flushes ? wlkf_flush_subnormals() : 0;
    const wlkf_progress progress = NL(run)(nl, &block, given.inputs);
    if (given.flushes)
        wlkf_restore_subnormals(mode);
    if (s)
        s->pending += progress.samples;
    return progress;
}

static wlkf_progress observe(void *filter, call_inputs given, const kalman_call *call)
{
    TYPE(nonlinear) *nl = filter;
    const TYPE(block) block = as_block(call, 0);
    wlkf_progress progress = {WLKF_OK, 0};
    nl->input_size = given.input_size;
    for (size_t t = 0; t < call->count; progress.samples = ++t) {
        NL(go_to_sample)(nl, given.inputs, t);
        if ((progress.status =
                 NL(observe_state)(nl, &block, t, KF(slot)(call->out.state, t, nl->kf->n),
                                   KF(slot)(call->out.output, t, nl->h.width))))
            break;
    }
    return progress;
}

static wlkf_status evaluate(void *filter, call_inputs given, int is_h, const double *points,
                            int count, double *values, double *slopes, const double *deviations,
                            int by_differences)
{
    TYPE(nonlinear) *nl = filter;
    TYPE(mapping) mapping = is_h ? nl->h : nl->f;
    const int n = nl->kf->n, width = mapping.width;
    NL(go_to_sample)(nl, given.inputs, 0);
    wlkf_status status = NL(evaluate)(nl, &mapping.value, points, count, values, width);
    if (by_differences)
        mapping.jacobian = (TYPE(callback)){NULL, NULL, NULL};
    for (int k = 0; k < count && slopes && !status; k++) {
        MAT(copy)(nl->deviations, deviations, n);
        status = NL(linearize_by_derivatives)(nl, &mapping, points + k * n);
        MAT(copy)(slopes + (size_t)k * (size_t)(width * n), nl->linear.slope, width * n);
    }
    return status;
}

static wlkf_status regress(void *filter, double *value, double *slope, double *scatter)
{
    TYPE(nonlinear) *nl = filter;
    const int size = nl->h.size;
    NL(go_to_sample)(nl, NULL, 0);
    const wlkf_status status = NL(linearize)(nl, &nl->h, nl->kf->now.x);
    MAT(copy)(value, nl->linear.value, size);
    MAT(copy)(slope, nl->linear.slope, size * nl->kf->n);
    MAT(copy)(scatter, nl->linear.scatter, size * size);
    return status;
}

/* The context is doubles: the states, the sensors, whether they are fixed, and their places. */
static TYPE(bearings) as_scene(const double *context)
{
    return (TYPE(bearings)){(int)context[0], (int)context[1], context[2] != 0 ? context + 3 : NULL};
}

static int bearings_h(const double *x, const double *input, double *out, void *context)
{
    TYPE(bearings) scene = as_scene(context);
    return NAME(bearings_h)(x, input, out, &scene);
}

static int bearings_jacobian(const double *x, const double *input, double *out, void *context)
{
    TYPE(bearings) scene = as_scene(context);
    return NAME(bearings_jacobian)(x, input, out, &scene);
}

static wlkf_status grid_init(void **grid, void **kf, double **monitor, void *memory,
                             double sample_rate, double nominal, int is_strictly_linear)
{
    TYPE(grid) *made;
    const wlkf_status status =
        GRID(init)(&made, memory, WLKF_GRID_BYTES_F64, sample_rate, nominal, is_strictly_linear);
    if (!status)
        *grid = made, *kf = made->nl->kf, *monitor = &made->monitor.power;
    return status;
}

static void grid_reset(void *grid) { GRID(reset)(grid); }

static wlkf_progress grid_run(void *grid, const double *v, int width, size_t count,
                              const TYPE(grid_outputs) *out)
{
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress = GRID(filter)(grid, v, width, count, out);
    wlkf_restore_subnormals(mode);
    return progress;
}

const nonlinear_kernels VARIANT(nonlinear_kernels) = {
    .bytes = bytes,
    .build = build,
    .run = run,
    .observe = observe,
    .evaluate = evaluate,
    .regress = regress,
    .bearings = bearings_h,
    .bearings_jacobian = bearings_jacobian,
    .grid_bytes = WLKF_GRID_BYTES_F64,
    .grid_monitor_reals = sizeof(TYPE(grid_monitor)) / sizeof(double),
    .grid_init = grid_init,
    .grid_reset = grid_reset,
    .grid_run = grid_run,
};
