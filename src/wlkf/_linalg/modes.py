"""Which modes of a real dual decay, and which an input reaches. No answer depends on the units."""

from typing import NamedTuple

import numpy as np

from .._support.types import Array, RealArray

# A direction that is driven less than this, relative to what drives the others, is not driven.
_NEGLIGIBLE = 1e-11
_ROUNDING = 1e-14


class Split(NamedTuple):
    """Orthonormal bases, in `units`, of what an input reaches and of the rest; and F in them."""

    units: Array
    reached: Array
    rest: Array
    F: Array

    def unreached_modes(self) -> RealArray:
        return np.asarray(self.rest.T @ self.F @ self.rest)


def by_entry(sizes: Array) -> RealArray:
    """The larger size of the two parts of each complex entry, for both: they share a unit."""
    return np.repeat(np.maximum(sizes[::2], sizes[1::2]), 2)


def spread(F: Array, sizes: Array) -> RealArray:
    """How large inputs of these `sizes` make each state on their first way through F."""
    couplings = abs(F) / max(1, abs(np.linalg.eigvals(abs(F))).max())
    sizes = by_entry(sizes)
    for _ in range(len(F) // 2):
        sizes = np.maximum(sizes, by_entry((couplings * sizes).max(axis=1)))
    return sizes


def split(F: Array, B: Array) -> Split:
    """The span of B, F B, F² B, ..., by the staircase algorithm."""
    sizes = spread(F, abs(B).max(axis=1))
    live, units = sizes > 0, np.where(sizes > 0, sizes, 1)
    F, B = F * units / units[:, None], B / units[:, None]
    inner = F[np.ix_(live, live)]
    lengths = np.linalg.norm(B, axis=0)
    new, size = B[live][:, lengths > 0] / lengths[lengths > 0], 1.0
    rest, found = np.eye(len(inner)), [np.zeros((len(inner), 0))]
    while new.size and rest.size:
        directions, values, _ = np.linalg.svd(rest.T @ new)
        rank = np.count_nonzero(values > _NEGLIGIBLE * size)
        found.append(rest @ directions[:, :rank])
        rest = rest @ directions[:, rank:]
        new, size = inner @ found[-1], abs(inner).max()
    axes = np.eye(len(F))
    rest = np.hstack([axes[:, live] @ rest, axes[:, ~live]])
    return Split(units, axes[:, live] @ np.hstack(found), rest, F)


def side(F: Array, value: complex) -> int:
    """-1, 0 or 1 for an eigenvalue of a balanced F inside, on or outside the unit circle.

    Rounding moves a k-fold eigenvalue by its k-th root. So a value is on the circle if F is as good
    as singular there, and on the way there.
    """
    radius = abs(value)
    if abs(radius - 1) < 0.01:
        points = (value / radius, 0.6 * value / radius + 0.4 * value)
        least = (np.linalg.svd(F - z * np.eye(len(F)), compute_uv=False)[-1] for z in points)
        if all(distance <= _ROUNDING * np.linalg.norm(F) for distance in least):
            return 0
    return 1 if radius > 1 else -1


def lasting(F: Array) -> list[complex]:
    """The eigenvalues whose modes do not decay."""
    if not F.size:
        return []
    F, _ = _balanced(F)
    return [complex(value) for value in np.linalg.eigvals(F) if side(F, value) >= 0]


def growing(F: Array) -> RealArray:
    """An orthonormal basis of the modes that grow exponentially."""
    from scipy.linalg import schur

    if not F.size:
        return F
    F, units = _balanced(F)
    _, vectors, count = schur(F, sort=lambda re, im: side(F, complex(re, im)) > 0)
    return np.asarray(np.linalg.qr(units[:, None] * vectors[:, :count]).Q)


def _balanced(F: Array) -> tuple[Array, Array]:
    """F in units that bring the couplings between its modes down to about 1, and those units."""
    units = np.ones(len(F))
    couplings = abs(F) / (2 * max(1, abs(np.linalg.eigvals(abs(F))).max()))
    for _ in F:
        units = np.maximum(units, (couplings * units).max(axis=1))
    return F * units / units[:, None], units
