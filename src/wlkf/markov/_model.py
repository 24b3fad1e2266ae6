"""The model of a Markov signal, and the test for one."""

from collections.abc import Mapping
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._linalg import covariances
from .._stream.blocks import like
from .._stream.outputs import result_type
from .._support.arguments import (
    as_constant,
    as_count,
    as_flag,
    as_numbers,
    as_real,
    as_signal,
    check_choice,
    check_size,
    with_nan,
)
from .._support.immutable import Immutable
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray, Seed
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..normal import ComplexNormal, as_prior
from ..results import FilterError, Result
from . import _correlations, _recursions
from ._correlations import Correlation
from ._recursions import Recursion

Direction: TypeAlias = Literal["forward", "backward"]

# For each direction, the index that turns the order of time into that of the recursion, and back.
_RUNNING = {"forward": slice(None), "backward": slice(None, None, -1)}


class MarkovModel(Immutable):
    """A signal over T times, as a time-varying recursion of order n. It is immutable.

    ::

        x[t] = Σ coefficients[t, k] x[t-1-k] + coefficients_conj[t, k] conj(x[t-1-k]) + w[t]

    A backward model has x[t+1+k] instead. The steps that start the recursion use only the samples
    that exist, so the very first one is x = w.

    Parameters
    ----------
    coefficients, coefficients_conj : (T, n) array_like
        Time increases along the first axis, in both directions. `coefficients_conj` may be 0.
    Q, Q_pseudo : (T,) array_like or scalar
        E |w|² and E w², for the white noise w. They may be singular.
    prior : ComplexNormal, optional
        The n samples before the recursion starts, nearest first, with zero mean. It is needed if
        the first steps reach back to them, and is folded into those steps.
    direction : {"forward", "backward"}
        The direction in time in which the recursion runs.
    widely_linear : bool
        False drops every pseudo part, here and in `filter`, and allows no `coefficients_conj`.

    Notes
    -----
    Each argument is also an attribute. Arrays are full and read-only, with the prior folded in.

    Examples
    --------
    >>> from wlkf import markov
    >>> walk = markov.MarkovModel([[0], [1], [1], [1]], Q=1)
    >>> walk.reversed().coefficients.real.ravel().round(3)
    array([0.5  , 0.667, 0.75 , 0.   ])
    """

    _FIELDS = ("coefficients", "coefficients_conj", "Q", "Q_pseudo")
    coefficients: ComplexArray
    coefficients_conj: ComplexArray
    Q: ComplexArray
    Q_pseudo: ComplexArray
    direction: Direction
    widely_linear: bool
    prior: ComplexNormal | None

    def __init__(
        self,
        coefficients: ArrayLike,
        Q: ArrayLike,
        *,
        coefficients_conj: ArrayLike = 0,
        Q_pseudo: ArrayLike = 0,
        prior: ComplexNormal | None = None,
        direction: Direction = "forward",
        widely_linear: bool = True,
    ) -> None:
        check_choice("direction", direction, _RUNNING)
        widely_linear = as_flag("widely_linear", widely_linear)
        direct, conjugate = _as_coefficients(coefficients, coefficients_conj)
        if conjugate.any() and not widely_linear:
            raise ValueError(
                "coefficients_conj cannot go with widely_linear=False, since dropping them gives "
                "another signal; pass this signal's correlations() to from_correlations"
            )
        count, order = direct.shape
        Q, Q_pseudo = _as_noise(("Q", "Q_pseudo"), Q, Q_pseudo, count)
        arrays = (direct, conjugate, Q, Q_pseudo * widely_linear)
        fields = dict(zip(self._FIELDS, arrays, strict=True))
        self.__setstate__(fields | {"direction": direction, "widely_linear": widely_linear})
        if prior is not None:
            prior = as_prior(prior, order, widely_linear)
            if prior.mean.any():
                raise ValueError("prior must have zero mean, as a Markov signal has")
            start = covariances.root(dual.statistics_to_real(prior.cov, prior.pseudo_cov))
            recursion = _recursions.without_start(self._recursion(), start)
            folded = self._from_recursion(recursion, direction, widely_linear)
            self.__setstate__(vars(folded) | {"prior": prior})
        elif np.triu((abs(direct) + abs(conjugate))[_RUNNING[direction]]).any():
            raise ValueError(
                f"the coefficients of the first {order} steps reach beyond the signal's "
                f"{'start' if direction == 'forward' else 'end'}; give a prior for those samples"
            )

    def __setstate__(self, fields: Mapping[str, Any]) -> None:
        super().__setstate__({"prior": None, **fields})

    @classmethod
    def from_correlations(
        cls,
        correlation: Correlation,
        pseudo_correlation: Correlation = 0,
        *,
        times: ArrayLike | None = None,
        order: int = 1,
        direction: Direction = "forward",
        widely_linear: bool = True,
        tolerance: float | None = None,
    ) -> Self:
        """The forward (17) or backward (18) model of a signal, from the arguments of `is_markov`.

        Raises
        ------
        ValueError
            If no signal has these correlations, or if it is not Markov of this order.
        """
        recursion, fault = _test(
            correlation, pseudo_correlation, times, order, direction, widely_linear, tolerance
        )
        if fault:
            raise ValueError(fault)
        return cls._from_recursion(recursion, direction, bool(widely_linear))

    @classmethod
    def _from_recursion(cls, recursion: Recursion, direction: str, widely_linear: bool) -> Self:
        maps, noises = (array[_RUNNING[direction]] for array in recursion)
        direct, conjugate = dual.map_from_real(maps)
        Q, Q_pseudo = dual.statistics_from_real(noises)
        return cls._unchecked(
            coefficients=direct[:, 0],
            coefficients_conj=conjugate[:, 0] * widely_linear,
            Q=Q.real.ravel(),
            Q_pseudo=Q_pseudo.ravel() * widely_linear,
            direction=direction,
            widely_linear=widely_linear,
        )

    def _running_arrays(self) -> list[Array]:
        return [array[_RUNNING[self.direction]] for array in self._arrays().values()]

    def _recursion(self) -> Recursion:
        direct, conjugate, Q, Q_pseudo = self._running_arrays()
        return Recursion(
            dual.map_to_real(direct[:, None], conjugate[:, None]),
            dual.statistics_to_real(Q[:, None, None], Q_pseudo[:, None, None]),
        )

    def reversed(self) -> Self:
        """The model of the same signal that runs in the other direction (proposition 2)."""
        other = "backward" if self.direction == "forward" else "forward"
        recursion = _recursions.reverse(self._recursion())
        return self._from_recursion(recursion, other, self.widely_linear)

    def correlations(self) -> tuple[ComplexArray, ComplexArray]:
        """E x[t] conj(x[s]) and E x[t] x[s], each (T, T)."""
        _correlations.check_pairs_fit(len(self.Q))
        r, c = dual.statistics_from_real(_recursions.covariance_of(self._recursion()))
        running = _RUNNING[self.direction]
        return covariances.symmetrized(
            r[running, running], c[running, running] * self.widely_linear
        )

    def prediction(self, t: int, s: int) -> Result:
        """The best widely linear estimate of x[t] from x[s], x[s-1], ..., x[s-n+1], and its error.

        Times are indices, and t may be any of them. For a later t, no earlier sample would improve
        it (5). A backward model has x[s+1] and so on instead.

        Returns
        -------
        Result
            The estimate is ``weights @ past + weights_conj @ conj(past)``, with both (n,). Its
            error e has E |e|² in ``cov`` and E e² in ``pseudo_cov``. ``K`` (2n, 2n) is K(t, s) of
            (4), on the vectors [x[t], conj(x[t]), x[t-1], conj(x[t-1]), ...].
        """
        count, order = self.coefficients.shape
        running = range(count)[_RUNNING[self.direction]]
        t, s = (running[as_count(name, i, 0, count - 1)] for name, i in (("t", t), ("s", s)))
        real, error = _recursions.prediction(self._recursion(), t, s)
        (direct, conjugate), (cov, pseudo_cov) = (
            dual.map_from_real(real),
            dual.statistics_from_real(error),
        )
        conjugate, pseudo_cov = conjugate * self.widely_linear, pseudo_cov * self.widely_linear
        K = np.array([[direct, conjugate], [conjugate.conj(), direct.conj()]]).transpose(2, 0, 3, 1)
        figures = {
            "cov": cov[0, 0].real,
            "pseudo_cov": pseudo_cov[0, 0],
            "K": K.reshape(2 * order, -1),
        }
        return Result({"weights": direct[0], "weights_conj": conjugate[0]} | figures)

    def autoregressive(self, R: ArrayLike = 1, *, R_pseudo: ArrayLike = 0) -> LinearModel:
        """The constant forward model (20) of a stationary signal, observed in white noise.

        Any other signal is refused. The result's ``stationary()`` is the prior to filter with.
        """
        if self.direction == "backward":
            return self.reversed().autoregressive(R, R_pseudo=R_pseudo)
        count, order = self.coefficients.shape
        if count <= order:
            raise ValueError(f"order {order} needs at least {order + 1} times; got {count}")
        change = _recursions.first_change(self._recursion())
        if change is not None:
            raise ValueError(
                "the signal is not stationary, so it has no autoregressive form: its statistics "
                f"at sample {change} differ from those at sample {order}"
            )
        model = LinearModel.autoregressive(
            self.coefficients[-1],
            self.Q[-1],
            R,
            coefficients_conj=self.coefficients_conj[-1],
            Q_pseudo=self.Q_pseudo[-1],
            R_pseudo=R_pseudo,
        )
        return model if self.widely_linear else model.strictly_linear()

    def simulate(self, trajectories: int = 1, rng: Seed = None) -> ComplexArray:
        """Draw Gaussian signals, as (T, trajectories). `rng` is a seed or a NumPy generator."""
        count, width = len(self.Q), as_count("trajectories", trajectories)
        check_fits(36 * count * width, f"simulating {width:,} trajectories of {count:,} samples")
        maps, noises = self._recursion()
        generator = np.random.default_rng(rng)
        drive = covariances.root(noises) @ generator.standard_normal((count, 2, width))
        signals = _recursions.run(maps, drive.reshape(2 * count, width)).reshape(drive.shape)
        return dual.from_real(signals[_RUNNING[self.direction]].swapaxes(1, 2))[..., 0]

    def filter(
        self, y: ArrayLike, R: ArrayLike, *, H: ArrayLike = 1, R_pseudo: ArrayLike = 0
    ) -> Result:
        """Estimate the signal from ``y[t] = H[t] x[t] + v[t]``, in the model's direction.

        A forward model gives algorithm 1, and a backward one algorithm 2.

        Parameters
        ----------
        y : (T,) array_like
            In the order of time, in both directions. NaN or a mask is a gap.
        R, R_pseudo, H : (T,) array_like or scalar
            E |v|² and E v² of the white noise v, and the gain.

        Returns
        -------
        Result
            Six arrays of shape (T,). ``state[t]`` estimates x[t] from y[:t+1] (backward: y[t:]),
            and ``predicted_state[t]`` from y[:t] (backward: y[t+1:]). Their errors e have E |e|² in
            the real ``cov`` and ``predicted_cov``, and E e² in ``pseudo_cov`` and
            ``predicted_pseudo_cov``.

        Raises
        ------
        FilterError
            At an infinite sample. From a backward model, its results are for the later samples.
        """
        count, order = self.coefficients.shape
        signal = as_signal("y", y, 1)
        if len(signal) != count:
            raise ValueError(f"y must have the model's {count} samples; got shape {signal.shape}")
        R, R_pseudo = _as_noise(("R", "R_pseudo"), R, R_pseudo, count)
        H = as_constant("H", as_numbers("H", H), "vector", (count,))
        _recursions.check_windows_fit(count, order)

        # The state is the latest n samples, nearest first, and starts as zeros that nothing reads.
        running, first = _RUNNING[self.direction], np.eye(order)[0]
        direct, conjugate, Q, Q_pseudo = self._running_arrays()
        F = first[:, None] * direct[:, None] + np.eye(order, k=-1)
        blank = LinearModel(np.eye(order), first, 0, 0)
        kf = KalmanFilter(blank, ComplexNormal(0, 0), self.widely_linear)
        dtype = result_type(signal)
        try:
            result = kf.filter(
                with_nan(signal)[running],
                keep=("state", "predicted_state", "cov", "pseudo_cov"),
                F=F,
                F_conj=first[:, None] * conjugate[:, None],
                Q=np.outer(Q, first),
                Q_pseudo=np.outer(Q_pseudo, first),
                H=np.outer(H[running], first),
                R=R[running],
                R_pseudo=R_pseudo[running],
            )
        except FilterError as error:
            sample = range(count)[running][error.sample]
            raise FilterError(error.reason, sample, self._estimates(error.result, dtype)) from None
        return self._estimates(result, dtype)

    def _estimates(self, result: Result, dtype: np.dtype[np.generic]) -> Result:
        """What the filter says of the newest sample, in the order of time."""
        maps, predicted = (array[: len(result.state)] for array in self._recursion())
        filtered = dual.statistics_to_real(result.cov[:-1], result.pseudo_cov[:-1])
        predicted[1:] += maps[1:] @ filtered @ maps[1:].swapaxes(1, 2)
        predicted_cov, predicted_pseudo_cov = dual.statistics_from_real(predicted)
        arrays = {
            "state": result.state[:, 0],
            "cov": result.cov[:, 0, 0].real,
            "pseudo_cov": result.pseudo_cov[:, 0, 0],
            "predicted_state": result.predicted_state[:, 0],
            "predicted_cov": np.maximum(predicted_cov.real.ravel(), 0),
            "predicted_pseudo_cov": predicted_pseudo_cov.ravel() * self.widely_linear,
        }
        running = _RUNNING[self.direction]
        return Result({k: a[running].astype(like(dtype, a.dtype.kind)) for k, a in arrays.items()})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MarkovModel):
            return NotImplemented
        is_alike = (self.direction, self.widely_linear) == (other.direction, other.widely_linear)
        return is_alike and super().__eq__(other)

    __hash__ = Immutable.__hash__

    def __repr__(self) -> str:
        count, order = self.coefficients.shape
        kind = "widely" if self.widely_linear else "strictly"
        return f"<MarkovModel: {kind} linear, {self.direction}, order {order}, {count} times>"


