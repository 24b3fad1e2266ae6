"""A carrier offset, which turns the pseudo-covariance and so hides impropriety."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import stats
from ._support.arguments import as_count, as_numbers, as_real, as_signal, with_nan
from ._support.types import Array, ComplexArray

__all__ = ["Carrier"]

_LEAST_SAMPLES = 256


@dataclass(frozen=True)
class Carrier:
    """A carrier of `frequency` + `drift` t, with t from the first sample.

    The units are Hz and Hz a second, or cycles a sample where `sample_rate` stays at 1.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> bits = np.random.default_rng(0).choice([-1, 1], 4000)
    >>> z = bits * np.exp(2j * np.pi * 120 * np.arange(4000) / 1000)
    >>> carrier = wlkf.Carrier.find(z, sample_rate=1000)
    >>> print(round(carrier.frequency, 2), wlkf.stats.circularity(carrier.remove(z)).round(2))
    120.0 1.0
    """

    frequency: float
    drift: float = 0
    sample_rate: float = 1

    def __post_init__(self) -> None:
        half = as_real("sample_rate", self.sample_rate, 0) / 2
        as_real("drift", self.drift)
        if abs(as_real("frequency", self.frequency)) > half:
            raise ValueError(
                f"a carrier of {self.frequency:g} lies outside ±{half:g}, half the sample rate"
            )

    def remove(self, z: ArrayLike, start: int = 0) -> ComplexArray:
        """Shift samples to baseband. `start` is the index of the first one in its stream."""
        return self._turned(z, start, -1)

    def restore(self, z: ArrayLike, start: int = 0) -> ComplexArray:
        """The inverse of `remove`."""
        return self._turned(z, start, 1)

    def _turned(self, z: ArrayLike, start: int, sign: int) -> ComplexArray:
        signal = as_numbers("z", z)
        if signal.ndim not in (1, 2):
            raise ValueError(f"z must have shape (T,) or (T, channels); got {signal.shape}")
        t = (as_count("start", start) + np.arange(len(signal))) / self.sample_rate
        turns = np.exp(2j * np.pi * sign * (t * (self.frequency + self.drift / 2 * t) % 1))
        with np.errstate(invalid="ignore"):
            turned = (with_nan(signal).T * turns).T
        return np.asarray(turned, np.complex64 if signal.dtype.char == "F" else complex)

    @classmethod
    def find(cls, z: ArrayLike, sample_rate: float = 1) -> "Carrier | None":
        """Find a carrier from its line in z². Returns None if removing it reveals no impropriety.

        z² cannot tell carriers half the sample rate apart. This gives the one nearer to the
        signal's power.
        """
        rate = as_real("sample_rate", sample_rate, 0)
        signal = with_nan(as_signal("z", z, 1)).ravel()
        if np.count_nonzero(~np.isnan(signal)) < _LEAST_SAMPLES:
            return None
        plain = float(stats.circularity(signal))
        if not plain < 0.9:
            return None
        d = np.nan_to_num(signal - np.nanmean(signal))
        d /= abs(d).max()
        twice, twice_drift = _strongest_chirp(d**2)
        middle = twice / 2 + twice_drift / 4 * len(d)
        neighbours = np.vdot(d[:-1], d[1:]) * np.exp(-2j * np.pi * middle)
        is_other = neighbours.real < -4 * np.vdot(d, d).real / np.sqrt(len(d))
        found = cls((twice / 2 + is_other / 2 + 0.5) % 1 - 0.5, twice_drift / 2)
        moved = found.remove(np.where(np.isnan(signal), np.nan, d))
        # The search had about T frequencies, and as many drifts, to choose from.
        is_chance = not stats.impropriety_test(moved).pvalue * len(d) ** 2 < 0.01
        if is_chance or not stats.circularity(moved) > plain + 0.1:
            return None
        return cls(float(found.frequency * rate), float(found.drift * rate**2), rate)


def _peak(s: Array) -> tuple[float, float]:
    """The size and the frequency of the strongest tone."""
    size = 1 << (2 * len(s) - 1).bit_length()
    spectrum = abs(np.fft.fft(s, size))
    return float(spectrum.max()), (int(spectrum.argmax()) / size + 0.5) % 1 - 0.5


def _strongest_chirp(s: Array) -> tuple[float, float]:
    """The f and the r that make |Σ s[n] exp(-2πj (f n + r n² / 2))| large."""
    from scipy.optimize import minimize

    count = len(s)
    # In s[n + lag] conj(s[n]), a chirp is a tone at r lag.
    drifts = [
        0,
        *(
            _peak(s[lag:] * s[:-lag].conj())[1] / lag
            for lag in (count // 3, count // 10, count // 40)
        ),
    ]
    peaks = [(*_peak(Carrier(0, drift).remove(s)), drift) for drift in drifts]
    _, frequency, drift = max(peaks)

    # What is left turns slowly, so sums over runs of samples serve. x is in cycles over the whole.
    run = max(1, count // 2048)
    sums = np.add.reduceat(Carrier(frequency, drift).remove(s), np.arange(0, count, run))
    t = (np.arange(len(sums)) * run + (run - 1) / 2) / count
    centre = np.average(t, weights=abs(sums) ** 2 + 1e-300)

    def loss(x: Array) -> float:
        return float(-abs(sums @ np.exp(-2j * np.pi * (x[0] * t + x[1] * (t - centre) ** 2 / 2))))

    grid = [(*_peak(sums * np.exp(-1j * np.pi * r * (t - centre) ** 2)), r) for r in range(-60, 61)]
    start = np.array([max(grid)[1] * count / run, max(grid)[2]])
    options = {"initial_simplex": start + 0.2 * np.eye(3, 2), "fatol": np.inf}
    best = minimize(loss, start, method="Nelder-Mead", options=options).x  # type: ignore[call-overload]
    frequency, drift = frequency + (best[0] - best[1] * centre) / count, drift + best[1] / count**2
    if abs(drift) * count**2 < 0.5:  # under a sixtieth of a cycle anywhere, once f takes its share
        return frequency + drift * count * centre, 0
    return frequency, drift
