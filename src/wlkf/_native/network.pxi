# Diffusion: one node's average, and all the nodes of a network in one process.

cdef extern from "wlkf/diffusion.h" nogil:
    void wlkf_average_f64(
        double *mean, double *estimates, double *weights, int count, int own, int size
    )


cdef extern from "tables.h":
    enum:
        MODEL_ARRAY_COUNT


cdef struct entry:
    double re, im

# An array of the stacked model: its rows and columns, where 0 stands for the observations.
cdef struct array_axes:
    Py_ssize_t rows, columns


cdef class ArrayHolder:
    """Keeps the arrays that a subclass points into."""

    cdef list held

    cdef void *hold(self, values, dtype) except NULL:
        array = np.ascontiguousarray(values, dtype)
        self.held = [*(self.held or ()), array]
        return cnp.PyArray_DATA(array)

    cdef entry *entries(self, count) except NULL:
        return <entry *>self.hold(np.zeros(max(count, 1)), complex)


cdef class Combiner(ArrayHolder):
    """Moves a core, a Filter in double or an Adaptive, to the mean of its neighbourhood."""

    cdef Filter kalman
    cdef Adaptive adaptive
    cdef double *weights
    cdef entry *rows
    cdef cnp.npy_intp count, size, own
    cdef readonly tuple shape

    def __init__(self, core, cnp.ndarray weights, int own):
        if isinstance(core, Filter):
            self.kalman, self.size = core, core.p
        else:
            self.adaptive, self.size = core, 2 * core.taps
        self.count, self.own, self.shape = len(weights), own, (len(weights), self.size)
        self.weights = <double *>self.hold(weights, float)
        self.rows = self.entries(self.count * self.size)

    def combine(self, estimates):
        """The mean, or None unless `estimates` is a plain array of complex128 and of `shape`."""
        cdef cnp.npy_intp size = self.size
        if not (
            is_plain(estimates, cnp.NPY_COMPLEX128)
            and cnp.PyArray_NDIM(estimates) == 2
            and cnp.PyArray_DIM(estimates, 0) == self.count
            and cnp.PyArray_DIM(estimates, 1) == size
        ):
            return None
        result = cnp.PyArray_EMPTY(1, &size, cnp.NPY_COMPLEX128, 0)
        cdef double *mean = <double *>cnp.PyArray_DATA(result)
        cdef double *own = <double *>(self.rows + self.own * size)
        memcpy(self.rows, cnp.PyArray_DATA(estimates), self.count * size * sizeof(entry))
        if self.kalman is not None:
            self.kalman.kernels.estimate(self.kalman.kf, own, NULL, NULL)
        else:
            self.adaptive.kernels.weights(self.adaptive.filter, own, own + size)
        wlkf_average_f64(mean, <double *>self.rows, self.weights, self.count, self.own, size)
        if self.kalman is not None:
            self.kalman.kernels.set_state(self.kalman.kf, mean)
        else:
            self.adaptive.kernels.set_weights(self.adaptive.filter, mean, mean + size)
        return result


