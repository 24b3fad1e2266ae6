"""SigMF: a recording's pair of files, or an archive of one."""

import contextlib
import copy
import hashlib
import json
import os
import tarfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.arguments import as_count, as_real
from ..._support.extras import require
from ..._support.types import Array
from .. import _columns, _timeline
from .._recording import Chunk, Description, Options, Source
from .base import Format, size_of
from .raw import MAX_CHANNELS, RawEncoder, RawFormat, frames, whole_frames

META, DATA = ".sigmf-meta", ".sigmf-data"
_MOST_BYTES = 1 << 27
_COUNTS = {
    f"core:{key}"
    for key in ("sample_start", "sample_count", "global_index", "offset", "num_channels")
} | {"core:header_bytes", "core:trailing_bytes"}


def pair_of(path: str) -> tuple[str, str]:
    """The files of the metadata and of the samples."""
    stem = path[: -len(META)] if path.lower().endswith((META, DATA)) else path
    return stem + META, stem + DATA


def open_sigmf(path: str, file: IO[bytes], options: Options, stack: contextlib.ExitStack) -> Source:
    others: tuple[str, ...] = ()
    if path.lower().endswith((META, DATA)):
        others = pair_of(path)
        with open(path if path.lower().endswith(META) else others[0], "rb") as meta:
            metadata = _parse(meta, size_of(meta))
        if (dataset := metadata["global"].get("core:dataset")) is not None:
            if not isinstance(dataset, str) or Path(dataset).name != dataset:
                raise ValueError(f"core:dataset must be a plain file name, got {dataset!r}")
            others = others[0], os.path.join(os.path.dirname(path), dataset)
        file = stack.enter_context(open(others[1], "rb"))  # noqa: SIM115
        offset, size = 0, size_of(file)
    else:
        metadata, offset, size = _open_archive(file)
    try:
        source = _open_dataset(file, offset, size, metadata, options)
    except KeyError as error:
        raise ValueError(f"its metadata lacks {error}") from None
    except (TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"its metadata is not as SigMF has it: {error}") from None
    source.other_paths = others
    return source


def _parse(file: IO[bytes], size: int) -> dict[str, Any]:
    if size > _MOST_BYTES:
        raise ValueError(f"its metadata is over {_MOST_BYTES >> 20} MB")
    try:
        metadata = json.loads(file.read(size))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its metadata is not valid JSON: {error}") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError("its metadata has no global object")
    if metadata["global"].get("core:metadata_only"):
        raise ValueError("it is metadata only, with no samples")
    return metadata


def _open_archive(file: IO[bytes]) -> tuple[dict[str, Any], int, int]:
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            # macOS adds a hidden twin of each file.
            files = [f for f in archive if f.isfile() and not Path(f.name).name.startswith("._")]
            metas, datasets = (
                [each for each in files if each.name.endswith(end)] for end in (META, DATA)
            )
            if len(metas) != 1 or len(datasets) != 1 or datasets[0].issparse():
                raise ValueError(f"it holds {len(metas)} recordings; unpack it, and name one")
            meta: Any = archive.extractfile(metas[0])
            return _parse(meta, metas[0].size), datasets[0].offset_data, datasets[0].size
    except tarfile.TarError as error:
        raise ValueError(f"it is no whole, uncompressed SigMF archive: {error}") from None


