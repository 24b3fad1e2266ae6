"""What the linear, the extended and the unscented filter have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import Filter
from .._stream import blocks
from .._stream.fast_call import FastCall
from .._stream.outputs import Keep, Out, ResultShapes, kalman_shapes, prepare, result_type
from .._stream.states import State, of_gate, of_kalman, to_gate, to_kalman
from .._stream.streaming import Streaming
from .._support.arguments import as_count, as_numbers, as_real, as_signal, check_choice, check_type
from .._support.threads import as_threads
from .._support.types import Array, ComplexArray, GateBy, Shape
from ..models import _matrices
from ..models._widening import Widening, blockwise
from ..normal import ComplexNormal, as_prior
from ..results import Result
from ._diffuse import DiffuseStart


def operations(p: int, q: int) -> int:
    """About those of a sample."""
    return 8 * (p + q) ** 3


class KalmanBase(Streaming, ABC):
    _MAY_BE_DIFFUSE: ClassVar[bool] = False
    _core: Filter
    _arrays: dict[str, Array]  # what per-sample arrays stand in for
    _core_arrays: dict[str, Array]
    _prior: ComplexNormal
    _widely_linear: bool
    _operations: int
    _fast_calls: Sequence[tuple[FastCall, blocks.Kernel]] = ()
    _widening: Widening | None = None
    _diffuse: DiffuseStart | None = None
    _is_plain = True  # whether it has neither of those two
    _has_unused_noise = False  # whether a prediction has drawn a v that no sample has seen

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
        self._core, self._operations = core, operations(core.p, core.q)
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
        return kalman_shapes(len(self._prior.mean), sample_shape, self._is_by_entry)

    @property
    def instruction_set(self) -> str:
        """The instruction set in use: ``"avx512"``, ``"avx2"`` or ``"baseline"``."""
        return self._core.instruction_set

    @property
    def estimate(self) -> ComplexNormal:
        """The distribution of the state, given the samples so far. It can be assigned."""
        with self._exclusive:
            mean, cov, pseudo_cov = self._core.estimate()
            belief = self._diffuse.belief if self._diffuse else None
        if not self._widely_linear:
            pseudo_cov[...] = 0
        normal = ComplexNormal._unchecked(mean=mean, cov=cov, pseudo_cov=pseudo_cov)
        if belief is not None:
            normal = ComplexNormal._from_spans(belief.mean.view(complex), *belief[1:])
        return self._widening.narrowed(normal) if self._widening else normal

    @estimate.setter
    def estimate(self, normal: ComplexNormal) -> None:
        check_type("estimate", normal, ComplexNormal)
        try:
            normal = as_prior(
                normal, len(self._prior.mean), self._widely_linear, self._MAY_BE_DIFFUSE
            )
        except ValueError as error:
            raise ValueError(str(error).replace("prior", "estimate")) from None
        if self._core.dtype == np.complex64:
            _matrices.check_single_range(normal._arrays())
        with self._exclusive:
            rejected = self._core.rejected()
            self._start_from(normal)
            self._restore_state(self._save_state() | {"rejected": np.array(rejected)})

    @property
    def rejected(self) -> int:
        """How many samples, or entries, the gate has rejected since the last reset."""
        with self._exclusive:
            return self._core.rejected()

    def filter(
        self,
        y: ArrayLike,
        keep: Keep = None,
        out: Out = None,
        *,
        threads: int | None = 1,
        **per_sample: ArrayLike | None,
    ) -> Result:
        """Filter a block of samples, continuing from the last call.

        Parameters
        ----------
        y : (T, q) array_like, or (T,) if q is 1
            NaN in either part of an entry, or a mask, makes that entry missing.
        keep : names, default ("state",)
            The results to compute: any of ``state``, ``predicted_state`` (T, p); ``output``,
            ``innovation`` (like y); ``cov``, ``pseudo_cov`` (T, p, p); ``gain``, ``gain_conj`` (T,
            p, q); ``nis``, ``loglik`` (T,); ``rejected`` (T,), or like y with ``gate_by="entry"``;
            ``predicted_cov``, ``predicted_pseudo_cov`` (T, p, p); ``innovation_cov``,
            ``innovation_pseudo_cov`` (T, q, q), which cover missing entries too.
        out : mapping, optional
            Arrays to write results to, by name. Those names are kept too.
        threads : int or None
            With more than 1, a linear filter splits a long block across threads. None uses all
            processors. Results then match a single thread's to 1e-9, but are not bit-identical.
        **per_sample
            Any array of the model, with a leading time axis. Entry n of F or Q describes the step
            into sample n. Other arrays keep the model's values. A nonlinear filter also takes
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
        if type(threads) is not int or threads != 1:
            threads = as_threads(threads)
        for fast_call, kernel in self._fast_calls if self._is_plain and threads == 1 else ():
            if plan := fast_call.plan(y, keep, out, per_sample):
                return self._run_directly(kernel, *plan)
        signal = as_numbers("y", y)
        signal = as_signal("y", signal, self._width(signal.shape[1:]))
        return self._run(len(signal), signal, keep, out, per_sample, threads=threads)

    def step(self, y: ArrayLike, **matrices: ArrayLike | None) -> ComplexArray:
        """Predict, update with one sample, and return the state (p,).

        It is bit-identical to `filter`. `matrices` replace the model's for this sample.
        """
        return self._advance(np.nan if y is None else y, matrices, True)

    def predict(self, **matrices: ArrayLike | None) -> ComplexArray:
        """Predict one step ahead, and return the state (p,)."""
        _check_relevant("predict", matrices, ("H", "H_conj", "R", "R_pseudo", "observation_offset"))
        return self._advance(None, matrices, True)

    def update(self, y: ArrayLike, **matrices: ArrayLike | None) -> ComplexArray:
        """Update with one sample, without predicting first, and return the state (p,)."""
        unused = ("F", "F_conj", "Q", "Q_pseudo", "state_offset", "S", "S_pseudo")
        _check_relevant("update", matrices, unused)
        if (
            self._widening
            and self._widening.holds_v
            and not (self._has_unused_noise and matrices.keys().isdisjoint(("R", "R_pseudo")))
        ):
            raise ValueError(
                "this model's observation noise is drawn with the state's, so update() must follow "
                "predict(), and takes no R; or use step()"
            )
        return self._advance(np.nan if y is None else y, matrices, False)

    def forecast(
        self, steps: int, keep: Keep = None, out: Out = None, **per_sample: ArrayLike | None
    ) -> Result:
        """Predict the next `steps` samples, without advancing the filter.

        By default it keeps ``state``, ``output``, ``cov`` and ``pseudo_cov``; ``output`` is
        (steps, q). ``innovation_cov`` is the covariance of each forecast sample.
        """
        if keep is None and not out:
            keep = ("state", "output", "cov", "pseudo_cov")
        return self.copy()._run(as_count("steps", steps), None, keep, out, per_sample)

    def _advance(
        self, y: ArrayLike | None, matrices: Mapping[str, ArrayLike | None], predicts: bool
    ) -> ComplexArray:
        if self._is_plain and (not matrices or (len(matrices) == 1 and "H" in matrices)):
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
        threads: int = 1,
    ) -> Result:
        sources = self._sources(count, signal, per_sample)
        core = self._core
        shapes = self._shapes((core.q,) if signal is None else signal.shape[1:])
        dtype = np.dtype(np.complex128) if signal is None else result_type(signal)
        arrays = prepare(shapes, count, dtype, keep, out, sources)
        widening = self._widening_for(sources)
        if predicts and self._is_plain and not widening:
            kernel, inner = self._kernel(sources, arrays)
        else:
            kernel, inner = partial(self._run_core, predicts=predicts), core.dtype
        if widening:
            kernel, sources = widening.around(kernel), blockwise(sources)
        with self._exclusive:
            first = 0
            if threads > 1:
                status, first = self._run_in_pieces(count, sources, arrays, inner, threads)
                if status or first == count:
                    return self._finish(arrays, shapes, status, first)
            rest = (
                blocks.within(range(first, count), sources, arrays) if first else (sources, arrays)
            )
            status, done = self._advance_blocks(
                kernel, count - first, *rest, inner, self._operations
            )
        return self._finish(arrays, shapes, status, first + done)

    def _run_in_pieces(
        self,
        count: int,
        sources: Mapping[str, blocks.Source],
        arrays: Mapping[str, Array],
        dtype: np.dtype[Any],
        threads: int,
    ) -> tuple[int, int]:
        """As many samples as it can split. Returns the status, and how many it did."""
        return 0, 0

    def _widening_for(self, sources: Mapping[str, blocks.Source]) -> Widening | None:
        return self._widening

    def _run_core(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array], predicts: bool
    ) -> tuple[int, int]:
        status, done = (self._diffuse or self._core).run(count, inputs, outputs, predicts=predicts)
        if done:
            self._has_unused_noise = "y" not in inputs
        if self._diffuse and self._diffuse.belief is None:
            self._set_diffuse(None)
        return status, done

    def _set_diffuse(self, normal: ComplexNormal | None) -> None:
        self._diffuse = DiffuseStart(self._core, self._core_arrays, normal) if normal else None
        self._is_plain = not (self._diffuse or self._widening)

    def _kernel(
        self, sources: Mapping[str, blocks.Source], outputs: Mapping[str, Array]
    ) -> tuple[blocks.Kernel, np.dtype[Any]]:
        """The one for these arrays, and the complex type that it takes."""
        return self._core.run, self._core.dtype

    def _kalman_cores(self) -> Iterable[Filter]:
        return (self._core,)

    def _mark(self) -> Callable[[], None]:
        if not self._is_plain:
            return super()._mark()
        self._core.mark()
        return self._core.undo

    def _start(self) -> None:
        self._start_from(self._prior)

    def _start_from(self, normal: ComplexNormal) -> None:
        if self._widening:
            wide = self._widening.widened(normal)
            normal = as_prior(wide, len(wide.mean), self._widely_linear, may_be_diffuse=True)
        self._set_diffuse(None if normal._flat is None else normal)
        mean, cov, pseudo_cov = (np.asarray(a, self._core.dtype) for a in normal._arrays().values())
        if self._diffuse:
            cov = pseudo_cov = np.zeros_like(cov)
        self._core.start(mean, cov, pseudo_cov)
        self._has_unused_noise = False

    def _save_state(self) -> State:
        state = of_kalman(self._core.p, *self._core.save())
        state |= self._diffuse.save() if self._diffuse else {}
        state |= {"has_unused_noise": np.array(self._has_unused_noise)} if self._widening else {}
        return state if self._settings["gate"] is None else state | of_gate(self._core.save_gate())

    def _restore_state(self, state: State) -> None:
        core = self._core
        core.restore(*to_kalman(core.p, state, blocks.like(core.dtype, "f")))
        self._has_unused_noise = bool(state.get("has_unused_noise"))
        is_diffuse = self._MAY_BE_DIFFUSE and "diffuse_flat" in state
        self._set_diffuse(ComplexNormal.diffuse(core.p) if is_diffuse else None)
        if self._diffuse:
            self._diffuse.restore(state)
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
