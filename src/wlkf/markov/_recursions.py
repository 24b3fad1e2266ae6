"""Time-varying autoregressions on the real dual: finding, testing, running and reversing them.

Time is in the order in which the recursion runs. A window is a factor B of the covariance B Bᵀ of
(x[t], x[t-1], ..., x[t-n]), with zero rows for the times before the first. Factors keep the digits
that a difference of covariances would cancel.
"""

from typing import NamedTuple

import numpy as np

from .._linalg import covariances, diffuse
from .._support.memory import check_fits
from .._support.types import Array, RealArray


class Recursion(NamedTuple):
    """x[t] = maps[t] (x[t-1], ..., x[t-n]) + w[t], with E w wᵀ = noises[t]."""

    maps: RealArray  # (T, 2, 2n)
    noises: RealArray  # (T, 2, 2)


class Defect(NamedTuple):
    """How far a signal is from a recursion, as a correlation coefficient, and at which times."""

    size: float
    indices: tuple[int, ...]


def check_windows_fit(count: int, order: int) -> None:
    check_fits(256 * (count + order) * (order + 1) ** 2, f"order {order} over {count:,} times")


def regress(windows: Array, resolution: float = 1e-13) -> Recursion:
    """The least-squares recursion for the first sample of each window from the others.

    A direction whose deviation is below `resolution` of the largest gets no weight.
    """
    target, past = windows[:, :2], windows[:, 2:]
    scale = covariances.deviations(past @ past.swapaxes(1, 2))
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    maps = target @ np.linalg.pinv(past * inverse[:, :, None], resolution) * inverse[:, None, :]
    residual = target - maps @ past
    return Recursion(maps, residual @ residual.swapaxes(1, 2))


def from_covariance(cov: Array, order: int, negligible: float) -> Recursion:
    """Equations (21) and (23) of Espinosa-Pulido et al., for the covariance over all times."""
    count = len(cov) // 2
    check_windows_fit(count, order)
    lags = np.arange(order + 1).repeat(2)
    rows = 2 * (np.arange(count)[:, None] - lags) + np.tile([0, 1], order + 1)
    exists, rows = rows >= 0, np.maximum(rows, 0)
    blocks = cov[rows[:, :, None], rows[:, None, :]] * exists[:, :, None] * exists[:, None, :]
    return regress(covariances.root(blocks), np.sqrt(negligible))


