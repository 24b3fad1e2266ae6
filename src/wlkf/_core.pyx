"""The linear filter's compiled core. Callers check the values; this checks only the sizes."""

import warnings

import numpy as np

cimport numpy as cnp
from cpython.complex cimport PyComplex_Check
from libc.float cimport FLT_MAX
from libc.stdint cimport uint64_t
from libc.string cimport memset


cdef extern from "wlkf/model.h":
    int WLKF_MAX_SIZE


cdef extern from "kalman_kernels.h":
    bint CAN_RUN_AVX2()
    bint CAN_RUN_AVX512()
    const kalman_kernels *NARROW_KALMAN_KERNELS
    const kalman_kernels *AVX512_KALMAN_KERNELS
    const kalman_kernels *choose_kalman_kernels_f64(bint avx2)
    const kalman_kernels *choose_kalman_kernels_f32(bint avx2)


cnp.import_array()

MAX_SIZE, OVERFLOW = WLKF_MAX_SIZE, <int>WLKF_OVERFLOW
INSTRUCTION_SETS = ("avx512",) * CAN_RUN_AVX512() + ("avx2",) * CAN_RUN_AVX2() + ("baseline",)
MODEL_NAMES = ("F", "H", "Q", "R", "F_conj", "H_conj", "Q_pseudo", "R_pseudo", "state_offset")
OUTPUT_NAMES = (
    "state", "predicted_state", "output", "innovation", "cov", "pseudo_cov", "gain", "gain_conj",
    "nis", "loglik", "rejected",
)
cdef object complex64 = np.complex64


def message(int status):
    return wlkf_message(<wlkf_status>status).decode()


cdef void *address(object array, size_t size) except? NULL:
    """The data of a contiguous array of `size` bytes, or NULL for None."""
    if array is None:
        return NULL
    cdef cnp.ndarray checked = array
    if not cnp.PyArray_ISCARRAY_RO(checked) or <size_t>cnp.PyArray_NBYTES(checked) != size:
        raise ValueError(f"the core needs a contiguous array of {size} bytes")
    return cnp.PyArray_DATA(checked)


cdef const kalman_kernels *choose_kalman_kernels(bint avx2, bint is_double) noexcept:
    return choose_kalman_kernels_f64(avx2) if is_double else choose_kalman_kernels_f32(avx2)


cdef int take_sample(object y, int count, void *to, bint is_double) noexcept:
    """Copy the `count` entries of y if it is plain. Returns the result's type number, or 0."""
    cdef int i, kind = cnp.NPY_COMPLEX128
    cdef double complex scalar
    cdef double value
    cdef void *data = &scalar
    cdef bint is_single_data = is_plain(y, cnp.NPY_COMPLEX64)
    if is_single_data or is_plain(y, cnp.NPY_COMPLEX128):
        if cnp.PyArray_NDIM(y) != 1 or cnp.PyArray_DIM(y, 0) != count:
            return 0
        data = cnp.PyArray_DATA(y)
        kind = cnp.PyArray_TYPE(y)
    elif count == 1 and (PyComplex_Check(y) or isinstance(y, float)):
        scalar = y
    elif count == 1 and type(y) is complex64:
        scalar = complex(y)
        kind = cnp.NPY_COMPLEX64
    else:
        return 0
    for i in range(2 * count):
        value = (<float *>data)[i] if is_single_data else (<double *>data)[i]
        if is_double:
            (<double *>to)[i] = value
        else:
            (<float *>to)[i] = <float>value
    return kind


def first_bad_statistics(
    const double complex[:, :, ::1] cov,
    const double complex[:, :, ::1] pseudo_cov,
    double tolerance,
):
    """The status and index of the first impossible pair. A stack of one serves for all."""
    cdef const kalman_kernels *kernels = choose_kalman_kernels(False, True)
    cdef int size = cov.shape[1]
    cdef double[::1] work = np.zeros(kernels.square_reals(size))
    cdef Py_ssize_t t = 0, count = max(cov.shape[0], pseudo_cov.shape[0])
    cdef wlkf_status status = WLKF_OK
    with nogil:
        for t in range(count):
            status = kernels.check_statistics(
                <void *>&cov[t if cov.shape[0] > 1 else 0, 0, 0],
                <void *>&pseudo_cov[t if pseudo_cov.shape[0] > 1 else 0, 0, 0],
                size, tolerance, &work[0],
            )
            if status != WLKF_OK:
                break
    return status, t


