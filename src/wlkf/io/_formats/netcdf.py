"""NetCDF 3 and 4, through the netCDF4 package."""

import contextlib
import math
import os
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.extras import require
from ..._support.types import Array
from .._clocks import Clock, since
from .._recording import Options, Source
from ._container import Axes, open_container
from ._variables import PACKING, Variable
from .base import Encoder, Format, library_errors, polar_parts, size_of

_LOCK = threading.RLock()  # the library is not safe for threads
# These name other variables, which the output may lack.
_REFERENCES = {"ancillary_variables", "bounds", "coordinates", "grid_mapping", "cell_measures"}


def _library() -> Any:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of NumPy's version
        return require("netCDF4", "files")


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    with _LOCK, library_errors("NetCDF", AttributeError), warnings.catch_warnings(action="ignore"):
        yield


def open_netcdf(
    path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack
) -> Source:
    library = _library()
    if path == "-" or not os.path.isfile(path):  # it opens files only by name
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "input.nc")
        with open(path, "wb") as copy:
            shutil.copyfileobj(file, copy)
    with _reading():
        file.seek(0)
        maps_whole = file.read(4) not in (b"CDF\1", b"CDF\2") or _maps_whole(path)
        root = stack.enter_context(library.Dataset(os.path.abspath(path)))
        root.set_auto_maskandscale(False)
        variables, attributes = list(_variables(root, "", library.default_fillvals)), vars(root)
        is_cut = root.data_model.startswith("NETCDF3") and _is_cut(root, size_of(file), maps_whole)
    if is_cut:
        raise ValueError("it was cut short: its header claims more values than it holds")
    return open_container(variables, dict(attributes), file, options, stack)


def _maps_whole(path: str) -> bool:
    """By SciPy, which knows version 3 alone, and sees a false header at once."""
    from scipy.io import netcdf_file

    try:
        with open(path, "rb") as file:
            netcdf_file(file, mmap=True).close()
    except (ValueError, MemoryError) as error:
        if not re.search("reshape|dtype", str(error)):  # those are about the values
            raise LookupError("its header is not whole") from None
        return False
    return True


def _is_cut(root: Any, size: int, maps_whole: bool) -> bool:
    """For version 3, where the library would give zeros for what is not there."""
    variables = root.variables.values()
    claimed = sum(math.prod(each.shape) * each.dtype.itemsize for each in variables)
    records = sum(any(dim.isunlimited() for dim in each.get_dims()) for each in variables)
    return claimed > size or not (maps_whole or records == 1)  # SciPy pads a lone one wrongly


def _variables(group: Any, prefix: str, fills: dict[str, Any]) -> Iterator[Variable]:
    for name, own in group.variables.items():
        is_plain = isinstance(own.datatype, np.dtype)
        dtype: Any = np.dtype(
            own.dtype if is_plain or getattr(own.dtype, "names", None) else object
        )
        is_complex = len(dtype.names or ()) == 2
        dtype, attributes = dtype[0] if is_complex else dtype, dict(vars(own))
        if dtype.itemsize > 1 and dtype.kind in "iuf":
            attributes.setdefault("_FillValue", dtype.type(fills[dtype.str[1:]]))
        chunking = own.chunking()
        size = math.prod(chunking) * dtype.itemsize if isinstance(chunking, list) else 0

        def stored(index: Any, own: Any = own, size: int = size) -> Any:
            with _reading():
                if (
                    size and own.get_var_chunk_cache()[0] < 4 * size
                ):  # or each read unpacks it again
                    own.set_var_chunk_cache(4 * size)
                return np.asarray(own[index])

        variable = Variable(prefix + name, own.shape, dtype, stored, own.dimensions, attributes)
        variable.is_physical, variable.chunk_bytes = True, size
        variable.is_complex = is_complex.__bool__
        yield variable
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}.", fills)


