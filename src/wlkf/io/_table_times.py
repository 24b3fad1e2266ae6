"""The times of a table: which columns hold them, and how each row's is read."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from .._arguments import check_choice
from .._types import Array
from . import _cells, _columns, _dates
from ._layout import Layout
from ._recording import Description, Options, option
from ._timeline import Spool

NAMES = re.compile(
    r"t|(time|timestamp|datetime|date|epoch|seconds|elapsed(time)?)(start|utc|unix)?([mun]?s|sec)?|t[mun]?s|unixtime"
)
_PARTS = (
    r"yy|yyyy|yr|year",
    r"mm|mo|mon|month",
    r"dd|dy|day",
    r"hh|hr|hour",
    r"mm|mn|min|minute",
    r"ss|sec|second",
)
_UNITS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_UNITS |= {
    "min": 60,
    "minutes": 60,
    "h": 3600,
    "hr": 3600,
    "hours": 3600,
    "d": 86400,
    "days": 86400,
}
_SPREADSHEET_EPOCH = 25_569  # its number for 1 January 1970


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
    for first in range(len(keys) - 2):
        is_year = re.fullmatch(r"(19|20)\d\d", cells[first])
        parts = ["year" if is_year else keys[first], *keys[first + 1 :]]
        matches = (re.fullmatch(*pair) for pair in zip(_PARTS, parts, strict=False))
        if (count := len(list(itertools.takewhile(bool, matches)))) >= 3:
            return list(range(first, first + count))
    spelled = [i for i, cell in enumerate(cells) if _dates.is_time(cell)]
    if spelled:
        clocks = [i for i in spelled if re.match(r"\d+:", cells[i])]
        dates = [i for i in spelled if i not in clocks]
        return dates[:1] + clocks[:1] if not dates or ":" not in cells[dates[0]] else dates[:1]

    def is_time(i: int) -> bool:
        if all(len(row[i]) > 8 and _dates.is_compact(row[i]) for row in layout.samples):
            return True
        if keys[i] not in ("t", "ts") or i == 0:
            return bool(NAMES.fullmatch(keys[i]))
        steps = _steps(layout, i)  # which tell it from a temperature
        return len(steps) > 2 and bool(
            np.median(abs(steps - np.median(steps))) < 0.01 * abs(steps).min()
        )

    return list(filter(is_time, range(len(keys))))[:1]


def _steps(layout: Layout, column: int) -> Array:
    cells = [row[column].replace(",", ".") for row in layout.samples]
    return np.diff([_cells.number(cell, ".").real for cell in cells if _cells.is_number(cell, ".")])


class Times:
    """Reads each row's time into `fields`: a date in each order of day and month, or seconds."""

    def __init__(
        self,
        layout: Layout,
        names: Sequence[str],
        columns: list[int],
        decimal: str,
        order: str | None,
    ) -> None:
        if order is not None:
            check_choice("date_order", order, _dates.ORDERS)
        self.columns, self._decimal, self._order = columns, decimal, order
        self.name = names[columns[0]] if len(columns) == 1 and layout.names else "time"
        self.has_date, self.has_zone = True, False
        self.notes: list[str] = []
        self._kinds: set[tuple[bool, bool]] = set()
        self._days = 0
        self._last: int | None = None
        self._example = first = self._text(layout.samples[0])
        self._is_split = len(columns) > 2
        self._scale = self._offset = 0.0
        if not (self._is_split or _dates.is_time(first) or _dates.is_compact(first)):
            unit = unit_of(names[columns[0]], layout.units[columns[0]])
            self._scale, self._offset = self._numeric_unit(unit, first, _steps(layout, columns[0]))
        self.fields = (
            [("seconds", "f8")] if self._scale else [(name, "i8") for name in _dates.ORDERS]
        )

    def _text(self, cells: list[str]) -> str:
        return " ".join(cells[i] for i in self.columns)

    def _numeric_unit(self, unit: str, first: str, steps: Array) -> tuple[float, float]:
        if unit in _UNITS:
            return _UNITS[unit], 0
        size = (
            abs(_cells.number(first, self._decimal))
            if _cells.is_number(first, self._decimal)
            else 0
        )
        if 20_000 < size < 80_000:
            # A step of days is a whole number of seconds, and no round number.
            step = float(np.median(abs(steps))) if len(steps) else 1
            is_days = (
                abs(step * 86_400 - round(step * 86_400))
                < 0.01
                < abs(step * 1e3 - round(step * 1e3))
            )
            if "date" in self.name.lower() or (is_days and step * 86_400 > 0.99):
                self.notes.append(f"{self.name} is taken for a spreadsheet's count of days")
                return 86_400, _SPREADSHEET_EPOCH
            self.notes.append(f"if {self.name} counts days, give {option('sample_rate')}")
        unit = ("s", "ms", "us", "ns")[sum(size > limit for limit in (1e11, 1e14, 1e17))]
        self.notes.append(f"{self.name} is taken to be in {unit}")
        return _UNITS[unit], 0

    def of(self, cells: list[str]) -> tuple[float, ...]:
        text = self._text(cells)
        try:
            if self._scale:
                value = _cells.real(text, self._decimal)
                if value != value:
                    raise ValueError("is no time")
                if self._offset:  # spreadsheets keep days to about a millisecond
                    return (round((value - self._offset) * self._scale, 3),)
                return (value * self._scale,)
            if self._is_split:
                return self._of_parts(text.split())
            times, self.has_date, self.has_zone = _dates.parse(text, self._order)
        except ValueError as error:
            raise ValueError(f"the time {text!r} {error}; see {option('time')}") from None
        self._kinds.add((self.has_date, self.has_zone))
        if len(self._kinds) > 1:
            raise ValueError(
                f"the time {text!r} differs from {self._example!r} in having a date or a zone"
            )
        if self.has_date:
            return times
        if self._last is not None:  # past midnight, in either direction
            self._days -= round((times[0] - self._last) / _dates.DAY)
        self._last = times[0]
        return (times[0] + self._days * _dates.DAY,) * 3

    def _of_parts(self, parts: list[str]) -> tuple[int, ...]:
        if len(parts) != len(self.columns) or not all(part.isdigit() for part in parts[:5]):
            raise ValueError("is no time")
        year, month, day, hour, minute = map(int, [*parts, "0", "0"][:5])
        second = _cells.real(parts[5], self._decimal) if len(parts) > 5 else 0
        days = _dates.day_number(year, month, day)
        if days is None or hour > 24 or minute > 59 or not 0 <= second < 61:
            raise ValueError("is no time")
        return (((days * 24 + hour) * 60 + minute) * 60 * _dates.SECOND + round(second * 1e9),) * 3

    def settle(self, spool: Spool, into: Description) -> tuple[str, float]:
        """The field of the spool that holds the times, and its tick in seconds."""
        into.notes += self.notes
        into.metadata |= {"time_name": self.name, "is_utc": self.has_zone}
        if self._scale:
            return "seconds", 1
        orders = [
            order
            for order in _dates.ORDERS
            if all((block[order] != _dates.INVALID).all() for _, block in spool.blocks())
        ]
        if not orders:
            raise ValueError(
                f"its dates have day and month in no one order; see {option('date_order')}"
            )
        if all((block[o] == block[orders[0]]).all() for _, block in spool.blocks() for o in orders):
            return orders[0], 1e-9
        # Within a day all orders agree. Over midnight, a wrong one leaps by a month or a year.
        leaps = {o: max(abs(d).max(initial=0) for _, d in spool.steps(o)) for o in orders}
        smooth = [order for order in orders if leaps[order] < 27 * _dates.DAY]
        if len(smooth) != 1 or leaps[smooth[0]] >= _dates.DAY:
            raise ValueError(
                f"dates such as {self._example!r} can be read as {' or '.join(orders)}; give "
                f"{option('date_order')}"
            )
        into.notes.append(f"its dates are read as {smooth[0]}, in which the days follow each other")
        return smooth[0], 1e-9

    def as_array(self, values: Array) -> Array:
        if self._offset:
            return np.rint(values * 1e3).astype("datetime64[ms]").astype("datetime64[ns]")
        if self._scale:
            return values.copy()
        return values.astype("datetime64[ns]") if self.has_date else np.asarray(values / 1e9)
