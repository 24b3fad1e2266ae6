"""Streaming a file through a filter into another file, so that a killed run can go on."""

import contextlib
import os
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support.arguments import as_real
from .._support.files import is_device, make_way, reserved
from .._support.threads import ahead
from .._support.types import Array, FilePath
from ..apps import IQBalancer
from ..bank import KalmanBank
from ..carrier import Carrier
from ..io import Reader, Writer
from ..kalman import KalmanFilter
from ..results import FilterError
from ..smoothing import FixedLagSmoother, smooth
from ._tracked import Shift

Filter: TypeAlias = KalmanFilter | KalmanBank | FixedLagSmoother | IQBalancer
Observer: TypeAlias = Callable[[Array, Array, int], None]

_NEEDS_FILES = "a checkpoint needs files for the input and the output, and no pipe"
_START = "state of the filter at the start"


@dataclass(frozen=True, eq=False)
class Summary:
    """Counts over the whole stream, the sample that this run resumed at, and the filter now."""

    samples: int
    missing: int
    resumed_at: int
    filter: Filter


def filter_file(
    filter: Filter,
    reader: Reader,
    output: FilePath,
    *,
    format: str | None = None,
    carrier: Carrier | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_interval: float = 2,
    observer: Observer | None = None,
    threads: int | None = 1,
) -> Summary:
    """Write a filter's ``output`` for every sample of a file, in constant memory.

    Gaps in time become missing samples, and three phases their Clarke transform.

    Parameters
    ----------
    filter : KalmanFilter, KalmanBank, FixedLagSmoother or IQBalancer
        A copy of it runs.
    output, format
        As for `wlkf.io.Writer`.
    carrier : Carrier, optional
        It is removed before the filter, and put back after it.
    checkpoint : path, optional
        Saved every `checkpoint_interval` seconds, while the output grows as OUTPUT.part. The
        same call goes on from there, and gives the bytes of an unbroken run. It is deleted at the
        end. It holds the filter's ``metadata``, beside the keys ``job`` and ``place``. While one
        run has it or OUTPUT.part, another is refused.
    observer : callable, optional
        Gets each chunk of samples and of output, and the count of samples so far.
    threads : int or None
        As for `KalmanFilter.filter`. With more than 1, a resumed run agrees only to rounding.
    """
    writer = Writer(output, reader, format=format)
    with reserving(writer, checkpoint) as outputs:
        make_way(outputs, reader.paths)
        return stream(
            filter,
            reader,
            output,
            format,
            carrier,
            checkpoint,
            checkpoint_interval,
            observer,
            threads,
        )


@contextlib.contextmanager
def reserving(writer: Writer, checkpoint: FilePath | None) -> Iterator[list[str]]:
    """All that a run writes. Meanwhile no other run gets its checkpoint, or its partial output."""
    kept = [] if checkpoint is None else [os.fspath(checkpoint), _partial_of(writer)]
    if kept and (writer.path == "-" or is_device(writer.path)):
        raise ValueError(_NEEDS_FILES)
    with contextlib.ExitStack() as stack:
        # One file for both is for `make_way` to refuse.
        for path in {os.path.realpath(path): path for path in kept}.values():
            stack.enter_context(reserved(path))
        yield [*writer.paths, *kept]


