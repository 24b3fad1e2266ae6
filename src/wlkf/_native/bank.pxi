# The bank's compiled core. Callers check the values; this checks only the sizes.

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
        bank_array *model
        const kalman_kernels *single
    ctypedef struct bank_block:
        size_t first, end, start, stop, failed, fallbacks
        bint is_memory_bound
        bank_array y
        bank_array *per_sample
        bank_array *out
        void *work
        void *fallback
    ctypedef struct bank_kernels:
        size_t lanes
        size_t model_vectors(int p, int q) nogil
        size_t work_vectors(int p, int q) nogil
        void build(const bank *channels, void *work) nogil
        wlkf_progress run(const bank *channels, bank_block *block) nogil
    const bank_kernels *AVX512_BANK_KERNELS
    const bank_kernels *choose_bank_kernels_f64(bint avx2)
    const bank_kernels *choose_bank_kernels_f32(bint avx2)


cdef enum:
    TILE_BYTES = 1 << 18  # of states and models, which are to stay in the second-level cache
    CACHED_STATES = 1 << 20  # about as many as the last cache holds, with their samples
    SPINS = 1 << 14  # tries at a lock before sleeping on it, since waking takes longer than a turn

# Some channels, and the next sample that they need.
cdef struct tile:
    size_t first, end, start


cdef void acquire(pythread.PyThread_type_lock lock) noexcept nogil:
    for _ in range(SPINS):
        if pythread.PyThread_acquire_lock(lock, pythread.NOWAIT_LOCK):
            return
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)


cdef class Bank:
    """The channels' states and models. `single` is a filter of the same sizes and precision.

    Arrays of models have a leading axis of channels, and those of a block have time and channels.
    An axis of channels may have length 1, and then serves for all.
    """

    cdef const bank_kernels *kernels
    cdef bank bank
    cdef Filter single
    cdef object models, duals
    cdef size_t least_tiles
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
        self.view(self.bank.model, single.model_layout, models, -1)
        groups, n = (channels + self.lanes - 1) // self.lanes, 2 * single.p
        self.state = self.vectors(groups, n + n * n + 1)
        self.duals = self.vectors(
            1 if self.bank.is_shared else groups, self.kernels.model_vectors(single.p, single.q)
        )
        self.bank.state, self.bank.duals = (
            cnp.PyArray_DATA(self.state), cnp.PyArray_DATA(self.duals)
        )
        own_bytes = self.state.nbytes + (0 if self.bank.is_shared else self.duals.nbytes)
        self.least_tiles = 1 + own_bytes // TILE_BYTES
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

    cdef int view(self, bank_array *to, Layout layout, dict arrays, Py_ssize_t count) except -1:
        """Fill in the rows of a table. With a `count` of -1, the arrays have no axis of time."""
        cdef size_t row, size
        for name in arrays.keys() & layout.places.keys():
            row, size = layout.places[name]
            to[row] = self.view_one(arrays[name], size, count)
        return 0

    cdef bank_array view_one(self, array, size_t size, Py_ssize_t count) except *:
        cdef size_t channels = 1 if array.shape[count >= 0] == 1 else self.bank.channels
        cdef size_t reals = size // self.single.real_bytes
        cdef void *data = address(array, abs(count) * channels * size)
        return bank_array(data, channels * reals * (count >= 0), reals * (channels > 1))

    def start(self, cnp.ndarray mean, cnp.ndarray cov, cnp.ndarray pseudo_cov):
        """The reals of a channel that starts from this prior."""
        cdef cnp.ndarray reals = np.empty_like(self.state[0, :, 0])
        self.single.start(mean, cov, pseudo_cov)
        self.single.kernels.save_channel(self.single.kf, cnp.PyArray_DATA(reals), 1)
        return reals

    def estimate(self, size_t channel):
        self.load(self.single, self.state, channel)
        return self.single.estimate()

    def load(self, Filter core not None, cnp.ndarray state not None, size_t channel):
        """Give a filter of the same size the estimate of a channel, from a copy of the state."""
        if channel >= self.bank.channels or state.nbytes != self.state.nbytes:
            raise IndexError(channel)
        group, lane = divmod(channel, self.lanes)
        cdef void *reals = cnp.PyArray_GETPTR3(state, group, 0, lane)
        core.kernels.load_channel(core.kf, reals, self.lanes)

    def spread(self, Filter core not None):
        """Give every channel the estimate of a filter of the same size."""
        core.kernels.save_channel(core.kf, cnp.PyArray_DATA(self.state), self.lanes)
        self.state[...] = self.state[:1, :, :1].copy()

    def run_pieces(
        self, size_t count, dict inputs, dict outputs, size_t start, size_t stop, size_t apart
    ):
        """Take the channels through one stream of `count` samples, each `apart` from the last.

        Returns the status, and how many samples the lanes could not take.
        """
        cdef bank_block block
        cdef wlkf_progress progress
        cdef size_t row, size, real = self.single.real_bytes
        if stop + (self.bank.channels - 1) * apart > count:
            raise ValueError("the pieces reach past the stream")
        memset(&block, 0, sizeof(block))
        size = 2 * self.single.q * real
        block.y = piecewise(inputs["y"], count, size, real, apart)
        for name in inputs.keys() - {"y"}:
            row, size = self.single.model_layout.places[name]
            block.per_sample[row] = piecewise(inputs[name], count, size, real, apart)
        for name in outputs:
            row, size = self.single.result_layout.places[name]
            block.out[row] = piecewise(outputs[name], count, size, real, apart)
        cdef cnp.ndarray work = self.new_work()
        block.end, block.start, block.stop = self.bank.channels, start, stop
        block.work, block.fallback = cnp.PyArray_DATA(work), self.single.kf
        with nogil:
            progress = self.kernels.run(&self.bank, &block)
        return progress.status, block.fallbacks


