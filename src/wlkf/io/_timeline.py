"""Rows with times: their rate or rates, and the gaps between them."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._support.types import Array
from ._recording import CHUNK, Chunk, Description, Source
from ._spool import AS_THEY_STAND, Spool


def _usual_interval(steps: Array) -> float:
    median = np.quantile(steps, 0.5, method="lower")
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
    if counts.min() == counts.max():
        return None
    runs = np.split(counts, np.flatnonzero(counts > counts.min() + 1))
    run = max(runs, key=len)[1:]
    longer = int((run > counts.min()).sum())
    if min(longer, len(run) - longer) < max(5, 0.03 * len(run)):
        return None
    places, times = np.arange(len(run)), np.cumsum(run)
    slope = float(np.polyfit(places, times, 1)[0])
    return (slope * digit, digit) if np.ptp(times - slope * places) < 1.3 else None


def _stretches(steps: Array, width: int, rounding: float) -> Array:
    """The mean and the spread of each `width` steps that are even."""
    windows = steps[: len(steps) // width * width].reshape(-1, width).T.astype(float, order="C")
    means, spreads = windows.mean(axis=0), np.ptp(windows, axis=0)
    return np.array([means, spreads])[:, spreads <= np.maximum(0.05 * means, 1.01 * rounding)]


class _Levels:
    """Tells a record that changes its rate from one with jitter or with lost samples."""

    def __init__(self, length: int, usual: float, rounding: float) -> None:
        self._width, self._usual, self._rounding = min(16, max(4, length // 8)), usual, rounding
        self._windows = length // self._width
        # The shortest and the longest interval; then the same beyond doubt, and without losses.
        self._bounds = np.array([[np.inf, -np.inf]] * 2)
        self._even = self._multiples = 0

    def add(self, steps: Array) -> None:
        means, spreads = _stretches(steps, self._width, self._rounding)
        if not len(means):
            return
        doubt = np.maximum(spreads, np.median(spreads)) / 2 + 1e-3 * means  # as a clock drifts
        times = np.rint(means / self._usual)
        is_lost = (times > 1) & (abs(means - times * self._usual) < doubt + 1e-3 * means)
        self._even, self._multiples = self._even + len(means), self._multiples + is_lost.sum()
        for row, margin, rows in ((0, 0, ...), (1, doubt, ~is_lost)):
            least, most = self._bounds[row]
            self._bounds[row] = (
                (means + margin)[rows].min(initial=least),
                (means - margin)[rows].max(initial=most),
            )

    def intervals(self) -> Array | None:
        """The shortest and the longest, if there are several."""
        differ = self._bounds[1, 0] < self._bounds[1, 1] or self._multiples > self._even / 4
        return self._bounds[0] if differ and self._even >= max(2, self._windows / 2) else None


def note_rates(least: float, most: float, into: Description) -> None:
    into.metadata["rates"] = float(f"{least:.9g}"), float(f"{most:.9g}")
    into.notes.append(f"it has several sample rates, from {least:.6g} to {most:.6g} Hz")


def describe(spool: Spool, field: str, tick: float, into: Description) -> None:
    """Fill in the rate and the gaps of ordered records, whose times count in `tick` seconds."""
    if spool.dtype[field].kind == "i":
        first_time = next(spool.blocks())[1][field][0].view("M8[ns]")
        into.metadata["first_day"] = str(first_time.astype("M8[D]"))
    if spool.length < 2:
        return
    start = next(spool.steps(field))[1]
    usual, rounding = _rounded_interval(start, tick) or (_usual_interval(start), 0.0)
    gaps, odd, span, count = [np.empty((0, 2), np.int64)], 0, 0.0, 0
    levels = _Levels(spool.length - 1, usual, rounding)
    for first, steps in spool.steps(field):
        levels.add(steps)
        places = np.flatnonzero(abs(steps - usual) > 0.3 * usual)
        others = steps[places]
        multiples = np.maximum(1, np.rint(np.minimum(others / usual, 1e15)))
        multiples[others < usual + rounding] = 1
        odd += int((abs(others / usual - multiples) > max(0.3, rounding / usual)).sum())
        places, multiples = places[multiples > 1], multiples[multiples > 1]
        span += float((np.delete(steps, places) if len(places) else steps).sum())
        count += len(steps) - len(places)
        gaps.append(np.column_stack([first + places, multiples - 1]).astype(np.int64))
    if (intervals := levels.intervals()) is not None:
        note_rates(1 / (intervals[1] * tick), 1 / (intervals[0] * tick), into)
        return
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


def _ticks(times: Array) -> tuple[Array, float]:
    return (times.view(np.int64), 1e-9) if times.dtype.kind == "M" else (times, 1)


def describe_if_rising(times: Iterable[Array], into: Description) -> bool:
    """`describe` for pieces of seconds or of datetime64[ns]. Says whether they are in order."""
    with contextlib.ExitStack() as stack:
        spool, tick = None, 1.0
        for piece in times:
            if not np.isfinite(piece).all():
                return False
            ticks, tick = _ticks(piece)
            spool = spool or Spool([("time", ticks.dtype)], stack)
            spool.append(ticks)
        if spool is None or any((steps <= 0).any() for _, steps in spool.steps("time")):
            return False
        describe(spool, "time", tick, into)
    return True


def ordered(source: Source, stack: contextlib.ExitStack) -> Source:
    """The same in the order of its times, and without the samples that have none."""
    spool, absent = None, 0
    for first, samples, times in source.chunks(0):
        assert times is not None
        ticks, tick = _ticks(times)
        fields = [
            ("line", "i8"),
            ("time", ticks.dtype),
            ("values", samples.dtype, samples.shape[1:]),
        ]
        records = np.empty(len(samples), fields)
        records["line"], records["time"] = first + np.arange(len(samples)), ticks
        records["values"], kind = samples, times.dtype
        spool, absent = spool or Spool(fields, stack), absent + (~np.isfinite(times)).sum()
        spool.append(records[np.isfinite(times)])
    if spool is None or not spool.length:
        raise ValueError(f"no sample has a time; {AS_THEY_STAND}")
    if absent:
        warnings.warn(f"{absent:,} samples have no time, and are left out", stacklevel=2)
    spool.put_in_order("time", source.notes, "samples")

    def chunks(start: int) -> Iterator[Chunk]:
        for first, records in spool.blocks(start):
            yield Chunk(first, records["values"].copy(), records["time"].copy().view(kind))

    result = replace(source, chunks=chunks, length=spool.length)
    describe(spool, "time", tick, result)
    return result


def note_gaps(into: Description) -> None:
    if count := len(into.gaps):
        absent = into.gaps[:, 1].sum()
        into.notes.append(f"{count:,} gap{'s' * (count > 1)} in time, of {absent:,} samples in all")


def places_of(rows: Array, gaps: Array) -> Array:
    """Where these samples stand once the gaps are filled."""
    shifts = np.append(0, np.cumsum(gaps[:, 1]))
    return np.asarray(rows + shifts[np.searchsorted(gaps[:, 0], rows, "right")])


def check_gaps(gaps: Array, length: int) -> None:
    if gaps[:, 1].sum(dtype=float) > max(10**6, 100 * length):
        index, size = gaps[gaps[:, 1].argmax()]
        raise ValueError(
            f"its gaps are over 100 times as long as its samples, with {size:,} absent before "
            f"sample {index:,}; mend that time, or {AS_THEY_STAND}"
        )


def filled(chunks: Iterable[Chunk], gaps: Array, length: int) -> Iterator[Chunk]:
    """The same chunks with NaN in the gaps, and times that are evenly spaced across each."""
    check_gaps(gaps, length)
    last_place, last_time = np.empty(0, int), None
    for first, samples, times in chunks:
        places = places_of(first + np.arange(len(samples)), gaps)
        absent = complex(np.nan, np.nan) if samples.dtype.kind == "c" else np.nan
        step = max(1, min(CHUNK, 8 * CHUNK // samples.shape[1]))
        known = np.append(last_place, places)
        stamps = times if last_time is None or times is None else np.append(last_time, times)
        for start in range(int(last_place.sum()) + len(last_place), places[-1] + 1, step):
            wanted = np.arange(start, min(start + step, places[-1] + 1))
            block = np.full((len(wanted), samples.shape[1]), absent, samples.dtype)
            inside = slice(*np.searchsorted(places, [start, wanted[-1] + 1]))
            block[places[inside] - start] = samples[inside]
            yield Chunk(start, block, None if stamps is None else _between(wanted, known, stamps))
        last_place, last_time = places[-1:], None if times is None else times[-1:]


def _between(wanted: Array, places: Array, times: Array) -> Array:
    right = np.searchsorted(places, wanted)
    left = np.maximum(right - 1, 0)
    steps = (times[right] - times[left]) / np.maximum(places[right] - places[left], 1)
    return np.asarray(times[right] - steps * (places[right] - wanted))
