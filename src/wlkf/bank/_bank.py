"""`KalmanBank`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._native.bindings import Bank, Block
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.fast_call import FastCall
from .._stream.outputs import Keep, Out, ResultShapes, kalman_shapes, prepare, result_type
from .._stream.states import Layout, State, join, split
from .._stream.streaming import Streaming
from .._support.arguments import (
    as_count,
    as_flag,
    as_numbers,
    check_choice,
    check_type,
)
from .._support.memory import check_fits
from .._support.threads import MOST_THREADS, processors, submit
from .._support.types import Array, Precision, Shape
from ..models import LinearModel, _matrices
from ..models._widening import Extras, blockwise
from ..normal import ComplexNormal, as_prior
from ..results import Result
from . import _dask

# A thread has to get about this many multiplications, a fifth of a millisecond, to pay its way.
_THREAD_OPERATIONS = 1 << 22
# A thread stays with some channels for about this many multiplications, and at least these samples.
_TURN_OPERATIONS, _LEAST_TURN = 1 << 21, 64


class KalmanBank(Streaming):
    """Independent filters of one size, such as for OFDM subcarriers or antennas.

    Each channel matches a `KalmanFilter` to rounding error. Results are bit-identical for any
    number of channels and threads.

    Parameters
    ----------
    model : LinearModel, or a sequence with one for each channel
        All models must have the same sizes.
    channels : int
        Needed unless the models or the priors give it.
    threads : int, optional
        The maximum number of threads. By default, the processors that this process may run on.
    prior : ComplexNormal, or a sequence with one for each channel, optional
        The state one step before the first sample.
    widely_linear, precision
        As for `KalmanFilter`.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> bank = wlkf.KalmanBank(wlkf.LinearModel(F=1, H=1, Q=0, R=1), channels=3)
    >>> bank.filter([[2j, 4j, np.nan]]).state[0, :, 0].imag.round(9)
    array([1., 2., 0.])
    """

    def __init__(
        self,
        model: LinearModel | Sequence[LinearModel],
        channels: int | None = None,
        threads: int | None = None,
        *,
        prior: ComplexNormal | Sequence[ComplexNormal] | None = None,
        widely_linear: bool = True,
        precision: Precision = "double",
    ) -> None:
        model, prior = _frozen(model), _frozen(prior)
        self._channels = _count_channels(channels, model=model, prior=prior)
        self._widely_linear = as_flag("widely_linear", widely_linear)
        check_choice("precision", precision, ("double", "single"))
        super().__init__(
            model=model,
            channels=self._channels,
            threads=None if threads is None else as_count("threads", threads, 1, MOST_THREADS),
            prior=prior,
            widely_linear=self._widely_linear,
            precision=precision,
        )
        self._arrays = _stack(model if isinstance(model, tuple) else (model,), widely_linear)
        q, p = self._arrays["H"].shape[1:]
        self._extras = Extras(self._arrays)
        self._is_plain = not any(self._arrays[name].any() for name in _matrices.EXTRAS)
        check_fits(8 * self._channels * 12 * (p + q) ** 2, f"a bank of {self._channels:,} channels")
        if isinstance(prior, tuple):
            prior = self._settings["prior"] = tuple(as_prior(each, p) for each in prior)
        priors = [
            self._extras.widened(as_prior(each, p, widely_linear))._arrays()
            for each in (prior if isinstance(prior, tuple) else (prior,))
        ]
        if precision == "single":
            for arrays in (self._arrays, {"cov": np.array([each["cov"] for each in priors])}):
                _matrices.check_single_range(arrays, lead=1)
        dtype = np.complex128 if precision == "double" else np.complex64
        models, widest = _matrices.for_core(self._extras.arrays, dtype), widest_instruction_set()
        first = {name: array[0] for name, array in models.items()}
        self._new_filter = partial(_core.Filter, first, precision == "double", False, widest)
        self._single = self._new_filter()
        couplings = (abs(self._arrays["F"]) + abs(self._arrays["F_conj"])) * (1 - np.eye(p))
        self._core = Bank(models, self._channels, not couplings.any(), self._single, widest)
        self._workers: list[tuple[_core.Filter, Array]] = []
        self._operations = self._channels * 12 * (p + q) ** 3
        self._fast_call = self._make_fast_call()
        self._initial = np.array(
            [self._core.start(*(a.astype(dtype) for a in each.values())) for each in priors]
        )
        self._start()

    @property
    def channels(self) -> int:
        """How many filters it has."""
        return self._channels

    @property
    def instruction_set(self) -> str:
        """The instruction set in use: ``"avx512"``, ``"avx2"`` or ``"baseline"``."""
        return self._core.instruction_set

    @property
    def estimates(self) -> list[ComplexNormal]:
        """The distribution of each channel's state, given the samples so far."""
        with self._exclusive:
            moments = list(map(self._core.estimate, range(self._channels)))
        return [
            self._extras.narrowed(
                ComplexNormal._unchecked(
                    mean=mean, cov=cov, pseudo_cov=self._widely_linear * pseudo
                )
            )
            for mean, cov, pseudo in moments
        ]

    def filter(
        self, y: ArrayLike, keep: Keep = None, out: Out = None, **per_sample: ArrayLike | None
    ) -> Result:
        """Filter a block of samples, continuing from the last call.

        Parameters
        ----------
        y : (T, channels, q) array_like, or (T, channels) if q is 1
            NaN or a mask makes an entry missing in its own channel.
        keep, out
            As for `KalmanFilter.filter`, without ``rejected``. The channels come after time, so
            ``state`` is (T, channels, p).
        **per_sample
            Any array of the model, with leading axes (T, channels), or (T, 1) if shared.

        Raises
        ------
        FilterError
            It names the channel. All channels are left as they were before that sample.
        """
        if self._is_plain and (plan := self._fast_call.plan(y, keep, out, per_sample)):
            return self._run_directly(self._run_span, *plan)
        signal = as_numbers("y", y)
        shapes = self._shapes(signal.shape)
        count, dtype, operations = len(signal), self._single.dtype, self._operations
        samples = blocks.Source(signal, (self._channels, self._single.q), lead=2)
        sources = _matrices.per_sample_sources(
            self._arrays, count, per_sample, self._widely_linear, samples, self._channels
        )
        if dtype == np.complex64:
            _matrices.check_single_range({k: s.array for k, s in sources.items()}, lead=2)
        sources["y"] = samples
        arrays = prepare(shapes, count, result_type(signal), keep, out, sources)
        least = min(64, 1 + self._most_threads() * _THREAD_OPERATIONS // operations)
        kernel: blocks.Kernel = self._run_span
        if not self._is_plain or "observation_offset" in sources:
            kernel, sources = self._extras.around(kernel), blockwise(sources)
        return self._run_blocks(
            kernel, count, sources, arrays, shapes, operations // 2, dtype, least
        )

    def filter_dask(self, y: Any, keep: Keep = None, **per_sample: Any) -> Result:
        """Filter a Dask array lazily, into Dask arrays. It needs the extra ``dask``.

        The arguments are those of `filter`. The chunks along the channels run in parallel, and
        each carries its state from one chunk of time to the next. They start from the bank's
        current state, and leave it unchanged.
        """
        return _dask.filter_lazily(self.copy(), y, keep, per_sample)

    def _make_fast_call(self) -> FastCall:
        channels, p, q = self._channels, self._single.p, self._single.q
        samples = [(channels, q), (channels,)][: 1 + (q == 1)]
        forms = {"H": [(*shape, p) for shape in samples] + [(channels,)] * (p == q == 1)}
        results = {shape: self._shapes((0, *shape)) for shape in samples}
        return FastCall(forms, results, self._single.dtype, blocks.longest(self._operations // 2))

    def _reason(self, status: int) -> str:
        return (f"in channel {self._failed}, " if status > 0 else "") + super()._reason(status)

    def _kalman_cores(self) -> list[_core.Filter]:
        return [fallback for fallback, _ in self._workers]

    def _most_threads(self) -> int:
        return self._settings["threads"] or processors()

    def _shapes(self, shape: Shape) -> ResultShapes:
        """The results for samples of this shape."""
        channels, q = self._channels, self._single.q
        if shape[1:] not in ([(channels, q), (channels,)] if q == 1 else [(channels, q)]):
            expected = f"(T, {channels}) or " * (q == 1) + f"(T, {channels}, {q})"
            raise ValueError(f"y must have shape {expected}, with time first; got {shape}")
        shapes = kalman_shapes(self._extras.p, shape[2:]).items()
        return {name: ((channels, *own), kind) for name, (own, kind) in shapes if kind != "b"}

    def _run_span(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]:
        core, worthwhile = self._core, count * self._operations // _THREAD_OPERATIONS
        threads = min(self._most_threads(), len(core.state), worthwhile) if worthwhile > 1 else 1
        while len(self._workers) < threads:
            self._workers.append((self._new_filter(), core.new_work()))
        turn = max(_LEAST_TURN, threads * _TURN_OPERATIONS // self._operations)
        before, block = core.state.copy(), Block(core, count, inputs, outputs, threads, turn)
        try:
            if threads > 1:
                submit([partial(block.help, *own) for own in self._workers[1:threads]])
        finally:  # no helper may go on after Ctrl-C
            status, done, channel = block.finish(*self._workers[0])
        if status:  # some channels are past the failure
            core.state[...], self._failed = before, channel
            earlier = ({name: a[:done] for name, a in both.items()} for both in (inputs, outputs))
            self._run_span(done, *earlier)
        return status, done

    def _select(self, part: slice) -> Self:
        """A bank of some of the channels as they are now, on one thread."""
        settings = dict(self._settings)
        state, chosen = self._core.state, np.arange(*part.indices(self._channels))
        settings.update(channels=len(chosen), threads=1)
        for name in ("model", "prior"):
            if isinstance(settings[name], tuple):
                settings[name] = settings[name][part]
        selection = type(self)(**settings)
        groups, lanes = divmod(chosen, state.shape[2])
        selection._set_channels(state[groups, :, lanes])
        return selection

    def _set_channels(self, reals: Array) -> None:
        groups, size, lanes = self._core.state.shape
        self._core.state[...] = (
            np.resize(reals, (groups * lanes, size)).reshape(groups, lanes, size).swapaxes(1, 2)
        )

    def _start(self) -> None:
        self._set_channels(self._initial)

    def _layout(self) -> Layout:
        n = 2 * self._single.p
        return {"mean": (n,), "covariance": (n, n), "is_factored": ()}

    def _save_state(self) -> State:
        state = self._core.state
        reals = state.swapaxes(1, 2).reshape(-1, state.shape[1])[: self._channels]
        return split(reals.copy(), self._layout())

    def _restore_state(self, state: State) -> None:
        self._set_channels(join(state, self._layout(), float, (self._channels,)))


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _count_channels(channels: int | None, **given: object) -> int:
    counts = {name: len(value) for name, value in given.items() if isinstance(value, tuple)}
    if channels is not None:
        counts["channels"] = as_count("channels", channels)
    if not counts:
        raise TypeError("give channels=, or a list with a model for each channel")
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} gives {count}" for name, count in counts.items())
        raise ValueError(f"the numbers of channels differ: {found}")
    return as_count("the number of channels", max(counts.values()), 1)


def _stack(models: tuple[Any, ...], widely_linear: bool) -> dict[str, Array]:
    for channel, model in enumerate(models):
        check_type("model", model, LinearModel)
        if model.H.shape != models[0].H.shape:
            raise ValueError(
                f"all models must have one size, but H has the shape {models[0].H.shape} in "
                f"channel 0 and {model.H.shape} in channel {channel}"
            )
    arrays = {name: np.array([getattr(m, name) for m in models]) for name in _matrices.ARRAYS}
    for name in () if widely_linear else (*_matrices.WIDELY_LINEAR, "S_pseudo"):
        arrays[name][...] = 0
    return arrays
