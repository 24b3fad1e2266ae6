"""Second moments of signals with gaps. Signals are (T, q) and complex, with NaN where missing."""

import numpy as np

from .._support.types import Array, ComplexArray, RealArray

# From about this many lags on, one transform costs less than a product for each.
_MANY_LAGS = 64


def units(z: Array) -> RealArray:
    """A power of two near each channel's largest value. Dividing by it keeps squares in range."""
    largest = np.fmax.reduce(np.maximum(abs(z.real), abs(z.imag)), axis=0, initial=0)
    return np.asarray(np.ldexp(1.0, np.maximum(np.frexp(largest)[1] - 1, -1022)))


def average(values: Array) -> Array:
    """The mean over time of what is present, and NaN where nothing is."""
    by_channel = np.ascontiguousarray(values.T)  # NumPy sums pairwise along the last axis only
    return ratio(np.nansum(by_channel, axis=-1), (~np.isnan(by_channel)).sum(axis=-1))


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and NaN where bottom is not positive."""
    undefined = np.full(np.broadcast(top, bottom).shape, np.nan, np.result_type(top, float))
    return np.asarray(np.divide(top, bottom, out=undefined, where=bottom > 0))


def centered(z: Array) -> ComplexArray:
    """`z` less its mean. A large mean costs no digits, and a constant gives exact zeros."""
    offsets = z - _first_present(z)
    return np.asarray(offsets - average(offsets))


def _first_present(z: Array) -> Array:
    first = np.argmax(~np.isnan(z), axis=0, keepdims=True)
    return np.asarray(np.nan_to_num(np.take_along_axis(z, first, axis=0)))


def shifted(a: Array, b: Array, lag: int) -> tuple[Array, Array]:
    """a[n + lag] and b[n], for every n that has both."""
    return (a[lag:], b[: len(b) - lag]) if lag >= 0 else (a[:lag], b[-lag:])


def lagged_products(a: Array, b: Array, lags: Array) -> ComplexArray:
    """The mean of a[n + lag] b[n]ᵀ over the pairs that are present, as (lags, q, q)."""
    is_missing = np.isnan(a)
    present = (~is_missing).astype(float)
    sums = _lagged_sums(np.where(is_missing, 0, a), np.where(is_missing, 0, b), lags)
    return ratio(sums, np.rint(_lagged_sums(present, present, lags).real))


def _lagged_sums(a: Array, b: Array, lags: Array) -> Array:
    sums = np.empty((len(lags), a.shape[1], b.shape[1]), complex)
    if len(lags) < _MANY_LAGS:
        for k, lag in enumerate(lags):
            later, earlier = shifted(a, b, lag)
            sums[k] = later.T @ earlier
        return sums
    from scipy import fft

    size = fft.next_fast_len(len(a) + int(abs(lags).max()))
    spectra = fft.fft(b.conj(), size, axis=0).conj()
    for i, channel in enumerate(a.T):
        sums[:, i] = fft.ifft(fft.fft(channel, size)[:, None] * spectra, axis=0)[lags]
    return sums


def sliding_squares(z: Array, window: int, remove_mean: bool) -> tuple[RealArray, ComplexArray]:
    """Σ|d|² and Σd² over each whole window of one channel, with d = z less the window's mean.

    Cut into blocks of the window's length, every window is the tail of one block and the head of
    the next. So nothing is ever subtracted from a running sum, and no sample outside a window
    leaves its rounding in it.
    """
    count = len(z) - window + 1
    padded = np.full((len(z) // window + 1) * window, np.nan, complex)
    padded[: len(z)] = z
    blocks = padded.reshape(-1, window).T
    tails = _running_moments(blocks[::-1, :-1], remove_mean)
    heads = _running_moments(blocks[:, 1:], remove_mean)
    n_a, origin_a, mean_a, power_a, pseudo_a = (m[:0:-1].T.ravel()[:count] for m in tails)
    n_b, origin_b, mean_b, power_b, pseudo_b = (m[:-1].T.ravel()[:count] for m in heads)
    # The merge of Chan, Golub and LeVeque.
    step = (origin_a - origin_b) + (mean_a - mean_b)
    weight = n_a * n_b / np.maximum(n_a + n_b, 1)
    return power_a + power_b + weight * abs(step) ** 2, pseudo_a + pseudo_b + weight * step**2


def _running_moments(z: Array, remove_mean: bool) -> tuple[Array, ...]:
    """The count, origin, mean from that origin, Σ|d|² and Σd² of the first 0, 1, ... rows."""

    def running(values: Array) -> Array:
        return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])

    present = ~np.isnan(z)
    counts = running(present.astype(float))
    origin = _first_present(z) if remove_mean else np.zeros_like(z[:1])
    d = np.where(present, z - origin, 0)
    means = np.zeros(counts.shape, complex)
    if remove_mean:  # Welford's recursion
        means = running(d) / np.maximum(counts, 1)
        d = (d - means[:-1]) * np.sqrt(present * counts[:-1] / (counts[:-1] + 1))
    return counts, np.broadcast_to(origin, counts.shape), means, running(abs(d) ** 2), running(d**2)
