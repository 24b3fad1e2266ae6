"""The named arrays of a linear model: their shapes, their checks, and their per-sample forms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _covariances
from ._arguments import Kind, as_constant, as_numbers, check_form, check_size, suggest
from ._blocks import Source, block_length
from ._types import Array, ComplexArray, Shape

# The kind of each array, and its axes in terms of p states and q observations.
LAYOUT: dict[str, tuple[Kind, str]] = {
    "F": ("map", "pp"),
    "H": ("row", "qp"),
    "Q": ("covariance", "pp"),
    "R": ("covariance", "qq"),
    "F_conj": ("map", "pp"),
    "H_conj": ("row", "qp"),
    "Q_pseudo": ("covariance", "pp"),
    "R_pseudo": ("covariance", "qq"),
    "state_offset": ("vector", "p"),
}
REQUIRED = ("F", "H", "Q", "R")
WIDELY_LINEAR = ("F_conj", "H_conj", "Q_pseudo", "R_pseudo")
STATISTICS = (("Q", "Q_pseudo"), ("R", "R_pseudo"))


def checked(
    values: Mapping[str, object], sizes: Mapping[str, int] | None = None
) -> dict[str, ComplexArray]:
    """All the arrays of a model in full, from the short forms that the caller may give."""
    given = {name: as_numbers(name, values[name]) for name in LAYOUT}
    sizes = sizes or _infer_sizes(given)
    arrays = {
        name: as_constant(name, given[name], kind, tuple(sizes[axis] for axis in axes))
        for name, (kind, axes) in LAYOUT.items()
    }
    for names in STATISTICS:
        cov, pseudo_cov = (arrays[name] for name in names)
        tolerance = _covariances.tolerance_of(*(given[name] for name in names))
        _covariances.check(names, cov, pseudo_cov, tolerance)
        arrays.update(zip(names, _covariances.symmetrized(cov, pseudo_cov), strict=True))
    return arrays


def _infer_sizes(given: Mapping[str, Array]) -> dict[str, int]:
    """p and q, each from the first array that shows it."""
    sizes: dict[str, int] = {}
    for name, (kind, axes) in LAYOUT.items():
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
    if name not in LAYOUT:
        raise TypeError(f"{name!r} is no part of a model; {suggest(name, LAYOUT)}")


def per_sample_sources(
    arrays: Mapping[str, Array],
    count: int,
    given: Mapping[str, object],
    widely_linear: bool = True,
    y: Source | None = None,
) -> dict[str, Source]:
    """Check arrays that stand in, sample by sample, for those of a model. None is left out.

    The observation noise may be anything where all of `y` is missing.
    """
    sources = {}
    for name, value in given.items():
        check_name(name)
        if value is not None:
            array, kind, shape = as_numbers(name, value), LAYOUT[name][0], arrays[name].shape
            check_form(name, array, kind, shape, lead=(count,))
            sources[name] = Source(array, shape, kind)
    for names in STATISTICS:
        if sources.keys() & names:
            _check_per_sample(names, arrays, sources, count, y if "R" in names else None)
    return {
        name: source
        for name, source in sources.items()
        if widely_linear or name not in WIDELY_LINEAR
    }


def _check_per_sample(
    names: tuple[str, str],
    arrays: Mapping[str, Array],
    sources: Mapping[str, Source],
    count: int,
    y: Source | None,
) -> None:
    tolerance = _covariances.tolerance_of(*(sources[n].array for n in names if n in sources))
    cov_label, pseudo_label = (n if n in sources else f"the model's {n}" for n in names)
    length = block_length(2 * arrays[names[0]].nbytes)
    for start in range(0, count, length):
        cov, pseudo_cov = (
            sources[name].take(start, start + length) if name in sources else arrays[name]
            for name in names
        )
        if y is not None and (is_gap := np.isnan(y.take(start, start + length)).all(axis=1)).any():
            cov, pseudo_cov = (
                np.where(np.reshape(is_gap, (-1, 1, 1)), 0, a) for a in (cov, pseudo_cov)
            )
        _covariances.check((cov_label, pseudo_label), cov, pseudo_cov, tolerance, first=start)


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
        if name in LAYOUT and value is not None:
            array = as_numbers(name, value)
            check_form(name, array, LAYOUT[name][0], arrays[name].shape)
            block[name] = array[None]
        elif value is not None:
            block[name] = np.asarray(value)[None]
    return block
