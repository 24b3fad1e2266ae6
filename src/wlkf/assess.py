"""What widely linear processing gains on a recording, measured on samples that were held out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from . import stats
from ._support.arguments import as_count, as_signal, with_nan
from ._support.memory import check_fits
from ._support.types import Array, RealArray

__all__ = ["Gain", "PredictionGains", "Survey", "compare_predictors", "survey"]

_BLOCKS = 20
_LEAST_ROWS, _MOST_ROWS = 2 * _BLOCKS, 1 << 16


class PredictionGains(NamedTuple):
    """The signal's variance over each predictor's mean square error, in dB.

    Attributes
    ----------
    persistence : float
        For repeating the last sample.
    strictly_linear, widely_linear : float
        For the two least-squares predictors.
    """

    persistence: float
    strictly_linear: float
    widely_linear: float


class Gain(NamedTuple):
    """The ratio of strictly to widely linear error, and its standard error, in dB.

    Attributes
    ----------
    db, standard_error : float
        A positive `db` favours the widely linear filter.
    """

    db: float
    standard_error: float

    @property
    def is_clear(self) -> bool:
        """Whether it is at least 0.1 dB, and twice its standard error."""
        return self.db >= max(0.1, 2 * self.standard_error)


def compare_predictors(z: ArrayLike, horizon: int = 1, taps: int = 4) -> PredictionGains:
    """Least-squares predictors, fitted to the first half of z (T,) and scored on the second.

    Examples
    --------
    >>> import wlkf
    >>> _, z = wlkf.LinearModel(F=0, F_conj=0.9, H=1, Q=1, R=0).simulate(20_000, rng=0)
    >>> [round(gain) for gain in wlkf.assess.compare_predictors(z, taps=1)]
    [-3, 0, 7]
    """
    signal = _checked(z)
    x, y = _rows(signal, signal, as_count("horizon", horizon, 1), taps)
    half = len(y) // 2
    errors = [y[half:] - x[half:, -1], *_errors(x[:half], y[:half], x[half:], y[half:])]
    return PredictionGains(*(float(stats.prediction_gain(y[half:], error)) for error in errors))


@dataclass(frozen=True, eq=False)
class Survey:
    """What `survey` returns.

    Attributes
    ----------
    circularity : float
        The circularity coefficient of the whole signal.
    edges, circularities, powers : ndarray
        The bounds of up to 20 windows, and in each the circularity and the share of the mean power.
    predicting, denoising : Gain or None
        The gains one step ahead, and in taking z out of added white, circular noise of its own
        power. None if there are too few samples.
    passage : (int, int, Gain) or None
        If the whole signal gains nothing, the start, end and gain of its most noncircular passage,
        provided that this gains.
    """

    circularity: float
    edges: Array
    circularities: RealArray
    powers: RealArray
    predicting: Gain | None
    denoising: Gain | None
    passage: tuple[int, int, Gain] | None

    @property
    def verdict(self) -> str:
        """The gains in one sentence."""
        if self.predicting is None or self.denoising is None:
            return "There are too few samples in a row to tell what widely linear filtering gains."
        gains = [
            f"{gain.db:.1f} dB" if gain.is_clear else "nothing"
            for gain in (self.predicting, self.denoising)
        ]
        if gains != ["nothing"] * 2:
            return "Widely linear filtering gains {} in prediction, and {} against noise.".format(
                *gains
            )
        if self.passage:
            return (
                "Widely linear filtering gains nothing with one filter for the whole, but "
                "{2.db:.1f} dB in samples {0:,} to {1:,}.".format(*self.passage)
            )
        return "Widely linear filtering gains nothing here."


def survey(z: ArrayLike) -> Survey:
    """The circularity of z (T,) overall and over time, and what widely linear filters gain on it.

    The gains are of least-squares filters, with 4 taps to predict and 12 against noise, or fewer on
    a short signal. The samples are cut into 20 blocks. The odd ones are scored with a fit to the
    even ones, and the other way round, so that a burst counts wherever it lies.

    Examples
    --------
    >>> import wlkf
    >>> z = wlkf.ComplexNormal(0, cov=1).sample(5000, rng=0)
    >>> wlkf.assess.survey(z).verdict
    'Widely linear filtering gains nothing here.'
    """
    signal = _checked(z)
    count = int(np.clip(len(signal) // 64, 1, _BLOCKS))
    edges = np.arange(count + 1) * len(signal) // count
    windows = np.split(signal, edges[1:-1])
    circularities = np.array([stats.circularity(window) for window in windows])
    powers = np.array([stats.covariance(window).real for window in windows])
    predicting, denoising = _gains(signal)
    passage = None
    if count > 4 and predicting and denoising and not (predicting.is_clear or denoising.is_clear):
        scores = np.convolve(np.where(powers > 0.01, circularities, 0), np.ones(4) / 4, "valid")
        start, stop = int(edges[scores.argmax()]), int(edges[scores.argmax() + 4])
        if scores.max() > 0.5:
            clear = [
                gain for gain in _gains(_checked(signal[start:stop])) if gain and gain.is_clear
            ]
            passage = (start, stop, max(clear)) if clear else None
    overall = float(stats.circularity(signal))
    return Survey(overall, edges, circularities, powers, predicting, denoising, passage)


def _gains(signal: Array) -> list[Gain | None]:
    noise = np.random.default_rng(0).standard_normal(2 * len(signal)).view(complex)

    def gain(seen: Array, horizon: int, taps: int) -> Gain | None:
        while taps > 1 and len(_starts(seen, signal, horizon, taps)) < 100 * taps:
            taps //= 2
        if len(_starts(seen, signal, horizon, taps)) < _LEAST_ROWS:
            return None
        return _crossed(*_rows(seen, signal, horizon, taps))

    return [gain(signal, 1, 4), gain(signal + np.sqrt(0.5) * noise, 0, 12)]


def _checked(z: ArrayLike) -> Array:
    """The signal with unit variance."""
    signal = with_nan(as_signal("z", z, 1)).ravel()
    if np.isnan(stats.circularity(signal)):
        raise ValueError("the signal has no two samples that differ")
    signal = (signal - np.nanmean(signal)) / np.nanmax(abs(signal))
    return np.asarray(signal / np.nanstd(signal))


def _starts(seen: Array, wanted: Array, horizon: int, taps: int) -> Array:
    """Where regressors start that have no gap, and a target."""
    if len(seen) < taps + horizon:
        return np.empty(0, int)
    gaps = np.append(0, np.cumsum(np.isnan(seen)))
    is_whole = (gaps[taps:] == gaps[:-taps])[: len(seen) - taps + 1 - horizon]
    return np.flatnonzero(is_whole & ~np.isnan(wanted[taps - 1 + horizon :]))


def _rows(seen: Array, wanted: Array, horizon: int, taps: int) -> tuple[Array, Array]:
    """Regressors, oldest first, and their targets."""
    needed = max(_LEAST_ROWS, 16 * as_count("taps", taps, 1, 256))
    starts = _starts(seen, wanted, horizon, taps)
    if len(starts) < needed:
        raise ValueError(
            f"{taps} taps at a horizon of {horizon} need {needed} runs of samples without a gap, "
            f"and there are {len(starts)}"
        )
    if len(starts) > _MOST_ROWS:  # at random, since a fixed step could match a period
        starts = np.sort(np.random.default_rng(0).choice(starts, _MOST_ROWS, replace=False))
    check_fits(200 * len(starts) * taps, f"a fit of {taps} taps")
    return sliding_window_view(seen, taps)[starts], wanted[starts + taps - 1 + horizon]


def _errors(x: Array, y: Array, held_x: Array, held_y: Array) -> list[Array]:
    """Those of the strictly and of the widely linear estimator."""
    return [held_y - stats.linear_estimator(x, y, wide).predict(held_x) for wide in (False, True)]


def _crossed(x: Array, y: Array) -> Gain:
    blocks = np.arange(len(y)) * _BLOCKS // len(y)
    squares = np.empty((2, len(y)))
    for is_held in (blocks % 2 == 0, blocks % 2 == 1):
        squares[:, is_held] = np.abs(_errors(x[~is_held], y[~is_held], x[is_held], y[is_held])) ** 2
    return gain_of(squares)


def gain_of(squares: Array) -> Gain:
    """From both squared errors (2, T) on a signal of unit power, with the jackknife's error."""
    blocks = np.arange(squares.shape[1]) * _BLOCKS // squares.shape[1]
    # An error below this share of the signal is rounding, and no gain.
    sums = np.array([np.bincount(blocks, each + 1e-12) for each in squares])
    strict, wide = sums.sum(axis=1, keepdims=True) - sums
    spread = np.sqrt(_BLOCKS - 1) * np.std(10 * np.log10(strict / wide))
    return Gain(float(10 * np.log10(sums[0].sum() / sums[1].sum())), float(spread))
