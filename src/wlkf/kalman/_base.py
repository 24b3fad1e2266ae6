"""What the linear, the extended and the unscented filter have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Filter
from .._stream import blocks
from .._stream.outputs import Keep, Offers, Out, finish, kalman_offers, prepare, result_type
from .._stream.states import State, of_gate, of_kalman, to_gate, to_kalman
from .._stream.streaming import Streaming
from .._support.arguments import as_count, as_numbers, as_real, as_signal, check_choice
from .._support.types import Array, ComplexArray, GateBy, Shape
from ..models import _matrices
from ..normal import ComplexNormal
from ..results import Result


class KalmanBase(Streaming):
    _core: Filter
    _arrays: dict[str, Array]
    _prior: ComplexNormal
    _widely_linear: bool
    _operations: int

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

    def _offers(self, sample_shape: Shape) -> Offers:
        offers = kalman_offers(self._core.p, sample_shape)
        return {**offers, "rejected": (sample_shape, "b")} if self._is_by_entry else offers

    def _finish(
        self, arrays: Mapping[str, Array], offers: Offers, status: int, done: int
    ) -> Result:
        return finish(arrays, offers, status, done)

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
        offers = self._offers((core.q,) if signal is None else signal.shape[1:])
        dtype = np.dtype(np.complex128) if signal is None else result_type(signal)
        inputs = {name: source.array for name, source in sources.items()}
        arrays = prepare(offers, count, dtype, keep, out, inputs)
        kernel: blocks.Kernel = core.run if predicts else partial(core.run, predicts=False)
        inner = core.dtype
        if predicts and self._can_take_floats(inputs, arrays):
            kernel, inner = self._run_floats, dtype
        status, done = self._run_blocks(kernel, count, sources, arrays, inner, self._operations)
        self._zero_dropped_parts(arrays, done)
        return self._finish(arrays, offers, status, done)

    def _can_take_floats(self, inputs: Mapping[str, Array], outputs: Mapping[str, Array]) -> bool:
        """Whether the core can convert these arrays of complex64 itself, which is quicker."""
        return False

    def _run_floats(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]:
        core = self._core
        if progress := core.run_floats(count, inputs, outputs):
            return progress
        sources = {"y": blocks.Source(inputs["y"], (core.q,))}
        status, done = blocks.run(core.run, count, sources, outputs, core.dtype, 0)
        core.undo()
        blocks.run(core.run, done, sources, {}, core.dtype, 0)
        return status, done

    def _kalman_cores(self) -> Iterable[Filter]:
        return (self._core,)

    def _mark(self) -> Callable[[], None]:
        self._core.mark()
        return self._core.undo

    def _zero_dropped_parts(self, arrays: Mapping[str, Array], count: int) -> None:
        """The real dual leaves rounding where the conventional filter has zeros."""
        if not self._widely_linear:
            for name in arrays.keys() & {"pseudo_cov", "gain_conj"}:
                arrays[name][:count] = 0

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
