"""`KalmanFilter`."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .. import _core
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.fast_call import FastCall
from .._stream.outputs import Keep, kalman_shapes
from .._support.arguments import as_flag, check_choice, check_type
from .._support.types import Array, GateBy, Precision, Shape
from ..models import LinearModel, _matrices
from ..models._widening import Extras, Widening
from ..normal import ComplexNormal, as_prior
from ..results import Result
from . import _dask, _pieces
from ._base import KalmanBase, operations
from ._lanes import Lanes, pays

# What the core can convert to complex64 itself, which is quicker, and for how many entries.
_FLOAT_RESULTS, _MOST_FLOAT_ENTRIES = ("state", "output"), 16
_LEAST_SETTLED = 1 << 21  # states of a settled filter that pay for a thread
_SINGLE = np.dtype(np.complex64)


class KalmanFilter(KalmanBase):
    """A streaming Kalman filter. Every sample is a prediction, then an update.

    Parameters
    ----------
    model : LinearModel
        The state-space model.
    prior : ComplexNormal, optional
        The state one step before the first sample. Zero mean and identity covariance by default.
        It may be `ComplexNormal.diffuse`.
    widely_linear : bool
        False gives the conventional filter, which drops every conjugate and pseudo part, those of
        the prior and of per-sample arrays too.
    precision : {"double", "single"}
        The precision of the arithmetic. The type of the results follows the input.
    square_root : bool, optional
        True always uses the square-root form. False uses the faster covariance form, except while
        that would lose digits. The default is True in single precision.
    gate : float, optional
        A probability, such as 0.999. A sample is treated as missing if its normalised innovation
        squared exceeds this quantile.
    gate_patience : int
        After this many rejections of an entry the gate lets it pass until it fits again, so that
        a true jump cannot lock the filter out.
    gate_by : {"sample", "entry"}
        "entry" judges each entry of y alone, and keeps the others. A broken sensor then stays
        rejected for as long as a redundant one contradicts it.

    Examples
    --------
    >>> import wlkf
    >>> kf = wlkf.KalmanFilter(wlkf.LinearModel(F=1, H=1j, Q=0, R=1))
    >>> result = kf.filter([2 + 2j], keep=("state", "cov"))
    >>> result.state.round(9), result.cov.round(9)
    (array([[1.-1.j]]), array([[[0.5+0.j]]]))
    """

    _MAY_BE_DIFFUSE = True

    def __init__(
        self,
        model: LinearModel,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        precision: Precision = "double",
        square_root: bool | None = None,
        gate: float | None = None,
        *,
        gate_patience: int = 5,
        gate_by: GateBy = "sample",
    ) -> None:
        check_type("model", model, LinearModel)
        check_choice("precision", precision, ("double", "single"))
        self._widely_linear = as_flag("widely_linear", widely_linear)
        is_double = precision == "double"
        square_root = not is_double if square_root is None else as_flag("square_root", square_root)
        self._model = model
        self._prior = as_prior(prior, model.n_states, widely_linear, may_be_diffuse=True)
        super().__init__(
            gate,
            gate_patience,
            gate_by,
            model=model,
            prior=prior,
            widely_linear=self._widely_linear,
            precision=precision,
            square_root=square_root,
        )
        self._arrays = (model if widely_linear else model.strictly_linear())._all_arrays()
        extras = Extras(self._arrays)
        self._core_arrays = extras.arrays
        self._widening = extras if model._extras else None
        if not is_double:
            _matrices.check_single_range(self._arrays | self._prior._arrays())
        arrays = _matrices.for_core(self._core_arrays, np.complex128 if is_double else np.complex64)
        self._new_core = partial(
            _core.Filter, arrays, is_double, square_root, widest_instruction_set()
        )
        self._adopt(self._new_core())
        self._converts_floats = is_double and max(model.H.shape) <= _MOST_FLOAT_ENTRIES
        plain, floats = _fast_calls(*model.H.shape, self._core.dtype, self._is_by_entry)
        self._fast_calls = [(plain, self._core.run)]
        if self._converts_floats:
            self._fast_calls = [*self._fast_calls, (floats, partial(_run_floats, self._core))]

    @property
    def model(self) -> LinearModel:
        """The model as it was given."""
        return self._model

    @property
    def settled(self) -> bool:
        """Whether the gain has reached its steady state, and is no longer updated."""
        with self._exclusive:
            return self._core.settled()

    def filter_dask(self, y: Any, keep: Keep = None, **per_sample: Any) -> Result:
        """Filter a Dask array lazily, into Dask arrays. It needs the extra ``dask``.

        Chunks of time run in parallel, with the same accuracy as `threads` in `filter`. They start
        from the filter's current state, and leave it unchanged.
        """
        return _dask.filter_lazily(self.copy(), y, keep, per_sample)

    def _sources(
        self, count: int, signal: Array | None, per_sample: Mapping[str, object]
    ) -> dict[str, blocks.Source]:
        y = None if signal is None else blocks.Source(signal, (self._core.q,))
        sources = _matrices.per_sample_sources(
            self._arrays, count, per_sample, self._widely_linear, y
        )
        if self._core.dtype == np.complex64:
            _matrices.check_single_range(
                {name: source.array for name, source in sources.items()}, lead=1
            )
        return sources if y is None else sources | {"y": y}

    def _widening_for(self, sources: Mapping[str, blocks.Source]) -> Widening | None:
        return Extras(self._arrays) if "observation_offset" in sources else self._widening

    def _twin(self) -> _core.Filter:
        """Another core of the same model and gate."""
        core = self._new_core()
        if self.gate is not None:
            core.set_gate(self.gate, self.gate_patience, self._is_by_entry)
        return core

    def _run_in_pieces(
        self,
        count: int,
        sources: Mapping[str, blocks.Source],
        arrays: Mapping[str, Array],
        dtype: np.dtype[Any],
        threads: int,
    ) -> tuple[int, int]:
        # In single precision, rounding alone would part the pieces by more than is promised.
        if self.precision == "single" or not _pieces.is_worthwhile(count, self._operations):
            return 0, 0
        widening, lanes_overlap = self._widening_for(sources), 0

        def run(core: _core.Filter, span: range, writes: bool) -> tuple[int, int]:
            kernel: blocks.Kernel = partial(_run_floats, core) if dtype == _SINGLE else core.run
            if core is self._core and not self._is_plain:
                kernel = partial(self._run_core, predicts=True)
            elif lanes_overlap and writes:
                kernel = Lanes(core, self._twin(), self._new_core.args[0], lanes_overlap).run
            advance: Any = self._advance_blocks if core is self._core else blocks.run
            given, wanted = blocks.within(span, sources, arrays if writes else {})
            kernel = widening.around(kernel) if widening else kernel
            status, done = advance(kernel, len(span), given, wanted, dtype, self._operations)
            return status, span.start + done

        status, done, overlap = _pieces.find_overlap(
            self._core, self._twin(), run, count, lambda: self._diffuse is None
        )
        core = self._core
        if not overlap or (core.settled() and count * core.p < _LEAST_SETTLED):
            return status, done
        is_covariance_form = not (self.square_root or self._widening or dtype == _SINGLE)
        if is_covariance_form and not (self.gate or "rejected" in arrays or core.settled()):
            lanes_overlap = overlap * pays(core.p, sources["y"].take(0, 1000))
        spans = _pieces.cut(range(done, count), threads, overlap, self._operations)
        return _pieces.run_in_pieces(self._core, self._twin, run, spans, overlap, threads)

    def _kernel(
        self, sources: Mapping[str, blocks.Source], outputs: Mapping[str, Array]
    ) -> tuple[blocks.Kernel, np.dtype[Any]]:
        if (
            sources.keys() == {"y"}
            and outputs.keys() <= set(_FLOAT_RESULTS)
            and all(array.dtype.char == "F" for array in (sources["y"].array, *outputs.values()))
            and self._converts_floats
        ):
            return partial(_run_floats, self._core), _SINGLE
        return super()._kernel(sources, outputs)


@lru_cache
def _fast_calls(q: int, p: int, dtype: np.dtype[Any], by_entry: bool) -> tuple[FastCall, FastCall]:
    """For arrays of the core's type, and for complex64."""
    longest = blocks.longest(operations(p, q))
    results = {shape: kalman_shapes(p, shape, by_entry) for shape in [(q,), ()][: 1 + (q == 1)]}
    forms: dict[str, list[Shape]] = {"H": [(*shape, p) for shape in results]}
    floats = FastCall({}, results, _SINGLE, longest, _FLOAT_RESULTS)
    return FastCall(forms, results, dtype, longest), floats


def _run_floats(
    core: _core.Filter, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
) -> tuple[int, int]:
    if progress := core.run_floats(count, inputs, outputs):
        return progress
    # A result is too large for its array, and the general way finds which.
    sources = {"y": blocks.Source(inputs["y"], (core.q,))}
    status, done = blocks.run(core.run, count, sources, outputs, core.dtype, 0)
    core.undo()
    blocks.run(core.run, done, sources, {}, core.dtype, 0)
    return status, done
