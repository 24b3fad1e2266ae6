"""COMTRADE. The comtrade package reads the configuration; the samples stream through here."""

import contextlib
import dataclasses
import datetime
import io
import re
import warnings
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.arguments import option
from ..._support.extras import require
from ..._support.types import Array
from .. import _columns, _timeline
from .._names import listed
from .._recording import Chunk, Options, Source
from .._spool import Spool
from .base import Format, size_of
from .text import _bulk
from .text._lines import Lines, encoding_of

_MOST_CFG_BYTES = 1 << 22
_NO_TIME = 0xFFFFFFFF
_BINARY = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_SECTION = re.compile(rb"--- file type: *([a-z]+)[^\r\n]*---[ \t]*\r?\n", re.IGNORECASE)


def beside(path: str, extension: str) -> str | None:
    """The file of the same name with this extension, in either case."""
    others = (Path(path).with_suffix(end) for end in (extension, extension.upper()))
    return next((str(other) for other in others if other.is_file()), None)


def open_comtrade(
    path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack
) -> Source:
    others: tuple[str, ...] = ()
    start = file.read(_MOST_CFG_BYTES)
    if sections := {match[1].upper(): match for match in _SECTION.finditer(start)}:
        if not sections.keys() >= {b"CFG", b"DAT"}:
            raise ValueError("it lacks a CFG or a DAT section")
        text = _SECTION.split(start[sections[b"CFG"].end() :])[0]
        file.seek(sections[b"DAT"].end())
    else:
        cfg_path, dat_path = beside(path, ".cfg"), beside(path, ".dat")
        if not (cfg_path and dat_path):
            raise ValueError("COMTRADE needs a .cfg and a .dat file of one name")
        others = cfg_path, dat_path
        with open(cfg_path, "rb") as cfg_file:
            text = cfg_file.read(_MOST_CFG_BYTES)
        file = stack.enter_context(open(dat_path, "rb"))  # noqa: SIM115
    notes: list[str] = []
    cfg = _configuration(text.decode(encoding_of(text, options.encoding), errors="replace"), notes)
    names = [channel.name.strip() for channel in cfg.analog_channels]
    choice = _columns.asked_for(names, options) or _voltages(cfg, names)
    channels = [cfg.analog_channels[i] for i in choice.indices]
    if len({(_unit(each), each.pors.strip().upper()) for each in channels}) > 1:
        raise ValueError("the chosen channels differ in unit, or in being primary or secondary")

    spool = Spool([("time", "f8"), ("values", "f8", (len(channels),))], stack)
    rows = (_ascii_rows if cfg.ft.upper() == "ASCII" else _binary_rows)(file, cfg, choice.indices)
    gains, offsets = np.array([(each.a, each.b) for each in channels]).T
    last = 0.0
    with contextlib.closing(rows), np.errstate(all="ignore"):
        for stamps, values in rows:
            records = np.empty(len(stamps), spool.dtype)
            numbers = spool.length + 1 + np.arange(len(stamps))
            records["values"] = gains * values + offsets
            records["time"], last = _seconds(cfg, numbers, stamps, last)
            spool.append(records)
    if spool.length != (claimed := cfg.sample_rates[-1][1]):
        warnings.warn(
            f"the configuration claims {claimed:,} samples, and there are {spool.length:,}; all of "
            "those are read",
            stacklevel=2,
        )

    def chunks(start: int) -> Iterator[Chunk]:
        for first, records in spool.blocks(start):
            yield Chunk(first, records["values"], records["time"].copy())

    source = Source(format="comtrade", chunks=chunks, length=spool.length, other_paths=others)
    source.metadata = {"nominal": cfg.frequency or None, "start": cfg.start.isoformat()}
    source.metadata |= {"skews": [each.skew / 1e6 for each in channels], "zone": cfg.zone}
    source.metadata["variables"] = [(each.name.strip(), {"units": each.uu}) for each in channels]
    source.notes, rates = notes, _rates_used(cfg, spool.length)
    if len(set(rates)) > 1:
        _timeline.note_rates(min(rates), max(rates), source)
    else:
        _timeline.describe(spool, "time", 1, source)
    if len({each.skew for each in channels}) > 1:
        skews = ", ".join(f"{each.skew:g}" for each in channels)
        source.notes.append(f"the channels are skewed by {skews} µs, which only phasors correct")
    in_order = dataclasses.replace(choice, indices=tuple(range(len(channels))))
    return _columns.chosen(source, [names[i] for i in choice.indices], False, in_order, options)


