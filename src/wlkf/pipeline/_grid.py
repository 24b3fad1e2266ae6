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
_COLUMNS = "frequency (Hz)", "unbalance"
_MOST_TRACED = 1 << 16


class Spread(NamedTuple):
    median: float
    least: float
    most: float


class Trace:
    """Evenly spaced `rows` out of any number, and each column's extremes."""

    def __init__(self, width: int) -> None:
        self.rows: Array = np.empty((0, width))
        self.count, self._step, self._extremes = 0, 1, np.full((2, width), np.nan)

    def add(self, rows: Array) -> None:
        both = np.vstack([self._extremes, rows])
        self._extremes = np.array([np.fmin.reduce(both), np.fmax.reduce(both)])
        self.rows = np.vstack([self.rows, rows[-self.count % self._step :: self._step]])
        self.count += len(rows)
        while len(self.rows) > _MOST_TRACED:
            self.rows, self._step = self.rows[::2], 2 * self._step

    def spread(self, column: int) -> Spread:
        present = self.rows[~np.isnan(self.rows[:, column]), column]
        median = float(np.median(present)) if len(present) else math.nan
        return Spread(median, *self._extremes[:, column].tolist())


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
    `progress` gets the count of samples so far. A record of several rates is resampled.
    """
    reader = reader.resampled()
    rate, first = reader.sample_rate, reader.read(1).samples
    if (reader.kind, first.shape[1:]) not in (("phases", (3,)), ("real", (3,)), ("complex", ())):
        raise ValueError(f"{reader.label} is not read as three phases; give {option('phases')}")
    if rate is None:
        raise ValueError(f"{reader.label} has no regular sample rate; give {option('sample_rate')}")
    nominal = nominal_of(reader, rate) if nominal is None else nominal
    grid = GridFrequency(rate, nominal, widely_linear)
    reader = reader.resampled(longest=1 / (5 * nominal))  # fewer samples do not show a cycle
    count, live, trace = 0, 0, Trace(3)
    with contextlib.ExitStack() as stack:
        writer = (
            None if output is None else stack.enter_context(table_writer(output, reader, _COLUMNS))
        )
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
            trace.add(np.column_stack([count + np.arange(len(both)), both]))
            count, live = count + len(both), live + int(result.live.sum())
            if progress:
                progress(count)
    return GridSummary(count, live, nominal, trace.spread(1), trace.spread(2), trace.rows)


def table_writer(output: FilePath, reader: Reader, names: tuple[str, ...], **more: bool) -> Writer:
    like = replace(reader.read(1), kind="real", names=names, metadata=reader.metadata | more)
    writer = Writer(output, like, format="csv" if output == "-" else None)
    if writer.format not in ("csv", "tsv", "npy"):
        raise ValueError(f"cannot write a table to {output}: name it .csv or .npy")
    make_way(writer.paths, reader.paths)
    return writer


def nominal_of(reader: Reader, rate: float) -> float:
    if stated := reader.metadata.get("nominal"):
        return float(stated)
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