cdef class Nodes(ArrayHolder):
    """Node i has the neighbours[starts[i]:starts[i + 1]], each with a weight and an edge or -1."""

    cdef list owners
    cdef PyObject **cores
    cdef Py_ssize_t count, size, link_count
    cdef Py_ssize_t *starts
    cdef Py_ssize_t *neighbours
    cdef Py_ssize_t *edges
    cdef double *weights
    cdef entry *sent
    cdef entry *received
    cdef entry *means
    cdef const unsigned char *links

    def __init__(self, list cores, Py_ssize_t size, *, starts, neighbours, edges, weights):
        self.owners, self.cores = cores, <PyObject **>self.hold(cores, object)
        self.count, self.size, self.link_count = len(cores), size, edges.max(initial=-1) + 1
        self.starts = <Py_ssize_t *>self.hold(starts, np.intp)
        self.neighbours = <Py_ssize_t *>self.hold(neighbours, np.intp)
        self.edges = <Py_ssize_t *>self.hold(edges, np.intp)
        self.weights = <double *>self.hold(weights, float)
        self.sent, self.means = self.entries(self.count * size), self.entries(self.count * size)
        self.received = self.entries(np.diff(starts).max() * size)

    cdef inline bint is_up(self, Py_ssize_t place, size_t t) noexcept nogil:
        cdef Py_ssize_t edge = self.edges[place]
        return self.links == NULL or edge < 0 or self.links[t * self.link_count + edge]

    cdef double *diffuse(self, Py_ssize_t i, size_t t) noexcept nogil:
        """Node i's row of `means`, from what its neighbours sent."""
        cdef Py_ssize_t place, first = self.starts[i], own = 0, size = self.size
        cdef double *mean = <double *>(self.means + i * size)
        cdef entry *row
        for place in range(first, self.starts[i + 1]):
            row = self.received + (place - first) * size
            memcpy(row, self.sent + self.neighbours[place] * size, size * sizeof(entry))
            if not self.is_up(place, t):
                row.re = NAN
            if self.neighbours[place] == i:
                own = place - first
        wlkf_average_f64(
            mean, <double *>self.received, self.weights + first, self.starts[i + 1] - first, own,
            size,
        )
        return mean

    def run(self, size_t count, dict inputs, dict outputs):
        """If a node fails after others took the sample, all go back and take the earlier ones."""
        self.links = <unsigned char *>address(inputs.get("links"), count * self.link_count)
        for core in self.owners:
            core.mark()
        status, done = self.run_samples(count, count, inputs, outputs)
        if status:
            for core in self.owners:
                core.undo()
            self.run_samples(done, count, inputs, outputs)
        return status, done


cdef class KalmanNodes(Nodes):
    """Node k observes the rows [rows[k], rows[k + 1]) of the stacked model."""

    cdef Py_ssize_t *rows
    cdef Py_ssize_t *local_rows
    cdef Py_ssize_t *local_owners
    cdef entry *local  # room for each array of the model, and then for y
    cdef Py_ssize_t room
    cdef array_axes axes[MODEL_ARRAY_COUNT]
    cdef Layout stacked
    cdef kalman_call call
    cdef bint is_uncorrelated

    def __init__(self, list cores, cnp.ndarray rows, bint cross_terms, **graph):
        super().__init__(cores, cores[0].p, **graph)
        self.rows, self.is_uncorrelated = <Py_ssize_t *>self.hold(rows, np.intp), not cross_terms
        most = max([core.q for core in cores])
        self.room = most * max(most, self.size)
        self.local = self.entries((MODEL_ARRAY_COUNT + 1) * self.room)
        self.local_rows = <Py_ssize_t *>self.hold(np.zeros(2 * most), np.intp)
        self.local_owners = self.local_rows + <Py_ssize_t>most
        self.stacked = Layout(MODEL_ARRAYS, p=self.size, q=self.rows[self.count])
        sizes = {"p": self.size, "q": 0, "": 1}
        for row, (_, axes) in enumerate(MODEL_ARRAYS.values()):
            self.axes[row] = array_axes(sizes[axes[0]], sizes[axes[1:]])

    cdef entry *localize(self, int row, entry *given, size_t t, Py_ssize_t q) noexcept nogil:
        """Sample t of an array of the stacked model, for the q observations of `local_rows`."""
        cdef Py_ssize_t a, b, total = self.rows[self.count]
        cdef Py_ssize_t rows = self.axes[row].rows, columns = self.axes[row].columns
        cdef entry *to = self.local + row * self.room
        cdef entry *source
        given += t * (rows or total) * (columns or total)
        if rows and columns:
            return given
        for a in range(rows or q):
            source = given + (a if rows else self.local_rows[a]) * (columns or total)
            for b in range(columns or q):
                to[0] = source[b if columns else self.local_rows[b]]
                if self.is_uncorrelated and not (rows or columns):
                    if self.local_owners[a] != self.local_owners[b]:
                        to.re = to.im = 0
                to += 1
        return self.local + row * self.room

    cdef wlkf_status update(self, Py_ssize_t i, size_t t, entry *y, entry **given) noexcept nogil:
        """Give node i its neighbourhood's part of sample t."""
        cdef bint is_up
        cdef Py_ssize_t place, row, node, q = 0
        cdef entry *local_y = self.local + MODEL_ARRAY_COUNT * self.room
        for place in range(self.starts[i], self.starts[i + 1]):
            node = self.neighbours[place]
            is_up = self.is_up(place, t)
            for row in range(self.rows[node], self.rows[node + 1]):
                local_y[q] = y[t * self.rows[self.count] + row]
                if not is_up:
                    local_y[q].re = NAN
                self.local_rows[q], self.local_owners[q] = row, place
                q += 1
        cdef kalman_call *call = &self.call
        for row in range(MODEL_ARRAY_COUNT):
            (<void **>&call.per_sample)[row] = (
                NULL if given[row] == NULL else self.localize(row, given[row], t, q)
            )
        call.y, call.count, call.predicts = local_y if q else NULL, 1, True
        call.out.state = self.sent + i * self.size
        return (<Filter>self.cores[i]).kernels.run((<Filter>self.cores[i]).kf, call).status

    def run_samples(self, size_t stop, size_t count, dict inputs, dict outputs):
        cdef entry *given[MODEL_ARRAY_COUNT]
        cdef size_t t, each = self.count * self.size * sizeof(entry)
        cdef entry *y = <entry *>address(inputs["y"], count * self.rows[self.count] * sizeof(entry))
        cdef char *states = <char *>address(outputs.get("state"), count * each)
        cdef Py_ssize_t i
        cdef wlkf_status status
        self.stacked.point(given, inputs, count)
        with nogil:
            for t in range(stop):
                for i in range(self.count):
                    status = self.update(i, t, y, given)
                    if status != WLKF_OK:
                        with gil:
                            return status, t
                for i in range(self.count):
                    (<Filter>self.cores[i]).kernels.set_state(
                        (<Filter>self.cores[i]).kf, self.diffuse(i, t)
                    )
                if states != NULL:
                    memcpy(states + t * each, self.means, each)
        return 0, stop


