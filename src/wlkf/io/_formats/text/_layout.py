"""Where a table's names and its data start."""

import bisect
import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ...._support.arguments import option
from ... import _clocks
from ..._names import plain
from . import _cells, _dates
from ._lines import Row, is_value

ASKED = 100  # what a name that the user gave counts for, where a usual one counts for 1
_UNITS_LIKE_WORDS = ("", "m", "mm", "s", "N", "W")  # the first is a dash, or a rule of them
_UNIT = re.compile(r".*/.*|°.*|deg(rees?)?|rad|kv|kn|knots|mph|%", re.IGNORECASE)
_INDEX = re.compile(r"n|no|nr|i?dx|index|id|rec(ord)?|samples?|count(er)?|row|x|k")


@dataclass(frozen=True)
class Layout:
    """`names` is None without a header. `data` are the first rows, `above` those before them.

    There may be more names and units than the `width` of the rows.
    """

    names: list[str] | None
    units: list[str]
    width: int
    above: list[Row]
    data: list[Row]
    notes: list[str] = field(default_factory=list)

    @functools.cached_property
    def samples(self) -> list[list[str]]:
        """The cells of the first rows that are whole."""
        whole = [row for row in self.data if not row.is_comment and len(row.cells) >= self.width]
        return [row.cells for row in whole]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


