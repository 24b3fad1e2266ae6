"""What the filter of a fitted model would gain on a recording, found by fitting and filtering."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.types import Array
from ..assess import Gain, gain_of
from ..fit import Fit, autoregressive
from ..kalman import KalmanFilter
from ..results import Result
from ._stretch import loudest_in

_LEAST_SAMPLES = 500
# White noise below this share of the power is not worth a figure.
_LEAST_NOISE = 0.02


def on_added_noise(z: Array, limit: int, max_order: int) -> Gain | None:
    """Widely over strictly linear, in taking z out of white, circular noise of its own power."""
    is_present, z = ~np.isnan(z), _standardized(z)
    if not _has_enough(z, limit):
        return None
    y = z + np.sqrt(0.5) * np.random.default_rng(0).standard_normal(2 * len(z)).view(complex)
    outputs = [_filtered(y, limit, max_order, wide)[1].output for wide in (False, True)]
    return gain_of(abs(outputs - z)[:, is_present] ** 2)


def on_own_noise(z: Array, limit: int, max_order: int) -> tuple[float, float] | None:
    """The dB that it takes off the white noise in z, and how many more than if strictly linear.

    None if a fit finds little noise, or cannot be sure of it. With no clean signal, the error is
    Stein's unbiased estimate: |y - output|² - R + 2 Re(gain R + gain_conj conj(R_pseudo)).
    """
    is_present, y = ~np.isnan(z), _standardized(z)
    if not _has_enough(y, limit) or (floor := _floor(y[is_present])) < _LEAST_NOISE:
        return None
    fit, wide = _filtered(y, limit, max_order, True)
    R, R_pseudo = fit.model.R.real.item(), fit.model.R_pseudo.item()
    if R < _LEAST_NOISE or any("order" not in note for note in fit.notes):
        return None
    if len(y) > limit and abs(floor / R - 1) < 0.03:  # the whole tells it better than the stretch
        R = floor

    def error(result: Result) -> float:
        passed = (result.gain[:, 0, 0] * R + result.gain_conj[:, 0, 0] * np.conj(R_pseudo)).real
        return float(np.mean((abs(y - result.output) ** 2 - R + 2 * passed)[is_present]))

    least, strict = error(wide), error(_filtered(y, limit, max_order, False)[1])
    if not min(least, strict) > 0.01 * R:
        return None
    return float(10 * np.log10(R / least)), float(10 * np.log10(strict / least))


def _has_enough(z: Array, limit: int) -> bool:
    stretch = z[loudest_in([z], limit) :][:limit]
    present = stretch[~np.isnan(stretch)]
    return len(present) >= _LEAST_SAMPLES and bool(present.std() > 1e-6)


def _standardized(z: Array) -> Array:
    z = (z - np.nanmean(z)) / np.nanmax(abs(z)).astype(float)
    return np.asarray(z / np.nanstd(z), complex)


def _floor(z: Array) -> float:
    """The level of the spectrum's lowest flat part, which no white noise exceeds."""
    window = np.hanning(34)[1:-1]
    blocks = sliding_window_view(z, 32)[::8] * window / np.linalg.norm(window)
    spectrum = np.mean(abs(np.fft.fft(blocks)) ** 2, axis=0)
    return float(spectrum[spectrum <= spectrum.min() * (1 + 20 / np.sqrt(len(z)))].mean())


def _filtered(y: Array, limit: int, max_order: int, widely_linear: bool) -> tuple[Fit, Result]:
    first = loudest_in([y], limit)
    fit = autoregressive(y[first : first + limit], None, widely_linear, max_order=max_order)
    kf = KalmanFilter(fit.model, fit.prior, widely_linear)
    return fit, kf.filter(y, keep=("output", "gain", "gain_conj"))
