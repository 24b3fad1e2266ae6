/* A fractionally spaced, widely linear equaliser for one or more antennas.
 *
 * Symbol k is centred on sample k * samples_per_symbol, and its window of `taps` samples ends
 * taps / 2 samples later. The weights adapt toward the symbol where that is known, and else toward
 * the nearest point. With real points, the output is real, and the spare dimension can cancel a
 * real interferer on the same carrier.
 */
#ifndef WLKF_EQUALIZER_H
#define WLKF_EQUALIZER_H

#include "adaptive.h"
#include "impl/radio/shared.h"

/* An opaque handle, set by wlkf_equalizer_init. */
typedef struct wlkf_equalizer_f64 wlkf_equalizer_f64;
typedef struct wlkf_equalizer_f32 wlkf_equalizer_f32;

/* The rule that updates the weights. RLS suits most cases, NLMS is cheaper, and the Kalman filter
 * follows fading. */
typedef enum {
    WLKF_EQUALIZE_RLS = 0,
    WLKF_EQUALIZE_NLMS,
    WLKF_EQUALIZE_KALMAN
} wlkf_equalizer_rule;

/* How symbol k, of value b, is transmitted. */
typedef enum {
    WLKF_STAGGER_NONE = 0, /* as b */
    WLKF_STAGGER_MSK,      /* as j^k b, for MSK and GMSK */
    WLKF_STAGGER_OQPSK     /* as b for an even k, and as j b for an odd one */
} wlkf_stagger;

/* An equaliser's settings. `taps` counts those of each antenna. `tracks_carrier` follows a
 * frequency offset that the signal and the interferer share. */
typedef struct {
    const double *points; /* complex; they are copied */
    int point_count;
    wlkf_stagger stagger;
    int taps, samples_per_symbol, antennas;
    wlkf_equalizer_rule rule;
    double forgetting; /* every rule remembers about 1 / (1 - forgetting) symbols */
    int tracks_carrier, is_strictly_linear;
} wlkf_equalizer_config_f64;

typedef struct {
    const float *points;
    int point_count;
    wlkf_stagger stagger;
    int taps, samples_per_symbol, antennas;
    wlkf_equalizer_rule rule;
    float forgetting;
    int tracks_carrier, is_strictly_linear;
} wlkf_equalizer_config_f32;

/* The bytes of memory for an equaliser, as a constant expression. The memory needs no alignment. */
#define WLKF_EQUALIZER_BYTES_F64(rule, taps, antennas, points)                                     \
    WLKF_EQUALIZER_BYTES_(rule, 2 * (taps) * (antennas), points, f64, double)
#define WLKF_EQUALIZER_BYTES_F32(rule, taps, antennas, points)                                     \
    WLKF_EQUALIZER_BYTES_(rule, 2 * (taps) * (antennas), points, f32, float)

/* Builds an equaliser inside `memory`, which must then stay in place. */
static inline wlkf_status wlkf_equalizer_init_f64(wlkf_equalizer_f64 **equalizer, void *memory,
                                                  size_t bytes,
                                                  const wlkf_equalizer_config_f64 *config);
static inline wlkf_status wlkf_equalizer_init_f32(wlkf_equalizer_f32 **equalizer, void *memory,
                                                  size_t bytes,
                                                  const wlkf_equalizer_config_f32 *config);

/* Returns to the state before the first sample. */
static inline void wlkf_equalizer_reset_f64(wlkf_equalizer_f64 *eq);
static inline void wlkf_equalizer_reset_f32(wlkf_equalizer_f32 *eq);

/* For sizing outputs: how many symbols `count` more samples would complete, and how many are
 * pending for wlkf_equalizer_flush. */
static inline size_t wlkf_equalizer_symbols_f64(const wlkf_equalizer_f64 *eq, size_t count);
static inline size_t wlkf_equalizer_symbols_f32(const wlkf_equalizer_f32 *eq, size_t count);
static inline size_t wlkf_equalizer_pending_f64(const wlkf_equalizer_f64 *eq);
static inline size_t wlkf_equalizer_pending_f32(const wlkf_equalizer_f32 *eq);

/* Takes `count` samples of `antennas` complex values. Writes the symbols that they complete, and
 * their number to `written`. `known` gives the first `known_count` of those symbols for training,
 * with NaN for unknown ones. A window that contains NaN gives NaN, and does not update the
 * weights. */
static inline wlkf_progress wlkf_equalizer_filter_f64(wlkf_equalizer_f64 *eq, const double *x,
                                                      size_t count, const double *known,
                                                      size_t known_count,
                                                      const wlkf_equalizer_outputs_f64 *out,
                                                      size_t *written);
static inline wlkf_progress wlkf_equalizer_filter_f32(wlkf_equalizer_f32 *eq, const float *x,
                                                      size_t count, const float *known,
                                                      size_t known_count,
                                                      const wlkf_equalizer_outputs_f32 *out,
                                                      size_t *written);

/* Writes the pending symbols, with zeros for the samples to come, and returns their number. The
 * stream can go on afterwards. */
static inline size_t wlkf_equalizer_flush_f64(wlkf_equalizer_f64 *eq, const double *known,
                                              size_t known_count,
                                              const wlkf_equalizer_outputs_f64 *out);
static inline size_t wlkf_equalizer_flush_f32(wlkf_equalizer_f32 *eq, const float *known,
                                              size_t known_count,
                                              const wlkf_equalizer_outputs_f32 *out);

#define WLKF_TEMPLATE "radio/equalizer.h"
#include "impl/instantiate.h"

#endif
