"""The values of a table's column, and which of them mean that a sample is missing."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from .._types import Array
from . import _cells, _columns
from ._recording import Options, option

Role: TypeAlias = Literal["number", "complex", "speed", "direction"]

_LARGE = (999.0, 999.9, 9999.0, 9999.9, 99999.0, 6999.0, 7999.0)
_USUAL = (*_LARGE, *(-code for code in _LARGE))
_SMALL = (99.0, 99.9, -99.0, -99.9)


class Column:
    """Reads the cells of one column, into one real each, or two for a complex column."""

    def __init__(
        self,
        index: int,
        names: Sequence[str],
        role: Role,
        unit: str,
        decimal: str,
        options: Options,
    ) -> None:
        self.index, self.name, self.role, self._decimal = index, names[index], role, decimal
        self._degrees = math.degrees(1) if role == "direction" and unit.startswith("rad") else 1
        given = options.missing
        if isinstance(given, Mapping):
            given = {_columns.find(name, names): codes for name, codes in given.items()}.get(index)
        self._is_told = given is not None
        texts = [str(code).strip() for code in _columns.as_names(given)]
        self._words = {text.lower() for text in texts if not _cells.is_number(text, ".")}
        self._codes = {float(text) for text in texts if text.lower() not in self._words}
        if not self._is_told:
            self._codes = {*_USUAL, *(_SMALL if role == "speed" else ())}
        self._largest, self._seen = 0.0, set[float]()

    def read(self, cell: str) -> tuple[float, ...]:
        try:
            if self._words and cell.lower() in self._words:
                cell = ""
            if self.role == "complex":
                z = complex(_cells.number(cell, self._decimal))
                self._note(z.real if z.imag == 0 else abs(z))
                return z.real, z.imag
            return (self._real(cell),)
        except ValueError as error:
            hints = [option("missing"), *[option("decimal")] * _cells.is_number(cell)]
            raise ValueError(
                f"{self.name} is {cell!r:.60}, which {error}; see {' and '.join(hints)}"
            ) from None

    def _real(self, cell: str) -> float:
        if self.role == "direction" and cell.lower() in _cells.DIRECTIONS:
            return _cells.DIRECTIONS[cell.lower()]
        if self.role == "speed" and cell.lower() == "calm":
            return 0
        value = _cells.real(cell.rstrip("°") if self.role == "direction" else cell, self._decimal)
        if self._note(value):
            return value
        if self.role == "speed" and value < 0:
            raise ValueError("is no speed")
        if self.role == "direction" and (
            value * self._degrees < -180.01 or value * self._degrees > 360.01
        ):
            raise ValueError("is no direction")
        return value

    def _note(self, value: float) -> bool:
        """Returns whether it is a code."""
        if value in self._codes:
            self._seen.add(value)
            return True
        if abs(value) > self._largest:
            self._largest = abs(value)
        return False

    def codes(self) -> list[float]:
        """Those that were seen. A usual one is a real value where the others come close to it."""

        def stands_out(code: float) -> bool:
            if self.role == "speed":
                return code < 0 or self._largest < 0.8 * code
            return self.role == "direction" or self._largest < 0.2 * abs(code)

        return sorted(code for code in self._seen if self._is_told or stands_out(code))

    def cleaned(self, parts: Array) -> Array:
        """The column from its reals (T, 1 or 2), with NaN for the codes."""
        values = (
            parts[:, 0] + 1j * parts[:, 1]
            if self.role == "complex"
            else parts[:, 0] * self._degrees
        )
        stored = values if self.role == "complex" else parts[:, 0]
        return np.where(np.isin(stored, self.codes()), np.nan, values)
