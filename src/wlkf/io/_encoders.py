"""Samples as the bytes of each format that can be written."""

import csv
import io
import re
import warnings
from typing import Any

import numpy as np

from .._support import npy
from .._support.types import Array
from ._formats import wav
from ._formats.raw import RawFormat
from ._recording import Description, option


class Encoder:
    """A header, whose size does not depend on the samples that follow, and then those."""

    has_count = False  # whether the header has to be written again at the end

    def header(self, count: int) -> bytes:
        return b""

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        """The bytes of (T, channels) samples, which start at index `first`."""
        raise NotImplementedError


def _as_floats(samples: Array, dtype: Any) -> Array:
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(samples, dtype)
    except FloatingPointError:
        raise ValueError("the samples are too large for cf32; write them to .npy") from None


class Raw(Encoder):
    def __init__(self, name: str) -> None:
        self.raw = RawFormat.named(name)
        self._has_clipped = False

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        raw, part = self.raw, self.raw.part
        if part.kind == "f":
            kind = f"c{2 * part.itemsize}" if raw.is_complex else f"f{part.itemsize}"
            return _as_floats(samples, part.str[0] + kind)
        parts = np.array(samples, complex, order="C").view(float)
        if np.isnan(parts).any():
            raise ValueError(f"a sample is missing, which {raw.name} cannot hold; write cf32")
        if not self._has_clipped and (abs(parts) > 1).any():
            self._has_clipped = True
            warnings.warn(f"samples beyond ±1 are clipped in {raw.name}", stacklevel=2)
        limits = np.iinfo(part)
        return (
            np.rint(parts.clip(-1, 1) * raw.scale + raw.center)
            .clip(limits.min, limits.max)
            .astype(part)
        )


class Npy(Encoder):
    has_count = True

    def __init__(self, dtype: np.dtype[Any], channels: int) -> None:
        self._dtype, self._channels = dtype.newbyteorder("<"), channels

    def header(self, count: int) -> bytes:
        return npy.header(self._dtype, (count, self._channels) if self._channels > 1 else (count,))

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        return _as_floats(samples, self._dtype)


class Wav(Encoder):
    has_count = True

    def __init__(self, dtype: np.dtype[Any], channels: int, rate: float | None) -> None:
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
        return wav.header(self._rate, self._channels, count)

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        return _as_floats(samples, "<c8" if self._is_complex else "<f4")


class Csv(Encoder):
    """Complex samples go in two columns, and a wind or a current also as speed and direction."""

    def __init__(
        self,
        dtype: np.dtype[Any],
        channels: int,
        like: Description,
        times: Array | None,
        is_utc: bool,
        separator: str,
    ) -> None:
        self._like, self._separator, self._is_complex = like, separator, dtype.kind == "c"
        self._zone = "Z" * is_utc
        self._is_polar = like.kind in ("from", "toward") and self._is_complex and channels == 1
        names = list(like.names if len(like.names) == channels else map(str, range(channels)))
        if self._is_complex:
            names = [f"{name} " for name in names] if channels > 1 else [""]
            names = [name + part for name in names for part in ("real", "imag")]
        names = [f"channel {name}" if name.isdigit() else name for name in names]
        names += like.names if self._is_polar else ()
        self._has_times = times is not None or bool(like.sample_rate)
        is_date = times is not None and times.dtype.kind == "M"
        time_name = like.metadata.get("time_name", "time") if is_date else "time (s)"
        self._names = [time_name] * self._has_times + names

    def header(self, count: int) -> bytes:
        text = io.StringIO()
        # A spreadsheet would run a cell that starts as a formula does.
        names = (
            re.sub(r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])", "'", " ".join(name.split()))
            for name in self._names
        )
        names = (re.sub(r"(?<=[;,])(?=\s*[=+\-@])", "'", name) for name in names)
        csv.writer(text, delimiter=self._separator, lineterminator="\n").writerow(names)
        # Excel needs the mark to know UTF-8.
        return text.getvalue().encode(
            "ascii" if text.getvalue().isascii() else "utf-8-sig", "replace"
        )

    def encode(self, samples: Array, times: Array | None, first: int) -> Any:
        parts = np.ascontiguousarray(samples).view(samples.real.dtype)
        if self._is_polar:
            toward = samples if self._like.kind == "toward" else -samples
            parts = np.hstack(
                [parts, abs(samples), np.degrees(np.arctan2(toward.real, toward.imag)) % 360]
            )
        columns = np.where(np.isnan(parts), "NaN", parts.astype(str)).T.tolist()
        if self._has_times:
            columns.insert(0, self._times(times, first, len(samples)))
        return "".join(
            self._separator.join(row) + "\n" for row in zip(*columns, strict=True)
        ).encode()

    def _times(self, times: Array | None, first: int, count: int) -> list[str]:
        if times is None:
            times = (first + np.arange(count)) / (self._like.sample_rate or 1)
        if times.dtype.kind != "M":
            return [f"{seconds:.16g}" for seconds in times.tolist()]
        # Each has a decimal point, and none is made finer than its years allow.
        texts = times.astype(np.promote_types(times.dtype, "datetime64[ms]")).astype(str).tolist()
        return [text.replace("T", " ").rstrip("0").rstrip(".") + self._zone for text in texts]
