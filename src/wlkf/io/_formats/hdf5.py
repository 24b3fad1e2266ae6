"""HDF5, through h5py. MATLAB's version 7.3 is a kind of it."""

import contextlib
import math
from typing import IO, Any

import numpy as np

from ..._support.extras import require
from .._recording import Options, Source
from ._container import open_container
from ._variables import Variable
from .base import Format, library_errors

_PARTS = {("r", "i"), ("re", "im"), ("real", "imag"), ("i", "q")}
_OWN = ("DIMENSION_", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4", "_NCProperties", "MATLAB_")
_CACHE = 1 << 25


def open_hdf5(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    h5py = require("h5py", "files")
    variables: list[Variable] = []

    def add(name: str, item: Any) -> None:
        # Samples that lie in other files are not followed.
        if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            variables.extend(_variables(name.replace("/", "."), item))

    with library_errors("HDF5"):
        root = stack.enter_context(h5py.File(file, "r", rdcc_nbytes=_CACHE))
        root.visititems(add)
        attributes = _attributes(root)
    return open_container(variables, attributes, file, options, stack)


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        if not name.startswith(_OWN):
            with contextlib.suppress(OSError, TypeError):  # of a type that NumPy lacks
                value = np.asarray(item.attrs[name])
                found[name] = _text(value.flat[0]) if value.size == 1 else value
    return found


def _variables(name: str, dataset: Any) -> list[Variable]:
    """One for an array, and one for each field of a table."""
    matlab = _text(dataset.attrs.get("MATLAB_class"))
    is_bare_axis = "not a netCDF variable" in str(dataset.attrs.get("NAME", ""))
    is_other = matlab in ("char", "logical") or dataset.attrs.keys() & {
        "MATLAB_empty",
        "MATLAB_object_decode",
    }
    if dataset.shape is None or name.startswith("#") or is_bare_axis or is_other:
        return []
    fields = dataset.dtype.names or ()
    is_pair = tuple(map(str.lower, fields)) in _PARTS
    is_complex, order = is_pair or dataset.dtype.kind == "c", -1 if matlab else 1
    dims = [axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims]
    dims = [name.rpartition(".")[2]] if dataset.is_scale and dataset.ndim == 1 else dims

    def variable(field: str | None) -> Variable:
        def stored(index: Any) -> Any:
            with library_errors("HDF5"):
                view = dataset.fields(field) if field else dataset
                values = np.asarray(view[index if index is ... else index[::order]])
            if values.dtype.kind in "OS":
                values = np.array([str(_text(each)) for each in values.flat]).reshape(values.shape)
            return values.T if matlab else values  # MATLAB stores the columns first

        return Variable(
            f"{name}.{field}" if field else name,
            dataset.shape[::order],
            dataset.dtype[field or 0] if fields else dataset.dtype,
            stored,
            tuple(dims) if all(dims) else (),
            _attributes(dataset),
            chunk_bytes=math.prod(dataset.chunks or ()) * dataset.dtype.itemsize,
            is_complex=lambda: is_complex,
        )

    return list(map(variable, fields)) if fields and not is_pair else [variable(None)]


FORMAT = Format(
    "hdf5",
    open_hdf5,
    extensions=("h5", "hdf", "he5"),
    magic=(b"\x89HDF",),
    options=("channels", "time"),
)
