"""Reading the time of each row of a table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._support.arguments import check_choice, option
from ...._support.types import Array
from ..._clocks import Clock
from ..._names import plain
from ..._recording import Description
from ..._spool import Spool
from . import _cells, _dates, _time_columns
from ._layout import Layout
from ._lines import BLANK
from ._time_columns import CLOCK, DIGITS_OF_CLOCK, PARTS


def _direction_of_clocks(texts: list[str]) -> int:
    """Whether most times of day go forward (1) or back (-1)."""
    try:
        times = [_dates.parse(text, None)[0][0] for text in texts if _dates.is_time(text)]
    except ValueError:
        return 1  # and the row's own error follows
    return -1 if np.sign(np.diff(times)).sum() < 0 else 1


class Times:
    """Reads each row's time into `fields`: a date in each order of day and month, or a number.

    Numbers count by a `clock`.
    """

    def __init__(
        self,
        layout: Layout,
        names: Sequence[str],
        columns: list[int],
        decimal: _cells.DecimalMark,
        order: str | None,
    ) -> None:
        if order is not None:
            check_choice("date_order", order, _dates.ORDERS)
        self.columns, self._decimal, self._order = columns, decimal, order
        self.name = names[columns[0]] if len(columns) == 1 and layout.names else "time"
        self.notes: list[str] = []
        self._kind: tuple[bool, str] | None = None
        self._orders, self._orders_agree = list(_dates.ORDERS), True
        self._days, self._last = 0, np.empty(0, np.int64)
        own = [[row[i] for i in columns] for row in layout.samples]
        self._find_form(layout, names, own)
        texts = [self.text(parts) for parts in own]
        self._example = self.latest = first = texts[0]
        self._direction = _direction_of_clocks(texts) if CLOCK.match(first) else 1
        self.clock: Clock | None = None
        self.is_whole = False
        is_compact = all(map(_dates.is_compact, filter(_cells.is_number, texts[:-20] or texts)))
        if len(columns) == 1 and not (
            _dates.is_time(first) or (is_compact and _dates.is_compact(first))
        ):
            self.clock = clock = _time_columns.clock_of(layout, self.name, columns[0], self.notes)
            is_fine = first.isdecimal() and clock.epoch is None and 1e-9 <= clock.unit < 1
            if is_fine and 1e8 < int(first) * clock.unit < 8e9:
                # Since 1970, and with more digits than a double holds.
                self.clock, self.is_whole, self._kind = replace(clock, epoch=0), True, (True, "UTC")
        elif _dates.is_time(first) and (named := _dates.fields_of(first)["named"]):
            ahead = _dates.ZONES.get(named.upper())
            meaning = "its own clock" if ahead is None else f"UTC{ahead:+d}"
            self.notes.append(f"{named} is taken for {meaning}")
        self.fields = [(name, "i8") for name in _dates.ORDERS]
        if self.clock:
            self.fields = [("number", "i8" if self.is_whole else "f8")]
            self.fields += [("date", "i8")] * (self.clock.epoch is not None)

    def _find_form(self, layout: Layout, names: Sequence[str], own: list[list[str]]) -> None:
        """How many columns hold the date, and how many digits the first of the clock has."""
        first, self._date_parts, self._clock_digits = own[0], 1, 0
        if len(first) == 1:
            digits = _time_columns.lone_clock_digits(layout, self.name, self.columns[0])
            self._date_parts, self._clock_digits = int(not digits), digits
            self.notes += [f"{self.name} is taken for a time of day"] * bool(digits)
            return
        if len(first) > 2 and first[1].isdigit() and len(first[0]) < 5:
            self._date_parts = 3
        if "".join(first[self._date_parts :][:1]).isdigit():
            at = self._date_parts
            longest, key = (
                max(len(row[at]) for row in own if row[at].isdigit()),
                plain(names[self.columns[at]]),
            )
            is_hour = re.fullmatch(PARTS[3], key) or (
                at == 3 and not re.fullmatch(DIGITS_OF_CLOCK, key)
            )
            is_hour = (is_hour and longest < 3) or "".join(first[at + 1 :][:1]).isdigit()
            self._clock_digits = 2 if is_hour else 4 if longest < 5 else 6

    def text(self, parts: Sequence[str]) -> str:
        """The cells of a time as one."""
        parts = [part.strip(BLANK) for part in parts]
        date, rest = parts[: self._date_parts], parts[self._date_parts :]
        if len(date) == 3:
            year = date[0] if len(date[0]) > 2 else date[0].zfill(2)
            century = "" if len(year) > 2 else "20" if year < "70" else "19"
            date = [f"{century}{year}-{date[1]}-{date[2]}"]
        if self._clock_digits and rest[0]:
            half = [rest.pop()] if rest[-1].lower() in ("am", "pm") else []
            digits = rest[0].zfill(self._clock_digits)
            if self._clock_digits > 2 and len(digits) == self._clock_digits:
                rest[:1] = re.findall("..", digits)
            fields = [re.sub(r"^(\d)(?!\d)", r"0\1", part) for part in [*rest, "0", "0"][:3]]
            rest = [":".join(fields), *half]
        return " ".join([*date, *rest]).strip()

    def of(self, cells: list[str]) -> tuple[float, ...]:
        text = self.text([cells[i] for i in self.columns])
        try:
            if self.clock:
                return (self._number(text), 0)[: len(self.fields)]
            if CLOCK.match(text) and not CLOCK.match(self._example):  # the date has not changed
                text = f"{_dates.fields_of(self.latest)['date']} {text}"
            times = self.parse(text)
        except ValueError as error:
            raise ValueError(f"the time {text!r:.80} {error}; see {option('time')}") from None
        self.latest = text
        return times

    def _number(self, text: str) -> float:
        if self.is_whole and text.isdecimal() and int(text) < 2**63:
            return int(text)
        value = _cells.real(text, self._decimal.at(text))
        if self.is_whole or value != value:
            raise ValueError("is no time")
        return value

    def parse(self, text: str) -> tuple[int, ...]:
        times, kind = _dates.parse(text, self._order)
        self._kind = self._kind or kind
        if kind != self._kind:
            raise ValueError(f"differs from {self._example!r} in having a date or a zone")
        return times

    def finish(self, records: Array) -> None:
        """Complete the next records, in place."""
        if self.clock and self.clock.epoch is None:
            with np.errstate(over="ignore"):
                records["number"] = self.clock.times(records["number"])
            if abs(records["number"]).max() > 1e100:
                raise ValueError(f"its times are too large; see {option('time')}")
        elif self.clock:
            records["date"] = self.clock.times(records["number"]).view(np.int64)
        elif self._kind and self._kind[0]:
            self._orders = [o for o in self._orders if records[o].min() != _dates.INVALID]
            self._orders_agree &= all(
                (records[order] == records[self._orders[0]]).all() for order in self._orders[1:]
            )
        else:  # past midnight; or back over it, for a row out of place
            clocks = records["dmy"].copy()
            before = self._last if len(self._last) else clocks[:1]
            steps = self._direction * np.diff(clocks, prepend=before) / _dates.DAY
            days = self._days + self._direction * np.cumsum((steps <= -0.5) * 1 - (steps > 0.99))
            records["dmy"] += days * _dates.DAY
            self._days, self._last = days[-1], clocks[-1:]

    def settle(self, spool: Spool, into: Description) -> tuple[str, float]:
        """The field of the spool that holds the times, and its tick in seconds."""
        into.notes += self.notes
        into.metadata |= {"time_name": self.name, "is_utc": "UTC" in (self._kind or ())}
        if self.clock:
            return ("number", 1) if self.clock.epoch is None else ("date", 1e-9)
        orders = self._orders
        if not orders:
            raise ValueError(
                f"its dates have day and month in no one order; see {option('date_order')}"
            )
        if self._orders_agree or all(
            (block[o] == block[orders[0]]).all() for _, block in spool.blocks() for o in orders[1:]
        ):
            return orders[0], 1e-9
        # Within a day all orders agree. Over midnight, a wrong one leaps by a month or a year.
        leaps = {o: max(abs(d).max(initial=0) for _, d in spool.steps(o)) for o in orders}
        if (
            "ymd" in orders
            and "-" not in self._example[:8]
            and leaps["ymd"] >= min(leaps[o] for o in orders if o != "ymd")
        ):
            orders.remove("ymd")  # which is rare with a short year, unless there are dashes
            if len(orders) == 1:
                into.notes.append(f"its dates are read as {orders[0]}")
                return orders[0], 1e-9
        smooth = [order for order in orders if leaps[order] < 27 * _dates.DAY]
        if len(smooth) != 1 or leaps[smooth[0]] >= _dates.DAY:
            raise ValueError(
                f"dates such as {self._example!r} can be read as {' or '.join(orders)}; give "
                f"{option('date_order')}"
            )
        into.notes.append(f"its dates are read as {smooth[0]}, in which the days follow each other")
        return smooth[0], 1e-9

    def as_array(self, values: Array) -> Array:
        if values.dtype.kind == "f":
            return values.copy()
        is_date = self.clock or (self._kind and self._kind[0])
        return values.astype("datetime64[ns]") if is_date else np.asarray(values / 1e9)
