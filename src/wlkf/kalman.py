"""The linear Kalman filter, widely linear (ACKF) or conventional (CCKF)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _blocks, _core, _matrices, _outputs
from ._arguments import as_count, as_flag, as_numbers, as_real, as_signal, check_choice, check_type
from ._isa import widest_instruction_set
from ._outputs import Keep, Out
from ._streaming import Streaming
from ._types import Array, ComplexArray, Precision
from .models import LinearModel
from .normal import ComplexNormal, as_prior
from .results import Result

__all__ = ["KalmanFilter"]


class KalmanFilter(Streaming):
    """A streaming Kalman filter. Every sample is a prediction, then an update.

    Parameters
    ----------
    model : LinearModel
    prior : ComplexNormal, optional
        The state one step before the first sample. Zero mean and identity covariance by default.
    widely_linear : bool
        False gives the conventional filter, which drops every conjugate and pseudo part, those of
        the prior and of per-sample arrays too.
    precision : {"double", "single"}
        That of the arithmetic. The type of the results follows the input.
    square_root : bool, optional
        True always carries the covariance in factors. False carries it plainly, which is faster,
        and in factors only while that would lose digits. The default is True in single precision.
    gate : float, optional
        A probability, such as 0.999. A sample whose innovation lies outside the region that holds
        this share of good samples is rejected, and treated as missing.
    gate_patience : int
        After this many rejections in a row the gate stays open until a sample falls inside again,
        so that a true jump cannot lock the filter out.

    Examples
    --------
    >>> import wlkf
    >>> kf = wlkf.KalmanFilter(wlkf.LinearModel(F=1, H=1j, Q=0, R=1))
    >>> result = kf.filter([2 + 2j], keep=("state", "cov"))
    >>> result.state.round(9), result.cov.round(9)
    (array([[1.-1.j]]), array([[[0.5+0.j]]]))
    """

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
    ) -> None:
        check_type("model", model, LinearModel)
        check_choice("precision", precision, ("double", "single"))
        self._widely_linear = as_flag("widely_linear", widely_linear)
        is_double = precision == "double"
        square_root = not is_double if square_root is None else as_flag("square_root", square_root)
        gate_patience = as_count("gate_patience", gate_patience, 1, 2**31 - 1)
        self._model = model
        self._prior = as_prior(prior, model.n_states, widely_linear)
        super().__init__(
            model=model,
            prior=prior,
            widely_linear=self._widely_linear,
            precision=precision,
            square_root=square_root,
            gate=None if gate is None else as_real("gate", gate, 0, 1),
            gate_patience=gate_patience,
        )

        self._arrays = (model if widely_linear else model.strictly_linear())._arrays()
        if not is_double:
            _check_single_range(self._arrays | self._prior._arrays())
        arrays = _matrices.for_core(self._arrays, np.complex128 if is_double else np.complex64)
        self._core = _core.Filter(arrays, is_double, square_root, widest_instruction_set())
        self._operations = 8 * (model.n_states + model.n_observations) ** 3
        if gate is not None and self._core.set_gate(gate, gate_patience):
            raise ValueError(f"gate is {gate!r}, which single precision rounds to 0 or 1")
        self._start()

    @property
    def model(self) -> LinearModel:
        """The model as it was given."""
        return self._model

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
    def settled(self) -> bool:
        """Whether the gain has settled, and is no longer being updated."""
        with self._exclusive:
            return self._core.settled()

    @property
    def rejected(self) -> int:
        """How many samples the gate has rejected since the last reset."""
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
            ``loglik``, ``rejected`` (T,).
        out : mapping, optional
            Arrays to write results to, by name. Those names are kept too.
        **per_sample
            Any array of the model, with a leading time axis. Entry n of F or Q leads into
            sample n. What is not given stays as in the model.

        Returns
        -------
        Result
            In single precision if `y` is complex64.

        Raises
        ------
        FilterError
            At a sample that is infinite, or that cannot be filtered.
        """
        signal = as_signal("y", y, self._core.q)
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
        signal = None if y is None else _as_sample(y, self._core.q)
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
        core = self._core
        sources = self._sources(count, signal, per_sample)
        offers = _outputs.kalman_offers(core.p, (core.q,) if signal is None else signal.shape[1:])
        dtype = np.dtype(np.complex128) if signal is None else _outputs.result_type(signal)
        inputs = {name: source.array for name, source in sources.items()}
        arrays = _outputs.prepare(offers, count, dtype, keep, out, inputs)
        kernel = core.run if predicts else partial(core.run, predicts=False)
        with self._exclusive:
            status, done = _blocks.run(kernel, count, sources, arrays, core.dtype, self._operations)
        self._zero_dropped_parts(arrays, done)
        return _outputs.finish(arrays, offers, status, done)

    def _sources(
        self, count: int, signal: Array | None, per_sample: Mapping[str, object]
    ) -> dict[str, _blocks.Source]:
        y = None if signal is None else _blocks.Source(signal, (self._core.q,))
        sources = _matrices.per_sample_sources(
            self._arrays, count, per_sample, self._widely_linear, y
        )
        if self._core.dtype == np.complex64:
            _check_single_range({name: source.array for name, source in sources.items()}, lead=1)
        return sources if y is None else sources | {"y": y}

    def _zero_dropped_parts(self, arrays: Mapping[str, Array], count: int) -> None:
        """The real dual leaves rounding where the conventional filter has zeros."""
        if not self._widely_linear:
            for name in arrays.keys() & {"pseudo_cov", "gain_conj"}:
                arrays[name][:count] = 0

    def _start(self) -> None:
        mean, cov, pseudo_cov = (a.astype(self._core.dtype) for a in self._prior._arrays().values())
        self._core.start(mean, cov, pseudo_cov)

    def _save_state(self) -> dict[str, Any]:
        return dict(zip(("reals", "counters"), self._core.save(), strict=True))

    def _restore_state(self, state: dict[str, Any]) -> None:
        self._core.restore(state["reals"], state["counters"])


def _as_sample(y: ArrayLike, q: int) -> Array:
    sample = as_numbers("y", y)
    if sample.shape == () and sample != sample:  # one NaN stands for a whole missing sample
        return np.full((1, q), np.nan)
    if sample.shape not in ([(q,), ()] if q == 1 else [(q,)]):
        expected = "(1,) or be a scalar" if q == 1 else f"({q},)"
        raise ValueError(f"y must have shape {expected}; got {sample.shape}")
    return sample.reshape(1, q)


def _check_relevant(method: str, matrices: Mapping[str, object], unused: tuple[str, ...]) -> None:
    for name in matrices:
        if name in unused:
            raise TypeError(f"{method}() does not use {name}")


def _check_single_range(arrays: Mapping[str, Array], lead: int = 0) -> None:
    """Refuse values that single precision would turn into zero or infinity."""
    for name, array in arrays.items():
        if not array.size or array.dtype.char not in "dDgG":
            continue
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        sizes = [max(max(part.max(), -part.min()) for part in parts)]
        if name in ("Q", "R", "cov"):
            variances = array.real.diagonal(0, -2, -1) if array.ndim == lead + 2 else array.real
            sizes.append(np.asarray(variances).min(where=variances > 0, initial=1))
        for size in sizes:
            if 0 < size < 1e-30 or 1e30 < size < np.inf:
                raise ValueError(
                    f"{name} has values of size {size:.3g}, and single precision takes 1e-30 to "
                    '1e30; rescale the data, or use precision="double"'
                )
