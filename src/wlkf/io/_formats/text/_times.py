"""Reading the time of each row of a table."""

import re
from collections.abc import Sequence

import numpy as np

from ...._support.arguments import check_choice, option
from ...._support.types import Array
from ... import _columns
from ..._recording import Description
from ..._timeline import Spool
from . import _cells, _dates
from ._layout import Layout
from ._time_columns import NAMES, PARTS, UNITS, steps_of, unit_of

# Who counts in days, their number for 1 January 1970, and the range in which they are recognised.
_DAY_COUNTS = (("a spreadsheet", 25_569, 20_000, 80_000), ("MATLAB", 719_529, 700_000, 770_000))


def _direction_of_clocks(texts: list[str]) -> int:
    """Whether most times of day go forward (1) or back (-1)."""
    try:
        times = [_dates.parse(text, None)[0][0] for text in texts if _dates.is_time(text)]
    except ValueError:
        return 1  # and the row's own error follows
    return -1 if np.sign(np.diff(times)).sum() < 0 else 1


class Times:
    """Reads each row's time into `fields`: a date in each order of day and month, or seconds."""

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
        self.has_date, self.has_zone = True, False
        self.notes: list[str] = []
        self._kinds: set[tuple[bool, bool]] = set()
        self._days = 0
        self._last: int | None = None
        own = [[row[i] for i in columns] for row in layout.samples]
        is_bare = len(columns) > 1 and own[0][1].isdigit()
        self._is_split = is_bare and len(columns) > 2 and len(own[0][0]) < 5
        self._clock_digits = 0  # of hours, or of 0930, in a column beside the date
        if is_bare and not self._is_split:
            longest = max(len(row[1]) for row in own)
            is_hour = re.fullmatch(PARTS[3], _columns.plain(names[columns[1]])) and longest < 3
            self._clock_digits = 2 if is_hour or len(columns) > 2 else 4 if longest < 5 else 6
        texts = [self._text(row) for row in layout.samples]
        self._example = first = texts[0]
        self._scale, self._offset, self._nanoseconds = 0.0, 0, 0
        self._direction = 1
        if re.match(r"\d+:", first):
            self._direction = _direction_of_clocks(texts)
        is_compact = all(map(_dates.is_compact, texts))
        if not (self._is_split or _dates.is_time(first) or is_compact):
            size = abs(_cells.number(first, decimal.at(first))) if _cells.is_number(first) else 0
            unit = unit_of(names[columns[0]], layout.units[columns[0]])
            self._find_unit(unit, size, steps_of(layout, columns[0]))
            if first.isdigit() and 1e-9 <= self._scale < 1 and 1e8 < size * self._scale < 8e9:
                # Since 1970, and with more digits than a double holds.
                self._nanoseconds, self._scale, self.has_zone = round(self._scale * 1e9), 0, True
        self.fields = (
            [("seconds", "f8")] if self._scale else [(name, "i8") for name in _dates.ORDERS]
        )

    def _text(self, cells: list[str]) -> str:
        parts = [cells[i] for i in self.columns]
        if not self._clock_digits:
            return " ".join(parts)
        digits = parts[1].zfill(self._clock_digits) + "".join(parts[2:]).zfill(2)
        return f"{parts[0]} {digits[:2]}:{digits[2:4]}:{digits[4:6] or '00'}"

    def _find_unit(self, unit: str, size: float, steps: Array) -> None:
        named = NAMES.fullmatch(_columns.plain(self.name))
        unit = unit if unit in UNITS or not named else named["unit"] or named["short"]
        if unit in UNITS:
            self._scale = UNITS[unit]
            return
        for whose, epoch, least, most in _DAY_COUNTS:
            if not least < size < most:
                continue
            # A step of days is a whole number of seconds, and no round number.
            step = float(np.median(abs(steps))) if len(steps) else 1
            seconds, thousandths = step * 86_400, step * 1e3
            is_days = abs(seconds - round(seconds)) < 0.01 < abs(thousandths - round(thousandths))
            if "date" in self.name.lower() or (is_days and seconds > 0.99):
                self.notes.append(f"{self.name} is taken for {whose}'s count of days")
                self._scale, self._offset = 86_400, epoch
                return
            self.notes.append(f"if {self.name} counts days, give {option('sample_rate')}")
        unit = ("s", "ms", "us", "ns")[sum(size > limit for limit in (1e11, 1e14, 1e17))]
        self.notes.append(f"{self.name} is taken to be in {unit}")
        self._scale = UNITS[unit]

    def of(self, cells: list[str]) -> tuple[float, ...]:
        text = self._text(cells)
        try:
            if self._nanoseconds:
                if not (text.isdigit() and int(text) * self._nanoseconds < 2**63):
                    raise ValueError("is no time")
                return (int(text) * self._nanoseconds,) * 3
            if self._scale:
                value = _cells.real(text, self._decimal.at(text))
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
        if self._last is not None:  # past midnight; or back over it, for a row out of place
            step = self._direction * (times[0] - self._last) / _dates.DAY
            self._days += self._direction * ((step <= -0.5) - (step > 0.99))
        self._last = times[0]
        return (times[0] + self._days * _dates.DAY,) * 3

    def _of_parts(self, parts: list[str]) -> tuple[int, ...]:
        if len(parts) != len(self.columns) or not all(part.isdigit() for part in parts[:5]):
            raise ValueError("is no time")
        year, month, day, hour, minute = map(int, [*parts, "0", "0"][:5])
        second = _cells.real(parts[5], self._decimal.at(parts[5])) if len(parts) > 5 else 0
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
        if self._offset:
            return np.rint(values * 1e3).astype("datetime64[ms]").astype("datetime64[ns]")
        if self._scale:
            return values.copy()
        return values.astype("datetime64[ns]") if self.has_date else np.asarray(values / 1e9)
