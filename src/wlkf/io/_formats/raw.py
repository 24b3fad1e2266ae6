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
from .base import Encoder, Format, as_stored, size_of

NAMES = ("cf32", "cf64", "cs32", "cs16", "cs8", "cu32", "cu16", "cu8")
MAX_CHANNELS = 1 << 16
# So long that the time in Python hardly counts.
_FILE_CHUNK = 8 * CHUNK
_ALIASES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8"}
# Universal Radio Hacker counts the bits of both parts.
_ALIASES |= {f"complex{2 * n}{sign}": f"c{sign}{n}" for n in (8, 16) for sign in "su"}
_ALIASES["complex"] = "cf32"
GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc\.raw$", re.IGNORECASE)
# As rtl_433 has it in g001_433.92M_250k.cu8, and that hacker in a-433_92MHz-2_5MSps.complex.
_RATE = re.compile(r"(?:_(\d+(?:\.\d+)?)|-(\d+(?:[_.]\d+)?))(?i:([km]?)sps|(k))(?=[_.-])")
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
    order: str = "<"  # of 24 bits, which have no type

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
            wide[:, 1:] = data.reshape(-1, 3)[:, :: 1 if self.order == "<" else -1]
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
    if rate := _rate_in_name(PurePath(path).name):
        source.sample_rate = rate
        source.notes += ["the sample rate is from the file's name"] * (not options.sample_rate)
    return _columns.of_channels(source, channels, True, options)


def _rate_in_name(name: str) -> float | None:
    if match := GQRX.search(name):
        return float(match[1])
    if len(found := _RATE.findall(name)) != 1:
        return None
    number, prefix = "".join(found[0][:2]).replace("_", "."), "".join(found[0][2:]).lower()
    return float(number) * {"": 1, "k": 1e3, "m": 1e6}[prefix]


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
