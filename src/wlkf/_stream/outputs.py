"""`keep` and `out`: which results a call computes, and the arrays that they go to."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._support.arguments import check_choice, is_masked
from .._support.memory import check_fits
from .._support.types import Array, Shape
from .blocks import TOO_LARGE, Source, like

Keep: TypeAlias = str | Iterable[str] | None
Out: TypeAlias = Mapping[str, Array] | None
# For each result, the shape of one sample and the kind of its type: complex, float or bool.
ResultShapes: TypeAlias = Mapping[str, tuple[Shape, str]]

_KIND_NAMES = {"c": "complex", "f": "floating-point", "b": "boolean"}


def result_type(signal: Array) -> np.dtype[Any]:
    return np.dtype(np.complex64 if signal.dtype.char == "F" else np.complex128)


def shapes_of(table: Mapping[str, tuple[str, str]], **axes: Shape) -> dict[str, tuple[Shape, str]]:
    """The results of a table in results.h, from the shape that each axis stands for."""
    return {
        name: (sum((axes[axis] for axis in letters), ()), kind[0])
        for name, (kind, letters) in table.items()
    }


@functools.lru_cache
def kalman_shapes(p: int, sample_shape: Shape, by_entry: bool = False) -> ResultShapes:
    """The results of a Kalman filter whose samples have the shape (q,), or () for one."""
    q, verdicts = (math.prod(sample_shape),), sample_shape if by_entry else ()
    return shapes_of(_core.KALMAN_RESULTS, p=(p,), q=q, y=sample_shape, g=verdicts)


def kept_names(shapes: ResultShapes, keep: Keep, out: Out, default: tuple[str, ...]) -> list[str]:
    if out is not None and not isinstance(out, Mapping):
        raise TypeError(
            f"out must map names to arrays, as in out={{{default[0]!r}: array}}; "
            f"got {type(out).__name__}"
        )
    if keep is None:
        keep = () if out else default
    if not isinstance(keep, Iterable):
        raise TypeError(f"keep must be a name or a list of names, got {keep!r}")
    names = [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        check_choice("a name in keep", name, shapes)
    for name in out or ():
        check_choice("a name in out", name, shapes)
    return list(dict.fromkeys([*names, *(out or ())]))


def prepare(
    shapes: ResultShapes,
    count: int,
    dtype: np.dtype[Any],
    keep: Keep,
    out: Out,
    sources: Mapping[str, Source],
    default: tuple[str, ...] = ("state",),
    work_bytes: int = 0,
    spare: bool = False,
) -> dict[str, Array]:
    """The array for each kept result: the caller's, checked, or a new one.

    With `spare`, the caller's may have more than `count` rows.
    """
    names = kept_names(shapes, keep, out, default)
    others = {name: source.array for name, source in sources.items()}
    for name, array in (out or {}).items():
        shape, kind = shapes[name]
        rows = max((count, *np.shape(array)[:1])) if spare else count
        _check_out(f"out[{name!r}]", array, (rows, *shape), kind, others)
        others[f"out[{name!r}]"] = array
    new = {
        name: ((count, *shapes[name][0]), like(dtype, shapes[name][1]))
        for name in names
        if name not in (out or ())
    }
    size = sum(math.prod(shape) * kind.itemsize for shape, kind in new.values())
    check_fits(size + work_bytes, f"keeping {', '.join(names)} for {count:,} samples")
    arrays = {name: np.empty(shape, kind) for name, (shape, kind) in new.items()} | dict(out or {})
    return {name: arrays[name] for name in names}


def _check_out(
    label: str, array: object, shape: Shape, kind: str, others: Mapping[str, Array]
) -> None:
    if not isinstance(array, np.ndarray) or is_masked(array):
        raise TypeError(f"{label} must be a plain NumPy array, got {type(array).__name__}")
    if array.dtype.kind != kind:
        raise TypeError(f"{label} must be {_KIND_NAMES[kind]}, got {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{label} must have shape {shape}; got {array.shape}")
    if not array.flags.writeable:
        raise ValueError(f"{label} is read-only")
    for name, other in others.items():
        if np.may_share_memory(array, other) and np.shares_memory(array, other):
            raise ValueError(f"{label} shares memory with {name}; give it an array of its own")


def message(status: int) -> str:
    if status == TOO_LARGE:
        return "a result is too large for single precision; pass the samples as complex128"
    return _core.message(status)