def _configuration(text: str, notes: list[str]) -> Any:
    """With what differs between the revisions read here: the package knows only four years."""
    cfg = require("comtrade", "files").Cfg(ignore_warnings=True)
    lines = [line.strip(" \t\x1a") for line in text.splitlines()]
    claimed = [int(count) for count in re.findall(r"\d+", lines[1] if len(lines) > 1 else "")]
    if max(claimed, default=0) > len(lines):
        raise ValueError(f"it claims {max(claimed):,} channels, in {len(lines):,} lines")
    kind = next((i for i, line in enumerate(lines) if line.upper() in ("ASCII", *_BINARY)), 0)
    if kind < 6:
        raise ValueError("its configuration is cut short, or gives no known type of data file")
    year = re.fullmatch(r".*,.*, *(\d{4})", lines[0])
    dates, factor = lines[kind - 2 : kind], "".join(lines[kind + 1 : kind + 2])
    if not year and not re.fullmatch(r"[\d.eE+-]+", factor):  # revision 1991 has none
        factor = ""
    try:
        cfg.read("\n".join([",,1999", *lines[1 : kind - 2], "", "", lines[kind], factor]))
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(f"its configuration is not as COMTRADE has it: {error}") from None
    if cfg.ft != lines[kind] or not cfg.sample_rates:
        raise ValueError("its configuration gives no rate, or has lines that it does not count")
    cfg.year = int(year[1]) if year else 1991
    cfg.tick = 1e-9 if re.search(r"\.\d{7}", " ".join(dates)) else 1e-6
    cfg.start = _start(dates[0], cfg.year < 1997, notes) or cfg.start_timestamp
    cfg.zone = _zone("".join(lines[kind + 2 : kind + 3])) if cfg.year >= 2013 else None
    return cfg


def _start(line: str, is_month_first: bool, notes: list[str]) -> datetime.datetime | None:
    pattern = r"(\d\d?)[/.-](\d\d?)[/.-](\d{2,4})(?:,(\d\d?):(\d\d?):(\d\d?)(?:[.:,](\d*))?)?,?"
    if match := re.fullmatch(pattern, "".join(line.split()), re.ASCII):
        day, month, year, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
        day, month = (month, day) if is_month_first else (day, month)
        if month > 12:
            day, month = month, day
            notes.append("its start has day and month in the other order than its revision")
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        micro = int((match[7] or "")[:6].ljust(6, "0"))
        with contextlib.suppress(ValueError):
            start = datetime.datetime(year, month, day, hour, minute, 0, micro)
            return start + datetime.timedelta(seconds=second)
    notes.append(f"its start, {line!r:.60}, is no date")
    return None


def _zone(line: str) -> int | None:
    """The seconds that the record's clock is ahead of UTC. Revision 2013 says, as in -5h30."""
    found = re.fullmatch(r"([+-]?)(\d\d?)(?:h(\d\d)?)? *,.*", line.lower(), re.ASCII)
    return int(f"{found[1]}{3600 * int(found[2]) + 60 * int(found[3] or 0)}") if found else None


def _unit(channel: Any) -> str:
    return str(channel.uu).strip().upper()


def _voltages(cfg: Any, names: list[str]) -> _columns.Choice:
    volts = [(i, each) for i, each in enumerate(cfg.analog_channels) if _unit(each) in ("V", "KV")]
    volts = volts or [
        (i, each) for i, each in enumerate(cfg.analog_channels) if _unit(each) in ("A", "KA")
    ]
    found = [
        [i for i, each in volts if each.ph.strip().upper() in labels]
        for labels in (("A", "AN", "L1", "R"), ("B", "BN", "L2", "S"), ("C", "CN", "L3", "T"))
    ]
    if all(len(each) == 1 for each in found):
        return _columns.Choice("phases", tuple(each[0] for each in found))
    if len(choices := _columns.by_name(names, Options())) == 1 and not any(found):
        return choices[0]
    raise ValueError(
        f"it has no single set of three voltages; give {option('phases')} from {listed(names)}"
    )