def scaled(recursion: Recursion, factors: Array) -> Recursion:
    """The recursion of factors[t] x[t]."""
    maps = recursion.maps * factors[:, None, None]
    for lag in range(1, maps.shape[-1] // 2 + 1):
        earlier = np.where(factors > 0, factors, np.inf)[:-lag, None, None]
        maps[lag:, :, 2 * lag - 2 : 2 * lag] /= earlier
    return Recursion(maps, recursion.noises * factors[:, None, None] ** 2)


def windows_of(recursion: Recursion, start: Array | None = None) -> RealArray:
    """The window at each time. `start` is a factor for the n samples before the first, or zero."""
    count, _, size = recursion.maps.shape
    check_windows_fit(count, size // 2)
    windows = np.zeros((count, size + 2, size + 2))
    windows[:, :2, size:] = covariances.root(recursion.noises)
    past = np.zeros((size, size)) if start is None else start
    with np.errstate(over="ignore", invalid="ignore"):
        for window, step in zip(windows, recursion.maps, strict=True):
            window[:2, :size], window[2:, :size] = step @ past, past
            past = np.transpose(np.linalg.qr(window[:size].T, mode="r"))
        _check_finite(np.square(windows).sum(axis=(1, 2)))
    return windows


def without_start(recursion: Recursion, start: Array) -> Recursion:
    """The same signal, from a recursion whose first n steps reach back to no earlier time."""
    maps, noises = (array.copy() for array in recursion)
    order = maps.shape[-1] // 2
    windows = windows_of(Recursion(maps[:order], noises[:order]), start)
    for t, window in enumerate(windows):
        window[2 * t + 2 :] = 0
    maps[:order], noises[:order] = regress(windows)
    return Recursion(maps, noises)


def reverse(recursion: Recursion) -> Recursion:
    """The recursion that runs the other way (proposition 2)."""
    order = recursion.maps.shape[-1] // 2
    # Zeros after the end give the last n times their windows too.
    longer = Recursion(*(np.pad(array, [(0, order), (0, 0), (0, 0)]) for array in recursion))
    return regress(windows_of(longer)[order:][::-1, backward_rows(order + 1)])


def backward_rows(count: int) -> Array:
    """Indices that reverse the times of a real dual, and keep each real part first."""
    return np.arange(2 * count).reshape(count, 2)[::-1].ravel()


def run(maps: Array, drive: Array) -> RealArray:
    """Overwrite each column of noises, (2T, columns), with the signal that it drives."""
    order = maps.shape[-1] // 2
    oldest_first = maps[:, :, backward_rows(order)]
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(1, len(maps)):
            reach = 2 * min(t, order)
            drive[2 * t : 2 * t + 2] += oldest_first[t, :, -reach:] @ drive[2 * t - reach : 2 * t]
    _check_finite(drive)
    return drive


def covariance_of(recursion: Recursion) -> RealArray:
    """The covariance (2T, 2T) over all times."""
    count = len(recursion.maps)
    noises = np.zeros((count, 2, count, 2))
    noises[np.arange(count), :, np.arange(count)] = recursion.noises
    half = run(recursion.maps, noises.reshape(2 * count, 2 * count))
    return run(recursion.maps, half.T.copy())


def defect(recursion: Recursion, cov: Array, rounding: float) -> Defect:
    """The triangular test (6) of a covariance with unit variances, in two forms.

    The products of the one-step maps must give every correlation. Equivalently, the noises must be
    white: that form also sees a fault in a part of the signal that is small beside the rest.
    """
    variances, axes = np.linalg.eigh(recursion.noises)
    noise_cov = _noises(recursion.maps, axes, _noises(recursion.maps, axes, cov).T)
    uncertain = np.sqrt(rounding) * _gains(recursion).repeat(2)
    deviations = np.sqrt(abs(variances.ravel())) + uncertain
    sizes = (abs(noise_cov) - np.outer(uncertain, uncertain)) / np.outer(deviations, deviations)
    count = len(axes)
    sizes.reshape(count, 2, count, 2)[np.arange(count), :, np.arange(count)] = 0
    sizes = np.maximum(sizes, abs(covariance_of(recursion) - cov))
    return Defect(sizes.max(), tuple(i // 2 for i in divmod(int(sizes.argmax()), len(sizes))))


def first_change(recursion: Recursion) -> int | None:
    """The first time whose window or noise differs from that at time n. None means stationary."""
    order = recursion.maps.shape[-1] // 2
    windows = windows_of(recursion)[order:]
    covs, noises = windows @ windows.swapaxes(1, 2), recursion.noises[order:]
    variance = np.trace(covs[0, :2, :2])
    # A smooth signal hides its noise in the last digits of its covariances.
    noise_limit = 1e-6 * np.trace(noises[0]) + 1e-13 * variance * _gains(recursion)[order] ** 2
    differs = abs(covs - covs[0]).max(axis=(1, 2)) > 1e-6 * variance
    differs |= abs(noises - noises[0]).max(axis=(1, 2)) > noise_limit
    return order + int(differs.argmax()) if differs.any() else None


def _gains(recursion: Recursion) -> RealArray:
    """How much computing each noise from its window can amplify rounding."""
    return np.asarray(1 + abs(recursion.maps).sum(axis=-1).max(axis=-1))


def _noises(maps: Array, axes: Array, signals: Array) -> RealArray:
    """The inverse of `run`, with each time's noise along its own `axes`."""
    samples = signals.reshape(len(maps), 2, -1)
    noises = samples.copy()
    for lag in range(1, maps.shape[-1] // 2 + 1):
        noises[lag:] -= maps[lag:, :, 2 * lag - 2 : 2 * lag] @ samples[:-lag]
    return np.asarray(axes.swapaxes(1, 2) @ noises).reshape(signals.shape)


def _check_finite(array: Array) -> None:
    if not np.isfinite(array).all():
        raise ValueError("the coefficients make the signal grow until it overflows")


def prediction(recursion: Recursion, t: int, s: int) -> tuple[RealArray, RealArray]:
    """The map from the last n samples at s to those at t, and the covariance of its error."""
    size, roots = recursion.maps.shape[2], covariances.root(recursion.noises)

    def carried(times: range) -> tuple[Array, Array]:
        """Over these steps: the map, and a factor of the noise that they add."""
        K, factor = np.eye(size), np.zeros((size, size))
        for k in times:
            step = np.vstack([recursion.maps[k], np.eye(size - 2, size)])
            noise = np.pad(roots[k], ((0, size - 2), (0, 0)))
            K, factor = step @ K, np.linalg.qr(np.hstack([step @ factor, noise]).T).R.T
        return K, factor

    K, added = carried(range(min(t, s) + 1, max(t, s) + 1))
    if t >= s:
        return K, added @ added.T
    before = carried(range(t + 1))[1]
    back = diffuse.update(diffuse.Belief(np.zeros(size), before, before[:, :0]), K, added)
    return back.gain, back.root @ back.root.T
