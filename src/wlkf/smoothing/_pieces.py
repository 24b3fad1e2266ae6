"""The fixed-interval smoother on several threads.

A piece starts early, as in `kalman._pieces`, and ends late. At each seam the two filters must
agree, and so must the two smoothed estimates. Otherwise the whole runs again in sequence.
"""

import itertools
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core import Filter
from .._stream import blocks
from .._support.threads import elsewhere
from .._support.types import Array
from ..kalman import KalmanFilter
from ..kalman._pieces import Piece, Snapshot, cut, find_overlap, is_worthwhile
from ..results import FilterError
from ._interval import SMOOTHED, Interval, deliver_all, shapes_of


class _Smoothed(NamedTuple):
    filtered: Piece
    edges: dict[
        int, dict[str, Array]
    ]  # the smoothed moments at its first sample, and after its last


def smooth_interval(
    kf: KalmanFilter,
    count: int,
    sources: Mapping[str, blocks.Source],
    outputs: Mapping[str, Array],
    threads: int,
) -> None:
    whole = Interval(kf._core, count, sources)
    splits = threads > 1 and kf.precision == "double" and is_worthwhile(count, 4 * kf._operations)
    if not (splits and _in_pieces(kf, count, sources, outputs, threads, whole.segment)):
        whole.smooth(outputs)


def _in_pieces(
    kf: KalmanFilter,
    count: int,
    sources: Mapping[str, blocks.Source],
    outputs: Mapping[str, Array],
    threads: int,
    segment: int,
) -> bool:
    def run(core: Filter, span: range, _: bool = False) -> tuple[int, int]:
        given, none = blocks.within(span, sources, {})
        status, done = blocks.run(core.run, len(span), given, none, core.dtype, kf._operations)
        return status, span.start + done

    def smoothed(span: range) -> _Smoothed | None:
        start.put_into(core := kf._twin())
        if run(core, range(max(0, span.start - overlap), span.start))[0]:
            return None
        reach = range(span.start, min(count, span.stop + overlap))
        try:
            return _smooth_piece(core, *blocks.within(reach, sources, outputs), len(span), segment)
        except FilterError:
            return None

    start, core, spare = Snapshot.of(kf._core), kf._twin(), kf._twin()
    start.put_into(core)
    overlap = find_overlap(core, spare, run, count)[2]
    spans = cut(range(count), threads, 2 * overlap, 4 * kf._operations, segment)
    if not overlap or len(spans) == 1:
        return False
    with elsewhere([partial(smoothed, span) for span in spans[1:]], threads - 1) as futures:
        found = [smoothed(spans[0])]
        found += [
            smoothed(s) if f.cancel() else f.result()
            for s, f in zip(spans[1:], futures, strict=True)
        ]
    pieces = [piece for piece in found if piece]
    start.put_into(core)
    return (
        len(pieces) == len(spans)
        and all(piece.filtered.joins(core, spare) for piece in pieces)
        and all(_agree(a.edges[max(a.edges)], b.edges[0]) for a, b in itertools.pairwise(pieces))
    )


def _smooth_piece(
    core: Filter,
    sources: Mapping[str, blocks.Source],
    outputs: Mapping[str, Array],
    own: int,
    segment: int,
) -> _Smoothed | None:
    """It writes the results of its `own` samples alone."""
    interval = Interval(core, len(sources["y"].array), sources, segment, (segment, own))
    first = last = Snapshot.of(core)
    core.has_new_contradictions()
    loglik = {name: outputs[name] for name in outputs.keys() & {"loglik"}}
    for span in interval.spans_forward(loglik):
        interval.ahead(span, loglik if span.start < own else {})
        last = Snapshot.of(core) if span.stop == own else last
    if core.has_new_contradictions():
        return None

    wanted, edges = {k: a for k, a in outputs.items() if k in SMOOTHED}, {}
    moments = ["state", *["cov", "pseudo_cov"] * bool(wanted.keys() & {"cov", "pseudo_cov"})]
    shapes = shapes_of(core.p, (core.q,))
    for span in interval.spans_back(wanted):
        targets = blocks.Targets(wanted if span.start < own else {}, span, core.dtype)
        arrays = targets.arrays
        if span.start == 0 or span.start >= own:
            arrays = {k: np.empty((len(span), *shapes[k][0]), complex) for k in moments} | arrays
        interval.back(span, arrays)
        deliver_all(targets, span)
        if span.start in (0, own):
            edges[span.start] = {name: arrays[name][0].copy() for name in moments}
    return _Smoothed(Piece(first, last), edges)


def _agree(one: Mapping[str, Array], other: Mapping[str, Array]) -> bool:
    deviations = np.sqrt(abs(one["cov"].diagonal())) if "cov" in one else 0
    sizes = dict.fromkeys(one, np.outer(deviations, deviations)) | {"state": abs(one["state"])}
    return all((abs(one[name] - other[name]) <= 1e-10 * sizes[name]).all() for name in one)
