"""NumPy's .npy."""

import contextlib
import math
from typing import IO, Any

import numpy as np

from ..._support import npy
from ..._support.types import Array
from .. import _columns
from .._recording import Options, Source
from ._arrays import array_source, is_physical, time_axis
from .base import Encoder, Format, as_stored, size_of


def open_npy(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    shape, is_fortran, dtype = npy.read_header(file)
    offset = file.tell()
    claimed, size = math.prod(shape) * dtype.itemsize, size_of(file) - offset
    if claimed != size:
        raise ValueError(f"its header claims {claimed:,} bytes of samples, and there are {size:,}")
    axis, length, channels = time_axis(shape, options)

    def run(start: int, count: int) -> Array:
        file.seek(offset + start * dtype.itemsize)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

    def take(first: int, count: int) -> Array:
        if axis == is_fortran:
            return run(first * channels, count * channels).reshape(count, channels)
        return np.column_stack([run(c * length + first, count) for c in range(channels)])

    source = array_source("npy", take, length, channels, dtype, is_physical(options))
    return _columns.of_channels(source, channels, dtype.kind == "c", options)


class NpyEncoder(Encoder):
    has_count = True

    def header(self, count: int) -> bytes:
        shape = (count, self.channels) if self.channels > 1 else (count,)
        return npy.header(self.dtype.newbyteorder("<"), shape)

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        return as_stored(samples, self.dtype.newbyteorder("<"))


FORMAT = Format("npy", open_npy, NpyEncoder, magic=(b"\x93NUMPY",), options=("channels",))