def stream(
    filter: Filter,
    reader: Reader,
    output: FilePath,
    format: str | None,
    carrier: Shift | None,
    checkpoint: FilePath | None,
    checkpoint_interval: float,
    observer: Observer | None,
    threads: int | None = 1,
) -> Summary:
    """`filter_file`, once its files are reserved."""
    checkpoint_interval = as_real("checkpoint_interval", checkpoint_interval)
    writer = Writer(output, reader, format=format, fill_gaps=True)
    filter, partial = filter.copy(), _partial_of(writer)
    place = {"taken": 0, "written": 0, "bytes": 0, "missing": 0}
    if checkpoint is not None:
        job = _describe_job(filter, reader, writer, carrier)
        filter, place = _resume(filter, checkpoint, job, partial) or (filter, place)
        resume = place["bytes"], place["written"]
        writer = Writer(output, reader, format=format, fill_gaps=True, resume=resume)
    resumed_at = place["taken"]
    options: dict[str, Any] = {"threads": threads} if isinstance(filter, KalmanFilter) else {}
    waiting: Array | None = None  # the times of samples whose output is still to come

    def deliver(results: Array) -> None:
        nonlocal waiting
        moved = results if carrier is None else carrier.restore(results, place["written"])
        writer.write(moved, None if waiting is None else waiting[: len(results)])
        waiting = None if waiting is None else waiting[len(results) :]
        place["written"] += len(results)

    def save() -> float:
        if checkpoint is not None:
            size, _ = writer.sync()
            now = place | {"bytes": size, "crc": _crc_of_ends(partial, size)}
            filter.metadata = filter.metadata | {"job": job, "place": now}
            filter.save(checkpoint)
        return time.monotonic()

    first = place["written"]
    chunks = ((c, _count_missing(c.signal)) for c in reader.chunks(first, fill_gaps=True))
    with writer, contextlib.ExitStack() as stack:
        if first:  # the header has to fit the samples, even if none is left to write
            start = reader.read(1)
            writer.write(start.signal[:0], None if start.times is None else start.times[:0])
        if carrier is not None:  # a tracked one catches up, while nothing else reads
            carrier.restore(carrier.remove(np.empty(0), first), first)
        if reader.length is not None:  # a pipe may keep a thread waiting for good
            chunks = stack.enter_context(contextlib.closing(ahead(chunks)))
        saved = save()
        for chunk, missing in chunks:
            if chunk.times is not None:
                waiting = chunk.times if waiting is None else np.append(waiting, chunk.times)
            z = chunk.signal if carrier is None else carrier.remove(chunk.signal, first)
            z, first = z[max(0, place["taken"] - first) :], first + len(z)
            if not len(z):  # a smoother has taken it, and needed only its times again
                continue
            if place["taken"] > resumed_at and time.monotonic() - saved >= checkpoint_interval:
                saved = save()
            try:
                results = _with_copied(filter.filter(z, keep="output", **options).output, z, filter)
            except FilterError as error:
                deliver(_with_copied(error.result.output, z[: error.sample], filter))
                where = f"{reader.label}, sample {place['taken'] + error.sample}"
                raise ValueError(f"{where}: {error.reason}") from None
            deliver(results)
            place["taken"] += len(z)
            place["missing"] += missing and _count_missing(z)
            if observer is not None:
                observer(z, results, place["taken"])
        if isinstance(filter, FixedLagSmoother):
            deliver(filter.flush(keep="output").output)
    if checkpoint is not None:
        with contextlib.suppress(FileNotFoundError):
            os.remove(checkpoint)
    return Summary(place["taken"], place["missing"], resumed_at, filter)


def _with_copied(results: Array, z: Array, filter: Filter) -> Array:
    """The channels for which a command found no model pass as they are."""
    if copied := isinstance(filter, KalmanBank) and filter.metadata.get("copied"):
        results[:, copied] = z[:, copied]
    return results


def _smoothed(filter: KalmanFilter | KalmanBank, z: Array, threads: int | None) -> Array:
    others = "gate", "channels", "threads"
    settings = {k: v for k, v in filter.settings.items() if not k.startswith(others)}
    if isinstance(filter, KalmanFilter):
        return smooth(y=z, keep="output", threads=threads, **settings).output
    if z.shape[1:] != (filter.channels,):
        raise ValueError(f"the bank has {filter.channels} channels, and the samples are {z.shape}")
    results = np.empty_like(z)
    for i in range(filter.channels):
        own: dict[str, Any] = {k: v[i] if isinstance(v, tuple) else v for k, v in settings.items()}
        results[:, i] = smooth(y=z[:, i], keep="output", threads=threads, **own).output
    return _with_copied(results, z, filter)


def smooth_file(
    filter: KalmanFilter | KalmanBank,
    reader: Reader,
    output: FilePath,
    *,
    format: str | None = None,
    carrier: Shift | None = None,
    observer: Observer | None = None,
    threads: int | None = 1,
) -> Summary:
    """The same with `wlkf.smooth`, for the model and the prior of `filter`, and all in memory."""
    writer = Writer(output, reader, format=format, fill_gaps=True)
    make_way(writer.paths, reader.paths)
    if filter.settings.get("gate") is not None:
        raise ValueError("a smoother has no gate")
    with writer:
        whole = reader.read(fill_gaps=True)
        z = whole.signal if carrier is None else carrier.remove(whole.signal)
        try:
            results = _smoothed(filter, z, threads)
        except FilterError as error:
            raise ValueError(f"{reader.label}, sample {error.sample}: {error.reason}") from None
        writer.write(results if carrier is None else carrier.restore(results), whole.times)
    if observer is not None:
        observer(z, results, len(z))
    return Summary(len(z), _count_missing(z), 0, filter)


