"""`separate`. Widths are in symbols, and `period` is the samples of one."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from .._support.arguments import as_count, as_real, as_signal, with_nan
from .._support.types import Array
from ..models import LinearModel
from ..normal import ComplexNormal
from ..smoothing import smooth
from ._lines import (
    CLOCK_TOLERANCE,
    clock_line,
    follow_line,
    local_mean,
    smooth_course,
    symbol_times,
)
from ._signs import signs_of
from ._symbols import Train, detect

_LINE_WIDTH, _PHASE_WIDTH, _LEVEL_WIDTH = 128, 32, 200
_LEAST_SYMBOLS = 2 * _LINE_WIDTH
_ROUNDS = 8
# In cycles a symbol.
_LEAST_APART = 0.006


@dataclass(frozen=True, eq=False)
class Separation:
    """What `separate` returns. ``(carriers * signals).sum(1)`` is z without its noise.

    Attributes
    ----------
    signals : (T, signals) ndarray of float
        Each has unit power, and either sign. The strongest comes first.
    carriers : (T, signals) ndarray of complex
        Each signal's complex gain at each sample.
    unexplained : float
        The share of the power in the signals' band that is not in that sum.
    """

    signals: Array
    carriers: Array
    unexplained: float


def separate(z: ArrayLike, sample_rate: float, symbol_rate: float, signals: int = 2) -> Separation:
    """Separate real-valued signals on different, drifting carriers, with no known symbols.

    Lines in z² give the carriers, and a Kalman smoother the signals. Where those are BPSK,
    detecting their symbols together refines both.

    Parameters
    ----------
    z : (T,) array_like
        At least 256 symbols in which all the signals are present. NaN stays NaN.
    sample_rate, symbol_rate : float
        Each signal's symbol rate may be 1 % off.
    signals : int
        The number of signals to find, at most 3.

    Raises
    ------
    ValueError
        If it finds fewer carriers than `signals`. It warns if the signals that it finds leave much
        of z unexplained.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> b = np.random.default_rng(0).choice([-1, 1], (1000, 2)).repeat(4, axis=0)
    >>> z = (b * np.exp([0.05j, -0.08j] * np.arange(4000)[:, None])) @ [1, 0.7]
    >>> found = wlkf.radio.separate(z, sample_rate=4800, symbol_rate=1200)
    >>> abs(np.mean(np.sign(found.signals[1::4]) * b[1::4], axis=0))
    array([1., 1.])
    """
    period = as_real("sample_rate", sample_rate, 0) / as_real("symbol_rate", symbol_rate, 0)
    count, given = as_count("signals", signals, 1, 3), as_signal("z", z, 1)
    if given.dtype.kind != "c":
        raise TypeError(f"z must be complex samples, got {given.dtype}")
    samples = with_nan(given).ravel().astype(complex)
    is_gap = np.isnan(samples)
    samples[is_gap] = 0
    if period < 1.5:
        raise ValueError(f"z needs at least 1.5 samples a symbol, and has {period:.3g}")
    if (present := np.count_nonzero(samples) / period) < _LEAST_SYMBOLS:
        raise ValueError(f"z needs at least {_LEAST_SYMBOLS} symbols, and has {present:.0f}")
    if not math.isfinite(peak := abs(samples).max()):
        raise ValueError(f"z is infinite at sample {np.isinf(samples).argmax()}")

    centre, up, down = _band(samples / peak, period)
    turn = np.exp(2j * np.pi * centre * np.arange(len(samples)))
    narrow = signal.resample_poly(samples / peak / turn, up, down)
    level = np.sqrt(np.mean(abs(narrow) ** 2))
    waves, gains = _separate(narrow / level, period * up / down, count)
    unexplained = float(np.mean(abs(narrow / level - (gains * waves).sum(axis=1)) ** 2))
    if np.diff(np.flatnonzero(samples)).max() > 24 * period:
        warnings.warn("after a long gap, the signals may have changed sign", stacklevel=2)
    clocks = (
        clock_line(wave**2, period * up / down)[1] for wave in (narrow[:, None] / gains).real.T
    )
    signs = signs_of(samples) if max(clocks) < 20 else None
    if signs and abs(signs.symbol_rate * period - 1) > CLOCK_TOLERANCE:
        shown = signs.symbol_rate * sample_rate
        warnings.warn(f"the symbol rate does not fit: a clock shows at {shown:.5g}", stacklevel=2)
    elif unexplained > 0.3:
        warnings.warn(
            f"the signals leave {unexplained:.0%} of the power unexplained, so they may still be "
            "mixed: z has much noise, more signals, or another symbol rate",
            stacklevel=2,
        )

    waves = signal.resample_poly(waves, down, up)[: len(samples)]
    gains = signal.resample_poly(gains, down, up, padtype="edge")[: len(samples)]
    waves[is_gap] = np.nan
    sizes = np.sqrt(np.nanmean(waves**2, axis=0))
    order = np.argsort(-sizes * abs(gains).mean(axis=0))
    carriers = gains * turn[:, None] * (sizes * level * peak)
    return Separation((waves / sizes)[:, order], carriers[:, order], unexplained)


def _band(z: Array, period: float) -> tuple[float, int, int]:
    """The middle of the signals' band, and a resampling that leaves room for their squares."""
    f, power = signal.welch(z, nperseg=round(16 * period), detrend=False, return_onesided=False)
    excess = np.maximum(power - np.quantile(power, 0.2), 0)
    is_signal = excess >= 0.1 * excess.max()
    centre = np.angle((excess * is_signal) @ np.exp(2j * np.pi * f)) / (2 * np.pi)
    reach = abs((f[is_signal] - centre + 0.5) % 1 - 0.5).max()
    down = int(min(period / 3.5, 0.2 / max(reach, 1e-9)))
    return float(centre), math.ceil(3.5 / period), max(1, down)


