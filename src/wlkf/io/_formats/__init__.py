"""The registry of formats. Each has a module with its reader, its writer and its `FORMAT`."""

from pathlib import Path
from typing import IO

from ..._support.arguments import option, suggest
from ..._support.encodings import marked_encoding
from . import audio, comtrade, hdf5, mat, netcdf, npy, npz, raw, sigmf, text, wav
from .base import Format

# Raw IQ goes by the type of its samples, and so has many names.
_MODULES = (sigmf, wav, npy, npz, mat, netcdf, hdf5, comtrade, text)
_ALL = (*(module.FORMAT for module in _MODULES), *audio.FORMATS)
FORMATS: dict[str, Format] = {each.name: each for each in _ALL}
_UNREAD = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV",
    b"\x1f\x8b\x08\x00": "compressed; unpack it",
    b"\x1f\x8b\x08\x08": "compressed; unpack it",
}


def canonical_name(name: str) -> str | None:
    """That of the format which a name or an extension stands for."""
    name = name.lower()
    known = (each.name for each in FORMATS.values() if name in (each.name, *each.extensions))
    return next(known, name if raw.is_raw(name) else None)


def format_named(canonical: str) -> Format:
    return FORMATS.get(canonical, raw.FORMAT)


def name_of_input(path: str, given: str | None, file: IO[bytes] | None) -> str:
    """From the name that was given, the extension and the content."""
    start = b""
    if file is not None:
        start = file.read(4096)
        file.seek(0)
    controls = bytes(set(range(32)) - set(b"\t\n\r\f\x1a"))
    is_plain = len(start.translate(None, controls)) == len(start)
    # A table's title may begin as a signature does.
    signed = (each.name for each in FORMATS.values() if start.startswith(each.magic))
    found = None if is_plain else next(signed, None)
    name = canonical_name(Path(path).suffix[1:] if given is None else given)
    if given is None and raw.GQRX.search(path):
        name = "cf32"
    if (found, name) == ("hdf5", "netcdf"):  # NetCDF 4 is a kind of HDF5
        found = name
    if given is not None and name is None:
        raise ValueError(
            f"the format cannot be {given!r}; {suggest(given, [*raw.NAMES, *FORMATS])}"
        )
    if found and name not in (None, found, "sigmf"):
        raise ValueError(f"its content is {found}, and not {name}; give {option('format', found)}")
    for magic, what in _UNREAD.items():
        if (
            start.startswith(magic)
            and not (given and raw.is_raw(given))
            and name not in ("mat", "npz")
        ):
            raise ValueError(f"it is {what}")
    if name or found:
        return name or str(found)
    if Path(path).suffix.lower() == ".dat" and comtrade.beside(path, ".cfg"):
        return "comtrade"
    if start.lstrip()[:1] in (b"{", b"<"):
        raise ValueError("it is JSON or XML; convert it to CSV")
    if (marked_encoding(start) or is_plain) and any(end in start for end in b"\r\n"):
        return "text"
    raise ValueError(f"cannot tell its format; give {option('format')}, such as cu8 or cf32")
