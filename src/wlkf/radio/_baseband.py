"""A stream of samples, read back through a matched filter at any times. Times are in symbols."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from .._support.types import Array
from ._lines import root_raised_cosine

# The matched filter's reach in symbols, and its phases between two samples.
SPAN, _PHASES = 8, 256
# The decimator's reach in its own outputs.
_REACH = 7


@dataclass(frozen=True)
class Clock:
    """A signal's first symbol, the time between two, and its carrier in cycles a symbol."""

    start: float
    interval: float = 1
    frequency: float = 0
    phase: float = 0  # in cycles, at time 0


class Baseband:
    """Pulls chunks (T, antennas) as they are needed, and holds them until they are forgotten."""

    def __init__(self, chunks: Iterable[Array], period: float, rolloff: float) -> None:
        down = max(1, int(period / 4))
        self._chunks = _decimated(chunks, down) if down > 1 else iter(chunks)
        self._period = period / down
        self._reach = math.ceil(SPAN * self._period)
        lags = np.arange(-self._reach, self._reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        taper = np.cos(np.pi / 2 * (lags / (self._reach + 1)) ** 4)
        self._taps = root_raised_cosine(lags / self._period, rolloff) * taper / self._period
        self._held, self._first = next(self._chunks), 0
        self.antennas: int = self._held.shape[1]
        self.end = math.inf

    def look_to(self, time: float) -> float:
        """That time, or the end of the stream if it comes sooner."""
        while (count := self._first + len(self._held)) <= time * self._period + self._reach + 1:
            if (chunk := next(self._chunks, None)) is None:
                self.end = count / self._period
                break
            self._held = np.concatenate([self._held, chunk])
        return min(time, self.end)

    def forget_before(self, time: float) -> None:
        count = int(time * self._period) - self._reach - self._first
        count = min(max(0, count), len(self._held))
        self._held, self._first = self._held[count:], self._first + count

    def take(self, clock: Clock, halves: Array) -> Array:
        """The filter's output so many half symbols after the clock's start. Zeros lie outside."""
        times = clock.start + clock.interval / 2 * halves
        self.look_to(times[-1])
        places = times * self._period
        whole = np.floor(places).astype(int)
        n = np.arange(whole[0] - self._reach, whole[-1] + self._reach + 1)
        x = self._held.take(n - self._first, axis=0, mode="clip") if len(self._held) else 0
        turns = np.exp(-2j * np.pi * ((clock.frequency / self._period * n + clock.phase) % 1))
        is_held = (n >= self._first) & (n < self._first + len(self._held))
        x = np.where(is_held[:, None], x * turns[:, None], np.zeros(self.antennas))
        windows = sliding_window_view(x.view(float), 2 * self._reach + 1, 0)[whole - whole[0]]
        taps = self._taps[np.rint((places - whole) * _PHASES).astype(int)]
        return np.asarray(np.einsum("tcl,tl->tc", windows, taps, order="C").view(complex))


def windows_of(x: Array, taps: int) -> Array:
    """Row i is the samples from i on, each with all its antennas."""
    return sliding_window_view(x.ravel(), taps * x.shape[1])[:: x.shape[1]]


def _decimated(chunks: Iterable[Array], down: int) -> Iterator[Array]:
    """Output i lies at input i · down."""
    taps = signal.firwin(2 * _REACH * down + 1, 1 / down, window=("kaiser", 8))

    def padded() -> Iterator[Array]:
        zeros = None
        for chunk in chunks:
            if zeros is None:
                yield (zeros := np.zeros((_REACH * down, chunk.shape[1])))
            yield chunk
        yield from [] if zeros is None else [zeros]

    held: list[Array] = []
    for chunk in padded():
        x = np.concatenate([*held, chunk])
        count = max(0, -(-len(x) // down) - 2 * _REACH)
        yield signal.upfirdn(taps, x, 1, down, axis=0)[2 * _REACH :][:count]
        held = [x[count * down :]]
