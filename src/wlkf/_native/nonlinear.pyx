"""The nonlinear filters' compiled core. The filter inside is one of _core, whose methods serve."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memcpy, memset

from .._core cimport (
    MODEL_ARRAYS,
    OUTPUT_ARRAYS,
    WLKF_OK,
    Filter,
    address,
    choose_kalman_kernels,
    wlkf_message,
    wlkf_progress,
    wlkf_status,
)
from .smoothing cimport Smoother


cdef extern from "nonlinear_kernels.h" nogil:
    enum:
        FUNCTIONS
    ctypedef int (*point_function)(const double *, const double *, double *, void *) noexcept
    ctypedef int (*batch_function)(const double *, int, double *, void *) noexcept
    ctypedef struct nonlinear_options:
        int p, q, is_real, is_unscented, is_strictly_linear, has_collinear_points, square_root
        double alpha, beta, kappa
        unsigned char *is_angle
        point_function point[4]
        batch_function batch[4]
        void *context[4]
    ctypedef struct nonlinear_call:
        void *inputs
        size_t input_size
        int flushes
    ctypedef struct nonlinear_kernels:
        size_t (*bytes)(int, int) noexcept nogil
        wlkf_status (*build)(
            void **, void **, size_t **, void *, void **, nonlinear_options *
        ) noexcept nogil
        wlkf_progress (*run)(
            void *, nonlinear_call, void *, size_t, void **, void **, int, void *
        ) noexcept nogil
        wlkf_progress (*observe)(
            void *, nonlinear_call, void *, size_t, void **, void *
        ) noexcept nogil
        wlkf_status (*evaluate)(
            void *, nonlinear_call, int, void *, int, void *, void *, void *, int
        ) noexcept nogil
        wlkf_status (*regress)(void *, void *, void *, void *) noexcept nogil
        point_function bearings[2]
        size_t grid_bytes, grid_watch_reals
        wlkf_status (*grid_init)(
            void **, void **, double **, void *, double, double, int
        ) noexcept nogil
        void (*grid_reset)(void *) noexcept nogil
        wlkf_progress (*grid_run)(void *, void *, int, size_t, void **) noexcept nogil
    const nonlinear_kernels *choose_nonlinear_kernels_f64(bint avx2)


cnp.import_array()

# What a compiled function finds where no inputs were given.
cdef cnp.ndarray ABSENT_INPUTS = np.full(1 << 14, np.nan)


def read_capsule(capsule):
    """The signature, the address and the context of a function in a capsule."""
    cdef const char *name = PyCapsule_GetName(capsule)
    cdef size_t function = <size_t>PyCapsule_GetPointer(capsule, name)
    return name.decode() if name else "", function, <size_t>PyCapsule_GetContext(capsule)


def bearings_address(bint is_jacobian):
    return <size_t>choose_nonlinear_kernels_f64(False).bearings[is_jacobian]


cdef class Shared:
    """What a filter's Python callbacks share with it during a call."""

    cdef size_t *sample
    cdef object inputs, failure


cdef class PythonCallback:
    cdef Shared shared
    cdef object function, convert
    cdef bint takes_input, is_vectorized
    cdef int p, kind
    cdef cnp.npy_intp entries

    cdef int call(self, const double *points, int count, double *out) except -1:
        cdef cnp.npy_intp[2] shape = [count, self.p]
        cdef cnp.ndarray x = cnp.PyArray_EMPTY(2, shape, cnp.NPY_COMPLEX128, 0)
        cdef cnp.npy_intp k, reals = self.entries * (1 if self.kind == cnp.NPY_FLOAT64 else 2)
        memcpy(cnp.PyArray_DATA(x), points, cnp.PyArray_NBYTES(x))
        rest = ()
        if self.takes_input and self.shared.inputs is not None:
            rest = (self.shared.inputs[self.shared.sample[0]],)
        if self.is_vectorized:
            return self.deliver(self.function(x, *rest), count, out)
        for k in range(count):
            self.deliver(self.function(x[k], *rest), 0, out + k * reals)
        return 0

    cdef int deliver(self, object value, int count, double *out) except -1:
        """Copy the value for `count` points, or for one without that axis if the count is 0."""
        if not (
            cnp.PyArray_CheckExact(value)
            and cnp.PyArray_TYPE(value) == self.kind
            and cnp.PyArray_ISCARRAY_RO(value)
            and cnp.PyArray_NDIM(value) == (2 if count else 1)
            and cnp.PyArray_SIZE(value) == max(count, 1) * self.entries
            and cnp.PyArray_DIM(value, count > 0) == self.entries
        ):
            value = self.convert(value, count)
        cdef size_t size = max(count, 1) * self.entries * cnp.PyArray_ITEMSIZE(value)
        memcpy(out, address(value, size), size)
        return 0


