"""Finding known symbols in time, carrier and symbol rate, also under a stronger interferer.

Correlations propose places. A place counts if a short widely linear filter, fitted there, explains
more of the symbols than chance would.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, optimize, signal, special

from .._support.types import Array
from . import _constellations
from ._baseband import Baseband, Clock, windows_of
from ._lines import CLOCK_TOLERANCE

LEAST_SYMBOLS = 24
# The search uses no more, so that an error in the symbol rate or a drift does not add up.
_SEARCHED = 128
# The odds against chance, in nepers: worth a closer look, and found.
_PROMISING, _FOUND = 14, 26


class Preamble:
    """The search covers half the symbol rate on each side of 0, and of `centre`."""

    def __init__(
        self, symbols: Array, constellation: str | Array, baseband: Baseband, centre: float
    ) -> None:
        if len(symbols) < LEAST_SYMBOLS:
            raise ValueError(
                f"the preamble needs at least {LEAST_SYMBOLS} symbols, and has {len(symbols)}"
            )
        if (symbols == symbols[0]).all():
            raise ValueError("the preamble's symbols are all the same, so it has no place in time")
        spectrum = np.convolve(abs(fft.fft(symbols, 2 * len(symbols))) ** 2, np.ones(8), "valid")
        if np.median(spectrum) < np.mean(spectrum) / 4:
            warnings.warn(
                "the preamble is too regular to fix the carrier and to train on; if the symbols "
                "come out wrong, give an irregular part of the frame",
                stacklevel=2,
            )
        self._centres = [0, centre] if abs(centre) > 0.25 else [0]
        self._baseband, self._is_real = baseband, not symbols.imag.any()
        # A staggered signal is a real one, a quarter of a cycle a symbol above its carrier.
        self._offset = 0.25 * bool(_constellations.stagger_of(constellation))
        k = np.arange(min(len(symbols), 2 * _SEARCHED))
        turns = _constellations.turns_of(constellation, k) * np.exp(-2j * np.pi * self._offset * k)
        self._symbols = symbols[k] * turns.real.round()
        self._count = min(len(symbols), _SEARCHED)
        self._taps = int(np.clip(self._count // (8 * baseband.antennas), 2, 10))

    def find(self, start: float, count: int, frequency: float | None = None) -> Clock | None:
        """The first one that starts within `count` symbols, on this carrier or else on any."""
        bands = [(f, True) for f in self._centres] if frequency is None else [(frequency, False)]
        found = next(filter(None, (self._best(start, count, *band) for band in bands)), None)
        if found is None:
            return None
        # An earlier one may be weaker, and a part of this one may have passed for the whole.
        room = int(found.start - start) - self._count
        earlier = self.find(start, room, frequency) if room > 0 else None
        if earlier:
            return earlier
        whole = self._best(found.start - 2, self._count, found.frequency, frequency is None)
        return self._refined(whole or found, self._symbols)

    def _best(self, start: float, count: int, frequency: float, is_open: bool) -> Clock | None:
        """With `is_open`, on any carrier near this one."""
        symbols = self._symbols[: self._count]
        halves = np.arange(2 * (count + len(symbols)) + self._taps) - (self._taps - 1) // 2
        x = np.nan_to_num(self._baseband.take(Clock(start, 1, frequency), halves))
        if not (peak := abs(x).max()) > 0:
            return None
        x *= np.exp(-1j * np.pi * self._offset * halves)[:, None] / peak
        places = [*self._whitened(x, count, 0)]
        if is_open:
            places += self._correlated(x[(self._taps - 1) // 2 :], count)
            for line in self._carriers(x) if self._is_real else ():
                places += self._whitened(x, count, line)
        clocks = [Clock(start + half / 2, 1, frequency + f) for half, f in places]
        evidence, best = max(((self._evidence(c, symbols), i) for i, c in enumerate(clocks)))
        if evidence < _PROMISING:
            return None
        clock = self._refined(clocks[best], symbols)
        return clock if self._evidence(clock, symbols) > _FOUND else None

    def _correlated(self, x: Array, count: int) -> Iterator[tuple[int, float]]:
        """The peaks of the plain correlation, over time and carrier."""
        rows = sliding_window_view(x.astype(np.complex64), 2 * self._count, 0)[: 2 * count, :, ::2]
        known = self._symbols[: self._count].conj().astype(np.complex64)
        size = fft.next_fast_len(2 * self._count)
        power = (abs(fft.fft(rows * known, size)) ** 2).sum(axis=1)
        power /= power.mean(axis=1, keepdims=True) + 1e-20
        peaks = power.max(axis=1)
        for _ in range(3):
            half = int(peaks.argmax())
            yield half, float(fft.fftfreq(size)[power[half].argmax()])
            peaks[max(0, half - 2) : half + 3] = 0

    @staticmethod
    def _carriers(x: Array) -> tuple[float, float]:
        """The two that would give the strongest line in x²."""
        squares = (x[: len(x) // 2 * 2] ** 2).reshape(len(x) // 2, -1)
        size = fft.next_fast_len(8 * len(squares))
        line = fft.fftfreq(size)[(abs(fft.fft(squares, size, 0)) ** 2).sum(axis=1).argmax()]
        return line / 2, line / 2 - math.copysign(0.5, line)

    def _whitened(self, x: Array, count: int, frequency: float) -> Iterator[tuple[int, float]]:
        """The peaks of the correlation on one carrier, once a real interferer is turned down."""
        turned = x * np.exp(-1j * np.pi * frequency * np.arange(len(x)))[:, None]
        known = self._symbols[self._count - 1 :: -1, None]
        for parity in (0, 1):
            X = np.ascontiguousarray(windows_of(turned, self._taps)[parity::2]).view(float)
            white = linalg.solve_triangular(_root(X), X.T, lower=True, check_finite=False).T
            sums = signal.fftconvolve(white, known.real if self._is_real else known, "valid", 0)
            energy = np.convolve((white**2).sum(axis=1), np.ones(self._count), "valid")
            scores = (abs(sums) ** 2).sum(axis=1) / (energy + 1e-9)
            yield 2 * int(scores[:count].argmax()) + parity, frequency

    def _unexplained(self, clock: Clock, symbols: Array) -> float:
        """The share of the symbols' power that the best filter misses."""
        halves = np.arange(2 * len(symbols) + self._taps - 2) - (self._taps - 1) // 2
        x = np.nan_to_num(self._baseband.take(clock, halves))
        x *= np.exp(-1j * np.pi * self._offset * halves)[:, None] / (abs(x).max() + 1e-300)
        X = np.ascontiguousarray(windows_of(x, self._taps)[::2]).view(float)
        parts = np.column_stack([symbols.real, symbols.imag])
        explained = linalg.solve_triangular(_root(X), X.T @ parts, lower=True, check_finite=False)
        return max(1e-9, 1 - float((explained**2).sum() / (parts**2).sum()))

    def _evidence(self, clock: Clock, symbols: Array) -> float:
        """-log of the F test's p-value."""
        weights, share = 2 * self._taps * self._baseband.antennas, 0.5 if self._is_real else 1
        free = max(1, len(symbols) - weights)
        chance = special.betainc(share * free, share * weights, self._unexplained(clock, symbols))
        return -math.log(chance) if chance > 0 else 1000

    def _refined(self, clock: Clock, symbols: Array) -> Clock:
        """The symbol rate changes only if the symbols clearly ask for it."""
        count = len(symbols)

        def moved(by: Array) -> Clock:
            stretch = np.clip(by[2:].sum() / count, -2 * CLOCK_TOLERANCE, 2 * CLOCK_TOLERANCE)
            frequency = clock.frequency + by[1] / (4 * count)
            start = clock.start + by[0] - stretch * count / 2
            return replace(clock, start=start, interval=1 + stretch, frequency=frequency)

        def loss(by: Array) -> float:
            return count / 2 * math.log(self._unexplained(moved(by), symbols))

        def search(by: Array) -> optimize.OptimizeResult:
            simplex = by + 0.3 * np.eye(len(by) + 1, len(by))
            options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.2, "maxfev": 120}
            return optimize.minimize(loss, by, method="Nelder-Mead", options=options)  # type: ignore

        fixed = search(np.zeros(2))
        free = search(np.append(fixed.x, (clock.interval - 1) * count))
        return moved(free.x if free.fun < fixed.fun - 5 else fixed.x)


def _root(X: Array) -> Array:
    normal = X.T @ X
    return np.linalg.cholesky(
        normal + (1e-7 * normal.diagonal().mean() + 1e-30) * np.eye(len(normal))
    )
