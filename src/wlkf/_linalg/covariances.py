"""Checking and factoring a covariance together with its pseudo-covariance."""

import numpy as np

from .. import _core, dual
from .._support.types import Array, ComplexArray, RealArray

_SINGLE_TOLERANCE = 1e-5


def tolerance_of(*arrays: Array) -> float:
    """How far rounding may have taken these statistics from valid ones."""
    is_single = any(array.dtype.char in "efF" for array in arrays)
    return _SINGLE_TOLERANCE if is_single else 1e-10


def check(
    names: tuple[str, str],
    cov: Array,
    pseudo_cov: Array,
    tolerance: float,
    first: int | None = None,
) -> None:
    """Refuse impossible statistics: one pair, or stacks from sample `first` on, and by channel."""
    channels = max(cov.shape[1], pseudo_cov.shape[1]) if cov.ndim == 4 else 1
    if channels > 1:
        cov, pseudo_cov = map(np.ascontiguousarray, np.broadcast_arrays(cov, pseudo_cov))
    stacks = [array.reshape(-1, *array.shape[-2:]) for array in (cov, pseudo_cov)]
    status, index = _core.first_bad_statistics(stacks[0], stacks[1], tolerance)
    if not status:
        return
    with np.errstate(over="ignore"):  # a filter in single precision may have given them as doubles
        if all(np.array_equal(stack, stack.astype("F")) for stack in stacks):
            tolerance = _SINGLE_TOLERANCE
            status, index = _core.first_bad_statistics(stacks[0], stacks[1], tolerance)
    if status:
        cov, pseudo_cov = (stack[min(index, len(stack) - 1)] for stack in stacks)
        channel = f" of channel {index % channels}" if channels > 1 else ""
        where = "" if first is None else f"at sample {first + index // channels}{channel}, "
        raise ValueError(where + _fault(names, cov, pseudo_cov, tolerance))


def _fault(names: tuple[str, str], cov: Array, pseudo_cov: Array, tolerance: float) -> str:
    def passes(cov: Array, pseudo_cov: Array) -> bool:
        pair = [np.ascontiguousarray(array)[None] for array in (cov, pseudo_cov)]
        return not _core.first_bad_statistics(pair[0], pair[1], tolerance)[0]

    name, pseudo_name = names
    for label, array in zip(names, (cov, pseudo_cov), strict=True):
        if not np.isfinite(array).all():
            return f"{label} must be finite, but holds NaN, infinity or a masked entry"
    hermitian, symmetric = symmetrized(cov, pseudo_cov)
    zero = np.zeros_like(cov)
    if not passes(hermitian, zero):
        least = np.linalg.eigvalsh(hermitian)[0]
        return f"{name} must be positive semidefinite, but has the eigenvalue {least:.6g}"
    if not passes(cov, zero):
        return f"{name} must be Hermitian, with a real diagonal, but {_worst(name, cov, hermitian)}"
    if passes(hermitian, symmetric):
        return f"{pseudo_name} must be symmetric, but {_worst(pseudo_name, pseudo_cov, symmetric)}"
    least = np.linalg.eigvalsh(dual.statistics_to_real(hermitian, symmetric))[0]
    return (
        f"{pseudo_name} is too large for {name}: the augmented covariance must be positive "
        f"semidefinite (for scalars, |{pseudo_name}| <= {name}), but they imply a variance of "
        f"{least:.6g}"
    )


def _worst(name: str, given: Array, mended: Array) -> str:
    i, j = np.unravel_index(np.argmax(abs(given - mended)), given.shape)
    entry = f"{name}[{i}, {j}] is {given[i, j]:.6g}"
    return entry if i == j else f"{entry} and {name}[{j}, {i}] is {given[j, i]:.6g}"


def symmetrized(cov: Array, pseudo_cov: Array) -> tuple[ComplexArray, ComplexArray]:
    """The Hermitian and the symmetric part, which leave valid statistics bit for bit alone."""
    return _mean(cov, cov.conj().swapaxes(-1, -2)), _mean(pseudo_cov, pseudo_cov.swapaxes(-1, -2))


def _mean(a: Array, b: Array) -> Array:
    return np.where(a == b, a, a / 2 + b / 2)


def deviations(real_cov: Array) -> RealArray:
    """The standard deviation of each complex entry, once for each of its two parts."""
    variances = np.maximum(np.diagonal(real_cov, axis1=-2, axis2=-1), 0)
    return np.repeat(np.sqrt(variances[..., ::2] + variances[..., 1::2]), 2, axis=-1)


def root(real_cov: Array) -> RealArray:
    """Square B with B Bᵀ = `real_cov`, and zero columns for directions of no variance.

    The rank is judged on the correlations, so entries in different units do not hide each other.
    """
    scale = deviations(real_cov)
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    values, vectors = np.linalg.eigh(real_cov * inverse[..., :, None] * inverse[..., None, :])
    rounding = 4 * values.shape[-1] * np.finfo(float).eps * values[..., -1:]
    lengths = np.sqrt(np.where(values > rounding, values, 0))
    return np.asarray(scale[..., :, None] * vectors * lengths[..., None, :])


def draw(cov: Array, pseudo_cov: Array, count: int, rng: "np.random.Generator") -> ComplexArray:
    """`count` samples of zero mean, from one pair of statistics or from a pair for each."""
    factor = root(dual.statistics_to_real(cov, pseudo_cov))
    white = rng.standard_normal((count, factor.shape[-1]))
    if factor.ndim == 2:
        return dual.from_real(white @ factor.T)
    return dual.from_real(np.einsum("tij,tj->ti", factor, white))


def from_computed(real_cov: Array) -> tuple[ComplexArray, ComplexArray]:
    """Valid complex statistics from a real covariance that rounding may have left indefinite."""
    real_cov = (real_cov + real_cov.T) / 2
    statistics = dual.statistics_from_real(real_cov)
    if _core.first_bad_statistics(statistics[0][None], statistics[1][None], 1e-14)[0]:
        factor = root(real_cov)
        return symmetrized(*dual.statistics_from_real(factor @ factor.T))
    return statistics