def _count_missing(z: Array) -> int:
    parts = np.ascontiguousarray(z).view(z.real.dtype)
    return int(np.isnan(z).sum()) if np.isnan(parts.max(initial=0)) else 0


def _partial_of(writer: Writer) -> str:
    return f"{writer.paths[-1]}.part"


def _crc_of_ends(path: str, size: int) -> int:
    """Of the first `size` bytes. It tells one file from another at a cost that does not grow."""
    span = min(size, 1 << 16)
    with open(path, "rb") as file:
        start = file.read(span)
        file.seek(size - span)
        return zlib.crc32(start + file.read(span))


def _crc_of_state(filter: Filter) -> int:
    state = filter.__getstate__()["state"]
    return zlib.crc32(b"".join(array.tobytes() for array in state.values()))


def _describe_job(
    filter: Filter, reader: Reader, writer: Writer, carrier: Shift | None
) -> dict[str, Any]:
    """All that the output depends on, besides the filter's settings."""
    if not os.path.isfile(reader.path):
        raise ValueError(_NEEDS_FILES)
    inputs = [(path, os.stat(path)) for path in reader.paths if os.path.exists(path)]
    unused, state = filter.copy(), _crc_of_state(filter)
    unused.reset()
    return {
        "input, or one that has changed": [[each.st_size, each.st_mtime_ns] for _, each in inputs],
        "input": [_crc_of_ends(path, each.st_size) for path, each in inputs],
        "way of reading the input": {
            k: repr(v)
            for k, v in reader.settings.items()
            if k != "path" and v is not None and (v or k != "toward")
        },
        # A file's name may give these.
        "format or sample rate of the input": [reader.format, reader.sample_rate],
        "output": [
            os.path.basename(writer.path),
            {"csv": "text", "tsv": "text"}.get(writer.format, writer.format),
        ],
        "separator in the output": writer.format,
        "carrier": list(astuple(carrier)) if isinstance(carrier, Carrier) else carrier and "track",
        # The settings give that of an unused filter, whose bits may depend on the processor.
        _START: None if state == _crc_of_state(unused) else state,
    }


def _resume(
    fresh: Filter, checkpoint: FilePath, job: dict[str, Any], partial: str
) -> tuple[Filter, dict[str, int]] | None:
    if not os.path.exists(checkpoint):
        if os.path.exists(partial) and os.path.getsize(partial):
            raise ValueError(
                f"{partial} is there, and no checkpoint of it; delete it to start again"
            )
        return None
    saved = type(fresh).load(checkpoint)
    earlier, place = saved.metadata.get("job"), saved.metadata.get("place")
    if not (isinstance(earlier, dict) and isinstance(place, dict)):
        raise ValueError(f"{checkpoint} is not of a run through a file; choose another name")
    if fresh.metadata == saved.metadata:  # the caller has loaded this very checkpoint
        job[_START] = earlier.get(_START)
    # A checkpoint of an earlier version says less of its job.
    changes = [name for name in job if earlier.get(name, job[name]) != job[name]]
    changes += [
        name
        for name in fresh.settings
        if saved.settings[name] != fresh.settings[name] and name != "threads"
    ]
    if changes:
        raise ValueError(
            f"{checkpoint} is of a run with another {changes[0]}; delete it to start again"
        )
    if not os.path.exists(partial):  # the run ended just before it could delete its checkpoint
        return None
    if os.path.getsize(partial) < place["bytes"]:
        raise ValueError(f"{partial} is shorter than {checkpoint} says; delete both to start again")
    if place.get("crc") not in (None, _crc_of_ends(partial, place["bytes"])):
        raise ValueError(f"{partial} is not the output of {checkpoint}; delete both to start again")
    saved.metadata = saved.metadata | fresh.metadata
    return saved, place