def is_markov(
    correlation: Correlation,
    pseudo_correlation: Correlation = 0,
    *,
    times: ArrayLike | None = None,
    order: int = 1,
    widely_linear: bool = True,
    tolerance: float | None = None,
) -> bool:
    """The triangular test (6): whether a signal is Markov of this order over these times.

    Parameters
    ----------
    correlation, pseudo_correlation : callable or (T, T) array_like
        r(t, s) = E x(t) conj(x(s)) and c(t, s) = E x(t) x(s), which may be 0. A function is called
        with two numbers, and only for s <= t.
    times : (T,) array_like, optional
        Increasing, at any spacing. Functions need them.
    order : int
        The number of past samples, n.
    widely_linear : bool
        False is the classical test (1), on `correlation` alone.
    tolerance : float, optional
        The correlation coefficient that the model may leave unexplained: 1e-6 by default, and
        1e-3 for single-precision input. Correlations that are estimated from data need more.

    Raises
    ------
    ValueError
        If no signal has these correlations.

    Examples
    --------
    >>> from wlkf import markov
    >>> markov.is_markov(min, times=range(1, 9))
    True
    >>> markov.is_markov(lambda t, s: 1 / (1 + t - s), times=range(9), order=2)
    False
    """
    return not _test(
        correlation, pseudo_correlation, times, order, "forward", widely_linear, tolerance
    )[1]


