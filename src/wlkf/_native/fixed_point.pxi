# The filters in Q15 and Q31. Their arrays are rows of integers, and the caller checks their sizes.

cdef extern from "wlkf/fixed_point.h" nogil:
    ctypedef struct wlkf_nlms_config_q15:
        int taps, is_strictly_linear, post_shift, step_size, regularization
    ctypedef struct wlkf_nlms_config_q31:
        int taps, is_strictly_linear, post_shift, step_size, regularization
    ctypedef struct wlkf_nlms_q15:
        wlkf_nlms_config_q15 config
        void *weights
        void *history
    ctypedef struct wlkf_nlms_q31:
        wlkf_nlms_config_q31 config
        void *weights
        void *history
    void wlkf_nlms_filter_q15(wlkf_nlms_q15 *, void *, void *, size_t, void *, void *)
    void wlkf_nlms_filter_q31(wlkf_nlms_q31 *, void *, void *, size_t, void *, void *)
    void wlkf_step_q15(void *, int, int, int, void *, void *, void *, void *)
    void wlkf_step_q31(void *, int, int, int, void *, void *, void *, void *)


cdef inline void *row_of(cnp.ndarray array, cnp.npy_intp row) noexcept nogil:
    return cnp.PyArray_GETPTR1(array, row)


def run_fixed_point_system(
    cnp.ndarray table, cnp.ndarray memory, cnp.ndarray y, cnp.ndarray is_present,
    cnp.ndarray states, cnp.ndarray output,
):
    """Returns the number of samples at which an inner state was at its limit."""
    cdef int m = cnp.PyArray_DIM(y, 1), n = cnp.PyArray_DIM(states, 1)
    cdef int order = cnp.PyArray_DIM(table, 1) - 2 - m
    cdef cnp.npy_intp t
    cdef void *rows = row_of(table, 0)
    cdef void *own = row_of(memory, 0)
    cdef void *sample
    cdef long long inner, most = (1LL << 8 * cnp.PyArray_ITEMSIZE(y) - 1) - 1, saturated = 0
    cdef int i
    with nogil:
        for t in range(cnp.PyArray_DIM(y, 0)):
            sample = row_of(y, t) if (<char *>row_of(is_present, t))[0] else NULL
            if cnp.PyArray_ITEMSIZE(y) == 2:
                wlkf_step_q15(rows, order, m, n, own, sample, row_of(states, t), row_of(output, t))
            else:
                wlkf_step_q31(rows, order, m, n, own, sample, row_of(states, t), row_of(output, t))
            for i in range(order):
                inner = (<short *>own)[i] if cnp.PyArray_ITEMSIZE(y) == 2 else (<int *>own)[i]
                if inner >= most or inner < -most:
                    saturated += 1
                    break
    return saturated


def run_fixed_point_lms(
    dict config, cnp.ndarray weights, cnp.ndarray history, cnp.ndarray x, cnp.ndarray desired,
    cnp.ndarray is_present, cnp.ndarray output, cnp.ndarray error,
):
    cdef wlkf_nlms_q15 q15
    cdef wlkf_nlms_q31 q31
    cdef void *target
    cdef cnp.npy_intp t
    q15.config, q31.config = config, config
    q15.weights = q31.weights = row_of(weights, 0)
    q15.history = q31.history = row_of(history, 0)
    with nogil:
        for t in range(cnp.PyArray_DIM(x, 0)):
            target = row_of(desired, t) if (<char *>row_of(is_present, t))[0] else NULL
            if cnp.PyArray_ITEMSIZE(x) == 2:
                wlkf_nlms_filter_q15(
                    &q15, row_of(x, t), target, 1, row_of(output, t), row_of(error, t)
                )
            else:
                wlkf_nlms_filter_q31(
                    &q31, row_of(x, t), target, 1, row_of(output, t), row_of(error, t)
                )
