"""A record of several sample rates, interpolated to the highest."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._support.resampling import evenly, seconds_since
from .._support.types import Array
from ._recording import Chunk, Source
from ._spool import AS_THEY_STAND


def resampled(source: Source, longest: float | None) -> Source:
    (least, rate), count = source.metadata["rates"], source.length or 0
    head: Any = next(source.chunks(0))
    *_, tail = source.chunks(count - 1)
    start, dtype = head.times[0], head.samples.dtype
    length = math.floor(seconds_since(tail.times, start)[-1] * rate + 1e-6) + 1
    if count < 6 or length > max(10**7, 100 * count):
        raise ValueError(
            f"its {count:,} samples cannot be resampled to {length:,}; {AS_THEY_STAND}"
        )

    def parts(samples: Array) -> Array:
        return np.ascontiguousarray(samples).view(samples.real.dtype)

    def chunks(_: int) -> Iterator[Chunk]:
        timed = ((seconds_since(times, start), parts(z)) for _, z, times in source.chunks(0))
        skews, first = np.zeros(parts(head.samples).shape[1]), 0
        for rows in evenly(timed, rate, skews, min(1.5 / least, longest or math.inf)):
            steps: Array = (first + np.arange(len(rows))) / rate
            if start.dtype.kind == "M":
                steps = np.rint(1e9 * steps).astype("m8[ns]")
            yield Chunk(first, rows.astype(head.samples.real.dtype).view(dtype), start + steps)
            first += len(rows)

    return replace(source, chunks=chunks, length=length, sample_rate=rate)