cdef int call_python(const double *points, int count, double *out, void *context) noexcept with gil:
    cdef PythonCallback callback = <PythonCallback>context
    try:
        callback.call(points, count, out)
    except BaseException as error:
        callback.shared.failure = (callback.convert, error)
        return 0
    return 1


cdef class InnerFilter(Filter):
    cdef const nonlinear_kernels *own

    cdef void choose_kernels(self, str widest) noexcept:
        self.instruction_set = "baseline" if widest == "baseline" else "avx2"
        self.kernels = choose_kalman_kernels(widest != "baseline", True)
        self.own = choose_nonlinear_kernels_f64(widest != "baseline")
        self.is_double, self.real_bytes, self.dtype = True, 8, np.dtype(np.complex128)

    def step(self, y, H, predicts):
        return None


cdef class Nonlinear(InnerFilter):
    """`functions` are f, h and their Jacobians: each None, compiled, or a Python callback."""

    cdef void *nl
    cdef Shared shared
    cdef list callbacks, compiled
    cdef readonly bint lacked_inputs
    cdef object converted
    cdef public Smoother smoother

    def __init__(self, dict model, functions, is_angle, str widest, **settings):
        cdef nonlinear_options options
        cdef void *arrays[MODEL_ARRAYS]
        cdef PythonCallback callback
        cdef int i
        memset(&options, 0, sizeof(options))
        self.choose_kernels(widest)
        options.q, options.p = self.q, self.p = model["H"].shape
        options.is_real = is_angle is not None
        options.is_angle = <unsigned char *>address(is_angle, self.q)
        options.is_unscented = "alpha" in settings
        options.is_strictly_linear = not settings.get("widely_linear", True)
        options.has_collinear_points = not settings.get("circular_points", True)
        options.square_root = settings.get("square_root", False)
        options.alpha, options.beta, options.kappa = [
            settings.get(name, 0) for name in ("alpha", "beta", "kappa")
        ]
        self.entry_reals = 1 if options.is_real else 2
        self.shared, self.callbacks, self.compiled = Shared(), [], []
        for i, function in enumerate(functions):
            if hasattr(function, "address"):
                options.point[i] = <point_function><size_t>function.address
                options.context[i] = <void *><size_t>function.context
                self.compiled.append(function)
            elif function is not None:
                callback = PythonCallback()
                callback.shared, callback.p, callback.convert = self.shared, self.p, function
                callback.function, callback.entries = function.function, function.entries
                callback.takes_input = function.takes_input
                callback.is_vectorized = function.is_vectorized
                callback.kind = cnp.NPY_FLOAT64 if function.is_real else cnp.NPY_COMPLEX128
                options.batch[i], options.context[i] = call_python, <void *>callback
                self.callbacks.append(callback)
        self.memory = np.empty(self.own.bytes(self.p, self.q), np.uint8)
        self.model_addresses(arrays, model, 1)
        cdef wlkf_status status = self.own.build(
            &self.nl, &self.kf, &self.shared.sample, cnp.PyArray_DATA(self.memory), arrays,
            &options,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    cdef nonlinear_call begin(self, inputs, size_t count) except *:
        cdef nonlinear_call call = nonlinear_call(
            cnp.PyArray_DATA(ABSENT_INPUTS), 0, not self.callbacks
        )
        self.shared.inputs, self.shared.failure = inputs, None
        self.lacked_inputs = inputs is None and bool(self.compiled)
        if inputs is not None and self.compiled and count:
            kind = complex if np.iscomplexobj(inputs) else float
            self.converted = np.ascontiguousarray(inputs, kind)
            call.input_size = self.converted.nbytes // 8 // count
            call.inputs = address(self.converted, 8 * count * call.input_size)
        return call

    def take_failure(self):
        """The Python callback that raised in the last call and its exception, or None."""
        failure, self.shared.failure, self.shared.inputs = self.shared.failure, None, None
        for function in self.compiled:
            if function.errors:
                failure = function, function.errors.pop()
        return failure

    def run(self, size_t count, dict inputs, dict outputs, bint predicts=True):
        cdef void *per_sample[MODEL_ARRAYS]
        cdef void *out[OUTPUT_ARRAYS]
        cdef void *y = address(inputs.get("y"), 8 * count * self.q * self.entry_reals)
        cdef void *smoother = NULL if self.smoother is None else self.smoother.smoother
        cdef nonlinear_call call = self.begin(inputs.get("inputs"), count)
        cdef wlkf_progress progress
        self.model_addresses(per_sample, inputs, count)
        self.output_addresses(out, outputs, count)
        if self.callbacks:  # with the GIL, which each callback would otherwise have to wait for
            progress = self.own.run(self.nl, call, y, count, per_sample, out, predicts, smoother)
        else:
            with nogil:
                progress = self.own.run(
                    self.nl, call, y, count, per_sample, out, predicts, smoother
                )
        return progress.status, progress.samples

    def observe(self, size_t count, dict inputs, dict outputs):
        """The output for each of inputs["state"]."""
        cdef void *per_sample[MODEL_ARRAYS]
        self.model_addresses(per_sample, inputs, count)
        cdef wlkf_progress progress = self.own.observe(
            self.nl,
            self.begin(inputs.get("inputs"), count),
            address(inputs["state"], 16 * count * self.p),
            count,
            per_sample,
            address(outputs["output"], 8 * count * self.q * self.entry_reals),
        )
        return progress.status, progress.samples

    def evaluate(self, bint is_h, points, inputs, deviations=None, bint by_differences=False):
        """The status, the real values at the points, and with `deviations` their real slopes."""
        cdef size_t count = len(points), n = 2 * self.p
        cdef size_t width = self.q * self.entry_reals if is_h else n
        values = np.empty((count, width))
        slopes = None if deviations is None else np.empty((count, width, n))
        status = self.own.evaluate(
            self.nl, self.begin(inputs, 1), is_h, address(points, 8 * count * n), count,
            address(values, 8 * count * width), address(slopes, 8 * count * width * n),
            address(deviations, 8 * n), by_differences,
        )
        return status, values, slopes

    def regress(self):
        """The status, and the real value, slope and scatter of a complex h around the estimate."""
        cdef size_t m = 2 * self.q, n = 2 * self.p
        value, slope, scatter = np.empty(m), np.empty((m, n)), np.empty((m, m))
        self.begin(None, 0)
        status = self.own.regress(
            self.nl, address(value, 8 * m), address(slope, 8 * m * n), address(scatter, 8 * m * m)
        )
        return status, value, slope, scatter


cdef class Grid(InnerFilter):
    cdef void *grid
    cdef double *watch

    def __init__(self, double sample_rate, double nominal, bint widely_linear, str widest):
        self.choose_kernels(widest)
        self.p, self.q, self.entry_reals = 3, 1, 2
        self.memory = np.empty(self.own.grid_bytes, np.uint8)
        cdef wlkf_status status = self.own.grid_init(
            &self.grid, &self.kf, &self.watch, cnp.PyArray_DATA(self.memory), sample_rate, nominal,
            not widely_linear,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    def reset(self):
        self.own.grid_reset(self.grid)

    def follow(self, size_t count, dict inputs, dict outputs):
        cdef int width = 2 if np.iscomplexobj(inputs["v"]) else 3
        cdef void *v = address(inputs["v"], 8 * count * width)
        cdef void *out[5]
        cdef wlkf_progress progress
        sizes = {"frequency": 8, "unbalance": 8, "positive": 16, "negative": 16, "live": 1}
        for i, (name, size) in enumerate(sizes.items()):
            out[i] = address(outputs.get(name), count * size)
        with nogil:
            progress = self.own.grid_run(self.grid, v, width, count, out)
        return progress.status, progress.samples

    def save_watch(self):
        return np.array([self.watch[i] for i in range(self.own.grid_watch_reals)])

    def restore_watch(self, watch):
        cdef size_t size = 8 * self.own.grid_watch_reals
        memcpy(self.watch, address(watch, size), size)
