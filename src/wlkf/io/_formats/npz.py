"""NumPy's .npz. An array that is used is unpacked into a temporary file."""

import contextlib
import functools
import lzma
import math
import shutil
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from ..._support import npy
from ..._support.files import temporary_file
from .._recording import Options, Source
from ._container import open_container
from ._variables import Variable
from .base import Format, check_unpacked, library_errors

_reading = functools.partial(library_errors, ".npz", zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def open_npz(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    def variable(member: zipfile.ZipInfo) -> Variable:
        with archive.open(member) as stream:
            shape, is_fortran, dtype = npy.read_header(stream, "biufcmMOSUV")
            offset = stream.tell()

        @functools.cache
        def unpacked() -> IO[bytes]:
            check_unpacked(member.file_size, file)
            copy = stack.enter_context(temporary_file())
            with _reading(), archive.open(member) as stream:
                shutil.copyfileobj(stream, copy)
            claimed, size = math.prod(shape) * dtype.itemsize, copy.tell() - offset
            if claimed != size:
                raise ValueError(f"{member.filename} claims {claimed:,} bytes, and has {size:,}")
            copy.flush()
            return copy

        def stored(index: Any) -> Any:
            if dtype.hasobject:
                raise ValueError(f"{member.filename} holds Python objects, which are not read")
            # Mapped afresh, so that what has been read leaves the memory.
            whole = np.memmap(unpacked(), dtype, "r", offset, shape, "F" if is_fortran else "C")
            return np.array(whole[index])

        name = member.filename.removesuffix(".npy").replace("/", ".")
        return Variable(name, shape, dtype, stored, is_complex=lambda: dtype.kind == "c")

    with _reading():
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        variables = list(map(variable, members))
    return open_container(variables, {}, file, options, stack)


FORMAT = Format("npz", open_npz, options=("channels", "time"))
