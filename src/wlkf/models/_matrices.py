"""The named arrays of a linear model: their shapes, their checks, and their per-sample forms."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import MODEL_ARRAYS
from .._linalg import covariances
from .._stream.blocks import Source, block_length
from .._support.arguments import (
    as_constant,
    as_numbers,
    check_form,
    check_size,
    short_forms,
    suggest,
    unmasked,
)
from .._support.types import Array, ComplexArray, Shape

REQUIRED = ("F", "H", "Q", "R")
WIDELY_LINEAR = tuple(name for name in MODEL_ARRAYS if name.endswith(("_conj", "_pseudo")))
STATISTICS = (("Q", "Q_pseudo"), ("R", "R_pseudo"))


def checked(
    values: Mapping[str, object], sizes: Mapping[str, int] | None = None
) -> dict[str, ComplexArray]:
    """All the arrays of a model in full, from the short forms that the caller may give."""
    given = {name: as_numbers(name, values[name]) for name in MODEL_ARRAYS}
    sizes = sizes or _infer_sizes(given)
    arrays = {
        name: as_constant(name, given[name], kind, tuple(sizes[axis] for axis in axes))
        for name, (kind, axes) in MODEL_ARRAYS.items()
    }
    for names in STATISTICS:
        cov, pseudo_cov = (arrays[name] for name in names)
        tolerance = covariances.tolerance_of(*(given[name] for name in names))
        covariances.check(names, cov, pseudo_cov, tolerance)
        arrays.update(zip(names, covariances.symmetrized(cov, pseudo_cov), strict=True))
    return arrays


def _infer_sizes(given: Mapping[str, Array]) -> dict[str, int]:
    """p and q, each from the first array that shows it."""
    sizes: dict[str, int] = {}
    for name, (kind, axes) in MODEL_ARRAYS.items():
        shape: Shape = given[name].shape
        if len(shape) == 1 and kind == "row":
            shape = (1, *shape)
        for axis, size in zip(axes, shape, strict=False):
            check_size(name, size)
            sizes.setdefault(axis, size)
    if given["H"].ndim == 0 and given["H"] != 0:  # a multiple of the identity
        size = next(iter(sizes.values()), 1)
        return {"p": size, "q": size} | sizes
    return {"p": 1, "q": 1} | sizes


def check_name(name: str) -> None:
    if name in ("gate", "gate_patience", "gate_by"):
        raise TypeError(f"{name} is given when a filter is made, and a smoother has none")
    if name not in MODEL_ARRAYS:
        raise TypeError(f"{name!r} is no part of a model; {suggest(name, MODEL_ARRAYS)}")


def check_per_sample_form(name: str, array: Array, shape: Shape, lead: Shape) -> None:
    kind = MODEL_ARRAYS[name][0]
    check_form(name, array, kind, shape, lead)
    if lead[0] > 1 and array.shape in short_forms(kind, shape):
        each = "diagonal" if array.ndim > len(lead) else "scalar"
        warnings.warn(
            f"{name} of shape {array.shape} is read as a {each} for each sample, but could mean "
            f"one {name} for all. To mean the first, give it in full, with shape {lead + shape}; "
            f"for the second, use model.replace({name}={name})",
            stacklevel=2,
        )


def per_sample_sources(
    arrays: Mapping[str, Array],
    count: int,
    given: Mapping[str, object],
    widely_linear: bool = True,
    y: Source | None = None,
    channels: int = 0,
) -> dict[str, Source]:
    """Check arrays that stand in, sample by sample, for those of a model. None is left out.

    The observation noise may be anything where all of `y` is missing. With `channels`, all arrays
    have an axis of those, or one of length 1.
    """
    sources = {}
    for name, value in given.items():
        check_name(name)
        if value is not None:
            array, shape = as_numbers(name, value), arrays[name].shape[bool(channels) :]
            across = (1 if array.shape[1:2] == (1,) else channels,) if channels else ()
            check_per_sample_form(name, array, shape, (count, *across))
            sources[name] = Source(
                array, across + shape, MODEL_ARRAYS[name][0], lead=1 + len(across)
            )
    _check_statistics(arrays, sources, count, y)
    return {k: source for k, source in sources.items() if widely_linear or k not in WIDELY_LINEAR}


def _check_statistics(
    arrays: Mapping[str, Array], sources: Mapping[str, Source], count: int, y: Source | None
) -> None:
    for names in STATISTICS:
        given = [sources[name] for name in names if name in sources]
        if not given:
            continue
        tolerance = covariances.tolerance_of(*(source.array for source in given))
        cov_label, pseudo_label = (n if n in sources else f"the model's {n}" for n in names)
        length = block_length(32 * math.prod(given[0].shape))
        for start in range(0, count, length):
            cov, pseudo_cov = (
                sources[name].take(start, start + length) if name in sources else arrays[name][None]
                for name in names
            )
            if y is not None and "R" in names:
                is_gap = np.isnan(y.take(start, start + length)[..., None]).all(-2, keepdims=True)
                if is_gap.any():
                    cov, pseudo_cov = np.where(is_gap, 0, cov), np.where(is_gap, 0, pseudo_cov)
            covariances.check((cov_label, pseudo_label), cov, pseudo_cov, tolerance, first=start)


def for_core(arrays: Mapping[str, Array], dtype: Any = np.complex128) -> dict[str, Array]:
    """The arrays in the core's precision, without the optional ones that are zero."""
    return {
        name: np.ascontiguousarray(array, dtype)
        for name, array in arrays.items()
        if name in REQUIRED or array.any()
    }


def as_block_of_one(arrays: Mapping[str, Array], given: Mapping[str, object]) -> dict[str, object]:
    """The arrays for a single sample, with a time axis."""
    block = dict(given)
    for name, value in given.items():
        if name in MODEL_ARRAYS and value is not None:
            array = as_numbers(name, value)
            check_form(name, array, MODEL_ARRAYS[name][0], arrays[name].shape)
            block[name] = array[None]
        elif value is not None:
            block[name] = unmasked(name, value)[None]
    return block


def check_single_range(arrays: Mapping[str, Array], lead: int = 0) -> None:
    """Refuse values that single precision would turn into infinity, or into a zero that matters."""

    def size_of(array: Array) -> float:
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        return float(max(max(part.max(initial=0), -part.min(initial=0)) for part in parts))

    doubles = {name: array for name, array in arrays.items() if array.dtype.char in "dDgG"}
    sizes = {name: size_of(array) for name, array in doubles.items()}
    for name, array in doubles.items():
        # Any other array may be as small as rounding, since those beside it outweigh it.
        least = max(sizes[name], sizes.get("H_conj", 0)) if name == "H" else 0
        if name in ("Q", "R", "cov") and array.size:
            variances = array.real.diagonal(0, -2, -1) if array.ndim == lead + 2 else array.real
            least = float(np.asarray(variances).min(where=variances > 0, initial=1))
        if 0 < least < 1e-30 or 1e30 < sizes[name] < np.inf:
            raise ValueError(
                f"{name} has values of size {sizes[name] if sizes[name] > 1e30 else least:.3g}, "
                "and single precision takes 1e-30 to 1e30; rescale the data, or use "
                'precision="double"'
            )
