"""Rows with times: putting them in order, their rate, and the gaps between them."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._support.arguments import option
from .._support.files import temporary_file
from .._support.memory import check_fits
from .._support.types import Array
from ._recording import CHUNK, Chunk, Description

_AS_THEY_STAND = f"{option('time', 'False')} takes the rows as they stand"


class Spool:
    """Records in a temporary file, so that they can be read in any order with little memory."""

    def __init__(self, dtype: Any, stack: contextlib.ExitStack) -> None:
        self.dtype, self.length = np.dtype(dtype), 0
        self._file = stack.enter_context(temporary_file())
        self._is_reversed = False
        self._order: Array | None = None

    def append(self, records: Array) -> None:
        self._file.write(records.tobytes())
        self.length += len(records)

    def blocks(self, start: int = 0) -> Iterator[tuple[int, Array]]:
        """Each block's first index and its records, from the block that holds `start`."""
        self._file.flush()
        for first in range(start // CHUNK * CHUNK, self.length, CHUNK):
            count = min(CHUNK, self.length - first)
            if self._order is not None:
                yield (
                    first,
                    np.memmap(self._file, self.dtype, "r")[self._order[first : first + count]],
                )
                continue
            self._file.seek(
                (self.length - first - count if self._is_reversed else first) * self.dtype.itemsize
            )
            records = np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype)
            yield first, records[::-1] if self._is_reversed else records

    def steps(self, field: str) -> Iterator[tuple[int, Array]]:
        """The differences of a field, each block's with the index that its first one leads to."""
        before = np.empty(0, self.dtype[field])
        for first, records in self.blocks():
            yield first + 1 - len(before), np.diff(np.concatenate([before, records[field]]))
            before = records[field][-1:]

    def put_in_order(self, field: str, notes: list[str]) -> None:
        """Order the records by their time. They also have a ``line`` and ``values``."""
        signs = sum(
            np.bincount(np.sign(d).astype(int) + 1, minlength=3) for _, d in self.steps(field)
        )
        backward, same, forward = np.asarray(signs).tolist()
        if backward and not (same or forward):
            self._is_reversed = True
            notes.append("the rows were newest first, and are turned round")
        elif backward or same:
            self._sort(field, min(backward, forward))

    def _sort(self, field: str, misplaced: int) -> None:
        check_fits(self.length * (2 * self.dtype.itemsize + 24), "sorting the rows by time")
        records = np.concatenate([block for _, block in self.blocks()])
        order = np.argsort(records[field], kind="stable")
        repeats = np.flatnonzero(np.diff(records[field][order]) == 0)
        first, second = records[order[repeats]], records[order[repeats + 1]]
        values = first["values"], second["values"]
        is_same = ((values[0] == values[1]) | (np.isnan(values[0]) & np.isnan(values[1]))).all(
            axis=1
        )
        if not is_same.all():
            lines = first["line"][is_same.argmin()], second["line"][is_same.argmin()]
            raise ValueError(
                f"lines {lines[0]} and {lines[1]} have the same time, and different values; "
                f"{_AS_THEY_STAND}"
            )
        self._order = np.delete(order, repeats + 1)
        self.length = len(self._order)
        done = ["were put in the order of time"] * bool(misplaced or not len(repeats))
        done += [f"lost {len(repeats):,} that repeat others exactly"] * bool(len(repeats))
        warnings.warn(f"the rows {', and '.join(done)}", stacklevel=2)


def _usual_interval(steps: Array) -> float:
    median = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[steps < 1.5 * median].mean())


