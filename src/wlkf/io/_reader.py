"""Opening a file of any format, and reading it whole or in chunks."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np

from .._support.arguments import as_count, as_real, suggest
from .._support.encodings import marked_encoding
from .._support.files import bytes_of, naming, read_some, temporary_file
from .._support.memory import check_fits
from .._support.settings import HasSettings
from .._support.types import FilePath
from . import _timeline
from ._formats import arrays, comtrade, sigmf, wav
from ._formats.raw import FORMATS, MAX_CHANNELS, is_raw, open_raw
from ._formats.text import table
from ._recording import Chunk, Description, Options, Recording, option

_COLUMNS = {"real", "imag", "speed", "direction", "toward", "phases", "column"}
# For each format its reader, and the options that it takes besides those of all.
_FORMATS: dict[str, tuple[Any, set[str]]] = {
    "sigmf": (sigmf.open_sigmf, {"center"}),
    "wav": (wav.open_wav, set()),
    "npy": (arrays.open_npy, {"channels"}),
    "mat": (arrays.open_mat, {"channels"}),
    "comtrade": (comtrade.open_comtrade, {"encoding"}),
    "text": (
        table.open_table,
        {"time", "encoding", "separator", "decimal", "date_order", "missing"},
    ),
}
_RAW = (open_raw, {"channels", "center"})
_ALIASES = {
    **dict.fromkeys(("sigmf-meta", "sigmf-data"), "sigmf"),
    **dict.fromkeys(("wave", "rf64"), "wav"),
    **dict.fromkeys(("cfg", "cff"), "comtrade"),
    **dict.fromkeys(("csv", "tsv", "txt"), "text"),
}
_MAGIC = {b"\x93NUMPY": "npy", b"MATLAB ": "mat", b"RIFF": "wav", b"RIFX": "wav", b"RF64": "wav"}
_UNREAD = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV",
    b"\x1f\x8b\x08\x00": "compressed; unpack it",
    b"\x1f\x8b\x08\x08": "compressed; unpack it",
    **dict.fromkeys(
        (b"CDF\x01", b"CDF\x02", b"\x89HDF"), "NetCDF or HDF5; convert it to .npy or CSV"
    ),
}


def read(path: FilePath, **options: Any) -> Recording:
    """A whole file. The options are those of `Reader`.

    Examples
    --------
    >>> import pathlib, tempfile, wlkf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wind.csv")
    ...     _ = path.write_text("Speed;Direction\\n10,0;270\\n2,5;VRB\\n")
    ...     wlkf.io.read(path).samples.real
    array([10., nan])
    """
    with Reader(path, **options) as reader:
        return reader.read()


class Reader(Description, HasSettings, settings=Options.__dataclass_fields__):
    """A file to read in chunks, in constant memory. Use it in a ``with`` block.

    Columns and channels go by name, in any letter case, or by number from 0. Without a choice, they
    are found where that is plain. Bad or ambiguous content raises ValueError.

    Parameters
    ----------
    path : path, or "-" for standard input
    format : str, optional
        "sigmf", "wav", "npy", "mat", "comtrade", "text", or raw IQ such as "cu8" and "cs16_be". By
        default it follows from the extension and the content.
    real, imag : name, or a list of them for several channels
    speed, direction : name
        The direction is in degrees clockwise from north, and is where a wind comes from. For a
        current, give ``toward=True``.
    phases : three names
    column : name, or a list of them
        Columns to take as they are, such as complex ones.
    time : name, a list of them, or False
        The columns of a table that hold its times. False takes the rows as they stand.
    sample_rate : float
        In Hz, in place of the file's.
    channels : int
        How many are interleaved in raw IQ, or which axis of a matrix has them.
    center : float
        The zero of unsigned samples.
    encoding, separator, decimal : str
    date_order : {"dmy", "mdy", "ymd"}
    missing : list of codes, or a mapping from columns to such lists
        In place of the usual numeric codes of a table.

    Attributes
    ----------
    length : int or None
        The samples in the file, if that is known.
    format, kind, names, sample_rate, gaps, counts, notes, metadata
        As in docs/files.md.
    """

    def __init__(self, path: FilePath, **options: Any) -> None:
        self._options = _checked(options)
        fixed = {k: v for k, v in vars(self._options).items() if k not in ("format", "sample_rate")}
        self._settings = fixed | {"path": os.fspath(path)}
        self._name = "standard input" if self.path == "-" else self.path
        file: IO[bytes] | None = bytes_of(sys.stdin, "input") if self.path == "-" else None
        with contextlib.ExitStack() as stack, self._blaming():
            file = file or stack.enter_context(open(path, "rb"))
            self._is_stream = self.path == "-" or not file.seekable()
            name = _format_of(self.path, self._options.format, None if self._is_stream else file)
            opener, own = _FORMATS.get(name, _RAW)
            for key in options.keys() - own - _COLUMNS - {"format", "sample_rate"}:
                if options[key] is not None:
                    raise ValueError(f"{option(key)} does not go with the format {name}")
            if self._is_stream and name in _FORMATS:
                stream, file = file, stack.enter_context(temporary_file())
                piece = memoryview(bytearray(1 << 16))
                while count := read_some(stream, piece):
                    file.write(piece[:count])
                file.seek(0)
                self._is_stream = False
            given = dataclasses.replace(self._options, format=name)
            self._source = opener(self.path, file, given, stack)
            if self._source.length == 0:
                raise ValueError("it holds no samples")
            self._stack = stack.pop_all()
        super().__init__(**self._source._description())
        self.length, self.sample_rate = self._source.length, given.sample_rate or self.sample_rate
        self._held: list[Chunk] | None = []
        self._stream = self._source.chunks(0)

    @contextlib.contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            with naming(self._name):
                yield
        except ValueError as error:
            raise ValueError(f"{self._name}: {error}") from None
        except RecursionError:
            raise ValueError(f"{self._name}: its content is nested too deeply") from None

    def _paths(self) -> tuple[str, ...]:
        return self.path, *self._source.other_paths

    def _from(self, start: int, holds: bool) -> Iterator[Chunk]:
        """The source's chunks. A pipe gives again only those that a limited read held."""
        if not self._is_stream:
            yield from self._source.chunks(start)
            return
        if self._held is None:
            raise ValueError("it is a pipe, and has been read")
        held = list(self._held)
        self._held = self._held if holds else None
        yield from held
        for chunk in self._stream:
            if self._held is not None:
                self._held.append(chunk)
            yield chunk

    def _chunks(self, start: int, fill_gaps: bool, holds: bool) -> Iterator[Chunk]:
        with self._blaming():
            fills = fill_gaps and len(self.gaps)
            chunks: Iterable[Chunk] = self._from(0 if fills else start, holds)
            if fills:
                chunks = _timeline.filled(chunks, self.gaps, self.length or 0)
            is_empty = True
            for first, samples, times in chunks:
                is_empty, skip = False, max(0, start - first)
                if skip < len(samples):
                    yield Chunk(
                        first + skip, samples[skip:], None if times is None else times[skip:]
                    )
            if is_empty and not start:
                raise ValueError("it holds no samples")

    def _recording(self, chunk: Chunk, gaps: Any) -> Recording:
        samples = chunk.samples[:, 0] if chunk.samples.shape[1] == 1 else chunk.samples
        return Recording(samples, chunk.times, **self._description() | {"gaps": gaps})

    def chunks(self, start: int = 0, *, fill_gaps: bool = False) -> Iterator[Recording]:
        """The samples from `start` on, a piece at a time, as iterating over the reader does.

        `fill_gaps` puts missing samples into the gaps in time, and `start` then counts those too.
        """
        for chunk in self._chunks(as_count("start", start), fill_gaps, holds=False):
            yield self._recording(chunk, self._gaps_in(chunk, fill_gaps))

    def _gaps_in(self, chunk: Chunk, are_filled: bool) -> Any:
        if are_filled or not len(self.gaps):
            return self.gaps[:0]
        ends = np.searchsorted(self.gaps[:, 0], [chunk.first, chunk.first + len(chunk.samples)])
        return self.gaps[slice(*ends)] - [chunk.first, 0]

    def read(self, limit: int | None = None, *, fill_gaps: bool = False) -> Recording:
        """All the samples, or the first `limit`. Those can be read again, even from a pipe."""
        limit = None if limit is None else as_count("limit", limit, 1)
        pieces: list[Chunk] = []
        for chunk in self._chunks(0, fill_gaps, holds=limit is not None):
            if not pieces:
                count = min(self.length or 0, limit or sys.maxsize)
                check_fits(2 * count * chunk.samples[0].nbytes, f"reading {self._name} whole")
            pieces.append(chunk)
            if limit and chunk.first + len(chunk.samples) >= limit:
                break
        _, samples, times = zip(*pieces, strict=True)
        whole = Chunk(
            0,
            np.concatenate(samples)[:limit],
            None if times[0] is None else np.concatenate(times)[:limit],
        )
        return self._recording(whole, self._gaps_in(whole, fill_gaps))

    def __iter__(self) -> Iterator[Recording]:
        return self.chunks()

    def close(self) -> None:
        """Release the file, as the end of a ``with`` block does."""
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self.close()


