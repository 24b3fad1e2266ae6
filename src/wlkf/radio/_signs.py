"""What a recording shows of a digital signal, with nothing known. Rates are in cycles a sample."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from .._support.types import Array

_LEAST_SAMPLES, _SEGMENT = 1024, 1 << 15


class Signs(NamedTuple):
    symbol_rate: float
    is_real: bool  # along its carrier, as BPSK is, or once derotated, as MSK is


def signs_of(z: Array) -> Signs | None:
    """None unless a clock shows, at a rate that suits the width of the band."""
    is_there = np.isfinite(z)
    z = np.where(is_there, z - z[is_there].mean(), 0) if is_there.sum() >= _LEAST_SAMPLES else z[:0]
    if not z.any():
        return None
    centre, width = _band(z := z / abs(z).max())
    if not width * len(z) > 300:
        return None
    down = max(1, int(0.25 / width))
    z = z * np.exp(-2j * np.pi * centre * np.arange(len(z)))
    z = signal.resample_poly(z, 2, down)  # so that its squares do not alias
    scale = 2 / down
    # The power of a signal with a constant envelope shows no clock, but that of its steps does.
    rates, lines = _lines(np.column_stack([abs(z[1:]) ** 2, abs(np.diff(z)) ** 2]))
    twice, doubled = _lines(z[:, None] ** 2, 8)
    least, most = 0.45 * width / scale, 2.5 * width / scale
    lines[(rates < least) | (rates > most)] = 0
    if lines.max() > 1:
        best = rates[lines.argmax()]
        below = [best / n for n in (3, 2) if lines[abs(rates - best / n).argmin()] > 1]
        return Signs(float([*below, best][0] * scale), bool(doubled.max() > 1))
    # The square of a real signal has lines that are a symbol rate apart.
    apart = abs(twice[doubled > 1] - twice[doubled.argmax()])
    apart = apart[(apart > least) & (apart < most)]
    return Signs(float(np.median(apart) * scale), True) if len(apart) else None


def band_centre(z: Array, period: float) -> tuple[float, float]:
    """Where the strongest band of a symbol rate lies, and the power at 0 over the power there."""
    present = z[np.isfinite(z)]
    if not present.any():
        return 0, 1
    f, power = _spectrum(present - present.mean(), 16 * period)
    power = np.maximum(power - np.quantile(power, 0.1), 0) + 1e-300
    band = ndimage.uniform_filter1d(power, max(1, round(len(f) / period)), mode="wrap")
    return float(f[band.argmax()]), float(band[0] / band.max())


def _spectrum(z: Array, size: float) -> tuple[Array, Array]:
    size = min(len(z), round(size))
    return signal.welch(z, nperseg=size, detrend=False, return_onesided=False)


def _band(z: Array) -> tuple[float, float]:
    """The centre and the width of what stands above the floor. Both are 0 if tones prevail."""
    f, power = _spectrum(z, min(2048, len(z) / 16))
    smooth = ndimage.median_filter(power, 9, mode="wrap")
    excess = np.maximum(smooth - np.quantile(smooth, 0.05), 0)
    if excess.sum() < 2 * (power - smooth).sum() or smooth.max() < 2 * smooth.min():
        return 0, 0
    centre = np.angle(excess**2 @ np.exp(2j * np.pi * f)) / (2 * np.pi)
    return float(centre), float(excess.sum() ** 2 / (excess**2).sum() / len(f))


def _lines(columns: Array, parts: int = 1) -> tuple[Array, Array]:
    """Frequencies, and for each the power over what chance would reach among its neighbours.

    It is the most in any segment or column. More `parts` make them shorter, for a line that drifts.
    """
    size = max(256, min(len(columns), _SEGMENT) // parts)
    f, _, power = signal.spectrogram(
        columns.T, 1, "hann", size, size // 2, 2 * size, return_onesided=False
    )
    groups = power[:, : len(f) // 128 * 128].reshape(len(power), -1, 128, power.shape[-1])
    floor = ndimage.maximum_filter1d(np.median(groups, axis=2), 3, axis=1, mode="wrap")
    floor = floor[:, np.minimum(np.arange(len(f)) // 128, floor.shape[1] - 1)] / np.log(2)
    return fft.fftfreq(len(f)), (power / (floor + 1e-300)).max(axis=(0, 2)) / (
        np.log(power.size) + 14
    )
