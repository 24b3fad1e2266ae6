"""Maximising a log-likelihood that is a sum over samples.

The scores of the samples have the information matrix as their covariance, so every gradient brings
a Hessian along (Berndt, Hall, Hall and Hausman). Secants mend it where the model is wrong for the
data, or where a variance is at zero and the scores vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Array

# Terms that sum to the log-likelihood, or None outside the region that is allowed.
Terms = Callable[[Array], Array | None]

_DIFFERENCE = 1e-7
_SECANTS = 8


@dataclass(frozen=True)
class Ascent:
    parameters: Array
    history: list[float]
    converged: bool


def maximize(
    terms: Terms, start: Array, tolerance: float, iterations: int, needed: float = -np.inf
) -> Ascent:
    """Climb until less than `tolerance` is left to gain, or `needed` is plainly out of reach."""
    point, values = start, terms(start)
    if values is None:
        return Ascent(start, [-np.inf], False)
    history, damping = [float(values.sum())], 1e-4
    secants: list[tuple[Array, Array]] = []
    last: tuple[Array, Array] | None = None
    for iteration in range(iterations):
        scores = _scores(terms, point, values)
        gradient = scores.sum(axis=0)
        if last is not None:
            secants = [*secants[1 - _SECANTS :], (point - last[0], last[1] - gradient)]
        last = point, gradient
        scores = scores - scores.mean(axis=0)
        curvature = _with_secants(scores.T @ scores, secants)
        metric = np.diag(curvature.diagonal() + 1e-6 * np.median(curvature.diagonal()) + 1e-9)

        while damping < 1e8:
            step = np.linalg.solve(curvature + damping * metric, gradient)
            trial = terms(point + step)
            if trial is not None and trial.sum() > history[-1]:
                break
            damping *= 8
        else:
            return Ascent(point, history, True)
        promised = gradient @ step / 2
        while trial.sum() - history[-1] > 1.3 * promised:  # flatter than the curvature says
            further = terms(point + 2 * step)
            if further is None or further.sum() <= trial.sum():
                break
            step, trial, promised = 2 * step, further, 1.5 * promised
        point, values, damping = point + step, trial, max(damping / 8, 1e-10)
        history.append(float(values.sum()))
        recent = history[-1] - history[max(0, len(history) - 3)]
        if recent < tolerance:
            return Ascent(point, history, True)
        if iteration and history[-1] + 5 * recent < needed:
            break
    return Ascent(point, history, False)


def _scores(terms: Terms, point: Array, values: Array) -> Array:
    """The derivative of each term by each parameter, from the side that is allowed."""
    scores = np.zeros((len(values), len(point)))
    for i, shift in enumerate(_DIFFERENCE * np.eye(len(point))):
        for sign in (1, -1):
            if (shifted := terms(point + sign * shift)) is not None:
                scores[:, i] = (shifted - values) / (sign * _DIFFERENCE)
                break
    return scores


def _with_secants(curvature: Array, secants: list[tuple[Array, Array]]) -> Array:
    """BFGS updates, from the steps taken and the changes of the gradient over them."""
    for step, change in secants:
        expected = curvature @ step
        if step @ change > 1e-3 * step @ expected > 0:
            curvature = (
                curvature
                + np.outer(change, change) / (step @ change)
                - np.outer(expected, expected) / (step @ expected)
            )
    return curvature