def _checked(options: dict[str, Any]) -> Options:
    for name in options.keys() - Options.__dataclass_fields__.keys():
        raise TypeError(f"{name!r} is no option; {suggest(name, Options.__dataclass_fields__)}")
    if options.get("sample_rate") is not None:
        as_real("sample_rate", options["sample_rate"], 0)
    if options.get("channels") is not None:
        as_count("channels", options["channels"], 1, MAX_CHANNELS)
    return Options(**options)


def format_named(name: str) -> str | None:
    """The format that a name or an extension stands for."""
    name = _ALIASES.get(name.lower(), name.lower())
    return name if name in _FORMATS or is_raw(name) else None


def _format_of(path: str, given: str | None, file: IO[bytes] | None) -> str:
    start = b""
    if file is not None:
        start = file.read(4096)
        file.seek(0)
    found = next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)
    name = format_named(Path(path).suffix[1:] if given is None else given)
    if given is not None and name is None:
        raise ValueError(f"the format cannot be {given!r}; {suggest(given, [*FORMATS, *_FORMATS])}")
    if found and name not in (None, found, "sigmf"):
        raise ValueError(f"its content is {found}, and not {name}; give {option('format', found)}")
    for magic, what in _UNREAD.items():
        if start.startswith(magic) and not (given and is_raw(given)) and name != "mat":
            raise ValueError(f"it is {what}")
    if name or found:
        return name or str(found)
    if Path(path).suffix.lower() == ".dat" and comtrade.beside(path, ".cfg"):
        return "comtrade"
    if start.lstrip()[:1] in (b"{", b"<"):
        raise ValueError("it is JSON or XML; convert it to CSV")
    controls = bytes(set(range(32)) - set(b"\t\n\r\f\x1a"))
    is_text = marked_encoding(start) or len(start.translate(None, controls)) == len(start)
    if is_text and any(end in start for end in b"\r\n"):
        return "text"
    raise ValueError(f"cannot tell its format; give {option('format')}, such as cu8 or cf32")
