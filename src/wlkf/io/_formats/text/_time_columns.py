"""Which columns of a table hold its times, and how those that are numbers count."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...._support.types import Array
from ... import _clocks, _columns
from ..._clocks import NAMES, Clock
from ..._names import plain, unit_of
from ..._recording import Options
from . import _cells, _dates
from ._layout import Layout

CLOCK = re.compile(r"\d\d?:")
DIGITS_OF_CLOCK = "time|hhmm|hrmn"
PARTS = (
    r"yy|yyyy|yr|year",
    r"mm|mo|mon|month",
    r"dd|dy|day",
    r"hh|hr|hour",
    r"mm|mn|min|minute",
    r"ss|sec|second",
)


def find_columns(layout: Layout, names: Sequence[str], options: Options) -> list[int]:
    if options.time is False:
        return []
    if options.time is not None:
        return [_columns.find(name, names) for name in _columns.as_names(options.time)]
    keys = [plain(name) for name in names]
    cells = layout.samples[0][: layout.width]
    spelled = [i for i, cell in enumerate(cells) if _dates.is_time(cell)]
    clocks = [i for i in spelled if CLOCK.match(cells[i])]
    dates = [i for i in spelled if i not in clocks] or [
        i for i, key in enumerate(keys) if key == "date" and re.fullmatch(r"(19|20)\d{6}", cells[i])
    ]
    if stamps := [i for i in dates if ":" in cells[i]]:
        return _with_half_of_day(stamps[:1], cells)
    for first in range(0 if dates and clocks else len(keys) - 2):
        is_year = re.fullmatch(r"(19|20)\d\d", cells[first])
        parts = ["year" if is_year else keys[first], *keys[first + 1 :]]
        matches = (re.fullmatch(*pair) for pair in zip(PARTS, parts, strict=False))
        if (count := len(list(itertools.takewhile(bool, matches)))) >= 3:
            after = first + count
            is_bare = after < len(keys) and re.fullmatch(DIGITS_OF_CLOCK, keys[after])
            has_clock = count == 3 and (after in clocks or (is_bare and cells[after].isdigit()))
            return _with_half_of_day(list(range(first, after + bool(has_clock))), cells)
    if clocks:
        return _with_half_of_day(dates[:1] + clocks[:1], cells)
    if dates:
        rest = [i for i in range(dates[0] + 1, len(keys))[:2] if cells[i].isdigit()]
        patterns = (f"{PARTS[3]}|{DIGITS_OF_CLOCK}", PARTS[4])
        fits = (i for i, p in zip(rest, patterns, strict=False) if re.fullmatch(p, keys[i]))
        return [dates[0], *(i for place, i in enumerate(fits, dates[0] + 1) if i == place)]

    def is_time(i: int) -> bool:
        if all(len(row[i]) > 8 and _dates.is_compact(row[i]) for row in layout.samples):
            return True
        if not any(row[i] for row in layout.samples):
            return False
        if any(_clocks.SINCE.search(text) for text in (names[i], layout.units[i])):
            return True
        if (i == 0 and _counted(layout)) or keys[i] in ("hhmm", "hhmmss"):
            return True
        if keys[i] not in ("t", "ts") or i == 0:
            return bool(NAMES.fullmatch(keys[i]))
        steps = np.diff(numbers_of(layout, i))  # which tell it from a temperature
        return len(steps) > 2 and bool(
            np.median(abs(steps - np.median(steps))) < 0.01 * abs(steps).min()
        )

    return list(filter(is_time, range(len(keys))))[:1]


def _with_half_of_day(columns: list[int], cells: list[str]) -> list[int]:
    after = columns[-1] + 1
    return columns + [after] * ("".join(cells[after : after + 1]).lower() in ("am", "pm"))


def numbers_of(layout: Layout, column: int) -> Array:
    cells = [row[column].replace(",", ".") for row in layout.samples]
    return np.array([_cells.number(c, ".").real for c in cells if _cells.is_number(c, ".")])


def _number(cell: str) -> float | None:
    return _cells.number(cell.replace(",", "."), ".").real if _cells.is_number(cell) else None


def stated_rate(layout: Layout) -> float | None:
    """LabVIEW gives the interval above a table that has no times."""
    intervals = (
        _number(row.cells[1]) for row in layout.above if row.cells[0] == "Delta_X" and row.cells[1:]
    )
    return next((1 / each for each in intervals if each and each > 0), None)


def _counted(layout: Layout) -> Clock | None:
    """Rigol's oscilloscopes number the samples, and give Start and Increment on the right."""
    keys = [plain(name) for name in layout.names or ()]
    if keys[:1] != ["x"] or not {"start", "increment"} <= set(keys):
        return None
    for cells in (layout.units, layout.data[0].cells):
        start, step = (
            _number("".join(cells[keys.index(key) :][:1])) for key in ("start", "increment")
        )
        if start is not None and step:
            return Clock(step, start=start)
    return None


def clock_of(layout: Layout, name: str, column: int, notes: list[str]) -> Clock:
    """How a column of numbers counts."""
    unit = unit_of(name, layout.units[column])
    remarks = [" ".join(row.cells).strip() for row in layout.above]
    remarks = [text for text in remarks if _clocks.SINCE.search(text) and "time" in text.lower()]
    for text in (name, layout.units[column]):
        if clock := _clocks.since(text, grain=10**6):
            return clock
    for text in remarks if len(remarks) == 1 else ():
        clock = _clocks.since(text, grain=10**6)
        if clock and _clocks.stated_unit(name, unit) in (None, clock.unit):
            return clock
    return _counted(layout) or _clocks.guessed(name, unit, numbers_of(layout, column), notes)


def lone_clock_digits(layout: Layout, name: str, column: int) -> int:
    """4 for a column of times of day such as 0930, 6 for 093000, and 0 for other numbers."""
    cells = [row[column] for row in layout.samples if row[column].isdecimal()]
    size = max(map(len, cells), default=0)
    if size not in (4, 6) or len(cells) < 0.8 * len(layout.samples):
        return 0
    if _clocks.stated_unit(name, unit_of(name, layout.units[column])):
        return 0
    numbers = np.array([int(cell) for cell in cells]) * 10 ** (6 - size)
    hours, minutes, seconds = numbers // 10**4, numbers // 100 % 100, numbers % 100
    if hours.max() > 24 or max(minutes.max(), seconds.max()) > 59:
        return 0
    steps = np.diff((60 * hours + minutes) * 60 + seconds) % 86_400
    is_padded = any(cell[0] == "0" and len(cell) == size for cell in cells)
    is_smoother = len(set(steps)) < len(set(np.diff(numbers)))
    return size if is_padded or is_smoother or "hhmm" in name.lower() else 0
