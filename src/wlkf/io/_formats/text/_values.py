"""The values of a table's column, and which of them mean that a sample is missing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from ...._support.arguments import option
from ...._support.types import Array
from ... import _columns
from ..._recording import Options
from . import _cells

Role: TypeAlias = Literal["number", "complex", "speed", "direction", "magnitude", "angle"]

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
        self._degrees, self._is_in_decibels = 1.0, role == "magnitude" and unit.startswith("db")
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
            self._codes = set(map(float, (*_USUAL, *_BY_ROLE.get(role, _SMALL))))
        self._largest, self._seen = 0.0, set[float]()
        self._has_nan = False
        self._least = min(map(abs, self._codes), default=math.inf) * (1 - 1e-6)

    @property
    def words(self) -> set[str]:
        """In lower case, those that mean missing."""
        return self._words | _cells.MISSING

    def read(self, cell: str) -> tuple[float, ...]:
        try:
            if self._words and cell.lower() in self._words:
                cell = ""
            if self.role == "complex":
                z = complex(_cells.number(cell, self._decimal.at(cell)))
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
            return _cells.DIRECTIONS[cell.lower()] / self._degrees
        if self.role == "speed" and cell.lower() == "calm":
            return 0
        cell = cell.rstrip("°") if self.role in ("direction", "angle") else cell
        value = _cells.real(cell, self._decimal.at(cell))
        if self._is_outside(value):
            self.check(np.array([value]))
        return value

    def _is_outside(self, values: Any) -> Any:
        if self.role == "direction":
            return abs(values * self._degrees - 90) > 270.01
        return self.role == "speed" and values < 0

    def check(self, values: Array) -> None:
        """Refuse finite values that are out of range, and no code."""
        if self.role in ("speed", "direction"):
            outside = values[self._is_outside(values)]
            if np.isnan(self._codes_of(outside, self._codes)).any():
                raise ValueError(f"is no {self.role}")

    def _codes_of(self, values: Array, codes: Iterable[float]) -> Array:
        """The code that each value is, or NaN. One that was stored as a float has more digits."""
        found = np.full(len(values), np.nan)
        for code in codes if len(values) else ():
            is_exact = code.is_integer() and abs(code) < 2**53
            found[abs(values - code) <= (0 if is_exact else 1e-7 * abs(code))] = code
        return found

    def _reals(self, parts: Array) -> Array:
        """What is compared with the codes."""
        if self.role != "complex":
            return parts[:, 0]
        return np.where(parts[:, 1] == 0, parts[:, 0], np.nan)

    def note(self, parts: Array) -> None:
        """Take note of the codes among the next values (T, 1 or 2), and of the largest other."""
        sizes = np.hypot(*parts.T) if self.role == "complex" else abs(parts[:, 0])
        self._has_nan = self._has_nan or bool(np.isnan(sizes.max()))
        large = np.flatnonzero(sizes >= self._least)
        distinct, inverse = np.unique(self._reals(parts[large]), return_inverse=True)
        codes = self._codes_of(distinct, self._codes)
        self._seen.update(codes[~np.isnan(codes)].tolist())
        sizes[large[~np.isnan(codes)[inverse]]] = 0
        self._largest = float(np.fmax.reduce(sizes, initial=self._largest))

    @property
    def largest(self) -> float:
        return self._largest

    @property
    def is_complete(self) -> bool:
        return not (self._has_nan or self._seen)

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
        values: Array
        if self.role == "complex":
            values = parts[:, 0] + 1j * parts[:, 1]
        else:
            values = parts[:, 0] if self._degrees == 1 else parts[:, 0] * self._degrees
        if codes := self.codes():
            values = np.where(np.isnan(self._codes_of(self._reals(parts), codes)), values, np.nan)
        with np.errstate(over="ignore"):
            return 10 ** (values / 20) if self._is_in_decibels else values
