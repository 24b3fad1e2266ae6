"""Spectral lines: the carriers that show in z², and the symbol clock that shows in a power."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from .._support.types import Array

# Of the spectrogram: the bins that a line may move between frames, and the frames in a window.
_REACH, _OVERLAP = 6, 4
# How far a symbol rate may be from the given one.
CLOCK_TOLERANCE = 0.01


def local_mean(values: Array, width: float) -> Array:
    """Over a Hann window about each sample, along the first axis."""
    window = np.hanning(2 * math.ceil(width / 2) + 3)[1:-1].reshape(-1, *[1] * (values.ndim - 1))
    weight = signal.oaconvolve(np.ones((len(values), *window.shape[1:])), window, "same", 0)
    return np.asarray(signal.oaconvolve(values, window, "same", 0) / weight)


def smooth_course(values: Array, width: float) -> Array:
    """The same, with most of a trend or a bend put back."""
    return np.asarray(2 * (once := local_mean(values, width)) - local_mean(once, width))


def follow_line(s: Array, width: int) -> tuple[Array, float]:
    """The phase of the strongest drifting line, and its power over that of the bins around it.

    It is the best path through a spectrogram with windows of `width`. Paths pay for leaving a
    steady drift, which takes them straight through a crossing.
    """
    hop, size = width // _OVERLAP, 1 << (3 * width).bit_length()
    frames = sliding_window_view(np.pad(s, width // 2), width)[::hop]
    power = abs(np.fft.fft(frames * np.hanning(width), size).astype(np.complex64)) ** 2
    power /= power.mean(axis=1, keepdims=True) + 1e-30
    path = max(
        (_best_path(np.log1p(power), drift) for drift in np.arange(-3, 3.1, 0.5)),
        key=lambda each: each[0],
    )[1]
    around = power[np.arange(len(path))[:, None], (path[:, None] + np.arange(-128, 129)) % size]
    turns = smooth_course(np.unwrap(path, period=size) / size, 2 * _OVERLAP)
    turns -= np.round(turns.mean())
    phase = 2 * np.pi * np.cumsum(np.interp(np.arange(len(s)), hop * np.arange(len(path)), turns))
    return phase, float(around[:, 128].mean() / (np.median(around.mean(axis=0)) + 1e-30))


def _best_path(power: Array, drift: float) -> tuple[float, Array]:
    """Viterbi's algorithm."""
    size, moves = power.shape[1], np.arange(-_REACH, _REACH + 1)
    costs = (0.2 * (moves + drift) ** 2).astype(np.float32)[:, None]
    costs -= costs.min()
    scores = np.empty_like(power)
    scores[0] = power[0]
    sources = (np.arange(size) + moves[:, None]) % size
    for t in range(1, len(power)):
        scores[t] = power[t] + (scores[t - 1][sources] - costs).max(axis=0)
    path = [int(scores[-1].argmax())]
    for earlier in scores[-2::-1]:
        candidates = sources[:, path[-1]]
        path.append(candidates[(earlier[candidates] - costs[:, 0]).argmax()])
    return float(scores[-1].max()), np.array(path[::-1])


def clock_line(power: Array, period: float) -> tuple[float, float]:
    """The symbol period that shows near `period`, and its line's power over that of chance."""
    band = np.array([1 - 4 * CLOCK_TOLERANCE, 1 + 4 * CLOCK_TOLERANCE]) / period
    rates = np.linspace(band[0], band[1], 65 + int(8 * len(power) * (band[1] - band[0])))
    lines = abs(signal.zoom_fft(power - power.mean(), band, len(rates), fs=1, endpoint=True)) ** 2
    best = np.where(abs(rates * period - 1) <= CLOCK_TOLERANCE, lines, 0).argmax()
    return float(1 / rates[best]), float(lines[best] * math.log(2) / (np.median(lines) + 1e-300))


def symbol_times(power: Array, period: float) -> Array:
    """For each sample, a time in symbols that is whole where the power peaks."""
    steady = np.arange(len(power)) / clock_line(power, period)[0]
    line = local_mean((power - power.mean()) * np.exp(-2j * np.pi * steady), 2000 * period)
    return np.asarray(steady + np.unwrap(np.angle(line)) / (2 * np.pi))


def root_raised_cosine(t: Array, rolloff: float) -> Array:
    """At times in symbols, with unit energy over them."""
    edges = sum(np.cos(np.pi * (t + side)) * np.sinc(rolloff * t + side) for side in (-0.25, 0.25))
    return np.asarray((1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges)
