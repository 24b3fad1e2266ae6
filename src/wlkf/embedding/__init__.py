"""Taking wlkf into C code, and trying fixed point before that."""

from ._export import export_c
from ._fixed_point import FixedPointFilter, FixedPointLMS, quantize
from ._text import get_include

__all__ = ["FixedPointFilter", "FixedPointLMS", "export_c", "get_include", "quantize"]
