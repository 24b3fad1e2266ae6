"""Text tables. One pass reads every row into a spool, from which the chunks then come."""

import contextlib
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ...._support.arguments import check_choice, option
from ...._support.types import Array
from ... import _columns, _timeline
from ..._columns import Choice
from ..._recording import Chunk, Options, Source
from . import _cells, _layout, _time_columns
from ._layout import Layout, Row
from ._times import Times
from ._values import Column, Role, words_in

_BATCH = 1 << 12
_MOST_FOOTER_ROWS = 5
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def open_table(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    encoding = _layout.encoding_of(file.read(1 << 16), options.encoding)
    file.seek(0)
    text = stack.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))
    lines = _layout.lines_of(text)
    head = list(itertools.islice(lines, _layout.HEAD_LINES))
    separator = _given_separator(options.separator) or _layout.find_separator(head)
    hollow: list[int] = []
    rows = _layout.rows_of(itertools.chain(head, lines), separator, hollow)
    first_rows = list(itertools.islice(rows, _layout.HEAD_LINES))
    layout = _layout.find_layout(
        first_rows, separator, lambda cells: _known_names(cells, options), words_in(options.missing)
    )
    names = layout.names or [str(i) for i in range(layout.width)]
    samples = layout.samples

    notes = ["it is not UTF-8, and is read as Windows-1252"] * (
        encoding == "cp1252" != options.encoding
    )
    if layout.names and all(name.isdigit() for name in layout.names):
        notes.append("its first row is taken for the numbers of its columns")
    asked = _columns.asked_for(names, options)
    time_columns = _time_columns.find_columns(layout, names, options)
    if asked and options.time is None and set(asked.indices) & set(time_columns):
        time_columns = []
    choice = _columns.checked(
        asked or _plain(layout, names, separator, time_columns, options, notes), names, options
    )
    _check_units(layout, names, choice)
    if options.decimal is not None:
        check_choice("decimal", options.decimal, (".", ","))
    cells = (row[i] for row in samples for i in (*choice.indices, *time_columns))
    decimal = _cells.DecimalMark(options.decimal, cells, separator)
    columns = [
        Column(i, names, role, _time_columns.unit_of(names[i], layout.units[i]), decimal, options)
        for i, role in zip(choice.indices, itertools.cycle(_roles(choice)), strict=False)
    ]
    times = (
        Times(layout, names, time_columns, decimal, options.date_order) if time_columns else None
    )
    spool = _spool(itertools.chain(layout.data, rows), layout, columns, times, stack)

    def values(records: Array) -> Array:
        parts = np.split(records["values"], len(columns), axis=1)
        return np.column_stack([c.cleaned(part) for c, part in zip(columns, parts, strict=True)])

    def chunks(start: int) -> Iterator[Chunk]:
        for first, records in spool.blocks(start):
            yield Chunk(
                first,
                choice.combine(values(records)),
                times.as_array(records[field]) if times else None,
            )

    source = Source(format="text", kind=choice.kind, chunks=chunks, length=0, notes=notes)
    source.names = tuple(names[i] for i in choice.indices)
    if times:
        field, tick = times.settle(spool, source)
        spool.put_in_order(field, notes)
        _timeline.describe(spool, field, tick, source)
    else:
        notes += ["it has no times, so the rows are taken as they stand"] * (options.time is None)
        last = next(spool.blocks(spool.length - 1))[1]["line"][-1]
        if inside := [line for line in hollow if layout.data[0].line < line < last]:
            warnings.warn(
                f"rows of empty cells are left out, first line {inside[0]}; write NaN in those "
                "that are missing samples",
                stacklevel=2,
            )
    source.length = spool.length
    _count(source, choice, columns, (values(records) for _, records in spool.blocks()))
    return source


def _check_units(layout: Layout, names: list[str], choice: Choice) -> None:
    if choice.kind == "phases" or (choice.kind == "complex" and choice.is_paired):
        indices = choice.indices[: 2 if choice.is_paired else 3]
        units = [
            layout.units[i] or "".join(re.findall(r"[(\[].*[)\]]$", names[i])) for i in indices
        ]
        if all(units) and len(set(units)) > 1:
            warnings.warn(f"the units {_columns.listed(units)} differ, and stay so", stacklevel=2)


def _given_separator(given: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given).lower(), given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, tab or space; got {given!r}")
    return separator


def _known_names(cells: list[str], options: Options) -> int:
    """How many cells are names that were asked for, or that are usual."""
    keys = [_columns.plain(cell) for cell in cells]
    given = (
        options.real,
        options.imag,
        options.speed,
        options.direction,
        options.phases,
        options.column,
    )
    asked = {
        _columns.plain(n)
        for each in given
        for n in _columns.as_names(each)
        if isinstance(n, str) and not n.isdigit()
    }
    usual = {i for choice in _columns.by_name(cells, options) for i in choice.indices}
    return sum(
        key in asked or i in usual or bool(_time_columns.NAMES.fullmatch(key))
        for i, key in enumerate(keys)
    )


def _roles(choice: Choice) -> tuple[Role, ...]:
    if choice.kind in ("from", "toward"):
        return "speed", "direction"
    return ("number",) if choice.is_paired or choice.kind == "phases" else ("complex",)


