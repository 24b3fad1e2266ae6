"""The functions of a nonlinear model, in Python or compiled, as the core calls them."""

import ctypes
import gc
import inspect
import math
import re
from _ctypes import CFuncPtr
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._native.bindings import Nonlinear, read_capsule
from .._stream.blocks import Source
from .._stream.outputs import message
from .._support.arguments import as_numbers, with_nan
from .._support.types import Array, Shape
from ..results import FilterError, Result

_SIGNATURE = "int (double *, double *, double *, void *)"


class ReadyFunction(ABC):
    """A compiled function of the library's own."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The q and p that it was made for."""

    @abstractmethod
    def addresses(self) -> tuple[int, int]:
        """Those of the function and of its context."""

    @abstractmethod
    def checked_inputs(self, inputs: Array | None) -> Array | None:
        """The inputs as the function reads them."""


def compiled_addresses(name: str, function: Any) -> tuple[int, int] | None:
    """The addresses of a compiled function and of its context, or None for anything else."""
    if isinstance(function, ReadyFunction):
        return function.addresses()
    if type(function).__name__ == "LowLevelCallable":
        signature, address, context = read_capsule(tuple.__getitem__(function, 0))
        plain = re.sub(r"const|\s", "", signature).replace("void", "double")
        is_valid = plain == "int(double*,double*,double*,double*)"
    elif isinstance(function, CFuncPtr):
        address, context = ctypes.cast(function, ctypes.c_void_p).value or 0, 0
        kinds = function.argtypes or [ctypes.c_void_p] * 4  # a library's are often not declared
        allowed = (ctypes.c_void_p, ctypes.POINTER(ctypes.c_double))
        signature = f"{function.restype} of {function.argtypes}"
        is_valid = function.restype is ctypes.c_int and len(kinds) == 4
        is_valid = is_valid and all(kind in allowed for kind in kinds)
    elif type(function).__name__ == "CFunc":  # numba
        address, context, signature = function.address, 0, str(function._sig)
        pointer = r"(float64|complex128|void|none)\*,? ?"
        is_valid = bool(re.fullmatch(rf"\(({pointer}){{4}}\) -> int32", signature))
    else:
        return None
    if not (is_valid and address):
        raise TypeError(f"a compiled {name} must be {_SIGNATURE}; got {signature}")
    return address, context


class CompiledFunction:
    """The `address` and `context` to call, and the `errors` that were raised.

    ctypes prints what a Python function raises, and returns whatever lay in memory. So such a
    function is called through a guard.
    """

    def __init__(self, name: str, function: Any) -> None:
        errors: list[BaseException] = []
        self.name, self.errors = name, errors
        self.address, self.context = compiled_addresses(name, function) or (0, 0)
        made = function.function if type(function).__name__ == "LowLevelCallable" else function
        if (python := _python_behind(made)) is None:
            return

        def guarded(*arguments: Any) -> int:
            try:
                return int(python[0](*arguments) == 1)
            except BaseException as error:
                errors.append(error)
                return 0

        self._guard = python[1](guarded)
        self.address = ctypes.cast(self._guard, ctypes.c_void_p).value or 0


def _python_behind(function: Any) -> tuple[Callable[..., Any], Any] | None:
    """The Python function of a ctypes callback, and its prototype. Only the collector shows it."""
    kept = getattr(function, "_objects", None) if isinstance(function, CFuncPtr) else None
    for thunk in kept.values() if isinstance(kept, dict) else ():
        if type(thunk).__name__ == "CThunkObject":
            parts = gc.get_referents(thunk)
            kinds = next(part for part in parts if isinstance(part, tuple))
            python = next(p for p in parts if callable(p) and not isinstance(p, type))
            return python, ctypes.CFUNCTYPE(ctypes.c_int, *kinds)
    return None


