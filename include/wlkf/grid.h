/* The frequency and the unbalance of a three-phase voltage.
 *
 * Its Clarke transform is v+ + v-, where v+ turns by exp(j w) a sample and v- by exp(-j w).
 * An extended filter follows (w, v+, v-). Its noises are set from the signal's own power and from
 * the samples in a cycle, so nothing depends on the units or on the sample rate.
 */
#ifndef WLKF_GRID_H
#define WLKF_GRID_H

#include "nonlinear.h"

/* An opaque handle, set by wlkf_grid_init. */
typedef struct wlkf_grid_f64 wlkf_grid_f64;
typedef struct wlkf_grid_f32 wlkf_grid_f32;

/* The bytes of memory for a tracker, as a constant expression. The memory needs no alignment. */
#define WLKF_GRID_BYTES_F64                                                                        \
    (sizeof(wlkf_grid_f64) + WLKF_ALIGNMENT + WLKF_NONLINEAR_BYTES_F64(3, 1))
#define WLKF_GRID_BYTES_F32                                                                        \
    (sizeof(wlkf_grid_f32) + WLKF_ALIGNMENT + WLKF_NONLINEAR_BYTES_F32(3, 1))

/* Builds a tracker inside `memory`, which must then stay in place. Both frequencies are in Hz, and
 * a cycle must have at least 8 samples. `is_strictly_linear` leaves v- out. */
static inline wlkf_status wlkf_grid_init_f64(wlkf_grid_f64 **grid, void *memory, size_t bytes,
                                             double sample_rate, double nominal,
                                             int is_strictly_linear);
static inline wlkf_status wlkf_grid_init_f32(wlkf_grid_f32 **grid, void *memory, size_t bytes,
                                             float sample_rate, float nominal,
                                             int is_strictly_linear);

/* Takes `count` samples of three phases (`width` 3), or of their Clarke transform (`width` 2).
 * NaN makes a sample missing. */
static inline wlkf_progress wlkf_grid_filter_f64(wlkf_grid_f64 *grid, const double *v, int width,
                                                 size_t count, const wlkf_grid_outputs_f64 *out);
static inline wlkf_progress wlkf_grid_filter_f32(wlkf_grid_f32 *grid, const float *v, int width,
                                                 size_t count, const wlkf_grid_outputs_f32 *out);

#define WLKF_TEMPLATE "apps/grid.h"
#include "impl/instantiate.h"

#endif
