"""A base for values that are made of arrays and never change."""

from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from .arguments import read_only
from .checkpoint import Storable
from .types import Array


class Immutable(Storable):
    _FIELDS: ClassVar[tuple[str, ...]]

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        """An instance from full arrays that are known to be valid."""
        value = cls.__new__(cls)
        value.__setstate__(fields)
        return value

    def __setstate__(self, fields: Mapping[str, Any]) -> None:
        names = self._FIELDS
        vars(self).update(
            {k: read_only(np.asarray(v, complex)) if k in names else v for k, v in fields.items()}
        )

    def _all_arrays(self) -> dict[str, Array]:
        own = vars(self)
        return {name: own[name] for name in self._FIELDS}

    def _arrays(self) -> dict[str, Array]:
        """Those that the core takes."""
        return self._all_arrays()

    def _stored(self) -> dict[str, Any]:
        return self._all_arrays()

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        return cls._unchecked(**{name: parts[name] for name in cls._FIELDS})

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return all(map(np.array_equal, self._all_arrays().values(), other._all_arrays().values()))

    def __hash__(self) -> int:
        # Adding zero turns -0.0, which equals 0.0, into the same bytes.
        return hash(tuple((array + 0).tobytes() for array in self._all_arrays().values()))

    def _describe(self, names: list[str]) -> str:
        def show(array: Array) -> str:
            values = array if array.imag.any() else array.real
            if values.size == 1:
                return f"{values.item():.6g}"
            return " ".join(np.array2string(values, separator=", ", threshold=36).split())

        fields = ", ".join(f"{name}={show(vars(self)[name])}" for name in names)
        return f"{type(self).__name__}({fields})"
