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
from ..results import FilterError, Result
from .blocks import TOO_LARGE, like

Keep: TypeAlias = str | Iterable[str] | None
Out: TypeAlias = Mapping[str, Array] | None
# For each result, the shape of one sample and the kind of its type: complex, float or bool.
Offers: TypeAlias = Mapping[str, tuple[Shape, str]]

_KIND_NAMES = {"c": "complex", "f": "floating-point", "b": "boolean"}


def result_type(signal: Array) -> np.dtype[Any]:
    return np.dtype(np.complex64 if signal.dtype.char == "F" else np.complex128)


@functools.lru_cache
def kalman_offers(p: int, sample_shape: Shape) -> Offers:
    """The results of a Kalman filter whose samples have the shape (q,), or () for one."""
    q = math.prod(sample_shape)
    shapes = [(p,), (p,), sample_shape, sample_shape, (p, p), (p, p), (p, q), (p, q), (), (), ()]
    return dict(zip(_core.OUTPUT_NAMES, zip(shapes, "ccccccccffb", strict=True), strict=True))


def kept_names(offers: Offers, keep: Keep, out: Out, default: tuple[str, ...]) -> list[str]:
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
        check_choice("a name in keep", name, offers)
    for name in out or ():
        check_choice("a name in out", name, offers)
    return list(dict.fromkeys([*names, *(out or ())]))


def prepare(
    offers: Offers,
    count: int,
    dtype: np.dtype[Any],
    keep: Keep,
    out: Out,
    inputs: Mapping[str, Array],
    default: tuple[str, ...] = ("state",),
    work_bytes: int = 0,
) -> dict[str, Array]:
    """The array for each kept result: the caller's, checked, or a new one."""
    names = kept_names(offers, keep, out, default)
    others = dict(inputs)
    for name, array in (out or {}).items():
        shape, kind = offers[name]
        _check_out(f"out[{name!r}]", array, (count, *shape), kind, others)
        others[f"out[{name!r}]"] = array
    new = {
        name: ((count, *offers[name][0]), like(dtype, offers[name][1]))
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


def finish(arrays: Mapping[str, Array], offers: Offers, status: int, done: int) -> Result:
    """The result of a run, or the error that says where it stopped."""
    if status:
        so_far = Result({name: array[:done] for name, array in arrays.items()}, offers)
        raise FilterError(message(status), done, so_far)
    return Result(arrays, offers)
