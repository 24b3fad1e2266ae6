/* The widely linear normalised LMS in Q15 and Q31, for processors without floating point:
 *
 *   output = weights . x + weights_conj . conj(x),   error = desired - output.
 *
 * As in CMSIS-DSP, a Q15 sample is an int16_t and a Q31 sample an int32_t, in [-1, 1). Sums have 64
 * bits, and every result saturates. The weights are Q31 in both formats, so that small steps add
 * up, and stand for 2^post_shift times their value. Arrays are complex, and interleaved (re, im).
 *
 * `wlkf export-c --precision q15` writes the settled Kalman filter in these formats.
 */
#ifndef WLKF_FIXED_POINT_H
#define WLKF_FIXED_POINT_H

#include "status.h"
#include <stdint.h>

/* A filter's settings. The step size and the regularization are in the samples' format. */
typedef struct {
    int taps;
    int is_strictly_linear; /* leaves out weights_conj */
    int post_shift;         /* 0 to 8: the parts of a weight lie within 2^post_shift */
    int16_t step_size;      /* positive */
    int16_t regularization; /* is added to |x|^2 */
} wlkf_nlms_config_q15;
typedef struct {
    int taps;
    int is_strictly_linear;
    int post_shift;
    int32_t step_size;
    int32_t regularization;
} wlkf_nlms_config_q31;

/* A filter, which points to your arrays. */
typedef struct {
    wlkf_nlms_config_q15 config;
    int32_t *weights; /* newest sample first, and then weights_conj. You may read and set them */
    int16_t *history;
} wlkf_nlms_q15;
typedef struct {
    wlkf_nlms_config_q31 config;
    int32_t *weights;
    int32_t *history;
} wlkf_nlms_q31;

/* Starts a filter from zero, on arrays that must then stay in place: 4 * taps values for `weights`
 * (half as many if strictly linear), and 2 * taps for `history`. */
static inline wlkf_status wlkf_nlms_init_q15(wlkf_nlms_q15 *filter, int32_t *weights,
                                             int16_t *history, const wlkf_nlms_config_q15 *config);
static inline wlkf_status wlkf_nlms_init_q31(wlkf_nlms_q31 *filter, int32_t *weights,
                                             int32_t *history, const wlkf_nlms_config_q31 *config);

/* Adapts to `count` samples. With a NULL `desired` it only filters, and the error is 0. `output` or
 * `error` may be NULL. */
static inline void wlkf_nlms_filter_q15(wlkf_nlms_q15 *filter, const int16_t *x,
                                        const int16_t *desired, size_t count, int16_t *output,
                                        int16_t *error);
static inline void wlkf_nlms_filter_q31(wlkf_nlms_q31 *filter, const int32_t *x,
                                        const int32_t *desired, size_t count, int32_t *output,
                                        int32_t *error);

#include "impl/fixed_point/formats.h"

#endif
