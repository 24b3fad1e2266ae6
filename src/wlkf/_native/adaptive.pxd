cimport numpy as cnp

from .._core cimport Filter, Layout, kalman_kernels, wlkf_progress, wlkf_status


cdef extern from "adaptive_kernels.h" nogil:
    ctypedef struct weight_filter:
        void *kf
        const kalman_kernels *kernels
        double *H
        double *state
    ctypedef struct adaptive_rates:
        double step_size, regularization, forgetting, delta
    ctypedef struct results "wlkf_adaptive_outputs_f64":
        double *output
        double *error
        double *weights
        double *weights_conj
    ctypedef struct adaptive_kernels:
        size_t bytes(int rule, int taps, int horizon) nogil
        wlkf_status init(
            void **filter, void *memory, int rule, int taps, bint is_strictly_linear, int horizon,
            adaptive_rates rates, weight_filter *kalman,
        ) nogil
        void set_rates(void *filter, adaptive_rates rates) nogil
        void reset(void *filter) nogil
        wlkf_progress run(
            void *filter, double *x, bint has_regressors, double *desired, size_t count,
            results *out,
        ) nogil
        void weights(void *filter, double *weights, double *weights_conj) nogil
        void set_weights(void *filter, double *weights, double *weights_conj) nogil
        size_t snapshot_reals(void *filter) nogil
        void exchange(void *filter, double *reals, bint saves) nogil
        wlkf_progress balance(void *balancer, void *z, size_t count, void *output) nogil


cdef class Adaptive:
    cdef const adaptive_kernels *kernels
    cdef void *filter
    cdef weight_filter kalman
    cdef Filter kalman_core
    cdef Layout result_layout
    cdef cnp.ndarray memory, sample, kalman_memory
    cdef readonly int taps
