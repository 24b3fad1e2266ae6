"""Diffusion: one node's average, and all the nodes of a network in one process."""

import numpy as np

from .._core import MODEL_NAMES

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .adaptive cimport Adaptive
from .._core cimport MODEL_ARRAYS, OUTPUT_ARRAYS, WLKF_OK, Filter, address, is_plain, wlkf_status


cdef extern from "wlkf/diffusion.h" nogil:
    void wlkf_average_f64(double *, const double *, const double *, int, int, int)


cnp.import_array()

ctypedef double complex entry

# The places of the arrays in a model.
cdef enum:
    AT_H = 1
    AT_R = 3
    AT_H_CONJ = 5
    AT_R_PSEUDO = 7


cdef class Combiner:
    """Moves a core, a Filter in double or an Adaptive, to the mean of its neighbourhood."""

    cdef Filter kalman
    cdef Adaptive adaptive
    cdef const double[::1] weights
    cdef entry[:, ::1] rows
    cdef int own
    cdef readonly tuple shape

    def __init__(self, core, weights, int own):
        if isinstance(core, Filter):
            self.kalman, size = core, core.p
        else:
            self.adaptive, size = core, 2 * core.taps
        self.weights, self.own, self.shape = weights, own, (len(weights), size)
        self.rows = np.empty(self.shape, complex)

    def combine(self, estimates):
        """The mean, or None unless `estimates` is a plain array of complex128 and of `shape`."""
        cdef cnp.npy_intp count = self.rows.shape[0], size = self.rows.shape[1]
        if not (
            is_plain(estimates, cnp.NPY_COMPLEX128)
            and cnp.PyArray_NDIM(estimates) == 2
            and cnp.PyArray_DIM(estimates, 0) == count
            and cnp.PyArray_DIM(estimates, 1) == size
        ):
            return None
        result = cnp.PyArray_EMPTY(1, &size, cnp.NPY_COMPLEX128, 0)
        cdef double *mean = <double *>cnp.PyArray_DATA(result)
        cdef double *rows = <double *>&self.rows[0, 0]
        cdef double *own = <double *>&self.rows[self.own, 0]
        memcpy(rows, cnp.PyArray_DATA(estimates), count * size * sizeof(entry))
        if self.kalman is not None:
            self.kalman.kernels.estimate(self.kalman.kf, own, NULL, NULL)
        else:
            self.adaptive.kernels.weights(self.adaptive.filter, own, own + size)
        wlkf_average_f64(mean, rows, &self.weights[0], count, self.own, size)
        if self.kalman is not None:
            self.kalman.kernels.set_state(self.kalman.kf, mean)
        else:
            self.adaptive.kernels.set_weights(self.adaptive.filter, mean, mean + size)
        return result


cdef class Nodes:
    """Node i has the neighbours[starts[i]:starts[i + 1]], each with a weight and an edge or -1."""

    cdef object owners
    cdef PyObject **cores
    cdef Py_ssize_t count, size
    cdef const Py_ssize_t[::1] starts, neighbours, edges
    cdef const double[::1] weights
    cdef entry[:, ::1] sent, received, means
    cdef const unsigned char *links
    cdef Py_ssize_t link_count

    def __init__(self, cores, Py_ssize_t size, starts, neighbours, edges, weights):
        self.owners = np.empty(len(cores), object)
        self.owners[:] = cores
        self.cores = <PyObject **>cnp.PyArray_DATA(self.owners)
        self.count, self.size, self.link_count = len(cores), size, edges.max(initial=-1) + 1
        self.starts, self.neighbours, self.edges, self.weights = starts, neighbours, edges, weights
        self.sent, self.means = np.empty((2, self.count, size), complex)
        self.received = np.empty((np.diff(starts).max(), size), complex)

    cdef inline bint is_up(self, Py_ssize_t place, size_t t) noexcept nogil:
        cdef Py_ssize_t edge = self.edges[place]
        return self.links == NULL or edge < 0 or self.links[t * self.link_count + edge]

    cdef void diffuse(self, Py_ssize_t i, size_t t) noexcept nogil:
        """means[i], from what its neighbours sent."""
        cdef Py_ssize_t place, first = self.starts[i], own = 0
        for place in range(first, self.starts[i + 1]):
            memcpy(
                &self.received[place - first, 0], &self.sent[self.neighbours[place], 0],
                self.size * sizeof(entry),
            )
            if not self.is_up(place, t):
                self.received[place - first, 0] = NAN
            if self.neighbours[place] == i:
                own = place - first
        wlkf_average_f64(
            <double *>&self.means[i, 0], <double *>&self.received[0, 0], &self.weights[first],
            self.starts[i + 1] - first, own, self.size,
        )

    def run(self, size_t count, dict inputs, dict outputs):
        """If a node fails after others took the sample, all go back and take the earlier ones."""
        self.links = <unsigned char *>address(inputs.get("links"), count * self.link_count)
        saved = self.save()
        status, done = self.run_samples(count, count, inputs, outputs)
        if status:
            self.restore(saved)
            self.run_samples(done, count, inputs, outputs)
        return status, done


