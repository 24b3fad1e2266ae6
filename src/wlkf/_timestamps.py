"""From timestamps to the intervals between them, subtracting before anything is rounded."""

import datetime
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from ._arguments import as_real
from ._types import Array, RealArray


def intervals(times: object, start: object, unit: object) -> RealArray:
    """The time that leads into each sample, in `unit`. Without `start`, the first is zero."""
    stamps = _as_stamps("times", times)
    if stamps.ndim != 1:
        raise ValueError(f"times must have shape (T,); got {stamps.shape}")
    if not len(stamps):
        return np.zeros(0)
    origin = stamps[0] if start is None else _as_start(start, stamps)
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


def _as_stamps(name: str, value: object) -> Array:
    stamps = np.asarray(value)
    if stamps.dtype.kind not in "iufmM":
        raise TypeError(
            f"{name} must hold real numbers, datetime64 or timedelta64, got "
            f"{type(value).__name__} of {stamps.dtype}"
        )
    is_bad = ~np.isfinite(stamps)
    if isinstance(value, np.ma.MaskedArray):
        is_bad |= np.ma.getmaskarray(value)
    if is_bad.any():
        where = f" at sample {np.flatnonzero(is_bad)[0]}" if stamps.ndim else ""
        raise ValueError(f"{name} is missing or infinite{where}")
    if stamps.dtype.kind == "M" and np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        return stamps.astype("datetime64[D]")
    if stamps.dtype.kind in "mM" and np.datetime_data(stamps.dtype)[0] not in _SECONDS:
        if stamps.size:
            raise ValueError(f"{name} must be in a unit of fixed length; got {stamps.dtype}")
    elif stamps.dtype.kind == "f":
        return stamps.astype(np.promote_types(stamps.dtype, float))
    return stamps.astype(stamps.dtype.newbyteorder("="))


def _as_start(start: object, stamps: Array) -> Any:
    origin = _as_stamps("start", _as_numpy(start))
    if origin.ndim:
        raise ValueError(f"start must be one time; got the shape {origin.shape}")
    kinds = {origin.dtype.kind, stamps.dtype.kind}
    if len(kinds) > 1 and kinds & set("mM"):
        raise TypeError(f"start must be of the kind of times, {stamps.dtype}; got {origin.dtype}")
    return origin[()]


def _as_duration(unit: object) -> Fraction:
    duration = _as_numpy(unit)
    if not isinstance(duration, np.timedelta64):
        raise TypeError(f"unit must be a timedelta64, as in np.timedelta64(1, 'h'); got {unit!r}")
    seconds = _seconds(_as_stamps("unit", duration)[()])
    if seconds <= 0:
        raise ValueError(f"unit must be above 0, got {unit!r}")
    return seconds


def _as_numpy(value: object) -> object:
    """A time of Python or pandas as one of NumPy."""
    if isinstance(value, datetime.date | datetime.timedelta) and hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
        return np.datetime64(value)
    return value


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
