"""From a table's bytes to its rows of cells: the encoding, the lines and the separator."""

import codecs
import csv
import functools
import io
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple, Self, TypeVar

import numpy as np

from ...._support.encodings import marked_encoding
from . import _cells, _dates

T = TypeVar("T")

HEAD_LINES = 500
MOST_CHARACTERS = 1 << 17
_PIECE, _LEAST_PIECE = 1 << 21, 1 << 13  # characters
_SEPARATORS = ("\t", ";", "|", ",", " ")
BLANK = " \t\r\n\f\x1a\0\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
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


def _count_lines(text: str) -> int:
    """Several times as fast as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8)[:-1] == 10)) + 1


class Lines:
    """The numbered lines of a text, one at a time or in long pieces."""

    def __init__(self, text: IO[str]) -> None:
        self._text, self._number = text, 0
        self._held: deque[str] = deque()
        self._pieces: list[str] = []  # the next one is last

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[int, str]:
        if self._pieces and not self._held:
            self._held += io.StringIO(self._pieces.pop())
        line = self._held.popleft() if self._held else self._text.readline(MOST_CHARACTERS)
        if not line:
            raise StopIteration
        self._number += 1
        if len(line) >= MOST_CHARACTERS:
            raise ValueError(
                f"line {self._number} is over {MOST_CHARACTERS:,} characters long; a table has one "
                "sample a row"
            )
        return self._number, line

    def pieces(self, take: Callable[[str, range], T] | None) -> Iterator[T | None]:
        """What `take` makes of each piece and the numbers of its lines.

        A piece for which it raises ValueError is halved. None stands for a short one, whose lines
        then have to be read from `held`.
        """
        while text := self._pieces.pop() if self._pieces else self._read():
            count = _count_lines(text)
            try:
                if take is None or len(text) - text.rfind("\n", 0, -1) > MOST_CHARACTERS:
                    raise ValueError
                taken = take(text, range(self._number + 1, self._number + 1 + count))
            except ValueError:
                middle = text.find("\n", len(text) // 2) + 1
                if len(text) > _LEAST_PIECE and 0 < middle < len(text):
                    self._pieces += [text[middle:], text[:middle]]
                    continue
                self._held += io.StringIO(text)
                yield None
            else:
                self._number += count
                yield taken

    def _read(self) -> str:
        return self._text.read(_PIECE) + self._text.readline(MOST_CHARACTERS)

    def held(self) -> Iterator[tuple[int, str]]:
        while self._held:
            yield next(self)


def _is_comment(line: str, separator: str) -> bool:
    """A spreadsheet's error also starts with #, and a cell that is too narrow is ####."""
    bare = line.lstrip(' \t"')
    if bare[:1] not in ("#", "%"):
        return False
    first = re.split(r'[\s,;|"]', bare, maxsplit=1)[0]
    is_cell = first.strip("#") or (separator != " " and bare.startswith(first + separator))
    return not (is_cell and _cells.is_missing(first))


def rows_of(
    lines: Iterable[tuple[int, str]],
    separator: str,
    hollow: list[int] | None = None,
    further: Lines | None = None,
) -> Iterator[Row]:
    """Those that are not empty. `hollow` gets the first lines that have only empty cells.

    A quoted cell may go on in the `further` lines.
    """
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
            more = () if is_comment else (text for _, text in further or numbered)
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
        cells = [cell.strip(BLANK) for cell in cells]
        if is_comment and cells:
            cells[0] = cells[0].lstrip("#% ")
        if any(cells):
            yield Row(number, cells, is_comment)
        elif hollow is not None and len(hollow) < HEAD_LINES and not is_comment:
            hollow += [number] * (len(cells) > 1 or '"' in line)


@functools.lru_cache(1024)
def is_value(cell: str) -> bool:
    return _cells.is_number(cell) or _dates.is_time(cell)


def _is_prose(line: str) -> bool:
    """As in a legend below the table."""
    return len(re.findall(r"\d", line)) < 8 and bool(re.search(r"[a-z] [a-z]+ [a-z]", line))


def find_separator(lines: list[tuple[int, str]]) -> str:
    """The one that leaves the fewest digits outside numbers and times."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE)):
        return declared[1]
    numeric = [line for line in lines if re.search(r"\d", line[1])]
    last = ([line for line in numeric if not _is_prose(line[1])] or numeric)[-30:]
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


def as_column(text: str, given: str | None) -> str | None:
    """A lone row of complex numbers with one of them a line; None for any other text."""
    line = text.strip(BLANK)
    if "\n" in line or not re.search(r"\d[ij]", line[:4096]):
        return None
    for separator in given or _SEPARATORS:
        rows = list(rows_of([(1, line)], separator))
        cells = rows[0].cells if rows else []
        if len(cells) > 2 and all(_cells.is_number(c) or _cells.is_missing(c) for c in cells[:500]):
            return "\n".join(cell or "NaN" for cell in (cells if cells[-1] else cells[:-1]))
    return None