def _plain(
    layout: Layout,
    names: list[str],
    separator: str,
    time_columns: list[int],
    options: Options,
    notes: list[str],
) -> Choice:
    """The one choice of columns that the table suggests."""
    samples = layout.samples

    def columns_with(test: Callable[[str], bool]) -> list[int]:
        others = (i for i in range(layout.width) if i not in time_columns)
        return [i for i in others if any(test(row[i]) for row in samples)]

    if complex_columns := columns_with(_cells.is_complex):
        return Choice("complex", tuple(complex_columns))
    choices = _columns.by_name(names, options) if layout.names else []
    numeric = columns_with(_cells.is_number)
    if len(choices) == 1:
        return choices[0]
    if not choices and len(numeric) == 1 and not _columns.is_a_part(names[numeric[0]]):
        return Choice("complex", tuple(numeric))
    if not layout.names and len(numeric) == 2 and not _may_be_other_than_parts(samples, numeric):
        is_whole = all(re.fullmatch(r"[+-]?\d+,\d+", ",".join(row)) for row in samples)
        if is_whole and layout.above and len(layout.above[-1].cells) == 1 and separator == ",":
            raise ValueError(
                "it may have one column with decimal commas, or two with no names; give "
                f"{option('separator', ';')} for one, or {option('real')} and {option('imag')}"
            )
        notes.append("its two columns have no names, and are taken as real and imaginary")
        return Choice("complex", tuple(numeric), True)
    involved = sorted({i for choice in choices for i in choice.indices}) or numeric
    if not involved:
        raise ValueError("it has no column of numbers besides its times")
    among = _columns.listed([names[i] for i in involved])
    raise ValueError(f"it is not plain how {among} make the signal; {_columns.HOW_TO_CHOOSE}")


def _may_be_other_than_parts(samples: list[list[str]], columns: list[int]) -> bool:
    """Whether two columns look like times and values, or like speeds and directions."""
    rows = [[row[i].replace(",", ".") for i in columns] for row in samples]
    pairs = [
        [_cells.real(cell, ".") for cell in row]
        for row in rows
        if all(_cells.is_number(cell, ".") for cell in row)
    ]
    if len(pairs) < 8:
        return False
    values = np.array(pairs)
    is_polar = values.min() >= 0 and 90 < values.max() <= 360 and values.max(axis=0).min() < 60
    steps = np.diff(values[:, 0])
    return bool(is_polar or (steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min()))


def _spool(
    rows: Iterable[Row],
    layout: Layout,
    columns: list[Column],
    times: Times | None,
    stack: contextlib.ExitStack,
) -> _timeline.Spool:
    reals = sum(1 + (column.role == "complex") for column in columns)
    fields = [("line", "i8"), ("values", "f8", (reals,)), *(times.fields if times else ())]
    spool = _timeline.Spool(fields, stack)
    records = _records(rows, layout, columns, times)
    while batch := list(itertools.islice(records, _BATCH)):
        spool.append(np.array(batch, spool.dtype))
    if not spool.length:
        raise ValueError("it holds no samples")
    return spool


def _records(
    rows: Iterable[Row], layout: Layout, columns: list[Column], times: Times | None
) -> Iterator[tuple[object, ...]]:
    headers = {tuple(row.cells) for row in layout.above}  # which files that were joined repeat
    footer: list[tuple[int, ValueError]] = []
    for line, cells, is_comment in rows:
        if is_comment or (tuple(cells) in headers and not any(map(_cells.is_number, cells[-1:]))):
            continue
        is_total = _TOTAL.fullmatch(cells[0])
        try:
            if is_total:
                raise ValueError(f"{cells[0]!r} starts no sample")
            if len(cells) < layout.width or any(cells[layout.width :]):
                raise ValueError(
                    f"there are {len(cells)} values, and other rows have {layout.width}; see "
                    f"{option('separator')}"
                )
            values = [part for column in columns for part in column.read(cells[column.index])]
            record = (line, values, *(times.of(cells) if times else ()))
        except ValueError as error:
            footer.append((line, error))
            is_whole = len(cells) >= layout.width and not is_total
            has_values = is_whole and any(
                _layout.is_value(cells[i])
                for i in (*(c.index for c in columns), *(times.columns if times else ()))
            )
            if not has_values and len(footer) <= _MOST_FOOTER_ROWS:
                continue
        if footer:
            raise ValueError("in line {}, {}".format(*footer[0]))
        yield record
    if footer:
        warnings.warn(
            "the last {} left out: in line {}, {}".format(
                f"{len(footer)} rows are" if len(footer) > 1 else "row is", *footer[0]
            ),
            stacklevel=2,
        )


def _count(source: Source, choice: Choice, columns: list[Column], blocks: Iterable[Array]) -> None:
    counts = source.counts = dict.fromkeys(("missing", "calm", "variable"), 0)
    for values in blocks:
        counts["missing"] += int(np.isnan(choice.combine(values)).any(axis=1).sum())
        if choice.kind in ("from", "toward"):
            counts["calm"] += int((values[:, 0] == 0).sum())
            counts["variable"] += int(
                ((values[:, 0] != 0) & (values[:, 1] == _cells.VARIABLE)).sum()
            )
    for column in columns:
        source.notes += column.notes()
    if counts["missing"] == source.length:
        raise ValueError(f"no row has values in {_columns.listed(source.names)}")
    if any(counts.values()):
        source.notes.append(
            ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        )
