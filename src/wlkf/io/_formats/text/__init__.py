"""Text tables. The modules beside this one are the parts of its reader."""

import csv
import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._support.types import Array
from ..base import Encoder, Format, polar_parts
from ._table import open_table


@dataclass
class CsvEncoder(Encoder):
    """Complex samples go in two columns, and a wind or a current also as speed and direction."""

    keeps_times = True

    def __post_init__(self) -> None:
        like, channels, times = self.like, self.channels, self.times
        self._separator = "\t" if self.format == "tsv" else ","
        self._is_complex = self.dtype.kind == "c"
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
            parts = np.hstack([parts, *polar_parts(samples, self.like.kind)])
        columns = np.where(np.isnan(parts), "NaN", parts.astype(str)).T.tolist()
        if self._has_times:
            columns.insert(0, self._times(self.times_of(times, first, len(samples))))
        return "".join(
            self._separator.join(row) + "\n" for row in zip(*columns, strict=True)
        ).encode()

    def _times(self, times: Array) -> list[str]:
        if times.dtype.kind != "M":
            return [f"{seconds:.16g}" for seconds in times.tolist()]
        zone = "Z" * self.is_utc
        # Each has a decimal point, and none is made finer than its years allow.
        texts = times.astype(np.promote_types(times.dtype, "datetime64[ms]")).astype(str).tolist()
        return [text.replace("T", " ").rstrip("0").rstrip(".") + zone for text in texts]


_OPTIONS = ("time", "encoding", "separator", "decimal", "date_order", "missing")
FORMAT = Format("text", open_table, CsvEncoder, ("csv", "tsv", "txt"), options=_OPTIONS)
