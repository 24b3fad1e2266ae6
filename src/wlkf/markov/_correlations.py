"""A signal's two correlation functions as one real covariance over all its times, checked."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._linalg import covariances
from .._support.arguments import as_constant, as_numbers
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray, RealArray

Correlation: TypeAlias = ArrayLike | Callable[[Any, Any], complex]

_NAMES = ("correlation", "pseudo_correlation")
_BYTES_PER_PAIR = 256  # eight real duals of a (T, T) matrix are alive at the worst moment


class Correlations(NamedTuple):
    """The real covariance (2T, 2T) of a signal that is scaled to unit variance at each time."""

    cov: RealArray
    deviations: RealArray
    times: list[float]
    rounding: float  # what the input's precision cannot tell from zero in `cov`


def checked(
    correlation: Correlation,
    pseudo_correlation: Correlation,
    times: ArrayLike | None,
    widely_linear: bool,
) -> Correlations:
    """Tabulate both functions, and refuse a pair that no signal has."""
    labels = None if times is None else _as_times(times)
    given = [_tabulate(_NAMES[0], correlation, labels)]
    if labels is None:
        if given[0].ndim != 2 or not given[0].size:
            raise ValueError(f"correlation must be a function or (T, T); got {given[0].shape}")
        check_pairs_fit(len(given[0]))
    given.append(_tabulate(_NAMES[1], pseudo_correlation, labels))
    labels = labels or list(range(len(given[0])))
    r, c = (_as_square(name, array, labels) for name, array in zip(_NAMES, given, strict=True))
    tolerance = covariances.tolerance_of(*given)
    rounding = 1e-6 if tolerance > 1e-6 else 1e-13

    deviations = _deviations(r, c, labels, rounding)
    inverse = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    r, c = (array * inverse[:, None] * inverse for array in (r, c))
    for name, array, mended in zip(_NAMES, (r, c), covariances.symmetrized(r, c), strict=True):
        _check_symmetry(name, abs(array - mended) > tolerance, labels)
        array[...] = mended
    cov = dual.statistics_to_real(r, c)
    blamed = " with ".join(_NAMES) if c.any() else _NAMES[0]
    _check_semidefinite(cov, deviations, labels, tolerance, blamed)
    return Correlations(
        cov if widely_linear else dual.statistics_to_real(r), deviations, labels, rounding
    )


def check_pairs_fit(count: int) -> None:
    check_fits(_BYTES_PER_PAIR * count**2, f"relating each of {count:,} times to each other")


def _as_times(times: ArrayLike) -> list[float]:
    array = as_numbers("times", times)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must have shape (T,), with T at least 1; got {array.shape}")
    if array.dtype.kind not in "iuf":
        raise TypeError(f"times must be real numbers, got {array.dtype}")
    as_constant("times", array, "vector", array.shape)
    if (array[1:] <= array[:-1]).any():
        raise ValueError("times must increase strictly")
    check_pairs_fit(len(array))
    return list(array.tolist())


def _tabulate(name: str, function: Correlation, times: list[float] | None) -> Array:
    """A matrix as it is. A function is asked for s <= t only, which is how papers define them."""
    if not callable(function):
        return as_numbers(name, function)
    if times is None:
        raise TypeError(f"{name} is a function, so it needs times")
    rows = [
        as_numbers(f"the values of {name}", [function(t, s) for s in times[: i + 1]])
        for i, t in enumerate(times)
    ]
    if any(row.ndim != 1 for row in rows):
        raise ValueError(f"{name} must return one number for each pair of times")
    table = np.zeros((len(times), len(times)), np.result_type(1j, *{row.dtype for row in rows}))
    for i, row in enumerate(rows):
        table[:i, i] = row[:i].conj() if name == _NAMES[0] else row[:i]
        table[i, : i + 1] = row
    return table


def _as_square(name: str, array: Array, times: list[float]) -> ComplexArray:
    shape = (len(times), len(times))
    if array.shape != shape and (name == _NAMES[0] or array.ndim or array != 0):
        raise ValueError(f"{name} must be a function or have shape {shape}; got {array.shape}")
    return as_constant(name, array, "map", shape)


def _deviations(r: Array, c: Array, times: list[float], rounding: float) -> RealArray:
    """The standard deviations. A time without variance must be correlated with nothing."""
    variances = r.diagonal().real
    negligible = rounding * max(variances.max(), 0)
    for t in np.flatnonzero(variances <= 0):
        if variances[t] < -negligible:
            raise ValueError(
                f"correlation is no correlation function: the variance at time {times[t]} is "
                f"{variances[t]:.6g}"
            )
        for name, array in zip(_NAMES, (r, c), strict=True):
            if max(abs(array[t]).max(), abs(array[:, t]).max()) > negligible:
                raise ValueError(
                    f"{name} is no correlation function: the variance at time {times[t]} is 0, "
                    "but a correlation with that time is not"
                )
    return np.asarray(np.sqrt(np.maximum(variances, 0)))


def _check_symmetry(name: str, is_wrong: Array, times: list[float]) -> None:
    if is_wrong.any():
        t, s = (times[index] for index in np.argwhere(is_wrong)[0])
        rule = "the conjugate of that" if name == _NAMES[0] else "that"
        raise ValueError(
            f"{name} is no correlation function: its value at ({t}, {s}) must be {rule} at "
            f"({s}, {t})"
        )


def _check_semidefinite(
    cov: Array, deviations: Array, times: list[float], tolerance: float, name: str
) -> None:
    """Name the first time whose prediction from all earlier ones has an impossible error."""
    from scipy.linalg.lapack import dpotrf

    shifted = cov + tolerance * np.eye(len(cov))
    failed_row = dpotrf(shifted)[1]
    if failed_row:
        t = (failed_row - 1) // 2
        past, now = slice(2 * t), slice(2 * t, 2 * t + 2)
        explained = cov[now, past] @ np.linalg.solve(shifted[past, past], cov[past, now])
        variance, pseudo_variance = (
            part.item() * deviations[t] ** 2
            for part in dual.statistics_from_real(cov[now, now] - explained)
        )
        fault = f"the variance {variance.real:.6g}"
        if variance.real >= 0:
            fault += f", and a pseudo-variance of the larger size {abs(pseudo_variance):.6g}"
        raise ValueError(
            f"{name} is no correlation function, since it is not positive semidefinite: the noise "
            f"that enters at time {times[t]} would have {fault}"
        )