def _separate(z: Array, period: float, count: int) -> tuple[Array, Array]:
    """The signals, and their carriers."""
    width, left = round(_LINE_WIDTH * period), z**2
    courses, gains = np.zeros((len(z), 0)), np.zeros((len(z), 0), complex)
    # A path through noise alone finds less than this.
    chance = 3.2 + 4 / math.sqrt(len(z) / width)
    for found in range(count):
        course, strength = follow_line(left, width)
        both = _gains_in(z**2, np.column_stack([courses, course / 2]), period)
        sizes = abs(both).mean(axis=0)
        if found and (strength < 2 * chance or sizes[-1] < 0.6 * sizes.max()):
            # A weak line is clear only once the strong signals are gone.
            waves, gains = _refined(z, courses, gains, period, restores=False)
            left = (z - (gains * waves).sum(axis=1)) ** 2
            course, strength = follow_line(left, width)
            both = np.hstack([gains, _gains_in(left, course[:, None] / 2, period)])
        if strength < chance:
            raise ValueError(_too_few(found))
        courses, gains = np.column_stack([courses, course / 2]), both
        left = _without(left, course, period)
        _check_apart(courses, period)
    waves, gains = _refined(z, courses, gains, period)
    powers = np.mean(abs(gains * waves) ** 2, axis=0)
    if powers.min() < 0.005 * powers.max():  # no more than the errors in the strongest
        raise ValueError(_too_few(count - 1))
    return waves, gains


def _gains_in(squares: Array, courses: Array, period: float) -> Array:
    lines = _wandering(squares, np.exp(2j * courses), _LINE_WIDTH * period)
    sizes = np.sqrt(local_mean(abs(lines), 2 * _LEVEL_WIDTH * period) + 1e-6)
    return np.asarray(sizes * np.exp(1j * (courses + np.unwrap(np.angle(lines), axis=0) / 2)))


def _without(squares: Array, course: Array, period: float) -> Array:
    width, turn = _LINE_WIDTH * period, np.exp(1j * course)
    for side in (-1, 0, 1):  # the symbols put a line at their rate on either side
        shifted = turn * np.exp(2j * np.pi * side * np.arange(len(squares)) / period)
        squares = squares - shifted * smooth_course(squares / shifted, width / (4 if side else 1))
    return squares