cdef class Filter:
    """One C filter and its memory. Every array is contiguous and of the filter's precision."""

    def __init__(self, dict model, bint is_double, bint square_root, str widest):
        cdef void *arrays[MODEL_ARRAYS]
        self.q, self.p = model["H"].shape
        # Wide vectors slow the clock, so they have to be full to pay.
        if widest == "avx512" and is_double and self.p > (4 if square_root else 2):
            self.kernels, self.instruction_set = AVX512_KALMAN_KERNELS, "avx512"
        elif widest == "baseline":
            self.kernels, self.instruction_set = choose_kalman_kernels(False, is_double), widest
        elif is_double and self.p == 1:
            self.kernels, self.instruction_set = NARROW_KALMAN_KERNELS, "avx2"
        else:
            self.kernels, self.instruction_set = choose_kalman_kernels(True, is_double), "avx2"
        self.is_double, self.entry_reals = is_double, 2
        self.real_bytes = 8 if is_double else 4
        self.dtype = np.dtype(np.complex128 if is_double else np.complex64)
        self.memory = np.empty(self.kernels.bytes(self.p, self.q), np.uint8)
        self.sample = np.empty(self.q, self.dtype)
        self.model_addresses(arrays, model, 1)
        status = self.kernels.build(
            &self.kf, cnp.PyArray_DATA(self.memory), self.p, self.q, arrays, square_root
        )
        if status != WLKF_OK:
            raise ValueError(message(status))

    cdef size_t model_reals(self, int index) noexcept:
        cdef size_t p = self.p, q = self.q, pp = 2 * p * p, qq = self.entry_reals * q * q
        cdef size_t[9] reals = [pp, 2 * q * p, pp, qq, pp, 2 * q * p, pp, qq, 2 * p]
        return reals[index]

    cdef size_t output_bytes(self, int index) noexcept:
        cdef size_t p = self.p, q = self.q, r = self.real_bytes, c = 2 * self.real_bytes
        cdef size_t y = q * self.entry_reals * r
        cdef size_t[11] sizes = [
            p * c, p * c, y, y, p * p * c, p * p * c, p * q * c, p * q * c, r, r,
            q if self.by_entry else 1,
        ]
        return sizes[index]

    cdef int model_addresses(self, void **to, dict arrays, size_t count) except -1:
        cdef int i
        for i in range(MODEL_ARRAYS):
            to[i] = address(
                arrays.get(MODEL_NAMES[i]), count * self.model_reals(i) * self.real_bytes
            )
        return 0

    cdef int output_addresses(self, void **to, dict arrays, size_t count) except -1:
        cdef int i
        for i in range(OUTPUT_ARRAYS):
            to[i] = address(arrays.get(OUTPUT_NAMES[i]), count * self.output_bytes(i))
        return 0

    def start(self, mean, cov, pseudo_cov):
        cdef size_t row = 2 * self.p * self.real_bytes
        self.kernels.start(
            self.kf, address(mean, row), address(cov, self.p * row),
            address(pseudo_cov, self.p * row),
        )
        self.contradictions = 0

    def set_state(self, mean):
        self.kernels.set_state(self.kf, address(mean, 2 * self.p * self.real_bytes))

    def set_gate(self, double probability, int patience, bint by_entry):
        self.has_gate, self.by_entry = True, by_entry
        return self.kernels.set_gate(self.kf, probability, patience, by_entry)

    cpdef int warn_of_contradictions(self) except -1:
        """If there have been any since the last call."""
        cdef uint64_t before = self.contradictions
        self.contradictions = self.kernels.contradictions(self.kf)
        if self.contradictions != before:
            warnings.warn(
                "the samples differ from the prediction in a direction where the model has no "
                "variance, and that part of them is ignored; give R some variance there",
                RuntimeWarning,
            )
        return 0

    def run(self, size_t count, dict inputs, dict outputs, bint predicts=True):
        """Filter `count` samples. Returns the status and the number of samples done."""
        cdef void *per_sample[MODEL_ARRAYS]
        cdef void *out[OUTPUT_ARRAYS]
        cdef void *y = address(inputs.get("y"), 2 * count * self.q * self.real_bytes)
        cdef wlkf_progress progress
        self.model_addresses(per_sample, inputs, count)
        self.output_addresses(out, outputs, count)
        with nogil:
            progress = self.kernels.run(self.kf, y, count, per_sample, out, predicts)
        return progress.status, progress.samples

    def run_floats(self, size_t count, dict inputs, dict outputs):
        """The same in double, on y, state and output that are complex64.

        If a result is too large for that, it returns None, with the filter unchanged.
        """
        cdef float *y = <float *>address(inputs["y"], 8 * count * self.q)
        cdef float *states = <float *>address(outputs.get("state"), 8 * count * self.p)
        cdef float *output = <float *>address(outputs.get("output"), 8 * count * self.q)
        cdef wlkf_progress progress
        if not self.is_double:
            raise ValueError("the core is in single precision already")
        self.exchange_mark(True)
        with nogil:
            progress = self.kernels.run_floats(self.kf, y, count, states, output)
        if progress.status == WLKF_OVERFLOW:
            self.exchange_mark(False)
            return None
        return progress.status, progress.samples

    def step(self, y, H, bint predicts):
        """The state after one sample, without the cost of a block.

        Returns None, with nothing changed, if the arguments need converting or the sample fails.
        """
        cdef void *per_sample[MODEL_ARRAYS]
        cdef void *out[OUTPUT_ARRAYS]
        cdef void *sample = NULL
        cdef cnp.npy_intp i, p = self.p
        cdef int own_kind = cnp.NPY_COMPLEX128 if self.is_double else cnp.NPY_COMPLEX64
        cdef int kind = cnp.NPY_COMPLEX128
        cdef wlkf_progress progress
        if y is not None:
            sample = cnp.PyArray_DATA(self.sample)
            kind = take_sample(y, self.q, sample, self.is_double)
            if not kind:
                return None
        memset(per_sample, 0, sizeof(per_sample))
        memset(out, 0, sizeof(out))
        if H is not None:
            if not (
                is_plain(H, own_kind)
                and 1 <= cnp.PyArray_NDIM(H) <= 2
                and cnp.PyArray_DIM(H, cnp.PyArray_NDIM(H) - 1) == p
                and cnp.PyArray_SIZE(H) == p * self.q
            ):
                return None
            per_sample[1] = cnp.PyArray_DATA(H)
        state = cnp.PyArray_EMPTY(1, &p, own_kind, 0)
        out[0] = cnp.PyArray_DATA(state)
        cdef bint narrows = self.is_double and kind != own_kind
        if narrows:
            self.exchange_mark(True)
        if p + self.q < 32:  # too brief to be worth waiting for the GIL again
            progress = self.kernels.run(self.kf, sample, 1, per_sample, out, predicts)
        else:
            with nogil:
                progress = self.kernels.run(self.kf, sample, 1, per_sample, out, predicts)
        if progress.status != WLKF_OK:
            return None
        for i in range(2 * p * narrows):
            if not -FLT_MAX <= (<double *>out[0])[i] <= FLT_MAX:
                self.exchange_mark(False)
                return None
        self.warn_of_contradictions()
        return state if kind == own_kind else cnp.PyArray_Cast(state, kind)

    def estimate(self):
        cdef cnp.ndarray mean = np.empty(self.p, self.dtype)
        cdef cnp.ndarray cov = np.empty((self.p, self.p), self.dtype)
        cdef cnp.ndarray pseudo_cov = np.empty_like(cov)
        self.kernels.estimate(
            self.kf, cnp.PyArray_DATA(mean), cnp.PyArray_DATA(cov), cnp.PyArray_DATA(pseudo_cov)
        )
        return mean, cov, pseudo_cov

    def settled(self):
        return bool(self.kernels.settled(self.kf))

    def rejected(self):
        return self.kernels.rejected(self.kf)

    def save(self):
        """The reals and the counters of a snapshot."""
        reals = np.empty(self.kernels.snapshot_reals(self.p), f"f{self.real_bytes}")
        counters = np.empty(self.kernels.snapshot_counters, np.uint64)
        self.exchange(reals, counters, True)
        return reals, counters

    def restore(self, reals, counters):
        self.exchange(reals, counters, False)

    def exchange(self, reals, counters, bint saves):
        self.kernels.exchange(
            self.kf,
            address(reals, self.kernels.snapshot_reals(self.p) * self.real_bytes),
            <uint64_t *>address(counters, self.kernels.snapshot_counters * sizeof(uint64_t)),
            saves,
        )

    def save_gate(self):
        """For each row of the real dual, the gate's streak and then its suspect."""
        reals = np.empty((self.kernels.gate_rows(self.kf), 1 + 2 * self.p), f"f{self.real_bytes}")
        self.kernels.exchange_gate(self.kf, cnp.PyArray_DATA(reals), True)
        return reals

    def restore_gate(self, reals):
        cdef size_t size = self.kernels.gate_rows(self.kf) * (1 + 2 * self.p) * self.real_bytes
        self.kernels.exchange_gate(self.kf, address(reals, size), False)

    cdef int exchange_mark(self, bint saves) except -1:
        """Note the state in memory that is kept for it, or go back to it."""
        if self.marked_reals is None:
            self.marked_reals, self.marked_counters = self.save()
        self.kernels.exchange(
            self.kf, cnp.PyArray_DATA(self.marked_reals),
            <uint64_t *>cnp.PyArray_DATA(self.marked_counters), saves,
        )
        if self.has_gate:
            if self.marked_gate is None:
                self.marked_gate = self.save_gate()
            self.kernels.exchange_gate(self.kf, cnp.PyArray_DATA(self.marked_gate), saves)
        return 0

    def mark(self):
        self.exchange_mark(True)

    def undo(self):
        self.exchange_mark(False)
