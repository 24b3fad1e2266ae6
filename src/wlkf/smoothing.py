"""Smoothers: estimates that use later samples too."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._native.bindings import Smoother, smoother_bytes, snapshot_bytes
from ._stream import blocks
from ._stream.outputs import Keep, Out, ResultShapes, kalman_shapes, message, prepare, result_type
from ._stream.states import State, join, record_layout, split
from ._stream.streaming import Streaming
from ._support.arguments import as_count, as_signal, check_choice
from ._support.memory import check_fits
from ._support.types import Array, Precision, Shape
from .kalman import KalmanFilter
from .models import LinearModel
from .nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from .nonlinear_model import NonlinearModel
from .normal import ComplexNormal
from .results import FilterError, Result

__all__ = ["FixedLagSmoother", "smooth"]

_SIGMA_OPTIONS = ("alpha", "beta", "kappa", "circular_points")
_SMOOTHED = ("state", "output", "cov", "pseudo_cov")
# The records of a segment should stay in the second-level cache.
_SEGMENT_BYTES = 1 << 18


def smooth(
    model: LinearModel | NonlinearModel,
    y: ArrayLike,
    prior: ComplexNormal | None = None,
    keep: Keep = None,
    out: Out = None,
    *,
    widely_linear: bool = True,
    precision: Precision = "double",
    square_root: bool | None = None,
    method: Literal["extended", "unscented"] | None = None,
    **per_sample: Any,
) -> Result:
    """Estimate every state from all the samples.

    The arguments are those of `KalmanFilter` and its `filter`, with no gate. `keep` offers
    ``state`` (the default), ``output``, ``cov`` and ``pseudo_cov``, and the filter's ``loglik``.
    Beside the results, it needs memory for about √T covariances.

    A `NonlinearModel` needs a `method`, takes that filter's options such as `alpha`, and needs
    memory for a few matrices per sample.

    Examples
    --------
    >>> import wlkf
    >>> wlkf.smooth(wlkf.LinearModel(F=1, H=1, Q=0, R=1), [1j, 5j]).state.imag.round(9)
    array([[2.],
           [2.]])
    """
    if isinstance(model, NonlinearModel):
        check_choice("method", method, ("extended", "unscented"))
        check_choice("precision", precision, ("double",))
        options = {name: per_sample.pop(name) for name in _SIGMA_OPTIONS if name in per_sample}
        if square_root is not None:
            options["square_root"] = square_root
        kind = ExtendedKalmanFilter if method == "extended" else UnscentedKalmanFilter
        kf = kind(model, prior, widely_linear=widely_linear, **options)
        return kf._smooth(y, keep, out, per_sample, (*_SMOOTHED, "loglik"))
    if method is not None:
        raise TypeError("method goes with a NonlinearModel; a linear one is smoothed exactly")
    interval = Interval(
        KalmanFilter(model, prior, widely_linear, precision, square_root), y, per_sample
    )
    shapes = _shapes(model.n_states, interval.signal.shape[1:], "loglik")
    count, dtype = len(interval.signal), result_type(interval.signal)
    arrays = prepare(shapes, count, dtype, keep, out, interval.sources, work_bytes=interval.bytes)
    interval.forward({name: arrays[name] for name in arrays.keys() & {"loglik"}})
    smoothed = {name: array for name, array in arrays.items() if name in _SMOOTHED}
    for span in interval.spans_back(smoothed):
        targets = blocks.Targets(smoothed, span, interval.dtype)
        interval.back(span, targets.arrays)
        _deliver_all(targets, span)
    return interval.kf._result(arrays, shapes, count)


class Interval:
    """The two passes of the fixed-interval smoother, over a fresh filter."""

    def __init__(self, kf: KalmanFilter, y: ArrayLike, per_sample: Mapping[str, object]) -> None:
        self.kf, core = kf, kf._core
        self.dtype = core.dtype
        self.signal = as_signal("y", y, core.q)
        count = len(self.signal)
        self.sources = kf._sources(count, self.signal, per_sample)
        record = smoother_bytes(core, 1) - smoother_bytes(core, 0)
        self._segment = max(1, min(count, max(_SEGMENT_BYTES // record, math.isqrt(count // 2))))
        self._segments = -(-count // self._segment)
        self.bytes = smoother_bytes(core, self._segment)
        self.bytes += self._segments * snapshot_bytes(core)

    def _spans(self, outputs: Mapping[str, Array]) -> list[range]:
        count, operations = len(self.signal), 3 * self.kf._operations
        return blocks.spans(count, self.sources, outputs, self.dtype, operations, self._segment)

    def forward(self, outputs: Mapping[str, Array]) -> None:
        """Filter all the samples, into whole arrays of the filter's results."""
        self._smoother = Smoother(self.kf._core, self._segment, self._segments)
        for span in self._spans(outputs):
            targets = blocks.Targets(outputs, span, self.dtype)
            status, done = self._run(span, targets.arrays, goes_back=False)
            if status:
                raise FilterError(message(status), span.start + done, Result({}))
            _deliver_all(targets, span)
        self.kf._core.warn_of_contradictions()

    def spans_back(self, outputs: Mapping[str, Array]) -> Iterator[range]:
        """The spans to pass to `back`, in their order."""
        return reversed(self._spans(outputs))

    def back(self, span: range, outputs: dict[str, Array]) -> None:
        """Smooth a span, into arrays of its length."""
        self._run(span, outputs, goes_back=True)

    def _run(self, span: range, outputs: dict[str, Array], goes_back: bool) -> tuple[int, int]:
        inputs = blocks.take(self.sources, span, self.dtype)
        return self._smoother.run_interval(span.start, len(span), inputs, outputs, goes_back)


