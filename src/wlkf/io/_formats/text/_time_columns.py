"""Which columns of a table hold its times, and the units that their names give."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...._support.types import Array
from ... import _columns
from ..._recording import Options
from . import _cells, _dates
from ._layout import Layout

UNITS = {
    name: seconds
    for names, seconds in (
        ("ps psec picosecond picoseconds", 1e-12),
        ("ns nsec nanosecond nanoseconds", 1e-9),
        ("us μs usec μsec microsecond microseconds", 1e-6),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1),
        ("min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86_400),
    )
    for name in names.split()
}
NAMES = re.compile(
    r"t|t(?P<short>[mun]?s)|unixtime|datenum|"
    r"(time|timestamp|datetime|date|epoch|seconds|elapsed(time)?)(start|utc|unix)?"
    rf"(?P<unit>{'|'.join(UNITS)})?"
)
PARTS = (
    r"yy|yyyy|yr|year",
    r"mm|mo|mon|month",
    r"dd|dy|day",
    r"hh|hr|hour",
    r"mm|mn|min|minute",
    r"ss|sec|second",
)


def unit_of(name: str, unit: str) -> str:
    """A column's unit in lower case, from its name or from the row of units."""
    match = re.search(r"[(\[]([^()\[\]]*)[)\]]$|[_ /](\w+)$", name)
    return (unit or (match and (match[1] or match[2])) or "").strip("()[] ").casefold()


def find_columns(layout: Layout, names: Sequence[str], options: Options) -> list[int]:
    if options.time is False:
        return []
    if options.time is not None:
        return [_columns.find(name, names) for name in _columns.as_names(options.time)]
    keys = [_columns.plain(name) for name in names]
    cells = layout.samples[0]
    spelled = [i for i, cell in enumerate(cells) if _dates.is_time(cell)]
    clocks = [i for i in spelled if re.match(r"\d+:", cells[i])]
    dates = [i for i in spelled if i not in clocks]
    if stamps := [i for i in dates if ":" in cells[i]]:
        return _with_half_of_day(stamps[:1], cells)
    for first in range(0 if dates and clocks else len(keys) - 2):
        is_year = re.fullmatch(r"(19|20)\d\d", cells[first])
        parts = ["year" if is_year else keys[first], *keys[first + 1 :]]
        matches = (re.fullmatch(*pair) for pair in zip(PARTS, parts, strict=False))
        if (count := len(list(itertools.takewhile(bool, matches)))) >= 3:
            return list(range(first, first + count))
    if clocks:
        return _with_half_of_day(dates[:1] + clocks[:1], cells)
    if dates:
        rest = [i for i in range(dates[0] + 1, len(keys))[:2] if cells[i].isdigit()]
        patterns = (PARTS[3] + "|time|hhmm|hrmn", PARTS[4])
        fits = (i for i, p in zip(rest, patterns, strict=False) if re.fullmatch(p, keys[i]))
        return [dates[0], *(i for place, i in enumerate(fits, dates[0] + 1) if i == place)]

    def is_time(i: int) -> bool:
        if all(len(row[i]) > 8 and _dates.is_compact(row[i]) for row in layout.samples):
            return True
        if keys[i] not in ("t", "ts") or i == 0:
            return bool(NAMES.fullmatch(keys[i]))
        steps = steps_of(layout, i)  # which tell it from a temperature
        return len(steps) > 2 and bool(
            np.median(abs(steps - np.median(steps))) < 0.01 * abs(steps).min()
        )

    return list(filter(is_time, range(len(keys))))[:1]


def _with_half_of_day(columns: list[int], cells: list[str]) -> list[int]:
    after = columns[-1] + 1
    return columns + [after] * ("".join(cells[after : after + 1]).lower() in ("am", "pm"))


def steps_of(layout: Layout, column: int) -> Array:
    cells = [row[column].replace(",", ".") for row in layout.samples]
    return np.diff([_cells.number(cell, ".").real for cell in cells if _cells.is_number(cell, ".")])