def as_declared(inputs: Array, functions: Mapping[str, Any]) -> Array:
    """Real inputs are made complex for a numba function that takes them so."""
    kinds = {
        name: str(function._sig.args[1])
        for name, function in functions.items()
        if type(function).__name__ == "CFunc"
    }
    if inputs.dtype.kind == "c" or "complex128*" not in kinds.values():
        return inputs
    if "float64*" in kinds.values():
        raise TypeError(
            f"the inputs are real, and the compiled functions take them as {kinds}; declare them "
            "alike"
        )
    return inputs.astype(complex)


def is_function(value: object) -> bool:
    return (
        callable(value)
        or isinstance(value, ReadyFunction)
        or type(value).__name__ == "LowLevelCallable"
    )


def use_of_input(function: Callable[..., Any], place: int = 1) -> tuple[bool, bool]:
    """Whether a Python function takes an input at this place, and whether it needs one."""
    if isinstance(function, np.ufunc):  # whose second argument may be its output
        return (function.nin > place,) * 2
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False, False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(positional) <= place:
        return any(p.kind == p.VAR_POSITIONAL for p in parameters), False
    # Another default is more likely a bound constant, as in `lambda x, k=k`.
    is_needed = positional[place].default is inspect.Parameter.empty
    return is_needed or positional[place].default is None, is_needed


@dataclass(frozen=True)
class PythonFunction:
    """A Python function whose value has `shape`: (size,), or (2, size, p) for a Jacobian."""

    name: str
    function: Callable[..., Any]
    shape: Shape
    is_real: bool
    is_vectorized: bool

    @property
    def entries(self) -> int:
        return math.prod(self.shape)

    @property
    def takes_input(self) -> bool:
        return use_of_input(self.function)[0]

    def __call__(self, value: Any, count: int) -> Array:
        """A value for `count` points, or for one if that is 0, as the core reads it."""
        if len(self.shape) == 3:
            return self._pair(value)
        array, lead = as_numbers(f"the value of {self.name}", value), (count,) * bool(count)
        if array.shape != lead + self.shape and (array.shape != lead or self.entries > 1):
            raise ValueError(
                f"{self.name} must return shape {lead + self.shape}; got {array.shape}"
            )
        if self.is_real and array.dtype.kind == "c" and array.imag.any():
            raise ValueError(f"{self.name} must return real values, as the observations are real")
        return with_nan(array.real, float) if self.is_real else with_nan(array)

    def _pair(self, value: Any) -> Array:
        shape, pair = self.shape[1:], np.zeros(self.shape, complex)
        is_stack = isinstance(value, np.ndarray) and value.shape == self.shape
        if not (is_stack or (isinstance(value, tuple | list) and len(value) == 2)):
            raise ValueError(f"{self.name} must return the pair (by x, by conj x)")
        for matrix, part in zip(pair, value, strict=True):
            array = as_numbers(f"the value of {self.name}", part)
            if array.shape == shape or (min(shape) == 1 and array.shape == (max(shape),)):
                matrix[...] = array.reshape(shape)
            elif array.shape == () and (shape[0] == shape[1] or array == 0):
                np.fill_diagonal(matrix, array)
            else:
                raise ValueError(f"{self.name} must return two of shape {shape}; got {array.shape}")
        return pair


class Inputs(Source):
    """Per-sample inputs, which reach the functions as they were given."""

    def is_ready(self, dtype: np.dtype[Any]) -> bool:
        return False

    def take(self, start: int, stop: int, dtype: Any = None) -> Array:
        return self.array[start:stop]


def raise_failure(core: Nonlinear, status: int, sample: int, so_far: Result) -> None:
    """Raise a FilterError if the last call failed, from the callback's exception if it had one."""
    failure = core.take_failure()
    if failure is not None:
        function, error = failure
        if not isinstance(error, Exception):
            raise error
        reason = f"{function.name} raised {type(error).__name__}: {error}"
        raise FilterError(reason, sample, so_far) from error
    if status:
        may_lack = core.lacked_inputs and "a Jacobian" in message(status)
        hint = "; if it reads its input, the call needs inputs=" * may_lack
        raise FilterError(message(status) + hint, sample, so_far)
