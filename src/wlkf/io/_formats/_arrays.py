"""Samples that lie in an array: which axis is time, and how integers are scaled."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._support.arguments import option
from ..._support.types import Array, Shape
from .._recording import CHUNK, Chunk, Options, Source
from .raw import MAX_CHANNELS, RawFormat


def time_axis(shape: Shape, options: Options) -> tuple[int, int, int]:
    """The axis of time, the samples and the channels of a vector or a matrix."""
    if not 1 <= len(shape) <= 2:
        raise ValueError(f"it holds an array of shape {shape}, where time and channels are needed")
    rows, columns = (*shape, 1)[:2]
    if options.channels not in (None, rows, columns):
        raise ValueError(f"its array of shape {shape} has no axis of {options.channels} channels")
    if options.channels is None and 1 < rows < columns:
        raise ValueError(
            f"its array of shape {shape} has more channels than samples; {option('channels')} says "
            "which axis has the channels"
        )
    is_turned = rows == 1 if options.channels is None else options.channels != columns
    length, channels = (columns, rows) if is_turned else (rows, columns)
    if channels > MAX_CHANNELS:
        raise ValueError(f"it has {channels:,} channels, and the limit is {MAX_CHANNELS:,}")
    return int(is_turned), length if channels else 0, channels


def is_physical(options: Options) -> bool:
    """Whether the options ask for quantities that are never scaled."""
    return options.speed is not None or options.magnitude is not None


def is_scalable(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iu" and dtype.itemsize <= 4


def as_floats(values: Array, is_scaled: bool) -> Array:
    kind, bits = values.dtype.kind, 8 * values.dtype.itemsize
    if is_scaled:
        raw = RawFormat.named(f"r{kind}{bits}")
        return raw.decode(np.ascontiguousarray(values, raw.part).ravel().view("u1")).reshape(
            values.shape
        )
    is_single = values.dtype.char in "efF"
    return values.astype(("F" if is_single else "D") if kind == "c" else "f" if is_single else "d")


def array_source(
    name: str,
    take: Callable[[int, int], Array],
    length: int,
    channels: int,
    dtype: np.dtype[Any],
    is_polar: bool,
) -> Source:
    step = max(1, CHUNK // max(1, channels))
    is_scaled = is_scalable(dtype) and not is_polar

    def chunks(start: int) -> Iterator[Chunk]:
        for first in range(start // step * step, length, step):
            yield Chunk(first, as_floats(take(first, min(step, length - first)), is_scaled))

    notes = [f"its {dtype.name} values are scaled to ±1"] * is_scaled
    return Source(format=name, chunks=chunks, length=length, notes=notes)
