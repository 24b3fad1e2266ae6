"""The header of a .npy file."""

import struct
import tokenize
import warnings
from typing import IO, Any

import numpy as np

from .types import Shape

HEADER_BYTES = 128


def read_header(stream: IO[bytes], kinds: str = "biufc") -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type, which is of these `kinds`."""
    formats: Any = np.lib.format
    version = formats.read_magic(stream)
    if version[0] > 1:  # NumPy would read as many bytes as the header claims
        start = stream.tell()
        if int.from_bytes(stream.read(4), "little") > 10_000:
            raise ValueError("its .npy header is too long")
        stream.seek(start)
    read = formats.read_array_header_1_0 if version[0] == 1 else formats.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, is_fortran, dtype = read(stream)
    except (SyntaxError, TypeError, MemoryError, RecursionError, tokenize.TokenError):
        raise ValueError("its .npy header is damaged") from None
    if dtype.kind not in kinds or min(shape, default=0) < 0:
        raise ValueError(
            f"it holds an array of {dtype} and shape {shape}, where numbers are needed"
        )
    return shape, is_fortran, dtype


def header(dtype: np.dtype[Any], shape: Shape) -> bytes:
    """One of fixed size, for a file whose length is known only at the end."""
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": shape})
    size = HEADER_BYTES - 10
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", size) + f"{text:{size - 1}}\n".encode()
