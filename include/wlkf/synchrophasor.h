/* Synchrophasors, frequency and ROCOF, within the limits of IEC/IEEE 60255-118-1.
 *
 * Report k describes the instant k / reporting_rate, counted from the first sample. A phasor X is
 * RMS: phase A is sqrt(2) Re(X exp(j 2 pi nominal t)). Unbalance does not disturb it, since each
 * phase's image at minus its frequency is solved for together with the phasor.
 */
#ifndef WLKF_SYNCHROPHASOR_H
#define WLKF_SYNCHROPHASOR_H

#include "impl/linalg/layout.h"
#include "results.h"

/* An opaque handle, set by wlkf_synchrophasor_init. */
typedef struct wlkf_synchrophasor_f64 wlkf_synchrophasor_f64;
typedef struct wlkf_synchrophasor_f32 wlkf_synchrophasor_f32;

/* Class P responds quickly, for protection. Class M rejects interfering tones, for measurement. */
typedef enum { WLKF_CLASS_P = 0, WLKF_CLASS_M } wlkf_performance_class;

/* The bytes of memory for an estimator, as a constant expression. The memory needs no alignment. */
#define WLKF_SYNCHROPHASOR_BYTES_F64(sample_rate, reporting_rate, performance_class)               \
    WLKF_SYNCHROPHASOR_BYTES_(sample_rate, reporting_rate, performance_class, f64, double)
#define WLKF_SYNCHROPHASOR_BYTES_F32(sample_rate, reporting_rate, performance_class)               \
    WLKF_SYNCHROPHASOR_BYTES_(sample_rate, reporting_rate, performance_class, f32, float)

/* Builds an estimator inside `memory`, which must then stay in place. `nominal` is 50 or 60, a
 * cycle has 16 to 20,000 samples, and `reporting_rate` is from 0.01 to twice the nominal. */
static inline wlkf_status wlkf_synchrophasor_init_f64(wlkf_synchrophasor_f64 **pmu, void *memory,
                                                      size_t bytes, double sample_rate,
                                                      double nominal, double reporting_rate,
                                                      wlkf_performance_class performance_class);
static inline wlkf_status wlkf_synchrophasor_init_f32(wlkf_synchrophasor_f32 **pmu, void *memory,
                                                      size_t bytes, float sample_rate,
                                                      float nominal, float reporting_rate,
                                                      wlkf_performance_class performance_class);

/* Returns to the state before the first sample. */
static inline void wlkf_synchrophasor_reset_f64(wlkf_synchrophasor_f64 *pmu);
static inline void wlkf_synchrophasor_reset_f32(wlkf_synchrophasor_f32 *pmu);

/* Takes `count` samples of three phases (`width` 3), of their Clarke transform (2), or of one phase
 * (1). Writes the reports that they complete, and their number to `written`: at most
 * 2 + count * reporting_rate / sample_rate. NaN makes a sample missing. */
static inline wlkf_progress wlkf_synchrophasor_filter_f64(wlkf_synchrophasor_f64 *pmu,
                                                          const double *v, int width, size_t count,
                                                          const wlkf_synchrophasor_outputs_f64 *out,
                                                          size_t *written);
static inline wlkf_progress wlkf_synchrophasor_filter_f32(wlkf_synchrophasor_f32 *pmu,
                                                          const float *v, int width, size_t count,
                                                          const wlkf_synchrophasor_outputs_f32 *out,
                                                          size_t *written);

#define WLKF_TEMPLATE "synchrophasor/all.h"
#include "impl/instantiate.h"

#endif
