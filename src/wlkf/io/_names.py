"""What the names of columns and variables suggest."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

_PAIRS = (
    ("real", "imag"),
    ("real", "imaginary"),
    ("realpart", "imaginarypart"),
    ("re", "im"),
    ("i", "q"),
    ("inphase", "quadrature"),
    ("u", "v"),
    ("ux", "uy"),
    ("east", "north"),
)
_PHASES = (
    *(
        [f"{front}{phase}{back}" for phase in "abc"]
        for front, back in (("v", ""), ("u", ""), ("", ""), ("v", "n"), ("phase", ""))
    ),
    *([f"{front}{phase}" for phase in "123"] for front in ("v", "u", "l", "ul", "vl")),
)
# These count only where the names above suggest nothing.
_RARE_PAIRS = (
    ("eastward", "northward"),
    *((f"u{back}", f"v{back}") for back in ("10", "o", "wnd", "wind", "cur", "vel")),
    *((f"{front}u", f"{front}v") for front in ("water", "wind")),
)
_MEAN = "(?:avg|ave|average|mean|vector|scalar|resultant|true|horizontal)+"
_SPEED = "(?:wind|current)?(?:speed|spd|wspd|ws(?![a-z]))(.*)"
_DIRECTION = "(?:wind|current)?(?:direction|dir(?!ect|t(?!o|rue))|wdir|wd(?![a-z]))(.*)"
_MAGNITUDE = "(.*?)(?:magnitude|mag|amplitude|amp|abs|modulus)(?:db)?"
_ANGLE = "(.*?)(?:phaseangle|angle|ang|phase|arg)(?:deg|degrees|rad|radians)?"
_OTHER = re.compile(r"std|sd$|max|min$|gust|sound|radiation|irrad|normal|solar|wave|flag|qc$")
_ELECTRIC = re.compile(r"[km]?(v|a|volts?|amps?)|p\.?u\.?")


class Group(NamedTuple):
    """Columns that make a signal together."""

    way: Literal["parts", "phases", "flow", "phasor"]
    indices: tuple[int, ...]


def plain(name: str) -> str:
    """A name without its case, its unit in brackets, spaces and punctuation."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", name) or name
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", bare).casefold())


def unit_of(name: str, unit: str = "") -> str:
    """A column's unit in lower case, from its name or from the row of units."""
    match = re.search(r"[(\[]([^()\[\]]*)[)\]]$|[_ /](\w+)$", name)
    return (unit or (match and (match[1] or match[2])) or "").strip("()[] ").casefold()


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name in names[:40]) + ", ..." * (len(names) > 40)


def groups_in(names: Sequence[str], units: Sequence[str] = ()) -> list[Group]:
    keys = [plain(name) for name in names]

    def present(candidates: Iterable[Sequence[str]]) -> list[Group]:
        return [
            Group("parts" if len(each) == 2 else "phases", tuple(map(keys.index, each)))
            for each in candidates
            if all(keys.count(key) == 1 for key in each)
            and not (each == ("i", "q") and "p" in keys)  # a current, and reactive power
        ]

    stems = [key.removesuffix("real") for key in keys if key.endswith("real")]
    parts = [stem + part for stem in stems for part in ("real", "imag")]
    if parts and all(keys.count(part) == 1 for part in parts):  # as wlkf writes them
        return [Group("parts", tuple(map(keys.index, parts)))]
    for motor in present(["uvw"]):  # or else the three parts of a wind
        own = (unit_of(names[i], "".join(units[i : i + 1])) for i in motor.indices)
        if all(map(_ELECTRIC.fullmatch, own)):
            return [motor]
    mean = f"(?:{_MEAN})?"
    return present((*_PAIRS, *_PHASES)) + _paired("flow", keys, _SPEED, _DIRECTION) or present(
        _RARE_PAIRS
    ) + _paired("flow", keys, mean + _SPEED, mean + _DIRECTION) + _paired(
        "phasor", keys, _MAGNITUDE, _ANGLE
    )


def _paired(way: Literal["flow", "phasor"], keys: list[str], *patterns: str) -> list[Group]:
    """Each size with each angle. A lone angle goes with the size that is named as it is."""
    sizes, angles = (
        {
            i: match[1]
            for i, key in enumerate(keys)
            if (match := re.fullmatch(pattern, key)) and not _OTHER.search(key)
        }
        for pattern in patterns
    )
    pairs = [(size, angle) for size in sizes for angle in angles]
    alike = [(size, angle) for size, angle in pairs if sizes[size] == angles[angle]]
    is_settled = way == "phasor" or len(alike) == len(angles) == 1
    return [Group(way, pair) for pair in (alike if is_settled else pairs)]


def is_a_part(name: str) -> bool:
    """Whether a column of this name is no signal on its own."""
    key = plain(name)
    is_listed = len(key) > 1 or key in "iq"
    return bool(re.fullmatch(f"{_SPEED}|{_DIRECTION}", key)) or (
        is_listed and any(key in group for group in (*_PAIRS, *_PHASES))
    )


def seems_toward(speed: str, direction: str, names: Sequence[str]) -> bool:
    """Whether the direction is where the flow goes. NDBC's currents have DEP01, DIR01 and SPD01."""
    speed, direction = plain(speed), plain(direction)
    has_depth = re.fullmatch(r"dir\d+", direction) and f"dep{direction[3:]}" in map(plain, names)
    is_said = re.search("(dir|direction)(to$|toward)", direction)
    return bool("current" in speed + direction or has_depth or is_said)
