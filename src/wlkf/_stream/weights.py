"""An adaptive filter's weights as an array whose entries can be assigned."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._support.types import Array

HALVES = ("weights", "weights_conj")


def weights_property(half: int, doc: str) -> Any:
    """One of `HALVES`, for a class with `_read_weights(half)` and `_write_weights(half, value)`."""

    def read(owner: Any) -> Array:
        return Weights.of(partial(owner._read_weights, half), partial(owner._write_weights, half))

    return property(read, lambda owner, value: owner._write_weights(half, value), doc=doc)


class Weights(np.ndarray[Any, np.dtype[np.complex128]]):
    """A copy of the weights. Until the filter moves on, assigning to entries sets its own too."""

    _whole: Array | None = None
    # How to read and to write the filter's weights, and what they were when last seen.
    _access: tuple[Callable[[], Array], Callable[[Array], None], Array]

    @classmethod
    def of(cls, read: Callable[[], Array], write: Callable[[Array], None]) -> "Weights":
        whole = read()
        weights = whole.view(cls)
        weights._whole, weights._access = whole, (read, write, whole.copy())
        return weights

    def __array_finalize__(self, source: Any) -> None:
        whole = getattr(source, "_whole", None)
        if whole is not None and np.may_share_memory(self, whole):
            self._whole, self._access = whole, source._access

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if self._whole is not None:
            read, write, seen = self._access
            if np.array_equal(seen, read()):
                try:
                    write(self._whole)
                finally:
                    self._whole[...] = seen[...] = read()

    def fill(self, value: Any) -> None:
        self[...] = value

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
