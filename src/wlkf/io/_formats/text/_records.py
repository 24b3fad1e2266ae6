"""The rows of a table as records: in bulk where a piece is plain, and else cell by cell."""

import itertools
import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from ...._support.arguments import option
from ...._support.types import Array
from . import _bulk, _cells, _dates
from ._layout import Layout
from ._lines import Lines, Row, is_value, rows_of
from ._times import Times
from ._values import Column

_MOST_FOOTER_ROWS = 100
_TOTAL = (
    r"(grand )?(totals?|sum|means?|average|avg|median|min(imum)?|max(imum)?|std|stdev|count|"
    r"summe|mittelwert):?"
)


class Records:
    """`hollow` gets the first lines that have only empty cells."""

    def __init__(
        self,
        layout: Layout,
        separator: str,
        columns: list[Column],
        times: Times | None,
        decimal: _cells.DecimalMark,
        hollow: list[int],
    ) -> None:
        self._layout, self._separator, self._columns = layout, separator, columns
        self._times, self._decimal, self._hollow = times, decimal, hollow
        self.ends = np.cumsum([0, *(1 + (column.role == "complex") for column in columns)])
        fields = [("line", "i8"), ("values", "f8", (self.ends[-1],))]
        self.dtype = np.dtype([*fields, *(times.fields if times else ())])
        self._most = max(layout.width, len(layout.names or ()))
        self._headers = {tuple(row.cells) for row in layout.above}  # which joined files repeat
        self._footer: list[tuple[int, ValueError]] = []

    def parts(self, records: Array) -> Iterator[tuple[Column, Array]]:
        for column, (first, end) in zip(self._columns, itertools.pairwise(self.ends), strict=True):
            yield column, records["values"][:, first:end]

    def batches(self, lines: Lines, is_in_bulk: bool) -> Iterator[Array]:
        """Those of the layout's first rows, and then of the `lines` that follow."""

        def unfinished() -> Iterator[Array]:
            yield np.array(list(self._of_rows(self._layout.data)), self.dtype)
            for records in lines.pieces(self._of_piece if is_in_bulk else None):
                if records is None:
                    rows = rows_of(lines.held(), self._separator, self._hollow, lines)
                    records = np.array(list(self._of_rows(rows)), self.dtype)
                yield records

        for records in filter(len, unfinished()):
            for column, parts in self.parts(records):
                column.note(parts)
            if self._times:
                self._times.finish(records)
            yield records
        if footer := self._footer:
            which = f"{len(footer)} rows are" if len(footer) > 1 else "row is"
            warnings.warn(
                "the last {} left out: in line {}, {}".format(which, *footer[0]), stacklevel=2
            )

    def _is_header(self, cells: list[str]) -> bool:
        if tuple(cells) not in self._headers:
            return False
        return cells == self._layout.names or not _cells.is_number(cells[-1])

    def _of_rows(self, rows: Iterable[Row]) -> Iterator[tuple[object, ...]]:
        width, columns, times, footer = self._layout.width, self._columns, self._times, self._footer
        for line, cells, is_comment in rows:
            if is_comment or (self._is_header(cells) and not all(map(is_value, cells))):
                continue
            is_total = re.fullmatch(_TOTAL, cells[0], re.IGNORECASE)
            try:
                if is_total:
                    raise ValueError(f"{cells[0]!r} starts no sample")
                if len(cells) < width or any(cells[self._most :]):
                    raise ValueError(
                        f"there are {len(cells)} values, and other rows have {width}; see "
                        f"{option('separator')}"
                    )
                values = [part for column in columns for part in column.read(cells[column.index])]
                record = (line, values, *(times.of(cells) if times else ()))
            except ValueError as error:
                footer.append((line, error))
                # Means below a table have values, but no time.
                telling = times.columns if times else [column.index for column in columns]
                is_whole = len(cells) >= width and not is_total
                is_sample = is_whole and any(is_value(cells[i]) for i in telling)
                if not is_sample and len(footer) <= _MOST_FOOTER_ROWS:
                    continue
            if footer:
                raise ValueError("in line {}, {}".format(*footer[0]))
            yield record

    def _of_piece(self, text: str, numbers: range) -> Array:
        """Raises ValueError for all that `_of_rows` would not take as plain samples."""
        if self._footer:
            raise ValueError("a row before was no sample")
        try:
            return self._in_bulk(text, numbers, is_spelled=False)
        except ValueError:
            return self._in_bulk(text, numbers, is_spelled=True)

    def _in_bulk(self, text: str, numbers: range, is_spelled: bool) -> Array:
        """`is_spelled` also takes cells such as NNE, which the reader does not know for numbers."""
        times, example = self._times, self._layout.samples[len(self._layout.samples) // 2]
        # Between blanks, a date and its time are one cell here, and two for the reader.
        is_split = self._separator == " " and '"' not in text
        starts = np.cumsum(
            [0, *(len(cell.split()) if is_split else 1 for cell in example)]
        ).tolist()
        spans = [list(range(*pair)) for pair in itertools.pairwise(starts)]
        if any(len(spans[column.index]) != 1 for column in self._columns):
            raise ValueError("a number has blanks in it")
        of_time = [spans[i] for i in times.columns] if times else []
        beyond = [i for span in spans[self._most :] for i in span]
        types = dict.fromkeys([*beyond, *itertools.chain(*of_time)], "string")
        types |= {starts[c.index]: "string" if is_spelled else "float64" for c in self._columns}
        if times and times.clock:
            types[of_time[0][0]] = "int64" if times.is_whole else "float64"
        is_labelled = 0 not in types
        words = set.intersection(*(column.words for column in self._columns))
        form = self._separator, starts[-1], {0: "string"} | types
        table = _bulk.Table(text, *form, words, self._decimal.mark)
        if is_labelled and table.has(0, rf"^\W*([#%]|{_TOTAL}\W*$)"):
            raise ValueError("a row is a comment or a total")
        if any(table.has(i, r"\S") for i in beyond):
            raise ValueError("a row has too many values")

        lines = table.lines(numbers)
        records = np.zeros(len(lines), self.dtype)
        records["line"] = lines
        for column, parts in self.parts(records):
            if is_spelled:
                parts[:], is_plain = table.spelled(
                    starts[column.index], column.read, parts.shape[1]
                )
                column.check(parts[is_plain, 0])
            else:
                parts[:, 0] = table.numbers(starts[column.index])
                column.check(parts[:, 0])
        if times:
            self._fill_times(records, table, times, of_time)
        elif len(empty := lines[~np.isfinite(records["values"][:, self.ends[:-1]]).any(axis=1)]):
            split = text.split("\n")
            for line in {split[number - numbers.start] for number in empty}:
                rows = list(rows_of([(0, line)], self._separator))
                if not rows or rows[0].is_comment or self._is_header(rows[0].cells):
                    raise ValueError("a row without values is no sample")
        return records

    def _fill_times(
        self, records: Array, table: _bulk.Table, times: Times, spans: list[list[int]]
    ) -> None:
        if times.clock:
            records["number"] = numbers = table.numbers(spans[0][0])
            if np.isnan(numbers).any() or (times.is_whole and numbers.min() < 0):
                raise ValueError("a time is missing")
            return

        def joined(text: str) -> str:
            words = iter(text.split(_bulk.JOINT))
            return times.text([" ".join(itertools.islice(words, len(span))) for span in spans])

        data, starts = table.texts(list(itertools.chain(*spans)))
        found = _bulk.times_of(data, starts, joined, times.parse)
        for order, values in zip(_dates.ORDERS, found, strict=True):
            records[order] = values
        times.latest = joined(data[starts[-2] : starts[-1]].tobytes().decode())
