"""One channel's samples, and the exact likelihood of a noisy autoregression on them."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _core, dual
from .._linalg import lyapunov
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._support.types import Array
from ..models import LinearModel
from ..normal import ComplexNormal
from ..smoothing import smooth
from ._noisy_ar import Family, NoisyAR
from ._whittle import Periodogram

# How far poles stay from the unit circle, at the least and where that fails.
MARGINS = 10.0 ** np.arange(-9, 0)
# A gap of more samples than this is tapered out of the periodogram, and a shorter one filled in.
_SHORT_GAP = 64
_LAGS = 24
# Sums over runs of samples serve as well for the information, and bound the memory.
_MOST_TERMS = 1024


@dataclass(frozen=True)
class Samples:
    """y = center + unit z, where z has zero mean, unit power, and most of that in its real part.

    `floor` is the root of a noise at the level of rounding, which keeps the likelihood finite. For
    samples on a line, it also stands in for the empty direction.
    """

    z: Array
    center: complex
    unit: complex
    floor: Array
    is_on_line: bool

    @classmethod
    def of(cls, y: Array, widely_linear: bool) -> "Samples":
        present = y[~np.isnan(y)]
        if (present == present[0]).all():
            raise ValueError("y is constant, so there is nothing to fit")
        center = complex(present.mean())
        x = dual.to_real(present[:, None] - center) / np.sqrt(len(present))
        _, lengths, axes = np.linalg.svd(x, full_matrices=False)
        if not 1e-140 < lengths[0] < 1e140:
            raise ValueError(f"y varies by {lengths[0]:.3g}, whose square is out of range")
        unit = complex(*axes[0]) * np.hypot(*lengths)
        width = lengths[1] / lengths[0] if widely_linear else 1
        z = (y - center) / unit
        if width < 1e-7:  # as far as complex statistics can tell
            return cls(z.real + 0j, center, unit, np.diag([1e-7, 1e7]), True)
        return cls(z, center, unit, 1e-7 * width * np.eye(2), False)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.z)))

    def part(self, count: int) -> "Samples":
        """The stretch in the middle that has this many samples present."""
        places = np.flatnonzero(~np.isnan(self.z))[max(0, self.count - count) // 2 :][:count]
        return replace(self, z=self.z[places[0] : places[-1] + 1])

    def taper(self) -> Array:
        """Weights that fade out toward both ends, and toward each long gap."""
        places = np.flatnonzero(~np.isnan(self.z))
        taper = np.zeros(len(self.z))
        for run in np.split(places, np.flatnonzero(np.diff(places) > _SHORT_GAP) + 1):
            inside = (np.arange(run[-1] + 1 - run[0]) + 0.5) / (run[-1] + 1 - run[0])
            fade = np.minimum(10 * np.minimum(inside, 1 - inside), 0.5)
            taper[run[0] : run[-1] + 1] = np.sin(np.pi * fade) ** 2
        return taper

    def periodogram(self, taper: Array, order: int, rough: NoisyAR | None = None) -> Periodogram:
        """The gaps hold zeros, or with a `rough` model, draws from their distribution."""
        is_gap, filling = np.isnan(self.z), np.zeros_like(self.z)
        if rough is not None:
            model, prior = replace(self, center=0, unit=1).stationary_model(rough)
            drawn = model.simulate(len(self.z), 0, prior)[1][:, 0]
            filling = drawn + smooth(model, self.z - drawn, prior, "output").output
        x = dual.to_real(np.where(is_gap, filling, self.z)[:, None])
        count = (taper[~is_gap] ** 2).sum() * (taper**2).sum() / (taper**4).sum()
        return Periodogram(x, taper, count, self.floor, order)

    def loglik(self, family: Family, parameters: Array) -> float:
        return float(self.terms(family, parameters).sum())

    def terms(self, family: Family, parameters: Array) -> Array:
        """The log-likelihood by runs of samples. The mean follows the family's own parameters."""
        starts = np.arange(0, len(self.z), 1 + len(self.z) // _MOST_TERMS)
        terms = self._filter(family, parameters, {"loglik": np.empty(len(self.z))})
        return np.full(len(starts), -np.inf) if terms is None else np.add.reduceat(terms, starts)

    def shortfall(self, family: Family, parameters: Array) -> tuple[float, float]:
        """The innovations' power, and the nats a sample that their correlation could still gain."""
        errors = self._filter(family, parameters, {"innovation": np.empty_like(self.z)})
        if errors is None:
            return np.inf, np.inf
        errors = errors[np.flatnonzero(~np.isnan(errors))[min(self.count // 10, 100)] :]
        power = np.nanmean(errors.real**2 if self.is_on_line else abs(errors) ** 2)
        return float(power), self.correlation(errors, family.drive == "circular")

    def correlation(self, errors: Array, is_strict: bool = False) -> float:
        """The nats a sample that it could gain, beyond chance."""
        x = dual.to_real(np.nan_to_num(errors[:, None]))[:, : 2 - self.is_on_line]
        white = np.linalg.svd(x, full_matrices=False)[0]
        lags = range(1, min(_LAGS, len(x) // 10) + 1)
        if is_strict:  # such a model does not answer for pseudo-correlations
            white = 2**0.25 * dual.from_real(x) / np.linalg.norm(x)
        gain = sum(np.sum(abs(white[k:].conj().T @ white[:-k]) ** 2) for k in lags) / 2
        terms = len(lags) * x.shape[1] ** 2  # chance gives each a chi-squared over the count
        return float(gain - (terms + 4 * np.sqrt(2 * terms)) / 2 / self.count)

    def _filter(self, family: Family, parameters: Array, out: dict[str, Array]) -> Array | None:
        """One result, or None if the model is out of range. It calls the core directly."""
        ar = family.unpack(parameters)
        order, F = family.order, ar.companion()
        duals = np.zeros((3, *F.shape))
        duals[0], duals[1, :2, :2] = 0.5 * F, ar.Q_root @ ar.Q_root.T
        if (stationary := lyapunov.solve(F, duals[1], negligible=1e-9)) is None:
            return None
        duals[2] = stationary
        (F, Q, cov), (F_conj, Q_pseudo, pseudo_cov) = dual.statistics_from_real(duals)
        R = ar.R_root @ ar.R_root.T + self.floor**2
        if self.is_on_line:  # any variance keeps the empty direction out of the way
            R[1, 1] = R[0, 0]
        R_direct, R_pseudo = dual.statistics_from_real(R)
        arrays = {"F": F, "H": np.eye(1, order, dtype=complex), "Q": Q, "R": R_direct}
        arrays |= {"F_conj": F_conj, "Q_pseudo": Q_pseudo, "R_pseudo": R_pseudo}
        core = _core.Filter(arrays, True, False, widest_instruction_set())
        core.start(np.zeros(order, complex), cov, pseudo_cov)
        y = self.z - complex(*parameters[family.size :])
        for span in blocks.spans(len(y), {}, {}, core.dtype, 8 * (order + 1) ** 3):
            part = slice(span.start, span.stop)
            if core.run(len(span), {"y": y[part]}, {k: a[part] for k, a in out.items()})[0]:
                return None
        if self.is_on_line and "loglik" in out:
            out["loglik"] += np.log(R[1, 1]) / 2 * ~np.isnan(y)
        return next(iter(out.values()))

    def stationary_model(self, ar: NoisyAR, mean: complex = 0) -> tuple[LinearModel, ComplexNormal]:
        """That of the samples as they were given, with its stationary distribution.

        Poles that crowd too near the unit circle for that are drawn in.
        """
        for margin in (0, *MARGINS):
            model = self._model(ar.stabilized(1 - margin), mean)
            with contextlib.suppress(ValueError):
                return model, model.stationary()
        raise ValueError("no stationary model fits y")

    def settles(self, ar: NoisyAR) -> bool:
        """Whether its stationary distribution can be computed."""
        try:
            self._model(ar, 0).stationary()
        except ValueError:
            return False
        return True

    def _model(self, ar: NoisyAR, mean: complex) -> LinearModel:
        R = (ar.R_root @ ar.R_root.T + self.floor**2) * [1, not self.is_on_line]
        A, A_conj = (part.ravel() for part in dual.map_from_real(ar.A))
        if self.is_on_line:
            A, A_conj = A + A_conj, 0 * A
        Q, Q_pseudo = dual.statistics_from_real(ar.Q_root @ ar.Q_root.T)
        R, R_pseudo = dual.statistics_from_real(R)
        power, square = abs(self.unit) ** 2, self.unit**2
        return LinearModel.autoregressive(
            A,
            power * Q,
            power * R,
            coefficients_conj=square / power * A_conj,
            Q_pseudo=square * Q_pseudo,
            R_pseudo=square * R_pseudo,
            mean=self.center + self.unit * mean,
        )
