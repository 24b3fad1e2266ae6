"""Writing a recording whole or in chunks, so that the file appears whole or not at all."""

import contextlib
import dataclasses
import os
import sys
from pathlib import PurePath
from types import TracebackType
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_numbers, as_real, with_nan
from .._support.files import WholeWrites, write_atomically
from .._support.settings import HasSettings
from .._support.timestamps import as_times
from .._support.types import Array, FilePath
from . import _encoders
from ._formats import sigmf
from ._formats.raw import FORMATS
from ._reader import Reader, format_named
from ._recording import CHUNK, Description, Recording


def write(
    path: FilePath,
    recording: Recording | ArrayLike,
    sample_rate: float | None = None,
    *,
    format: str | None = None,
) -> None:
    """Write a `Recording`, with its times and metadata where the format has room, or plain samples.

    The other arguments are those of `Writer`.
    """
    whole = (
        recording
        if isinstance(recording, Recording)
        else Recording(as_numbers("samples", recording))
    )
    with Writer(path, whole, sample_rate, format=format) as writer:
        writer.write(whole.samples, whole.times)


class Writer(HasSettings):
    """A file to write in chunks. It appears when the ``with`` block ends without an exception.

    Parameters
    ----------
    path : path, or "-" for standard output
    like : Reader or Recording, optional
        Gives the sample rate, the names and the metadata.
    sample_rate : float, optional
    format : str, optional
        "csv", "tsv", "npy", "wav", "sigmf", or raw IQ such as "cf32". By default it is the
        extension, and cf32 for standard output.
    """

    def __init__(
        self,
        path: FilePath,
        like: Reader | Recording | None = None,
        sample_rate: float | None = None,
        *,
        format: str | None = None,
    ) -> None:
        self._settings = {"path": os.fspath(path), "like": like}
        self._like = Description() if like is None else Description(**like._description())
        if sample_rate is not None:
            self._like = dataclasses.replace(
                self._like, sample_rate=as_real("sample_rate", sample_rate, 0)
            )
        name = format or (
            "cf32" if self.path in ("-", os.devnull) else PurePath(self.path).suffix[1:]
        )
        self._format, self._separator = format_named(name), "\t" if name.lower() == "tsv" else ","
        is_pair = self.path.lower().endswith((sigmf.META, sigmf.DATA))
        if self._format in (None, "mat", "comtrade") or (self._format == "sigmf") != is_pair:
            raise ValueError(
                f"cannot tell how to write {self.path}: name it .csv, .npy, .wav, .sigmf-meta, or "
                f"as raw IQ ({', '.join(FORMATS)})"
            )
        self._paths = sigmf.pair_of(self.path) if is_pair else (self.path,)
        self._settings |= {"sample_rate": self._like.sample_rate, "format": name}
        self._stack = contextlib.ExitStack()
        self._encoder: _encoders.Encoder | None = None
        self._count = 0
        self._fills_gaps = False  # whether the samples of `like` come with their gaps filled
        self._partial: tuple[str, int] | None = None  # a file to keep and go on with, and its size

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(write_atomically(path)) for path in self._paths[:-1]]
            self._meta: IO[bytes] | None = files[0] if files else None
            self._file: Any = (
                WholeWrites(sys.stdout)
                if self.path == "-"
                else stack.enter_context(write_atomically(self._paths[-1], self._partial))
            )
            self._stack = stack.pop_all()
        return self

    def _check(self, samples: Array, times: Array | None) -> None:
        if samples.ndim not in (1, 2) or 0 in samples.shape[1:]:
            raise ValueError(f"samples must have shape (T,) or (T, channels); got {samples.shape}")
        if times is not None and (
            times.shape != samples.shape[:1] or times.dtype.kind not in "Mmfiu"
        ):
            raise ValueError(
                f"times must be {len(samples)} numbers or datetime64; got {times.dtype} of shape "
                f"{times.shape}"
            )

    def write(self, samples: ArrayLike, times: ArrayLike | None = None) -> None:
        """Append samples (T,) or (T, channels). CSV keeps their `times`, in UTC if zoned."""
        block = as_numbers("samples", samples)
        stamps, has_zone = (None, None) if times is None else as_times("times", times)
        self._check(block, stamps)
        if stamps is not None and stamps.dtype.kind == "m":
            stamps = stamps / np.timedelta64(1, "s")
        is_utc = bool(has_zone or self._like.metadata.get("is_utc"))
        block = with_nan(
            block,
            block.dtype.char
            if block.dtype.char in "fFD"
            else "D"
            if block.dtype.kind == "c"
            else "d",
        )
        block = block[:, None] if block.ndim == 1 else block
        form = block.shape[1], block.dtype.kind == "c", stamps is not None, is_utc
        if self._encoder is None:
            self._encoder = self._begin(block.dtype, block.shape[1], stamps, is_utc)
            self._form = form
        elif form != self._form:
            raise ValueError(
                "all chunks must be alike in their channels, in being complex and in having "
                "times, with a zone or without"
            )
        for start in range(0, len(block), CHUNK):
            part = slice(start, start + CHUNK)
            data = self._encoder.encode(
                block[part], None if stamps is None else stamps[part], self._count + start
            )
            self._file.write(data if isinstance(data, bytes) else data.data)
        self._file.flush()
        self._count += len(block)

    def _begin(
        self, dtype: np.dtype[np.generic], channels: int, times: Array | None, is_utc: bool
    ) -> _encoders.Encoder:
        encoder: _encoders.Encoder
        if self._meta is not None:
            datatype = f"{'c' if dtype.kind == 'c' else 'r'}f{32 if dtype.char in 'fF' else 64}_le"
            self._meta.write(sigmf.metadata_for(self._like, datatype, channels, self._fills_gaps))
            self._meta.flush()  # so that a full disk shows before the samples take their place
            encoder = _encoders.Raw(datatype)
        elif self._format == "text":
            encoder = _encoders.Csv(dtype, channels, self._like, times, is_utc, self._separator)
        elif self._format == "npy":
            encoder = _encoders.Npy(dtype, channels)
        elif self._format == "wav":
            encoder = _encoders.Wav(dtype, channels, self._like.sample_rate)
        else:
            encoder = _encoders.Raw(str(self._format))
        if encoder.has_count and not self._file.seekable():
            raise ValueError(f"{self._format} cannot go to a pipe, since its length comes first")
        if not (self._partial and self._partial[1]):
            self._file.write(encoder.header(0))
        return encoder

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if kind is not None:
            self._stack.__exit__(kind, error, traceback)
            return
        with self._stack:
            if self._encoder is None:
                self.write(np.empty(0, np.complex64))
            if self._encoder and self._encoder.has_count:
                self._file.seek(0)
                self._file.write(self._encoder.header(self._count))
