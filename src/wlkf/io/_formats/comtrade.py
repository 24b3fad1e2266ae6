"""COMTRADE. The comtrade package reads the configuration; the samples stream through here."""

import contextlib
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.arguments import option
from ..._support.extras import require
from ..._support.types import Array
from .. import _columns, _timeline
from .._recording import Chunk, Options, Source
from .base import Format
from .raw import size_of
from .text._layout import encoding_of

_MOST_CFG_BYTES = 1 << 22
_ROWS = 1 << 12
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
    cfg = _configuration(text.decode(encoding_of(text, options.encoding), errors="replace"))
    names = [channel.name.strip() for channel in cfg.analog_channels]
    choice = _columns.asked_for(names, options) or _voltages(cfg, names)
    channels = [cfg.analog_channels[i] for i in choice.indices]
    if len({(_unit(each), each.pors.strip().upper()) for each in channels}) > 1:
        raise ValueError("the chosen channels differ in unit, or in being primary or secondary")

    spool = _timeline.Spool(
        [("line", "i8"), ("time", "f8"), ("values", "f8", len(channels))], stack
    )
    rows = (_ascii_rows if cfg.ft.upper() == "ASCII" else _binary_rows)(file, cfg, choice.indices)
    gains, offsets = np.array([(each.a, each.b) for each in channels]).T
    last = 0.0
    for stamps, values in rows:
        records = np.empty(len(stamps), spool.dtype)
        records["line"] = spool.length + 1 + np.arange(len(stamps))
        records["values"] = gains * values + offsets
        records["time"], last = _seconds(cfg, records["line"], stamps, last)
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
    source.metadata = {"nominal": cfg.frequency or None, "start": cfg.start_timestamp.isoformat()}
    source.metadata |= {"skews": [each.skew / 1e6 for each in channels], "zone": _zone(cfg)}
    _timeline.describe(spool, "time", 1, source)
    if len({each.skew for each in channels}) > 1:
        skews = ", ".join(f"{each.skew:g}" for each in channels)
        source.notes.append(f"the channels are skewed by {skews} µs, which only phasors correct")
    in_order = _columns.Choice(choice.kind, tuple(range(len(channels))), choice.is_paired)
    return _columns.chosen(source, [names[i] for i in choice.indices], False, in_order, options)


def _configuration(text: str) -> Any:
    cfg = require("comtrade", "files").Cfg(ignore_warnings=True)
    lines = text.splitlines()
    claimed = [int(count) for count in re.findall(r"\d+", lines[1] if len(lines) > 1 else "")]
    if max(claimed, default=0) > len(lines):
        raise ValueError(f"it claims {max(claimed):,} channels, in {len(lines):,} lines")
    try:
        cfg.read("\n".join(lines))
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(f"its configuration is not as COMTRADE has it: {error}") from None
    if cfg.ft.upper() not in ("ASCII", *_BINARY) or not cfg.sample_rates:
        raise ValueError(f"its configuration gives no rate, or the unknown type {cfg.ft!r}")
    return cfg


def _zone(cfg: Any) -> int | None:
    """The seconds that the record's clock is ahead of UTC. Revision 2013 says, as in -5h30."""
    code = getattr(cfg, "_time_code", None)
    found = isinstance(code, str) and re.fullmatch(
        r"([+-]?)(\d\d?)(?:h(\d\d)?)?", code.strip().lower()
    )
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
        f"it has no single set of three voltages; give {option('phases')} from "
        f"{_columns.listed(names)}"
    )


def _binary_rows(
    file: IO[bytes], cfg: Any, indices: tuple[int, ...]
) -> Iterator[tuple[Array, Array]]:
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
) -> Iterator[tuple[Array, Array]]:
    text = io.TextIOWrapper(file, "latin-1")
    lines = ((n, line) for n, line in enumerate(text, 1) if line.strip(" \t\n\x1a"))
    width, absent = 2 + cfg.analog_count + cfg.status_count, ("", "99999", "999999")
    while batch := list(itertools.islice(lines, _ROWS)):
        rows = np.empty((len(batch), 1 + len(indices)))
        for row, (number, line) in zip(rows, batch, strict=True):
            cells = [cell.strip(" \t\n\x1a") for cell in line.split(",")]
            try:
                if len(cells) < width or any(cells[width:]):
                    raise ValueError(f"{len(cells)} values, where {width} are expected")
                row[0] = float(cells[1] or _NO_TIME)
                row[1:] = [
                    np.nan if cells[2 + i] in absent else float(cells[2 + i]) for i in indices
                ]
            except ValueError as error:
                raise ValueError(f"line {number} of its samples is bad: {error}") from None
        yield rows[:, 0], rows[:, 1:]
    text.detach()


def _seconds(cfg: Any, numbers: Array, stamps: Array, last: float) -> tuple[Array, float]:
    """The times of samples that count from 1, and the last timestamp without its wraps."""
    rates, ends = np.array(cfg.sample_rates, float).T
    if ((rates > 0) & np.isfinite(rates)).all():
        firsts = np.append(1, ends[:-1])
        starts = np.append(0, np.cumsum((ends - firsts) / rates)[:-1])
        part = np.searchsorted(ends[:-1], numbers)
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
    return unwrapped * cfg.timemult * cfg.time_base, unwrapped[-1]


FORMAT = Format("comtrade", open_comtrade, extensions=("cfg", "cff"), options=("encoding",))
