cimport numpy as cnp
from libc.stdint cimport uint64_t


cdef extern from "wlkf/status.h" nogil:
    ctypedef enum wlkf_status:
        WLKF_OK
        WLKF_OVERFLOW
    ctypedef struct wlkf_progress:
        wlkf_status status
        size_t samples
    const char *wlkf_message(wlkf_status status)


cdef extern from "kalman_kernels.h" nogil:
    enum:
        MODEL_ARRAYS
        OUTPUT_ARRAYS
    ctypedef struct kalman_kernels:
        size_t (*bytes)(int, int) noexcept nogil
        wlkf_status (*build)(void **, void *, int, int, void **, int) noexcept nogil
        void (*start)(void *, void *, void *, void *) noexcept nogil
        void (*set_state)(void *, void *) noexcept nogil
        wlkf_status (*set_gate)(void *, double, int, bint) noexcept nogil
        wlkf_progress (*run)(void *, void *, size_t, void **, void **, int) noexcept nogil
        wlkf_progress (*run_floats)(void *, float *, size_t, float *, float *) noexcept nogil
        void (*estimate)(void *, void *, void *, void *) noexcept nogil
        int (*settled)(void *) noexcept nogil
        uint64_t (*rejected)(void *) noexcept nogil
        uint64_t (*contradictions)(void *) noexcept nogil
        size_t (*gate_rows)(void *) noexcept nogil
        void (*exchange_gate)(void *, void *, bint) noexcept nogil
        size_t (*snapshot_reals)(int) noexcept nogil
        size_t snapshot_counters
        void (*exchange)(void *, void *, uint64_t *, bint) noexcept nogil
        size_t (*square_reals)(int) noexcept nogil
        wlkf_status (*check_statistics)(void *, void *, int, double, void *) noexcept nogil
        void (*save_channel)(void *, void *, size_t) noexcept nogil
        void (*load_channel)(void *, void *, size_t) noexcept nogil
        size_t (*smoother_bytes)(int, int, size_t) noexcept nogil
        void *(*attach_smoother)(void *, void *, size_t) noexcept nogil
        wlkf_progress (*run_lagged)(
            void *, void *, size_t, void **, void **, size_t *
        ) noexcept nogil
        size_t (*flush)(void *, void **) noexcept nogil
        size_t (*pending)(void *) noexcept nogil
        size_t (*record_reals)(int, int) noexcept nogil
        void (*exchange_records)(void *, void *, size_t, bint) noexcept nogil
        wlkf_progress (*run_interval)(
            void *, void *, size_t, void **, void **, void *, uint64_t *, bint
        ) noexcept nogil


cdef void *address(object array, size_t size) except? NULL
cdef const kalman_kernels *choose_kalman_kernels(bint avx2, bint is_double) noexcept
cdef int take_sample(object y, int count, void *to, bint is_double) noexcept


cdef inline bint is_plain(object array, int kind) noexcept:
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
    )


cdef class Filter:
    cdef const kalman_kernels *kernels
    cdef void *kf
    cdef cnp.ndarray memory, sample
    cdef cnp.ndarray marked_reals, marked_counters, marked_gate
    cdef bint is_double, has_gate, by_entry
    cdef uint64_t contradictions
    cdef size_t real_bytes, entry_reals
    cdef readonly int p, q
    cdef readonly object dtype
    cdef readonly str instruction_set

    cpdef int warn_of_contradictions(self) except -1
    cdef int exchange_mark(self, bint saves) except -1
    cdef size_t model_reals(self, int index) noexcept
    cdef size_t output_bytes(self, int index) noexcept
    cdef int model_addresses(self, void **to, dict arrays, size_t count) except -1
    cdef int output_addresses(self, void **to, dict arrays, size_t count) except -1
