# The smoothers' compiled core, around a filter of _core.

def smoother_bytes(Filter core, size_t lag):
    return core.kernels.smoother_bytes(core.p, core.q, lag)


def snapshot_bytes(Filter core):
    reals = core.kernels.snapshot_reals(core.p)
    return reals * core.real_bytes + 8 * core.kernels.snapshot_counters


cdef class Smoother:
    """A ring of records. `lag` is also the length of the fixed-interval smoother's segments."""

    cdef Filter core
    cdef void *smoother
    cdef size_t lag
    cdef cnp.ndarray memory, reals, counters

    def __init__(self, Filter core not None, size_t lag, size_t segments=0):
        self.core, self.lag = core, lag
        self.memory = np.empty(smoother_bytes(core, lag), np.uint8)
        self.smoother = core.kernels.attach_smoother(core.kf, cnp.PyArray_DATA(self.memory), lag)
        width = core.kernels.snapshot_reals(core.p)
        self.reals = np.empty((segments, width), f"f{core.real_bytes}")
        self.counters = np.empty((segments, core.kernels.snapshot_counters), np.uint64)

    def pending(self):
        return self.core.kernels.pending(self.smoother)

    def run_lagged(self, size_t count, dict inputs, dict outputs):
        """Returns the status, the samples taken, and the estimates written."""
        cdef kalman_call call = self.core.make_call(count, inputs, {})
        cdef size_t written = max(self.pending() + count, self.lag) - self.lag
        cdef wlkf_progress progress
        self.core.result_layout.point(&call.out, outputs, written)
        with nogil:
            progress = self.core.kernels.run_lagged(self.smoother, &call, &written)
        return progress.status, progress.samples, written

    def flush(self, dict outputs):
        cdef result_pointers out
        self.core.result_layout.point(&out, outputs, self.pending())
        with nogil:
            self.core.kernels.flush(self.smoother, &out)

    def run_interval(self, size_t first, size_t count, dict inputs, dict outputs, bint goes_back):
        """One pass over the whole segments from sample `first` on."""
        cdef kalman_call call = self.core.make_call(count, inputs, outputs)
        cdef wlkf_progress progress
        if first % self.lag or first + count > len(self.reals) * self.lag:
            raise ValueError("the core needs whole segments")
        cdef void *reals = cnp.PyArray_GETPTR1(self.reals, first // self.lag)
        cdef void *counters = cnp.PyArray_GETPTR1(self.counters, first // self.lag)
        with nogil:
            progress = self.core.kernels.run_interval(
                self.smoother, &call, reals, <uint64_t *>counters, goes_back
            )
        return progress.status, progress.samples

    def save(self):
        """The pending records."""
        width = self.core.kernels.record_reals(self.core.p, self.core.q)
        records = np.empty((self.pending(), width), f"f{self.core.real_bytes}")
        self.copy_snapshot(records, True)
        return records

    def restore(self, cnp.ndarray records):
        self.copy_snapshot(records, False)

    def copy_snapshot(self, records, bint saves):
        cdef size_t pending = len(records)
        cdef size_t width = self.core.kernels.record_reals(self.core.p, self.core.q)
        if pending > self.lag:
            raise ValueError("more samples are pending than the lag allows")
        self.core.kernels.copy_records(
            self.smoother, address(records, pending * width * self.core.real_bytes), pending, saves
        )
