"""Writing a recording whole or in chunks, so that the file appears whole or not at all."""

import contextlib
import dataclasses
import os
import sys
import warnings
from pathlib import PurePath
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_count, as_flag, as_numbers, as_real, with_nan
from .._support.files import WholeWrites, write_atomically
from .._support.settings import HasSettings
from .._support.timestamps import as_times
from .._support.types import Array, FilePath
from ._formats import canonical_name, format_named, raw
from ._formats.base import Encoder
from ._reader import Reader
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
    if not isinstance(recording, Recording):
        recording = Recording(as_numbers("samples", recording))
    with Writer(path, recording, sample_rate, format=format) as writer:
        writer.write(recording.samples, recording.times)


class Writer(HasSettings):
    """A file to write in chunks. It appears when the ``with`` block ends without an exception.

    Parameters
    ----------
    path : path, or "-" for standard output
    like : Reader or Recording, optional
        Gives the sample rate, the names and the metadata.
    sample_rate : float, optional
    format : str, optional
        "csv", "tsv", "netcdf", "npy", "wav", "sigmf", or raw IQ such as "cf32". By default it is
        the extension, and cf32 for standard output.
    fill_gaps : bool
        Says that the samples come with the gaps of `like` filled, which moves SigMF's annotations.
    resume : (int, int), optional
        What `sync` returned, or (0, 0) at first. The samples then grow in PATH.part, which stays
        after a failure, and go on from there.

    Attributes
    ----------
    paths : tuple of str
        All the files that it writes. The last has the samples.
    """

    def __init__(
        self,
        path: FilePath,
        like: Reader | Recording | None = None,
        sample_rate: float | None = None,
        *,
        format: str | None = None,
        fill_gaps: bool = False,
        resume: tuple[int, int] | None = None,
    ) -> None:
        path = os.fspath(path)
        self._like = Description() if like is None else Description(**like._description())
        self._length = len(like.samples) if isinstance(like, Recording) else like and like.length
        if sample_rate is not None:
            self._like = dataclasses.replace(
                self._like, sample_rate=as_real("sample_rate", sample_rate, 0)
            )
        name = format or ("cf32" if path in ("-", os.devnull) else PurePath(path).suffix[1:])
        canonical = canonical_name(name)
        found = format_named(canonical or "")
        self.paths, is_pair = found.paths(path), bool(format_named("sigmf").paths(path))
        if not (canonical and found.encoder and len(self.paths) == 1 + is_pair):
            raise ValueError(
                f"cannot tell how to write {path}: name it .csv, .nc, .npy, .wav, .sigmf-meta, or "
                f"as raw IQ ({', '.join(raw.NAMES)})"
            )
        if canonical == "text":
            canonical = "tsv" if name.lower() == "tsv" else "csv"
        self._settings = {"path": path, "like": like, "sample_rate": self._like.sample_rate}
        self._settings |= {"format": canonical, "resume": resume}
        self._settings["fill_gaps"] = as_flag("fill_gaps", fill_gaps)
        self._kind, self._stack = found.encoder, contextlib.ExitStack()
        self._encoder: Encoder | None = None
        self._size, self._count = (as_count("resume", each) for each in resume or (0, 0))

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(write_atomically(path)) for path in self.paths[:-1]]
            self._meta: IO[bytes] | None = files[0] if files else None
            self._file: Any = (
                WholeWrites(sys.stdout)
                if self.path == "-"
                else stack.enter_context(
                    write_atomically(
                        self.paths[-1], self.resume and (f"{self.paths[-1]}.part", self._size)
                    )
                )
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
        """Append samples (T,) or (T, channels). CSV and NetCDF keep their `times`."""
        block = as_numbers("samples", samples)
        stamps, has_zone = (None, None) if times is None else as_times("times", times)
        self._check(block, stamps)
        if stamps is not None and stamps.dtype.kind == "m":
            stamps = stamps / np.timedelta64(1, "s")
        is_utc = bool(has_zone or self._like.metadata.get("is_utc"))
        kind = (
            block.dtype.char if block.dtype.char in "fFD" else {"c": "D"}.get(block.dtype.kind, "d")
        )
        block = with_nan(block, kind)
        block = block[:, None] if block.ndim == 1 else block
        form = block.shape[1], block.dtype.kind == "c", stamps is not None, is_utc
        if self._encoder is None:
            self._encoder = self._begin(block, stamps, is_utc)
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

    def sync(self) -> tuple[int, int]:
        """Put what was written on the disk, and return its bytes and its samples."""
        os.fsync(self._file.fileno())
        return self._file.tell(), self._count

    def _begin(self, block: Array, times: Array | None, is_utc: bool) -> Encoder:
        if times is not None and times.dtype.kind == "M" and len(times) and not self.resume:
            day = str(times[0].astype("M8[D]"))
            self._like.metadata = {"first_day": day} | self._like.metadata
        form = block.dtype, block.shape[1], times, is_utc
        encoder = self._kind(self.format, self._like, *form, self.fill_gaps)
        if self._meta is not None:
            self._meta.write(encoder.companion(has_gaps=False))
            self._meta.flush()  # so that a full disk shows before the samples take their place
        if encoder.has_count and not self._file.seekable():
            raise ValueError(f"{self.format} cannot go to a pipe, since its length comes first")
        if not self._size:
            self._file.write(encoder.header(0))
        return encoder

    def __exit__(self, *exception: Any) -> None:
        if exception[0] is not None:
            self._stack.__exit__(*exception)
            return
        with self._stack:
            if self._encoder is None:
                self.write(np.empty(0, np.complex64))
            if self._encoder and self._encoder.has_count:
                self._file.seek(0)
                self._file.write(self._encoder.header(self._count))
            # Samples as many as those of `like` still have its gaps between them.
            is_as_read = self._count == self._length and not self.fill_gaps
            has_gaps = is_as_read and len(self._like.gaps) > 0
            if self._encoder and self._meta is not None and has_gaps:
                self._meta.seek(0)
                self._meta.write(self._encoder.companion(has_gaps))
                self._meta.truncate()
                self._meta.flush()
        if self._encoder and not (self._encoder.keeps_times and self._form[2]):
            self._warn_of_lost_times(has_gaps and self._meta is None, self._count == self._length)

    def _warn_of_lost_times(self, closes_gaps: bool, is_as_read: bool) -> None:
        if closes_gaps:
            warnings.warn(
                f"{self.path} has no times, so {self._like.gaps[:, 1].sum():,} absent samples do "
                "not show in it; read with fill_gaps=True to write them as missing",
                stacklevel=3,
            )
        elif is_as_read and "rates" in self._like.metadata and not self._like.sample_rate:
            warnings.warn(
                f"{self.path} has no times, so the changes of the sample rate do not show in it; "
                "write CSV or NetCDF, or read with Reader.resampled",
                stacklevel=3,
            )
