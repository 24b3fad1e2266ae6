/* The status codes that calls return. */
#ifndef WLKF_STATUS_H
#define WLKF_STATUS_H

#include <stddef.h>

/* WLKF_OK is zero, and every other value is an error. */
typedef enum {
    WLKF_OK = 0,
    WLKF_BAD_SIZE,
    WLKF_BAD_ARGUMENT,
    WLKF_MEMORY_TOO_SMALL,
    WLKF_NOT_FINITE,
    WLKF_NOT_HERMITIAN,
    WLKF_NOT_SYMMETRIC,
    WLKF_NOT_SEMIDEFINITE,
    WLKF_INFINITE_SAMPLE,
    WLKF_OVERFLOW,
    WLKF_CALLBACK_FAILED,
    WLKF_CALLBACK_NOT_FINITE,
    WLKF_DIVERGED,
    WLKF_PRECISION_LOST,
    WLKF_UNDERFLOW
} wlkf_status;

/* The result of a call that processes a block. `samples` counts the samples processed, so after a
 * failure it is the index of the failing one. */
typedef struct {
    wlkf_status status;
    size_t samples;
} wlkf_progress;

/* Returns a description of `status`, as a constant string. */
static inline const char *wlkf_message(wlkf_status status)
{
    switch (status) {
    case WLKF_OK:
        return "no error";
    case WLKF_BAD_SIZE:
        return "a size is below 1 or above WLKF_MAX_SIZE";
    case WLKF_BAD_ARGUMENT:
        return "an argument is missing or out of range";
    case WLKF_MEMORY_TOO_SMALL:
        return "the memory is too small";
    case WLKF_NOT_FINITE:
        return "a matrix or offset holds NaN or infinity";
    case WLKF_NOT_HERMITIAN:
        return "a covariance is not Hermitian";
    case WLKF_NOT_SYMMETRIC:
        return "a pseudo-covariance is not symmetric";
    case WLKF_NOT_SEMIDEFINITE:
        return "a covariance and its pseudo-covariance imply a negative variance";
    case WLKF_INFINITE_SAMPLE:
        return "the observation is infinite, or too large for the precision";
    case WLKF_OVERFLOW:
        return "the state or its covariance overflowed, or a result did";
    case WLKF_CALLBACK_FAILED:
        return "f, h or a Jacobian failed: a compiled one has to return 1";
    case WLKF_CALLBACK_NOT_FINITE:
        return "f, h or a Jacobian gave NaN or infinity";
    case WLKF_DIVERGED:
        return "the weights diverged: lower the step size, or normalise it";
    case WLKF_PRECISION_LOST:
        return "the prediction is too vast beside the noise for the precision: narrow the prior, "
               "or reset the filter after so long a gap";
    case WLKF_UNDERFLOW:
        return "a variance is too small for the precision: rescale the data";
    }
    return "unknown status";
}

#endif
