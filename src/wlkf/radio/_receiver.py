"""From a recording to symbols: the search for a preamble, the timing loop, and two equalisers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array
from ..results import Result
from . import _constellations
from ._baseband import Baseband, Clock, windows_of
from ._equalizer import Equalizer
from ._jumps import best_phases, surge_in
from ._lines import CLOCK_TOLERANCE
from ._preamble import Preamble

# In symbols: what one search covers, and the timing loop's longest step.
_STRETCH, _BLOCK = 1024, 256
# The symbols that a jump of the phase may take, and those on each side that show how far it went.
_JUMP, _AROUND = 48, 64
# Data would match a shorter preamble by chance, so that is sought only while there is no lock.
_RARE = 48


class Symbols(NamedTuple):
    """Both equalisers' soft symbols. `sent` is the preamble, and then the first one's decisions."""

    wide: Array
    strict: Array
    sent: Array
    locked: Array
    is_known: Array
    is_settled: Array  # known, and in the later half of those


@dataclass
class Burst:
    """The equalisers since a preamble. `clock` starts at the next symbol, number `count`."""

    found: Clock
    clock: Clock
    equalizers: list[Equalizer]
    count: int = 0
    has_locked: bool = False
    offset: float = 0  # of the carrier from the clock's

    def copy(self) -> "Burst":
        return replace(self, equalizers=[eq.copy() for eq in self.equalizers])

    def retune(self) -> None:
        """Hand a part of a large offset to the clock, so that the matched filter keeps up."""
        if abs(self.offset) < 0.01:
            return
        clock, change = self.clock, self.offset / 4
        phase = (clock.phase - change * clock.start) % 1
        self.clock = replace(clock, frequency=clock.frequency + change, phase=phase)
        self.offset -= change
        for eq in self.equalizers:
            state = eq._save_state()
            state["carrier"][1] -= 2 * np.pi * change * clock.interval
            times = np.repeat(np.arange(eq.taps) - (eq.taps + 1) // 2 - 1, eq.antennas) / 2
            state["window"].view(complex)[:, 0] *= np.exp(-2j * np.pi * change * times)
            eq._restore_state(state)


class Receiver:
    """Iterating gives the symbols from the first preamble on. `period` is the samples of one.

    Attributes
    ----------
    burst : Burst or None
        The latest.
    first : Clock or None
        That of the first preamble.
    trainings : int
    """

    def __init__(
        self,
        chunks: Iterable[Array],
        period: float,
        preamble: Array,
        rolloff: float,
        centre: float = 0,
        **options: Any,
    ) -> None:
        self._baseband = Baseband(chunks, period, rolloff)
        options |= {"antennas": self._baseband.antennas, "track_carrier": True}
        self._fresh = [Equalizer(widely_linear=wide, **options) for wide in (True, False)]
        self._known = self._fresh[0]._as_training(preamble)
        if np.isnan(self._known).any():
            raise ValueError("the preamble has a missing symbol")
        self._preamble = Preamble(self._known, self._fresh[0].constellation, self._baseband, centre)
        self.burst: Burst | None = None
        self.first: Clock | None = None
        self.trainings = 0

    def __iter__(self) -> Iterator[Symbols]:
        start = 0.0
        while (stop := self._baseband.look_to(start + _STRETCH)) > start:
            before = self.burst and self.burst.copy()
            pieces = self._run_to(stop)
            found = self._search(start, stop, pieces)
            if found and not self._has_decided(before, found):
                self.burst = before
                pieces = self._run_to(found.start - 0.5)
                self.burst = Burst(found, found, [eq.copy() for eq in self._fresh])
                self.first, self.trainings = self.first or found, self.trainings + 1
            if found:
                stop = found.start + len(self._known) - 4
                pieces += self._run_to(stop)
            yield from pieces
            start = min(stop, self.burst.clock.start) if self.burst and found else stop
            self._baseband.forget_before(start - 2 * _BLOCK - self._fresh[0].taps)

    def _search(self, start: float, stop: float, pieces: list[Symbols]) -> Clock | None:
        count = int(stop - start) + 1
        if not (self.burst and pieces and all(piece.locked.all() for piece in pieces)):
            return self._preamble.find(start, count)
        if len(self._known) < _RARE:
            return None
        return self._preamble.find(start, count, self.burst.clock.frequency + self.burst.offset)

    def _has_decided(self, before: Burst | None, found: Clock) -> bool:
        """Whether the equaliser gets this preamble right as it is, and needs no new start."""
        if before is None:
            return False
        kept, self.burst = self.burst, before.copy()
        pieces = self._run_to(found.start + len(self._known) + 8)
        self.burst, sent = kept, np.concatenate([piece.sent for piece in pieces] or [np.empty(0)])
        near = np.nan_to_num(sent[-len(self._known) - 16 :])
        matches = np.correlate(near, self._known, "full").real if len(near) else [0]
        return bool(max(matches) > 0.9 * np.vdot(self._known, self._known).real)

    def _run_to(self, time: float) -> list[Symbols]:
        pieces, time = [], self._baseband.look_to(time)
        while (
            self.burst and (left := (time - self.burst.clock.start) / self.burst.clock.interval) > 0
        ):
            count = min(int(left) + 1, int(np.clip(self.burst.count // 4, 32, _BLOCK)))
            pieces.append(self._step(self.burst, count))
        return pieces

    def _windows(self, burst: Burst, count: int, first: int = 0) -> Array:
        """The samples of the next symbols, and one more on each side."""
        taps = burst.equalizers[0].taps
        halves = 2 * first + np.arange(2 * count + taps) - (taps + 1) // 2
        return self._baseband.take(burst.clock, halves)

    def _equalized(self, burst: Burst, eq: Equalizer, x: Array) -> Result:
        fresh = x[eq.taps - 1 if burst.count else (eq.taps + 1) // 2 : -1]
        return eq.filter(fresh, None if burst.count else self._known)

    def _without_jump(self, burst: Burst, count: int) -> Array:
        """`_windows` for symbols in which the phase may jump."""
        eq, k = burst.equalizers[0], np.arange(-_AROUND, count + _AROUND)
        state, x = eq._save_state(), self._windows(burst, len(k), -_AROUND)
        phase, frequency, drift = state["carrier"]
        turns = np.exp(-1j * (phase + (frequency + drift / 2 * k) * k))
        turns /= _constellations.turns_of(eq.constellation, burst.count + k)
        rows = windows_of(x[1:-1], eq.taps)[::2] * turns[:, None]
        centres = np.split(
            rows[:, (eq.taps - 1) // 2 * eq.antennas :][:, : 2 * eq.antennas], [_AROUND]
        )
        along, across = (eq._respond(turn * rows[_AROUND:]) for turn in (1, -1j))
        variance = float(state["error"] * (2 if eq.points.imag.any() else 1) + 1e-3)
        path = best_phases(along, across, eq.points, variance, *centres)
        halves = np.arange(2 * count + eq.taps) - (eq.taps + 1) // 2
        phases = np.interp(halves, 2 * k[_AROUND:], path)
        burst.clock = replace(burst.clock, phase=burst.clock.phase + phases[-2] / (2 * np.pi))
        return np.asarray(x[2 * _AROUND :][: len(phases)] * np.exp(-1j * phases)[:, None])

    def _step(self, burst: Burst, count: int) -> Symbols:
        """At most so many symbols. It stops short of a surge of errors, to look at that closely."""
        wide, strict = burst.equalizers
        state, x = wide._save_state(), self._windows(burst, count)
        result = self._equalized(burst, wide, x)
        surge = surge_in(result.error, state["error"]) if state["is_locked"] else None
        if surge is not None:
            wide._restore_state(state)
            count = surge - 12 if surge > 16 else min(count, _JUMP)
            x = x[: 2 * count + wide.taps] if surge > 16 else self._without_jump(burst, count)
            result = self._equalized(burst, wide, x)
        other = self._equalized(burst, strict, x).output
        k, clock, taps = burst.count + np.arange(count), burst.clock, wide.taps

        # The timing error is the part of the errors that lies along the output's slope in time.
        turns = np.exp(-1j * result.phase) / _constellations.turns_of(wide.constellation, k)
        slope = wide._respond(windows_of(x[2:] - x[:-2], taps)[::2] * turns[:, None])
        late, is_locked = 0.0, bool(result.locked.all())
        if burst.count >= 3 * taps * wide.antennas and (is_locked or not burst.has_locked):
            late = np.nansum(result.error * slope.conj()).real / (np.nansum(abs(slope) ** 2) + 8)
        late = float(np.clip(late, -0.2, 0.2))
        interval = clock.interval + 0.2 * late / max(count, min(burst.count // 4, _BLOCK))
        burst.clock = replace(
            clock,
            start=clock.start + count * clock.interval + 0.6 * late,
            interval=float(np.clip(interval, 1 - 2 * CLOCK_TOLERANCE, 1 + 2 * CLOCK_TOLERANCE)),
        )
        if is_locked and count >= 32:
            burst.offset = float(np.diff(np.unwrap(result.phase)).mean() / (2 * np.pi))
            burst.retune()
        burst.count, burst.has_locked = burst.count + count, burst.has_locked or is_locked
        sent = result.decisions
        sent[: len(self._known[k[0] :])] = self._known[k[0] :][:count]
        is_known = k < len(self._known)
        is_settled = is_known & (2 * k >= len(self._known))
        return Symbols(result.output, other, sent, result.locked, is_known, is_settled)
