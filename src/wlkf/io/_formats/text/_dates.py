"""Dates and times of day as tables spell them, as nanoseconds since 1970."""

import datetime
import functools
import re
import warnings

from ...._support.extras import require

SECOND = 10**9
DAY = 86_400 * SECOND
INVALID = -(2**63)
ORDERS = ("dmy", "mdy", "ymd")

_CLOCK = (
    r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?"
)
_TIME = re.compile(rf"(?P<date>.*?)(?:(?:^|t|_|,?\s+){_CLOCK})?", re.ASCII | re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)(?:[T_ ]?(\d\d)(?:(\d\d)(\d\d(?:\.\d+)?)?)?(Z?))?",
    re.ASCII,
)
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)


def is_compact(text: str) -> bool:
    """Whether it is a date of digits alone, as 201206071245."""
    return bool(_COMPACT.fullmatch(text))


def is_time(text: str) -> bool:
    """Whether it looks like a date, a time of day or both, and not like a number."""
    match = _TIME.fullmatch(text) if len(text) < 64 else None
    if not match:
        return False
    date = match["date"]
    is_named = _MONTH.search(date) and len(re.findall(r"\d+", date)) == 2 and len(date) < 32
    is_joined = is_compact(text) and not text.replace(".", "").isdigit()
    return bool(_NUMERIC.fullmatch(date) or is_named or (match["h"] and not date) or is_joined)


def parse(text: str, order: str | None) -> tuple[tuple[int, ...], bool, bool]:
    """The time as each of ORDERS reads it, or INVALID; whether it has a date; and a zone."""
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
    match = _TIME.fullmatch(text)
    if not match or not text:
        raise ValueError("is no time")
    clock = _clock(match) if match["h"] else 0
    if not match["date"]:
        return (clock,) * 3, False, bool(match["zone"])
    days = _days(match["date"], order)
    if days == (None,) * 3:
        raise ValueError("is no date" + f" in the order {order}" * bool(order))
    times = tuple(INVALID if day is None else day * DAY + clock for day in days)
    return times, True, bool(match["zone"])


def _clock(match: re.Match[str]) -> int:
    hour, minute, second = (int(match[key] or 0) for key in "hms")
    if minute > 59 or second > 60 or hour > (12 if match["half"] else 24 - bool(minute or second)):
        raise ValueError("is no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    if match["sign"]:
        minute -= int(match["sign"] + "1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    return ((hour * 60 + minute) * 60 + second) * SECOND + int((match["f"] or "")[:9].ljust(9, "0"))


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970. Two digits are a year from 1970 to 2069."""
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        days = datetime.date(year, month, day).toordinal() - 719_163
    except (ValueError, OverflowError):
        return None
    return days if 1700 <= year <= 2250 else None


@functools.lru_cache(1024)
def _days(text: str, order: str | None) -> tuple[int | None, ...]:
    match = _NUMERIC.fullmatch(text)
    if not match:
        return (_named(text),) * 3
    a, b, c = (int(match[i]) for i in (1, 3, 4))
    if len(match[1]) > 2:
        return (day_number(a, b, c),) * 3
    readings = {"dmy": day_number(c, b, a), "mdy": day_number(c, a, b), "ymd": day_number(a, b, c)}
    usual = ("dmy", "ymd") if match[2] == "." else ORDERS  # nobody has the month first there
    return tuple(
        readings[each] if each in ((order,) if order else usual) else None for each in ORDERS
    )


def _named(text: str) -> int | None:
    """A date with the name of its month. With a short year, the day comes before that year."""
    if not is_time(text):
        return None
    pandas = require("pandas", "files")
    try:
        with warnings.catch_warnings(action="ignore"):
            date = pandas.to_datetime(text, dayfirst=not re.match(r"\d{4}", text))
    except (ValueError, OverflowError):
        return None
    return day_number(date.year, date.month, date.day)
