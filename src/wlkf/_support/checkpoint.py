"""The checkpoint file: a ZIP of one JSON tree and the .npy arrays that it names."""

import contextlib
import io
import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from .files import write_atomically
from .npy import read_header
from .types import Array, FilePath

FORMAT = 1
_INDEX = "checkpoint.json"


class Storable:
    """A value that a checkpoint can hold, by the name of its class."""

    _CLASSES: ClassVar[dict[str, type["Storable"]]] = {}
    _STORED_AS: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("wlkf."):  # a user's subclass is stored as its base
            cls._CLASSES[cls.__name__], cls._STORED_AS = cls, cls.__name__

    def _stored(self) -> dict[str, Any]:
        """Its parts: numbers, strings, arrays, tuples and other storable values."""
        raise NotImplementedError

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        raise NotImplementedError


def write(
    path: FilePath,
    kind: str,
    settings: Mapping[str, Any],
    state: Mapping[str, Array],
    metadata: Mapping[str, Any],
) -> None:
    from .. import __version__

    arrays: dict[str, Array] = {}
    index = {
        "format": FORMAT,
        "written_by": f"wlkf {__version__}",
        "class": kind,
        "settings": {k: _encode(v, f"settings/{k}", arrays) for k, v in settings.items()},
        "state": {k: _encode(np.asarray(v), f"state/{k}", arrays) for k, v in state.items()},
        "metadata": _as_json(metadata),
    }
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=array.nbytes > 1e9) as entry:
                stored = array.astype(array.dtype.newbyteorder("<"), order="C", copy=False)
                np.save(entry, stored, allow_pickle=False)


def _as_json(metadata: Mapping[str, Any]) -> Any:
    def plain(value: object) -> object:
        if isinstance(value, np.integer | np.floating | np.bool_):
            return value.item()
        raise TypeError(f"it has a {type(value).__name__}")

    try:
        copy = json.loads(json.dumps(metadata, default=plain, allow_nan=False))
        if copy != metadata:
            raise TypeError("it has a tuple, or a key that is no string")
    except (TypeError, ValueError) as error:
        raise TypeError(f"metadata must hold only what JSON can, but {error}") from None
    return copy


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[f"{name}.npy"] = value
        return {"array": f"{name}.npy"}
    if isinstance(value, Storable):
        return _encode_parts("parts", value, value._stored(), name, arrays)
    if isinstance(value, tuple) and value and isinstance(value[0], Storable):
        each = [item._stored() for item in value]
        stacks = {key: np.array([parts[key] for parts in each]) for key in each[0]}
        return _encode_parts("stacks", value[0], stacks, name, arrays)
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, int | str | tuple) else float(value)


def _encode_parts(
    key: str, value: Storable, parts: Mapping[str, Any], name: str, arrays: dict[str, Array]
) -> Any:
    encoded = {part: _encode(item, f"{name}/{part}", arrays) for part, item in parts.items()}
    return {"class": value._STORED_AS, key: encoded}


@contextlib.contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Turn whatever a file's content makes go wrong into one error."""
    try:
        yield
    except (zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, or is no checkpoint: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"cannot load the checkpoint {path}: {cause}") from None


def read(path: FilePath, kind: str) -> tuple[dict[str, Any], dict[str, Array], dict[str, Any]]:
    """The settings, the state and the metadata of an object of this kind."""
    with open(path, "rb") as file, blaming(path), zipfile.ZipFile(file) as archive:
        size = os.fstat(file.fileno()).st_size

        def content(name: str) -> bytes:
            if name not in archive.namelist():
                raise zipfile.BadZipFile(f"it has no {name}")
            entry = archive.getinfo(name)
            if entry.compress_type or not 0 <= entry.header_offset <= size - entry.file_size:
                raise zipfile.BadZipFile(f"{name} is compressed, or lies outside the file")
            return archive.read(entry)

        def decode(value: Any) -> Any:
            if not isinstance(value, dict):
                return tuple(value) if isinstance(value, list) else value
            if "array" in value:
                return _as_array(content(value["array"]))
            build = Storable._CLASSES[value["class"]]._from_stored
            if "parts" in value:
                return build(decode_all(value["parts"]))
            stacks = decode_all(value["stacks"])
            items = zip(*stacks.values(), strict=True)
            return tuple(build(dict(zip(stacks, item, strict=True))) for item in items)

        def decode_all(values: dict[str, Any]) -> dict[str, Any]:
            return {name: decode(value) for name, value in values.items()}

        index = json.loads(content(_INDEX))
        if index["format"] != FORMAT:
            raise ValueError(
                f"it has format {index['format']!r}, from {index.get('written_by')}, and this "
                f"version reads format {FORMAT}; upgrade wlkf"
            )
        if index["class"] != kind:
            raise ValueError(f"it holds a {index['class']}, and no {kind}")
        return decode_all(index["settings"]), decode_all(index["state"]), dict(index["metadata"])


def _as_array(data: bytes) -> Array:
    stream = io.BytesIO(data)
    shape, is_fortran, dtype = read_header(stream)
    if is_fortran or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise zipfile.BadZipFile("an array does not match its header")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
    return array.astype(dtype.newbyteorder("="))
