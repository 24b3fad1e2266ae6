# The adaptive filters' compiled core.

cdef extern from "adaptive_kernels.h" nogil:
    ctypedef struct adaptive "struct wlkf_adaptive_f64"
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
            adaptive **filter, void *memory, int rule, int taps, bint is_strictly_linear,
            int horizon, adaptive_rates rates, weight_filter *kalman,
        ) nogil
        void set_rates(adaptive *filter, adaptive_rates rates) nogil
        void reset(adaptive *filter) nogil
        wlkf_progress run(
            adaptive *filter, double *x, bint has_regressors, double *desired, size_t count,
            results *out,
        ) nogil
        void weights(adaptive *filter, double *weights, double *weights_conj) nogil
        void set_weights(adaptive *filter, double *weights, double *weights_conj) nogil
        size_t snapshot_reals(adaptive *filter) nogil
        void copy_snapshot(adaptive *filter, double *reals, bint saves) nogil
    const adaptive_kernels *choose_adaptive_kernels_f64(bint avx2)


RULES = ("lms", "normalized", "rls")


cdef class Adaptive:
    """With `kalman`, a filter in double whose state is the weights, that adapts for the rule."""

    cdef const adaptive_kernels *kernels
    cdef adaptive *filter
    cdef weight_filter kalman
    cdef Filter kalman_core
    cdef Layout result_layout
    cdef cnp.ndarray memory, sample, kalman_memory, marked
    cdef readonly int taps

    def __init__(
        self, str rule, int taps, bint widely_linear, int horizon, adaptive_rates rates, str widest,
        Filter kalman=None,
    ):
        cdef int index = RULES.index(rule)
        self.kernels, self.taps = choose_adaptive_kernels_f64(widest != "baseline"), taps
        self.memory = np.empty(self.kernels.bytes(index, taps, horizon), np.uint8)
        self.sample = np.empty(taps, complex)
        self.result_layout = Layout(ADAPTIVE_RESULTS, y=1, w=taps)
        if kalman is not None:
            if (kalman.p, kalman.q, kalman.is_double) != (taps << widely_linear, 1, True):
                raise ValueError("the core needs a filter of the weights")
            self.kalman_core, self.kalman_memory = kalman, np.zeros((2, 2 * taps), complex)
            self.kalman.kf, self.kalman.kernels = kalman.kf, kalman.kernels
            self.kalman.H = <double *>cnp.PyArray_GETPTR1(self.kalman_memory, 0)
            self.kalman.state = <double *>cnp.PyArray_GETPTR1(self.kalman_memory, 1)
        cdef wlkf_status status = self.kernels.init(
            &self.filter, cnp.PyArray_DATA(self.memory), index, taps, not widely_linear, horizon,
            rates, NULL if kalman is None else &self.kalman,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    def set_rates(self, adaptive_rates rates):
        """All but delta."""
        self.kernels.set_rates(self.filter, rates)

    def reset(self):
        self.kernels.reset(self.filter)

    def run(self, size_t count, dict inputs, dict outputs):
        """The inputs are "x" or "regressors", with "desired" unless it predicts."""
        cdef bint has_regressors = "regressors" in inputs
        cdef size_t size = 16 * count
        cdef double *x = <double *>(
            address(inputs["regressors"], size * self.taps)
            if has_regressors
            else address(inputs["x"], size)
        )
        cdef double *desired = <double *>address(inputs.get("desired"), size)
        cdef results out
        cdef wlkf_progress progress
        self.result_layout.point(&out, outputs, count)
        with nogil:
            progress = self.kernels.run(self.filter, x, has_regressors, desired, count, &out)
        return progress.status, progress.samples

    def step(self, x, desired):
        """The output of one sample and both weights after it, without the cost of a block.

        Returns None, with nothing changed, if the arguments need converting or the sample fails.
        """
        cdef double[2] target, output
        cdef cnp.npy_intp size = 2 * self.taps
        cdef double *sample = <double *>cnp.PyArray_DATA(self.sample)
        cdef bint has_regressors = not take_sample(x, 1, sample, True)
        cdef wlkf_progress progress
        if has_regressors and not take_sample(x, self.taps, sample, True):
            return None
        if not take_sample(desired, 1, target, True):
            return None
        both = cnp.PyArray_EMPTY(1, &size, cnp.NPY_COMPLEX128, 0)
        cdef results out
        memset(&out, 0, sizeof(out))
        out.output, out.weights = output, <double *>cnp.PyArray_DATA(both)
        out.weights_conj = out.weights + size
        if self.taps < 32:  # too brief to be worth waiting for the GIL again
            progress = self.kernels.run(self.filter, sample, has_regressors, target, 1, &out)
        else:
            with nogil:
                progress = self.kernels.run(self.filter, sample, has_regressors, target, 1, &out)
        return (complex(output[0], output[1]), both) if progress.status == WLKF_OK else None

    def weights(self):
        """The weights and the conjugate ones, as two rows."""
        cdef cnp.ndarray both = np.empty((2, self.taps), complex)
        cdef double *data = <double *>cnp.PyArray_DATA(both)
        self.kernels.weights(self.filter, data, data + 2 * self.taps)
        return both

    def set_weights(self, cnp.ndarray both):
        cdef double *data = <double *>address(both, 32 * self.taps)
        self.kernels.set_weights(self.filter, data, data + 2 * self.taps)

    def save(self):
        reals = np.empty(self.kernels.snapshot_reals(self.filter))
        self.kernels.copy_snapshot(self.filter, <double *>cnp.PyArray_DATA(reals), True)
        return reals

    def restore(self, cnp.ndarray reals):
        cdef size_t size = 8 * self.kernels.snapshot_reals(self.filter)
        self.kernels.copy_snapshot(self.filter, <double *>address(reals, size), False)

    def mark(self):
        self.marked = self.save()

    def undo(self):
        self.restore(self.marked)
