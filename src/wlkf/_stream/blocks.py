"""Feeding a compiled kernel from arrays of any type and layout, a block at a time.

Arrays that the kernel can use as they are pass straight through. The others are converted in
blocks that stay in the cache, so no input or output is ever copied whole.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._support.arguments import Kind, expand, is_masked, with_nan
from .._support.types import Array, Shape

# Takes a count, inputs and outputs; returns a status and the number of samples done.
Kernel: TypeAlias = Callable[[int, dict[str, Array], dict[str, Array]], tuple[int, int]]
# The same where results come later than their samples. It also returns how many it wrote.
DelayedKernel: TypeAlias = Callable[[int, dict[str, Array], dict[str, Array]], tuple[int, int, int]]

# A status beside the core's own.
TOO_LARGE = -1
_CACHE_BYTES = 1 << 19
# Multiplications between two looks at Ctrl-C: about a tenth of a second.
_OPERATIONS = 1 << 29


@dataclass(frozen=True)
class Source:
    """An input with time first, whose samples are short forms of `shape`."""

    array: Array
    shape: Shape
    kind: Kind = "vector"
    is_real: bool = False
    lead: int = 1  # 2 with an axis of channels after time, which is then part of `shape` too

    def is_ready(self, dtype: np.dtype[Any]) -> bool:
        array, kind = self.array, "f" if self.is_real else "c"
        is_full = math.prod(array.shape[1:]) == math.prod(self.shape)
        is_plain = array.dtype.kind == kind and not is_masked(array)
        return is_full and is_plain and _is_native(array, dtype)

    def take(self, start: int, stop: int, dtype: Any = np.complex128) -> Array:
        block = self.array[start:stop]
        if self.is_real:
            block, dtype = block.real, like(np.dtype(dtype), "f")
        block = with_nan(block, dtype)
        return expand(block, self.kind, self.shape[self.lead - 1 :], block.shape[: self.lead])


def block_length(sample_bytes: int) -> int:
    return max(1, _CACHE_BYTES // max(1, sample_bytes))


def _is_native(array: Array, dtype: np.dtype[Any]) -> bool:
    own, flags = array.dtype, array.flags
    return bool(own == like(dtype, own.kind) and flags.c_contiguous and flags.aligned)


def like(dtype: np.dtype[Any], kind: str) -> np.dtype[Any]:
    """The complex (``"c"``), real (``"f"``) or boolean type that goes with a complex `dtype`."""
    return dtype if kind == "c" else np.dtype(dtype.char.lower() if kind == "f" else bool)


def narrows(outputs: Mapping[str, Array], dtype: np.dtype[Any]) -> bool:
    """Whether an output has less range than the kernel's type."""
    return any(a.itemsize < like(dtype, a.dtype.kind).itemsize for a in outputs.values())


def longest(operations: int) -> int:
    """The most samples for one call of a kernel that costs about `operations` a sample."""
    return _OPERATIONS // (operations + 200)


def spans(
    count: int,
    sources: Mapping[str, Source],
    outputs: Mapping[str, Array],
    dtype: np.dtype[Any],
    operations: int,
    multiple: int = 1,
    least: int = 1,
) -> list[range]:
    """The blocks for a kernel of complex type `dtype` that costs about `operations` a sample."""
    entries = sum(math.prod(a.shape[1:]) for a in outputs.values() if not _is_native(a, dtype))
    entries += sum(math.prod(s.shape) for s in sources.values() if not s.is_ready(dtype))
    length = longest(operations)
    if entries:
        length = min(length, max(least, block_length(entries * dtype.itemsize)))
    length = max(1, length // multiple) * multiple
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def take(sources: Mapping[str, Source], span: range, dtype: np.dtype[Any]) -> dict[str, Array]:
    return {name: source.take(span.start, span.stop, dtype) for name, source in sources.items()}


def within(
    span: range, sources: Mapping[str, Source], outputs: Mapping[str, Array]
) -> tuple[dict[str, Source], dict[str, Array]]:
    part = slice(span.start, span.stop)
    own = {name: replace(source, array=source.array[part]) for name, source in sources.items()}
    return own, {name: array[part] for name, array in outputs.items()}


class Targets:
    """Arrays for a kernel to write a span of the outputs to."""

    def __init__(self, outputs: Mapping[str, Array], span: range, dtype: np.dtype[Any]) -> None:
        self._parts = {name: array[span.start : span.stop] for name, array in outputs.items()}
        self.arrays = {
            name: part
            if _is_native(outputs[name], dtype)
            else np.empty(part.shape, like(dtype, part.dtype.kind))
            for name, part in self._parts.items()
        }

    def deliver(self, count: int) -> int:
        """Pass on the first `count` samples, where the kernel could not write them directly.

        Returns how many come before one that is too large for its array.
        """
        for name, part in self._parts.items():
            if self.arrays[name] is not part:
                try:
                    with np.errstate(over="raise"):
                        part[:count] = self.arrays[name][:count]
                except FloatingPointError:
                    count = int(np.isinf(part[:count]).reshape(count, -1).any(axis=1).argmax())
        return count


def run(
    kernel: Kernel,
    count: int,
    sources: Mapping[str, Source],
    outputs: Mapping[str, Array],
    dtype: np.dtype[Any],
    operations: int,
    least: int = 1,
) -> tuple[int, int]:
    """Run a kernel that gives a result for each sample, until it fails.

    A kernel with a high cost per call can ask for `least` samples a block, cached or not.
    """
    for span in spans(count, sources, outputs, dtype, operations, least=least):
        targets = Targets(outputs, span, dtype)
        status, done = kernel(len(span), take(sources, span, dtype), targets.arrays)
        if (fitting := targets.deliver(done)) < done:
            return TOO_LARGE, span.start + fitting
        if status:
            return status, span.start + done
    return 0, count


def run_delayed(
    kernel: DelayedKernel,
    due: Callable[[int], int],
    count: int,
    sources: Mapping[str, Source],
    outputs: Mapping[str, Array],
    dtype: np.dtype[Any],
    operations: int,
) -> tuple[int, int, int]:
    """The same for a kernel whose next n samples complete `due(n)` results."""
    written = 0
    for span in spans(count, sources, outputs, dtype, operations):
        targets = Targets(outputs, range(written, written + due(len(span))), dtype)
        status, done, final = kernel(len(span), take(sources, span, dtype), targets.arrays)
        if (fitting := targets.deliver(final)) < final:
            return TOO_LARGE, span.start + done, written + fitting
        written += final
        if status:
            return status, span.start + done, written
    return 0, count, written
