"""The two passes of the fixed-interval smoother."""

import math
from collections.abc import Iterator, Mapping, Sequence

from .._core import Filter
from .._native.bindings import Smoother, smoother_bytes, snapshot_bytes
from .._stream import blocks
from .._stream.outputs import ResultShapes, kalman_shapes, message
from .._support.types import Array, Shape
from ..results import FilterError, Result

SMOOTHED = ("state", "output", "cov", "pseudo_cov")
# The records of a segment should stay in the second-level cache.
_SEGMENT_BYTES = 1 << 18


class Interval:
    """Over a filter that is at the first sample. No span reaches across one of the `seams`."""

    def __init__(
        self,
        core: Filter,
        count: int,
        sources: Mapping[str, blocks.Source],
        segment: int = 0,
        seams: Sequence[int] = (),
    ) -> None:
        self._core, self._count, self._sources, self._seams = core, count, sources, seams
        record = smoother_bytes(core, 1) - smoother_bytes(core, 0)
        self.segment = segment or max(
            1, min(count, max(_SEGMENT_BYTES // record, math.isqrt(count // 2)))
        )
        self._segments = -(-count // self.segment)
        self.bytes = smoother_bytes(core, self.segment) + self._segments * snapshot_bytes(core)

    def smooth(self, outputs: Mapping[str, Array]) -> None:
        self.forward({name: outputs[name] for name in outputs.keys() & {"loglik"}})
        smoothed = {name: array for name, array in outputs.items() if name in SMOOTHED}
        for span in self.spans_back(smoothed):
            targets = blocks.Targets(smoothed, span, self._core.dtype)
            self.back(span, targets.arrays)
            deliver_all(targets, span)

    def _spans(self, outputs: Mapping[str, Array]) -> list[range]:
        core, count = self._core, self._count
        operations = 24 * (core.p + core.q) ** 3
        spans = blocks.spans(count, self._sources, outputs, core.dtype, operations, self.segment)
        ends = sorted({0, *(span.stop for span in spans), *(t for t in self._seams if t < count)})
        return list(map(range, ends, ends[1:]))

    def forward(self, outputs: Mapping[str, Array]) -> None:
        """Filter all the samples, into whole arrays of the filter's results."""
        for span in self.spans_forward(outputs):
            self.ahead(span, outputs)
        self._core.warn_of_contradictions()

    def spans_forward(self, outputs: Mapping[str, Array]) -> list[range]:
        """The spans to pass to `ahead`."""
        self._smoother = Smoother(self._core, self.segment, self._segments)
        return self._spans(outputs)

    def ahead(self, span: range, outputs: Mapping[str, Array]) -> None:
        targets = blocks.Targets(outputs, span, self._core.dtype)
        status, done = self._run(span, targets.arrays, goes_back=False)
        if status:
            raise FilterError(message(status), span.start + done, Result({}))
        deliver_all(targets, span)

    def spans_back(self, outputs: Mapping[str, Array]) -> Iterator[range]:
        """The spans to pass to `back`, in their order."""
        return reversed(self._spans(outputs))

    def back(self, span: range, outputs: dict[str, Array]) -> None:
        """Smooth a span, into arrays of its length."""
        self._run(span, outputs, goes_back=True)

    def _run(self, span: range, outputs: dict[str, Array], goes_back: bool) -> tuple[int, int]:
        inputs = blocks.take(self._sources, span, self._core.dtype)
        return self._smoother.run_interval(span.start, len(span), inputs, outputs, goes_back)


def deliver_all(targets: blocks.Targets, span: range) -> None:
    if (fitting := targets.deliver(len(span))) < len(span):
        raise FilterError(message(blocks.TOO_LARGE), span.start + fitting, Result({}))


def shapes_of(p: int, sample_shape: Shape, *more: str) -> ResultShapes:
    return {name: kalman_shapes(p, sample_shape)[name] for name in (*SMOOTHED, *more)}
