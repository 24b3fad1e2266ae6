"""What a format's module provides."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ..._support.types import Array
from .._recording import Description, Options, Source

_LIBRARY_ERRORS = OSError, RuntimeError, TypeError, LookupError, ArithmeticError, EOFError


@dataclass
class Encoder:
    """Writes a header, whose size does not depend on the samples that follow, and then those."""

    format: str
    like: Description
    dtype: np.dtype[Any]
    channels: int
    times: Array | None  # those of the first chunk
    is_utc: bool
    fills_gaps: bool

    has_count = False  # whether the header has to be written again at the end
    keeps_times = False

    def companion(self, has_gaps: bool) -> bytes:
        """The content of the first file, where there are two. The gaps are those of `like`."""
        return b""

    def header(self, count: int) -> bytes:
        return b""

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        """The bytes of (T, channels) samples, which start at index `first`."""
        raise NotImplementedError

    def times_of(self, times: Array | None, first: int, count: int) -> Array:
        """Those that were given, or else those of the sample rate."""
        return (first + np.arange(count)) / (self.like.sample_rate or 1) if times is None else times


@dataclass(frozen=True)
class Format:
    """`options` are those that its reader takes, beside the ones of all formats."""

    name: str
    open: Callable[[str, IO[bytes], Options, contextlib.ExitStack], Source]
    encoder: type[Encoder] | None = None
    extensions: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    options: tuple[str, ...] = ()
    needs_seeking: bool = True
    paths: Callable[[str], tuple[str, ...]] = lambda path: (path,)  # to write, or () if it cannot


def polar_parts(samples: Array, kind: str) -> list[Array]:
    """The speeds and the directions of a wind or a current."""
    toward = samples if kind == "toward" else -samples
    return [abs(samples), np.degrees(np.arctan2(toward.real, toward.imag)) % 360]


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def most_unpacked(file: IO[bytes]) -> int:
    """Recordings hardly compress tenfold. Far more is a false claim, or made to fill a memory."""
    return max(1 << 26, 200 * size_of(file))


def check_unpacked(size: int, file: IO[bytes]) -> None:
    if size > most_unpacked(file):
        raise ValueError(
            f"it claims to unpack to {size:,} bytes, far more than a recording of {size_of(file):,}"
            " can hold; if that is true, save it without compression"
        )


@contextlib.contextmanager
def library_errors(what: str, *more: type[Exception]) -> Iterator[None]:
    """Turns what a format's own library raises for a bad file into ValueError."""
    errors: tuple[type[Exception], ...] = (*_LIBRARY_ERRORS, *more)
    try:
        yield
    except errors as e:
        cause = getattr(e, "strerror", None) or e
        raise ValueError(f"it is damaged, or is no {what} file: {cause}") from None


def as_stored(samples: Array, dtype: Any) -> Array:
    if samples.dtype == dtype:
        return np.ascontiguousarray(samples)
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(samples, dtype)
    except FloatingPointError:
        raise ValueError("the samples are too large for cf32; write them to .npy") from None
