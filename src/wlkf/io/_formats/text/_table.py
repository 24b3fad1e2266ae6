"""Text tables. One pass reads every row into a spool, from which the chunks then come."""

import contextlib
import io
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from ...._support.arguments import check_choice, option
from ...._support.memory import check_fits
from ...._support.types import Array
from ... import _columns, _timeline
from ..._columns import Choice
from ..._names import listed, seems_toward, unit_of
from ..._recording import Chunk, Options, Source
from ..._spool import Spool
from ..base import size_of
from . import _bulk, _cells, _choice, _lines, _time_columns
from ._layout import Layout, find_layout
from ._records import Records
from ._times import Times
from ._values import Column, Role, words_in

_SLOW_BYTES = 1 << 23


def open_table(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    encoding = _lines.encoding_of(file.read(1 << 16), options.encoding)
    file.seek(0)
    text: IO[str] = stack.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))
    notes = ["it is not UTF-8, and is read as Windows-1252"] * (
        encoding == "cp1252" != options.encoding
    )
    separator, size = _given_separator(options.separator), size_of(file)
    if not _columns.wanted(options)[0] and (column := _lone_row(text, separator, size)):
        text, separator = io.StringIO(column), "\t"
        notes.append("its one row is taken for the samples")
    lines = _lines.Lines(text)
    head = list(itertools.islice(lines, _lines.HEAD_LINES))
    separator = separator or _lines.find_separator(head)
    hollow: list[int] = []
    rows = _lines.rows_of(itertools.chain(head, lines), separator, hollow)
    layout = find_layout(
        list(itertools.islice(rows, _lines.HEAD_LINES)),
        separator,
        lambda cells: _choice.known_names(cells, options),
        words_in(options.missing),
    )
    names = (layout.names or [str(i) for i in range(layout.width)])[: layout.width]
    notes += layout.notes
    if layout.names and all(name.isdigit() for name in layout.names):
        notes.append("its first row is taken for the numbers of its columns")

    asked = _columns.asked_for(names, options)
    time_columns = _time_columns.find_columns(layout, names, options)
    if asked and options.time is None and set(asked.indices) & set(time_columns):
        time_columns = []
    choice = asked or _choice.suggested(layout, names, separator, time_columns, options, notes)
    _columns.checked(replace(choice, turn=0), names, options)
    units = _units(layout, names, choice, notes)
    if options.decimal is not None:
        check_choice("decimal", options.decimal, (".", ","))
    cells = (row[i] for row in layout.samples for i in (*choice.indices, *time_columns))
    decimal = _cells.DecimalMark(options.decimal, cells, separator)
    columns = [
        Column(i, names, role, unit_of(names[i], layout.units[i]), decimal, options)
        for i, role in zip(choice.indices, itertools.cycle(_roles(choice)), strict=False)
    ]
    times = (
        Times(layout, names, time_columns, decimal, options.date_order) if time_columns else None
    )
    table = Records(layout, separator, columns, times, decimal, hollow)
    spool, is_in_bulk = Spool(table.dtype, stack), _bulk.pays(size)
    if size > _SLOW_BYTES and not is_in_bulk:
        notes.append('with pyarrow, from the extra "files", it would be read many times as fast')
    for records in table.batches(lines, is_in_bulk):
        spool.append(records)
    if not spool.length:
        raise ValueError("it holds no samples")
    if math.isnan(choice.turn):
        turn = _turn(columns[1], layout.units[choice.indices[1]], notes)
        choice = _columns.checked(replace(choice, turn=turn), names, options)

    def values(records: Array) -> Array:
        return np.array([column.cleaned(parts) for column, parts in table.parts(records)]).T

    def chunks(start: int) -> Iterator[Chunk]:
        for first, records in spool.blocks(start):
            yield Chunk(
                first,
                np.ascontiguousarray(choice.combine(values(records))),
                times.as_array(records[field]) if times else None,
            )

    source = Source(format="text", kind=choice.kind, chunks=chunks, length=0, notes=notes)
    source.names = tuple(names[i] for i in choice.indices)
    described = [(n, {"units": u} if u else {}) for n, u in zip(source.names, units, strict=True)]
    source.metadata["variables"] = described[:1] if choice.turn else described
    if times:
        field, tick = times.settle(spool, source)
        spool.put_in_order(field, notes)
        _timeline.describe(spool, field, tick, source)
    else:
        source.sample_rate = _time_columns.stated_rate(layout)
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


def _lone_row(text: IO[str], separator: str | None, size: int) -> str | None:
    """A row vector as a column. It is held in memory."""
    start, column = text.read(1 << 14), None
    if "\n" not in start.strip() and re.search(r"\d[ij]", start):
        check_fits(20 * size, "reading a table of one row")
        column = _lines.as_column(start + text.read(), separator)
    text.seek(0)
    return column


def _units(layout: Layout, names: list[str], choice: Choice, notes: list[str]) -> list[str]:
    """Those of the chosen columns, as they are written."""
    units = [
        (layout.units[i] or "".join(re.findall(r"[(\[].*[)\]]$", names[i]))).strip("()[] ")
        for i in choice.indices
    ]
    alike = units[: 3 if choice.kind == "phases" else 2 * (choice.is_paired > choice.is_polar)]
    if all(alike) and len(set(alike)) > 1:
        warnings.warn(f"the units {listed(alike)} differ, and stay so", stacklevel=2)
    if choice.kind == "from" and seems_toward(
        names[choice.indices[0]], names[choice.indices[1]], names
    ):
        notes.append(
            f"the direction is taken for where the flow comes from; see {option('toward')}"
        )
    return units


def _turn(angle: Column, unit: str, notes: list[str]) -> float:
    """A whole turn, for an angle whose name does not give it. NaN if the values do not either."""
    turn = _columns.turn_in(unit_of("", unit))
    if math.isnan(turn) and angle.largest > 3:
        turn, unit = (360, "degrees") if angle.largest > 6.3 else (2 * math.pi, "radians")
        notes.append(f"{angle.name} is taken to be in {unit}")
    return turn


def _given_separator(given: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given).lower(), given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, tab or space; got {given!r}")
    return separator


def _roles(choice: Choice) -> tuple[Role, ...]:
    if choice.is_polar:
        return ("magnitude", "angle") if choice.turn else ("speed", "direction")
    return ("number",) if choice.is_paired or choice.kind == "phases" else ("complex",)


def _count(source: Source, choice: Choice, columns: list[Column], blocks: Iterable[Array]) -> None:
    counts = source.counts = dict.fromkeys(("missing", "calm", "variable"), 0)
    for values in blocks if choice.is_polar or not all(c.is_complete for c in columns) else ():
        samples = choice.combine(values) if choice.is_polar else values
        counts["missing"] += int(np.isnan(samples.T).any(axis=0).sum())
        if choice.kind in ("from", "toward"):
            counts["calm"] += int((values[:, 0] == 0).sum())
            counts["variable"] += int(
                ((values[:, 0] != 0) & (values[:, 1] == _cells.VARIABLE)).sum()
            )
    for column in columns:
        source.notes += column.notes()
    if counts["missing"] == source.length:
        raise ValueError(f"no row has values in {listed(source.names)}")
    if any(counts.values()):
        source.notes.append(
            ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        )
