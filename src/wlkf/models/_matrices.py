"""The named arrays of a linear model: their shapes, their checks, and their per-sample forms."""

import functools
import math
import warnings
from collections.abc import Collection, Mapping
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
    zeros,
)
from .._support.types import Array, ComplexArray, Shape

REQUIRED = ("F", "H", "Q", "R")
WIDELY_LINEAR = tuple(name for name in MODEL_ARRAYS if name.endswith(("_conj", "_pseudo")))
# A linear model's arrays that the core does not take. A transform of the model stands in for them.
EXTRAS: dict[str, tuple[Any, str]] = {
    "S": ("column", "pq"),
    "S_pseudo": ("column", "pq"),
    "observation_offset": ("vector", "q"),
}
ARRAYS = MODEL_ARRAYS | EXTRAS
STATISTICS = (("Q", "Q_pseudo"), ("R", "R_pseudo"))
_NOISES = ("Q", "Q_pseudo", "R", "R_pseudo", "S", "S_pseudo")


def checked(
    values: Mapping[str, object], sizes: Mapping[str, int] | None = None
) -> dict[str, ComplexArray]:
    """All the arrays of a model in full, from the short forms that the caller may give."""
    # Most of them are left at 0, and a fit makes very many models.
    given = {k: as_numbers(k, v) for k, v in values.items() if not (type(v) is int and v == 0)}
    sizes = sizes or _infer_sizes(given)
    arrays = {
        name: as_constant(name, given[name], ARRAYS[name][0], shape)
        if name in given
        else zeros(shape)
        for name, shape in _shapes(sizes["p"], sizes["q"]).items()
        if name in values
    }
    for names in STATISTICS:
        own = [given[name] for name in names if name in given]
        cov, pseudo_cov = arrays[names[0]], arrays[names[1]]
        covariances.check(names, cov, pseudo_cov, covariances.tolerance_of(*own))
        if any(array.ndim == 2 or array.dtype.kind == "c" for array in own):
            arrays.update(zip(names, covariances.symmetrized(cov, pseudo_cov), strict=True))
    if any(given[name].any() for name in given.keys() & {"S", "S_pseudo"}):
        check_joint(arrays, covariances.tolerance_of(*given.values()))
    return arrays


@functools.lru_cache
def _shapes(p: int, q: int) -> dict[str, Shape]:
    return {k: tuple({"p": p, "q": q}[axis] for axis in axes) for k, (_, axes) in ARRAYS.items()}


def _infer_sizes(given: Mapping[str, Array]) -> dict[str, int]:
    """p and q, each from the first array that shows it."""
    sizes: dict[str, int] = {}
    for name, (kind, axes) in MODEL_ARRAYS.items():
        shape: Shape = given[name].shape if name in given else ()
        if len(shape) == 1 and kind == "row":
            shape = (1, *shape)
        for axis, size in zip(axes, shape, strict=False):
            check_size(name, size)
            sizes.setdefault(axis, size)
    if "H" in given and given["H"].ndim == 0 and given["H"] != 0:  # a multiple of the identity
        size = next(iter(sizes.values()), 1)
        return {"p": size, "q": size} | sizes
    return {"p": 1, "q": 1} | sizes


def check_name(name: str, known: Collection[str]) -> None:
    if name in ("gate", "gate_patience", "gate_by"):
        raise TypeError(f"{name} is given when a filter is made, and a smoother has none")
    if name in EXTRAS and name not in known:
        raise TypeError(f"{name} goes only with a LinearModel, in its filter, smoothers and bank")
    if name not in known:
        raise TypeError(f"{name!r} is no part of a model; {suggest(name, known)}")


def check_per_sample_form(name: str, array: Array, shape: Shape, lead: Shape) -> None:
    kind = ARRAYS[name][0]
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
        check_name(name, arrays)
        if value is not None:
            array, shape = as_numbers(name, value), arrays[name].shape[bool(channels) :]
            across = (1 if array.shape[1:2] == (1,) else channels,) if channels else ()
            check_per_sample_form(name, array, shape, (count, *across))
            sources[name] = Source(array, across + shape, ARRAYS[name][0], lead=1 + len(across))
    _check_statistics(arrays, sources, count, y)
    dropped = () if widely_linear else (*WIDELY_LINEAR, "S_pseudo")
    sources = {name: source for name, source in sources.items() if name not in dropped}
    if "S" in arrays and sources.keys() & set(_NOISES):
        _check_joint_per_sample(arrays, sources, count)
    return sources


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


def joint_noise(a: Mapping[str, Array]) -> tuple[Array, Array]:
    """The covariance and the pseudo-covariance of [w; v]. Leading axes broadcast."""
    S, pseudo = (a[name].swapaxes(-1, -2) for name in ("S", "S_pseudo"))
    return (
        in_blocks([[a["Q"], a["S"]], [S.conj(), a["R"]]]),
        in_blocks([[a["Q_pseudo"], a["S_pseudo"]], [pseudo, a["R_pseudo"]]]),
    )


def in_blocks(rows: list[list[Array]]) -> Array:
    lead = np.broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    return np.block([[np.broadcast_to(b, lead + b.shape[-2:]) for b in row] for row in rows])


def with_more_states(name: str, array: Array, count: int) -> Array:
    """Padded with zeros along each axis of states."""
    pads = [(0, count * (axis == "p")) for axis in MODEL_ARRAYS[name][1]]
    return np.pad(array, [(0, 0)] * (array.ndim - len(pads)) + pads)


def check_joint(arrays: Mapping[str, Array], tolerance: float, first: int | None = None) -> None:
    try:
        covariances.check(("joint", "joint"), *joint_noise(arrays), tolerance, first)
    except ValueError as error:
        where = str(error).partition("joint")[0]
        raise ValueError(
            f"{where}S and S_pseudo must be finite, and not too large for Q and R: the joint "
            "covariance of both noises must be positive semidefinite (for scalars, |S|² <= Q R)"
        ) from None


def _check_joint_per_sample(
    arrays: Mapping[str, Array], sources: Mapping[str, Source], count: int
) -> None:
    if not (arrays["S"].any() or arrays["S_pseudo"].any()):
        if sources.keys() & {"S", "S_pseudo"}:
            raise ValueError("S can be given per sample only if the model's own is not zero")
        return
    given = {name: sources[name] for name in _NOISES if name in sources}
    length = block_length(64 * sum(math.prod(source.shape) for source in given.values()))
    tolerance = covariances.tolerance_of(*(source.array for source in given.values()))
    own = {name: arrays[name][None] for name in _NOISES}
    for start in range(0, count, length):
        block = {name: source.take(start, start + length) for name, source in given.items()}
        check_joint(own | block, tolerance, start)


def for_core(arrays: Mapping[str, Array], dtype: Any = np.complex128) -> dict[str, Array]:
    """The arrays in the core's precision, without the optional ones that are zero."""
    return {
        name: np.ascontiguousarray(array, dtype)
        for name, array in arrays.items()
        if name in REQUIRED or np.count_nonzero(array)
    }


def as_block_of_one(arrays: Mapping[str, Array], given: Mapping[str, object]) -> dict[str, object]:
    """The arrays for a single sample, with a time axis."""
    block = dict(given)
    for name, value in given.items():
        if name in arrays and value is not None:
            array = as_numbers(name, value)
            check_form(name, array, ARRAYS[name][0], arrays[name].shape)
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
