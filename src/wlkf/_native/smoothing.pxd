cimport numpy as cnp

from .._core cimport Filter


cdef class Smoother:
    cdef Filter core
    cdef void *smoother
    cdef size_t lag
    cdef cnp.ndarray memory, reals, counters