def _open_dataset(
    file: IO[bytes], offset: int, size: int, metadata: dict[str, Any], options: Options
) -> Source:
    fields, captures = metadata["global"], metadata.get("captures") or [{"core:sample_start": 0}]
    raw = RawFormat.named(fields["core:datatype"], options.center)
    for each in (fields, *captures, *metadata.get("annotations", ())):  # to JSON, 0.0 is 0
        each |= {k: int(v) for k, v in each.items() if k in _COUNTS and v == int(v)}
    channels = as_count("core:num_channels", fields.get("core:num_channels", 1), 1, MAX_CHANNELS)

    def counts(key: str, objects: list[Any], defaults: Any) -> list[int]:
        pairs = zip(objects, defaults, strict=False)
        return [as_count(key, each.get(key, default), 0, 2**62) for each, default in pairs]

    starts = counts("core:sample_start", captures, [0] * len(captures))
    headers = counts("core:header_bytes", captures, [0] * len(captures))
    spare = sum(headers) + counts("core:trailing_bytes", [fields], [0])[0]
    length = whole_frames(max(0, size - spare), raw, channels)
    # Indices count from core:offset, though some writers count from the start of the file.
    base = counts("core:offset", [fields], [0])[0]
    base *= starts[0] >= base
    ends = [*(start - base for start in starts[1:]), length]
    if spare > size or starts != sorted(starts):
        raise ValueError("its captures are out of order, or their headers exceed the file")
    ends = [min(end, length) for end in ends]

    def timed(first: int, samples: Array) -> Chunk:
        """With times where a rate alone would not give them."""
        if not (len(source.gaps) and (rate := options.sample_rate or source.sample_rate)):
            return Chunk(first, samples)
        places = _timeline.places_of(first + np.arange(len(samples)), source.gaps)
        return Chunk(first, samples, places / rate)

    def chunks(start: int) -> Iterator[Chunk]:
        at, first = offset, 0
        for header, end in zip(headers, ends, strict=True):
            at += header
            for chunk in frames(file, raw, channels, at, end - first, max(0, start - first)):
                yield timed(first + chunk.first, chunk.samples)
            at, first = at + (end - first) * raw.sample_bytes * channels, end
        if "core:sha512" in fields:
            _check_hash(file, offset, size, str(fields["core:sha512"]))

    source = Source(format=f"sigmf {raw.name}", chunks=chunks, length=length, metadata=metadata)
    if "core:sample_rate" in fields:
        source.sample_rate = as_real("core:sample_rate", fields["core:sample_rate"], 0)
    if all("core:global_index" in capture for capture in captures[1:]):
        lost = np.diff(np.subtract(counts("core:global_index", captures, starts), starts))
        source.gaps = np.column_stack([ends[:-1], lost]).astype(np.int64)[lost > 0]
        source.gaps = source.gaps[source.gaps[:, 0] < length]
        _timeline.note_gaps(source)
    if raw.part.itemsize > 1 and "_" not in raw.name:
        source.notes.append(f"{raw.name} names no byte order, and is read as little-endian")
    if starts[-1] - base > length:  # which the specification says to ignore
        source.notes.append("a capture starts after the last sample, so it may have been cut short")
    elif len(captures) > 1 + len(source.gaps):
        source.notes.append(f"its {len(captures):,} captures are read as one stream")
    return _columns.of_channels(source, channels, raw.is_complex, options)


def _check_hash(file: IO[bytes], offset: int, size: int, expected: str) -> None:
    digest = hashlib.sha512()
    file.seek(offset)
    for start in range(0, size, 1 << 20):
        digest.update(file.read(min(1 << 20, size - start)))
    if digest.hexdigest() != expected.lower():
        warnings.warn("the samples do not match core:sha512: they have changed", stacklevel=2)


def _metadata_for(
    like: Description, datatype: str, channels: int, fills_gaps: bool, has_gaps: bool
) -> bytes:
    """That of a new dataset, with all of the old one's that still holds."""
    sigmf = require("sigmf", "files")
    try:
        metadata = copy.deepcopy(
            like.metadata if like.format.startswith("sigmf") else {"global": {}}
        )
    except RecursionError:
        raise ValueError("the input's SigMF metadata is nested too deeply to write again") from None
    fields = metadata["global"]
    for key in ("sha512", "dataset", "trailing_bytes", "data_doi", "meta_doi"):
        fields.pop(f"core:{key}", None)
    fields |= {"core:datatype": datatype, "core:num_channels": channels}
    fields.setdefault("core:version", sigmf.__specification__)
    if like.sample_rate:
        fields["core:sample_rate"] = like.sample_rate
    captures = metadata["captures"] = metadata.get("captures") or [{"core:sample_start": 0}]
    if has_gaps and not like.format.startswith("sigmf"):
        starts = np.append(0, like.gaps[:, 0])
        places = zip(starts.tolist(), _timeline.places_of(starts, like.gaps).tolist(), strict=True)
        captures[:] = [{"core:sample_start": a, "core:global_index": b} for a, b in places]
    annotations = metadata.setdefault("annotations", [])
    base = fields.get("core:offset", 0)
    base *= captures[0].get("core:sample_start", 0) >= base

    def moved(index: int) -> int:
        return index + int(like.gaps[like.gaps[:, 0] + base <= index, 1].sum())

    for each in (*captures, *annotations):
        each.pop("core:header_bytes", None)
        if fills_gaps and len(like.gaps):
            start = each.get("core:sample_start", 0)
            if each.get("core:sample_count"):
                each["core:sample_count"] = (
                    moved(start + each["core:sample_count"] - 1) + 1 - moved(start)
                )
            each["core:sample_start"] = moved(start)
    return (json.dumps(metadata, indent=4, ensure_ascii=False) + "\n").encode(errors="replace")


class SigmfEncoder(RawEncoder):
    def datatype(self) -> str:
        return (
            f"{'c' if self.dtype.kind == 'c' else 'r'}f{32 if self.dtype.char in 'fF' else 64}_le"
        )

    def companion(self, has_gaps: bool) -> bytes:
        return _metadata_for(self.like, self.datatype(), self.channels, self.fills_gaps, has_gaps)


FORMAT = Format(
    "sigmf",
    open_sigmf,
    SigmfEncoder,
    (META[1:], DATA[1:]),
    options=("center",),
    paths=lambda path: pair_of(path) if path.lower().endswith((META, DATA)) else (),
)
