"""A piece of a table through pyarrow's reader. What that cannot take raises ValueError."""

import importlib.util
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._support.extras import require
from ...._support.types import Array
from . import _dates
from ._lines import BLANK

_LEAST_BYTES = 1 << 18  # below which loading pyarrow takes longer than it saves
_MOST_FORMS = 64
JOINT = "\x1f"


def pays(size: int) -> bool:
    return size >= _LEAST_BYTES and importlib.util.find_spec("pyarrow") is not None


def _single_blanks(data: bytes) -> bytes:
    """With one space between the words of a line, and none around them."""
    is_space = np.frombuffer(data, np.uint8) <= 32
    is_single = not (is_space[0] or data[-1] == 32 or (is_space[1:] & is_space[:-1]).any())
    if is_single and b"\t" not in data:
        return data
    text = np.frombuffer(b"\n" + data.replace(b"\t", b" ") + b"\n", np.uint8)
    is_blank, is_end = text == 32, text == 10
    text = text[:-1][~(is_blank[:-1] & (is_blank[1:] | is_end[1:]))]
    return bytes(text[1:][~((text[1:] == 32) & (text[:-1] == 10))].data)


class Table:
    """The columns that have `types`. Numbers have the decimal `mark`, and `words` are missing."""

    def __init__(
        self,
        text: str,
        separator: str,
        width: int,
        types: Mapping[int, str],
        words: Iterable[str] = ("",),
        mark: str | None = ".",
    ) -> None:
        arrow, csv = require("pyarrow", "files"), require("pyarrow.csv", "files")
        if '"' in text and text.count('"') % 2:
            raise ValueError("a quotation goes on")
        self._data = _single_blanks(text.encode()) if separator == " " else text.encode()
        spellings = {form for word in words for form in (word, word.upper(), word.title())}
        own = arrow.allocate_buffer(len(self._data))  # which its threads can free without Python
        memoryview(own).cast("B")[:] = self._data
        self._table = csv.read_csv(
            arrow.BufferReader(own),
            csv.ReadOptions(column_names=list(map(str, range(width))), block_size=1 << 17),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types={str(i): kind for i, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=list(spellings),
                decimal_point=mark or "\1",  # the first cell that shows one is not read here
                check_utf8=False,
            ),
        )
        self._mark = mark

    def _column(self, index: int) -> Any:
        return self._table.column(str(index)).combine_chunks()

    def lines(self, numbers: range) -> Array:
        """Which of the piece's lines the rows are."""
        lines = np.arange(numbers.start, numbers.stop)
        if len(lines) != self._table.num_rows:
            ends = np.flatnonzero(np.frombuffer(self._data + b"\n", np.uint8) == 10)
            lines = numbers.start + np.flatnonzero(np.diff(ends, prepend=-1) > 1)
        if not 0 < len(lines) == self._table.num_rows:
            raise ValueError("a row has several lines")
        return lines

    def numbers(self, index: int) -> Array:
        column = self._column(index)
        values = _values(column, np.float64 if column.type == "float64" else np.int64)
        if column.null_count:
            if values.dtype.kind != "f":
                raise ValueError("a whole number is missing")
            is_there = np.unpackbits(np.frombuffer(column.buffers()[0], "u1"), bitorder="little")
            values = values.copy()
            values[is_there[column.offset :][: len(column)] == 0] = np.nan
        # The reader also takes infinity, 1e999 and nan(text).
        is_odd = np.count_nonzero(np.isfinite(values)) + column.null_count < len(values)
        if is_odd and (np.isinf(values).any() or b"(" in self._data):
            raise ValueError("a cell is no number")
        return values

    def spelled(
        self, index: int, read: Callable[[str], tuple[float, ...]], parts: int
    ) -> tuple[Array, Array]:
        """Values (T, parts) of a column of text, and which are plain. `read` takes the others."""
        compute, cells = require("pyarrow.compute", "files"), self._column(index)
        if self._mark is None:
            raise ValueError("the decimal mark is not known")
        plain = compute.match_substring_regex(
            cells, rf"^-?\d{{1,99}}([{self._mark}]\d*)?(e-?\d\d?)?$"
        )
        is_plain, values = _values(plain.cast("uint8"), np.uint8) > 0, np.zeros((len(cells), parts))
        numbers = compute.replace_substring(cells.filter(plain), self._mark, ".").cast("float64")
        others = cells.filter(compute.invert(plain)).dictionary_encode()
        known = [read(cell.strip(BLANK)) for cell in others.dictionary.to_pylist()]
        values[is_plain, 0] = _values(numbers, np.float64)
        values[~is_plain] = np.reshape(known, (-1, parts))[_values(others.indices, np.int32)]
        return values, is_plain

    def has(self, index: int, pattern: str) -> bool:
        """Whether a cell of a column of text matches, in any letter case."""
        compute = require("pyarrow.compute", "files")
        found = compute.match_substring_regex(self._column(index), pattern, ignore_case=True)
        return bool(_values(found.cast("uint8"), np.uint8).any())  # true_count crashes pyarrow 14

    def texts(self, indices: list[int]) -> tuple[Array, Array]:
        """The bytes of these columns' cells, with JOINT between a row's; and where rows start."""
        column = self._column(indices[0])
        if len(indices) > 1:
            arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
            ends, joint = (
                arrow.py_buffer(np.array([0, 1], np.int32).tobytes()),
                arrow.py_buffer(JOINT.encode()),
            )
            between = arrow.StringArray.from_buffers(1, ends, joint)[0]
            column = compute.binary_join_element_wise(*map(self._column, indices), between)
        starts = np.frombuffer(column.buffers()[1], np.int32)[column.offset :][: len(column) + 1]
        return np.frombuffer(column.buffers()[2] or b"", np.uint8), starts


