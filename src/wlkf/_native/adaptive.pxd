cimport numpy as cnp

from .._core cimport Filter, wlkf_progress, wlkf_status


cdef extern from "adaptive_kernels.h" nogil:
    ctypedef struct weight_filter:
        void *kf
        const void *kernels
        void *H
        void *state
    ctypedef struct adaptive_kernels:
        size_t (*bytes)(int, int, int) noexcept nogil
        wlkf_status (*init)(
            void **, void *, int, int, int, int, double *, weight_filter *
        ) noexcept nogil
        void (*set_rates)(void *, double *) noexcept nogil
        void (*reset)(void *) noexcept nogil
        wlkf_progress (*run)(void *, void *, int, void *, size_t, void **) noexcept nogil
        void (*weights)(void *, double *, double *) noexcept nogil
        void (*set_weights)(void *, double *, double *) noexcept nogil
        size_t (*snapshot_reals)(void *) noexcept nogil
        void (*exchange)(void *, void *, bint) noexcept nogil
        wlkf_progress (*balance)(void *, void *, size_t, void *) noexcept nogil


cdef class Adaptive:
    cdef const adaptive_kernels *kernels
    cdef void *filter
    cdef weight_filter kalman
    cdef Filter kalman_core
    cdef cnp.ndarray memory, sample, kalman_memory
    cdef readonly int taps