def _test(
    correlation: Correlation,
    pseudo_correlation: Correlation,
    times: ArrayLike | None,
    order: int,
    direction: Direction,
    widely_linear: bool,
    tolerance: float | None,
) -> tuple[Recursion, str]:
    """The best recursion of this order, and why it is not the signal's, if it is not."""
    order = as_count("order", order, 1)
    check_size("order", order)
    check_choice("direction", direction, _RUNNING)
    widely_linear = as_flag("widely_linear", widely_linear)
    tolerance = None if tolerance is None else as_real("tolerance", tolerance, 0, 1)
    cov, deviations, labels, rounding = _correlations.checked(
        correlation, pseudo_correlation, times, widely_linear
    )
    tolerance = tolerance or max(1e-6, rounding**0.5)
    if direction == "backward":
        rows = _recursions.backward_rows(len(labels))
        cov, deviations, labels = cov[np.ix_(rows, rows)], deviations[::-1], labels[::-1]
    recursion = _recursions.from_covariance(cov, order, rounding)
    size, indices = _recursions.defect(recursion, cov, rounding)
    s, t = sorted(labels[index] for index in indices)
    fault = (
        f"the signal is not {'widely' if widely_linear else 'strictly'} linear Markov of order "
        f"{order}: between times {s} and {t} such a model leaves a correlation coefficient of "
        f"{size:.3g} unexplained, and the tolerance is {tolerance:g}"
    )
    return _recursions.scaled(recursion, deviations), "" if size <= tolerance else fault


