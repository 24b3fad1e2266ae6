"""Which columns make the signal, and how."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.arguments import option
from .._support.types import Array
from ._recording import Chunk, Kind, Name, Options, Source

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
_SPEED = re.compile(r"(wind|current)?(speed|spd|wspd|ws(?![a-z])).*")
_DIRECTION = re.compile(r"(wind|current)?(direction|dir|wdir|wd(?![a-z])).*")
_STATISTIC = re.compile(r"std|sd$|max|min$|gust|sound")
HOW_TO_CHOOSE = (
    f"give {option('real')} and {option('imag')}, {option('speed')} and {option('direction')}, "
    f"{option('phases')} or {option('column')}"
)


@dataclass(frozen=True)
class Choice:
    """`indices` are in pairs where `is_paired`: real and imaginary, or speed and direction."""

    kind: Kind
    indices: tuple[int, ...]
    is_paired: bool = False

    def combine(self, columns: Array) -> Array:
        """The samples, from the chosen columns in their order."""
        if not self.is_paired:
            return columns
        first, second = columns[:, 0::2], columns[:, 1::2]
        if self.kind != "complex":
            if (first < 0).any() or (np.isfinite(second) & (abs(second - 90) > 270.01)).any():
                raise ValueError(
                    "a speed is negative, or a direction is beyond -180 to 360 degrees"
                )
            speed = first if self.kind == "toward" else -first
            angle = np.radians(np.where(first == 0, 0, np.where(np.isinf(second), np.nan, second)))
            # Rounding makes the points of the compass exact.
            first, second = (speed * f(angle).round(15) + 0.0 for f in (np.sin, np.cos))
        samples = np.empty(first.shape, np.result_type(columns, np.complex64))
        samples.real, samples.imag = first, second
        samples[np.isnan(samples)] = complex(np.nan, np.nan)
        return samples


def plain(name: str) -> str:
    """A name without its case, its unit in brackets, spaces and punctuation."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", name) or name
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", bare).casefold())


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name in names[:40]) + ", ..." * (len(names) > 40)


def as_names(value: Any) -> list[Name]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def find(wanted: Name, names: Sequence[str]) -> int:
    if isinstance(wanted, str):
        for key in (str.strip, lambda name: name.strip().casefold(), plain):
            matches = [i for i, name in enumerate(names) if key(name) == key(wanted) != ""]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise ValueError(f"the columns {matches} are all named {wanted!r}; give a number")
    if re.fullmatch("[0-9]{1,9}", str(wanted)) and int(wanted) < len(names):
        return int(wanted)
    raise ValueError(f"it has no column {wanted!r}; there are {listed(names)}")


def asked_for(names: Sequence[str], options: Options) -> Choice | None:
    """The choice that the options make, if they make one."""
    phases = options.phases.split(",") if isinstance(options.phases, str) else options.phases
    ways = {
        "real and imag": (as_names(options.real), as_names(options.imag)),
        "speed and direction": (as_names(options.speed), as_names(options.direction)),
        "phases": (as_names(phases),),
        "column": (as_names(options.column),),
    }
    given = [way for way, lists in ways.items() if any(lists)]
    if not given:
        return None
    if len(given) > 1:
        raise ValueError(f"give either {given[0]}, or {given[1]}")
    way, lists = given[0], ways[given[0]]
    if len(lists[0]) != len(lists[-1]) or (way == "phases" and len(lists[0]) != 3):
        raise ValueError(f"{way} must be {'three names' if way == 'phases' else 'given together'}")
    indices = tuple(find(name, names) for row in zip(*lists, strict=True) for name in row)
    if len(set(indices)) < len(indices):
        raise ValueError(f"{way} name one column twice")
    kinds: dict[str, Kind] = {"speed and direction": _polar(options), "phases": "phases"}
    return Choice(kinds.get(way, "complex"), indices, len(lists) == 2)


def _polar(options: Options) -> Kind:
    return "toward" if options.toward else "from"


def by_name(names: Sequence[str], options: Options) -> list[Choice]:
    """Every choice that the names suggest."""
    keys = [plain(name) for name in names]
    stems = [key.removesuffix("real") for key in keys if key.endswith("real")]
    parts = [stem + part for stem in stems for part in ("real", "imag")]
    if parts and all(keys.count(part) == 1 for part in parts):  # as wlkf writes them
        return [Choice("complex", tuple(map(keys.index, parts)), True)]
    choices = [
        Choice(
            "complex" if len(group) == 2 else "phases",
            tuple(map(keys.index, group)),
            len(group) == 2,
        )
        for group in (*_PAIRS, *_PHASES)
        if all(keys.count(key) == 1 for key in group)
        and not (group == ("i", "q") and "p" in keys)  # a current, and reactive power
    ]
    speeds, directions = (
        [i for i, key in enumerate(keys) if pattern.fullmatch(key) and not _STATISTIC.search(key)]
        for pattern in (_SPEED, _DIRECTION)
    )
    return choices + [Choice(_polar(options), (s, d), True) for s in speeds for d in directions]


def is_a_part(name: str) -> bool:
    """Whether a column of this name is no signal on its own."""
    key = plain(name)
    is_listed = len(key) > 1 or key in "iq"
    return bool(_SPEED.fullmatch(key) or _DIRECTION.fullmatch(key)) or (
        is_listed and any(key in group for group in (*_PAIRS, *_PHASES))
    )


def checked(choice: Choice, names: Sequence[str], options: Options) -> Choice:
    if options.toward and choice.kind != "toward":
        raise ValueError(f"{option('toward')} goes with a speed and a direction")
    if choice.kind == "from" and not options.speed:
        speed, direction = (plain(names[i]) for i in choice.indices)
        if "current" in speed + direction or re.search("(dir|direction)(to$|toward)", direction):
            raise ValueError(
                f"{names[choice.indices[1]]!r} seems to be where the flow goes; give "
                f"{option('toward', 'True')}, or name the speed and the direction if it is where "
                "it comes from"
            )
    return choice


def of_channels(source: Source, count: int, is_complex: bool, options: Options) -> Source:
    """A source of numbered channels, with the choice that the options make."""
    names = tuple(map(str, range(count)))
    return chosen(source, names, is_complex, asked_for(names, options), options)


def chosen(
    source: Source, names: Sequence[str], is_complex: bool, choice: Choice | None, options: Options
) -> Source:
    kind: Kind = "complex" if is_complex else "real"
    if choice is None:
        checked(Choice(kind, ()), names, options)
        return replace(source, names=tuple(names), kind=kind)
    if is_complex and (choice.is_paired or choice.kind == "phases"):
        raise ValueError(f"its channels are complex already; choose with {option('column')}")
    checked(choice, names, options)

    def chunks(start: int) -> Iterator[Chunk]:
        for first, samples, times in source.chunks(start):
            yield Chunk(first, choice.combine(samples[:, choice.indices]), times)

    kind = kind if choice.kind == "complex" and not choice.is_paired else choice.kind
    return replace(source, chunks=chunks, names=tuple(names[i] for i in choice.indices), kind=kind)