def _classic(value: Any) -> Any:
    """In a type that version 3 has."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        return " ".join(map(str, array.flat))
    if array.dtype.str[1:] in ("i1", "i2", "i4", "f4", "f8"):
        return array
    is_small = array.dtype.kind != "f" and (abs(array.astype(float)) < 2**31).all()
    return array.astype("i4" if is_small else "f8")


@dataclass
class NetcdfEncoder(Encoder):
    """Version 3, where the records follow the library's header and can be appended."""

    has_count = keeps_times = True

    def __post_init__(self) -> None:
        axes = self.like.metadata.get("axes")
        if not isinstance(axes, Axes) or math.prod(axes.channels.values()) != self.channels:
            time = axes.time if isinstance(axes, Axes) else None
            axes = Axes(time, {"channel": self.channels} if self.channels > 1 else {}, None, [])
        is_complex = self.dtype.kind == "c"
        self._is_polar = is_complex and self.like.kind in ("from", "toward")
        self._has_times = self.times is not None or bool(self.like.sample_rate)
        self._part = np.dtype(">f4" if self.dtype.char in "fF" else ">f8")
        dims, described = dict(axes.channels), self.like.metadata.get("variables", [])
        is_paired = len(self.like.names) == 2 * self.channels
        if not is_complex and len(described) == self.channels > 1:
            dims, variables = {}, described
        elif not is_complex:
            variables = described if len(described) == 1 else [("samples", {})]
        elif self.like.kind == "complex" and len(described) == 2 and is_paired:
            is_one = axes.picked is not None
            dims = {axes.picked: 2} | dims if axes.picked else dims
            variables = described[: 2 - is_one]
        else:
            units = {k: v for _, own in described[:1] for k, v in own.items() if k == "units"}
            variables = [("real", units), ("imag", units)]
        if self._is_polar:
            (speed, of_speed), (direction, own) = described[:2] or [
                ("speed", {}),
                ("direction", {}),
            ]
            variables += [(speed, of_speed), (direction, own | {"units": "degree"})]
        with _LOCK, tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "header.nc")
            with _library().Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as root:
                self._define(root, axes, dims, variables)
            self._header = path.read_bytes()

    def _time(self, axes: Axes) -> tuple[str, dict[str, Any], Clock]:
        """The input's own where it has one that fits, so that the numbers are the same."""
        is_date = self.times is not None and self.times.dtype.kind == "M"
        own = axes.time if self.times is not None else None
        if own and "units" in own[1] and is_date == (own[2].epoch is not None):
            return own
        if not is_date:
            return "time", {"units": "s"}, Clock(1)
        # From a near day, so that a double holds each time exactly.
        day = self.like.metadata.get("first_day", "NaT").replace("NaT", "1970-01-01")
        units = f"microseconds since {day}"
        attributes = {"standard_name": "time", "units": units, "calendar": "proleptic_gregorian"}
        return "time", attributes, since(units, "proleptic_gregorian") or Clock(1e-6, 0)

    def _define(self, root: Any, axes: Axes, dims: dict[str, int], variables: list[Any]) -> None:
        time, of_time, self._clock = self._time(axes)
        fixed = [each for each in axes.fixed if set(each[1]) <= dims.keys()]

        def describe(item: Any, attributes: dict[str, Any], without: set[str]) -> None:
            for key in attributes:
                if key not in without and re.fullmatch(r"[^\W_]([^/\0-\37]*\S)?|_Encoding", key):
                    item.setncattr(key, _classic(attributes[key]))

        def add(name: str, dtype: Any, own: Any, attributes: Any, **more: Any) -> Any:
            name = re.sub(r"\W+", "_", re.sub(r"\s*[(\[].*[)\]]$", "", name)).strip("_")[:200]
            while (
                not name
                or name in root.variables
                or (name in root.dimensions and own[:1] != (name,))
            ):
                name += "x_" if not name else "_"
            variable = root.createVariable(name, dtype, own, **more)
            describe(variable, attributes, _REFERENCES | (PACKING if time in own else set()))
            return variable

        describe(root, self.like.metadata.get("attributes", {}), set())
        time = re.sub(r"\W+", "_", time).strip("_") or "time"
        for name, size in ({time: None} | dims).items():
            root.createDimension(name, size)
        if self._has_times:
            add(time, "f8", (time,), of_time)
        for name, attributes in variables:
            variable = add(name, self._part.str[1:], (time, *dims), attributes, fill_value=np.nan)
            kept = {each[0] for each in fixed} & set(str(attributes.get("coordinates")).split())
            describe(variable, {"coordinates": " ".join(sorted(kept))} if kept else {}, set())
        for name, own, values, attributes in fixed:
            if values.dtype.kind in "UO":
                texts = np.char.encode(values.astype(str), "utf-8")
                values = texts.reshape(*texts.shape, 1).view("S1")
                own += (root.createDimension(f"{name}_letters", values.shape[-1]).name,)
                attributes = attributes | {"_Encoding": "utf-8"}
            else:
                values = _classic(values)
            fill = attributes.get("_FillValue")
            is_used = values.dtype.kind != "S" and fill is not None and (values == fill).any()
            more = {"fill_value": fill} if is_used else {}
            variable = add(name, values.dtype.str[1:], own, attributes, **more)
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            variable[...] = values

    def header(self, count: int) -> bytes:
        if count >= 2**31:
            raise ValueError("NetCDF holds under 2**31 samples; write .npy or SigMF")
        return self._header[:4] + count.to_bytes(4, "big") + self._header[8:]

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        parts = [samples.real, samples.imag] if self.dtype.kind == "c" else [samples]
        parts += polar_parts(samples, self.like.kind) if self._is_polar else []
        values = np.hstack(parts)
        fields = [
            ("time", ">f8", (int(self._has_times),)),
            ("values", self._part, values.shape[1:]),
        ]
        records = np.empty(len(samples), fields)
        records["values"] = values
        if self._has_times:
            records["time"][:, 0] = self._clock.numbers(self.times_of(times, first, len(samples)))
        return records.tobytes()


FORMAT = Format(
    "netcdf",
    open_netcdf,
    NetcdfEncoder,
    ("nc", "nc3", "nc4", "cdf"),
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    ("channels", "time"),
)
