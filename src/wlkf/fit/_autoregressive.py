"""A widely linear autoregressive signal in improper white noise, by exact maximum likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, dual
from .._arguments import as_count, as_flag, as_numbers, as_signal, with_nan
from .._isa import widest_instruction_set
from .._types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..smoothing import smooth
from . import _noisy_ar
from ._noisy_ar import Family, NoisyAR
from ._result import Fit, side_by_side
from ._scoring import maximize

# Sums over runs of samples serve as well for the information matrix, and bound the memory.
_MOST_TERMS = 1024
_ITERATIONS = 200
_DOUBLINGS = 34  # allows poles up to 1e-9 from the unit circle


def autoregressive(
    y: ArrayLike, order: int | None = None, widely_linear: bool = True, *, max_order: int = 12
) -> Fit:
    """Fit a stationary autoregressive signal with a mean, observed in white noise.

    Parameters
    ----------
    y : (T,) or (T, q) array_like
        Samples of any scale. NaN or a mask marks a gap. Channels are fitted each on its own, and
        their models are put side by side.
    order : int, optional
        By default, the one up to `max_order` with the least Bayesian information criterion.
    widely_linear : bool
        False fits no conjugate coefficients and no pseudo-variances.

    Returns
    -------
    Fit
        Its model is as from `LinearModel.autoregressive`, and its prior is the stationary one.

    Examples
    --------
    >>> import wlkf
    >>> _, y = wlkf.LinearModel.autoregressive([0.9j], Q_pseudo=0.8).simulate(5000, rng=0)
    >>> model = wlkf.fit.autoregressive(y).model
    >>> model.n_states, round(float(model.F[0, 0].imag), 1)
    (1, 0.9)
    """
    given = as_numbers("y", y)
    if given.ndim == 2 and 1 < given.shape[1] < len(given):
        return side_by_side(
            [
                autoregressive(channel, order, widely_linear, max_order=max_order)
                for channel in given.T
            ]
        )
    signal = with_nan(as_signal("y", given, 1)).ravel()
    widely_linear = as_flag("widely_linear", widely_linear)
    least = 1 if order is None else as_count("order", order, 1, _core.MAX_SIZE)
    most = as_count("max_order", max_order, 1, _core.MAX_SIZE) if order is None else least
    problem = _Problem.of(signal, widely_linear, least)
    while most > least and problem.count < _samples_needed(problem.family, most):
        most -= 1

    orders = range(least, most + 1)
    start = problem.without_scattered_gaps(orders).search(orders)
    ascent = maximize(problem.terms, start, 1e-3, _ITERATIONS)
    model = problem.model(problem.family.unpack(ascent.parameters))
    prior = model.stationary()
    loglik = float(KalmanFilter(model, prior).filter(signal, keep="loglik").loglik.sum())
    history = np.array(ascent.history) + (loglik - ascent.history[-1])
    return Fit(model, prior, loglik, ascent.converged, history)


def _samples_needed(family: Family, order: int) -> int:
    return 2 * family.size(order) + order


@dataclass(frozen=True)
class _Problem:
    """The samples, made white and of zero mean: y = center + colour @ z on the real dual."""

    z: Array
    center: Array
    colour: Array
    family: Family
    count: int

    @classmethod
    def of(cls, signal: Array, widely_linear: bool, order: int) -> "_Problem":
        present = ~np.isnan(signal)
        if (is_infinite := np.isinf(signal) & present).any():
            raise ValueError(f"y is infinite at sample {is_infinite.argmax()}")
        family = _noisy_ar.WIDELY_LINEAR if widely_linear else _noisy_ar.STRICTLY_LINEAR
        x, needed = dual.to_real(signal[present, None]), _samples_needed(family, order)
        if len(x) < needed:
            raise ValueError(f"y has {len(x)} samples, and order {order} needs at least {needed}")
        if (x == x[0]).all():
            raise ValueError("y is constant, so there is nothing to fit")
        center = x.mean(axis=0)
        _, lengths, axes = np.linalg.svd((x - center) / np.sqrt(len(x)), full_matrices=False)
        if not 1e-140 < lengths[0] < 1e140:
            raise ValueError(f"y varies by {lengths[0]:.3g}, whose square is out of range")
        if not widely_linear:
            colour = np.eye(2) * np.hypot(*lengths) / np.sqrt(2)
        elif lengths[1] < 1e-6 * lengths[0]:  # on a line, as far as complex statistics can tell
            family, colour = _noisy_ar.REAL, axes.T * [lengths[0], 0]
        else:
            colour = axes.T * lengths
        z = np.full(len(signal), np.nan, complex)
        z[present] = dual.from_real((x - center) @ np.linalg.pinv(colour).T)[:, 0]
        return cls(z, center, colour, family, len(x))

    def without_scattered_gaps(self, orders: range) -> "_Problem":
        """A quicker problem to search on.

        Gaps keep the gain from settling. Where they are many and short, a rough model draws samples
        for them from their conditional distribution.
        """
        is_gap = np.isnan(self.z)
        if (
            not len(self.z) / 500 < np.diff(is_gap).sum()
            or is_gap.mean() > 0.25
            or self.count < 2000
        ):
            return self
        covariances = self._covariances(orders)
        start = self._ranked(_noisy_ar.first_guesses(covariances, min(orders[-1], 6)))[0][1]
        rough = self.family.unpack(maximize(self.terms, start, 1, 3).parameters)
        model = replace(self, center=np.zeros(2), colour=np.eye(2)).model(rough)
        prior = model.stationary()
        drawn = model.simulate(len(self.z), 0, prior)[1][:, 0]
        drawn += (
            smooth(model, self.z - drawn + prior.mean[0], prior, "output").output - prior.mean[0]
        )
        return replace(self, z=np.where(is_gap, drawn, self.z))

    def _covariances(self, orders: range) -> Array:
        return self.family.project(_noisy_ar.lagged_covariances(self.z, 3 * orders[-1] + 2))

    def search(self, orders: range) -> Array:
        """The parameters of the best BIC. An order starts from a guess and from the last fit."""
        cost = len(self.family.maps) * np.log(self.count) / 2  # what BIC asks of one more lag
        covariances = self._covariances(orders)
        guesses = {k: self._ranked(_noisy_ar.first_guesses(covariances, k)) for k in orders}
        guessed = {k: guesses[k][0][0] - cost * k for k in orders}
        best, best_order, score, last = None, orders[0], -np.inf, None
        fits = {}
        for order in orders:
            # Far beyond the best order so far, only a guess that is good already gets a try.
            if order > best_order + 2 and guessed[order] < score - cost:
                continue
            needed = max(score, max(guessed.values()) - 1) + cost * order
            starts = guesses[order][: 1 if len(orders) > 1 else 3]
            starts += self._ranked([last.padded(order)] if last else [])
            if order > best_order + 1 and starts[0][0] < starts[-1][0] - cost:
                starts = starts[-1:]
            ascents = [maximize(self.terms, start, 0.1, _ITERATIONS, needed) for _, start in starts]
            ascent = max(ascents, key=lambda ascent: ascent.history[-1])
            last = fits[order] = self.family.unpack(ascent.parameters)
            if ascent.history[-1] - cost * order > score:
                best, best_order, score = ascent, order, ascent.history[-1] - cost * order
        if best is None:
            raise ValueError("no stationary model has a finite likelihood on y")
        # A weak axis has maxima of its own. Often it just shares the dynamics of the strong one.
        for order in fits.keys() & {best_order - 1, best_order}:
            if self.family is _noisy_ar.WIDELY_LINEAR and np.linalg.cond(self.colour) > 1.2:
                start = self._ranked([fits[order].with_first_axis_for_both()])[0][1]
                ascent = maximize(self.terms, start, 0.1, _ITERATIONS, score + cost * order)
                if ascent.history[-1] - cost * order > score:
                    best, score = ascent, ascent.history[-1] - cost * order
        return best.parameters

    def _ranked(self, guesses: Iterable[NoisyAR]) -> list[tuple[float, Array]]:
        starts = [self.family.pack(guess.stabilized(1 - 0.1 / self.count)) for guess in guesses]
        values = [-np.inf if (terms := self.terms(s)) is None else terms.sum() for s in starts]
        return sorted(zip(values, starts, strict=True), key=lambda pair: -pair[0])

    def terms(self, parameters: Array) -> Array | None:
        """The log-likelihood by runs of samples. It calls the core directly, for speed."""
        ar = self.family.unpack(parameters)
        Q, R = ar.Q_root @ ar.Q_root.T, ar.R_root @ ar.R_root.T
        if self.family is _noisy_ar.REAL:
            R[1, 1] = R[0, 0]  # any variance keeps the empty direction out of the way
        order, F = len(ar.A), ar.companion()
        blocks = np.zeros((3, *F.shape))
        blocks[0], blocks[1, :2, :2] = 0.5 * F, Q
        stationary = _stationary(F, blocks[1])
        if stationary is None or not R[0, 0] * R[1, 1] > R[0, 1] ** 2:
            return None
        blocks[2] = stationary
        (F, Q, cov), (F_conj, Q_pseudo, pseudo_cov) = dual.statistics_from_real(blocks)
        R_direct, R_pseudo = dual.statistics_from_real(R)
        arrays = {"F": F, "H": np.eye(1, order, dtype=complex), "Q": Q, "R": R_direct}
        arrays |= {"F_conj": F_conj, "Q_pseudo": Q_pseudo, "R_pseudo": R_pseudo}
        core = _core.Filter(arrays, True, False, widest_instruction_set())
        core.start(np.zeros(order, complex), cov, pseudo_cov)
        loglik = np.empty(len(self.z))
        status, _ = core.run(len(self.z), {"y": self.z - complex(*ar.mean)}, {"loglik": loglik})
        if self.family is _noisy_ar.REAL:
            loglik += np.log(R[1, 1]) / 2 * ~np.isnan(self.z)
        terms = np.add.reduceat(loglik, np.arange(0, len(loglik), 1 + len(loglik) // _MOST_TERMS))
        return terms if not status and np.isfinite(terms).all() else None

    def model(self, ar: NoisyAR) -> LinearModel:
        """The model of the samples as they were given."""
        Q_root, R_root = self.colour @ ar.Q_root, self.colour @ ar.R_root
        A, A_conj = dual.map_from_real(self.colour @ ar.A @ np.linalg.pinv(self.colour))
        Q, Q_pseudo = dual.statistics_from_real(Q_root @ Q_root.T)
        R, R_pseudo = dual.statistics_from_real(R_root @ R_root.T)
        is_wide = self.family is not _noisy_ar.STRICTLY_LINEAR
        if self.family is _noisy_ar.REAL:
            A, A_conj = ar.A[:, 0, 0], np.zeros_like(A)
        return LinearModel.autoregressive(
            A.ravel(),
            Q,
            R,
            coefficients_conj=is_wide * A_conj.ravel(),
            Q_pseudo=is_wide * Q_pseudo,
            R_pseudo=is_wide * R_pseudo,
            mean=complex(*(self.center + self.colour @ ar.mean)),
        )


def _stationary(F: Array, Q: Array) -> Array | None:
    """Σ Fᵏ Q Fᵏᵀ by doubling, which is quick and finds out by itself whether F is stable."""
    for _ in range(_DOUBLINGS):
        Q, F = Q + F @ Q @ F.T, F @ F
        if not 1e-9 < (size := abs(F).max()) < 1e12:
            return Q if size < 1 else None
    return None
