"""The adaptive filters' compiled core."""

import numpy as np

cimport numpy as cnp

from .._core cimport (
    WLKF_OK,
    Filter,
    address,
    take_sample,
    wlkf_message,
    wlkf_progress,
    wlkf_status,
)


cdef extern from "adaptive_kernels.h":
    const adaptive_kernels *choose_adaptive_kernels_f64(bint avx2)


cnp.import_array()

RULES = ("lms", "normalized", "rls")
OUTPUT_NAMES = ("output", "error", "forecast", "weights", "weights_conj")


def balance(state, str widest, size_t count, dict inputs, dict outputs):
    """Run the balancer whose struct is the seven doubles of `state`."""
    cdef void *balancer = address(state, 7 * 8)
    cdef void *z = address(inputs["z"], 16 * count)
    cdef void *output = address(outputs.get("output"), 16 * count)
    cdef const adaptive_kernels *kernels = choose_adaptive_kernels_f64(widest != "baseline")
    cdef wlkf_progress progress
    with nogil:
        progress = kernels.balance(balancer, z, count, output)
    return progress.status, progress.samples


cdef class Adaptive:
    """With `kalman`, a filter in double whose state is the weights, that adapts for the rule."""

    def __init__(
        self, str rule, int taps, bint widely_linear, int horizon, numbers, str widest,
        Filter kalman=None,
    ):
        cdef double[4] reals = numbers
        cdef int index = RULES.index(rule)
        self.kernels, self.taps = choose_adaptive_kernels_f64(widest != "baseline"), taps
        self.memory = np.empty(self.kernels.bytes(index, taps, horizon), np.uint8)
        self.sample = np.empty(taps, complex)
        if kalman is not None:
            if (kalman.p, kalman.q, kalman.is_double) != (taps << widely_linear, 1, True):
                raise ValueError("the core needs a filter of the weights")
            self.kalman_core, self.kalman_memory = kalman, np.zeros((2, 2 * taps), complex)
            self.kalman.kf, self.kalman.kernels = kalman.kf, kalman.kernels
            self.kalman.H = cnp.PyArray_GETPTR1(self.kalman_memory, 0)
            self.kalman.state = cnp.PyArray_GETPTR1(self.kalman_memory, 1)
        cdef wlkf_status status = self.kernels.init(
            &self.filter, cnp.PyArray_DATA(self.memory), index, taps, not widely_linear, horizon,
            reals, NULL if kalman is None else &self.kalman,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    def set_rates(self, numbers):
        """Those of the constructor, of which the last stays as it is."""
        cdef double[4] reals = numbers
        self.kernels.set_rates(self.filter, reals)

    def reset(self):
        self.kernels.reset(self.filter)

    def run(self, size_t count, dict inputs, dict outputs):
        """The inputs are "x" or "regressors", with "desired" unless it predicts."""
        cdef bint has_regressors = "regressors" in inputs
        cdef size_t size = 16 * count
        cdef void *x = (
            address(inputs["regressors"], size * self.taps)
            if has_regressors
            else address(inputs["x"], size)
        )
        cdef void *desired = address(inputs.get("desired"), size)
        cdef void *out[5]
        cdef wlkf_progress progress
        for i, name in enumerate(OUTPUT_NAMES):
            out[i] = address(outputs.get(name), size * (self.taps if i > 2 else 1))
        with nogil:
            progress = self.kernels.run(self.filter, x, has_regressors, desired, count, out)
        return progress.status, progress.samples

    def step(self, x, desired):
        """The output of one sample and both weights after it, without the cost of a block.

        Returns None, with nothing changed, if the arguments need converting or the sample fails.
        """
        cdef double complex target, output
        cdef cnp.npy_intp size = 2 * self.taps
        cdef void *sample = cnp.PyArray_DATA(self.sample)
        cdef bint has_regressors = not take_sample(x, 1, sample, True)
        cdef wlkf_progress progress
        if has_regressors and not take_sample(x, self.taps, sample, True):
            return None
        if not take_sample(desired, 1, &target, True):
            return None
        both = cnp.PyArray_EMPTY(1, &size, cnp.NPY_COMPLEX128, 0)
        cdef double complex *weights = <double complex *>cnp.PyArray_DATA(both)
        cdef void *out[5]
        out[:] = [&output, NULL, NULL, weights, weights + self.taps]
        if self.taps < 32:  # too brief to be worth waiting for the GIL again
            progress = self.kernels.run(self.filter, sample, has_regressors, &target, 1, out)
        else:
            with nogil:
                progress = self.kernels.run(self.filter, sample, has_regressors, &target, 1, out)
        return (output, both) if progress.status == WLKF_OK else None

    def weights(self):
        """The weights and the conjugate ones, as two rows."""
        cdef cnp.ndarray both = np.empty((2, self.taps), complex)
        cdef double *data = <double *>cnp.PyArray_DATA(both)
        self.kernels.weights(self.filter, data, data + 2 * self.taps)
        return both

    def set_weights(self, both):
        cdef double *data = <double *>address(both, 32 * self.taps)
        self.kernels.set_weights(self.filter, data, data + 2 * self.taps)

    def save(self):
        reals = np.empty(self.kernels.snapshot_reals(self.filter))
        self.kernels.exchange(self.filter, cnp.PyArray_DATA(reals), True)
        return reals

    def restore(self, reals):
        cdef size_t size = 8 * self.kernels.snapshot_reals(self.filter)
        self.kernels.exchange(self.filter, address(reals, size), False)
