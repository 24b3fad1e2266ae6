/* Follows the carrier of a modulated signal, with no symbol timing and no loop bandwidth.
 *
 * A power M of the samples strips their modulation: 2 for real points, 4 for QPSK and QAM. Fourier
 * transforms of the last 2 to WLKF_CARRIER_SEARCH samples look for the line that is left. A Kalman
 * filter on phase, frequency and drift then follows it, and a sequential test says if it still
 * does. The phase is known only up to a multiple of 2 pi / M.
 */
#ifndef WLKF_CARRIER_H
#define WLKF_CARRIER_H

#include "impl/radio/shared.h"

/* The longest search, in samples: a power of 4, which you may define. Each sample takes 6 reals of
 * memory, and a shorter search needs a stronger signal. */
#ifndef WLKF_CARRIER_SEARCH
#define WLKF_CARRIER_SEARCH 4096
#endif

/* The tracker's state. Declare one, and pass it to wlkf_carrier_init. */
typedef struct wlkf_carrier_f64 wlkf_carrier_f64;
typedef struct wlkf_carrier_f32 wlkf_carrier_f32;

/* Initialises a tracker for the constellation of `point_count` complex `points`. It fails if no
 * power up to 16 strips their modulation. */
static inline wlkf_status wlkf_carrier_init_f64(wlkf_carrier_f64 *tracker, double sample_rate,
                                                const double *points, int point_count);
static inline wlkf_status wlkf_carrier_init_f32(wlkf_carrier_f32 *tracker, float sample_rate,
                                                const float *points, int point_count);

/* Removes the carrier from `count` samples: the output is z exp(-j phase). During NaN or zeros, the
 * phase is extrapolated and the tracker is not locked. */
static inline wlkf_progress wlkf_carrier_filter_f64(wlkf_carrier_f64 *tracker, const double *z,
                                                    size_t count,
                                                    const wlkf_carrier_outputs_f64 *out);
static inline wlkf_progress wlkf_carrier_filter_f32(wlkf_carrier_f32 *tracker, const float *z,
                                                    size_t count,
                                                    const wlkf_carrier_outputs_f32 *out);

#define WLKF_TEMPLATE "radio/carrier.h"
#include "impl/instantiate.h"

#endif