def _binary_rows(
    file: IO[bytes], cfg: Any, indices: tuple[int, ...]
) -> Generator[tuple[Array, Array], None, None]:
    kind, words = np.dtype(_BINARY[cfg.ft.upper()]), -(-cfg.status_count // 16)
    row = np.dtype(
        [
            ("n", "<u4"),
            ("stamp", "<u4"),
            ("analog", kind, (cfg.analog_count,)),
            ("status", "<u2", (words,)),
        ]
    )
    count, left = divmod(size_of(file) - file.tell(), row.itemsize)
    step, last = max(1, (1 << 20) // row.itemsize), None
    for first in range(0, count, step):
        rows = np.frombuffer(file.read(min(step, count - first) * row.itemsize), row)
        numbers = rows["n"].astype(np.int64)
        # With a wrong size of row, these would be anything.
        if (np.diff(numbers, prepend=numbers[0] - 1 if last is None else last) != 1).any():
            raise ValueError(
                "its samples are not numbered in a row: they do not fit the configuration"
            )
        last, stored = numbers[-1], rows["analog"][:, indices]
        with np.errstate(invalid="ignore"):
            values = stored.astype(float)
        if kind.kind == "i":
            values[stored == np.iinfo(kind).min] = np.nan
        yield rows["stamp"].astype(float), values
    if file.read().strip(b"\x1a\r\n"):
        warnings.warn(f"{left} bytes left over at the end, less than a sample", stacklevel=2)


def _ascii_rows(
    file: IO[bytes], cfg: Any, indices: tuple[int, ...]
) -> Generator[tuple[Array, Array], None, None]:
    size, text = size_of(file), io.TextIOWrapper(file, "latin-1")
    lines, width = Lines(text), 2 + cfg.analog_count + cfg.status_count
    columns = [1, *(2 + i for i in indices)]
    # Revision 2013 leaves a missing value empty.
    codes = [] if cfg.year >= 2013 else [999_999] if cfg.year < 1997 else [99_999, 999_999]

    def in_bulk(piece: str, _: range) -> Array:
        table = _bulk.Table(piece, ",", width, dict.fromkeys(columns, "float64"))
        return np.array([table.numbers(i) for i in columns]).T

    def of_line(number: int, line: str) -> list[float]:
        cells = [cell.strip(" \t\n\x1a") for cell in line.split(",")]
        try:
            if len(cells) < width or any(cells[width:]):
                raise ValueError(f"{len(cells)} values, where {width} are expected")
            return [float(cells[i] or "nan") for i in columns]
        except ValueError as error:
            raise ValueError(f"line {number} of its samples is bad: {error}") from None

    try:
        for rows in lines.pieces(in_bulk if _bulk.pays(size) else None):
            if rows is None:
                rows = np.array(
                    [of_line(*one) for one in lines.held() if one[1].strip(" \t\n\x1a")]
                )
            if len(rows):
                values = rows[:, 1:]
                for code in codes:
                    values[values == code] = np.nan
                yield np.where(np.isfinite(rows[:, 0]), rows[:, 0], _NO_TIME), values
    finally:
        text.detach()


def _rates_used(cfg: Any, length: int) -> list[float]:
    """Those that lead to a sample, or none if the timestamps count."""
    rates, ends = np.array(cfg.sample_rates, float).T
    if not ((rates > 0) & np.isfinite(rates)).all():
        return []
    if (np.diff(ends) < 0).any() or not 1e-9 < rates.min() <= rates.max() < 1e15:
        raise ValueError("its sample rates are absurd, or their last samples are out of order")
    ends = np.append(np.clip(ends[:-1], 1, length), length)
    return list(rates[np.diff(ends, prepend=1) > 0])


def _seconds(cfg: Any, numbers: Array, stamps: Array, last: float) -> tuple[Array, float]:
    """The times of samples that count from 1, and the last timestamp without its wraps."""
    rates, ends = np.array(cfg.sample_rates, float).T
    if ((rates > 0) & np.isfinite(rates)).all():
        firsts = np.append(1, ends[:-1])
        starts = np.append(0, np.cumsum((ends - firsts) / rates)[:-1])
        part = np.searchsorted(ends[:-1], numbers) if len(rates) > 1 else 0
        return starts[part] + (numbers - firsts[part]) / rates[part], 0
    steps = np.diff(stamps, prepend=last % 2**32 if cfg.ft.upper() != "ASCII" else last)
    steps[steps < -(2**31)] += 2**32
    if (
        (stamps == _NO_TIME).any()
        or not (steps[numbers > 1] > 0).all()
        or not 0 < cfg.timemult < np.inf
    ):
        raise ValueError("it has no sample rate, and its timestamps are missing or do not rise")
    unwrapped = last + np.cumsum(steps)
    return unwrapped * cfg.timemult * cfg.tick, unwrapped[-1]


FORMAT = Format("comtrade", open_comtrade, extensions=("cfg", "cff"), options=("encoding",))
