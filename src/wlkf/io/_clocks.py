"""Times that a file gives as numbers: in which unit, and from when."""

import math
import re
from dataclasses import dataclass

import numpy as np

from .._support.arguments import option
from .._support.types import Array
from ._names import plain

UNITS = {
    name: seconds
    for names, seconds in (
        ("ps psec picosecond picoseconds", 1e-12),
        ("ns nsec nanosecond nanoseconds", 1e-9),
        ("us μs usec μsec microsecond microseconds", 1e-6),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1),
        ("min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86_400),
    )
    for name in names.split()
}
NAMES = re.compile(
    r"t|t(?P<short>[mun]?s)|unixtime|datenum|xvalue|"
    r"(time|timestamp|datetime|date|epoch|seconds|elapsed(time)?)(start|utc|unix)?"
    rf"(?P<unit>{'|'.join(UNITS)})?"
)
SINCE = re.compile(
    r"([a-z]+)[ _]+since[ _]+(\d{1,4})(?:-(\d\d?)-(\d\d?))?"
    r"(?:[ t_]+(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?)?"
    r" *(?:z|utc|gmt)? *(?:([+-]?)(\d\d?)(?::?(\d\d))?)?(?= *(?:$|[)\],;(]))",
    re.IGNORECASE | re.ASCII,
)
_DAY = 86_400 * 10**9
# Who counts in days, their number for 1 January 1970, and the range in which they are recognised.
_DAY_COUNTS = (("a spreadsheet", 25_569, 20_000, 80_000), ("MATLAB", 719_529, 700_000, 770_000))
_USUAL_INTERVALS = np.outer([1, 60, 3600], [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 24, 30])


@dataclass(frozen=True)
class Clock:
    """It counts in `unit` seconds. Without an `epoch`, in ns since 1970, its times are no dates.

    Dates are rounded to a `grain` of ns. Other times count from `start` seconds.
    """

    unit: float
    epoch: int | None = None
    grain: int = 1
    start: float = 0

    def times(self, numbers: Array) -> Array:
        if self.epoch is None:
            return np.asarray(self.start + numbers.astype(float) * self.unit)
        step, rough = round(1e9 * self.unit), numbers.astype(float)
        if ((rough < (-9e18 - self.epoch) / step) | (rough > (9e18 - self.epoch) / step)).any():
            raise ValueError(f"its times lie outside the years 1700 to 2250; see {option('time')}")
        # No float holds a date in ns, so they are added modulo 2⁶⁴, in which the sum fits.
        is_missing, whole, part = np.isnan(rough), numbers, np.zeros(())
        if numbers.dtype.kind == "f":
            part, whole = np.modf(np.where(is_missing, 0, rough))
            whole -= np.floor(whole / 2.0**64 + 0.5) * 2.0**64
        ticks = whole.astype(np.int64) * step + ((self.epoch + 2**63) % 2**64 - 2**63)
        rest = ticks % (2 * self.grain)
        ticks += np.rint((rest + part * step) / self.grain).astype(np.int64) * self.grain - rest
        return np.where(is_missing, np.datetime64("NaT", "ns"), ticks.view("M8[ns]"))

    def numbers(self, times: Array) -> Array:
        if self.epoch is None:
            return np.asarray((times - self.start) / self.unit)
        step, whole = round(1e9 * self.unit), times.astype("M8[s]")
        seconds = whole.view(np.int64) - float(self.epoch // 10**9)
        rest = (times - whole).astype("m8[ns]").view(np.int64) - float(self.epoch % 10**9)
        # Far from the epoch a double does not hold the ns, so whole units are counted apart.
        common = math.gcd(step, 10**9)
        units, left = np.divmod(seconds * (10**9 // common), step // common)
        near, far = (seconds * 1e9 + rest) / step, units + (left * common + rest) / step
        return np.where(np.isnat(times), np.nan, np.where(abs(seconds) < 9e6, near, far))


def since(text: str, calendar: str = "standard", grain: int = 1) -> Clock | None:
    """That of units as the CF conventions write them, such as "hours since 1900-01-01"."""
    if not re.search(r"[a-z][ _]+since[ _]+\d", text, re.IGNORECASE):
        return None
    match = SINCE.search(text)
    if not match or UNITS.get(match[1].lower(), 0) < 1e-9:
        raise ValueError(
            f"its times are in {text!r:.80}, which gives no fixed unit or no date; "
            f"{option('time', 'False')} leaves them out"
        )
    unit, calendar = UNITS[match[1].lower()], calendar.lower()
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        return Clock(unit)
    year, month, day = (int(part or 1) for part in match.group(2, 3, 4))
    month = max(month, 1)  # MATLAB's days count from 0000-00-00
    days = int(np.datetime64(12 * (year - 1970) + month - 1, "M").astype("M8[D]").view("i8"))
    if (1, 1, 1) <= (year, month, day) < (1582, 10, 15) and calendar != "proleptic_gregorian":
        century = (year - (month < 3)) // 100
        days += century - century // 4 - 2  # the date is Julian
    hour, minute, second, ahead, more = (int(part or 0) for part in match.group(5, 6, 7, 10, 11))
    minute -= int(f"{match[9] or ''}1") * (60 * ahead + more)
    fraction = int((match[8] or "")[:9].ljust(9, "0"))
    clock = ((60 * hour + minute) * 60 + second) * 10**9 + fraction
    return Clock(unit, (days + day - 1) * _DAY + clock, grain if unit > 1 else 1)


def stated_unit(name: str, unit: str) -> float | None:
    named = NAMES.fullmatch(plain(name))
    return UNITS.get(unit if unit in UNITS or not named else named["unit"] or named["short"])


def guessed(
    name: str, unit: str, numbers: Array, notes: list[str], is_matlab: bool = False
) -> Clock:
    """That of a column with these first `numbers`. `notes` gets what had to be assumed."""
    if seconds := stated_unit(name, unit):
        return Clock(seconds)
    size = abs(float(numbers[0])) if len(numbers) else 0
    for whose, epoch, least, most in _DAY_COUNTS:
        if not least < size < most:
            continue
        steps = abs(np.diff(numbers.astype(float))) if len(numbers) > 1 else np.ones(1)
        step = float(steps[steps <= 1.5 * np.median(steps)].mean())
        if _counts_days(name.lower(), step) or (is_matlab and whose == "MATLAB"):
            notes.append(f"{name} is taken for {whose}'s count of days")
            milliseconds = 8.64e7 * step
            is_fine = milliseconds < 1000 and abs(milliseconds - round(milliseconds)) > 0.02
            return Clock(86_400, -epoch * _DAY, 10**4 if is_fine else 10**6)
        notes.append(f"if {name} counts days, give {option('sample_rate')}")
    unit = ("s", "ms", "us", "ns")[sum(size > limit for limit in (1e11, 1e14, 1e17))]
    notes.append(f"{name} is taken to be in {unit}")
    return Clock(UNITS[unit])


def _counts_days(name: str, step: float) -> bool:
    """A step of days is a whole number of seconds, and mostly no round number itself."""
    seconds, thousandths = step * 86_400, step * 1e3
    is_usual = bool((abs(seconds / _USUAL_INTERVALS - 1) < 0.01).any())
    is_whole = seconds > 0.99 and abs(seconds - round(seconds)) < 0.01
    is_round = abs(thousandths - round(thousandths)) <= 0.01
    is_stamp = "stamp" in name and (is_usual or seconds < 1)
    return "date" in name or is_stamp or ((is_whole or is_usual) and not is_round)