def _as_coefficients(coefficients: ArrayLike, coefficients_conj: ArrayLike) -> list[ComplexArray]:
    names = ("coefficients", "coefficients_conj")
    direct, conjugate = map(as_numbers, names, (coefficients, coefficients_conj))
    if direct.ndim != 2 or not len(direct):
        raise ValueError(f"coefficients must have shape (T, n), time first; got {direct.shape}")
    check_size("a row of coefficients", direct.shape[1])
    if conjugate.shape != direct.shape and (conjugate.ndim or conjugate != 0):
        raise ValueError(
            f"coefficients_conj must have shape {direct.shape} or be 0; got {conjugate.shape}"
        )
    pairs = zip(names, (direct, conjugate), strict=True)
    return [as_constant(name, array, "map", direct.shape) for name, array in pairs]


def _as_noise(
    names: tuple[str, str], variance: ArrayLike, pseudo_variance: ArrayLike, count: int
) -> tuple[Array, Array]:
    """A valid variance and pseudo-variance for each time."""
    given = list(map(as_numbers, names, (variance, pseudo_variance)))
    cov, pseudo_cov = (
        as_constant(name, array, "vector", (count,)).reshape(count, 1, 1)
        for name, array in zip(names, given, strict=True)
    )
    covariances.check(names, cov, pseudo_cov, covariances.tolerance_of(*given), first=0)
    # Rounding may pass the limit by what single precision allows and double does not.
    limit, size = cov.real.ravel(), abs(pseudo_cov.ravel())
    shrink = np.divide(limit, size, out=np.ones(count), where=size > limit)
    return limit, pseudo_cov.ravel() * shrink
