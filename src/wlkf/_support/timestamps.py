"""From timestamps to the intervals between them, subtracting before anything is rounded."""

import datetime
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from .arguments import as_real
from .types import Array, RealArray


def intervals(times: object, start: object, unit: object) -> RealArray:
    """The time that leads into each sample, in `unit`. Without `start`, the first is zero."""
    stamps, has_zone = _as_stamps("times", times)
    if stamps.ndim != 1:
        raise ValueError(f"times must have shape (T,); got {stamps.shape}")
    if not len(stamps):
        return np.zeros(0)
    origin = stamps[0] if start is None else _as_start(start, stamps, has_zone)
    backward = np.flatnonzero(stamps[1:] < stamps[:-1])
    if len(backward):
        n = backward[0] + 1
        raise ValueError(
            f"time runs backward at sample {n}: times[{n}] is {stamps[n]}, after times[{n - 1}] = "
            f"{stamps[n - 1]}; sort the samples by time"
        )
    if stamps.dtype.kind in "mM":
        first, ticks = _seconds(stamps[0]) - _seconds(origin), stamps.view(np.int64)
        tick = _seconds(np.ones((), np.int64).view(stamps.dtype)[()])
        length = Fraction(1) if unit is None else _as_duration(unit)
    else:
        first, ticks, tick = _exact(stamps[0]) - _exact(origin), stamps, Fraction(1)
        if isinstance(unit, np.timedelta64):
            raise TypeError(f"unit must be a number, as the times are; got {unit!r}")
        length = Fraction(1 if unit is None else as_real("unit", unit, above=0))
    if first < 0:
        raise ValueError(
            f"time runs backward at sample 0: times[0] is {stamps[0]}, after start = {origin}"
        )
    # Unsigned differences are right even where signed ones would overflow.
    with np.errstate(over="ignore"):
        later = np.diff(ticks if ticks.dtype.kind == "f" else ticks.astype(np.uint64))
        lead = np.inf if first / tick > sys.float_info.max else float(first / tick)
        lengths = np.append(lead, later.astype(float)) / float(length / tick)
    if not np.isfinite(lengths).all():
        raise ValueError("times holds an interval that is too long for double precision")
    return np.asarray(lengths)


def as_times(name: str, value: Any) -> tuple[Array, bool | None]:
    """An array with the times of Python and pandas as NumPy's, and whether they had a zone.

    Those that had one are in UTC. NumPy's own types do not say, and give None.
    """
    dtype = getattr(value, "dtype", None)
    if hasattr(dtype, "tz"):  # pandas converts a whole column at once
        return np.asarray(value, f"datetime64[{value.dtype.unit}]"), True
    array = np.asarray(value)
    if array.dtype != object:
        return array, False if array.dtype.kind == "M" and hasattr(value, "isna") else None
    items = [_as_numpy(item) for item in array.flat]
    # pandas has one NaT for both kinds, and it has no zone.
    known = [(time, has_zone) for time, has_zone in items if not _is_nat(time)]
    kinds, zones = {type(time) for time, _ in known}, {has_zone for _, has_zone in known}
    if kinds not in ({np.datetime64}, {np.timedelta64}, set()):
        return array, None
    if len(zones) > 1:
        raise TypeError(f"{name} mixes times that have a zone with times that have none")
    kind = kinds.pop() if kinds else np.datetime64
    times = [kind("NaT") if _is_nat(time) else time for time, _ in items]
    return np.array(times, kind).reshape(array.shape), True in zones


def _is_nat(value: object) -> bool:
    return isinstance(value, np.datetime64 | np.timedelta64) and bool(np.isnat(value))


def _as_stamps(name: str, value: object) -> tuple[Array, bool | None]:
    stamps, has_zone = as_times(name, value)
    if stamps.dtype.kind not in "iufmM":
        raise TypeError(
            f"{name} must hold real numbers, or dates, or durations; got "
            f"{type(value).__name__} of {stamps.dtype}"
        )
    is_bad = ~np.isfinite(stamps)
    if isinstance(value, np.ma.MaskedArray):
        is_bad |= np.ma.getmaskarray(value)
    if is_bad.any():
        where = f" at sample {np.flatnonzero(is_bad)[0]}" if stamps.ndim else ""
        raise ValueError(f"{name} is missing or infinite{where}")
    if stamps.dtype.kind == "M" and np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        stamps = stamps.astype("datetime64[D]")
    elif stamps.dtype.kind in "mM" and np.datetime_data(stamps.dtype)[0] not in _SECONDS:
        if stamps.size:
            raise ValueError(f"{name} must be in a unit of fixed length; got {stamps.dtype}")
    elif stamps.dtype.kind == "f":
        stamps = stamps.astype(np.promote_types(stamps.dtype, float))
    return stamps.astype(stamps.dtype.newbyteorder("=")), has_zone


def _as_start(start: object, stamps: Array, has_zone: bool | None) -> Any:
    origin, start_has_zone = _as_stamps("start", start)
    if origin.ndim:
        raise ValueError(f"start must be one time; got the shape {origin.shape}")
    kinds = {origin.dtype.kind, stamps.dtype.kind}
    if len(kinds) > 1 and kinds & set("mM"):
        raise TypeError(f"start must be of the kind of times, {stamps.dtype}; got {origin.dtype}")
    # Beside a start with a zone, datetime64 counts as UTC, as the readers of files give it.
    if has_zone is not None and has_zone != bool(start_has_zone):
        has, lacks = ("times", "start") if has_zone else ("start", "times")
        raise TypeError(f"{has} has a zone and {lacks} has none; give both one, or neither")
    return origin[()]


def _as_duration(unit: object) -> Fraction:
    duration = _as_numpy(unit)[0]
    if not isinstance(duration, np.timedelta64):
        raise TypeError(f"unit must be a timedelta64, as in np.timedelta64(1, 'h'); got {unit!r}")
    seconds = _seconds(_as_stamps("unit", duration)[0][()])
    if seconds <= 0:
        raise ValueError(f"unit must be above 0, got {unit!r}")
    return seconds


def _as_numpy(value: Any) -> tuple[Any, bool]:
    """A time of Python or pandas as one of NumPy, in UTC if it has a zone, and whether it has."""
    offset = value.utcoffset() if getattr(value, "tzinfo", None) else None
    if isinstance(value, datetime.date | datetime.timedelta) and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    elif isinstance(value, datetime.timedelta):
        value = np.timedelta64(value)
    elif isinstance(value, datetime.datetime):
        value = np.datetime64(value.replace(tzinfo=None)) - np.timedelta64(offset or 0, "us")
    elif isinstance(value, datetime.date):
        value = np.datetime64(value)
    return value, offset is not None


def _exact(number: Any) -> Fraction:
    return (
        Fraction(*number.as_integer_ratio()) if number.dtype.kind == "f" else Fraction(int(number))
    )


# NumPy's own conversions between units overflow without a word.
_SECONDS = {"W": Fraction(604800), "D": Fraction(86400), "h": Fraction(3600), "m": Fraction(60)} | {
    name: Fraction(1, 1000**k) for k, name in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}


def _seconds(time: Any) -> Fraction:
    name, multiple = np.datetime_data(time.dtype)
    return int(time.astype(np.int64)) * multiple * _SECONDS[name]
