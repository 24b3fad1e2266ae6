cimport numpy as cnp
from libc.stdint cimport uint64_t


cdef extern from "wlkf/status.h" nogil:
    ctypedef enum wlkf_status:
        WLKF_OK
        WLKF_NOT_FINITE
        WLKF_INFINITE_SAMPLE
        WLKF_OVERFLOW
    ctypedef struct wlkf_progress:
        wlkf_status status
        size_t samples
    const char *wlkf_message(wlkf_status status)


cdef extern from "kalman_kernels.h" nogil:
    # The rest of these structs' fields are reached through a Layout.
    ctypedef struct model_pointers:
        void *H
    ctypedef struct result_pointers:
        void *state
    ctypedef struct kalman_call:
        const void *y
        size_t count
        bint predicts
        model_pointers per_sample
        result_pointers out
    ctypedef struct kalman_kernels:
        size_t bytes(int p, int q) nogil
        wlkf_status build(
            void **kf, void *memory, int p, int q, model_pointers *model, bint square_root
        ) nogil
        void start(void *kf, void *mean, void *cov, void *pseudo_cov) nogil
        void set_state(void *kf, void *mean) nogil
        wlkf_status set_gate(void *kf, double probability, int patience, bint by_entry) nogil
        wlkf_progress run(void *kf, kalman_call *call) nogil
        wlkf_progress run_floats(
            void *kf, float *y, size_t count, float *states, float *output
        ) nogil
        void estimate(void *kf, void *mean, void *cov, void *pseudo_cov) nogil
        bint settled(void *kf) nogil
        uint64_t rejected(void *kf) nogil
        uint64_t contradictions(void *kf) nogil
        size_t gate_rows(void *kf) nogil
        void copy_gate(void *kf, void *reals, bint saves) nogil
        size_t snapshot_reals(int p) nogil
        size_t snapshot_counters
        void copy_snapshot(void *kf, void *reals, uint64_t *counters, bint saves) nogil
        size_t square_reals(int size) nogil
        wlkf_status check_statistics(
            void *cov, void *pseudo_cov, int size, double tolerance, void *work
        ) nogil
        int agree(void *kf, void *other) nogil
        void save_channel(void *kf, void *reals, size_t step) nogil
        void load_channel(void *kf, void *reals, size_t step) nogil
        size_t smoother_bytes(int p, int q, size_t lag) nogil
        void *attach_smoother(void *kf, void *memory, size_t lag) nogil
        wlkf_progress run_lagged(void *smoother, kalman_call *call, size_t *written) nogil
        size_t flush(void *smoother, result_pointers *out) nogil
        size_t pending(void *smoother) nogil
        size_t record_reals(int p, int q) nogil
        void copy_records(void *smoother, void *reals, size_t pending, bint saves) nogil
        wlkf_progress run_interval(
            void *smoother, kalman_call *call, void *reals, uint64_t *counters, bint goes_back
        ) nogil
        size_t interacting_reals(int models, int p) nogil
        wlkf_status start_interacting(void *imm, void *probabilities) nogil
        wlkf_progress run_interacting(void *imm, void *y, size_t count, void *out) nogil
        void copy_interacting(void *imm, void *reals, bint saves) nogil


cdef void *address(object array, size_t size) except? NULL
cdef const kalman_kernels *choose_kalman_kernels(bint avx2, bint is_double) noexcept
cdef int take_sample(object y, int count, void *to, bint is_double) noexcept


cdef inline bint is_plain(object array, int kind) noexcept:
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
    )


cdef class Layout:
    cdef dict places

    cdef int point(self, void *pointers, dict arrays, size_t count) except -1


cdef class Filter:
    cdef const kalman_kernels *kernels
    cdef void *kf
    cdef cnp.ndarray memory, sample
    cdef Layout model_layout, result_layout
    cdef object marked, marked_gate
    cdef bint is_double, is_real, has_gate
    cdef uint64_t contradictions
    cdef size_t real_bytes
    cdef readonly int p, q
    cdef readonly object dtype
    cdef readonly str instruction_set

    cpdef bint has_new_contradictions(self)
    cpdef int warn_of_contradictions(self) except -1
    cdef int lay_out(self, bint by_entry) except -1
    cdef kalman_call make_call(self, size_t count, dict inputs, dict outputs) except *
    cdef copy_snapshot(self, reals, counters, bint saves)
    cdef int copy_mark(self, bint saves) except -1
