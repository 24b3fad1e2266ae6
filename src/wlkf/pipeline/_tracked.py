"""A carrier that is followed through a file, and taken off and put back as a `Carrier` is."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from .._support.types import Array
from ..carrier import Carrier
from ..io import Reader

_NOTE = "the carrier is tracked"


class TrackedCarrier:
    """It follows the first channel, and keeps a note on it among the reader's."""

    def __init__(self, reader: Reader) -> None:
        from ..radio import CarrierTracker

        self._reader = reader
        self._tracker = CarrierTracker(reader.sample_rate or 1)
        self._rewind()

    def _rewind(self) -> None:
        self._tracker.reset()
        self._taken = self._locked = 0
        self._turns: Array = np.empty(0, complex)  # of the last samples, to restore them
        self._restores = False
        self.frequencies: tuple[float, ...] = ()  # the first and the last with a lock

    def remove(self, z: Array, start: int = 0) -> Array:
        """Out of order, this reads the input again up to `start`."""
        if start != self._taken:
            self._rewind()
            for earlier in self._before(start):
                self._follow(earlier)
        turns = self._follow(z)
        self._turns = np.append(self._turns, turns) if self._restores else turns
        return _turned(z, turns.conj())

    def restore(self, z: Array, start: int = 0) -> Array:
        turns = self._turns[len(self._turns) - (self._taken - start) :]
        self._turns, self._restores = turns[len(z) :], True
        return _turned(z, turns[: len(z)])

    def _before(self, stop: int) -> Iterator[Array]:
        if stop and self._reader.length is None:
            yield self._reader.read(stop, fill_gaps=True).signal
            return
        for chunk in self._reader.chunks(fill_gaps=True) if stop else ():
            yield chunk.signal[: stop - self._taken]
            if self._taken == stop:
                return

    def _follow(self, z: Array) -> Array:
        first = np.asarray(z if z.ndim == 1 else z[:, 0], complex)
        # An infinite sample is for the filter to refuse.
        found = self._tracker.filter(np.where(np.isinf(first), np.nan, first))
        self._taken, self._locked = self._taken + len(z), self._locked + int(found.locked.sum())
        if len(locked := found.frequency[found.locked]):
            self.frequencies = (*self.frequencies, locked[0])[0], locked[-1]
        note = f"{_NOTE}, and locked in {self._locked:,} of {self._taken:,} samples"
        if self.frequencies:
            unit = "Hz" if self._reader.sample_rate else "cycles a sample"
            note += f", from {self.frequencies[0]:.5g} to {self.frequencies[1]:.5g} {unit}"
        notes = self._reader.notes
        notes[:] = [*(other for other in notes if not other.startswith(_NOTE)), note]
        return np.asarray(np.exp(1j * found.phase))


def _turned(z: Array, turns: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray((z.T * turns).T, np.result_type(z, np.complex64))


Shift: TypeAlias = Carrier | TrackedCarrier
