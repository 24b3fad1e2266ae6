"""A record of three phases, or of one, through `Synchrophasor`."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from .._support.arguments import option
from .._support.resampling import evenly, seconds_since
from .._support.types import Array
from ..apps import Synchrophasor
from ..io import Reader
from ..results import Result
from ._grid import Trace, nominal_of, table_writer

_SEQUENCES = "positive", "negative", "zero"
PHASOR_COLUMNS = (
    *(f"{name} {part}" for name in _SEQUENCES for part in ("magnitude", "angle (deg)")),
    *("unbalance", "frequency (Hz)", "rocof (Hz/s)", "valid"),
)


class Phasors(NamedTuple):
    """The trace has `PHASOR_COLUMNS`, and then the seconds from the first sample."""

    pmu: Synchrophasor
    trace: Trace
    valid: int


def write_phasors(
    reader: Reader,
    output: str | None,
    nominal: float | None,
    reporting_rate: float | None,
    performance_class: Literal["P", "M"],
    progress: Callable[[int], None],
) -> Phasors:
    """Where the record has dates, reports and angles count from the whole seconds of its clock."""
    head = reader.read(4096)
    is_complex, width = head.samples.dtype.kind == "c", head.samples[0].size
    if width not in (1, 1 if is_complex else 3) or reader.kind in ("from", "toward"):
        raise ValueError(
            f"{reader.label} is not read as three phases or one; give {option('phases')}"
        )
    # A COMTRADE record may change its rate, and its times are exact.
    is_timed = not reader.sample_rate or (
        reader.format == "comtrade" and not reader.settings["sample_rate"]
    )
    if is_timed and (head.times is None or len(head.times) < 16):
        raise ValueError(f"{reader.label} has no sample rate; give {option('sample_rate')}")
    rate = reader.sample_rate or 0
    if is_timed and head.times is not None:
        rate = float(
            f"{1 / np.quantile(np.diff(seconds_since(head.times, head.times[0])), 0.1):.9g}"
        )
    if is_timed and "rates" in reader.metadata:
        rate = reader.metadata["rates"][1]
        reader.notes.append("its times are followed")
    nominal = nominal_of(reader.resampled(), rate) if nominal is None else nominal
    if rate < 6 * nominal:
        raise ValueError(
            f"{reader.label} has {rate / nominal:.3g} samples a cycle, and 6 are needed"
        )
    if rate < 15.9 * nominal:
        reader.notes.append("with under 16 samples a cycle, the standard's limits may not hold")

    # The reports' clock starts at `origin`, which is `lead` seconds before the first sample.
    interval = 1 / Synchrophasor(16 * nominal, nominal, reporting_rate).reporting_rate
    start, is_utc = _start_of(reader, head.times)
    second = None if start is None else start.astype("M8[s]")
    past = 0 if start is None else float(seconds_since(start, second))
    origin = math.floor(past / interval + 1e-9) * interval
    lead, skews = past - origin, np.array(reader.metadata.get("skews", [0] * (width + is_complex)))
    reader.notes[:] = [n.replace("only phasors correct", "is corrected") for n in reader.notes]
    is_ready = not (is_timed or skews.any() or lead > 1e-9) and 16 <= rate / nominal <= 20_000
    even = rate if is_ready else nominal * np.clip(math.ceil(rate / nominal - 0.01), 16, 20_000)

    def timed() -> Iterator[tuple[Array, Array]]:
        done = 0
        for chunk in reader.chunks(fill_gaps=not is_timed):
            rows = chunk.samples.reshape(len(chunk.samples), -1)
            if np.isinf(rows).any():
                raise ValueError(
                    f"{reader.label}, sample {done + np.isinf(rows).any(1).argmax()}: infinite"
                )
            times = (done + np.arange(len(rows))) / rate
            if is_timed and chunk.times is not None and head.times is not None:
                times = seconds_since(chunk.times, head.times[0])
            yield lead + times, np.hstack([rows.real, rows.imag]) if is_complex else rows
            progress(done := done + len(rows))

    pmu = Synchrophasor(even, nominal, reporting_rate, performance_class)
    blocks = (
        (rows for _, rows in timed())
        if is_ready
        else evenly(timed(), even, skews, 1 / (5 * nominal))
    )
    trace, valid = Trace(len(PHASOR_COLUMNS) + 1), 0
    with contextlib.ExitStack() as stack:
        writer = output and stack.enter_context(
            table_writer(output, reader, PHASOR_COLUMNS, is_utc=is_utc)
        )
        for rows in blocks:
            reports = pmu.filter(rows @ [1, 1j] if is_complex else rows)
            is_inside = reports.time > lead - 1e-9
            table = _table(reports, np.exp(-2j * np.pi * nominal * origin))[is_inside]
            times = reports.time[is_inside]
            trace.add(np.column_stack([table, times - lead]))
            valid += int(reports.valid.sum())
            if second is not None:
                times = second + np.rint((origin + times) * 1e6).astype("m8[us]")
            elif head.times is not None:
                times = times + head.times[0]
            if writer:
                writer.write(table, times if second is not None else times.round(9))
        if not trace.count:
            raise ValueError(
                f"{reader.label} is too short for a report of class {performance_class}"
            )
    return Phasors(pmu, trace, valid)


def _start_of(reader: Reader, times: Array | None) -> tuple[np.datetime64 | None, bool]:
    """The date of the first sample, and whether it is in UTC."""
    if times is not None and times.dtype.kind == "M":
        start, is_utc = times[0], bool(reader.metadata.get("is_utc"))
    elif reader.format == "comtrade" and times is not None:
        zone = reader.metadata["zone"]
        start, is_utc = np.datetime64(reader.metadata["start"], "us"), zone is not None
        start += np.timedelta64(round(1e6 * (times[0] - (zone or 0))), "us")
    else:
        return None, False
    if not is_utc:
        reader.notes.append("it states no time zone, so the times are those of its own clock")
    return start, is_utc


def _table(reports: Result, turn: complex) -> Array:
    phasors = [getattr(reports, name) * turn for name in _SEQUENCES]
    with np.errstate(all="ignore"):
        unbalance = abs(phasors[1]) / abs(phasors[0])
    parts = (part for each in phasors for part in (abs(each), np.degrees(np.angle(each))))
    return np.column_stack([*parts, unbalance, reports.frequency, reports.rocof, reports.valid])