cdef class KalmanNodes(Nodes):
    """Node k observes the rows [rows[k], rows[k + 1]) of the stacked model."""

    cdef const Py_ssize_t[::1] rows
    cdef entry[:, ::1] local
    cdef Py_ssize_t[::1] local_rows, local_owners
    cdef bint is_uncorrelated

    def __init__(self, cores, rows, bint cross_terms, *graph):
        super().__init__(cores, cores[0].p, *graph)
        self.rows, self.is_uncorrelated = rows, not cross_terms
        most = max([core.q for core in cores])
        self.local = np.zeros((MODEL_ARRAYS, most * max(most, self.size)), complex)
        self.local_rows, self.local_owners = np.zeros((2, most), np.intp)

    cdef wlkf_status update(self, Py_ssize_t i, size_t t, entry *y, entry **given) noexcept nogil:
        """Give node i its neighbourhood's part of sample t."""
        cdef void *arrays[MODEL_ARRAYS]
        cdef void *out[OUTPUT_ARRAYS]
        cdef Py_ssize_t place, row, a, b, q = 0, p = self.size, total = self.rows[self.count]
        cdef entry *local_y = &self.local[0, 0]
        cdef entry *to
        cdef int part
        for place in range(self.starts[i], self.starts[i + 1]):
            a = self.neighbours[place]
            for row in range(self.rows[a], self.rows[a + 1]):
                local_y[q] = y[t * total + row] if self.is_up(place, t) else <entry>NAN
                self.local_rows[q], self.local_owners[q] = row, place
                q += 1
        for part in range(MODEL_ARRAYS):
            arrays[part] = to = &self.local[part, 0]
            if given[part] == NULL:
                arrays[part] = NULL
            elif part == AT_H or part == AT_H_CONJ:
                for a in range(q):
                    row = t * total + self.local_rows[a]
                    memcpy(to + a * p, given[part] + row * p, p * sizeof(entry))
            elif part == AT_R or part == AT_R_PSEUDO:
                for a in range(q):
                    row = t * total + self.local_rows[a]
                    for b in range(q):
                        to[a * q + b] = given[part][row * total + self.local_rows[b]]
                        if self.local_owners[a] != self.local_owners[b] and self.is_uncorrelated:
                            to[a * q + b] = 0
            else:
                arrays[part] = given[part] + t * p * (1 if part == MODEL_ARRAYS - 1 else p)
        memset(out, 0, sizeof(out))
        out[0] = &self.sent[i, 0]
        return (<Filter>self.cores[i]).kernels.run(
            (<Filter>self.cores[i]).kf, local_y if q else NULL, 1, arrays, out, True
        ).status

    def run_samples(self, size_t stop, size_t count, dict inputs, dict outputs):
        cdef entry *given[MODEL_ARRAYS]
        cdef size_t t, p = self.size, q = self.rows[self.count], each = count * sizeof(entry)
        cdef entry *y = <entry *>address(inputs["y"], each * q)
        cdef entry *states = <entry *>address(outputs.get("state"), each * self.count * p)
        cdef Py_ssize_t i
        cdef wlkf_status status
        sizes = {"F": p * p, "H": q * p, "Q": p * p, "R": q * q, "s": p}
        for i, name in enumerate(MODEL_NAMES):
            given[i] = <entry *>address(inputs.get(name), each * sizes[name[0]])
        with nogil:
            for t in range(stop):
                for i in range(self.count):
                    status = self.update(i, t, y, given)
                    if status != WLKF_OK:
                        with gil:
                            return status, t
                for i in range(self.count):
                    self.diffuse(i, t)
                    (<Filter>self.cores[i]).kernels.set_state(
                        (<Filter>self.cores[i]).kf, &self.means[i, 0]
                    )
                if states != NULL:
                    memcpy(states + t * self.count * p, &self.means[0, 0], self.count * p * 16)
        return 0, stop

    def save(self):
        cdef Filter core = self.owners[0]
        reals = np.empty((self.count, core.kernels.snapshot_reals(core.p)))
        counters = np.empty((self.count, core.kernels.snapshot_counters), np.uint64)
        self.exchange(reals, counters, True)
        return {"reals": reals, "counters": counters}

    def restore(self, saved):
        self.exchange(saved["reals"], saved["counters"], False)

    def exchange(self, reals, counters, bint saves):
        cdef Filter core = self.owners[0]
        cdef size_t i, width = core.kernels.snapshot_reals(core.p)
        cdef size_t few = core.kernels.snapshot_counters
        cdef double *first = <double *>address(reals, 8 * self.count * width)
        cdef uint64_t *numbers = <uint64_t *>address(counters, 8 * self.count * few)
        for i, core in enumerate(self.owners):
            core.kernels.exchange(core.kf, first + i * width, numbers + i * few, saves)


