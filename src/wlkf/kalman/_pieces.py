"""One stream on several threads.

Most filters forget their start. So a piece of the stream can begin a little early, from a guess,
and catch up. At each seam the true filter checks that it had, and otherwise does that piece again.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._core import Filter
from .._stream import blocks
from .._support.threads import elsewhere
from .._support.types import Array

# Less work than this, in multiplications, does not pay for a thread.
_LEAST_WORK = 1 << 22
_FIRST_OVERLAP, _LEAST_OVERLAPS = 48, 8

# Takes a filter through a span, and says where it stopped. It writes the results if it is told to.
Run = Callable[[Filter, range, bool], tuple[int, int]]


class Snapshot(NamedTuple):
    reals: Array
    counters: Array  # the last is the count of rejections
    gate: Array

    @classmethod
    def of(cls, core: Filter) -> "Snapshot":
        return cls(*core.save(), core.save_gate())

    def put_into(self, core: Filter) -> None:
        reals, counters, gate = (a.copy() for a in self)  # from a network they may not be aligned
        core.restore(reals, counters)
        core.restore_gate(gate)


class Piece(NamedTuple):
    """A guess at a span: the filter at its start, and at its end."""

    first: Snapshot
    last: Snapshot

    def joins(self, core: Filter, spare: Filter) -> bool:
        """Whether it starts where `core` is. If so, `core` goes to its end."""
        self.first.put_into(spare)
        if not core.agrees(spare):
            return False
        counters = self.last.counters.copy()
        counters[-1] = int(counters[-1]) - int(self.first.counters[-1]) + core.rejected()
        self.last._replace(counters=counters).put_into(core)
        return True


def is_worthwhile(count: int, operations: int) -> bool:
    return count * (operations + 200) > 2 * _LEAST_WORK


def find_overlap(
    core: Filter, spare: Filter, run: Run, count: int, is_ready: Callable[[], bool] = lambda: True
) -> tuple[int, int, int]:
    """Go on until a filter that skipped some samples has caught up, if that is soon enough.

    Returns the status, the samples done, and an overlap that should do, or else 0.
    """
    guess, done, overlap = Snapshot.of(core), 0, _FIRST_OVERLAP
    while 4 * _LEAST_OVERLAPS * overlap <= count:
        status, done = run(core, range(done, done + overlap + _FIRST_OVERLAP), True)
        if status:
            return status, done, 0
        guess.put_into(spare)
        if (
            not run(spare, range(done - overlap, done), False)[0]
            and is_ready()
            and core.agrees(spare)
        ):
            return 0, done, 2 * overlap
        overlap *= 3
    return 0, done, 0


def cut(span: range, threads: int, overlap: int, operations: int, multiple: int = 1) -> list[range]:
    """Pieces that are long enough to pay. Several for each thread even out their speeds."""
    least = max(_LEAST_OVERLAPS * overlap, _LEAST_WORK // (operations + 200), multiple)
    each = min(max(1, len(span) // (8 * threads * least)), 8)
    each = max(each, len(span) // (threads * max(blocks.longest(operations), 8 * least)))
    count = max(1, min(threads * each, len(span) // least))
    starts = [span.start + len(span) * k // count // multiple * multiple for k in range(count)]
    return list(map(range, starts, [*starts[1:], span.stop]))


def guess_at(core: Filter, start: Snapshot, run: Run, span: range, overlap: int) -> Piece | None:
    """None if anything happened that only the true filter may report."""
    start.put_into(core)
    if run(core, range(span.start - overlap, span.start), False)[0]:
        return None
    first, _ = Snapshot.of(core), core.has_new_contradictions()
    if run(core, span, True)[0] or core.has_new_contradictions():
        return None
    return Piece(first, Snapshot.of(core))


def run_in_pieces(
    core: Filter,
    twin: Callable[[], Filter],
    run: Run,
    spans: list[range],
    overlap: int,
    threads: int,
) -> tuple[int, int]:
    def guess(span: range) -> Piece | None:
        return guess_at(twin(), start, run, span, overlap)

    start, spare = Snapshot.of(core), twin()
    with elsewhere([partial(guess, span) for span in spans[1:]], threads - 1) as futures:
        status, done = run(core, spans[0], True)
        for span, future in zip(spans[1:], futures, strict=True):
            if status:
                break
            piece = None if future.cancel() else future.result()
            status, done = (
                (0, span.stop) if piece and piece.joins(core, spare) else run(core, span, True)
            )
    return status, done
