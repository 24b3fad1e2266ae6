"""What the linear, the extended and the unscented filter have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Filter
from .._stream import blocks
from .._stream.fast_call import FastCall
from .._stream.outputs import Keep, Out, ResultShapes, kalman_shapes, prepare, result_type
from .._stream.states import State, of_gate, of_kalman, to_gate, to_kalman
from .._stream.streaming import Streaming
from .._support.arguments import as_count, as_numbers, as_real, as_signal, check_choice
from .._support.types import Array, ComplexArray, GateBy, Shape
from ..models import _matrices
from ..normal import ComplexNormal
from ..results import Result


class KalmanBase(Streaming, ABC):
    _core: Filter
    _arrays: dict[str, Array]
    _prior: ComplexNormal
    _widely_linear: bool
    _operations: int
    _fast_calls: Sequence[tuple[FastCall, blocks.Kernel]] = ()

    def __init__(
        self, gate: float | None, gate_patience: int, gate_by: GateBy, **settings: Any
    ) -> None:
        check_choice("gate_by", gate_by, ("sample", "entry"))
        if gate is None and gate_by == "entry":
            raise ValueError('gate_by="entry" needs a gate, such as gate=0.999')
        super().__init__(
            **settings,
            gate=None if gate is None else as_real("gate", gate, 0, 1),
            gate_patience=as_count("gate_patience", gate_patience, 1, 2**31 - 1),
            gate_by=gate_by,
        )

    def _adopt(self, core: Filter) -> None:
        """Run on a new core, from the prior."""
        gate, self._is_by_entry = self._settings["gate"], self._settings["gate_by"] == "entry"
        patience = self._settings["gate_patience"]
        if gate is not None and core.set_gate(gate, patience, self._is_by_entry):
            raise ValueError(f"gate is {gate!r}, which single precision rounds to 0 or 1")
        self._core, self._operations = core, 8 * (core.p + core.q) ** 3
        self._start()

    @abstractmethod
    def _sources(
        self, count: int, signal: Array | None, per_sample: Mapping[str, object]
    ) -> dict[str, blocks.Source]:
        """The checked inputs of a call."""

    def _width(self, shape: Shape) -> int:
        """q, in a call whose samples have this shape."""
        return self._core.q

    def _shapes(self, sample_shape: Shape) -> ResultShapes:
        return kalman_shapes(self._core.p, sample_shape, self._is_by_entry)

    @property
    def instruction_set(self) -> str:
        """What this filter runs on: ``"avx512"``, ``"avx2"`` or ``"baseline"``."""
        return self._core.instruction_set

    @property
    def estimate(self) -> ComplexNormal:
        """The distribution of the state, given the samples so far."""
        with self._exclusive:
            mean, cov, pseudo_cov = self._core.estimate()
        if not self._widely_linear:
            pseudo_cov[...] = 0
        return ComplexNormal._unchecked(mean=mean, cov=cov, pseudo_cov=pseudo_cov)

    @property
    def rejected(self) -> int:
        """How many samples, or entries, the gate has rejected since the last reset."""
        with self._exclusive:
            return self._core.rejected()

    def filter(
        self, y: ArrayLike, keep: Keep = None, out: Out = None, **per_sample: ArrayLike | None
    ) -> Result:
        """Filter a block of samples, going on from the last call.

        Parameters
        ----------
        y : (T, q) array_like, or (T,) if q is 1
            NaN in either part of an entry, or a mask, makes that entry missing.
        keep : names, default ("state",)
            Any of ``state``, ``predicted_state`` (T, p); ``output``, ``innovation`` (like y);
            ``cov``, ``pseudo_cov`` (T, p, p); ``gain``, ``gain_conj`` (T, p, q); ``nis``,
            ``loglik`` (T,); ``rejected`` (T,), or like y with ``gate_by="entry"``.
        out : mapping, optional
            Arrays to write results to, by name. Those names are kept too.
        **per_sample
            Any array of the model, with a leading time axis. Entry n of F or Q leads into
            sample n. What is not given stays as in the model. A nonlinear filter also takes
            ``inputs``, whose entry n goes to f and h at sample n.

        Returns
        -------
        Result
            In single precision if `y` is complex64.

        Raises
        ------
        FilterError
            At a sample that is infinite, or that cannot be filtered.
        """
        for fast_call, kernel in self._fast_calls:
            if plan := fast_call.plan(y, keep, out, per_sample):
                return self._run_directly(kernel, *plan)
        signal = as_numbers("y", y)
        signal = as_signal("y", signal, self._width(signal.shape[1:]))
        return self._run(len(signal), signal, keep, out, per_sample)

    def step(self, y: ArrayLike, **matrices: ArrayLike | None) -> ComplexArray:
        """Predict, update with one sample, and return the state (p,).

        It gives the same bits as `filter`. `matrices` stand in for the model's in this sample.
        """
        return self._advance(np.nan if y is None else y, matrices, True)

    def predict(self, **matrices: ArrayLike | None) -> ComplexArray:
        """Go one step ahead without a sample, and return the state (p,)."""
        _check_relevant("predict", matrices, ("H", "H_conj", "R", "R_pseudo"))
        return self._advance(None, matrices, True)

    def update(self, y: ArrayLike, **matrices: ArrayLike | None) -> ComplexArray:
        """Take in one sample without going ahead, and return the state (p,)."""
        _check_relevant("update", matrices, ("F", "F_conj", "Q", "Q_pseudo", "state_offset"))
        return self._advance(np.nan if y is None else y, matrices, False)

    def forecast(
        self, steps: int, keep: Keep = None, out: Out = None, **per_sample: ArrayLike | None
    ) -> Result:
        """The next `steps` samples as the model expects them. The filter does not move.

        By default it keeps ``state``, ``output``, ``cov`` and ``pseudo_cov``; ``output`` is
        (steps, q).
        """
        if keep is None and not out:
            keep = ("state", "output", "cov", "pseudo_cov")
        return self.copy()._run(as_count("steps", steps), None, keep, out, per_sample)

    def _advance(
        self, y: ArrayLike | None, matrices: Mapping[str, ArrayLike | None], predicts: bool
    ) -> ComplexArray:
        if not matrices or (len(matrices) == 1 and "H" in matrices):
            exclusive = self._exclusive  # by hand, since `with` would double the time of a step
            if not exclusive.acquire(False):
                exclusive.refuse()
            try:
                state = self._core.step(y, matrices.get("H"), predicts)
            finally:
                exclusive.release()
            if state is not None:
                return state
        signal = None if y is None else self._as_sample(y)
        block = _matrices.as_block_of_one(self._arrays, matrices)
        result = self._run(1, signal, "state", None, block, predicts)
        return np.asarray(result.state[0])

    def _run(
        self,
        count: int,
        signal: Array | None,
        keep: Keep,
        out: Out,
        per_sample: Mapping[str, object],
        predicts: bool = True,
    ) -> Result:
        sources = self._sources(count, signal, per_sample)
        core = self._core
        shapes = self._shapes((core.q,) if signal is None else signal.shape[1:])
        dtype = np.dtype(np.complex128) if signal is None else result_type(signal)
        arrays = prepare(shapes, count, dtype, keep, out, sources)
        kernel, inner = self._kernel(sources, arrays)
        if not predicts:
            kernel, inner = partial(core.run, predicts=False), core.dtype
        return self._run_blocks(kernel, count, sources, arrays, shapes, self._operations, inner)

    def _kernel(
        self, sources: Mapping[str, blocks.Source], outputs: Mapping[str, Array]
    ) -> tuple[blocks.Kernel, np.dtype[Any]]:
        """The one for these arrays, and the complex type that it takes."""
        return self._core.run, self._core.dtype

    def _kalman_cores(self) -> Iterable[Filter]:
        return (self._core,)

    def _mark(self) -> Callable[[], None]:
        self._core.mark()
        return self._core.undo

    def _start(self) -> None:
        mean, cov, pseudo_cov = (a.astype(self._core.dtype) for a in self._prior._arrays().values())
        self._core.start(mean, cov, pseudo_cov)

    def _save_state(self) -> State:
        state = of_kalman(self._core.p, *self._core.save())
        return state if self._settings["gate"] is None else state | of_gate(self._core.save_gate())

    def _restore_state(self, state: State) -> None:
        core = self._core
        core.restore(*to_kalman(core.p, state, blocks.like(core.dtype, "f")))
        if "gate_streaks" in state:  # not in the first checkpoints
            core.restore_gate(to_gate(state, core.save_gate()))

    def _as_sample(self, y: ArrayLike) -> Array:
        sample = as_numbers("y", y)
        if sample.shape == () and sample != sample:  # one NaN stands for a whole missing sample
            return np.full((1, self._core.q), np.nan)
        q = self._width(sample.shape)
        if sample.shape not in ([(q,), ()] if q == 1 else [(q,)]):
            expected = "(1,) or be a scalar" if q == 1 else f"({q},)"
            raise ValueError(f"y must have shape {expected}; got {sample.shape}")
        return sample.reshape(1, q)


def _check_relevant(method: str, matrices: Mapping[str, object], unused: tuple[str, ...]) -> None:
    for name in matrices:
        if name in unused:
            raise TypeError(f"{method}() does not use {name}")
