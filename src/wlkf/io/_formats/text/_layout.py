"""A text table's encoding, its separator, and where its names and its data start."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple

from ...._support.arguments import option
from ...._support.encodings import marked_encoding
from . import _cells, _dates

HEAD_LINES = 500
MOST_CHARACTERS = 1 << 17
_SEPARATORS = ("\t", ";", "|", ",", " ")
_BLANK = " \t\r\n\f\x1a\0\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
_UNITS_LIKE_WORDS = ("", "m", "mm", "s", "N", "W")  # the first is a dash, or a rule of them
# Between blanks: a quotation, a date with its time, 1 + 2i, or a word with its unit in brackets.
_WORD = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ +\d+:\S+(?: [AP]M\b)?|\S+ +[+-] +(?:[\d.]\S*|NaN)[ij]\b'
    r"|[^\W\d]\S* [(\[][^)\]]*[)\]]|\S+)"
)


def encoding_of(start: bytes, given: str | None) -> str:
    """Numbers are ASCII, so a wrong guess at a code page can spoil only a name."""
    if given is not None:
        try:
            b"a".decode(given, "ignore")
        except LookupError:
            raise ValueError(f"the encoding {given!r} is unknown") from None
        return given
    try:
        return marked_encoding(start) or (codecs.utf_8_decode(start) and "utf-8")
    except UnicodeDecodeError:
        return "cp1252"


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


def lines_of(text: IO[str]) -> Iterator[tuple[int, str]]:
    for number in itertools.count(1):
        if not (line := text.readline(MOST_CHARACTERS)):
            return
        if len(line) == MOST_CHARACTERS:
            raise ValueError(
                f"line {number} is over {MOST_CHARACTERS:,} characters long; a table has one "
                "sample a row"
            )
        yield number, line


def _is_comment(line: str, separator: str) -> bool:
    """A spreadsheet's error also starts with #, and a cell that is too narrow is ####."""
    bare = line.lstrip(' \t"')
    if bare[:1] not in ("#", "%"):
        return False
    first = re.split(r'[\s,;|"]', bare, maxsplit=1)[0]
    is_cell = first.strip("#") or (separator != " " and bare.startswith(first + separator))
    return not (is_cell and _cells.is_missing(first))


def rows_of(
    lines: Iterable[tuple[int, str]], separator: str, hollow: list[int] | None = None
) -> Iterator[Row]:
    """Those that are not empty. `hollow` gets the first lines that have only empty cells."""
    numbered = iter(lines)
    for number, line in numbered:
        line = line.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")
        is_comment = _is_comment(line, separator)
        if separator == " ":
            cells = [
                quoted or word
                for quoted, word in _WORD.findall(line.lstrip("#% ") if is_comment else line)
            ]
        elif '"' not in line:
            cells = line.split(separator)
        else:
            # A quoted cell may go on over the next lines.
            more = () if is_comment else (text for _, text in numbered)
            reader = csv.reader(
                itertools.chain([line], more), delimiter=separator, skipinitialspace=True
            )
            try:
                cells = next(reader)
            except csv.Error:
                raise ValueError(f"line {number} opens a quotation that does not end") from None
            if (
                reader.line_num > 1
                and max(cell.count(separator) for cell in cells if "\n" in cell) > 1
            ):
                raise ValueError(f"line {number} opens a quotation that takes in the next rows")
        cells = [cell.strip(_BLANK) for cell in cells]
        if is_comment and cells:
            cells[0] = cells[0].lstrip("#% ")
        if any(cells):
            yield Row(number, cells, is_comment)
        elif hollow is not None and len(hollow) < HEAD_LINES and not is_comment:
            hollow += [number] * (len(cells) > 1 or '"' in line)


def is_value(cell: str) -> bool:
    return _cells.is_number(cell) or _dates.is_time(cell)