def _rounded_interval(steps: Array, tick: float) -> tuple[float, float] | None:
    """The interval and the last digit of times that have too few digits, as 800 Hz has in ms.

    Their steps have two sizes, as with lost samples, but the times stay beside a straight line.
    """
    least = float(steps.min())
    digit = 10.0 ** np.floor(np.log10(least * tick * 1.01)) / tick
    counts = np.rint(steps / digit)
    if digit * tick > 0.5 or least > 3.5 * digit or abs(steps / digit - counts).max() > 0.01:
        return None
    runs = np.split(counts, np.flatnonzero(counts > counts.min() + 1))
    run = max(runs, key=len)[1:]
    longer = int((run > counts.min()).sum())
    if min(longer, len(run) - longer) < max(5, 0.03 * len(run)):
        return None
    places, times = np.arange(len(run)), np.cumsum(run)
    slope = float(np.polyfit(places, times, 1)[0])
    return (slope * digit, digit) if np.ptp(times - slope * places) < 1.3 else None


def describe(spool: Spool, field: str, tick: float, into: Description) -> None:
    """Fill in the rate and the gaps of ordered records, whose times count in `tick` seconds."""
    if spool.length < 2:
        return
    start = next(spool.steps(field))[1]
    usual, rounding = _rounded_interval(start, tick) or (_usual_interval(start), 0.0)
    gaps, odd, span, count = [], 0, 0.0, 0
    for first, steps in spool.steps(field):
        multiples = np.maximum(1, np.rint(np.minimum(steps / usual, 1e15)))
        multiples[steps < usual + rounding] = 1
        odd += int((abs(steps / usual - multiples) > max(0.3, rounding / usual)).sum())
        span, count = span + float(steps[multiples == 1].sum()), count + int((multiples == 1).sum())
        places = np.flatnonzero(multiples > 1)
        gaps.append(np.column_stack([first + places, multiples[places] - 1]).astype(np.int64))
    if rounding:
        into.notes.append(
            f"the times are taken as evenly spaced, and rounded to {rounding * tick:.0e} s"
        )
    if odd > max(1, spool.length / 20):
        into.notes.append(
            f"the times are irregular, about {usual * tick:.4g} s apart, and a filter takes the "
            "rows as evenly spaced"
        )
        return
    into.sample_rate, into.gaps = float(f"{count / span / tick:.12g}"), np.concatenate(gaps)
    into.notes += [f"{odd:,} of the intervals are no whole number of samples"] * bool(odd)
    note_gaps(into)


def note_gaps(into: Description) -> None:
    if count := len(into.gaps):
        absent = into.gaps[:, 1].sum()
        into.notes.append(f"{count:,} gap{'s' * (count > 1)} in time, of {absent:,} samples in all")


def filled(chunks: Iterable[Chunk], gaps: Array, length: int) -> Iterator[Chunk]:
    """The same chunks with NaN in the gaps, and times that are evenly spaced across each."""
    if gaps[:, 1].sum() > max(10**6, 100 * length):
        index, size = gaps[gaps[:, 1].argmax()]
        raise ValueError(
            f"its gaps are over 100 times as long as its samples, with {size:,} absent before "
            f"sample {index:,}; mend that time, or {_AS_THEY_STAND}"
        )
    shifts = np.append(0, np.cumsum(gaps[:, 1]))
    last_place, last_time = np.empty(0, int), None
    for first, samples, times in chunks:
        rows = first + np.arange(len(samples))
        places = rows + shifts[np.searchsorted(gaps[:, 0], rows, "right")]
        known = np.append(last_place, places)
        stamps = times if last_time is None or times is None else np.append(last_time, times)
        for start in range(int(last_place.sum()) + len(last_place), places[-1] + 1, CHUNK):
            wanted = np.arange(start, min(start + CHUNK, places[-1] + 1))
            block = np.full((len(wanted), samples.shape[1]), np.nan, samples.dtype)
            inside = slice(*np.searchsorted(places, [start, wanted[-1] + 1]))
            block[places[inside] - start] = samples[inside]
            yield Chunk(start, block, None if stamps is None else _between(wanted, known, stamps))
        last_place, last_time = places[-1:], None if times is None else times[-1:]


def _between(wanted: Array, places: Array, times: Array) -> Array:
    right = np.searchsorted(places, wanted)
    left = np.maximum(right - 1, 0)
    steps = (times[right] - times[left]) / np.maximum(places[right] - places[left], 1)
    return np.asarray(times[right] - steps * (places[right] - wanted))
