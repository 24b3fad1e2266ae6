"""From the variables of a container to its samples and their times."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from ..._support.arguments import option
from ..._support.types import Array, Shape
from .. import _clocks, _columns, _timeline
from .._columns import Choice
from .._names import listed, plain
from .._recording import CHUNK, Chunk, Options, Source
from ._arrays import is_physical, time_axis
from ._picking import Part, named, pick
from ._variables import Variable
from .base import check_unpacked
from .raw import MAX_CHANNELS

_RATES = ("fs", "samplerate", "samplingrate", "rate", "samprate")


@dataclass(frozen=True)
class Axes:
    """What a writer needs to give results the input's axes.

    `picked` is the axis along which one variable holds both parts. `fixed` are the variables that
    do not change with time, such as depths: their names, axes, stored values and attributes.
    """

    time: tuple[str, dict[str, Any], _clocks.Clock] | None
    channels: dict[str, int]
    picked: str | None
    fixed: list[tuple[str, tuple[str, ...], Array, dict[str, Any]]]


@dataclass(frozen=True)
class _Placed:
    part: Part
    axis: int  # of time
    clock: Variable | None

    @property
    def length(self) -> int:
        return self.part.variable.shape[self.axis] if self.part.variable.shape else 1

    def others(self, of_axes: tuple[Any, ...]) -> tuple[Any, ...]:
        """For the axes that become channels."""
        return (of_axes[: self.axis] + of_axes[self.axis + 1 :])[len(self.part.picks) :]

    @property
    def channels(self) -> Shape:
        return self.others(self.part.variable.shape)

    def take(self, rows: slice, is_physical: bool) -> Array:
        variable, picks = self.part
        index: list[Any] = [*picks, *[slice(None)] * len(self.channels)]
        index.insert(self.axis, rows)
        values = variable.values(tuple(index), is_physical)
        values = np.moveaxis(values, max(0, self.axis - len(picks)), 0)
        return values.reshape(len(values), -1)


def open_container(
    variables: list[Variable],
    attributes: dict[str, Any],
    file: IO[bytes],
    options: Options,
    stack: contextlib.ExitStack,
) -> Source:
    source = Source(format=str(options.format), chunks=lambda _: iter(()), length=0)
    rates = [v for v in variables if plain(v.leaf) in _RATES and v.size == 1 and v.is_numeric]
    parts, choice = pick([each for each in variables if each not in rates], options)
    for variable, _ in parts:
        check_unpacked(max(variable.size * variable.dtype.itemsize, variable.chunk_bytes), file)
    placed = [_place(part, variables, options, source.notes) for part in parts]
    length, width, clock = placed[0].length, math.prod(placed[0].channels), placed[0].clock
    if len({(p.length, tuple(n for n in p.channels if n != 1)) for p in placed}) > 1:
        raise ValueError(
            f"{listed([p.name for p in parts])} must be vectors of one length, or alike"
        )
    if width * len(parts) > 2 * MAX_CHANNELS:
        raise ValueError(f"it has {width:,} channels, and the limit is {MAX_CHANNELS:,}")
    if not length * width:
        raise ValueError("it holds no samples")
    choice = choice and _by_attributes(choice, parts, options)
    is_raw = is_physical(options) or bool(choice and choice.is_polar)
    scaled = {p.variable.dtype.name if p.variable.is_scaled and not is_raw else "" for p in parts}
    if len(scaled) > 1:
        raise ValueError(f"{listed([p.name for p in parts])} must be of one type")
    source.notes += [f"its {kind} values are scaled to ±1" for kind in scaled if kind]
    counting = _counting(clock, source) if clock else None
    step, is_paired = max(1, min(CHUNK, 4 * CHUNK // width)), bool(choice and choice.is_paired)
    turn = _columns.turn_in(parts[-1].variable.text("units").lower())

    def times(rows: slice) -> Any:
        if clock is None or counting is None:
            return None
        numbers = _along(clock, rows)
        return numbers if numbers.dtype.kind == "M" else counting.times(numbers)

    def chunks(start: int) -> Iterator[Chunk]:
        for first in range(start // step * step, length, step):
            rows = slice(first, min(first + step, length))
            blocks = [each.take(rows, is_raw) for each in placed]
            if choice and choice.kind in ("from", "toward") and turn < 360:
                blocks[1] = np.degrees(blocks[1])
            if is_paired:
                pairs = zip(blocks[::2], blocks[1::2], strict=True)
                blocks = [np.stack(pair, axis=2).reshape(len(pair[0]), -1) for pair in pairs]
            yield Chunk(first, np.hstack(blocks), times(rows))

    source.chunks, source.length = chunks, length
    described = [(part.variable.leaf, part.variable.attributes) for part in parts]
    source.metadata |= {
        "attributes": attributes,
        "variables": described[:1] if choice and choice.turn else described,
        "axes": _axes(placed, counting, variables),
    }
    if clock:
        pieces = (times(slice(at, min(at + CHUNK, length))) for at in range(0, length, CHUNK))
        if not _timeline.describe_if_rising(pieces, source):
            source = _timeline.ordered(source, stack)
    _take_stated_rate(rates, attributes, source, clock is not None)
    is_complex = any(each.take(slice(0, 1), True).dtype.kind == "c" for each in placed)
    if choice is None or (len(parts) == 1 and not parts[0].picks):
        inside = options if choice is None else Options(toward=options.toward)
        if _columns.wanted(replace(inside, column=None))[0]:
            inside = replace(inside, column=None)
        return _columns.of_channels(source, width, is_complex, inside)
    ends = ["".join(f"[{i}]" for i in at) for at in np.ndindex(placed[0].channels)]
    together = [parts[i : i + 1 + is_paired] for i in range(0, len(parts), 1 + is_paired)]
    names = [p.name + end * (width > 1) for both in together for end in ends for p in both]
    if choice.kind == "phases" and width > 1:
        raise ValueError(f"each phase must be one channel, as {names[0]!r} is")
    in_order = replace(choice, indices=tuple(range(len(names))))
    is_told = choice.kind == "from" and options.speed is None  # `_by_attributes` has checked it
    told = replace(options, speed=names[0]) if is_told else options
    return _columns.chosen(source, names, is_complex, in_order, told)


def _by_attributes(choice: Choice, parts: list[Part], options: Options) -> Choice:
    """With the unit of an angle, or the sense of a direction, that the file states."""
    last = parts[-1].variable
    if math.isnan(choice.turn):
        return replace(choice, turn=_columns.turn_in(last.text("units").lower()))
    name = last.text("standard_name")
    if choice.kind != "from" or name.endswith("from_direction"):
        return choice
    if name.endswith("to_direction") or name.startswith("direction_of"):
        return replace(choice, kind="toward")
    return _columns.checked(choice, [part.variable.leaf for part in parts], options)


def _along(vector: Variable, rows: slice) -> Array:
    axis = vector.shape.index(vector.size)
    index = tuple(rows if i == axis else 0 for i in range(len(vector.shape)))
    return vector.values(index, is_exact=True)


def _clocks_for(variable: Variable, variables: list[Variable], options: Options) -> list[Variable]:
    """The vectors of times that fit an axis, the likeliest first."""
    if options.time is not None and options.time is not False:
        given = [named(name, variables) for name in _columns.as_names(options.time)]
        if len(given) != 1 or not given[0].is_vector or given[0].size not in variable.shape:
            raise ValueError(f"{option('time')} must name one vector as long as {variable.name!r}")
        return given
    fitting = [
        each
        for each in variables
        if (each.is_clock or each.has_name_of_time)
        and each is not variable
        and each.size in variable.shape
        and (each.size > 1 or each.dims)
        and (not variable.dims or not each.dims or set(each.dims) & set(variable.dims))
    ]
    return sorted(
        fitting,
        key=lambda v: (v.size < 2, v.group != variable.group, not v.is_clock, v.dims != (v.leaf,)),
    )


def _place(part: Part, variables: list[Variable], options: Options, notes: list[str]) -> _Placed:
    variable, clock = part.variable, None
    shape, dims = variable.shape, variable.dims
    if not shape:
        raise ValueError(f"{variable.name!r} is a single number")
    for each in _clocks_for(variable, variables, options):
        # A name alone may be that of a temperature.
        steps = np.diff(_along(each, slice(0, 500))).astype(float)
        if each.is_clock or options.time or (steps > 0).all() or (steps < 0).all():
            clock = each
            break
    timed = [i for i, dim in enumerate(dims) if dim in (clock.dims if clock else ())]
    timed = timed or [i for i, dim in enumerate(dims) if _clocks.NAMES.fullmatch(plain(dim))]
    if timed:
        axis = timed[0]
    elif clock and options.channels is None:
        axis = shape.index(clock.size)
    elif len(shape) <= 2 and not (part.picks and options.channels is None):
        axis = time_axis(shape, options)[0]
    else:
        axis = int(np.argmax(shape))
        note = f"time is taken to run along the axis of {shape[axis]:,}"
        notes += [note] * (note not in notes)
    sizes = shape[:axis] + shape[axis + 1 :]
    if len(part.picks) > len(sizes) or any(i >= n for i, n in zip(part.picks, sizes, strict=False)):
        raise ValueError(f"there is no {part.name}: beside time, its axes have the sizes {sizes}")
    is_used = clock and clock.size == shape[axis] and options.time is not False
    return _Placed(part, axis, clock if is_used else None)


def _counting(clock: Variable, source: Source) -> _clocks.Clock:
    units, calendar = clock.text("units"), clock.text("calendar") or "standard"
    source.metadata["time_name"] = clock.leaf
    if clock.dtype.kind == "M":
        return _clocks.Clock(1e-9, 0)
    if counting := _clocks.since(units, calendar):
        source.metadata["is_utc"] = counting.epoch is not None
        if counting.epoch is None:
            source.notes.append(f"its calendar is {calendar}, so its times are given in seconds")
        return counting
    numbers = _along(clock, slice(0, 500))
    numbers = numbers[np.isfinite(numbers)]
    return _clocks.guessed(clock.leaf, units.lower(), numbers, source.notes, source.format == "mat")


def _take_stated_rate(
    rates: list[Variable], attributes: dict[str, Any], source: Source, has_times: bool
) -> None:
    stated = {f"variable {v.name}": v.values(...).real.item() for v in rates if not v.group}
    stated = stated or {f"variable {v.name}": v.values(...).real.item() for v in rates}
    stated = stated or {
        f"attribute {name}": value
        for name, value in (attributes | source.metadata["variables"][0][1]).items()
        if plain(name) in _RATES and isinstance(value, int | float | np.integer | np.floating)
    }
    for name, rate in stated.items() if len(stated) == 1 else ():
        # Beside times, it only mends their rounding: it may be that of the pings in an average.
        fits = not has_times or abs((source.sample_rate or 0) - rate) < 1e-3 * rate
        if 0 < rate < math.inf and fits:
            source.sample_rate = float(rate)
            source.notes.append(f"the sample rate is its {name}")
        elif has_times:
            source.notes.append(f"its {name} is {rate:g}, which its times do not bear out")


def _axes(placed: list[_Placed], counting: _clocks.Clock | None, variables: list[Variable]) -> Axes:
    first, parts = placed[0], [each.part for each in placed]
    variable, clock = first.part.variable, first.clock
    dims = variable.dims or tuple(f"axis_{i}" for i in range(len(variable.shape)))
    channels = dict(zip(first.others(dims), first.channels, strict=True))
    channels = channels if variable.dims else {k: n for k, n in channels.items() if n > 1}
    is_one = len(parts) == 2 and all(p.variable is variable and len(p.picks) == 1 for p in parts)
    picked = dims[first.axis == 0] if is_one else None
    fixed = []
    for each in variables if variable.dims else ():
        is_near = variable.name.startswith(each.group) and len(each.dims) == len(each.shape)
        if not is_near or each.dtype.kind not in "iufUO":
            continue
        if each.shape == tuple(channels.get(dim) for dim in each.dims):
            fixed.append((each.leaf, each.dims, np.asarray(each.stored(...)), each.attributes))
        elif each.dims == (picked,) == (each.leaf,):
            labels = np.asarray(each.stored(...))[[part.picks[0] for part in parts]]
            fixed.append((each.leaf, each.dims, labels, each.attributes))
    time = (clock.leaf, clock.attributes, counting) if clock and counting else None
    if clock and counting and clock.dtype.kind in "iu" and counting.unit < 1 and not counting.epoch:
        time = None  # too many digits for the doubles that are written
    return Axes(time, channels, picked, fixed)
