# Interacting multiple models, around filters of _core in double.

cdef extern from "wlkf/interacting.h":
    ctypedef struct wlkf_interacting_f64:
        int models
        void *filters
        void *transition
        void *memory
    ctypedef struct wlkf_interacting_outputs_f64:
        pass


cdef class Interacting:
    cdef wlkf_interacting_f64 imm
    cdef Filter first
    cdef Layout result_layout
    cdef tuple kept
    cdef size_t snapshot_reals

    def __init__(self, list filters, cnp.ndarray transition):
        cdef Filter each, first = filters[0]
        cdef int count = len(filters)
        addresses = np.array([<size_t>each.kf for each in filters], np.uintp)
        memory = np.empty(first.kernels.interacting_reals(count, first.p))
        self.first, self.kept = first, (filters, transition, addresses, memory)
        self.imm = wlkf_interacting_f64(
            count, cnp.PyArray_DATA(addresses), address(transition, 8 * count * count),
            cnp.PyArray_DATA(memory),
        )
        self.result_layout = Layout(INTERACTING_RESULTS, p=first.p, y=first.q, m=count)
        self.snapshot_reals = count * (1 + 2 * first.p * (1 + 2 * first.p))

    def start(self, cnp.ndarray probabilities):
        self.first.kernels.start_interacting(&self.imm, address(probabilities, 8 * self.imm.models))

    def run(self, size_t count, dict inputs, dict outputs):
        cdef void *y = address(inputs["y"], 16 * count * self.first.q)
        cdef wlkf_interacting_outputs_f64 out
        cdef wlkf_progress progress
        self.result_layout.point(&out, outputs, count)
        with nogil:
            progress = self.first.kernels.run_interacting(&self.imm, y, count, &out)
        return progress.status, progress.samples

    def save(self):
        reals = np.empty(self.snapshot_reals)
        self.first.kernels.copy_interacting(&self.imm, cnp.PyArray_DATA(reals), True)
        return reals.reshape(self.imm.models, -1)

    def restore(self, cnp.ndarray reals):
        self.first.kernels.copy_interacting(
            &self.imm, address(reals, 8 * self.snapshot_reals), False
        )
