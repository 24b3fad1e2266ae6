"""Opening a file of any format, and reading it whole or in chunks."""

import contextlib
import copy
import dataclasses
import os
import sys
from collections.abc import Iterable, Iterator
from typing import IO, Any, Self

import numpy as np

from .._support.arguments import as_count, as_real, option, suggest
from .._support.files import bytes_of, naming, read_some, temporary_file
from .._support.memory import check_fits
from .._support.settings import HasSettings
from .._support.types import FilePath
from . import _columns, _timeline
from ._formats import format_named, name_of_input
from ._formats.raw import MAX_CHANNELS
from ._recording import Chunk, Description, Options, Recording
from ._resampled import resampled

_COMMON = {*_columns.OPTIONS, "toward", "format", "sample_rate"}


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
        "text", "sigmf", "wav", "flac", "ogg", "w64", "npy", "npz", "mat", "netcdf", "hdf5",
        "comtrade", or raw IQ such as "cu8" and "cs16_be". By default it follows from the
        extension and the content.
    real, imag : name, or a list of them for several channels
        In a container, "vel[0]" picks along the first axis that is not time, and "vars.vel" is
        inside a struct or a group.
    speed, direction : name
        The direction is in degrees clockwise from north, and is where a wind comes from. For a
        current, give ``toward=True``.
    magnitude, angle : name
        Of a complex number. An angle whose unit the file does not give is named as "phi (deg)".
    phases : three names
    column : name, or a list of them
        Columns to take as they are, such as complex ones.
    time : name, a list of them, or False
        The columns or the variable that hold the times. False takes the rows as they stand.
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
    label : str
        The path, or "standard input", for messages.
    paths : tuple of str
        All the files that it reads.
    format, kind, names, sample_rate, gaps, counts, notes, metadata
        As in docs/files.md.
    """

    def __init__(self, path: FilePath, **options: Any) -> None:
        asked, source = _checked(options), os.fspath(path)
        self.label = "standard input" if source == "-" else source
        file: IO[bytes] | None = bytes_of(sys.stdin, "input") if source == "-" else None
        with contextlib.ExitStack() as stack, self._blaming():
            file = file or stack.enter_context(open(path, "rb"))
            self._is_stream = source == "-" or not file.seekable()
            name = name_of_input(source, asked.format, None if self._is_stream else file)
            found = format_named(name)
            for key in options.keys() - set(found.options) - _COMMON:
                if options[key] is not None:
                    raise ValueError(f"{option(key)} does not go with the format {name}")
            if self._is_stream and found.needs_seeking:
                stream, file = file, stack.enter_context(temporary_file())
                piece = memoryview(bytearray(1 << 16))
                while count := read_some(stream, piece):
                    file.write(piece[:count])
                file.seek(0)
                self._is_stream = False
            given = dataclasses.replace(asked, format=name)
            self._source = found.open(source, file, given, stack)
            if self._source.length == 0:
                raise ValueError("it holds no samples")
            self._stack = stack.pop_all()
        super().__init__(**self._source._description())
        self.length, self.sample_rate = self._source.length, given.sample_rate or self.sample_rate
        self.paths = source, *self._source.other_paths
        self._settings = {"path": source} | vars(asked)
        self._held: list[Chunk] | None = []
        self._stream, self._as_recorded = self._source.chunks(0), self._source

    def resampled(self, longest: float | None = None) -> Self:
        """A reader of evenly spaced samples, for a file with several rates; else this reader.

        They are interpolated to the highest rate. Samples that lie over `longest` seconds apart
        have missing ones between them. Closing either reader closes both.
        """
        if "rates" not in self.metadata or self._settings["sample_rate"]:
            return self
        longest = None if longest is None else as_real("longest", longest, 0)
        even = copy.copy(self)
        with self._blaming():
            even._source = resampled(self._as_recorded, longest)
        even.length, even.sample_rate = even._source.length, even._source.sample_rate
        even.notes = [*self._as_recorded.notes, f"it is resampled to {even.sample_rate:.6g} Hz"]
        return even

    @contextlib.contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            with naming(self.label):
                yield
        except ValueError as error:
            raise ValueError(f"{self.label}: {error}") from None
        except RecursionError:
            raise ValueError(f"{self.label}: its content is nested too deeply") from None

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
                check_fits(2 * count * chunk.samples[0].nbytes, f"reading {self.label} whole")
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

    def __exit__(self, *exception: object) -> None:
        self.close()


def _checked(options: dict[str, Any]) -> Options:
    for name in options.keys() - Options.__dataclass_fields__.keys():
        raise TypeError(f"{name!r} is no option; {suggest(name, Options.__dataclass_fields__)}")
    if options.get("sample_rate") is not None:
        as_real("sample_rate", options["sample_rate"], 0)
    if options.get("channels") is not None:
        as_count("channels", options["channels"], 1, MAX_CHANNELS)
    return Options(**options)
