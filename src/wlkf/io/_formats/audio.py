"""Sound as a signal, and the formats of it that libsndfile decodes."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from ..._support.extras import require
from .. import _columns
from .._recording import CHUNK, Chunk, Options, Source
from ._analytic import analytic
from .base import Format, check_unpacked


def as_signal(source: Source, channels: int, options: Options) -> Source:
    names = tuple(map(str, range(channels)))
    choice = _columns.asked_for(names, options)
    if choice is None and channels == 2:
        source.notes.append("left is I, and right is Q")
        choice = _columns.Choice("complex", (0, 1), True)
    real = _columns.chosen(source, names, False, choice, options)
    if len(real.names) > 1:
        return real
    real.notes.append("it is one real channel, and is read as its analytic signal")
    return replace(real, kind="complex", chunks=lambda start: analytic(real.chunks(0)))


def open_coded(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    soundfile = require("soundfile", "files")

    @contextlib.contextmanager
    def decoding() -> Iterator[Any]:
        try:
            with soundfile.SoundFile(_OwnPlace(file)) as sound:
                yield sound
        except soundfile.LibsndfileError as error:
            raise ValueError(f"its samples cannot be decoded: {error.error_string}") from None

    def chunks(start: int) -> Iterator[Chunk]:
        with decoding() as sound:
            first, kind = 0, "float64" if sound.subtype in ("PCM_32", "DOUBLE") else "float32"
            while len(block := sound.read(max(1, 2 * CHUNK // channels), kind, always_2d=True)):
                yield Chunk(first, block)
                first += len(block)
            if first < sound.frames:
                raise ValueError(f"it claims {sound.frames:,} samples, and ends after {first:,}")

    with decoding() as sound:
        channels, length, rate = sound.channels, sound.frames, float(sound.samplerate)
        check_unpacked(2 * channels * length, file)
        if re.search(r"^(riff|data) *: \d+ \(should be|lacks an end", sound.extra_info, re.M):
            warnings.warn("it was cut short; its whole samples are read", stacklevel=2)
    source = Source(format=str(options.format), chunks=chunks, length=length, sample_rate=rate)
    return as_signal(source, channels, options)


class _OwnPlace:
    """A view of a file with a position of its own, so that several decoders can take turns."""

    def __init__(self, file: Any) -> None:
        self._file, self._place = file, 0

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = max(0, offset + (0, self._place, self._file.seek(0, 2))[whence])
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._file.seek(min(self._place, self._file.seek(0, 2)))
        count = int(self._file.readinto(buffer))
        self._place += count
        return count


FORMATS = (
    Format("flac", open_coded, magic=(b"fLaC",)),
    Format("ogg", open_coded, extensions=("oga", "opus"), magic=(b"OggS",)),
    Format("w64", open_coded, magic=(b"riff\x2e\x91",)),
)
