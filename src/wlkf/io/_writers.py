"""Writing samples a chunk at a time."""

import contextlib
import struct
import sys
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any, BinaryIO

import numpy as np

from .._files import write_atomically
from .._types import Array, Shape

_NPY_HEADER_BYTES = 128


@contextlib.contextmanager
def open_writer(
    path: str, dtype: np.dtype[Any], channels: int
) -> Iterator[Callable[[Array], None]]:
    """A function that appends samples to .cf32, .npy or ``-``."""
    extension = PurePath(path).suffix.lower()
    if path == "-":
        yield lambda samples: _append(sys.stdout.buffer, samples, "<c8")
    elif extension == ".npy":
        with write_atomically(path) as file:
            stored = dtype.newbyteorder("<")
            file.write(bytes(_NPY_HEADER_BYTES))
            yield lambda samples: _append(file, samples, stored)
            count = (file.tell() - _NPY_HEADER_BYTES) // (stored.itemsize * channels)
            file.seek(0)
            file.write(_npy_header(stored, (count, channels) if channels > 1 else (count,)))
    elif extension == ".cf32" or path == "/dev/null":
        with write_atomically(path) as file:
            yield lambda samples: _append(file, samples, "<c8")
    else:
        raise ValueError(f"cannot tell how to write {path}: name it .cf32 or .npy, or give -")


def _append(file: BinaryIO, samples: Array, dtype: Any) -> None:
    try:
        with np.errstate(over="raise"):
            stored = np.ascontiguousarray(samples, dtype)
    except FloatingPointError:
        raise ValueError("the results are too large for cf32; write them to .npy") from None
    file.write(stored.data)
    file.flush()


def _npy_header(dtype: np.dtype[Any], shape: Shape) -> bytes:
    """A header of fixed size, since the length is known only at the end."""
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": shape})
    size = _NPY_HEADER_BYTES - 10
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", size) + f"{text:{size - 1}}\n".encode()