cdef class AdaptiveNodes(Nodes):
    cdef Layout result_layout

    def __init__(self, list cores, **graph):
        super().__init__(cores, 2 * cores[0].taps, **graph)
        self.result_layout = Layout(ADAPTIVE_RESULTS, y=self.count, w=self.count * cores[0].taps)

    def run_samples(self, size_t stop, size_t count, dict inputs, dict outputs):
        cdef Adaptive model = self.owners[0]
        cdef bint has_regressors = "regressors" in inputs
        cdef size_t t, at, each = count * self.count * sizeof(entry), reals = 2 * model.taps
        cdef size_t width = model.taps if has_regressors else 1
        cdef double *x = <double *>address(inputs.get("regressors", inputs.get("x")), each * width)
        cdef double *desired = <double *>address(inputs["desired"], each)
        cdef double *mean
        cdef results wanted, out
        cdef Py_ssize_t i
        cdef wlkf_status status
        self.result_layout.point(&wanted, outputs, count)
        memset(&out, 0, sizeof(out))
        with nogil:
            for t in range(stop):
                for i in range(self.count):
                    at = 2 * (t * self.count + i)
                    out.output = wanted.output + at if wanted.output != NULL else NULL
                    out.error = wanted.error + at if wanted.error != NULL else NULL
                    out.weights = <double *>(self.sent + i * self.size)
                    out.weights_conj = out.weights + reals
                    status = model.kernels.run(
                        (<Adaptive>self.cores[i]).filter, x + at * width, has_regressors,
                        desired + at, 1, &out,
                    ).status
                    if status != WLKF_OK:
                        with gil:
                            return status, t
                for i in range(self.count):
                    mean, at = self.diffuse(i, t), (t * self.count + i) * reals
                    model.kernels.set_weights((<Adaptive>self.cores[i]).filter, mean, mean + reals)
                    if wanted.weights != NULL:
                        memcpy(wanted.weights + at, mean, 8 * reals)
                    if wanted.weights_conj != NULL:
                        memcpy(wanted.weights_conj + at, mean + reals, 8 * reals)
        return 0, stop