def _check_apart(courses: Array, period: float) -> None:
    """Whether the last carrier keeps far enough from the others for its line to stand alone."""
    apart = abs(np.diff(courses[:, :-1] - courses[:, -1:], axis=0)) * period / (2 * np.pi)
    is_near = (apart < _LEAST_APART).any(axis=1)
    if is_near.mean() > 0.7:
        raise ValueError(_too_few(courses.shape[1] - 1))
    if is_near.sum() > 300 * period:
        warnings.warn(
            f"two carriers are within {_LEAST_APART:.1%} of the symbol rate of each other for "
            f"{is_near.sum() / period:.0f} symbols, so the signals may swap or change sign there",
            stacklevel=4,
        )


def _refined(
    z: Array, courses: Array, gains: Array, period: float, restores: bool = True
) -> tuple[Array, Array]:
    """Symbols, gains and pulses in turn. `restores` adds what the pulses miss."""
    waves = _smoothed(z, gains, period, 0.02)
    trains = [Train.at(symbol_times(local_mean(wave, period) ** 2, period)) for wave in waves.T]
    noise = np.full(len(z), 0.1)
    for _ in range(_ROUNDS):
        detect(z, gains, noise * period, trains)  # the samples of a symbol share their noise
        waves = np.column_stack([train.shaping() @ train.symbols for train in trains])
        gains = _refitted(z, waves, gains, courses, period)
        rest = z - (gains * waves).sum(axis=1)
        noise = local_mean(abs(rest) ** 2, _PHASE_WIDTH * period) + 1e-3
        for train, gain, wave in zip(trains, gains.T, waves.T, strict=True):
            train.fit_pulse(wave + (rest / gain).real, abs(gain))
    if not restores:
        return waves, gains

    # What the pulses miss of a signal lies along its carrier, while noise is circular.
    along = np.mean((rest[:, None] * gains.conj() / abs(gains)) ** 2, axis=0).real.clip(0)
    shares = np.sqrt(along / np.mean(abs(gains) ** 2, axis=0))
    circular = max(noise.mean() - along.sum(), 0.05 * noise.mean())
    return waves + shares * _smoothed(rest, gains * shares, period, circular * period / 2), gains


def _too_few(found: int) -> str:
    if not found:
        return "no carrier of a real-valued signal shows in z"
    return (
        f"only {'one carrier shows' if found == 1 else 'two carriers show'} in z: another signal "
        "is absent, too weak or not real-valued, or its carrier is too near to tell apart. On one "
        "carrier, an equaliser with known symbols can separate them"
    )


def _smoothed(z: Array, gains: Array, period: float, noise: float) -> Array:
    """Each signal is a real AR(2) process of unit power, about as wide as the symbol rate."""
    count, pole = gains.shape[1], np.exp((-0.96 + 2.16j) / period)
    one = LinearModel.autoregressive([2 * pole.real, -(abs(pole) ** 2)], Q=1, R=1, Q_pseudo=1)
    Q = linalg.block_diag(*[one.Q / one.stationary().cov[0, 0].real] * count)
    H = np.kron(gains, [1, 0])
    model = LinearModel(linalg.block_diag(*[one.F] * count), H[:1], Q, noise, Q_pseudo=Q)
    return np.asarray(smooth(model, z, model.stationary(), H=H[:, None]).state[:, ::2].real)


def _wandering(y: Array, X: Array, width: float) -> Array:
    """The weights of y = Σ X w, as random walks that are smoothed over about `width` samples."""
    count = X.shape[1]
    model = LinearModel(np.eye(count), X[:1], (3.5 / width) ** 2, 1)
    return smooth(model, y, ComplexNormal(np.zeros(count), 1), H=X[:, None]).state


def _refitted(z: Array, waves: Array, gains: Array, courses: Array, period: float) -> Array:
    width = _PHASE_WIDTH * period
    turns = gains / abs(gains)
    fitted = gains + turns * _wandering(z - (gains * waves).sum(axis=1), waves * turns, width)
    wander = np.unwrap(np.angle(fitted * np.exp(-1j * courses)), axis=0, period=np.pi)
    sizes = local_mean(abs(fitted), _LEVEL_WIDTH * period) + 1e-6
    return np.asarray(sizes * np.exp(1j * (courses + local_mean(wander, width))))
