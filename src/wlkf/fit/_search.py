"""Choosing among families of noisy autoregressions, by Whittle's likelihood.

The likelihood alone often cannot tell white noise from a white floor in the signal's spectrum, and
a filter passes whatever it takes for signal. So a model gets a bounded bonus, a log prior, for
taking the floor of the spectrum for noise. It decides only where the samples do not.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._support.types import Array
from ._ascent import maximize, standard_axes
from ._noisy_ar import BASES, Family, NoisyAR, yule_walker
from ._whittle import Periodogram, Whittle

# In nats: the largest bonus; what improper noise and conjugate coefficients each have to gain
# beyond the Bayesian information criterion; and how far out of reach a family still gets a try.
_BONUS, _STRONG_EVIDENCE, _DOUBT = 20.0, 5, 5
# Fewer samples than this show no floor.
_LEAST_FOR_BONUS = 500


@dataclass(frozen=True)
class Candidate:
    family: Family
    parameters: Array
    loglik: float
    bonus: float
    cost: float

    @property
    def score(self) -> float:
        return self.loglik + self.bonus - self.cost

    @property
    def ar(self) -> NoisyAR:
        return self.family.unpack(self.parameters)

    def noise_error(self, data: Periodogram) -> float:
        """About the standard error of the noise's variance, as a share of it."""
        size = self.family.size
        roots = slice(size - len(BASES[self.family.noise]), size)
        information = Whittle(data, self.family, self.parameters).slope[1] + np.eye(size)
        error = np.linalg.norm(standard_axes(information)[roots])
        return float(2 * error / (np.linalg.norm(self.parameters[roots]) + 1e-100))


def search(
    data: Periodogram, families: Iterable[Family], progress: Callable[[float], None]
) -> list[Candidate]:
    """The maxima of those families that could have the best score, best first.

    It goes from few parameters to many, until the best leaves too little to pay for more.
    """
    queue = sorted(families, key=lambda family: cost_of(family, data.count))
    found: dict[Family, Candidate] = {}
    score, ceiling = -np.inf, np.inf
    for done, family in enumerate(queue):
        if ceiling - cost_of(family, data.count) < score:
            break
        smaller = (
            replace(family, order=family.order - 1),
            replace(family, maps="complex"),
            replace(family, noise="circular"),
        )
        nested = [found[each] for each in smaller if each in found]
        best = _climb(data, family, _best_guess(data, family), score)
        if nested:
            start = max(nested, key=lambda each: each.score + each.cost).ar
            other = _climb(data, family, start, max(score, best.score + 1))
            best = max(best, other, key=lambda each: each.score)
        found[family] = best
        if best.score > score:
            headroom = Whittle(data, family, best.parameters).headroom()
            score, ceiling = best.score, best.loglik + 2 * headroom + _BONUS + _DOUBT
        progress((done + 1) / len(queue))
    return sorted(found.values(), key=lambda each: -each.score)


def cost_of(family: Family, count: float) -> float:
    doubtful = (family.noise == "improper") + (family.maps == "any")
    return float(family.size * np.log(count) / 2 + _STRONG_EVIDENCE * doubtful)


def _bonus(data: Periodogram, family: Family, parameters: Array) -> tuple[float, Array]:
    """With its gradient. It rises smoothly with the harmonic mean of the noise's two variances."""
    basis, gradient = BASES[family.noise].reshape(-1, 4), np.zeros(family.size)
    a, b, c, d = root = parameters[-len(basis) :] @ basis
    determinant, trace = a * d - b * c, root @ root + 1e-300
    mean, full = 2 * determinant**2 / trace, 1.3 * data.most_noise  # the least eigenvalue errs low
    share, most = min(mean / full, 1), _BONUS * (data.count > _LEAST_FOR_BONUS)
    if family.drive == "circular":  # on noncircular samples its likelihood overstates the evidence
        most *= 1 + 8 * data.circularity
    by_root = (4 * determinant * np.array([d, -c, -b, a]) - 2 * mean * root) / trace
    gradient[-len(basis) :] = most * 6 * share * (1 - share) / full * (basis @ by_root)
    return most * share**2 * (3 - 2 * share), gradient


def _climb(data: Periodogram, family: Family, start: NoisyAR, needed: float) -> Candidate:
    @functools.lru_cache(3)
    def at(*parameters: float) -> tuple[Whittle, float, Array]:
        point = np.array(parameters)
        return Whittle(data, family, point), *_bonus(data, family, point)

    def slope(point: Array) -> tuple[Array, Array]:
        whittle, _, pull = at(*point)
        return whittle.slope[0] + pull, whittle.slope[1]

    cost = cost_of(family, data.count)
    found = maximize(
        lambda point: at(*point)[0].loglik + at(*point)[1],
        slope,
        family.pack(start),
        0.05 + 5e-6 * data.count,
        100,
        needed + cost,
    ).parameters
    return Candidate(family, found, at(*found)[0].loglik, at(*found)[1], cost)


def _best_guess(data: Periodogram, family: Family) -> NoisyAR:
    def value(ar: NoisyAR) -> float:
        point = family.pack(ar)
        return Whittle(data, family, point).loglik + _bonus(data, family, point)[0]

    splits = data.splits + [data.split_by_axis] * (family.noise == "improper")
    guesses = (yule_walker(covariances, noise, family) for covariances, noise in splits)
    return max((ar.stabilized(1 - 0.1 / data.count) for ar in guesses), key=value)
