# The nonlinear filters' compiled core. The filter inside is one of _core, whose methods serve.

cdef extern from "nonlinear_kernels.h" nogil:
    ctypedef int (*point_function)(const double *, const double *, double *, void *) noexcept
    ctypedef int (*batch_function)(const double *, int, double *, void *) noexcept
    ctypedef struct model_function:
        point_function point
        batch_function batch
        void *context
    ctypedef struct nonlinear_options:
        int p, q, is_real, is_unscented, is_strictly_linear, has_collinear_points, square_root
        double alpha, beta, kappa
        int iterations
        unsigned char *is_angle
        unsigned char *state_is_angle
        model_function f, h, f_jacobian, h_jacobian
    ctypedef struct call_inputs:
        void *inputs
        size_t input_size
        int flushes
    ctypedef struct grid_results "wlkf_grid_outputs_f64":
        pass
    ctypedef struct nonlinear_kernels:
        size_t bytes(int p, int q) nogil
        wlkf_status build(
            void **nl, void **kf, size_t **sample, void *memory, model_pointers *model,
            nonlinear_options *options,
        ) nogil
        wlkf_progress run(void *nl, call_inputs given, kalman_call *call, void *smoother) nogil
        wlkf_progress observe(void *nl, call_inputs given, kalman_call *call) nogil
        wlkf_status evaluate(
            void *nl, call_inputs given, bint is_h, void *points, int count, void *values,
            void *slopes, void *deviations, bint by_differences,
        ) nogil
        wlkf_status regress(void *nl, void *value, void *slope, void *scatter) nogil
        point_function bearings, bearings_jacobian
        size_t grid_bytes, grid_monitor_reals
        wlkf_status grid_init(
            void **grid, void **kf, double **monitor, void *memory, double sample_rate,
            double nominal, bint is_strictly_linear,
        ) nogil
        void grid_reset(void *grid) nogil
        wlkf_progress grid_run(
            void *grid, void *v, int width, size_t count, grid_results *out
        ) nogil
    const nonlinear_kernels *choose_nonlinear_kernels_f64(bint avx2)


# What a compiled function finds where no inputs were given.
cdef cnp.ndarray ABSENT_INPUTS = np.full(1 << 14, np.nan)


def read_capsule(capsule):
    """The signature, the address and the context of a function in a capsule."""
    cdef const char *name = PyCapsule_GetName(capsule)
    cdef size_t function = <size_t>PyCapsule_GetPointer(capsule, name)
    return name.decode() if name else "", function, <size_t>PyCapsule_GetContext(capsule)


