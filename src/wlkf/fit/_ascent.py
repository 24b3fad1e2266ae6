"""Maximising a log-likelihood by Fisher scoring, in SciPy's trust region."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.types import Array

# After this many steps in a row that gain nothing, rounding hides the slope.
_MOST_REFUSED = 8


@dataclass(frozen=True)
class Ascent:
    parameters: Array
    history: list[float]
    converged: bool


def maximize(
    loglik: Callable[[Array], float],
    slope: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: float,
    iterations: int,
    needed: float = -np.inf,
) -> Ascent:
    """Climb until less than `tolerance` is left to gain, or `needed` is plainly out of reach.

    `loglik` is minus infinity outside the region that is allowed. `slope` gives its gradient and
    its information, and is asked only at the points that are taken.
    """
    from scipy.optimize import minimize

    history, gains, has_ended = [loglik(start)], [np.inf], False
    if history[0] == -np.inf:
        return Ascent(start, history, False)
    # The optimiser counts in standard errors. The identity bounds those that the data leave open.
    identity, origin, first = np.eye(len(start)), np.zeros(len(start)), slope(start)
    axes = standard_axes(first[1] + identity)

    @functools.lru_cache(3)
    def value(*u: float) -> float:
        return loglik(start + axes @ u) if any(u) else history[0]

    @functools.lru_cache(3)
    def local(*u: float) -> tuple[Array, Array]:
        gradient, information = slope(start + axes @ u) if any(u) else first
        return -gradient @ axes, axes.T @ (information + identity) @ axes + 1e-9 * identity

    def is_last(u: Array) -> bool:
        """A step that follows a refused one gains little for that reason."""
        return bool(0 < value(*u) - history[-1] < tolerance and gains[-1] > 0)

    def is_hopeless(u: Array) -> bool:
        gradient, curvature = local(*u)
        return bool(value(*u) + 1.5 * gradient @ np.linalg.solve(curvature, gradient) + 1 < needed)

    def curvature(u: Array) -> Array:
        """SciPy asks before it has judged a step."""
        return identity if value(*u) <= history[-1] or is_last(u) else local(*u)[1]

    def gradient(u: Array) -> Array:
        """SciPy asks once more after the end, for a report that nobody reads."""
        return origin if has_ended else local(*u)[0]

    def cost(u: Array) -> float:
        return -value(*u)

    def after_step(u: Array) -> None:
        nonlocal has_ended
        is_over = is_last(u)
        gains.append(value(*u) - history[-1])
        history.extend([value(*u)] * bool(gains[-1] > 0))
        if is_over or not any(gains[-_MOST_REFUSED:]) or (value(*u) < needed and is_hopeless(u)):
            has_ended = True
            raise StopIteration

    if is_hopeless(origin):
        return Ascent(start, history, False)
    calls: dict[str, Any] = {"jac": gradient, "hess": curvature, "callback": after_step}
    options: Any = {"initial_trust_radius": 30, "eta": 0, "gtol": tolerance**0.5 / 10}
    options["maxiter"] = iterations
    calls |= {"method": "trust-exact", "options": options}
    found = minimize(cost, origin, **calls)
    return Ascent(start + axes @ found.x, history, found.status != 1)


def standard_axes(information: Array) -> Array:
    """A matrix B with B Bᵀ = information⁻¹."""
    scale = information.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14)))
