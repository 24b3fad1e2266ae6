"""Steady tones in white noise, by least squares. A periodogram is too coarse to fit their poles."""

from dataclasses import dataclass

import numpy as np

from .. import dual
from .._support.types import Array
from ._noisy_ar import Family, NoisyAR
from ._samples import Samples
from ._search import Candidate, cost_of

# Fewer samples cannot tell a tone from a resonance, and more are not needed.
_LEAST_SAMPLES, _MOST_SAMPLES = 1000, 2**15
# A tone's power is this many times the median over so many bins on each side of it.
_CLEAR, _AROUND = 40, 32
# Peaks that are fewer bins apart are one tone that wanders.
_APART = 8
# A real tone drifts in the end, so a filter remembers at most this share of the samples.
_MEMORY = 1 / 8
# An amplitude below this is lost in the floor that every model gets.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class _Tones:
    angles: Array
    amplitudes: Array
    mean: complex
    rest: Array


def as_tones(samples: Samples, families: list[Family]) -> Candidate | None:
    """The model with a pole for each tone, and the mean after its parameters.

    It is None unless the samples are such tones in white noise, and a family has room for them.
    """
    part = samples.part(_MOST_SAMPLES)
    tones = _find(part.z, families[-1].order) if part.count >= _LEAST_SAMPLES else None
    if tones is None or (np.nanstd(tones.rest) > _ROUNDING and part.correlation(tones.rest) > 0):
        return None
    order = max(len(tones.angles), families[0].order)
    allowed = [each for each in families if each.order == order and each.maps != "any"]
    for margin in 10.0 ** np.arange(-11, -4):
        found = [_best_drive(samples, tones, family, margin) for family in allowed]
        if min(each.loglik for each in found) > -np.inf:
            return max(found, key=lambda each: each.score)
    return None


def _find(z: Array, most: int) -> _Tones | None:
    """It adds the highest peak of the rest, and refines all angles by Gauss and Newton."""
    places = np.flatnonzero(~np.isnan(z))
    n, present, rest = places - places.mean(), z[places], z.copy()
    angles, tones = np.empty(0), None
    while (angle := _clear_peak(np.nan_to_num(rest))) is not None:
        bins = abs(np.exp(1j * angles) - np.exp(1j * angle)) * len(z) / (2 * np.pi)
        if len(angles) == most or (bins < _APART).any():
            return None
        angles = np.append(angles, angle)
        for _ in range(4):
            waves = np.exp(1j * np.outer(n, np.append(angles, 0)))
            adjoint = waves.conj().T
            inverse = np.linalg.pinv(adjoint @ waves)
            amplitudes = inverse @ (adjoint @ present)
            rest[places] = present - waves @ amplitudes
            slopes = 1j * n[:, None] * (waves * amplitudes)[:, :-1]
            slopes -= waves @ (inverse @ (adjoint @ slopes))
            curvature, pull = slopes.conj().T @ slopes, rest[places].conj() @ slopes
            angles = angles + np.linalg.lstsq(curvature.real, pull.real, rcond=None)[0]
        tones = _Tones(angles, amplitudes[:-1], amplitudes[-1], rest)
    return tones


def _clear_peak(z: Array) -> float | None:
    """Its angle a sample."""
    from scipy import fft

    size = fft.next_fast_len(4 * len(z))
    power = abs(fft.fft(z, size)) ** 2
    peak, span = power.argmax(), 4 * _AROUND
    around = np.median(power.take(np.arange(peak - span, peak + span), mode="wrap"))
    is_clear = power[peak] > max(_CLEAR * around, (_ROUNDING * len(z)) ** 2)
    return float(2 * np.pi * peak / size) if is_clear else None


def _best_drive(samples: Samples, tones: _Tones, family: Family, margin: float) -> Candidate:
    """Q rises by powers of ten while that gains, and no pole comes within `margin` of the circle.

    A pole at the distance m from it has the power Q / 2m, over its squared distances to the others.
    """
    x = dual.to_real(tones.rest[~np.isnan(tones.rest), None])[:, : 2 - samples.is_on_line]
    poles, (count, parts) = np.exp(1j * tones.angles), x.shape
    spacings = (abs(poles - poles[:, None]) + np.eye(len(poles))).prod(axis=1) ** 2
    weights = 2 * abs(tones.amplitudes) ** 2 * spacings
    is_improper = family.noise == "improper"
    R_root = np.linalg.qr(x / np.sqrt(count))[1].T if is_improper else x.std() * np.eye(2)

    def at(Q: float) -> Candidate:
        coefficients = -np.poly(poles * (1 - np.clip(Q / weights, margin, 0.1)))[1:] + 0j
        A = dual.map_to_real(coefficients[:, None, None])
        point = family.pack(NoisyAR(A, np.sqrt(Q / parts) * np.eye(2), R_root))
        point = np.append(point, [tones.mean.real, tones.mean.imag][:parts])
        loglik = samples.loglik(family, point) if samples.settles(family.unpack(point)) else -np.inf
        return Candidate(family, point, loglik, 0, cost_of(family, samples.count))

    Q = max(margin * weights.max() / count, x.var() * spacings.max() / (_MEMORY * count) ** 2)
    best = at(Q)
    while best.loglik > -np.inf and (other := at(Q := 10 * Q)).loglik > best.loglik:
        best = other
    return best