cdef class AdaptiveNodes(Nodes):
    def __init__(self, cores, *graph):
        super().__init__(cores, 2 * cores[0].taps, *graph)

    def run_samples(self, size_t stop, size_t count, dict inputs, dict outputs):
        cdef Adaptive model = self.owners[0]
        cdef bint has_regressors = "regressors" in inputs
        cdef size_t t, at, each = count * self.count * sizeof(entry), taps = model.taps
        cdef size_t width = taps if has_regressors else 1
        cdef entry *x = <entry *>address(inputs.get("regressors", inputs.get("x")), each * width)
        cdef entry *desired = <entry *>address(inputs["desired"], each)
        cdef entry *output = <entry *>address(outputs.get("output"), each)
        cdef entry *error = <entry *>address(outputs.get("error"), each)
        cdef entry *weights = <entry *>address(outputs.get("weights"), each * taps)
        cdef entry *weights_conj = <entry *>address(outputs.get("weights_conj"), each * taps)
        cdef void *out[5]
        cdef void *node
        cdef Py_ssize_t i
        cdef wlkf_status status
        with nogil:
            for t in range(stop):
                for i in range(self.count):
                    at, node = t * self.count + i, (<Adaptive>self.cores[i]).filter
                    out[0] = output + at if output != NULL else NULL
                    out[1] = error + at if error != NULL else NULL
                    out[2], out[3], out[4] = NULL, &self.sent[i, 0], &self.sent[i, taps]
                    status = model.kernels.run(
                        node, <void *>(x + at * width), has_regressors, <void *>&desired[at], 1, out
                    ).status
                    if status != WLKF_OK:
                        with gil:
                            return status, t
                for i in range(self.count):
                    self.diffuse(i, t)
                    model.kernels.set_weights(
                        (<Adaptive>self.cores[i]).filter, <double *>&self.means[i, 0],
                        <double *>&self.means[i, taps],
                    )
                    at = (t * self.count + i) * taps
                    if weights != NULL:
                        memcpy(weights + at, &self.means[i, 0], taps * sizeof(entry))
                    if weights_conj != NULL:
                        memcpy(weights_conj + at, &self.means[i, taps], taps * sizeof(entry))
        return 0, stop

    def save(self):
        return {"adaptive": np.array([core.save() for core in self.owners])}

    def restore(self, saved):
        for core, reals in zip(self.owners, saved["adaptive"], strict=True):
            core.restore(reals)
