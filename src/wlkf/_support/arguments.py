"""Turning what the caller passed into arrays and numbers, or into a message that says why not."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np

from .types import Array, ComplexArray, Seed, Shape

MAX_SIZE = 2048  # WLKF_MAX_SIZE
# What a vector given for it stands for: nothing, the one row, a diagonal, or itself.
Kind: TypeAlias = Literal["map", "row", "column", "covariance", "vector"]


def is_masked(value: object) -> bool:
    return isinstance(value, np.ndarray) and hasattr(value, "mask")


def as_numbers(name: str, value: object) -> Array:
    """`value` as a numeric array that keeps its mask, and is no copy if it can be a view."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value
    if isinstance(value, float | complex):
        return np.array(value)
    if value is None or isinstance(value, str | bytes | dict | set):
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__}")
    array: Array
    if getattr(value, "ndim", 0) == 2 and hasattr(value, "isna") and value.isna().any(axis=None):
        value = value.to_numpy(na_value=np.nan)  # type: ignore[attr-defined]  # pandas' own NA
    try:
        if is_masked(value) or (isinstance(value, list | tuple) and any(map(is_masked, value))):
            array = np.ma.asanyarray(value)
        else:
            array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        try:
            return array.astype(np.complex128)
        except (TypeError, ValueError, OverflowError):
            pass
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__} of {array.dtype}")
    return array


def with_nan(array: Array, dtype: Any = np.complex128) -> Array:
    """A plain contiguous array, with NaN where `array` is masked."""
    if is_masked(array):
        array = np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array))
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    if np.can_cast(array.dtype, dtype):
        return np.array(array, dtype, order="C")
    with np.errstate(over="ignore"):  # whoever reads the infinity reports it
        return np.array(array, dtype, order="C")


def unmasked(name: str, value: object) -> Array:
    """An array of any type, which has to be a numeric one if it has a mask: that becomes NaN."""
    if is_masked(value) or (isinstance(value, list | tuple) and any(map(is_masked, value))):
        array: Array = np.ma.asanyarray(value)
        if not np.ma.is_masked(array):
            return np.asarray(array.data)
        return with_nan(as_numbers(name, array), np.result_type(array, np.float32))
    return np.asarray(value)


def check_size(name: str, size: int) -> None:
    if not 1 <= size <= MAX_SIZE:
        raise ValueError(f"{name} has a size of {size}, but the limits are 1 and {MAX_SIZE}")


def short_forms(kind: Kind, shape: Shape) -> list[Shape]:
    """The shapes that may be given for an array of `shape`."""
    if kind == "column" and shape[1] == 1:
        return [shape, shape[:1], ()]
    has_vector = kind == "covariance" or (kind == "row" and shape[0] == 1)
    return [shape, shape[-1:], ()] if has_vector else [shape, ()]


def check_form(name: str, array: Array, kind: Kind, shape: Shape, lead: Shape = ()) -> None:
    """Refuse an array that is not `lead` followed by one of the short forms of `shape`."""
    forms = [lead + form for form in short_forms(kind, shape)]
    if array.shape not in forms:
        expected = " or ".join(str(form) if form else "a scalar" for form in forms)
        hint = ", with time first" if lead else ""
        raise ValueError(f"{name} must have shape {expected}{hint}; got {array.shape}")
    if array.shape == lead and kind != "vector" and shape[0] != shape[1] and array.any():
        raise ValueError(
            f"{name} must have shape {lead + shape}: a scalar means a multiple of the identity, "
            f"which is square; got {array.shape}"
        )


def expand(array: Array, kind: Kind, shape: Shape, lead: Shape = ()) -> Array:
    """A short form written out in full."""
    form = array.shape[len(lead) :]
    if math.prod(form) == math.prod(shape):
        return array.reshape(lead + shape)
    full = np.zeros(lead + shape, array.dtype)
    values = array.reshape((*lead, math.prod(form)))
    if kind == "vector":
        full[...] = values
    else:
        step = shape[1] + 1
        full.reshape(*lead, shape[0] * shape[1])[..., : step * min(shape) : step] = values
    return full


def as_constant(name: str, array: Array, kind: Kind, shape: Shape) -> ComplexArray:
    """A finite, read-only copy of `array`, written out in full."""
    if array.shape != shape:
        check_form(name, array, kind, shape)
    values = with_nan(array)
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise ValueError(f"{name} must be finite, but holds NaN, infinity or a masked entry")
    return read_only(expand(values, kind, shape))


def read_only(array: Array) -> Array:
    """The values over immutable bytes, which not even their own flags can make writeable."""
    base: object = array.base
    if type(base) is bytes and array.flags.c_contiguous:
        return array
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def zeros(shape: Shape) -> ComplexArray:
    """Read-only ones."""
    return np.ndarray(shape, np.complex128, bytes(16 * math.prod(shape)))


def as_signal(name: str, value: object, width: int) -> Array:
    """Samples of shape (T, width), or (T,) if the width is 1."""
    array = as_numbers(name, value)
    if array.shape == (0,) and width > 1:
        return array.reshape(0, width)
    if not (array.ndim and array.shape[1:] in ([(width,), ()] if width == 1 else [(width,)])):
        expected = "(T,) or (T, 1)" if width == 1 else f"(T, {width})"
        raise ValueError(f"{name} must have shape {expected}, with time first; got {array.shape}")
    return array


def as_count(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < least or (most is not None and count > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {limits}, got {count}")
    return count


def as_real(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(value)
    if not above < number < below:
        limits = [f"above {above:g}"] * (above > -math.inf)
        limits += [f"below {below:g}"] * (below < math.inf)
        raise ValueError(f"{name} must be {' and '.join(limits) or 'finite'}, got {value!r}")
    return number


def as_forgetting(value: float) -> float:
    if as_real("forgetting", value, 0) > 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, got {value!r}")
    return float(value)


def as_generator(rng: Seed) -> "np.random.Generator":
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a seed of at least 0 or a NumPy generator, got {rng!r}"
        ) from None


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} cannot be {value!r}; {suggest(value, choices)}")


def check_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise TypeError(f"{name} must be a {expected.__name__}, got {type(value).__name__}")


def suggest(wrong: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(wrong).lower(), by_lower, n=1)
    guess = f"did you mean {by_lower[close[0]]!r}? The" if close else "the"
    return f"{guess} choices are {', '.join(by_lower.values())}"


def option(name: str, value: str = "") -> str:
    """How a message names an option, for Python and for the command line."""
    return f"{name}={value} (--{name.replace('_', '-')}{f' {value}' * bool(value)})"
