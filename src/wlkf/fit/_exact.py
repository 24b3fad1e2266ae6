"""From the candidates of Whittle's likelihood to a maximum of the exact one."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from .._support.types import Array
from ._ascent import Ascent, maximize, standard_axes
from ._noisy_ar import BASES
from ._samples import MARGINS, Samples
from ._search import Candidate
from ._whittle import Periodogram, Whittle

# Candidates within this many nats of the best are judged again.
_CLOSE = 10
# Where Whittle's likelihood is no guide, a candidate climbs on this many samples, if it is the best
# or gains this many nats a sample on the simpler ones.
_TRIAL_SAMPLES, _NOTABLE = 3000, 0.05
_STEPS = 8
# A forward difference spans this many standard errors.
_DIFFERENCE = 3e-3


def refine(
    samples: Samples, data: Periodogram, found: list[Candidate], tick: Callable[[], None]
) -> tuple[Candidate, Ascent]:
    """The best candidate at its exact maximum, with the mean after its parameters."""
    start = max(_judge_the_best(samples, found), key=lambda each: each.score)
    if start.loglik == -np.inf:
        raise ValueError("no stationary model has a finite likelihood on y")
    # Without noise a filter changes nothing, and rounding makes the last nats slow to get.
    if start.ar.has_no_noise() and judged(samples, found[0]).ar.radius == found[0].ar.radius:
        return _climb(samples, data, start, tick, rounds=1, tolerance=1e-3)
    if found[0].ar.has_line(data.count):
        simplest = _climb(samples, data, _simplest(samples, data, found, tick), tick)
        if simplest[0].score > start.score:
            return simplest
    return _climb(samples, data, start, tick)


def _judge_the_best(samples: Samples, found: list[Candidate]) -> Iterator[Candidate]:
    """Those down to `_CLOSE` below the best one whose poles need not be drawn in.

    For an oversampled signal the high orders have poles so crowded that drawing them in ruins them.
    """
    least = -np.inf
    for each in found:
        if each.score <= least:
            return
        yield (exact := judged(samples, each))
        if exact.loglik > -np.inf and exact.ar.radius > each.ar.radius - 1 / samples.count:
            least = max(least, each.score - _CLOSE)


def judged(samples: Samples, each: Candidate) -> Candidate:
    """With its exact likelihood. Poles that crowd too near the unit circle for one are drawn in."""
    for margin in MARGINS:
        ar = each.ar.stabilized(1 - margin)
        parameters = each.family.pack(ar)
        if (loglik := samples.loglik(each.family, parameters)) > -np.inf and samples.settles(ar):
            return dataclasses.replace(each, parameters=parameters, loglik=loglik)
    return dataclasses.replace(each, loglik=-np.inf)


def _simplest(
    samples: Samples, data: Periodogram, found: list[Candidate], tick: Callable[[], None]
) -> Candidate:
    """The taper widens a line, and more poles may only fit that. So the simplest go first."""
    trial = samples.part(_TRIAL_SAMPLES)
    climbed: list[Candidate] = []
    record = -np.inf
    for each in sorted(found, key=lambda each: each.cost):
        if each.score > record + _NOTABLE * data.count or each is found[0]:
            record = each.score
            climbed.append(
                _climb(trial, data, judged(trial, each), tick, rounds=3, tolerance=3e-3)[0]
            )
            power, gain = trial.shortfall(each.family, climbed[-1].parameters)
            if gain < 0.002 or power < 1e-8:
                break
    return max(climbed, key=lambda each: each.score)


def _climb(
    samples: Samples,
    data: Periodogram,
    start: Candidate,
    tick: Callable[[], None],
    rounds: int = 8,
    tolerance: float = 2e-4,
) -> tuple[Candidate, Ascent]:
    """The tolerance is in nats a sample."""
    problem = _Problem(samples, data, start, tick)
    # On few samples the information is a poor guide, so a small gain says less of what is left.
    tolerance *= samples.count * min(1, samples.count / 10_000)
    point, history = problem.start, [problem.loglik(problem.start)]
    # Each round measures the standard errors anew, which shrink fast toward a line.
    for _ in range(rounds):
        before = history[-1]
        point = problem.sharpened(point) if problem.has_line else point
        ascent = maximize(problem.loglik, problem.slope, point, tolerance, _STEPS)
        history += [value for value in ascent.history if value > before]
        point = problem.whole(ascent.parameters)[problem.is_free]
        is_stalled = not history[-1] > before + tolerance
        if is_stalled or (ascent.converged and not problem.has_line):
            break
    end = dataclasses.replace(start, parameters=problem.whole(point), loglik=history[-1])
    if not samples.settles(end.ar) and judged(samples, end).loglik < start.loglik:
        end, history = (
            dataclasses.replace(start, parameters=problem.whole(problem.start)),
            history[:1],
        )
    return end, Ascent(end.parameters, history, ascent.converged or is_stalled)


class _Problem:
    """The family's parameters and the mean, but for noise that the search's bonus has decided."""

    def __init__(
        self, samples: Samples, data: Periodogram, start: Candidate, tick: Callable[[], None]
    ) -> None:
        self._samples, self._data, self._family, self._tick = samples, data, start.family, tick
        size, means = start.family.size, 1 if samples.is_on_line else 2
        self._fixed = np.append(start.parameters, np.zeros(means))[: size + means]
        self.is_free = np.ones(size + means, bool)
        if start.bonus > 1 and start.noise_error(data) > 0.06:
            self.is_free[size - len(BASES[start.family.noise]) : size] = False
        self.start, self.has_line = self._fixed[self.is_free], start.ar.has_line(data.count)
        self._last = np.empty(0), np.empty(0)
        self._information = self._whittles_information(self.start)
        self._secants: list[tuple[Array, Array]] = []

    def whole(self, free: Array) -> Array:
        """A step over the unit circle slides along it."""
        point = self._fixed.copy()
        point[self.is_free] = free
        ar = self._family.unpack(point).stabilized(1 - 2e-9)
        return np.append(self._family.pack(ar), point[self._family.size :])

    def sharpened(self, free: Array) -> Array:
        """Toward a line the drive and the poles' margin fall by powers of ten, unlike any step."""
        value = self.loglik(free)
        for drive, margin in ((0.3, 0.1), (0.3, 1), (1, 0.1), (1, 10)):
            while True:
                point = self.whole(free)
                ar = self._family.unpack(point)
                ar = ar.with_radius(max(0.5, 1 - margin * (1 - ar.radius)))
                point[: self._family.size] = self._family.pack(
                    dataclasses.replace(ar, Q_root=drive * ar.Q_root)
                )
                if not self.loglik(point[self.is_free]) > value + 0.1:
                    break
                free, value = point[self.is_free], self.loglik(point[self.is_free])
        return free

    def loglik(self, free: Array) -> float:
        return float(self._terms(free).sum())

    def _terms(self, free: Array) -> Array:
        if not np.array_equal(free, self._last[0]):
            self._last = free, self._samples.terms(self._family, self.whole(free))
        return self._last[1]

    def slope(self, free: Array) -> tuple[Array, Array]:
        """By differences along the axes of the information.

        Whittle's information cannot resolve a line. There the covariance of the terms' gradients
        stands in (Berndt, Hall, Hall and Hausman).
        """
        self._tick()
        values, identity = self._terms(free), np.eye(len(free))
        axes = standard_axes(self._information + identity)
        scores = np.array([self._terms(free + _DIFFERENCE * axis) - values for axis in axes.T])
        scores[np.isinf(scores)] = 0
        scores = np.linalg.solve(axes.T, scores / _DIFFERENCE)
        gradient, centred = scores.sum(axis=1), scores - scores.mean(axis=1, keepdims=True)
        self._information = (
            centred @ centred.T if self.has_line else self._whittles_information(free)
        )
        self._secants = [*self._secants[-4:], (free, gradient)]
        return gradient, _with_secants(self._information, self._secants)

    def _whittles_information(self, free: Array) -> Array:
        from scipy.linalg import block_diag

        at, count = Whittle(self._data, self._family, self.whole(free)), len(self.is_free)
        both = block_diag(at.slope[1], at.information_on_mean())[:count, :count]
        free_part = both[np.ix_(self.is_free, self.is_free)]
        return np.asarray(free_part * self._samples.count / self._data.count)


def _with_secants(information: Array, gradients: list[tuple[Array, Array]]) -> Array:
    """BFGS updates from the last points, for where the model is wrong for the samples.

    They work on a root, since rounding would leave the matrix itself indefinite.
    """
    root = np.linalg.inv(standard_axes(information + np.eye(len(information)))).T
    for (before, slope_before), (after, slope_after) in itertools.pairwise(gradients):
        step, change = after - before, slope_before - slope_after
        seen = step @ root
        if step @ change > 1e-3 * seen @ seen > 0:
            rest = root - np.outer(root @ seen, seen) / (seen @ seen)
            root = np.column_stack([rest, change / np.sqrt(step @ change)])
    return np.asarray(root @ root.T)
