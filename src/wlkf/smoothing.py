"""Smoothers: estimates that use later samples too."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import dual
from ._core import Filter
from ._linalg import diffuse
from ._native.bindings import Smoother, smoother_bytes, snapshot_bytes
from ._stream import blocks
from ._stream.outputs import Keep, Out, ResultShapes, kalman_shapes, message, prepare, result_type
from ._stream.states import State, join, record_layout, split
from ._stream.streaming import Streaming
from ._support.arguments import (
    as_count,
    as_generator,
    as_signal,
    check_choice,
    check_type,
    with_nan,
)
from ._support.memory import check_fits
from ._support.types import Array, ComplexArray, Precision, Seed, Shape
from .kalman import KalmanFilter
from .models import LinearModel
from .models._widening import blockwise
from .nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from .nonlinear_model import NonlinearModel
from .normal import ComplexNormal, as_prior
from .results import FilterError, Result

__all__ = ["FixedLagSmoother", "draw_paths", "smooth"]

_NONLINEAR_OPTIONS = ("alpha", "beta", "kappa", "circular_points", "iterations")
_MOMENTS = ("state", "cov", "pseudo_cov")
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
        options = {name: per_sample.pop(name) for name in _NONLINEAR_OPTIONS if name in per_sample}
        if square_root is not None:
            options["square_root"] = square_root
        kind = ExtendedKalmanFilter if method == "extended" else UnscentedKalmanFilter
        nonlinear = kind(model, prior, widely_linear=widely_linear, **options)
        return nonlinear._smooth(y, keep, out, per_sample, (*_SMOOTHED, "loglik"))
    if method is not None:
        raise TypeError("method goes with a NonlinearModel; a linear one is smoothed exactly")
    kf = KalmanFilter(model, prior, widely_linear, precision, square_root)
    signal = as_signal("y", y, model.n_observations)
    count, sources = len(signal), kf._sources(len(signal), signal, per_sample)
    shapes = _shapes(model.n_states, signal.shape[1:], "loglik")
    work = Interval(kf._core, count, {}).bytes
    arrays = prepare(shapes, count, result_type(signal), keep, out, sources, work_bytes=work)
    widening = kf._widening_for(sources)
    if not (widening or kf._diffuse):
        Interval(kf._core, count, sources).smooth(arrays)
        return kf._result(arrays, shapes, count)

    def whole(count: int, inputs: dict[str, Array], outputs: dict[str, Array]) -> tuple[int, int]:
        (_after_diffuse_start if kf._diffuse else _of_arrays)(kf, count, inputs, outputs)
        return 0, count

    targets = blocks.Targets(arrays, range(count), kf._core.dtype)
    inputs = blocks.take(sources, range(count), kf._core.dtype)
    (widening.around(whole) if widening else whole)(count, inputs, targets.arrays)
    _deliver_all(targets, range(count))
    return kf._result(arrays, shapes, count)


def _of_arrays(
    kf: KalmanFilter, count: int, inputs: Mapping[str, Array], outputs: Mapping[str, Array]
) -> None:
    sources = {name: blocks.Source(array, array.shape[1:]) for name, array in inputs.items()}
    Interval(kf._core, count, sources).smooth(outputs)


def _after_diffuse_start(
    kf: KalmanFilter, count: int, inputs: Mapping[str, Array], outputs: Mapping[str, Array]
) -> None:
    """The core smooths the samples after the diffuse ones, and its first estimate goes on back."""
    start, core = kf._diffuse, kf._core
    assert start
    steps: list[diffuse.Belief] = []
    start.steps = steps
    status, first = start.begin(
        count, inputs, {k: outputs[k] for k in outputs.keys() & {"loglik"}}, True
    )
    if status:
        raise FilterError(message(status), first, Result({}))
    later = None
    if first < count:
        rest, tail = ({k: a[first:] for k, a in both.items()} for both in (inputs, outputs))
        shapes = _shapes(core.p, (core.q,))
        # Only the first of these is needed, but the smoother gives all.
        lacking = {
            k: np.empty((count - first, *shapes[k][0]), core.dtype)
            for k in _MOMENTS
            if k not in tail
        }
        try:
            _of_arrays(kf, count - first, rest, moments := tail | lacking)
        except FilterError as error:
            raise FilterError(error.reason, first + error.sample, Result({})) from None
        normal = ComplexNormal._unchecked(
            **{k: moments[name][0] for k, name in zip(ComplexNormal._FIELDS, _MOMENTS, strict=True)}
        )
        later = diffuse.Belief(dual.to_real(normal.mean), *normal._spans())
    for t in reversed(range(first)):
        later = (
            steps[t]
            if later is None
            else diffuse.smoothed(steps[t], *start.dynamics(inputs, t + 1), later)
        )
        cov, pseudo_cov = diffuse.statistics(later.root, later.flat)
        output = start.map("H", inputs, t) @ later.mean
        found = later.mean.view(complex), output.view(complex), cov, pseudo_cov
        for name, value in zip(_SMOOTHED, found, strict=True):
            if name in outputs:
                outputs[name][t : t + 1] = value


def draw_paths(
    model: LinearModel,
    y: ArrayLike,
    n: int,
    prior: ComplexNormal | None = None,
    rng: Seed = None,
    **per_sample: Any,
) -> ComplexArray:
    """Draw `n` whole paths of the state (n, T, p) from its distribution given all the samples.

    Each is the smoothed state plus the smoother's error on a simulation, as in Durbin and Koopman's
    simulation smoother. The arguments are those of `smooth`.

    Examples
    --------
    >>> import wlkf
    >>> paths = wlkf.draw_paths(wlkf.LinearModel(F=1, H=1, Q=0, R=1), [1j, 5j], 1000, rng=0)
    >>> paths.shape, round(float(paths.var()), 1)
    ((1000, 2, 1), 0.3)
    """
    check_type("model", model, LinearModel)
    n, generator = as_count("n", n), as_generator(rng)
    signal = with_nan(as_signal("y", y, model.n_observations)).reshape(-1, model.n_observations)
    check_fits(16 * n * len(signal) * model.n_states, f"drawing {n:,} paths")
    found = smooth(model, signal, prior, ("state", "cov"), **per_sample)
    deviations = np.sqrt(found.cov.diagonal(0, 1, 2).real.clip(0)).max(axis=0, initial=0)
    if np.isinf(deviations).any():
        raise ValueError("the samples leave a diffuse state unknown, so it has no distribution")
    start = as_prior(prior, model.n_states, may_be_diffuse=True)
    if start._flat is not None:  # the errors do not depend on the diffuse part
        start = ComplexNormal._from_spans(start.mean, start._root, start._flat[:, :0])
    paths = np.empty((n, *found.state.shape), complex)
    for path in paths:
        states, simulated = model.simulate(len(signal), generator, start, **per_sample)
        if (abs(states) > 1e12 * np.where(deviations > 0, deviations, np.inf)).any():
            raise ValueError(
                "the model's own paths grow so far that rounding would hide the errors"
            )
        simulated[np.isnan(signal)] = np.nan
        path[...] = found.state + states - smooth(model, simulated, prior, **per_sample).state
    return paths


class Interval:
    """The two passes of the fixed-interval smoother, over a fresh filter."""

    def __init__(self, core: Filter, count: int, sources: Mapping[str, blocks.Source]) -> None:
        self._core, self._count, self._sources = core, count, sources
        record = smoother_bytes(core, 1) - smoother_bytes(core, 0)
        self._segment = max(1, min(count, max(_SEGMENT_BYTES // record, math.isqrt(count // 2))))
        self._segments = -(-count // self._segment)
        self.bytes = smoother_bytes(core, self._segment)
        self.bytes += self._segments * snapshot_bytes(core)

    def smooth(self, outputs: Mapping[str, Array]) -> None:
        self.forward({name: outputs[name] for name in outputs.keys() & {"loglik"}})
        smoothed = {name: array for name, array in outputs.items() if name in _SMOOTHED}
        for span in self.spans_back(smoothed):
            targets = blocks.Targets(smoothed, span, self._core.dtype)
            self.back(span, targets.arrays)
            _deliver_all(targets, span)

    def _spans(self, outputs: Mapping[str, Array]) -> list[range]:
        core, count = self._core, self._count
        operations = 24 * (core.p + core.q) ** 3
        return blocks.spans(count, self._sources, outputs, core.dtype, operations, self._segment)

    def forward(self, outputs: Mapping[str, Array]) -> None:
        """Filter all the samples, into whole arrays of the filter's results."""
        self._smoother = Smoother(self._core, self._segment, self._segments)
        for span in self._spans(outputs):
            targets = blocks.Targets(outputs, span, self._core.dtype)
            status, done = self._run(span, targets.arrays, goes_back=False)
            if status:
                raise FilterError(message(status), span.start + done, Result({}))
            _deliver_all(targets, span)
        self._core.warn_of_contradictions()

    def spans_back(self, outputs: Mapping[str, Array]) -> Iterator[range]:
        """The spans to pass to `back`, in their order."""
        return reversed(self._spans(outputs))

    def back(self, span: range, outputs: dict[str, Array]) -> None:
        """Smooth a span, into arrays of its length."""
        self._run(span, outputs, goes_back=True)

    def _run(self, span: range, outputs: dict[str, Array], goes_back: bool) -> tuple[int, int]:
        inputs = blocks.take(self._sources, span, self._core.dtype)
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
        self._kf._prior._check_proper()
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
        if "observation_offset" in sources:
            raise TypeError(
                "observation_offset cannot be given per sample here; subtract it from y"
            )
        shapes, dtype = _shapes(self.model.n_states, signal.shape[1:]), result_type(signal)
        arrays = prepare(shapes, len(signal), dtype, keep, out, sources)
        with self._exclusive:
            self._like = (signal.ndim == 1, dtype == np.complex64)
            kernel, cost = self._smoother.run_lagged, (1 + self._lag) * self._kf._operations
            if widening := self._kf._widening:
                kernel, sources = widening.around(kernel), blockwise(sources)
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
            shapes = _shapes(self.model.n_states, () if is_flat else (core.q,))
            pending = self._smoother.pending()
            dtype = np.dtype(np.complex64 if is_single else np.complex128)
            arrays = prepare(shapes, pending, dtype, keep, None, {})
            targets = blocks.Targets(arrays, range(pending), core.dtype)
            undo = self._mark()
            widening = self._kf._widening
            (widening.around(self._flush) if widening else self._flush)(pending, {}, targets.arrays)
            if (fitting := targets.deliver(pending)) < pending:
                undo()
                so_far = self._result(arrays, shapes, fitting)
                raise FilterError(message(blocks.TOO_LARGE), fitting, so_far)
        return self._result(arrays, shapes, pending)

    def _flush(self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]) -> tuple[int]:
        self._smoother.flush(outputs)
        return (count,)

    def _start(self) -> None:
        super()._start()
        self._smoother.flush({})
        self._like = (False, False)

    def _save_state(self) -> State:
        layout = record_layout(self._kf._core.p, self._kf._core.q)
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
