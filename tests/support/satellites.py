"""Three satellites' BPSK, recorded by Daniel Estévez, and a plain denoiser to compare with."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scenes import root_raised_cosine
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.io import wavfile

import wlkf

# The burst in seconds, and its carrier: Hz above 1500 at the start, and Hz a second.
BURSTS = {
    "kr01": (3.17, 5.27, 27, -33),
    "pwsat2": (3.05, 5.8, -50, -2),
    "picsat": (0.6, 1.58, 15, -57),
}


def analytic(data, name):
    """The whole recording, at 48 kHz and unit power."""
    z = signal.hilbert(wavfile.read(data / "iq" / f"{name}.wav")[1].astype(float))
    return z / z.std()


@functools.cache
def baseband(data, name, keeps_offset=False):
    """The burst at 4,800 samples a second and unit power."""
    start, stop, offset, drift = BURSTS[name]
    z = analytic(data, name)[round(48_000 * start) : round(48_000 * stop)]
    t = np.arange(len(z)) / 48_000
    z = signal.resample_poly(z * np.exp(-2j * np.pi * 1500 * t), 1, 10)
    if not keeps_offset:
        t = t[::10]
        chirps = [
            np.exp(-2j * np.pi * t * (offset + f + (drift + d) / 2 * t))
            for f in np.arange(-1.5, 1.6, 0.1)
            for d in np.arange(-1, 1.1, 0.1)
        ]
        z = z * max(chirps, key=lambda chirp: abs(np.sum((z * chirp) ** 2)))
    return z / z.std()


def with_noise(z, variance, seed):
    noise = np.random.default_rng(seed).standard_normal(2 * len(z)).view(complex)
    return z + np.sqrt(variance / 2) * noise


def error_db(estimate, z):
    return 10 * np.log10(np.mean(abs(estimate - z) ** 2))


def least_squares_db(y, z, taps=12):
    """The error of the causal widely linear filter that is fitted to the clean signal."""
    x = sliding_window_view(y, taps)
    x, z = np.hstack([x, x.conj()]), z[taps - 1 :]
    return error_db(x @ np.linalg.lstsq(x, z, rcond=None)[0], z)


def excess_db(data, name, variance, seed):
    """How much worse than that the filter is, with a model fitted as `wlkf filter` fits it."""
    z = baseband(data, name)
    y = with_noise(z, variance, seed)
    fit = wlkf.fit.autoregressive(y, max_order=6)
    output = wlkf.KalmanFilter(fit.model, fit.prior).filter(y, "output").output
    return error_db(output, z) - least_squares_db(y, z)


def matched(z):
    return np.convolve(z, root_raised_cosine(0.5, 4), "same")


def at(z, instants):
    return CubicSpline(np.arange(len(z)), z)(instants)


@functools.cache
def truth(data, name):
    """A burst as recorded, the phase of its carrier, its symbols' instants, and its symbols."""
    z = baseband(data, name, keeps_offset=True)
    offset, drift = BURSTS[name][2:]
    t = np.arange(len(z)) / 4800
    chirp = 2 * np.pi * t * (offset + drift / 2 * t)
    line = signal.fftconvolve(matched(z * np.exp(-1j * chirp)) ** 2, np.hanning(161), "same")
    phase = chirp + np.unwrap(np.angle(line)) / 2
    real = matched(z * np.exp(-1j * phase)).real
    rates = np.linspace(1190, 1210, 2001)
    lines = signal.zoom_fft(real**2, [1190, 1210], 2001, fs=4800, endpoint=True)
    best = abs(lines).argmax()
    counts = np.arange(1, rates[best] * t[-1] - 1) - np.angle(lines[best]) / (2 * np.pi)
    instants = counts * 4800 / rates[best]
    return z, phase, instants, np.sign(at(real, instants))


def one_carrier(data, degrees, wanted="kr01", other="pwsat2"):
    """Two bursts on the first one's carrier, at an angle to each other."""
    (z, phase, *_), (second, its_phase, *_) = truth(data, wanted), truth(data, other)
    count = min(len(z), len(second))
    turn = phase[:count] - its_phase[:count] + np.radians(degrees)
    return z[:count] + second[:count] * np.exp(1j * turn)


def as_recorded(data, first, second):
    count = min(len(truth(data, name)[0]) for name in (first, second))
    return truth(data, first)[0][:count] + truth(data, second)[0][:count]


def symbols_in(real, data, name):
    """The matched filter's output at a burst's instants, and its symbols there."""
    *_, instants, symbols = truth(data, name)
    is_inside = instants < len(real) - 1
    return at(matched(real), instants[is_inside]), symbols[is_inside]