def bearings_address(bint is_jacobian):
    cdef const nonlinear_kernels *kernels = choose_nonlinear_kernels_f64(False)
    return <size_t>(kernels.bearings_jacobian if is_jacobian else kernels.bearings)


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
    """f, h and their Jacobians are each None, compiled, or a Python callback."""

    cdef void *nl
    cdef Shared shared
    cdef list callbacks, compiled
    cdef readonly bint lacked_inputs
    cdef object converted
    cdef public Smoother smoother

    def __init__(
        self, dict model, cnp.ndarray is_angle, str widest, *, f, h, f_jacobian, h_jacobian,
        bint widely_linear=True, bint square_root=False, bint circular_points=True,
        double alpha=0, double beta=0, double kappa=0, int iterations=1,
        cnp.ndarray state_is_angle=None,
    ):
        """Real observations have `is_angle`, and an unscented filter has an `alpha`."""
        cdef model_pointers arrays
        self.choose_kernels(widest)
        self.q, self.p = model["H"].shape
        self.is_real = is_angle is not None
        self.shared, self.callbacks, self.compiled = Shared(), [], []
        cdef nonlinear_options options = nonlinear_options(
            p=self.p, q=self.q, is_real=self.is_real, is_unscented=alpha != 0,
            is_strictly_linear=not widely_linear, has_collinear_points=not circular_points,
            square_root=square_root, alpha=alpha, beta=beta, kappa=kappa, iterations=iterations,
            state_is_angle=<unsigned char *>address(state_is_angle, self.p),
            is_angle=<unsigned char *>address(is_angle, self.q), f=self.bind(f), h=self.bind(h),
            f_jacobian=self.bind(f_jacobian), h_jacobian=self.bind(h_jacobian),
        )
        self.memory = np.empty(self.own.bytes(self.p, self.q), np.uint8)
        self.lay_out(False)
        self.model_layout.point(&arrays, model, 1)
        cdef wlkf_status status = self.own.build(
            &self.nl, &self.kf, &self.shared.sample, cnp.PyArray_DATA(self.memory), &arrays,
            &options,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    cdef model_function bind(self, function) except *:
        if function is None:
            return model_function(NULL, NULL, NULL)
        if hasattr(function, "address"):
            self.compiled.append(function)
            return model_function(
                <point_function><size_t>function.address, NULL, <void *><size_t>function.context
            )
        cdef PythonCallback callback = PythonCallback()
        callback.shared, callback.p, callback.convert = self.shared, self.p, function
        callback.function, callback.entries = function.function, function.entries
        callback.takes_input, callback.is_vectorized = function.takes_input, function.is_vectorized
        callback.kind = cnp.NPY_FLOAT64 if function.is_real else cnp.NPY_COMPLEX128
        self.callbacks.append(callback)
        return model_function(NULL, call_python, <void *>callback)

    cdef call_inputs begin(self, inputs, size_t count) except *:
        cdef call_inputs call = call_inputs(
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
        cdef kalman_call call = self.make_call(count, inputs, outputs)
        cdef void *smoother = NULL if self.smoother is None else self.smoother.smoother
        cdef call_inputs given = self.begin(inputs.get("inputs"), count)
        cdef wlkf_progress progress
        call.predicts = predicts
        if self.callbacks:  # with the GIL, which each callback would otherwise have to wait for
            progress = self.own.run(self.nl, given, &call, smoother)
        else:
            with nogil:
                progress = self.own.run(self.nl, given, &call, smoother)
        return progress.status, progress.samples

    def observe(self, size_t count, dict inputs, dict outputs):
        """The output for each of inputs["state"]."""
        cdef kalman_call call = self.make_call(count, inputs, outputs | {"state": inputs["state"]})
        cdef call_inputs given = self.begin(inputs.get("inputs"), count)
        cdef wlkf_progress progress = self.own.observe(self.nl, given, &call)
        return progress.status, progress.samples

    def evaluate(
        self, bint is_h, cnp.ndarray points, inputs, cnp.ndarray deviations=None,
        bint by_differences=False,
    ):
        """The status, the real values at the points, and with `deviations` their real slopes."""
        cdef size_t count = len(points), n = 2 * self.p
        cdef size_t width = self.q * (2 - self.is_real) if is_h else n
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
    cdef double *monitor

    def __init__(self, double sample_rate, double nominal, bint widely_linear, str widest):
        self.choose_kernels(widest)
        self.p, self.q, self.result_layout = 3, 1, Layout(GRID_RESULTS)
        self.memory = np.empty(self.own.grid_bytes, np.uint8)
        cdef wlkf_status status = self.own.grid_init(
            &self.grid, &self.kf, &self.monitor, cnp.PyArray_DATA(self.memory), sample_rate,
            nominal, not widely_linear,
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    def reset(self):
        self.own.grid_reset(self.grid)

    def follow(self, size_t count, dict inputs, dict outputs):
        cdef int width = 2 if np.iscomplexobj(inputs["v"]) else 3
        cdef void *v = address(inputs["v"], 8 * count * width)
        cdef grid_results out
        cdef wlkf_progress progress
        self.result_layout.point(&out, outputs, count)
        with nogil:
            progress = self.own.grid_run(self.grid, v, width, count, &out)
        return progress.status, progress.samples

    def save_monitor(self):
        return np.array([self.monitor[i] for i in range(self.own.grid_monitor_reals)])

    def restore_monitor(self, cnp.ndarray monitor):
        cdef size_t size = 8 * self.own.grid_monitor_reals
        memcpy(self.monitor, address(monitor, size), size)
