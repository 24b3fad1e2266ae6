"""A file of three phases through `GridFrequency`."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._support.arguments import option
from .._support.files import make_way
from .._support.types import Array, FilePath
from ..apps import GridFrequency
from ..io import Reader, Writer
from ..results import FilterError

_NOMINALS = (16.7, 25, 50, 60, 400)
_MOST_TRACED = 1 << 16


class Spread(NamedTuple):
    median: float
    least: float
    most: float


@dataclass(frozen=True, eq=False)
class GridSummary:
    """What `follow_grid` returns.

    Attributes
    ----------
    samples, live : int
    nominal : float
    frequency, unbalance : (median, least, most)
        Over the live samples. The median is that of the trace.
    trace : (N, 3) ndarray
        Index, frequency and unbalance, of at most 65,536 evenly spaced samples.
    """

    samples: int
    live: int
    nominal: float
    frequency: Spread
    unbalance: Spread
    trace: Array


def follow_grid(
    reader: Reader,
    output: FilePath | None = None,
    *,
    nominal: float | None = None,
    widely_linear: bool = True,
    progress: Callable[[int], None] | None = None,
) -> GridSummary:
    """Follow the frequency and the unbalance of a file's three phases, in constant memory.

    `output` is a .csv or .npy file for both, with NaN where the line is not live. `nominal` is by
    default the file's own, or else the usual one nearest to the peak of the spectrum at the start.
    `progress` gets the count of samples so far.
    """
    rate, first = reader.sample_rate, reader.read(1).samples
    if (reader.kind, first.shape[1:]) not in (("phases", (3,)), ("real", (3,)), ("complex", ())):
        raise ValueError(f"{reader.label} is not read as three phases; give {option('phases')}")
    if rate is None:
        raise ValueError(f"{reader.label} has no regular sample rate; give {option('sample_rate')}")
    if nominal is None:
        nominal = reader.metadata.get("nominal") or _nearest_nominal(reader, rate)
    grid = GridFrequency(rate, nominal, widely_linear)
    count, live, step, trace = 0, 0, 1, np.empty((0, 3))
    least, most = np.full((2, 2), np.nan)
    with contextlib.ExitStack() as stack:
        writer = None if output is None else stack.enter_context(_writer(output, reader))
        for chunk in reader.chunks(fill_gaps=True):
            try:
                result = grid.filter(chunk.samples)
            except FilterError as error:
                raise ValueError(
                    f"{reader.label}, sample {count + error.sample}: {error.reason}"
                ) from None
            both = np.column_stack([result.frequency, result.unbalance])
            if writer:
                writer.write(both, chunk.times)
            least, most = np.fmin(least, np.fmin.reduce(both)), np.fmax(most, np.fmax.reduce(both))
            rows = np.column_stack([count + np.arange(len(both)), both])
            trace = np.vstack([trace, rows[-count % step :: step]])
            while len(trace) > _MOST_TRACED:
                trace, step = trace[::2], 2 * step
            count, live = count + len(both), live + int(result.live.sum())
            if progress:
                progress(count)
    traced = trace[~np.isnan(trace[:, 1]), 1:]
    medians = np.median(traced, axis=0) if len(traced) else [math.nan] * 2
    frequency, unbalance = (
        Spread(*map(float, each)) for each in zip(medians, least, most, strict=True)
    )
    return GridSummary(count, live, nominal, frequency, unbalance, trace)


def _writer(output: FilePath, reader: Reader) -> Writer:
    like = replace(reader.read(1), kind="real", names=("frequency (Hz)", "unbalance"))
    writer = Writer(output, like, format="csv" if output == "-" else None)
    if writer.format not in ("csv", "tsv", "npy"):
        raise ValueError(f"cannot write frequencies to {output}: name it .csv or .npy")
    make_way(writer.paths, reader.paths)
    return writer


def _nearest_nominal(reader: Reader, rate: float) -> float:
    samples = np.nan_to_num(
        reader.read(min(1 << 20, math.ceil(10 * rate)), fill_gaps=True).samples, posinf=0, neginf=0
    )
    v = samples.reshape(len(samples), -1)
    size = 4 * len(v)
    power = (abs(np.fft.fft(v - v.mean(axis=0), size, axis=0)) ** 2).sum(axis=1)
    peak = abs(np.fft.fftfreq(size, 1 / rate)[power.argmax()])
    nominal = min(_NOMINALS, key=lambda each: abs(each - peak))
    if abs(nominal - peak) > 0.1 * nominal:
        raise ValueError(
            f"the spectrum of {reader.label} peaks at {peak:.4g} Hz, which is no usual grid's; "
            f"give {option('nominal')}"
        )
    return nominal