def _values(column: Any, dtype: Any) -> Array:
    """Straight from its buffer, since `to_numpy` loads pandas."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column) + column.offset)[column.offset :]


def times_of(
    data: Array,
    starts: Array,
    joined: Callable[[str], str],
    parse: Callable[[str], tuple[int, ...]],
) -> Array:
    """Times (3, T) as `parse(joined(text))` gives them, which is called once for each date.

    Texts of one form differ only in their digits, and those of the clock add up in bulk.
    """
    lengths = np.diff(starts)
    times, forms = np.empty((3, len(lengths)), np.int64), 0
    if not 0 < lengths.min() <= lengths.max() < 100:
        raise ValueError("a time is empty or long")
    for length in np.flatnonzero(np.bincount(lengths)):
        rows = np.flatnonzero(lengths == length)
        texts = sliding_window_view(data, int(length))[starts[rows]].T.copy()
        while len(rows):
            if (forms := forms + 1) > _MOST_FORMS:
                raise ValueError("the times have too many forms")
            is_digit = texts[:, 0] - np.uint8(48) < 10
            fits = (texts[is_digit] - np.uint8(48) < 10).all(axis=0)
            fits &= (texts[~is_digit] == texts[~is_digit, :1]).all(axis=0)
            own = texts if fits.all() else texts[:, fits]
            where = slice(None) if len(own.T) == len(lengths) else rows[fits]
            times[:, where] = _of_one_form(own, is_digit, joined, parse)
            rows, texts = rows[~fits], texts[:, ~fits]
    return times


def _of_one_form(
    texts: Array,
    is_digit: Array,
    joined: Callable[[str], str],
    parse: Callable[[str], tuple[int, ...]],
) -> Array:
    """`texts` are (characters, T)."""
    example = texts[:, 0].tobytes().decode("ascii")
    match, is_date = _dates.fields_of(joined(example)), is_digit.copy()
    fields = dict.fromkeys("hmsf", np.zeros(1, np.int32))
    for place in np.flatnonzero(is_digit):
        # Changing a digit shows which field it belongs to, however the cells are put together.
        changed = example[:place] + "10"[example[place] != "0"] + example[place + 1 :]
        try:
            pairs = zip(match.string, _dates.fields_of(joined(changed)).string, strict=True)
            (at,) = (i for i, (old, new) in enumerate(pairs) if old != new)
        except ValueError:
            continue
        for name in (name for name in fields if match.start(name) <= at < match.end(name)):
            power = 8 - at + match.start(name) if name == "f" else match.end(name) - 1 - at
            weight, is_date[place] = np.int32(10**power if power >= 0 else 0), False
            digits = texts[place] - np.uint8(48)  # NumPy 1 would not widen these for a scalar
            fields[name] = fields[name] + np.multiply(digits, weight, dtype=np.int32)
    hour, minute, second, fraction = fields.values()
    latest = 12 if match["half"] else 24 - (minute + second > 0)
    if (minute > 59).any() or (second > 60).any() or (hour > latest).any():
        raise ValueError("a cell is no time of day")
    seconds = ((hour % 12 if match["half"] else hour) * 60 + minute) * 60 + second
    clocks = np.broadcast_to(seconds.astype(np.int64) * _dates.SECOND + fraction, texts.shape[1])
    dates = texts[is_date]
    firsts = np.flatnonzero(np.append(True, (dates[:, 1:] != dates[:, :-1]).any(axis=0)))
    known = np.array([parse(joined(texts[:, i].tobytes().decode())) for i in firsts]).T
    counts = np.diff(firsts, append=texts.shape[1])
    times = np.repeat(known - clocks[firsts], counts, axis=1) + clocks
    if (is_invalid := known == _dates.INVALID).any():
        times[np.repeat(is_invalid, counts, axis=1)] = _dates.INVALID
    return np.asarray(times)
