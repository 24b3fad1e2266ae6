"""Taking wlkf into C code."""

from ._library import export_c, get_include

__all__ = ["export_c", "get_include"]
