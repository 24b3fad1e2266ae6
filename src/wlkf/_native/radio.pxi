# The radio's filters. What does no arithmetic comes straight from the headers.

cdef extern from "radio_kernels.h" nogil:
    ctypedef struct wlkf_equalizer_f64
    ctypedef struct wlkf_equalizer_outputs_f64:
        pass
    ctypedef struct wlkf_equalizer_config_f64:
        double *points
        int point_count, stagger, taps, samples_per_symbol, antennas, rule
        double forgetting
        bint tracks_carrier, is_strictly_linear
    size_t WLKF_EQUALIZER_BYTES_F64(int rule, int taps, int antennas, int points)
    void wlkf_equalizer_reset_f64(wlkf_equalizer_f64 *eq)
    size_t wlkf_equalizer_symbols_f64(wlkf_equalizer_f64 *eq, size_t count)
    void wlkf_equalizer_copy_snapshot_f64(wlkf_equalizer_f64 *eq, double *reals, bint saves)
    ctypedef struct wlkf_carrier_f64:
        pass
    ctypedef struct wlkf_carrier_outputs_f64:
        pass
    ctypedef struct wlkf_fir_balancer_f64:
        pass
    wlkf_status wlkf_carrier_init_f64(wlkf_carrier_f64 *c, double rate, double *points, int count)
    wlkf_status wlkf_fir_balancer_init_f64(wlkf_fir_balancer_f64 *b, double memory, int taps)
    ctypedef struct radio_kernels:
        wlkf_progress track(
            wlkf_carrier_f64 *c, double *z, size_t count, wlkf_carrier_outputs_f64 *out
        ) nogil
        wlkf_progress balance(wlkf_fir_balancer_f64 *b, double *z, size_t count, double *out) nogil
        wlkf_status equalizer_init(
            wlkf_equalizer_f64 **eq, void *memory, size_t bytes, wlkf_equalizer_config_f64 *config
        ) nogil
        wlkf_progress equalizer_filter(
            wlkf_equalizer_f64 *eq, double *x, size_t count, double *known, size_t known_count,
            wlkf_equalizer_outputs_f64 *out, size_t *written,
        ) nogil
        size_t equalizer_flush(
            wlkf_equalizer_f64 *eq, double *known, size_t known_count,
            wlkf_equalizer_outputs_f64 *out,
        ) nogil
    const radio_kernels *choose_radio_kernels_f64(bint avx2)


cdef Layout carrier_layout = Layout(CARRIER_RESULTS)


def new_tracker(double sample_rate, cnp.ndarray points):
    """The doubles of a wlkf_carrier_f64, or None if it refuses the points."""
    state = np.empty(sizeof(wlkf_carrier_f64) // 8)
    cdef wlkf_carrier_f64 *tracker = <wlkf_carrier_f64 *>address(state, sizeof(wlkf_carrier_f64))
    cdef double *values = <double *>address(points, 16 * len(points))
    return None if wlkf_carrier_init_f64(tracker, sample_rate, values, len(points)) else state


def track(cnp.ndarray state, str widest, size_t count, dict inputs, dict outputs):
    cdef wlkf_carrier_f64 *tracker = <wlkf_carrier_f64 *>address(state, sizeof(wlkf_carrier_f64))
    cdef double *z = <double *>address(inputs["z"], 16 * count)
    cdef const radio_kernels *kernels = choose_radio_kernels_f64(widest != "baseline")
    cdef wlkf_carrier_outputs_f64 out
    cdef wlkf_progress progress
    carrier_layout.point(&out, outputs, count)
    with nogil:
        progress = kernels.track(tracker, z, count, &out)
    return progress.status, progress.samples


def new_balancer(double memory, int taps):
    """The doubles of a wlkf_fir_balancer_f64."""
    state = np.empty(sizeof(wlkf_fir_balancer_f64) // 8)
    wlkf_fir_balancer_init_f64(<wlkf_fir_balancer_f64 *>cnp.PyArray_DATA(state), memory, taps)
    return state


def balance(cnp.ndarray state, str widest, size_t count, dict inputs, dict outputs):
    cdef void *balancer = address(state, sizeof(wlkf_fir_balancer_f64))
    cdef double *z = <double *>address(inputs["z"], 16 * count)
    cdef double *output = <double *>address(outputs.get("output"), 16 * count)
    cdef const radio_kernels *kernels = choose_radio_kernels_f64(widest != "baseline")
    cdef wlkf_progress progress
    with nogil:
        progress = kernels.balance(<wlkf_fir_balancer_f64 *>balancer, z, count, output)
    return progress.status, progress.samples


cdef class EqualizerCore:
    """`rule` and `stagger` are the numbers of equalizer.h, and a snapshot has `reals` entries."""

    cdef const radio_kernels *kernels
    cdef wlkf_equalizer_f64 *eq
    cdef cnp.ndarray memory
    cdef Layout result_layout
    cdef size_t antennas, taps, reals

    def __init__(
        self, cnp.ndarray points, str widest, *, int stagger, int taps, int samples_per_symbol,
        int antennas, int rule, double forgetting, bint track_carrier, bint widely_linear,
        size_t reals,
    ):
        cdef wlkf_equalizer_config_f64 config = wlkf_equalizer_config_f64(
            points=<double *>address(points, 16 * len(points)), point_count=len(points),
            stagger=stagger, taps=taps, samples_per_symbol=samples_per_symbol, antennas=antennas,
            rule=rule, forgetting=forgetting, tracks_carrier=track_carrier,
            is_strictly_linear=not widely_linear,
        )
        cdef size_t size = WLKF_EQUALIZER_BYTES_F64(rule, taps, antennas, config.point_count)
        self.kernels = choose_radio_kernels_f64(widest != "baseline")
        self.memory, self.result_layout = np.empty(size, np.uint8), Layout(EQUALIZER_RESULTS)
        self.antennas, self.taps, self.reals = antennas, taps, reals
        status = self.kernels.equalizer_init(&self.eq, cnp.PyArray_DATA(self.memory), size, &config)
        if status != WLKF_OK:
            raise ValueError(wlkf_message(status).decode())

    def reset(self):
        wlkf_equalizer_reset_f64(self.eq)

    def symbols(self, size_t count):
        return wlkf_equalizer_symbols_f64(self.eq, count)

    def run(self, size_t count, dict inputs, dict outputs, cnp.ndarray known):
        """Returns the status, the samples taken and the symbols written. With no x, it flushes."""
        cdef double *x = <double *>address(inputs.get("x"), 16 * count * self.antennas)
        cdef size_t length = len(known), written = self.symbols(count if x else self.taps // 2)
        cdef double *symbols = <double *>address(known, 16 * length)
        cdef wlkf_equalizer_outputs_f64 out
        cdef wlkf_progress progress
        self.result_layout.point(&out, outputs, written)
        if x == NULL:
            return 0, count, self.kernels.equalizer_flush(self.eq, symbols, length, &out)
        with nogil:
            progress = self.kernels.equalizer_filter(
                self.eq, x, count, symbols, length, &out, &written
            )
        return progress.status, progress.samples, written

    def save(self):
        reals = np.empty(self.reals)
        wlkf_equalizer_copy_snapshot_f64(self.eq, <double *>cnp.PyArray_DATA(reals), True)
        return reals

    def restore(self, cnp.ndarray reals):
        wlkf_equalizer_copy_snapshot_f64(self.eq, <double *>address(reals, 8 * self.reals), False)
