"""WAV, RIFX and RF64. The chunks are walked here, since libraries trust a wrong length."""

import contextlib
import itertools
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ..._support.arguments import option
from ..._support.files import temporary_file
from ..._support.types import Array
from .._recording import Options, Source
from .audio import as_signal, open_coded
from .base import Encoder, Format, as_stored, size_of
from .raw import RawFormat, frames, whole_frames

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MOST_CHUNKS = 1000
_TRAILERS = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"auxi", b"iXML", b"PEAK", b"JUNK")


def open_wav(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    order, description, offset, claimed = _find_data(file)
    tag, channels, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", description)
    if tag == _EXTENSIBLE and len(description) >= 26:
        (tag,) = struct.unpack_from(f"{order}H", description, 24)
    if not (channels and rate and frame):
        raise ValueError(
            f"its header gives {channels} channels, {rate} Hz and {frame} bytes a frame"
        )
    later = itertools.islice(_chunks_from(file, order, offset + claimed + claimed % 2), 8)
    if b"data" in (name for name, _, _ in later):
        if tag not in (_PCM, _FLOAT):
            raise ValueError("its samples are compressed, and lie in several data chunks")
        file, offset = _joined(file, order, offset - 8, stack), 0
        size = size_of(file)
    elif (size := _true_size(file, order, offset, claimed)) != claimed:
        mismatch = f"the header claims {claimed:,} bytes of samples, and there are {size:,}"
        if tag not in (_PCM, _FLOAT):
            raise ValueError(mismatch)
        warnings.warn(f"{mismatch}; all of those are read", stacklevel=2)
    if tag not in (_PCM, _FLOAT):
        return open_coded(path, file, options, stack)
    raw = _sample_format(tag, order, bits, frame, channels)
    length = whole_frames(size, raw, channels)
    source = Source(
        format="wav",
        sample_rate=float(rate),
        chunks=lambda start: frames(file, raw, channels, offset, length, start),
        length=length,
    )
    return as_signal(source, channels, options)


def _chunks_from(file: IO[bytes], order: str, offset: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, the offset and the claimed size of each, until the bytes are no chunk's header."""
    end = size_of(file)
    while offset + 8 <= end:
        file.seek(offset)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if not all(32 <= byte < 127 for byte in name):
            return
        yield name, offset + 8, size
        offset += 8 + size + size % 2


def _joined(file: IO[bytes], order: str, start: int, stack: contextlib.ExitStack) -> IO[bytes]:
    """The bytes of all data chunks. KiwiSDR puts the time before each short one."""
    joined, end, reached = stack.enter_context(temporary_file()), size_of(file), start
    for name, offset, size in _chunks_from(file, order, start):
        reached = offset + size
        for at in range(offset, min(reached, end) if name == b"data" else 0, 1 << 20):
            joined.write(file.read(min(1 << 20, reached - at)))
    if not 0 <= end - reached <= 1:
        warnings.warn(
            f"its chunks end at byte {reached:,}, and the file at {end:,}; the samples up to "
            "the earlier are read",
            stacklevel=2,
        )
    joined.flush()
    return joined


def _find_data(file: IO[bytes]) -> tuple[str, bytes, int, int]:
    """The byte order, the fmt chunk, and the offset and the claimed size of the samples."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise ValueError("it does not start as a WAV file does")
    order, found = ">" if start[:4] == b"RIFX" else "<", {b"fmt ": b"", b"ds64": b""}
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        offset = file.tell()
        if name == b"data":
            if len(found[b"fmt "]) < 16:
                raise ValueError("it has no whole fmt chunk before its samples")
            if size == 0xFFFFFFFF and len(found[b"ds64"]) >= 16:
                (size,) = struct.unpack_from("<Q", found[b"ds64"], 8)
            return order, found[b"fmt "], offset, size
        if name in found:
            found[name] = file.read(min(size, 64))
        file.seek(offset + size + size % 2)
    raise ValueError("it has no data chunk")


def _are_chunks(file: IO[bytes], order: str, offset: int) -> bool:
    """Whether whole chunks, or an ID3 tag, fill the file from `offset` on."""
    end = size_of(file)
    for _, start, size in itertools.islice(_chunks_from(file, order, offset), _MOST_CHUNKS):
        if start + size > end:
            break
        offset = start + size + size % 2
    file.seek(min(offset, end))
    tag = file.read(3)
    return offset >= end or tag == b"ID3" or (tag == b"TAG" and end - offset == 128)


def _true_size(file: IO[bytes], order: str, offset: int, claimed: int) -> int:
    end = size_of(file)
    if claimed <= end - offset and any(
        _are_chunks(file, order, offset + claimed + pad) for pad in {0, claimed % 2}
    ):
        return claimed
    tail = max(offset, end - (1 << 16))
    file.seek(tail)
    data = file.read()
    starts = [tail + at for name in _TRAILERS if (at := data.rfind(name)) >= 0]
    return min((at for at in starts if _are_chunks(file, order, at)), default=end) - offset


def _sample_format(tag: int, order: str, bits: int, frame: int, channels: int) -> RawFormat:
    width = frame // channels
    widths = (4, 8) if tag == _FLOAT else (1, 2, 3, 4)
    if frame % channels or width not in widths or not 0 <= 8 * width - bits < 8:
        raise ValueError(
            f"its frames of {frame} bytes for {channels} channels of {bits} bits cannot be read"
        )
    if width == 1:
        return RawFormat("8-bit", np.dtype("u1"), False, 128, 128)
    part = np.dtype("V3" if width == 3 else f"{order}{'f' if tag == _FLOAT else 'i'}{width}")
    scale = 1 if tag == _FLOAT else 2 ** (8 * width - 1)
    return RawFormat(f"{bits}-bit", part, False, 0, scale, order)


def header(rate: int, channels: int, count: int) -> bytes:
    """For floats, and of one size: a file past 4 GB turns the spare chunk into RF64's."""
    size = 4 * channels * count
    is_long = size > 0xFFFFFF00
    spare = struct.pack("<QQQI", size + 86, size, count, 0) if is_long else bytes(28)
    byte_rate = min(4 * channels * rate, 0xFFFFFFFF)
    chunks = (
        (b"ds64" if is_long else b"JUNK", spare),
        (b"fmt ", struct.pack("<HHIIHHH", _FLOAT, channels, rate, byte_rate, 4 * channels, 32, 0)),
        (b"fact", struct.pack("<I", min(count, 0xFFFFFFFF))),
    )
    body = b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks)
    sizes = [struct.pack("<I", 0xFFFFFFFF if is_long else n) for n in (size + 86, size)]
    return (b"RF64" if is_long else b"RIFF") + sizes[0] + b"WAVE" + body + b"data" + sizes[1]


@dataclass
class WavEncoder(Encoder):
    has_count = True

    def __post_init__(self) -> None:
        rate, channels, dtype = self.like.sample_rate, self.channels, self.dtype
        if rate is None or not 1 <= round(rate) < 2**32:
            raise ValueError(
                f"WAV needs a sample rate from 1 Hz to 4 GHz, and it is {rate or 'unknown'}; give "
                f"{option('sample_rate')}, or write another format"
            )
        if channels > (1 if dtype.kind == "c" else 1024):
            raise ValueError(
                f"WAV holds one complex channel, and there are {channels}; write SigMF or .npy"
            )
        if abs(round(rate) - rate) > 1e-9 * rate:
            warnings.warn(
                f"WAV rounds the sample rate of {rate:g} Hz to {round(rate)}", stacklevel=2
            )
        self._rate, self._is_complex = round(rate), dtype.kind == "c"
        self._channels = channels << self._is_complex

    def header(self, count: int) -> bytes:
        return header(self._rate, self._channels, count)

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        return as_stored(samples, "<c8" if self._is_complex else "<f4")


FORMAT = Format("wav", open_wav, WavEncoder, ("wave", "rf64"), (b"RIFF", b"RIFX", b"RF64"))