def find_separator(lines: list[tuple[int, str]]) -> str:
    """The one that leaves the fewest digits outside numbers and times."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE)):
        return declared[1]
    last = [line for line in lines if line[1].strip(_BLANK + ",;|")][-30:]
    total = sum(character.isdigit() for _, line in last for character in line)

    def stray_digits(separator: str) -> float:
        rows = []
        for line in last:
            try:
                rows += [row for row in rows_of([line], separator) if not row.is_comment]
            except ValueError:
                return total + 1
        stray = sum(
            c.isdigit() for row in rows for cell in row.cells if not is_value(cell) for c in cell
        )
        is_absent = all(len(row.cells) == 1 for row in rows[-3:])
        # Blanks also lie inside cells, so they have to do far better than any other.
        return stray + 0.5 * is_absent + (total / 4 if separator == " " else 0)

    return min(_SEPARATORS, key=stray_digits)


@dataclass(frozen=True)
class Layout:
    """`names` is None without a header. `data` are the first rows, `above` those before them."""

    names: list[str] | None
    units: list[str]
    width: int
    above: list[Row]
    data: list[Row]

    @property
    def samples(self) -> list[list[str]]:
        """The cells of the first rows that are whole."""
        whole = [row for row in self.data if not row.is_comment and len(row.cells) >= self.width]
        return [row.cells for row in whole]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


def find_layout(
    rows: list[Row], separator: str, known_names: Callable[[list[str]], int], codes: set[str]
) -> Layout:
    """`known_names` scores a row as the header. `codes` are further words for a missing value."""

    def is_word(cell: str) -> bool:
        return _cells.is_missing(cell) or cell.lower() in _cells.DIRECTIONS or cell.lower() in codes

    with_values = [row for row in rows if not row.is_comment and any(map(is_value, row.cells))][
        -30:
    ]
    if not with_values:
        raise ValueError(
            f"it has no rows of numbers; see {option('separator')} and {option('format')}"
        )
    # Of rows that are equally many, the later ones are the data.
    width = Counter(len(row.cells) for row in reversed(with_values)).most_common(1)[0][0]
    typical = [row.cells for row in with_values if len(row.cells) == width]
    columns = [
        i for i in range(width) if any(is_value(cells[i]) for cells in typical[len(typical) // 2 :])
    ]

    def count(row: Row, test: Callable[[str], bool]) -> int:
        return sum(test(row.cells[i]) for i in columns if i < len(row.cells))

    def is_data(row: Row) -> bool:
        fitting = count(row, lambda cell: is_value(cell) or is_word(cell))
        is_full = count(row, is_value) >= min(2, len(columns))
        return (
            not row.is_comment and len(row.cells) == width and fitting == len(columns) and is_full
        )

    def is_doubtful(row: Row) -> bool:
        """Better an error in a cell than a sample that is taken for a title."""
        is_blank = all(map(is_word, row.cells)) and known_names(row.cells) == 0
        is_blank &= any(cell.strip("-") not in _UNITS_LIKE_WORDS for cell in row.cells)
        is_partial = count(row, is_value) >= count(
            row, lambda cell: not (is_value(cell) or is_word(cell))
        )
        return (
            not row.is_comment
            and len(row.cells) == width
            and (is_blank or (is_partial and count(row, is_value) > 0))
        )

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    if len(rows[0].cells) == width and _is_numbering(rows):
        return Layout(rows[0].cells, [""] * width, width, rows[:1], rows[1:])
    for earlier in reversed(range(start)):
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
    used = max(len(_trimmed(row.cells)) for row in rows[start:] if len(row.cells) == width)
    place, names = _header(rows[:start], separator, columns, range(used, width + 1), known_names)
    # Under the names, every row with a value is a sample.
    below = (
        i for i in range(place + 1, start) if not rows[i].is_comment and count(rows[i], is_value)
    )
    start = next(below, start)
    units = rows[place + 1].cells if place + 1 < start else []
    names = names and names + [""] * (width - len(names))
    return Layout(
        names, (units + [""] * width)[:width], width if names else used, rows[:start], rows[start:]
    )


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, ... that pandas gives columns, over other numbers."""
    cells = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    if len(rows) < 2 or cells != list(map(str, range(len(cells)))):
        return False
    if rows[0].cells[0] == "":
        return rows[1].cells[0] != ""
    return not any(re.fullmatch(r"-?\d+", cell) for row in rows[1:] for cell in row.cells)


def _header(
    above: list[Row],
    separator: str,
    columns: list[int],
    widths: range,
    known_names: Callable[[list[str]], int],
) -> tuple[int, list[str] | None]:
    """Which of the rows above the data has the names, and those."""
    candidates = []
    for place, row in enumerate(above):
        cells = _trimmed(row.cells)
        lower = [cell.lower() for cell in cells]
        if separator == " " and len(cells) - 1 in widths and lower[:2] == ["date", "time"]:
            cells = cells[1:]  # the rows have both in one cell
        is_named = all(i < len(cells) and (cells[i] or i == 0) for i in columns)
        if len(cells) <= widths[-1] and is_named and not all(is_value(cells[i]) for i in columns):
            score = known_names(cells), not any(map(is_value, cells)), len(set(cells)) == len(cells)
            if len(cells) in widths or separator != " ":
                candidates.append((score, -place, cells))
    if not candidates:
        for row in above:
            if known_names(row.cells) >= 2:
                raise ValueError(
                    f"line {row.line} has {len(_trimmed(row.cells))} names, and the rows have "
                    f"{widths[0]} values; see {option('separator')} and {option('decimal')}"
                )
        return len(above), None
    _, place, names = max(candidates)
    return -place, names
