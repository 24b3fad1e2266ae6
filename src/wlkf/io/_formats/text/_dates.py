"""Dates and times of day as tables spell them, as nanoseconds since 1970."""

import datetime
import functools
import re

SECOND = 10**9
DAY = 86_400 * SECOND
INVALID = -(2**63)
ORDERS = ("dmy", "mdy", "ymd")
# Hours ahead of UTC. A time with any other name of a zone stays on its own clock.
ZONES = {"HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6}
ZONES |= {"CDT": -5, "EST": -5, "EDT": -4, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12}
ZONES |= {"NZDT": 13}

_CLOCK = (
    r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)"
    r"|(?P<named>[a-z]{1,3}[tz]))?"
)
_TIME = re.compile(rf"(?P<date>.*?)(?:(?:^|t|_|,?\s+){_CLOCK})?", re.ASCII | re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)(?:[T_ :]?(\d\d)(?:(\d\d)(\d\d(?:\.\d+)?)?)?(Z?))?",
    re.ASCII,
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = re.compile(rf"(?<![a-z])({_MONTHS})", re.IGNORECASE)
_FILLER = re.compile(r"st|nd|rd|th|of|at|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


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
    is_joined = is_joined or bool(match["h"] and is_compact(date))
    return bool(_NUMERIC.fullmatch(date) or is_named or (match["h"] and not date) or is_joined)


def fields_of(text: str) -> re.Match[str]:
    """With the groups date, h, m, s and f for a second's fraction, in a text that has colons."""
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
    match = _TIME.fullmatch(text) if 0 < len(text) < 64 else None
    if not match:
        raise ValueError("is no time")
    return match


def parse(text: str, order: str | None) -> tuple[tuple[int, ...], tuple[bool, str]]:
    """The time as each of ORDERS reads it, or INVALID; whether it has a date, and on what clock."""
    match = fields_of(text)
    clock, named = _clock(match) if match["h"] else 0, (match["named"] or "").upper()
    kind = bool(match["date"]), "UTC" if match["zone"] or named in ZONES else named
    if not match["date"]:
        return (clock,) * 3, kind
    days = _days(match["date"], order)
    if days == (None,) * 3:
        raise ValueError("is no date" + f" in the order {order}" * bool(order))
    return tuple(INVALID if day is None else day * DAY + clock for day in days), kind


def _clock(match: re.Match[str]) -> int:
    hour, minute, second = (int(match[key] or 0) for key in "hms")
    if minute > 59 or second > 60 or hour > (12 if match["half"] else 24 - bool(minute or second)):
        raise ValueError("is no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    minute -= 60 * ZONES.get((match["named"] or "").upper(), 0)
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
    if len(text) == 8 and is_compact(text):
        return (day_number(int(text[:4]), int(text[4:6]), int(text[6:])),) * 3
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
    words = [word for word in re.findall("[a-z]+", text.lower()) if not _FILLER.fullmatch(word)]
    numbers = re.findall("[0-9]{1,4}", text)
    if len(words) != 1 or len(numbers) != 2 or not _MONTH.match(words[0]) or text[0] in "#%":
        return None
    day, year = numbers[:: -1 if len(numbers[0]) == 4 else 1]
    return day_number(int(year), _MONTHS.index(words[0][:3]) // 4 + 1, int(day))
