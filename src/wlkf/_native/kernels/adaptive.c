/* One variant of the adaptive filters. */
#include <wlkf/adaptive.h>
#include <wlkf/balancer.h>

#include "adaptive_kernels.h"

static size_t bytes(int rule, int taps, int horizon)
{
    return WLKF_ADAPTIVE_BYTES_F64(rule, taps, horizon);
}

/* The state is the weights and then the conjugate ones, so H is x and then conj(x). */
static wlkf_status learn_by_kalman(TYPE(adaptive) *a, const double *x, const double *desired)
{
    const weight_filter *kalman = a->context;
    const kalman_call call = {desired, 1, 1, {.H = kalman->H}, {.state = kalman->state}};
    for (int i = 0; i < a->n; i++)
        kalman->H[i] = x[i], kalman->H[a->n + i] = i % 2 ? -x[i] : x[i];
    const wlkf_status status = kalman->kernels->run(kalman->kf, &call).status;
    if (!status)
        ADAPTIVE(set_weights)(a, kalman->state, kalman->state + a->n);
    return status;
}

static wlkf_status init(void **filter, void *memory, int rule, int taps, int is_strictly_linear,
                        int horizon, adaptive_rates rates, weight_filter *kalman)
{
    const TYPE(adaptive_config) config = {rule,
                                          taps,
                                          is_strictly_linear,
                                          horizon,
                                          rates.step_size,
                                          rates.regularization,
                                          rates.forgetting,
                                          rates.delta};
    TYPE(adaptive) *a = NULL;
    const wlkf_status status = ADAPTIVE(init)(&a, memory, bytes(rule, taps, horizon), &config);
    if (!status && kalman)
        a->learn = learn_by_kalman, a->context = kalman;
    *filter = a;
    return status;
}

static void set_rates(void *filter, adaptive_rates rates)
{
    TYPE(adaptive_config) *config = &((TYPE(adaptive) *)filter)->config;
    config->step_size = rates.step_size, config->regularization = rates.regularization;
    config->forgetting = rates.forgetting;
}

static void reset(void *filter) { ADAPTIVE(reset)(filter); }

static wlkf_progress run(void *filter, const double *x, int has_regressors, const double *desired,
                         size_t count, const TYPE(adaptive_outputs) *out)
{
    return desired ? ADAPTIVE(filter)(filter, x, has_regressors, desired, count, out)
                   : ADAPTIVE(predict)(filter, x, count, out);
}

static void weights(void *filter, double *direct, double *conjugate)
{
    ADAPTIVE(weights)(filter, direct, conjugate);
}

static void set_weights(void *filter, const double *direct, const double *conjugate)
{
    ADAPTIVE(set_weights)(filter, direct, conjugate);
}

static size_t snapshot_reals(void *filter) { return ADAPTIVE(snapshot_reals)(filter); }
static void copy_snapshot(void *filter, double *reals, int saves)
{
    ADAPTIVE(copy_snapshot)(filter, reals, saves);
}

static wlkf_progress balance(void *balancer, const double *z, size_t count, double *output)
{
    return NAME(balancer_filter)(balancer, z, count, output);
}

const adaptive_kernels VARIANT(adaptive_kernels) = {
    bytes,   init,        set_rates,      reset,         run,
    weights, set_weights, snapshot_reals, copy_snapshot, balance,
};
