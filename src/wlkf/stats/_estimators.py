"""Estimates and tests from samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._support.arguments import (
    as_count,
    as_flag,
    as_numbers,
    as_signal,
    is_masked,
    read_only,
    with_nan,
)
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray, RealArray, Shape
from . import _impropriety, _moments


def covariance(z: ArrayLike, lag: ArrayLike = 0, *, remove_mean: bool = True) -> ComplexArray:
    """E z[n + lag] z[n]ᴴ, as the mean over the pairs that are present.

    Parameters
    ----------
    z : (T,) or (T, q) array_like
        The signal. NaN and masked entries are skipped.
    lag : int or (L,) array_like of int
        It may be negative.
    remove_mean : bool
        False takes the moments about zero.

    Returns
    -------
    complex or ndarray
        A scalar for (T,), and (q, q) for (T, q). Several lags add a leading axis.

    Examples
    --------
    >>> import wlkf
    >>> wlkf.stats.covariance([1, 1j, -1, -1j], lag=[0, 1])
    array([1.+0.j, 0.+1.j])
    """
    return _second_moment(z, lag, remove_mean, conjugate=True)


def pseudo_covariance(
    z: ArrayLike, lag: ArrayLike = 0, *, remove_mean: bool = True
) -> ComplexArray:
    """E z[n + lag] z[n]ᵀ, with the arguments and shapes of `covariance`.

    Examples
    --------
    >>> import wlkf
    >>> complex(wlkf.stats.pseudo_covariance([1 + 1j, -1 - 1j]))
    2j
    """
    return _second_moment(z, lag, remove_mean, conjugate=False)


def _second_moment(z: ArrayLike, lag: ArrayLike, remove_mean: bool, conjugate: bool) -> Array:
    signal, channels = _as_channels("z", z)
    lags = _as_lags(lag, len(signal))
    check_fits(64 * lags.size * signal.shape[1] ** 2, f"the moments at {lags.size:,} lags")
    units = _moments.units(signal)
    d = _deviations(signal, remove_mean)
    moments = _moments.lagged_products(d, d.conj() if conjugate else d, lags.ravel())
    at_zero = lags.ravel() == 0  # rounding must not make these invalid as a model's statistics
    mirrored = moments[at_zero].swapaxes(1, 2)
    moments[at_zero] = (moments[at_zero] + (mirrored.conj() if conjugate else mirrored)) / 2
    return _shaped(moments * units[:, None] * units, lags.shape + 2 * channels)


def circularity(z: ArrayLike, window: int | None = None, *, remove_mean: bool = True) -> RealArray:
    """The circularity coefficient |E z²| / E|z|² of each channel: 0 on a circle, 1 on a line.

    Parameters
    ----------
    z : (T,) or (T, q) array_like
        The signal. NaN and masked entries are skipped.
    window : int, optional
        Entry n of the result is then that of the `window` samples that end at n, about their own
        mean. The first ``window - 1`` entries are NaN. The cost does not grow with the window.
    remove_mean : bool
        False takes the moments about zero.

    Returns
    -------
    float or ndarray
        One value a channel, or with `window` an array shaped like `z`. NaN where nothing varies.

    Examples
    --------
    >>> import wlkf
    >>> float(wlkf.stats.circularity([2, 1j, -2, -1j]))
    0.6
    >>> wlkf.stats.circularity([1, 1j, -1, -1j, 1, -1, 1, -1], window=4).round(2)
    array([ nan,  nan,  nan, 0.  , 0.  , 0.59, 0.59, 1.  ])
    """
    signal, channels = _as_channels("z", z)
    if window is None:
        d = _deviations(signal, remove_mean)
        coefficients = _moments.ratio(abs(_moments.average(d**2)), _moments.average(abs(d) ** 2))
        return _shaped(np.minimum(coefficients, 1), channels)
    window = as_count("window", window, 2, len(signal))
    remove_mean = as_flag("remove_mean", remove_mean)
    check_fits(300 * (len(signal) + window), f"a sliding window over {len(signal):,} samples")
    coefficients = np.full(signal.shape, np.nan)
    for i, channel in enumerate((signal / _moments.units(signal)).T):
        power, pseudo_power = _moments.sliding_squares(channel, window, remove_mean)
        coefficients[window - 1 :, i] = _moments.ratio(abs(pseudo_power), power)
    return _shaped(np.minimum(coefficients, 1), (len(signal), *channels))


class ImproprietyResult(NamedTuple):
    """What `impropriety_test` returns."""

    statistic: float
    pvalue: float


def impropriety_test(z: ArrayLike, lag: ArrayLike = 0) -> ImproprietyResult:
    """Test whether a signal is proper, against a pseudo-covariance that is not zero at `lag`.

    The samples may be correlated and need not be normal. The mean is removed.

    Parameters
    ----------
    z : (T,) or (T, q) array_like
        The signal. NaN and masked entries are skipped.
    lag : int or (L,) array_like of int
        Give several, such as ``range(5)``, to find impropriety that lies between samples.

    Returns
    -------
    statistic : float
        The statistic of the pseudo-covariance's most significant entry, on the scale of chi-squared
        with two degrees of freedom.
    pvalue : float
        Small if the signal is improper. It allows for the number of entries (Bonferroni).

    Examples
    --------
    >>> import wlkf
    >>> z = wlkf.ComplexNormal(0, cov=1, pseudo_cov=0.3j).sample(1000, rng=0)
    >>> wlkf.stats.impropriety_test(z).pvalue < 0.001
    True
    """
    signal, _ = _as_channels("z", z)
    lags = np.unique(abs(_as_lags(lag, len(signal))))
    d = _deviations(signal, remove_mean=True)
    statistics = []
    for k in lags:
        for i, j in np.ndindex(d.shape[1], d.shape[1]):
            if k == 0 and i > j:
                continue
            a, b = _moments.shifted(d[:, i], d[:, j], k)
            both = ~np.isnan(a + b)
            if both.sum() < _impropriety.LEAST_PAIRS:
                where = f" of channels {i} and {j}" if d.shape[1] > 1 else ""
                raise ValueError(
                    f"z has {both.sum()} pairs of samples{where} at lag {k}, and the test needs "
                    f"{_impropriety.LEAST_PAIRS}"
                )
            statistics.append(_impropriety.statistic(a[both], b[both]))
    largest = max(statistics)
    return ImproprietyResult(largest, min(1.0, len(statistics) * math.exp(-largest / 2)))


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """What `linear_estimator` returns: ``y ≈ weights @ x + weights_conj @ conj(x) + offset``."""

    weights: ComplexArray
    weights_conj: ComplexArray
    offset: ComplexArray

    def predict(self, x: ArrayLike) -> ComplexArray:
        """The estimate for each row of `x`, and NaN for a row with a missing entry."""
        width = self.weights.shape[-1]
        rows = with_nan(as_signal("x", x, width)).reshape(-1, width)
        _check_no_infinity("x", rows)
        return np.asarray(rows @ self.weights.T + rows.conj() @ self.weights_conj.T + self.offset)


def linear_estimator(
    x: ArrayLike, y: ArrayLike, widely_linear: bool = True, *, remove_mean: bool = True
) -> LinearEstimator:
    """The estimator of `y` from `x` that has the least mean square error on these samples.

    This is equation 2 of Dini and Mandic, "Cooperative Adaptive Estimation of Distributed
    Noncircular Complex Signals". It is solved from the samples and not from their covariance, which
    keeps twice as many digits.

    Parameters
    ----------
    x : (T,) or (T, p) array_like
        Rows with a missing entry are skipped. The regressors may be real or depend on each other;
        the weights are then the smallest that fit, with each regressor in units of its own size.
    y : (T,) or (T, q) array_like
        The values to estimate.
    widely_linear : bool
        False gives the strictly linear estimator, whose `weights_conj` are zero.
    remove_mean : bool
        False fits no offset.

    Returns
    -------
    weights : (p,) or (q, p) ndarray
        The weights of x.
    weights_conj : (p,) or (q, p) ndarray
        The weights of conj(x).
    offset : complex or (q,) ndarray
        The constant term.
    predict : callable
        Takes regressors, and gives the estimates.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> x = np.array([1, 1j, -2, 3 - 1j])
    >>> estimator = wlkf.stats.linear_estimator(x, (2 + 1j) * x + (1 - 1j) * x.conj())
    >>> estimator.weights.round(9), estimator.weights_conj.round(9)
    (array([2.+1.j]), array([1.-1.j]))
    """
    widely_linear = as_flag("widely_linear", widely_linear)
    remove_mean = as_flag("remove_mean", remove_mean)
    (regressors, _), (targets, channels) = _as_channels("x", x), _as_channels("y", y)
    if len(regressors) != len(targets):
        raise ValueError(f"x and y must be equally long; got {len(regressors)} and {len(targets)}")
    is_single = as_numbers("x", x).dtype.char in "efF"
    rounding = float(np.finfo(np.float32 if is_single else float).eps)
    is_complete = ~np.isnan(regressors).any(axis=1)
    fits = []
    for i, target in enumerate(targets.T):
        rows = is_complete & ~np.isnan(target)
        if not rows.any():
            raise ValueError(f"no sample has both all of x and {f'y[:, {i}]' if channels else 'y'}")
        fits.append(_fit(regressors[rows], target[rows], widely_linear, remove_mean, rounding))
    weights, weights_conj, offset = (read_only(np.array(part)) for part in zip(*fits, strict=True))
    shape = (*channels, regressors.shape[1])
    return LinearEstimator(
        weights.reshape(shape), weights_conj.reshape(shape), _shaped(offset, channels)
    )


def _fit(
    x: Array, y: Array, widely_linear: bool, remove_mean: bool, rounding: float
) -> tuple[Array, Array, complex]:
    # Sizes include the mean, so every column carries the same rounding, and none of it is fitted.
    units = _moments.units(x)
    sizes = units * np.sqrt(_moments.average(abs(x / units) ** 2))
    sizes[sizes == 0] = 1
    columns: Array = (_moments.centered(x) if remove_mean else x) / sizes
    if widely_linear:
        columns = dual.to_real(columns)
    left, values, right = np.linalg.svd(columns, full_matrices=False)
    by_input = 2 * rounding * math.sqrt(len(x))
    kept = values > by_input + 8 * np.finfo(float).eps * len(values) * values[0]
    target = _moments.centered(y) if remove_mean else y
    solution = right[kept].conj().T @ (left[:, kept].conj().T @ target / values[kept])
    if widely_linear:
        pair = dual.map_from_real(np.stack([solution.real, solution.imag]))
        weights, weights_conj = (half[0] / sizes for half in pair)
    else:
        weights, weights_conj = solution / sizes, np.zeros_like(solution)
    x_mean = _moments.average(x)
    offset = y.mean() - weights @ x_mean - weights_conj @ x_mean.conj() if remove_mean else 0j
    return weights, weights_conj, offset


def prediction_gain(y: ArrayLike, error: ArrayLike) -> RealArray:
    """The variance of `y` over the mean square of `error`, in dB, for each channel.

    Only entries that are present in both count. A bias in `error` counts as error.

    Parameters
    ----------
    y, error : (T,) or (T, q) array_like
        Of one shape. For a Kalman filter, `error` is the innovation.

    Examples
    --------
    >>> import wlkf
    >>> round(float(wlkf.stats.prediction_gain([1j, -1j], [0.1, 0.1])), 9)
    20.0
    """
    (signal, channels), (errors, others) = _as_channels("y", y), _as_channels("error", error)
    if signal.shape != errors.shape:
        shapes = (len(signal), *channels), (len(errors), *others)
        raise ValueError(f"y and error must have one shape; got {shapes[0]} and {shapes[1]}")
    is_missing = np.isnan(signal) | np.isnan(errors)

    def level(z: Array, remove_mean: bool) -> Array:
        z = np.where(is_missing, np.nan, z)
        power = _moments.average(abs(_deviations(z, remove_mean)) ** 2)
        return np.asarray(10 * np.log10(power) + 20 * np.log10(_moments.units(z)))

    with np.errstate(divide="ignore", invalid="ignore"):  # no error is an infinite gain
        return _shaped(level(signal, True) - level(errors, False), channels)


def _as_channels(name: str, value: ArrayLike) -> tuple[ComplexArray, Shape]:
    """A signal as (T, q), and the shape of one sample as it was given."""
    array = as_numbers(name, value)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"{name} must have shape (T,) or (T, q), with time first, and not be empty; "
            f"got {array.shape}"
        )
    signal = with_nan(array).reshape(len(array), -1)
    _check_no_infinity(name, signal)
    return np.where(np.isnan(signal), complex(np.nan, np.nan), signal), array.shape[1:]


def _check_no_infinity(name: str, signal: Array) -> None:
    is_infinite = np.isinf(signal) & ~np.isnan(signal)
    if is_infinite.any():
        sample = np.argwhere(is_infinite)[0, 0]
        raise ValueError(f"{name} is infinite at sample {sample}; mark missing entries with NaN")


def _as_lags(lag: ArrayLike, count: int) -> Array:
    lags = as_numbers("lag", lag)
    if lags.ndim > 1 or not lags.size:
        raise ValueError(f"lag must be an integer or a list of some; got the shape {lags.shape}")
    if lags.dtype.kind not in "iu" or is_masked(lags):
        raise TypeError(f"lag must hold plain integers, got {lags.dtype}")
    farthest = max(int(lags.min()), int(lags.max()), key=abs)
    if abs(farthest) >= count:
        raise ValueError(f"lag is {farthest}, but z has only {count} samples")
    return lags.astype(np.intp)


def _deviations(signal: Array, remove_mean: bool) -> Array:
    """The signal about its mean or about zero, in `_moments.units`."""
    scaled = signal / _moments.units(signal)
    return _moments.centered(scaled) if as_flag("remove_mean", remove_mean) else scaled


def _shaped(array: Array, shape: Shape) -> Array:
    """`array` in that shape, and a scalar for ()."""
    return array.reshape(shape)[()]
