"""Which variables of a container make the signal."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._support.arguments import option
from .. import _columns
from .._columns import Choice
from .._names import Group, listed, plain
from .._recording import Name, Options
from ._variables import Variable

_INDEXED = re.compile(r"(.+?)((?:\[\d{1,9}(?:, ?\d{1,9})*\])+)( \(\w+\))?")
_EAST_NORTH = (("eastward", "northward"), ("x_wind", "y_wind"), ("x_velocity", "y_velocity"))
_EAST_NORTH_LABELS = {"xy", "en", "uv", "iq", "ri", "sx"}  # the last are along and across a stream
_FLOW = re.compile(
    r"(wind|sea_water)_(?:velocity_)?(?:from|to)_direction|direction_of_(sea_water)_velocity"
)


class Part(NamedTuple):
    """A variable, and where it is taken along its first axes that are not time."""

    variable: Variable
    picks: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.variable.name + "".join(f"[{i}]" for i in self.picks)


def named(wanted: Name, variables: Sequence[Variable]) -> Variable:
    """By its whole name, or by the last part of that where no other has it."""
    names = [each.name for each in variables]
    try:
        return variables[_columns.find(wanted, names)]
    except ValueError:
        same = [each for each in variables if plain(each.leaf) == plain(str(wanted))]
        if len(same) != 1:
            among = listed([each.name for each in same] or names)
            raise ValueError(f"it has no one variable {wanted!r}; there are {among}") from None
        return same[0]


def pick(variables: list[Variable], options: Options) -> tuple[list[Part], Choice | None]:
    """The parts, and how they combine. With no choice, the options number one part's channels."""
    arrays = [each for each in variables if each.is_numeric]
    arrays = [each for each in arrays if each.size > 1] or arrays
    signals = [
        each
        for each in arrays
        if not (each.is_clock or each.has_name_of_time or each.dims == (each.leaf,))
    ]
    if not arrays:
        raise ValueError("it has no array of numbers")
    inside = replace(options, column=None)
    if len(columns := _columns.as_names(options.column)) == 1 and _are_numbers(inside):
        return [_part(columns[0], arrays)], None
    way, given = _columns.wanted(options)
    if not way:
        return _suggested(signals or arrays, variables, options)
    if _are_numbers(options):
        numbered = arrays if way.startswith(("real", "column")) else signals
        shapes = {numbered[int(i)].shape if int(i) < len(numbered) else None for i in given}
        matrices = [each for each in signals if not each.is_vector]
        if len(arrays) == 1 or (len(matrices) == 1 and (len(shapes) > 1 or None in shapes)):
            return [Part((matrices or arrays)[0])], None
        arrays = numbered
    parts = [_part(name, arrays) for name in given]
    names = [part.name for part in parts]
    return parts, _columns.in_way(way, tuple(map(names.index, names)), names, options)


def _are_numbers(options: Options) -> bool:
    given = _columns.wanted(options)[1]
    return bool(given) and all(str(name).isdigit() for name in given)


def _part(wanted: Name, arrays: list[Variable]) -> Part:
    match = _INDEXED.fullmatch(str(wanted).strip())
    if not match or any(each.name == wanted for each in arrays):
        return Part(named(wanted, arrays))
    return Part(named(match[1], arrays), tuple(map(int, re.findall(r"\d+", match[2]))))


def _suggested(
    signals: list[Variable], variables: list[Variable], options: Options
) -> tuple[list[Part], Choice | None]:
    if len(signals) == 1 and not signals[0].dims:
        return [Part(signals[0])], None
    names = [each.leaf for each in signals]
    choices = [_columns.of_group(group, names, options) for group in _by_standard_name(signals)]
    for group in () if choices else dict.fromkeys(each.group for each in signals):
        own = [each.leaf if each.group == group else "" for each in signals]
        choices += _columns.by_name(own, options, [each.text("units") for each in signals])
    if len(choices) == 1:
        parts = [Part(signals[i]) for i in choices[0].indices]
        return parts, replace(choices[0], indices=tuple(range(len(parts))))
    complex_ones = [] if choices else [each for each in signals if each.is_complex()]
    vectors = [each for each in signals if _has_components(each, variables)]
    if not choices and len(vectors) == 1 and not complex_ones:
        return [Part(vectors[0], (0,)), Part(vectors[0], (1,))], Choice("complex", (0, 1), True)
    if not choices and len(complex_ones or signals) == 1:
        return [Part((complex_ones or signals)[0])], None
    involved = [
        signals[i] for i in sorted({i for each in choices for i in each.indices})
    ] or signals
    matrix = next((each.name for each in involved if not each.is_vector), None)
    inside = f"; {option('real', repr(f'{matrix}[0]'))} picks inside a matrix" if matrix else ""
    raise ValueError(
        f"it has the variables {listed([each.name for each in involved])}; "
        f"{_columns.HOW_TO_CHOOSE}{inside}"
    )


def _by_standard_name(signals: list[Variable]) -> list[Group]:
    """Components if there are any, and else speeds with directions."""
    names = [each.text("standard_name") for each in signals]

    def partners(i: int, wanted: str) -> list[int]:
        alike = (j for j, name in enumerate(names) if name == wanted and " " not in name)
        return [j for j in alike if signals[j].group == signals[i].group]

    components = [
        Group("parts", (i, j))
        for i, name in enumerate(names)
        for east, north in _EAST_NORTH
        if east in name and re.search("wind$|velocity", name)
        for j in partners(i, name.replace(east, north))
    ]
    return components or [
        Group("flow", (j, i))
        for i, name in enumerate(names)
        if (match := _FLOW.fullmatch(name))
        for j in partners(i, f"{match[1] or match[2]}_speed")
    ]


def _has_components(variable: Variable, variables: list[Variable]) -> bool:
    """Whether it has the two parts along an axis. A profiler's beams are no such parts."""
    name, sizes = plain(variable.leaf), variable.shape
    if variable.is_vector or not re.fullmatch("vel|velocity|uvw?|iq(data|samples)?", name):
        return False
    short = sizes[0] if sizes[0] <= 4 else sizes[1]
    axis = variable.dims[sizes.index(short)] if variable.dims else "dir"
    for labels in (each for each in variables if each.leaf == axis and each.size == short):
        letters = "".join(str(label).lower()[:1] for label in list(labels.stored(...).flat)[:2])
        return letters in _EAST_NORTH_LABELS
    return 2 <= short <= (2 if name.startswith("iq") else 3) and "beam" not in axis
