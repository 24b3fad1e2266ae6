"""The values of a table's column, and which of them mean that a sample is missing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from ...._support.arguments import option
from ...._support.types import Array
from ... import _columns
from ..._recording import Options
from . import _cells

Role: TypeAlias = Literal["number", "complex", "speed", "direction"]

_LARGE = (999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_HUGE = (1e20, 1e30, 9.96921e36, 9.9e37, 9.91e37)  # NetCDF's fill values, and an overload in SCPI
_SMALL = (99.9, 99.99, -99, -99.9, -99.99)
_USUAL = {sign * code for code in (*_LARGE, *_HUGE) for sign in (1, -1)}
_BY_ROLE = {"speed": (99, *_SMALL), "direction": ()}


def words_in(missing: Any) -> set[str]:
    """Those among the codes that a user gave, for any column."""
    lists = missing.values() if isinstance(missing, Mapping) else [missing]
    texts = (str(code).strip() for codes in lists for code in _columns.as_names(codes))
    return {text.lower() for text in texts if not _cells.is_number(text, ".")}


class Column:
    """Reads the cells of one column, into one real each, or two for a complex column."""

    def __init__(
        self,
        index: int,
        names: Sequence[str],
        role: Role,
        unit: str,
        decimal: _cells.DecimalMark,
        options: Options,
    ) -> None:
        self.index, self.name, self.role, self._decimal = index, names[index], role, decimal
        self._degrees = 1.0
        if role == "direction" and unit.startswith(("rad", "10s", "10's", "tens")):
            self._degrees = math.degrees(1) if unit.startswith("rad") else 10
        given = options.missing
        if isinstance(given, Mapping):
            given = {_columns.find(name, names): codes for name, codes in given.items()}.get(index)
        self._is_told = given is not None
        texts = [str(code).strip() for code in _columns.as_names(given)]
        self._words = words_in(given)
        self._codes = {float(text) for text in texts if text.lower() not in self._words}
        if not self._is_told:
            self._codes = {*_USUAL, *_BY_ROLE.get(role, _SMALL)}
        self._largest, self._seen = 0.0, set[float]()

    def read(self, cell: str) -> tuple[float, ...]:
        try:
            if self._words and cell.lower() in self._words:
                cell = ""
            if self.role == "complex":
                z = complex(_cells.number(cell, self._decimal.at(cell)))
                self._note(z.real if z.imag == 0 else abs(z))
                return z.real, z.imag
            return (self._real(cell),)
        except ValueError as error:
            if "thousands" in str(error):
                raise
            hints = [option("missing"), *[option("decimal")] * _cells.is_number(cell)]
            raise ValueError(
                f"{self.name} is {cell!r:.60}, which {error}; see {' and '.join(hints)}"
            ) from None

    def _real(self, cell: str) -> float:
        if self.role == "direction" and cell.lower() in _cells.DIRECTIONS:
            return _cells.DIRECTIONS[cell.lower()]
        if self.role == "speed" and cell.lower() == "calm":
            return 0
        cell = cell.rstrip("°") if self.role == "direction" else cell
        value = _cells.real(cell, self._decimal.at(cell))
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

    def notes(self) -> list[str]:
        taken = self.codes()
        return [
            f"in {self.name}, {' and '.join(f'{code:g}' for code in codes)} is taken for {what}"
            for codes, what in (
                (taken, "missing"),
                (sorted(self._seen - set(taken)), f"a value; see {option('missing')}"),
            )
            if codes
        ]

    def cleaned(self, parts: Array) -> Array:
        """The column from its reals (T, 1 or 2), with NaN for the codes."""
        values = (
            parts[:, 0] + 1j * parts[:, 1]
            if self.role == "complex"
            else parts[:, 0] * self._degrees
        )
        stored = values if self.role == "complex" else parts[:, 0]
        return np.where(np.isin(stored, self.codes()), np.nan, values)
