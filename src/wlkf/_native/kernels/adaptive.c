/* One variant of the adaptive filters. */
#include <wlkf/adaptive.h>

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

static void take_rates(TYPE(adaptive_config) *config, adaptive_rates rates)
{
    config->step_size = rates.step_size, config->regularization = rates.regularization;
    config->forgetting = rates.forgetting;
}

static void set_rates(TYPE(adaptive) *a, adaptive_rates rates) { take_rates(&a->config, rates); }

static wlkf_status init(TYPE(adaptive) **filter, void *memory, int rule, int taps,
                        int is_strictly_linear, int horizon, adaptive_rates rates,
                        weight_filter *kalman)
{
    TYPE(adaptive_config) config = {rule, taps, is_strictly_linear, horizon, .delta = rates.delta};
    take_rates(&config, rates);
    const wlkf_status status = ADAPTIVE(init)(filter, memory, bytes(rule, taps, horizon), &config);
    if (!status && kalman)
        (*filter)->learn = learn_by_kalman, (*filter)->context = kalman;
    return status;
}

static wlkf_progress run(TYPE(adaptive) *filter, const double *x, int has_regressors,
                         const double *desired, size_t count, const TYPE(adaptive_outputs) *out)
{
    return desired ? ADAPTIVE(filter)(filter, x, has_regressors, desired, count, out)
                   : ADAPTIVE(predict)(filter, x, count, out);
}

const adaptive_kernels VARIANT(adaptive_kernels) = {bytes,
                                                    init,
                                                    set_rates,
                                                    ADAPTIVE(reset),
                                                    run,
                                                    ADAPTIVE(weights),
                                                    ADAPTIVE(set_weights),
                                                    ADAPTIVE(snapshot_reals),
                                                    ADAPTIVE(copy_snapshot)};
