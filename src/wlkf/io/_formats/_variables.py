"""An array with a name in a container, decoded by the CF conventions."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._support.types import Array, Shape
from .. import _clocks
from .._names import plain
from ._arrays import as_floats, is_scalable

# These say how values are stored, and no longer hold for decoded ones.
PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
PACKING |= {"valid_range", "valid_min", "valid_max", "actual_range"}


@dataclass(eq=False)
class Variable:
    """`stored` takes an index. `dtype` is that of the parts, which may be stored as another.

    `is_physical` says that integers are values, and no fractions of a converter's range.
    """

    name: str  # with dots between the groups
    shape: Shape
    dtype: np.dtype[Any]
    stored: Callable[[Any], Any]
    dims: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    is_physical: bool = False
    chunk_bytes: int = 0
    is_complex: Callable[[], bool] = lambda: False  # which may take reading it

    @property
    def group(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufc"

    @property
    def is_scaled(self) -> bool:
        is_described = self.attributes.keys() & {"units", "scale_factor", "add_offset"}
        return is_scalable(self.dtype) and not (self.is_physical or is_described)

    @property
    def is_clock(self) -> bool:
        """Whether it says that it is a vector of times."""
        is_said = self.text("standard_name") == "time" or self.text("axis") == "T"
        is_said = is_said or " since " in self.text("units").lower() or self.dtype.kind == "M"
        return is_said and self.is_vector

    @property
    def has_name_of_time(self) -> bool:
        return self.is_vector and bool(_clocks.NAMES.fullmatch(plain(self.leaf)))

    @property
    def is_vector(self) -> bool:
        return self.size in self.shape and (self.is_numeric or self.dtype.kind == "M")

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def _numbers(self, *attributes: str) -> list[Any]:
        given = (self.attributes[name] for name in attributes if name in self.attributes)
        numbers = (x for each in given for x in np.ravel(each))
        is_number = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?", re.IGNORECASE).fullmatch
        return [
            float(x) if isinstance(x, str) else x
            for x in numbers
            if isinstance(x, np.number) or is_number(str(x))
        ]

    def values(self, index: Any, is_physical: bool = True, is_exact: bool = False) -> Array:
        """As floats, with NaN for missing ones. `is_exact` keeps whole numbers where it can."""
        stored = np.asarray(self.stored(index))
        if stored.dtype.kind == "M":
            return stored.astype("M8[ns]")
        if not (stored.dtype.names or (stored.dtype.kind == "c" != self.dtype.kind)):
            return self._decoded(stored, is_physical, is_exact)
        parts = [stored[name] for name in stored.dtype.names or ()] or [stored.real, stored.imag]
        real, imag = (self._decoded(part, is_physical, False) for part in parts)
        return np.asarray(real + 1j * imag)

    def _decoded(self, stored: Array, is_physical: bool, is_exact: bool) -> Array:
        with np.errstate(all="ignore"):
            stored = stored.astype(self.dtype.newbyteorder("="), copy=False)
            is_missing = np.zeros(stored.shape, bool)
            for code in self._numbers("_FillValue", "missing_value"):
                is_missing |= stored == (self.dtype.type(code) if self.dtype.kind == "f" else code)
            is_unsigned = self.text("_Unsigned").lower() == "true" and stored.dtype.kind == "i"
            stored = stored.view(f"u{stored.itemsize}") if is_unsigned else stored
            if packing := self._numbers("scale_factor", "add_offset"):
                scale, offset = (*self._numbers("scale_factor"), 1)[0], self._numbers("add_offset")
                values = as_floats(stored, False) * np.float64(scale) + sum(offset[:1])
            elif is_exact and not is_missing.any():
                return stored
            else:
                values = as_floats(stored, self.is_scaled and not is_physical)
            both = self._numbers("valid_range")
            for sign, name, limits in ((-1, "valid_min", both[:1]), (1, "valid_max", both[1:2])):
                for limit in [] if is_unsigned else limits or self._numbers(name)[:1]:
                    # Limits of another type than the packed values are for the unpacked ones.
                    is_unpacked = (
                        packing
                        and stored.dtype.kind != "f"
                        and isinstance(limit, float | np.floating)
                    )
                    own = values if is_unpacked else stored
                    limit = own.dtype.type(limit) if own.dtype.kind == "f" else limit
                    is_missing |= own > limit if sign > 0 else own < limit
        return np.where(is_missing, np.nan, values) if is_missing.any() else values
