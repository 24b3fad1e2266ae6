"""A widely linear autoregressive signal in white noise, by exact maximum likelihood."""

import itertools
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_count, as_flag, as_numbers, as_signal, check_choice, with_nan
from .._support.types import Array
from ..kalman import KalmanFilter
from . import _exact
from ._ascent import Ascent
from ._noisy_ar import Family
from ._result import STOPPED, Fit, side_by_side
from ._samples import Samples
from ._search import Candidate, search
from ._tones import as_tones
from ._whittle import Periodogram

MAX_ORDER = 128
_FILLINGS = 12


def autoregressive(
    y: ArrayLike,
    order: int | None = None,
    widely_linear: bool = True,
    *,
    max_order: int = 12,
    noise: Literal["auto", "circular", "improper"] = "auto",
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit a stationary autoregressive signal with a mean, observed in white noise.

    Parameters
    ----------
    y : (T,) or (T, q) array_like
        Samples of any scale. NaN or a mask marks a gap. Channels are fitted separately, and joined
        into one model.
    order : int, optional
        By default, the one up to `max_order` with the least Bayesian information criterion.
    widely_linear : bool
        False fits no conjugate coefficients and no pseudo-variances.
    noise : {"auto", "circular", "improper"}
        The kind of observation noise. "auto" chooses improper noise only on strong evidence.
    progress : callable, optional
        Called with the fraction of the work done, from 0 to 1.

    Returns
    -------
    Fit
        Its model is as from `LinearModel.autoregressive`, and its prior is the stationary one.

    Examples
    --------
    >>> import wlkf
    >>> _, y = wlkf.LinearModel.autoregressive([0.9j], Q_pseudo=0.8).simulate(5000, rng=0)
    >>> fit = wlkf.fit.autoregressive(y)
    >>> fit.order, fit.noise, round(float(fit.model.F[0, 0].imag), 1)
    (1, 'circular', 0.9)
    """
    given = as_numbers("y", y)
    has_channels = given.ndim == 2 and 1 < given.shape[1] < len(given)
    channels = given.T if has_channels else as_signal("y", given, 1)[None]
    check_choice("noise", noise, ("auto", "circular", "improper"))
    if not as_flag("widely_linear", widely_linear) and noise == "improper":
        raise ValueError("a strictly linear model has circular noise, and cannot have improper")
    least = 1 if order is None else as_count("order", order, 1, MAX_ORDER)
    most = as_count("max_order", max_order, 1, MAX_ORDER) if order is None else least
    fits: list[Fit] = []

    def advance(share: float) -> None:
        if progress is not None:
            progress((len(fits) + share) / len(channels))

    for channel in channels:
        signal = with_nan(channel).ravel()
        fits.append(_fit(signal, range(least, most + 1), widely_linear, noise, advance))
        advance(0)
    return side_by_side(fits) if has_channels else fits[0]


def _fit(
    y: Array, orders: range, widely_linear: bool, noise: str, progress: Callable[[float], None]
) -> Fit:
    def samples_needed(order: int) -> int:
        return 9 * order + 16 if widely_linear else 5 * order + 8

    count = np.count_nonzero(~np.isnan(y))
    if (is_infinite := np.isinf(y) & ~np.isnan(y)).any():
        raise ValueError(f"y is infinite at sample {is_infinite.argmax()}")
    if count < (needed := samples_needed(orders[0])):
        raise ValueError(f"y has {count} samples, and order {orders[0]} needs at least {needed}")
    samples = Samples.of(y, widely_linear)
    allowed = [order for order in orders if samples_needed(order) <= count]
    families = list(_families(allowed, widely_linear, samples.is_on_line, noise))
    if best := as_tones(samples, families):
        data, ascent = None, Ascent(best.parameters, [best.loglik], True)
    else:
        data, steps = _periodogram(samples, families), itertools.count()
        found = search(data, families, lambda share: progress(0.6 * share))
        best, ascent = _exact.refine(
            samples, data, found, lambda: progress(1 - 0.4 * 0.95 ** next(steps))
        )
    family = best.family
    model, prior = samples.stationary_model(best.ar, complex(*ascent.parameters[family.size :]))
    kind = "improper" if samples.is_on_line and noise != "circular" else family.noise
    if samples.is_on_line and kind == "circular":  # the same along the line, and as much across
        model = model.replace(R=2 * model.R, R_pseudo=0)
    loglik = float(KalmanFilter(model, prior).filter(y, keep="loglik").loglik.sum())
    history = np.array(ascent.history) + (loglik - ascent.history[-1])
    notes = [STOPPED] * (not ascent.converged) + list(_doubts(samples, data, best))
    if len(orders) > 1 and family.order == orders[-1]:
        notes.append(f"the order is the highest that was allowed, {family.order}")
    return Fit(model, prior, loglik, ascent.converged, history, family.order, kind, tuple(notes))


def _doubts(samples: Samples, data: Periodogram | None, found: Candidate) -> Iterator[str]:
    ar, (power, gain) = found.ar, samples.shortfall(found.family, found.parameters)
    least, most = np.linalg.eigvalsh(ar.R_root @ ar.R_root.T)
    if gain > 0.02 and power > 1e-12:
        yield (
            "the search ended on a poor maximum, or the signal is not of this kind: the model's "
            "errors of prediction are still correlated"
        )
    if ar.radius > 1 - 1 / samples.count:
        yield "the search ended on a boundary: a pole is on the unit circle, as for a tone"
    if power > 0.995 - 10 * found.family.size / samples.count and least + most > 0.5:
        yield "the samples are like white noise, so a filter takes most of them away"
    elif most < 0.005 * power:
        yield "the search ended on a boundary: it found no white noise, so a filter changes little"
    elif least < 0.005 * most:
        yield "the search ended on a boundary: the noise lies on a line, as signal might"
    elif data and found.noise_error(data) > 0.2:
        yield "the samples hardly tell noise from signal, so a filter may misjudge them"


def _families(
    orders: list[int], widely_linear: bool, is_on_line: bool, noise: str
) -> Iterator[Family]:
    if is_on_line:
        return (Family(order, "real", "real", "circular") for order in orders)
    if not widely_linear:
        return (Family(order, "complex", "circular", "circular") for order in orders)
    noises = ("circular", "improper") if noise == "auto" else (noise,)
    choices = itertools.product(orders, ("complex", "any"), ["improper"], noises)
    return itertools.starmap(Family, choices)


def _periodogram(samples: Samples, families: list[Family]) -> Periodogram:
    """Short gaps are filled in by turns with fitting a rough model, while that gains."""
    taper, most = samples.taper(), families[-1].order
    data, share = samples.periodogram(taper, most), taper[np.isnan(samples.z)].sum() / taper.sum()
    family = max(families, key=lambda f: (-abs(f.order - 6), f.maps == "complex", f.size))
    loglik = -np.inf
    for _ in range(_FILLINGS if share else 0):
        rough = _exact.judged(samples, *search(data, [family], lambda _: None))
        before, loglik = loglik, rough.loglik
        if not (loglik - before) * share > 0.0005 * samples.count:
            break
        data = samples.periodogram(taper, most, rough.ar)
    return data
