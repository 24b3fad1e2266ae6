"""The linear filter's compiled core. Callers check the values; this checks only the sizes."""

import functools
import math
import warnings

import numpy as np

cimport numpy as cnp
from cpython.complex cimport PyComplex_Check
from libc.float cimport FLT_MAX
from libc.stdint cimport uint64_t
from libc.string cimport memset


cdef extern from "kalman_kernels.h":
    ctypedef struct table_row:
        const char *name
        const char *kind
        const char *axes
    const table_row *MODEL_ROWS
    const table_row *KALMAN_RESULT_ROWS
    const table_row *ADAPTIVE_RESULT_ROWS
    const table_row *GRID_RESULT_ROWS
    const table_row *SYNCHROPHASOR_RESULT_ROWS
    const table_row *INTERACTING_RESULT_ROWS
    const table_row *EQUALIZER_RESULT_ROWS
    const table_row *CARRIER_RESULT_ROWS
    bint CAN_RUN_AVX2()
    bint CAN_RUN_AVX512()
    const kalman_kernels *ONE_STATE_KALMAN_KERNELS
    const kalman_kernels *AVX512_KALMAN_KERNELS
    const kalman_kernels *choose_kalman_kernels_f64(bint avx2)
    const kalman_kernels *choose_kalman_kernels_f32(bint avx2)


cdef dict read_table(const table_row *row):
    """For each name its kind, and a letter for each of its axes."""
    table = {}
    while row.name != NULL:
        table[row.name.decode()] = row.kind.decode().lower(), row.axes.decode().rstrip("1")
        row += 1
    return table


cnp.import_array()

OVERFLOW, NOT_FINITE = <int>WLKF_OVERFLOW, <int>WLKF_NOT_FINITE
INFINITE_SAMPLE = <int>WLKF_INFINITE_SAMPLE
INSTRUCTION_SETS = ("avx512",) * CAN_RUN_AVX512() + ("avx2",) * CAN_RUN_AVX2() + ("baseline",)
MODEL_ARRAYS, KALMAN_RESULTS = read_table(MODEL_ROWS), read_table(KALMAN_RESULT_ROWS)
ADAPTIVE_RESULTS, GRID_RESULTS = read_table(ADAPTIVE_RESULT_ROWS), read_table(GRID_RESULT_ROWS)
SYNCHROPHASOR_RESULTS = read_table(SYNCHROPHASOR_RESULT_ROWS)
INTERACTING_RESULTS = read_table(INTERACTING_RESULT_ROWS)
EQUALIZER_RESULTS = read_table(EQUALIZER_RESULT_ROWS)
CARRIER_RESULTS = read_table(CARRIER_RESULT_ROWS)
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


cdef class Layout:
    """For each array of a table, its row and the bytes of one sample.

    `sizes` are those of the axes. With real observations, an array over them alone is real.
    """

    def __init__(self, dict table, size_t real_bytes=8, bint is_real=False, **sizes):
        self.places = {}
        for row, (name, (kind, axes)) in enumerate(table.items()):
            is_float = kind == "float" or (is_real and axes and not axes.strip("qy"))
            entry = 1 if kind == "bool" else real_bytes if is_float else 2 * real_bytes
            self.places[name] = row, entry * math.prod([sizes[axis] for axis in axes])

    cdef int point(self, void *pointers, dict arrays, size_t count) except -1:
        """Fill in the table's struct of pointers, from arrays of `count` samples."""
        cdef size_t row, size
        memset(pointers, 0, len(self.places) * sizeof(void *))
        for name, array in arrays.items():
            if name in self.places:
                row, size = self.places[name]
                (<void **>pointers)[row] = address(array, count * size)
        return 0


@functools.lru_cache
def kalman_layouts(p, q, real_bytes, is_real, by_entry):
    sizes = {"p": p, "q": q, "y": q, "g": q if by_entry else 1}
    return [Layout(table, real_bytes, is_real, **sizes) for table in (MODEL_ARRAYS, KALMAN_RESULTS)]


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
    cnp.ndarray cov not None, cnp.ndarray pseudo_cov not None, double tolerance
):
    """The status and index of the first impossible pair. A stack of one serves for all."""
    cdef const kalman_kernels *kernels = choose_kalman_kernels(False, True)
    cdef size_t t = 0, size = cov.shape[1], each = 16 * size * size
    cdef size_t count = max(len(cov), len(pseudo_cov))
    cdef size_t cov_step = each * (len(cov) != 1), pseudo_step = each * (len(pseudo_cov) != 1)
    cdef char *covs = <char *>address(cov, cov_step * count or each)
    cdef char *pseudo_covs = <char *>address(pseudo_cov, pseudo_step * count or each)
    cdef cnp.ndarray work = np.zeros(kernels.square_reals(size))
    cdef void *memory = cnp.PyArray_DATA(work)
    cdef wlkf_status status = WLKF_OK
    with nogil:
        for t in range(count):
            status = kernels.check_statistics(
                covs + t * cov_step, pseudo_covs + t * pseudo_step, size, tolerance, memory
            )
            if status != WLKF_OK:
                break
    return status, t


