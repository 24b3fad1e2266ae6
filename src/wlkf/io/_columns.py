"""Which columns make the signal, and how."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.arguments import option
from .._support.types import Array
from ._names import Group, groups_in, listed, plain, seems_toward, unit_of
from ._recording import Chunk, Kind, Name, Options, Source

OPTIONS = ("real", "imag", "speed", "direction", "magnitude", "angle", "phases", "column")
HOW_TO_CHOOSE = (
    f"give {option('real')} and {option('imag')}, {option('speed')} and {option('direction')}, "
    f"{option('magnitude')} and {option('angle')}, {option('phases')} or {option('column')}"
)


@dataclass(frozen=True)
class Choice:
    """`indices` are in pairs where `is_paired`: real and imaginary, or speed and direction.

    With a `turn`, they are a magnitude and an angle that has so many units to a whole turn.
    """

    kind: Kind
    indices: tuple[int, ...]
    is_paired: bool = False
    turn: float = 0

    @property
    def is_polar(self) -> bool:
        return self.kind in ("from", "toward") or self.turn != 0

    def combine(self, columns: Array) -> Array:
        """The samples, from the chosen columns in their order."""
        if not self.is_paired:
            return columns
        first, second = columns[:, 0::2], columns[:, 1::2]
        if self.turn:
            if (first < 0).any():
                raise ValueError("a magnitude is negative")
            angle = np.where(np.isinf(second), np.nan, second) * (2 * math.pi / self.turn)
            first, second = (first * f(angle).round(15) + 0.0 for f in (np.cos, np.sin))
        elif self.kind != "complex":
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


def turn_in(*units: str) -> float:
    """A whole turn in the first of these that is a unit of angle, or NaN."""
    turns = {"deg": 360, "°": 360, "rad": 2 * math.pi}
    return next((turns[unit[:3]] for unit in units if unit[:3] in turns), math.nan)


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
    number = re.fullmatch(r"([0-9]{1,9})(?: \((?:deg|rad)\))?", str(wanted))
    if number and int(number[1]) < len(names):
        return int(number[1])
    raise ValueError(f"it has no column {wanted!r}; there are {listed(names)}")


def wanted(options: Options) -> tuple[str, list[Name]]:
    """Which of the options make a choice, if any, and their names with each pair together."""
    phases = options.phases.split(",") if isinstance(options.phases, str) else options.phases
    ways = {
        "real and imag": (as_names(options.real), as_names(options.imag)),
        "speed and direction": (as_names(options.speed), as_names(options.direction)),
        "magnitude and angle": (as_names(options.magnitude), as_names(options.angle)),
        "phases": (as_names(phases),),
        "column": (as_names(options.column),),
    }
    given = [way for way, lists in ways.items() if any(lists)]
    if not given:
        return "", []
    if len(given) > 1:
        raise ValueError(f"give either {given[0]}, or {given[1]}")
    way, lists = given[0], ways[given[0]]
    if len(lists[0]) != len(lists[-1]) or (way == "phases" and len(lists[0]) != 3):
        raise ValueError(f"{way} must be {'three names' if way == 'phases' else 'given together'}")
    return way, [name for row in zip(*lists, strict=True) for name in row]


def asked_for(names: Sequence[str], options: Options) -> Choice | None:
    """The choice that the options make, if they make one."""
    way, given = wanted(options)
    return in_way(way, tuple(find(name, names) for name in given), names, options) if way else None


def in_way(way: str, indices: tuple[int, ...], names: Sequence[str], options: Options) -> Choice:
    if len(set(indices)) < len(indices):
        raise ValueError(f"{way} name one column twice")
    if way == "column":
        return Choice("complex", indices)
    ways: Any = {"real": "parts", "speed": "flow", "magnitude": "phasor", "phases": "phases"}
    return of_group(Group(ways[way.split()[0]], indices), names, options)


def of_group(group: Group, names: Sequence[str], options: Options) -> Choice:
    kinds: dict[str, Kind] = {"flow": "toward" if options.toward else "from", "phases": "phases"}
    turn = 0.0
    if group.way == "phasor":  # the option may add the unit that the name lacks
        turn = turn_in(unit_of(str(options.angle)), unit_of(names[group.indices[1]]))
    return Choice(kinds.get(group.way, "complex"), group.indices, group.way != "phases", turn)


def by_name(names: Sequence[str], options: Options, units: Sequence[str] = ()) -> list[Choice]:
    """Every choice that the names suggest."""
    return [of_group(group, names, options) for group in groups_in(names, units)]


def checked(choice: Choice, names: Sequence[str], options: Options) -> Choice:
    if options.toward and choice.kind != "toward":
        raise ValueError(f"{option('toward')} goes with a speed and a direction")
    if choice.kind == "from" and options.speed is None:
        speed, direction = (names[i] for i in choice.indices[:2])
        if seems_toward(speed, direction, names):
            raise ValueError(
                f"{direction!r} seems to be where the flow goes; give {option('toward', 'True')}, "
                "or name the speed and the direction if it is where it comes from"
            )
    if math.isnan(choice.turn):
        angle = names[choice.indices[1]]
        raise ValueError(
            f"{angle!r} may be in degrees or in radians; give {option('magnitude')}, and "
            f"{option('angle')} as '{angle} (deg)' or '{angle} (rad)'"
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
