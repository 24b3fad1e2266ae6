/* The radio's filters as radio.pxi sees them. They are in double. */
#pragma once

#include <wlkf/carrier.h>
#include <wlkf/equalizer.h>
#include <wlkf/fir_balancer.h>

#include "variant.h"

typedef struct {
    wlkf_status (*equalizer_init)(wlkf_equalizer_f64 **eq, void *memory, size_t bytes,
                                  const wlkf_equalizer_config_f64 *config);
    wlkf_progress (*equalizer_filter)(wlkf_equalizer_f64 *eq, const double *x, size_t count,
                                      const double *known, size_t known_count,
                                      const wlkf_equalizer_outputs_f64 *out, size_t *written);
    size_t (*equalizer_flush)(wlkf_equalizer_f64 *eq, const double *known, size_t known_count,
                              const wlkf_equalizer_outputs_f64 *out);
    wlkf_progress (*track)(wlkf_carrier_f64 *tracker, const double *z, size_t count,
                           const wlkf_carrier_outputs_f64 *out);
    wlkf_progress (*balance)(wlkf_fir_balancer_f64 *balancer, const double *z, size_t count,
                             double *output);
} radio_kernels;

DECLARE_VARIANTS(radio_kernels, f64)
