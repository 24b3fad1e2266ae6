"""What a format's module provides."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ..._support.types import Array
from .._recording import Description, Options, Source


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

    def companion(self) -> bytes:
        """The content of the first file, where there are two."""
        return b""

    def header(self, count: int) -> bytes:
        return b""

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        """The bytes of (T, channels) samples, which start at index `first`."""
        raise NotImplementedError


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


def as_stored(samples: Array, dtype: Any) -> Array:
    if samples.dtype == dtype:
        return np.ascontiguousarray(samples)
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(samples, dtype)
    except FloatingPointError:
        raise ValueError("the samples are too large for cf32; write them to .npy") from None
