"""Raw IQ: interleaved real and imaginary parts, with no header. Other formats hold it too."""

import contextlib
import functools
import os
import re
import stat
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from ..._support.arguments import as_real, option
from ..._support.files import read_some
from ..._support.types import Array
from .. import _columns
from .._recording import CHUNK, Chunk, Options, Source
from .base import Encoder, Format, as_stored

NAMES = ("cf32", "cf64", "cs32", "cs16", "cs8", "cu32", "cu16", "cu8")
MAX_CHANNELS = 1 << 16
# So long that the time in Python hardly counts.
_FILE_CHUNK = 8 * CHUNK
_ALIASES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8"}
_NAME = re.compile(r"([cr])(f32|f64|[sui](?:8|16|32))(_le|_be)?")


def is_raw(name: str) -> bool:
    name = _ALIASES.get(name.lower(), name.lower())
    return name.startswith("c") and bool(_NAME.fullmatch(name))


@dataclass(frozen=True)
class RawFormat:
    """How one part of a sample is stored. Integers map to ±1 as (value - center) / scale."""

    name: str
    part: np.dtype[Any]
    is_complex: bool = True
    center: float = 0
    scale: float = 1

    @classmethod
    @functools.lru_cache
    def named(cls, name: str, center: float | None = None) -> "RawFormat":
        """From a name such as cs16_be, or SigMF's ci16_le and rf32_le."""
        match = _NAME.fullmatch(_ALIASES.get(name.lower(), name.lower()))
        if not match:
            raise ValueError(f"{name!r} is no type of sample")
        bits, order = int(match[2][1:]), ">" if match[3] == "_be" else "<"
        part = np.dtype(f"{order}{match[2][0].replace('s', 'i')}{bits // 8}")
        if part.kind == "u":
            top = 2**bits - 1
            center = top / 2 if center is None else as_real("center", center, 0, top)
            return cls(match[0], part, match[1] == "c", center, max(center, top - center))
        if center is not None:
            raise ValueError(f"a center goes with unsigned samples (cu8), and these are {name}")
        return cls(
            match[0], part, match[1] == "c", scale=2 ** (bits - 1) if part.kind == "i" else 1
        )

    @property
    def sample_bytes(self) -> int:
        return self.part.itemsize << self.is_complex

    def decode(self, data: Array) -> Array:
        """Whole samples from their bytes, in single precision where that holds them."""
        if self.part.kind == "V":  # 24 bits, as the top of 32
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, 1:] = data.reshape(-1, 3)
            stored = wide.view("<i4").ravel() >> 8
            parts = stored.astype(np.float32)
        else:
            parts = data.view(self.part).astype(np.result_type(self.part.newbyteorder("="), "f4"))
        if self.center:
            parts -= self.center
        if self.scale != 1:
            parts /= self.scale
        return np.asarray(parts.view(parts.dtype.char.upper()) if self.is_complex else parts)


def frames(
    file: IO[bytes], raw: RawFormat, channels: int, offset: int, count: int, start: int = 0
) -> Iterator[Chunk]:
    """The `count` samples that lie from `offset` on, from the chunk that holds `start`."""
    size, step = raw.sample_bytes * channels, max(1, _FILE_CHUNK // channels)
    for first in range(start // step * step, count, step):
        file.seek(offset + first * size)
        wanted = min(step, count - first) * size
        if len(data := file.read(wanted)) < wanted:
            raise ValueError("it became shorter while it was being read")
        yield Chunk(first, raw.decode(np.frombuffer(data, np.uint8)).reshape(-1, channels))


def arriving(stream: Any, raw: RawFormat, channels: int) -> Iterator[Chunk]:
    """Samples as they arrive through a pipe, however the reads split them."""
    size, first = raw.sample_bytes * channels, 0
    buffer, held = np.empty(max(1, CHUNK // channels) * size, np.uint8), 0
    while received := read_some(stream, buffer[held:].data):
        whole, held = divmod(held + received, size)
        if whole:
            samples = raw.decode(buffer[: whole * size]).reshape(whole, channels)
            buffer[:held] = buffer[whole * size : whole * size + held]
            yield Chunk(first, samples)
            first += whole
    _warn_of_leftover(held, raw, size)


def whole_frames(size: int, raw: RawFormat, channels: int) -> int:
    count, left = divmod(size, raw.sample_bytes * channels)
    _warn_of_leftover(left, raw, raw.sample_bytes * channels)
    return count


def _warn_of_leftover(left: int, raw: RawFormat, size: int) -> None:
    if left:
        warnings.warn(
            f"{left} byte{'s' * (left > 1)} left over at the end, less than a {raw.name} sample of "
            f"{size}; the input was cut short, or is in another format",
            stacklevel=2,
        )


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def open_raw(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    raw, channels = RawFormat.named(str(options.format), options.center), options.channels or 1
    is_file = path != "-" and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    length = whole_frames(size_of(file), raw, channels) if is_file else None

    def chunks(start: int) -> Iterator[Chunk]:
        pieces = (
            arriving(file, raw, channels)
            if length is None
            else frames(file, raw, channels, 0, length, start)
        )
        for chunk in pieces:
            if chunk.first == 0 and raw.part.kind == "f":
                _check_plausible(chunk.samples, raw)
            yield chunk

    source = Source(format=raw.name, chunks=chunks, length=length)
    # The convention of rtl_433, as in g001_433.92M_250k.cu8.
    if match := re.search(r"_[\d.]+M(?:Hz)?_(\d+(?:\.\d+)?)k(?:sps)?$", PurePath(path).stem):
        source.sample_rate = 1e3 * float(match[1]) or None
        source.notes += ["the sample rate is from the file's name"] * (not options.sample_rate)
    return _columns.of_channels(source, channels, True, options)


def _check_plausible(samples: Array, raw: RawFormat) -> None:
    """Floats that are misread have exponents all over their range."""
    with np.errstate(invalid="ignore"):
        sizes = abs(samples.view(samples.real.dtype))
        if min((sizes > 1e20).mean(), ((sizes > 0) & (sizes < 1e-20)).mean()) > 0.02:
            warnings.warn(
                f"the values range from below 1e-20 to above 1e20, so they may not be {raw.name}; "
                f"see {option('format')}, where _be gives the other byte order",
                stacklevel=2,
            )


class RawEncoder(Encoder):
    _has_clipped = False

    def datatype(self) -> str:
        return self.format

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        raw = RawFormat.named(self.datatype())
        part = raw.part
        if part.kind == "f":
            kind = f"c{2 * part.itemsize}" if raw.is_complex else f"f{part.itemsize}"
            return as_stored(samples, part.str[0] + kind)
        parts = np.array(samples, complex, order="C").view(float)
        if np.isnan(parts).any():
            raise ValueError(f"a sample is missing, which {raw.name} cannot hold; write cf32")
        if not self._has_clipped and (abs(parts) > 1).any():
            self._has_clipped = True
            warnings.warn(f"samples beyond ±1 are clipped in {raw.name}", stacklevel=2)
        limits = np.iinfo(part)
        stored = np.rint(parts.clip(-1, 1) * raw.scale + raw.center)
        return stored.clip(limits.min, limits.max).astype(part)


FORMAT = Format("raw", open_raw, RawEncoder, options=("channels", "center"), needs_seeking=False)
