"""MATLAB's .mat. SciPy reads each variable whole, and h5py those of version 7.3 in chunks."""

import contextlib
import functools
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support.memory import check_fits
from .._recording import Options, Source
from ._container import open_container
from ._variables import Variable
from .base import Format, check_unpacked, library_errors, most_unpacked, size_of
from .hdf5 import open_hdf5

_NUMERIC = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_COMPRESSED = 15


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    errors = MatReadError, zlib.error, struct.error, UnboundLocalError
    with library_errors("MATLAB", *errors), warnings.catch_warnings(action="ignore"):
        yield


def open_mat(path: str, file: Any, options: Options, stack: contextlib.ExitStack) -> Source:
    from scipy.io import loadmat, whosmat

    if file.read(128)[124:] in (b"\0\2IM", b"\2\0MI"):
        return open_hdf5(path, file, options, stack)

    def loaded(names: list[str], **how: Any) -> Any:
        file.seek(0)
        with _reading():
            return loadmat(file, variable_names=names, **how)

    def variable(name: str, shape: tuple[int, ...], kind: str) -> Variable:
        @functools.cache
        def array() -> Any:
            check_unpacked(found.size * found.dtype.itemsize, file)
            check_fits(32 * found.size, f"reading {path}")
            with _reading():
                return np.asarray(loaded([name])[name]).reshape(shape)

        # MATLAB stores whole doubles as small integers, so the class gives the type.
        found = Variable(name, shape, np.dtype(kind), lambda index: array()[index])
        found.is_complex = lambda: array().dtype.kind == "c"
        return found

    file.seek(0)
    with _reading():
        content = whosmat(file)
    variables = [variable(*each) for each in content if each[2] in _NUMERIC]
    structs = [name for name, shape, kind in content if kind == "struct" and shape == (1, 1)]
    try:
        if not structs or any(each.size > 1 for each in variables):
            return open_container(variables, {}, file, options, stack)
    except ValueError:
        if not structs:
            raise
    check_unpacked(size := _unpacked_size(file), file)
    check_fits(4 * size, f"reading {path}")
    # With the classes of the arrays, SciPy drops imaginary parts.
    values, classes = loaded(structs), loaded(structs, mat_dtype=True)
    with _reading():
        variables += [v for name in structs for v in _fields(name, values[name], classes[name])]
    return open_container(variables, {}, file, options, stack)


def _fields(name: str, values: Any, classes: Any) -> Iterator[Variable]:
    if type(values) is not np.ndarray:
        return
    if values.dtype.names and values.size == 1:
        for key in values.dtype.names:
            yield from _fields(f"{name}.{key}", values[key].item(), classes[key].item())
    elif classes.dtype.kind in "iufcU":
        is_complex = values.dtype.kind == "c"
        found = Variable(name, values.shape, classes.real.dtype, values.__getitem__)
        found.is_complex = lambda: is_complex
        yield found


def _unpacked_size(file: Any) -> int:
    """That of all variables, counted no further than to what is too much."""
    file.seek(126)
    order, total, most = "<" if file.read(2) == b"IM" else ">", 0, most_unpacked(file)
    with _reading():
        while len(tag := file.read(8)) == 8 and total <= most:
            kind, size = struct.unpack(f"{order}II", tag)
            end, inflater = min(file.tell() + size, size_of(file)), zlib.decompressobj()
            while kind == _COMPRESSED and file.tell() < end and total <= most:
                total += len(inflater.decompress(file.read(min(1 << 13, end - file.tell()))))
            total += end - file.tell()
            file.seek(end)
    return total


FORMAT = Format("mat", open_mat, magic=(b"MATLAB ",), options=("channels", "time"))
