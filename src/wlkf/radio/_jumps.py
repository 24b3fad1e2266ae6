"""Jumps of the carrier's phase, as where a recording lost samples.

A loop that goes by its decisions would come out of one on the interferer. With the weights held,
and the symbols after the jump in view, the best path through all phases stays on the signal.
"""

import functools

import numpy as np

from .._support.types import Array

# Past a quarter turn, a jump would look like a smaller one with the symbols inverted.
_PHASES = np.roll(np.radians(np.arange(-80, 81, 2.5)), -32)
_STEPS = abs(np.subtract.outer(_PHASES, _PHASES)) / _PHASES[1]
# In units of the error's variance: the price of a move, and the most that one symbol costs.
_MOVES, _OUTLIER = np.minimum(2 * _STEPS, 20), 9
# The weight of the pseudo-variance: twice that of a log-likelihood, for two or three samples.
_PSEUDO = 5


def surge_in(errors: Array, variance: Array) -> int | None:
    """Where the errors first rise far above this variance."""
    sums = np.convolve(np.minimum(abs(errors) ** 2 / (variance + 1e-3), 12), np.ones(8))
    return int((sums > 48).argmax()) if (sums > 48).any() else None


def best_phases(
    along: Array, across: Array, points: Array, variance: float, before: Array, x: Array
) -> Array:
    """The θ that bring the outputs, along cos θ + across sin θ, to the points; or else zeros.

    The interferer may fit the points too. But only a true jump turns the pseudo-variance of the
    symbols' samples x, from that of the samples `before`.
    """
    outputs = np.nan_to_num(np.outer(along, np.cos(_PHASES)) + np.outer(across, np.sin(_PHASES)))
    squared = functools.reduce(np.minimum, (abs(outputs - point) ** 2 for point in points))
    errors = np.minimum(squared / variance, _OUTLIER)
    before, x = np.nan_to_num(before), np.nan_to_num(x)
    power = np.mean(abs(before) ** 2 + abs(x[: len(before)]) ** 2, axis=0) / 2 + 1e-300
    quotient = 0.9 * np.mean(before**2, axis=0) / (np.mean(abs(before) ** 2, axis=0) + 1e-300)
    lines = (x**2 * quotient.conj() / (power * (1 - abs(quotient) ** 2))).mean(axis=1)
    totals = errors - _PSEUDO * np.outer(lines, np.exp(-2j * _PHASES)).real
    totals[0] += _MOVES[0]
    for k in range(1, len(totals)):
        totals[k] += (totals[k - 1] + _MOVES).min(axis=1)
    path = [totals[-1].argmin()]
    for earlier in totals[-2::-1]:
        path.insert(0, (earlier + _MOVES[path[0]]).argmin())
    later = np.arange(len(path) // 2, len(path))
    after, plain = errors[later, np.take(path, later)].mean(), errors[later, 0].mean()
    return np.asarray(_PHASES[path] * (after < min(2, plain / 2)))