cdef class Filter:
    """One C filter and its memory. Every array is contiguous and of the filter's precision."""

    def __init__(self, dict model, bint is_double, bint square_root, str widest):
        cdef model_pointers arrays
        self.q, self.p = model["H"].shape
        # Wide vectors slow the clock, so they have to be full to pay.
        if widest == "avx512" and is_double and self.p > (4 if square_root else 2):
            self.kernels, self.instruction_set = AVX512_KALMAN_KERNELS, "avx512"
        elif widest == "baseline":
            self.kernels, self.instruction_set = choose_kalman_kernels(False, is_double), widest
        elif is_double and self.p == 1:
            self.kernels, self.instruction_set = ONE_STATE_KALMAN_KERNELS, "avx2"
        else:
            self.kernels, self.instruction_set = choose_kalman_kernels(True, is_double), "avx2"
        self.is_double, self.real_bytes = is_double, 8 if is_double else 4
        self.dtype = np.dtype(np.complex128 if is_double else np.complex64)
        self.memory = np.empty(self.kernels.bytes(self.p, self.q), np.uint8)
        self.sample = np.empty(self.q, self.dtype)
        self.lay_out(False)
        self.model_layout.point(&arrays, model, 1)
        status = self.kernels.build(
            &self.kf, cnp.PyArray_DATA(self.memory), self.p, self.q, &arrays, square_root
        )
        if status != WLKF_OK:
            raise ValueError(message(status))

    cdef int lay_out(self, bint by_entry) except -1:
        self.model_layout, self.result_layout = kalman_layouts(
            self.p, self.q, self.real_bytes, self.is_real, by_entry
        )
        return 0

    cdef kalman_call make_call(self, size_t count, dict inputs, dict outputs) except *:
        cdef kalman_call call
        call.y = address(inputs.get("y"), count * self.q * self.real_bytes * (2 - self.is_real))
        call.count, call.predicts = count, True
        self.model_layout.point(&call.per_sample, inputs, count)
        self.result_layout.point(&call.out, outputs, count)
        return call

    def start(self, cnp.ndarray mean, cnp.ndarray cov, cnp.ndarray pseudo_cov):
        cdef size_t row = 2 * self.p * self.real_bytes
        self.kernels.start(
            self.kf, address(mean, row), address(cov, self.p * row),
            address(pseudo_cov, self.p * row),
        )
        self.contradictions = 0

    def set_state(self, cnp.ndarray mean):
        self.kernels.set_state(self.kf, address(mean, 2 * self.p * self.real_bytes))

    def set_gate(self, double probability, int patience, bint by_entry):
        self.has_gate = True
        self.lay_out(by_entry)
        return self.kernels.set_gate(self.kf, probability, patience, by_entry)

    cpdef bint has_new_contradictions(self):
        """Whether there have been any since the last call."""
        cdef uint64_t before = self.contradictions
        self.contradictions = self.kernels.contradictions(self.kf)
        return self.contradictions != before

    cpdef int warn_of_contradictions(self) except -1:
        if self.has_new_contradictions():
            warnings.warn(
                "the samples differ from the prediction in a direction where the model has no "
                "variance, and that part of them is ignored; give R some variance there",
                RuntimeWarning,
            )
        return 0

    def run(self, size_t count, dict inputs, dict outputs, bint predicts=True):
        """Filter `count` samples. Returns the status and the number of samples done."""
        cdef kalman_call call = self.make_call(count, inputs, outputs)
        cdef wlkf_progress progress
        call.predicts = predicts
        with nogil:
            progress = self.kernels.run(self.kf, &call)
        return progress.status, progress.samples

    def run_floats(self, size_t count, dict inputs, dict outputs):
        """The same on y, state and output that are complex64.

        If a result is too large for that, it returns None, with the filter unchanged.
        """
        cdef float *y = <float *>address(inputs["y"], 8 * count * self.q)
        cdef float *states = <float *>address(outputs.get("state"), 8 * count * self.p)
        cdef float *output = <float *>address(outputs.get("output"), 8 * count * self.q)
        cdef wlkf_progress progress
        self.copy_mark(True)
        with nogil:
            progress = self.kernels.run_floats(self.kf, y, count, states, output)
        if progress.status == WLKF_OVERFLOW:
            self.copy_mark(False)
            return None
        return progress.status, progress.samples

    def step(self, y, H, bint predicts):
        """The state after one sample, without the cost of a block.

        Returns None, with nothing changed, if the arguments need converting or the sample fails.
        """
        cdef kalman_call call
        cdef cnp.npy_intp i, p = self.p
        cdef int own_kind = cnp.NPY_COMPLEX128 if self.is_double else cnp.NPY_COMPLEX64
        cdef int kind = cnp.NPY_COMPLEX128
        cdef wlkf_progress progress
        memset(&call, 0, sizeof(call))
        call.count, call.predicts = 1, predicts
        if y is not None:
            call.y = cnp.PyArray_DATA(self.sample)
            kind = take_sample(y, self.q, <void *>call.y, self.is_double)
            if not kind:
                return None
        if H is not None:
            if not (
                is_plain(H, own_kind)
                and 1 <= cnp.PyArray_NDIM(H) <= 2
                and cnp.PyArray_DIM(H, cnp.PyArray_NDIM(H) - 1) == p
                and cnp.PyArray_SIZE(H) == p * self.q
            ):
                return None
            call.per_sample.H = cnp.PyArray_DATA(H)
        state = cnp.PyArray_EMPTY(1, &p, own_kind, 0)
        call.out.state = cnp.PyArray_DATA(state)
        cdef bint narrows = self.is_double and kind != own_kind
        if narrows:
            self.copy_mark(True)
        if p + self.q < 32:  # too brief to be worth waiting for the GIL again
            progress = self.kernels.run(self.kf, &call)
        else:
            with nogil:
                progress = self.kernels.run(self.kf, &call)
        if progress.status != WLKF_OK:
            return None
        for i in range(2 * p * narrows):
            if not -FLT_MAX <= (<double *>call.out.state)[i] <= FLT_MAX:
                self.copy_mark(False)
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

    def agrees(self, Filter other not None):
        """Whether a filter of the same model would go on as this one does."""
        if other.kernels != self.kernels or (other.p, other.q) != (self.p, self.q):
            raise ValueError("the core needs a filter of its own kind")
        return bool(self.kernels.agree(self.kf, other.kf))

    def settled(self):
        return bool(self.kernels.settled(self.kf))

    def rejected(self):
        return self.kernels.rejected(self.kf)

    def save(self):
        """The reals and the counters of a snapshot."""
        reals = np.empty(self.kernels.snapshot_reals(self.p), f"f{self.real_bytes}")
        counters = np.empty(self.kernels.snapshot_counters, np.uint64)
        self.copy_snapshot(reals, counters, True)
        return reals, counters

    def restore(self, cnp.ndarray reals, cnp.ndarray counters):
        self.copy_snapshot(reals, counters, False)

    cdef copy_snapshot(self, reals, counters, bint saves):
        self.kernels.copy_snapshot(
            self.kf,
            address(reals, self.kernels.snapshot_reals(self.p) * self.real_bytes),
            <uint64_t *>address(counters, self.kernels.snapshot_counters * sizeof(uint64_t)),
            saves,
        )

    def save_gate(self):
        """For each row of the real dual, the gate's streak and then its suspect."""
        reals = np.empty((self.kernels.gate_rows(self.kf), 1 + 2 * self.p), f"f{self.real_bytes}")
        self.kernels.copy_gate(self.kf, cnp.PyArray_DATA(reals), True)
        return reals

    def restore_gate(self, cnp.ndarray reals):
        cdef size_t size = self.kernels.gate_rows(self.kf) * (1 + 2 * self.p) * self.real_bytes
        self.kernels.copy_gate(self.kf, address(reals, size), False)

    cdef int copy_mark(self, bint saves) except -1:
        """Note the state in memory that is kept for it, or go back to it."""
        if self.marked is None:
            self.marked = self.save()
        self.copy_snapshot(self.marked[0], self.marked[1], saves)
        if self.has_gate:
            if self.marked_gate is None:
                self.marked_gate = self.save_gate()
            self.kernels.copy_gate(self.kf, cnp.PyArray_DATA(self.marked_gate), saves)
        return 0

    def mark(self):
        self.copy_mark(True)

    def undo(self):
        self.copy_mark(False)