class FixedLagSmoother(Streaming):
    """A streaming smoother that estimates each state from the samples up to `lag` after it.

    Its memory is constant, and its time per sample grows with the lag. The other arguments are
    those of `KalmanFilter`, with no gate.

    Examples
    --------
    >>> import wlkf
    >>> smoother = wlkf.FixedLagSmoother(wlkf.LinearModel(F=0.9, H=1, Q=1, R=1), lag=2)
    >>> smoother.filter([1, 2j, 3, 4j, 5]).state.shape, smoother.flush().state.shape
    ((3, 1), (2, 1))
    """

    def __init__(
        self,
        model: LinearModel,
        lag: int,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        precision: Precision = "double",
        square_root: bool | None = None,
    ) -> None:
        self._lag = as_count("lag", lag, 0, 2**31 - 1)
        self._kf = KalmanFilter(model, prior, widely_linear, precision, square_root)
        shared = ("model", "prior", "widely_linear", "precision", "square_root")
        super().__init__(lag=self._lag, **{name: self._kf._settings[name] for name in shared})
        check_fits(smoother_bytes(self._kf._core, self._lag), f"a lag of {lag:,}")
        self._smoother = Smoother(self._kf._core, self._lag)
        self._parts = (self._kf,)
        self._start()

    @property
    def model(self) -> LinearModel:
        """The model as it was given."""
        return self._kf.model

    @property
    def lag(self) -> int:
        """How many later samples each estimate uses."""
        return self._lag

    def filter(
        self, y: ArrayLike, keep: Keep = None, out: Out = None, **per_sample: ArrayLike | None
    ) -> Result:
        """Take a block of samples, and return the estimates that are final by now.

        They lag behind the samples: the first `lag` samples of a stream give none. `keep` offers
        ``state`` (the default), ``output``, ``cov`` and ``pseudo_cov``. Arrays in `out` have a row
        for each sample, and the result holds the rows that were written.
        """
        core = self._kf._core
        signal = as_signal("y", y, core.q)
        sources = self._kf._sources(len(signal), signal, per_sample)
        shapes, dtype = _shapes(core.p, signal.shape[1:]), result_type(signal)
        arrays = prepare(shapes, len(signal), dtype, keep, out, sources)
        with self._exclusive:
            self._like = (signal.ndim == 1, dtype == np.complex64)
            kernel, cost = self._smoother.run_lagged, (1 + self._lag) * self._kf._operations
            return self._run_delayed(
                kernel, self._due, len(signal), sources, arrays, shapes, cost, core.dtype
            )

    def _due(self, count: int) -> int:
        return max(0, self._smoother.pending() + count - self._lag)

    def flush(self, keep: Keep = None) -> Result:
        """The estimates that are still pending, from the samples so far.

        They have the form of the last block's results. The stream can go on afterwards.
        """
        core = self._kf._core
        with self._exclusive:
            is_flat, is_single = self._like
            shapes = _shapes(core.p, () if is_flat else (core.q,))
            pending = self._smoother.pending()
            dtype = np.dtype(np.complex64 if is_single else np.complex128)
            arrays = prepare(shapes, pending, dtype, keep, None, {})
            targets = blocks.Targets(arrays, range(pending), core.dtype)
            undo = self._mark()
            self._smoother.flush(targets.arrays)
            if (fitting := targets.deliver(pending)) < pending:
                undo()
                so_far = self._result(arrays, shapes, fitting)
                raise FilterError(message(blocks.TOO_LARGE), fitting, so_far)
        return self._result(arrays, shapes, pending)

    def _start(self) -> None:
        super()._start()
        self._smoother.flush({})
        self._like = (False, False)

    def _save_state(self) -> State:
        layout = record_layout(self.model.n_states, self.model.n_observations)
        form = {"was_flat": np.array(self._like[0]), "was_single": np.array(self._like[1])}
        return super()._save_state() | split(self._smoother.save(), layout) | form

    def _restore_state(self, state: State) -> None:
        core, counts = self._kf._core, state["pending_count"]
        if not np.isin(counts, range(0, 2 * core.q + 1, 2)).all():
            raise ValueError("pending_count is out of range")
        super()._restore_state(state)
        layout, dtype = record_layout(core.p, core.q), blocks.like(core.dtype, "f")
        self._smoother.restore(join(state, layout, dtype, (len(counts),)))
        self._like = (bool(state["was_flat"]), bool(state["was_single"]))


def _deliver_all(targets: blocks.Targets, span: range) -> None:
    if (fitting := targets.deliver(len(span))) < len(span):
        raise FilterError(message(blocks.TOO_LARGE), span.start + fitting, Result({}))


def _shapes(p: int, sample_shape: Shape, *more: str) -> ResultShapes:
    return {name: kalman_shapes(p, sample_shape)[name] for name in (*_SMOOTHED, *more)}
