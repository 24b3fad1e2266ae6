"""`FixedLagSmoother`."""

import numpy as np
from numpy.typing import ArrayLike

from .._native.bindings import Smoother, smoother_bytes
from .._stream import blocks
from .._stream.outputs import Keep, Out, message, prepare, result_type
from .._stream.states import State, join, record_layout, split
from .._stream.streaming import Streaming
from .._support.arguments import (
    as_count,
    as_signal,
)
from .._support.memory import check_fits
from .._support.types import Array, Precision
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..models._widening import blockwise
from ..normal import ComplexNormal
from ..results import FilterError, Result
from ._interval import shapes_of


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
        """Process a block of samples, and return the estimates that have become final.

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
        shapes, dtype = shapes_of(self.model.n_states, signal.shape[1:]), result_type(signal)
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

        They have the form of the last block's results. The stream can continue afterwards.
        """
        core = self._kf._core
        with self._exclusive:
            is_flat, is_single = self._like
            shapes = shapes_of(self.model.n_states, () if is_flat else (core.q,))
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