cdef bank_array piecewise(array, size_t count, size_t size, size_t real, size_t apart) except *:
    return bank_array(address(array, count * size), size // real, apart * size // real)


cdef class Block:
    """A block of samples that any number of threads work on.

    The channels are cut into tiles, which wait in a queue. A thread takes the first, moves it on by
    `turn` samples, and puts it last. With one tile more than threads, they all end together,
    however late one comes and however slowly it runs.
    """

    cdef Bank owner
    cdef object arrays
    cdef bank_block block
    cdef size_t count, turn
    cdef tile *queue
    cdef size_t tiles, head, waiting, unfinished
    cdef pythread.PyThread_type_lock guard, busy  # `busy` is held until no tile is unfinished
    cdef size_t done, failed
    cdef int status

    def __init__(
        self, Bank owner not None, size_t count, dict inputs, dict outputs, size_t threads,
        size_t turn,
    ):
        cdef Filter single = owner.single
        self.owner, self.arrays = owner, (inputs, outputs)
        self.count, self.done, self.turn = count, count, turn if threads > 1 else count
        self.block.y = owner.view_one(inputs["y"], 2 * single.q * single.real_bytes, count)
        owner.view(self.block.per_sample, single.model_layout, inputs, count)
        owner.view(self.block.out, single.result_layout, outputs, count)
        self.block.is_memory_bound = threads > 1 and count * owner.bank.channels >= CACHED_STATES
        self.cut(threads + 1 if threads > 1 else 1)
        self.guard, self.busy = pythread.PyThread_allocate_lock(), pythread.PyThread_allocate_lock()
        if self.guard == NULL or self.busy == NULL:
            raise MemoryError
        pythread.PyThread_acquire_lock(self.busy, pythread.WAIT_LOCK)

    def __dealloc__(self):
        PyMem_Free(self.queue)
        if self.guard != NULL:
            pythread.PyThread_free_lock(self.guard)
        if self.busy != NULL:
            pythread.PyThread_free_lock(self.busy)

    cdef int cut(self, size_t least) except -1:
        cdef Bank owner = self.owner
        cdef size_t k, groups = owner.state.shape[0], lanes = owner.lanes
        self.tiles = self.waiting = self.unfinished = min(groups, max(least, owner.least_tiles))
        self.queue = <tile *>PyMem_Malloc(self.tiles * sizeof(tile))
        if self.queue == NULL:
            raise MemoryError
        for k in range(self.tiles):
            self.queue[k] = tile(
                k * groups // self.tiles * lanes,
                min((k + 1) * groups // self.tiles * lanes, owner.bank.channels),
                0,
            )
        return 0

    cdef void take_turns(self, void *fallback, void *work) noexcept nogil:
        cdef bank_block block = self.block
        cdef wlkf_progress progress
        cdef tile taken
        block.fallback, block.work = fallback, work
        acquire(self.guard)
        while self.waiting:
            taken = self.queue[self.head]
            self.head, self.waiting = (self.head + 1) % self.tiles, self.waiting - 1
            pythread.PyThread_release_lock(self.guard)
            block.first, block.end, block.start = taken.first, taken.end, taken.start
            block.stop = taken.start = min(self.count, taken.start + self.turn)
            progress = self.owner.kernels.run(&self.owner.bank, &block)
            acquire(self.guard)
            if progress.status:
                self.note_failure(progress, block.failed)
            if progress.status or block.stop == self.count:
                self.unfinished -= 1
                if not self.unfinished:
                    pythread.PyThread_release_lock(self.busy)
            else:
                self.queue[(self.head + self.waiting) % self.tiles] = taken
                self.waiting += 1
        pythread.PyThread_release_lock(self.guard)

    cdef void note_failure(self, wlkf_progress at, size_t channel) noexcept nogil:
        if at.samples < self.done or (at.samples == self.done and channel < self.failed):
            self.done, self.failed, self.status = at.samples, channel, at.status

    def help(self, Filter fallback not None, cnp.ndarray work not None):
        """Work while tiles wait. After `finish` it touches nothing, so it may come at any time."""
        cdef void *memory = cnp.PyArray_DATA(work)
        with nogil:
            self.take_turns(fallback.kf, memory)

    def finish(self, Filter fallback not None, cnp.ndarray work not None):
        """Work until all is done. Returns the first failure: the status, sample and channel.

        After a failure, the channels have stopped at different samples.
        """
        cdef void *memory = cnp.PyArray_DATA(work)
        with nogil:
            self.take_turns(fallback.kf, memory)
            acquire(self.busy)
            pythread.PyThread_release_lock(self.busy)
        self.arrays = None
        return self.status, self.done, self.failed
