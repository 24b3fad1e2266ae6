"""What reading gives, and what the readers of the formats have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._support.types import Array

Kind: TypeAlias = Literal["complex", "real", "phases", "from", "toward"]
Name: TypeAlias = str | int
# Samples in a chunk of one channel.
CHUNK = 1 << 16


@dataclass(kw_only=True, eq=False)
class Description:
    """All that is known of a file besides its samples.

    Attributes
    ----------
    format : str
    kind : {"complex", "real", "phases", "from", "toward"}
        The last two are complex, east + j north, made of speeds and directions.
    names : tuple of str
        The columns or channels that were read.
    sample_rate : float or None
        In Hz; None if the file does not say, or it has several rates, or its times are irregular.
    gaps : (G, 2) ndarray
        For each gap in time, the index of the sample after it, and how many are absent.
    counts : dict
        For a table, how many samples are ``missing``, ``calm`` and of ``variable`` direction.
    notes : list of str
        What was assumed or done, in words.
    metadata : dict
        The file's own: all of SigMF's, COMTRADE's ``nominal``, ``start``, ``zone`` and ``skews``,
        a table's ``time_name`` and ``is_utc``, a container's ``attributes``. ``variables`` has the
        name and the attributes of each that was read, and ``rates`` the least and the most of
        several sample rates.
    """

    format: str = ""
    kind: Kind = "complex"
    names: tuple[str, ...] = ()
    sample_rate: float | None = None
    gaps: Array = field(default_factory=lambda: np.empty((0, 2), np.int64), repr=False)
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)

    def _description(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Description.__dataclass_fields__}


@dataclass(eq=False)
class Recording(Description):
    """Samples with their times. The other attributes are described under `Reader`.

    Attributes
    ----------
    samples : (T,) ndarray for one channel, else (T, channels)
        Complex, unless the file's are real, as three phases are. NaN marks a missing one.
    times : (T,) ndarray or None
        datetime64, or seconds; None if the file has none.
    """

    samples: Array
    times: Array | None = None

    @property
    def signal(self) -> Array:
        """The samples as a complex signal: for three phases, their Clarke transform."""
        if self.kind == "phases":
            return np.asarray(self.samples @ np.exp(2j * np.pi / 3 * np.arange(3)) * (2 / 3))
        return self.samples.astype(np.result_type(self.samples, np.complex64), copy=False)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `Reader`."""

    format: str | None = None
    real: Name | Sequence[Name] | None = None
    imag: Name | Sequence[Name] | None = None
    speed: Name | None = None
    direction: Name | None = None
    toward: bool = False
    magnitude: Name | Sequence[Name] | None = None
    angle: Name | Sequence[Name] | None = None
    phases: Sequence[Name] | None = None
    column: Name | Sequence[Name] | None = None
    time: Name | Sequence[Name] | Literal[False] | None = None
    sample_rate: float | None = None
    channels: int | None = None
    center: float | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: Sequence[float | str] | Mapping[Name, Sequence[float | str]] | None = None


class Chunk(NamedTuple):
    first: int
    samples: Array  # (T, channels)
    times: Array | None = None


@dataclass(kw_only=True, eq=False)
class Source(Description):
    """An open file. `chunks(start)` may leave out whole chunks that end before sample `start`."""

    chunks: Callable[[int], Iterator[Chunk]]
    length: int | None
    other_paths: tuple[str, ...] = ()