class _Grid:
    """The width of a table's rows, which of its columns hold values, and which rows fit that."""

    def __init__(self, rows: list[Row], codes: set[str]) -> None:
        valued = [row for row in rows if not row.is_comment and any(map(is_value, row.cells))][-30:]
        if not valued:
            raise ValueError(
                f"it has no rows of numbers; see {option('separator')} and {option('format')}"
            )
        # Of rows that are equally many, the later ones are the data.
        self.width = Counter(len(row.cells) for row in reversed(valued)).most_common(1)[0][0]
        typical = [row.cells for row in valued if len(row.cells) == self.width]
        self.typical, self._codes = typical[len(typical) // 2 :], codes
        self.columns = [i for i in range(self.width) if any(is_value(c[i]) for c in self.typical)]

    def is_word(self, cell: str) -> bool:
        lower = cell.lower()
        return _cells.is_missing(cell) or lower in _cells.DIRECTIONS or lower in self._codes

    def is_name(self, cell: str) -> bool:
        return not (is_value(cell) or self.is_word(cell))

    def count(self, row: Row, test: Callable[[str], bool]) -> int:
        return sum(test(row.cells[i]) for i in self.columns if i < len(row.cells))

    def fits(self, row: Row) -> bool:
        return not row.is_comment and len(row.cells) == self.width

    def is_data(self, row: Row) -> bool:
        is_full = self.count(row, is_value) >= min(2, len(self.columns))
        return self.fits(row) and is_full and not self.count(row, self.is_name)

    def is_heading(self, row: Row) -> bool:
        """Whether it has a name of its own over each column of values."""
        names = [cell for i, cell in enumerate(row.cells) if i in self.columns and (cell or i)]
        is_whole = len(names) >= len(self.columns) - (row.cells[0] == "") and all(names)
        is_named = self.count(row, self.is_name) > 0
        is_named = is_named and (not self.count(row, is_value) or self.names_the_times(row))
        return is_whole and len(set(names)) == len(names) > 0 and is_named

    def names_the_times(self, row: Row) -> bool:
        """As in time,10,20,30, where the other names are heights."""
        return any(
            self.is_name(cell)
            and not re.search(r"\d", cell)
            and (_dates.is_time(self.typical[0][i]) or _clocks.NAMES.fullmatch(plain(cell)))
            for i, cell in enumerate(row.cells)
            if i in self.columns
        )


def find_layout(
    rows: list[Row], separator: str, known_names: Callable[[list[str]], int], codes: set[str]
) -> Layout:
    """`known_names` scores a row as the header. `codes` are further words for a missing value."""
    grid = _Grid(rows, codes)
    width = grid.width

    def is_doubtful(row: Row) -> bool:
        """Better an error in a cell than a sample that is taken for a title."""
        is_blank = all(map(grid.is_word, row.cells)) and known_names(row.cells) == 0
        is_blank &= any(cell.strip("-") not in _UNITS_LIKE_WORDS for cell in row.cells)
        is_partial = grid.count(row, is_value) >= max(1, grid.count(row, grid.is_name))
        return grid.fits(row) and (is_blank or (is_partial and not grid.names_the_times(row)))

    if len(rows[0].cells) == width and _is_numbering(rows):
        return Layout(rows[0].cells, [""] * width, width, rows[:1], rows[1:])
    data = [i for i, row in enumerate(rows) if grid.is_data(row)]
    top = _past_metadata(rows, data, grid, known_names) if data else 0
    start = next((i for i in data if i >= top), len(rows))
    for earlier in reversed(range(top, start)):
        if is_doubtful(rows[earlier]):
            start = earlier
        elif not rows[earlier].is_comment:
            break
    if start == len(rows):
        raise ValueError(f"its rows of numbers fit no one layout; see {option('separator')}")
    for row in rows[:start]:
        if re.fullmatch(r"[\d.]+e[+-]\d+ ?\*", " ".join(row.cells)):
            raise ValueError(
                f"line {row.line} is a factor for all values; write them with writematrix"
            )
    samples = [row.cells for row in rows[start:] if len(row.cells) == width]
    used = max(len(_trimmed(cells)) for cells in samples)
    place, names = _header(rows[top:start], samples, separator, grid, used, known_names)
    place += top
    # Under the names, every row with a value is a sample.
    below = range(place + 1, start)
    start = next(
        (i for i in below if not rows[i].is_comment and grid.count(rows[i], is_value)), start
    )
    units = rows[place + 1].cells if place + 1 < start else []
    names = names and names + [""] * (width - len(names))
    notes = [f"the numbers above line {rows[top].line} are taken for no samples"] * bool(top)
    units = units + [""] * (max(width, len(names or ())) - len(units))
    return Layout(names, units, width if names else used, rows[:start], rows[start:], notes)


def _past_metadata(
    rows: list[Row], data: list[int], grid: _Grid, known_names: Callable[[list[str]], int]
) -> int:
    """The row of a better header than those above the first numbers, or 0."""
    above = [row.cells for row in rows[: data[0]]]
    top, best = 0, max(map(known_names, above), default=0)
    for place in sorted(set(range(data[0], data[-1])) - set(data)):
        row, before = rows[place], bisect.bisect_left(data, place)
        if row.cells in above or not grid.is_heading(row):
            continue
        known = known_names(row.cells)
        is_brief = before <= 2 and before < len(data) - before and not row.is_comment
        if (known > best and (known >= ASKED or (before <= 20 and known > row.is_comment))) or (
            known == best < 2 and is_brief and above
        ):
            top, best = place, known
    return top


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row has the numbers that pandas gives columns, over other values."""
    if len(rows) < 2 or not all(map(_cells.is_number, rows[0].cells[1:])):
        return False
    if rows[0].cells[0] == "" and _dates.is_time(rows[1].cells[0]):
        return True
    cells = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    if cells != list(map(str, range(len(cells)))):
        return False
    if rows[0].cells[0] == "":
        return rows[1].cells[0] != ""
    return not any(re.fullmatch(r"-?\d+", cell) for row in rows[1:] for cell in row.cells)


def _has_row_names(names: list[str], samples: list[list[str]], starts_with_signal: bool) -> bool:
    """Whether a header that is one name short leaves out the first column, as R's does."""

    def rises(column: int) -> bool:
        cells = [row[column].replace(",", ".") for row in samples]
        numbers = [_cells.number(c, ".").real for c in cells if _cells.is_number(c, ".")]
        return len(numbers) == len(cells) and all(a < b for a, b in itertools.pairwise(numbers))

    first, key = [row[0] for row in samples], plain(names[0])
    if _clocks.NAMES.fullmatch(key) and not (rises(1) or _dates.is_time(samples[0][1])):
        return False
    if not any(_cells.is_number(cell) or _cells.is_missing(cell) for cell in first):
        return starts_with_signal and not _clocks.NAMES.fullmatch(key)
    if _INDEX.fullmatch(key) or len(first) < 2:
        return False
    return rises(0) and all(map(str.isdigit, first))


def _header(
    above: list[Row],
    samples: list[list[str]],
    separator: str,
    grid: _Grid,
    used: int,
    known_names: Callable[[list[str]], int],
) -> tuple[int, list[str] | None]:
    """Which of the rows above the data has the names, and those."""
    candidates, columns, widths = [], grid.columns, range(used, grid.width + 1)
    valued = [i for i, row in enumerate(above) if not row.is_comment and grid.count(row, is_value)]
    for place, row in enumerate(above):
        cells, known = _trimmed(row.cells), known_names(row.cells)
        lower = [cell.lower() for cell in cells]
        if separator == " " and len(cells) - 1 in widths and lower[:2] == ["date", "time"]:
            cells = cells[1:]  # the rows have both in one cell
        is_last = place == len(above) - 1 and not row.is_comment
        if len(cells) == used - 1 and is_last and (known or separator != " "):
            is_title = len(cells) == 1 and not known
            if not is_title and _has_row_names(cells, samples, known > known_names(cells[1:])):
                cells = ["", *cells]
        # Names on the right that have no values; but not names that a separator has cut in two.
        has_more = known > (separator == " ") or "increment" in lower
        has_more = has_more and cells[0] != "" and not any(map(_UNIT.fullmatch, cells[1:used]))
        is_wide = len(cells) > grid.width
        if is_wide and (row.is_comment or not has_more or (separator == " " and known < ASKED)):
            continue
        is_named = all(i < len(cells) and (cells[i] or i == 0) for i in columns)
        if is_named and not all(is_value(cells[i]) for i in columns):
            is_clean, is_distinct = not any(map(is_value, cells)), len(set(cells)) == len(cells)
            score = known, is_clean, place >= max(valued, default=0), is_distinct
            if len(cells) >= used or separator != " ":
                candidates.append((score, -place, cells))
    if not candidates:
        for row in above:
            if known_names(row.cells) >= 2:
                raise ValueError(
                    f"line {row.line} has {len(_trimmed(row.cells))} names, and the rows have "
                    f"{used} values; see {option('separator')} and {option('decimal')}"
                )
        return len(above), None
    _, place, names = max(candidates)
    return -place, names
