"""What a filter returns, and what it raises."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._support.types import Array

__all__ = ["FilterError", "Result"]


class Result:
    """A filter's results, as attributes. Time is their first axis."""

    _arrays: dict[str, Array]
    _offered: tuple[str, ...]

    def __init__(self, arrays: Mapping[str, Array], offered: Iterable[str] = ()) -> None:
        vars(self).update(_arrays=dict(arrays), _offered=tuple(offered))

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._arrays:
            return self._arrays[name]
        if name in self._offered:
            raise AttributeError(f"{name} was not kept; pass keep={(*self._arrays, name)!r}")
        offered = ", ".join(self._offered or self._arrays)
        raise AttributeError(f"there is no result {name!r}; this call offers {offered}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self._arrays[name] = value

    def __dir__(self) -> list[str]:
        return [*self._arrays, "as_dict"]

    def as_dict(self) -> dict[str, Array]:
        """The kept arrays by name."""
        return dict(self._arrays)

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{k}: {np.shape(v)}' for k, v in self._arrays.items())})"


class FilterError(ArithmeticError):
    """A sample could not be filtered. The filter keeps its last good state.

    Attributes
    ----------
    sample : int
        The index of that sample in the block that was passed.
    result : Result
        The results for the samples before it.
    reason : str
        The cause, without the index.
    """

    def __init__(self, reason: str, sample: int, result: Result) -> None:
        super().__init__(f"sample {sample}: {reason}")
        self.reason = reason
        self.sample = sample
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reason, self.sample, self.result)
