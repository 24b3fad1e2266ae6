"""Samples at any times, interpolated onto even ones, in constant memory."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .types import Array

# The samples on each side that a quintic spline still feels, and that a missing one spoils.
_OVERLAP, _SPOILT = 24, 6
_MOST = 1 << 16


def seconds_since(times: Any, start: Any) -> Array:
    """For dates, or for times that are seconds already."""
    elapsed = times - start
    return np.asarray(elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed)


def evenly(
    chunks: Iterable[tuple[Array, Array]], rate: float, skews: Array, longest: float
) -> Iterator[Array]:
    """Rows at 0, 1 / rate and so on, from chunks of times and of real rows (T, channels).

    A channel is sampled its skew after the row's time. NaN stands before the first sample, and
    between samples that are near a missing one or near two that are over `longest` apart.
    """
    times, rows, done = np.empty(0), np.empty((0, len(skews))), 0
    for chunk in itertools.chain(chunks, [None]):
        if chunk is not None:
            times, rows = np.append(times, chunk[0]), np.vstack([rows, chunk[1]])
        if len(times) <= (5 if chunk is None else 2 * _OVERLAP):
            continue
        stop = (
            math.floor((times[-1 if chunk is None else -_OVERLAP] + skews.min()) * rate + 1e-6) + 1
        )
        channels = [_Channel(times, column, longest) for column in rows.T]
        for start in range(done, stop, _MOST):
            t = np.arange(start, min(start + _MOST, stop)) / rate
            yield np.column_stack(
                [each(t - skew) for each, skew in zip(channels, skews, strict=True)]
            )
        done = max(done, stop)
        kept = max(0, np.searchsorted(times, done / rate - skews.max()) - _OVERLAP)
        times, rows = times[kept:], rows[kept:]


class _Channel:
    def __init__(self, times: Array, values: Array, longest: float) -> None:
        from scipy import interpolate, ndimage

        is_there = np.isfinite(values)
        filled = np.interp(times, times[is_there], values[is_there]) if is_there.any() else times
        self._spline = interpolate.make_interp_spline(times, filled, 5)
        is_bad = ~is_there[1:] | ~is_there[:-1] | (np.diff(times) > longest)
        self._is_bad = np.pad(
            ndimage.maximum_filter1d(is_bad, 2 * _SPOILT + 1), 1, constant_values=True
        )
        self._edges = np.concatenate([times[:1] - 1e-9, times[1:-1], times[-1:] + 1e-9])
        self._near = 1e-6 * np.diff(times).min()
        self._times, self._values = times, values

    def __call__(self, t: Array) -> Array:
        values = np.where(self._is_bad[np.searchsorted(self._edges, t)], np.nan, self._spline(t))
        next_one = np.searchsorted(self._times[:-1], t - self._near)
        return np.where(
            abs(self._times[next_one] - t) <= self._near, self._values[next_one], values
        )
