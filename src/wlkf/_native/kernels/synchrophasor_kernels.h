/* The synchrophasor estimator as synchrophasor.pxi sees it. It is in double. */
#pragma once

#include <wlkf/synchrophasor.h>

#include "variant.h"

typedef struct {
    wlkf_status (*init)(wlkf_synchrophasor_f64 **pmu, void *memory, size_t bytes,
                        double sample_rate, double nominal, double reporting_rate,
                        wlkf_performance_class kind);
    size_t (*reports)(const wlkf_synchrophasor_f64 *pmu, size_t count);
    wlkf_progress (*filter)(wlkf_synchrophasor_f64 *pmu, const double *v, int width, size_t count,
                            const wlkf_synchrophasor_outputs_f64 *out, size_t *written);
} synchrophasor_kernels;

DECLARE_VARIANTS(synchrophasor_kernels, f64)
