"""Adaptive filters, with ``output = weights · x + weights_conj · conj(x)``, and prediction."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import ADAPTIVE_RESULTS, Filter
from ._native.bindings import Adaptive
from ._native.isa import widest_instruction_set
from ._stream import blocks
from ._stream.outputs import Keep, Out, prepare, result_type, shapes_of
from ._stream.states import Layout, State, adaptive_layout, join, split
from ._stream.streaming import Streaming
from ._stream.weights import HALVES, weights_property
from ._support.arguments import (
    MAX_SIZE,
    as_constant,
    as_count,
    as_flag,
    as_forgetting,
    as_numbers,
    as_real,
    as_signal,
)
from ._support.memory import check_fits
from ._support.types import Array, Shape
from .kalman import KalmanFilter
from .models import LinearModel
from .normal import ComplexNormal
from .results import Result

__all__ = ["LMS", "RLS", "KalmanRegression", "Predictor"]


class AdaptiveFilter(Streaming):
    """What `LMS`, `RLS` and `KalmanRegression` have in common."""

    _horizon, _rule = 0, "lms"
    _kalman_core: Filter | None = None  # adapts in place of the rule

    def __init__(self, taps: int, widely_linear: bool, **settings: Any) -> None:
        self._taps = as_count("taps", taps, 1, MAX_SIZE)
        self._widely_linear = as_flag("widely_linear", widely_linear)
        super().__init__(taps=self._taps, widely_linear=self._widely_linear, **settings)
        self._has_conjugates = self._widely_linear and settings.get("conjugate_weights", True)
        self._operations = 16 * self._taps**2
        self._core = self._build()

    def _build(self) -> Adaptive:
        rates, widest = self._rates(), widest_instruction_set()
        return Adaptive(
            self._rule,
            self._taps,
            self._has_conjugates,
            self._horizon,
            rates,
            widest,
            self._kalman_core,
        )

    def _rates(self) -> dict[str, float]:
        unset = {"step_size": 1, "regularization": 0, "forgetting": 0, "delta": 0}
        return {name: self._settings.get(name) or value for name, value in unset.items()}

    def _read_weights(self, half: int) -> Array:
        with self._exclusive:
            return np.asarray(self._core.weights()[half])

    def _write_weights(self, half: int, value: ArrayLike) -> None:
        name = HALVES[half]
        weights = as_constant(name, as_numbers(name, value), "vector", (self._taps,))
        if half and weights.any() and not self._has_conjugates:
            raise ValueError("this filter has no conjugate weights, so they must stay zero")
        with self._exclusive:
            both = self._core.weights()
            both[half] = weights
            self._set_weights(both)

    def _set_weights(self, both: Array) -> None:
        self._core.set_weights(both)

    weights = weights_property(
        0, "The weights of x, newest sample first. They are not conjugated in the product."
    )
    weights_conj = weights_property(1, "The weights of conj(x).")

    def filter(
        self, x: ArrayLike, desired: ArrayLike, keep: Keep = None, out: Out = None
    ) -> Result:
        """Adapt to a block of samples, continuing from the last call.

        Parameters
        ----------
        x : (T,) or (T, taps) array_like
            Samples for the delay line, which starts at zero, or whole regressors.
        desired : (T,) array_like
            The weights are not updated at a sample with NaN or a mask, here or in its regressor.
        keep, out
            By default ``output`` and ``error``, from the weights before the sample. Also
            ``weights`` and ``weights_conj`` (T, taps), from after it.
        """
        signal, target = as_numbers("x", x), as_signal("desired", desired, 1)
        count, taps = len(target), self._taps
        if signal.shape not in ((count,), (count, 1), (count, taps)):
            raise ValueError(
                f"x must have shape ({count},) or ({count}, {taps}), to go with desired; "
                f"got {signal.shape}"
            )
        has_regressors = signal.shape == (count, taps) and taps > 1
        source = blocks.Source(signal, (taps if has_regressors else 1,))
        sources = {
            "regressors" if has_regressors else "x": source,
            "desired": blocks.Source(target, (1,)),
        }
        return self._run(sources, target.shape, keep, out)

    def _run(
        self, sources: Mapping[str, blocks.Source], shape: Shape, keep: Keep, out: Out
    ) -> Result:
        shapes = shapes_of(ADAPTIVE_RESULTS, y=shape[1:], w=(self._taps,))
        if not self._horizon:
            del shapes["forecast"]
        dtype = np.result_type(*(result_type(source.array) for source in sources.values()))
        default = tuple(name for name in ("output", "error", "forecast") if name in shapes)
        arrays = prepare(shapes, shape[0], dtype, keep, out, sources, default)
        return self._run_blocks(self._core.run, shape[0], sources, arrays, shapes, self._operations)

    def _start(self) -> None:
        super()._start()
        self._core.reset()

    def _layout(self) -> Layout:
        return adaptive_layout(self._taps, self._horizon, self._rule == "rls")

    def _save_state(self) -> State:
        return split(self._core.save(), self._layout()) | super()._save_state()

    def _restore_state(self, state: State) -> None:
        super()._restore_state(state)
        # The first checkpoints hold no unit.
        self._core.restore(join({"unit": np.ones(())} | state, self._layout(), float))


def _tunable(name: str, check: Callable[[Any, float], float]) -> Any:
    def write(owner: AdaptiveFilter, value: float) -> None:
        with owner._exclusive:
            owner._settings[name] = check(owner, value)
            owner._core.set_rates(owner._rates())

    doc = "It can be changed between blocks."
    return property(lambda owner: float(owner._settings[name]), write, doc=doc)


class LMS(AdaptiveFilter):
    """The augmented complex least-mean-squares filter (ACLMS), or the CLMS.

    A sample adds ``step_size * error * conj(x)`` to the weights, and ``step_size * error * x`` to
    the conjugate ones.

    Parameters
    ----------
    taps : int
        The length of the filter.
    step_size : float
        The gain of the update. It can be assigned between blocks, as can `regularization`.
    normalized : bool
        Divides the step by the energy of the regressor, augmented if widely linear. It then
        converges for a step size below 2, at any scale.
    regularization : float
        Added to |x|² in that energy. Use it if x fades while `desired` stays noisy.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> x = np.exp(1j * np.arange(500) ** 2)
    >>> lms = wlkf.LMS(taps=1, step_size=0.5, normalized=True)
    >>> error = lms.filter(x, desired=x.real).error
    >>> lms.weights.real.round(6), lms.weights_conj.real.round(6)
    (array([0.5]), array([0.5]))
    """

    def __init__(
        self,
        taps: int,
        step_size: float,
        normalized: bool = False,
        widely_linear: bool = True,
        *,
        regularization: float = 0,
    ) -> None:
        normalized = as_flag("normalized", normalized)
        self._rule = "normalized" if normalized else "lms"
        super().__init__(
            taps,
            widely_linear,
            step_size=_as_step_size(step_size, normalized),
            normalized=normalized,
            regularization=_as_regularization(regularization, normalized),
        )

    step_size = _tunable("step_size", lambda lms, value: _as_step_size(value, lms.normalized))
    regularization = _tunable(
        "regularization", lambda lms, value: _as_regularization(value, lms.normalized)
    )


class RLS(AdaptiveFilter):
    """The augmented complex recursive least-squares filter (ACRLS), or the CRLS.

    It solves weighted least squares, with protection against wind-up in unexcited directions.

    Parameters
    ----------
    taps : int
        The length of the filter.
    forgetting : float
        The forgetting factor, above 0 and at most 1. It can be assigned between blocks.
    delta : float, optional
        The initial inverse correlation matrix is ``delta * I``. By default it is 100 over the
        energy of the first regressor that is not zero.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> x = np.exp(1j * np.arange(500) ** 2)
    >>> rls = wlkf.RLS(taps=2, forgetting=0.98)
    >>> error = rls.filter(x, desired=2j * x.conj()).error
    >>> abs(rls.weights_conj).round(6)
    array([2., 0.])
    """

    def __init__(
        self,
        taps: int,
        forgetting: float = 1.0,
        delta: float | None = None,
        widely_linear: bool = True,
    ) -> None:
        self._rule = "rls"
        delta = None if delta is None else as_real("delta", delta, 1e-140, 1e140)
        super().__init__(taps, widely_linear, forgetting=as_forgetting(forgetting), delta=delta)

    forgetting = _tunable("forgetting", lambda _, value: as_forgetting(value))


class KalmanRegression(AdaptiveFilter):
    """An adaptive filter whose weights follow a random walk, estimated by a Kalman filter.

    The state is the weights and then, if widely linear, the conjugate ones. Unlike RLS, it can use
    the impropriety of the noise in `desired`.

    Parameters
    ----------
    taps : int
        The length of the filter.
    Q, Q_pseudo : scalar, vector or matrix
        The statistics of a step of the state. Zero holds the weights constant.
    R, R_pseudo : scalar
        Those of the noise in `desired`.
    prior : ComplexNormal, optional
        The state at the start; zero mean and identity covariance by default.
    conjugate_weights : bool
        False holds the conjugate weights at zero, and still uses the pseudo-statistics. Use it if x
        is real, as BPSK pilots are, since the two kinds of weights are then indistinguishable.

    Examples
    --------
    >>> import wlkf
    >>> regression = wlkf.KalmanRegression(taps=1, Q=0, R=1, widely_linear=False)
    >>> regression.filter([1j], desired=[2 + 2j]).error, regression.weights.round(9)
    (array([2.+2.j]), array([1.-1.j]))
    """

    def __init__(
        self,
        taps: int,
        Q: ArrayLike = 0,
        R: ArrayLike = 1,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        *,
        Q_pseudo: ArrayLike = 0,
        R_pseudo: ArrayLike = 0,
        conjugate_weights: bool = True,
    ) -> None:
        has_both = as_flag("conjugate_weights", conjugate_weights) & as_flag(
            "widely_linear", widely_linear
        )
        size = as_count("taps", taps, 1, MAX_SIZE // 2) * (1 + has_both)
        model = LinearModel(1, np.zeros(size), Q, R, Q_pseudo=Q_pseudo, R_pseudo=R_pseudo)
        self._kf = KalmanFilter(model, prior, widely_linear)
        self._kf._prior._check_proper()
        self._kalman_core = self._kf._core
        noises = {name: getattr(model, name) for name in ("Q", "R", "Q_pseudo", "R_pseudo")}
        super().__init__(
            taps, widely_linear, prior=prior, **noises, conjugate_weights=bool(conjugate_weights)
        )
        self._operations, self._parts = self._kf._operations, (self._kf,)
        self._start()

    @property
    def estimate(self) -> ComplexNormal:
        """The distribution of the state."""
        with self._exclusive:
            return self._kf.estimate

    def _set_weights(self, both: Array) -> None:
        super()._set_weights(both)
        self._kf._core.set_state(both[: 1 + self._has_conjugates])

    def _start(self) -> None:
        super()._start()
        mean = self._kf._prior.mean
        self._core.set_weights(np.pad(mean, (0, 2 * self._taps - len(mean))))


class Predictor(Streaming):
    """Causal prediction `horizon` samples ahead, with an adaptive filter.

    Parameters
    ----------
    filter : LMS, RLS or KalmanRegression
        The predictor runs a fresh filter with the same settings, and does not change this one.
    horizon : int
        How many samples ahead to predict.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> z = np.cos(0.3 * np.arange(300)) + 2j * np.sin(0.3 * np.arange(300))
    >>> result = wlkf.Predictor(wlkf.RLS(taps=1, forgetting=0.9), horizon=5).filter(z)
    >>> bool(abs(result.error[-1]) < 1e-9), bool(result.output[-1] == result.forecast[-6])
    (True, True)
    """

    _filter: AdaptiveFilter

    def __init__(self, filter: AdaptiveFilter, horizon: int = 1) -> None:
        if not isinstance(filter, AdaptiveFilter):
            raise TypeError(f"filter must be an LMS, RLS or KalmanRegression, got {filter!r:.60}")
        horizon = as_count("horizon", horizon, 1, 1 << 24)
        check_fits(64 * horizon, f"a horizon of {horizon:,}")
        super().__init__(filter=type(filter)(**filter._settings), horizon=horizon)
        self._filter = type(filter)(**filter._settings)
        self._filter._horizon, self._filter._exclusive = horizon, self._exclusive
        self._filter._core, self._parts = self._filter._build(), (self._filter,)
        self._read_weights, self._write_weights = (
            self._filter._read_weights,
            self._filter._write_weights,
        )
        self._start()

    weights = weights_property(0, "The filter's weights of z, newest sample first.")
    weights_conj = weights_property(1, "The filter's weights of conj(z).")

    def filter(self, z: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Take a block of samples (T,), continuing from the last call.

        By default it keeps ``forecast``, the prediction of z[n + horizon] from the samples up to n;
        ``output``, the forecast that was made for z[n]; and ``error``, z minus that. A forecast is
        NaN while a gap is in the delay line. ``weights`` and ``weights_conj`` can be kept too.
        """
        signal = as_signal("z", z, 1)
        sources = {"x": blocks.Source(signal, (1,))}
        return self._filter._run(sources, signal.shape, keep, out)


def _as_step_size(value: float, normalized: bool) -> float:
    return as_real("step_size", value, 0, 2 if normalized else np.inf)


def _as_regularization(value: float, normalized: bool) -> float:
    if as_real("regularization", value) < 0 or (value and not normalized):
        raise ValueError("regularization must be at least 0, and goes with normalized=True")
    return value
