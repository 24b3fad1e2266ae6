# The synchrophasor estimator.

cdef extern from "synchrophasor_kernels.h" nogil:
    ctypedef struct wlkf_synchrophasor_f64:
        int span
    ctypedef struct wlkf_synchrophasor_state_f64:
        pass
    ctypedef struct wlkf_synchrophasor_outputs_f64:
        pass
    size_t WLKF_SYNCHROPHASOR_BYTES_F64(double sample_rate, double reporting_rate, int kind)
    void wlkf_synchrophasor_reset_f64(wlkf_synchrophasor_f64 *pmu)
    void wlkf_synchrophasor_copy_snapshot_f64(wlkf_synchrophasor_f64 *pmu, double *to, bint saves)
    ctypedef struct synchrophasor_kernels:
        wlkf_status init(
            wlkf_synchrophasor_f64 **pmu, void *memory, size_t bytes, double sample_rate,
            double nominal, double reporting_rate, int kind,
        ) nogil
        size_t reports(wlkf_synchrophasor_f64 *pmu, size_t count) nogil
        wlkf_progress filter(
            wlkf_synchrophasor_f64 *pmu, double *v, int width, size_t count,
            wlkf_synchrophasor_outputs_f64 *out, size_t *written,
        ) nogil
    const synchrophasor_kernels *choose_synchrophasor_kernels_f64(bint avx2)


cdef Layout synchrophasor_layout = Layout(SYNCHROPHASOR_RESULTS)


cdef class SynchrophasorCore:
    """`span` is the samples that a report rests on."""

    cdef const synchrophasor_kernels *kernels
    cdef wlkf_synchrophasor_f64 *pmu
    cdef cnp.ndarray memory
    cdef readonly int span
    cdef size_t snapshot_bytes

    def __init__(self, str widest, double sample_rate, double nominal, double rate, bint is_m):
        cdef size_t size = WLKF_SYNCHROPHASOR_BYTES_F64(sample_rate, rate, is_m)
        self.kernels = choose_synchrophasor_kernels_f64(widest != "baseline")
        self.memory = np.empty(size, np.uint8)
        status = self.kernels.init(
            &self.pmu, cnp.PyArray_DATA(self.memory), size, sample_rate, nominal, rate, is_m
        )
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())
        self.span = self.pmu.span
        self.snapshot_bytes = sizeof(wlkf_synchrophasor_state_f64) + 24 * self.span

    def reset(self):
        wlkf_synchrophasor_reset_f64(self.pmu)

    def reports(self, size_t count):
        return self.kernels.reports(self.pmu, count)

    def run(self, int width, size_t count, dict inputs, dict outputs):
        """Returns the status, the samples taken and the reports written."""
        cdef double *v = <double *>address(inputs["v"], 8 * width * count)
        cdef size_t written = self.reports(count)
        cdef wlkf_synchrophasor_outputs_f64 out
        cdef wlkf_progress progress
        synchrophasor_layout.point(&out, outputs, written)
        with nogil:
            progress = self.kernels.filter(self.pmu, v, width, count, &out, &written)
        return progress.status, progress.samples, written

    def save(self):
        reals = np.empty(self.snapshot_bytes // 8)
        wlkf_synchrophasor_copy_snapshot_f64(self.pmu, <double *>cnp.PyArray_DATA(reals), True)
        return reals

    def restore(self, cnp.ndarray reals):
        cdef double *snapshot = <double *>address(reals, self.snapshot_bytes)
        wlkf_synchrophasor_copy_snapshot_f64(self.pmu, snapshot, False)
