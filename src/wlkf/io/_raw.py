"""Raw IQ: interleaved real and imaginary parts, with no header."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from .._arguments import as_real, check_choice
from .._types import Array, ComplexArray

_PARTS = {"cf32": "f4", "cf64": "f8", "cs16": "i2", "cs8": "i1", "cu8": "u1"}
FORMATS = (*_PARTS, "cf32_be", "cf64_be", "cs16_be")
CHUNK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class RawFormat:
    """How one part of a sample is stored. Integers map to ±1 as (value - center) / scale."""

    name: str
    part: np.dtype[Any]
    center: float = 0
    scale: float = 1

    @classmethod
    def named(cls, name: str, center: float | None = None) -> "RawFormat":
        name = name.lower().removesuffix("_le")
        check_choice("format", name, FORMATS)
        part = np.dtype((">" if name.endswith("_be") else "<") + _PARTS[name.removesuffix("_be")])
        if part.kind == "u":
            center = 127.5 if center is None else as_real("center", center, 0, 255)
            return cls(name, part, center, max(center, 255 - center))
        if center is not None:
            raise ValueError(f"a center goes with unsigned samples (cu8), and these are {name}")
        return cls(name, part, scale=2 ** (8 * part.itemsize - 1) if part.kind == "i" else 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The complex type that holds these samples."""
        return np.dtype(np.complex128 if self.part.itemsize == 8 else np.complex64)

    def decode(self, data: Array) -> ComplexArray:
        """Whole samples from their bytes."""
        parts = data.view(self.part).astype(self.dtype.char.lower())
        if self.part.kind != "f":
            parts -= self.center
            parts /= self.scale
        return parts.view(self.dtype)


def format_of(path: str) -> str | None:
    """The raw format that a file's extension names."""
    extension = PurePath(path).suffix[1:].lower()
    return extension if extension in FORMATS else None


def read_chunks(stream: io.BufferedIOBase, raw: RawFormat, channels: int = 1) -> Iterator[Array]:
    """Samples (T, channels) as they arrive, however the reads split them."""
    frame = 2 * raw.part.itemsize * channels
    buffer, held = np.empty(max(1, CHUNK_SAMPLES // channels) * frame, np.uint8), 0
    while received := stream.readinto1(buffer[held:].data):
        whole, held = divmod(held + received, frame)
        if whole:
            samples = raw.decode(buffer[: whole * frame]).reshape(whole, channels)
            buffer[:held] = buffer[whole * frame : whole * frame + held]
            yield samples
    if held:
        warnings.warn(
            f"{held} byte{'s' * (held > 1)} left over at the end, less than a {raw.name} sample of "
            f"{frame}; the input was cut short, or is in another format",
            stacklevel=2,
        )
