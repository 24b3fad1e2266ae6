"""The bank's compiled core. Callers check the values; this checks only the sizes."""

import numpy as np

cimport numpy as cnp

from ._core cimport MODEL_ARRAYS, OUTPUT_ARRAYS, Filter, address, kalman_kernels, wlkf_progress

from ._core import MODEL_NAMES, OUTPUT_NAMES


cdef extern from "bank_kernels.h" nogil:
    ctypedef struct bank_array:
        void *data
        size_t time_step, channel_step
    ctypedef struct bank:
        int p, q
        size_t channels
        void *state
        void *duals
        bint is_shared, is_diagonal
        bank_array model[MODEL_ARRAYS]
        const kalman_kernels *single
    ctypedef struct bank_block:
        size_t first, end, count, failed
        bank_array y
        bank_array per_sample[MODEL_ARRAYS]
        bank_array out[OUTPUT_ARRAYS]
        void *work
        void *stand_in
    ctypedef struct bank_kernels:
        size_t lanes
        size_t (*model_vectors)(int, int) noexcept nogil
        size_t (*work_vectors)(int, int) noexcept nogil
        void (*build)(const bank *, void *) noexcept nogil
        wlkf_progress (*run)(const bank *, bank_block *) noexcept nogil
    const bank_kernels *AVX512_BANK_KERNELS
    const bank_kernels *choose_bank_kernels_f64(bint avx2)
    const bank_kernels *choose_bank_kernels_f32(bint avx2)


cnp.import_array()


cdef class Bank:
    """The channels' states and models. `single` is a filter of the same sizes and precision.

    Arrays of models have a leading axis of channels, and those of a block have time and channels.
    An axis of channels may have length 1, and then serves for all.
    """

    cdef const bank_kernels *kernels
    cdef bank bank
    cdef Filter single
    cdef object models, duals
    cdef readonly cnp.ndarray state  # (groups, reals of a channel, lanes)
    cdef readonly size_t lanes
    cdef readonly str instruction_set

    def __init__(
        self, dict models, size_t channels, bint is_diagonal, Filter single not None, str widest
    ):
        cdef bint avx2 = widest != "baseline"
        self.instruction_set = "avx2" if avx2 else widest
        if not single.is_double:
            self.kernels = choose_bank_kernels_f32(avx2)
        elif widest == "avx512":
            self.kernels, self.instruction_set = AVX512_BANK_KERNELS, widest
        else:
            self.kernels = choose_bank_kernels_f64(avx2)
        self.single, self.models, self.lanes = single, models, self.kernels.lanes
        self.bank.p, self.bank.q, self.bank.channels = single.p, single.q, channels
        self.bank.single, self.bank.is_diagonal = single.kernels, is_diagonal
        self.bank.is_shared = len(models["F"]) == 1
        for i, name in enumerate(MODEL_NAMES):
            self.bank.model[i] = self.view(models.get(name), 1, single.model_reals(i), False)
        groups, n = (channels + self.lanes - 1) // self.lanes, 2 * single.p
        self.state = self.vectors(groups, n + n * n + 1)
        self.duals = self.vectors(
            1 if self.bank.is_shared else groups, self.kernels.model_vectors(single.p, single.q)
        )
        self.bank.state, self.bank.duals = (
            cnp.PyArray_DATA(self.state), cnp.PyArray_DATA(self.duals)
        )
        work = self.new_work()
        self.kernels.build(&self.bank, cnp.PyArray_DATA(work))

    def vectors(self, size_t groups, size_t count):
        cdef size_t size = groups * count * self.lanes * self.single.real_bytes
        cdef cnp.ndarray memory = np.zeros(size + 64, np.uint8)
        cdef size_t start = -<size_t>cnp.PyArray_DATA(memory) % 64
        reals = memory[start : start + size].view(f"f{self.single.real_bytes}")
        return reals.reshape(groups, count, self.lanes)

    def new_work(self):
        return self.vectors(1, self.kernels.work_vectors(self.bank.p, self.bank.q))

    cdef bank_array view(self, object array, size_t count, size_t reals, bint has_time) except *:
        if array is None:
            return bank_array(NULL, 0, 0)
        cdef size_t channels = 1 if array.shape[has_time] == 1 else self.bank.channels
        cdef void *data = address(array, count * channels * reals * self.single.real_bytes)
        return bank_array(data, channels * reals if has_time else 0, reals if channels > 1 else 0)

    def run(
        self, size_t count, dict inputs, dict outputs, size_t first, size_t end,
        Filter stand_in not None, cnp.ndarray work not None,
    ):
        """One thread's channels. Returns the samples done, the failed channel and the status."""
        cdef bank_block block
        cdef wlkf_progress progress
        if first % self.lanes or not first <= end <= self.bank.channels:
            raise ValueError("the core needs whole groups of channels")
        block.first, block.end, block.count, block.failed = first, end, count, 0
        block.work, block.stand_in = cnp.PyArray_DATA(work), stand_in.kf
        block.y = self.view(inputs["y"], count, 2 * self.bank.q, True)
        for i, name in enumerate(MODEL_NAMES):
            block.per_sample[i] = self.view(inputs.get(name), count, stand_in.model_reals(i), True)
        for i, name in enumerate(OUTPUT_NAMES):
            reals = stand_in.output_bytes(i) // stand_in.real_bytes
            block.out[i] = self.view(outputs.get(name), count, reals, True)
        with nogil:
            progress = self.kernels.run(&self.bank, &block)
        return progress.samples, block.failed, progress.status

    def start(self, mean, cov, pseudo_cov):
        """The reals of a channel that starts from this prior."""
        cdef cnp.ndarray reals = np.empty_like(self.state[0, :, 0])
        self.single.start(mean, cov, pseudo_cov)
        self.single.kernels.save_channel(self.single.kf, cnp.PyArray_DATA(reals), 1)
        return reals

    def estimate(self, size_t channel):
        if channel >= self.bank.channels:
            raise IndexError(channel)
        cdef void *reals = cnp.PyArray_GETPTR3(
            self.state, channel // self.lanes, 0, channel % self.lanes
        )
        self.single.kernels.load_channel(self.single.kf, reals, self.lanes)
        return self.single.estimate()
