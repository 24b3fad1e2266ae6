"""A real normal vector, mean + root u + flat d, where u is standard and d has infinite variance.

This is the exact diffuse recursion of Durbin and Koopman, in factors. A sum that cancels to
rounding is set to zero, so that no decision on a rank depends on the units.
"""

from typing import NamedTuple

import numpy as np

from .. import dual
from .._support.types import Array, ComplexArray

_CANCELLED = 1e-12


class Belief(NamedTuple):
    mean: Array
    root: Array
    flat: Array


class Update(NamedTuple):
    """The mean moves by gain e. `white` e are the residuals that have a finite variance."""

    gain: Array
    root: Array
    flat: Array
    white: Array
    log_normalizer: float


def product(A: Array, B: Array) -> Array:
    result = A @ B
    return np.where(abs(result) > _CANCELLED * (abs(A) @ abs(B)), result, 0 * result)


def predicted(belief: Belief, F: Array, noise_root: Array, offset: Array) -> Belief:
    root = _narrowed(np.hstack([product(F, belief.root), noise_root]))
    return Belief(F @ belief.mean + offset, root, _nonzero(product(F, belief.flat)))


def on_axes(flat: Array) -> Array:
    """Unit columns for the same span, if that is one of whole entries."""
    rest, rows = flat, np.flatnonzero(flat.any(axis=1))
    for row in rows:
        if not rest[row].any():
            return flat
        rest = _without(rest, rest[row])
    return np.eye(len(flat))[:, rows]


def update(belief: Belief, H: Array, noise_root: Array) -> Update:
    """With H x + noise_root v, one row after another. v is taken into the vector meanwhile."""
    (m, n), flat = H.shape, belief.flat
    root = np.zeros((n + m, belief.root.shape[1] + noise_root.shape[1]))
    root[:n, : belief.root.shape[1]], root[n:, belief.root.shape[1] :] = belief.root, noise_root
    gain, white, log_normalizer = np.zeros((n + m, m)), [], 0.0
    for h, unit in zip(np.hstack([H, np.eye(m)]), np.eye(m), strict=True):
        seen, spread, residual = product(h[:n], flat), product(h, root), unit - h @ gain
        if (variance := seen @ seen) > 0:
            k, flat = np.append(flat @ seen, np.zeros(m)) / variance, _without(flat, seen)
            log_normalizer += np.log(variance)
        elif (variance := spread @ spread) > 0:
            k = root @ spread / variance
            white.append(residual / np.sqrt(variance))
            log_normalizer += np.log(2 * np.pi * variance)
        else:
            continue
        gain += np.outer(k, residual)
        left = root - np.outer(k, spread)
        root = np.where(abs(left) > _CANCELLED * abs(root), left, 0)
    return Update(gain[:n], root[:n], flat, np.reshape(white, (len(white), m)), log_normalizer)


def smoothed(belief: Belief, F: Array, noise_root: Array, offset: Array, later: Belief) -> Belief:
    """A step back: the next state is an observation of this one."""
    back = update(belief, F, noise_root)
    mean = belief.mean + back.gain @ (later.mean - F @ belief.mean - offset)
    flat = _nonzero(np.hstack([back.flat, product(back.gain, later.flat)]))
    return Belief(mean, _narrowed(np.hstack([back.root, back.gain @ later.root])), flat)


def statistics(root: Array, flat: Array) -> tuple[ComplexArray, ComplexArray]:
    """The variance of an entry that is still unknown is infinite. The rest is the finite part."""
    cov, pseudo_cov = dual.statistics_from_real(root @ root.T)
    unknown = np.flatnonzero(flat.any(axis=1)) // 2
    cov[unknown, unknown] = np.inf
    return cov, pseudo_cov


def _without(flat: Array, seen: Array) -> Array:
    """The columns that are left once Givens rotations have gathered `seen` into one."""
    flat, (first, *others) = flat.copy(), np.flatnonzero(seen)
    gathered = seen[first]
    for other in others:
        length = np.hypot(gathered, seen[other])
        c, s, pair = gathered / length, seen[other] / length, [first, other]
        flat[:, pair], gathered = product(flat[:, pair], np.array([[c, -s], [s, c]])), length
    flat[:, first] = 0
    return _nonzero(flat)


def _nonzero(columns: Array) -> Array:
    return columns[:, columns.any(axis=0)]


def _narrowed(root: Array) -> Array:
    root = _nonzero(root)
    return root if root.shape[1] <= len(root) else np.transpose(np.linalg.qr(root.T, "r"))
