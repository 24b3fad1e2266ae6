"""Feeding a compiled kernel from arrays of any type and layout, a block at a time.

Arrays that the kernel can use as they are pass straight through. The others are converted in
blocks that stay in the cache, so no input or output is ever copied whole.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._arguments import Kind, expand, is_masked, with_nan
from ._types import Array, Shape

# Takes a count, inputs and outputs; returns a status and the number of samples done.
Kernel: TypeAlias = Callable[[int, dict[str, Array], dict[str, Array]], tuple[int, int]]

_CACHE_BYTES = 1 << 19
# Multiplications between two looks at Ctrl-C: about a tenth of a second.
_OPERATIONS = 1 << 29


@dataclass(frozen=True)
class Source:
    """An input with time first, whose samples are short forms of `shape`."""

    array: Array
    shape: Shape
    kind: Kind = "vector"

    def is_ready(self, dtype: np.dtype[Any]) -> bool:
        is_full = math.prod(self.array.shape[1:]) == math.prod(self.shape)
        return is_full and _is_native(self.array, dtype) and not is_masked(self.array)

    def take(self, start: int, stop: int, dtype: Any = np.complex128) -> Array:
        block = with_nan(self.array[start:stop], dtype)
        return expand(block, self.kind, self.shape, lead=block.shape[:1])


def block_length(sample_bytes: int) -> int:
    return max(1, _CACHE_BYTES // max(1, sample_bytes))


def _is_native(array: Array, dtype: np.dtype[Any]) -> bool:
    return bool(array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned)


def like(dtype: np.dtype[Any], kind: str) -> np.dtype[Any]:
    """The complex (``"c"``), real (``"f"``) or boolean type that goes with a complex `dtype`."""
    return dtype if kind == "c" else np.dtype(dtype.char.lower() if kind == "f" else bool)


def run(
    kernel: Kernel,
    count: int,
    sources: Mapping[str, Source],
    outputs: Mapping[str, Array],
    dtype: np.dtype[Any],
    operations: int,
) -> tuple[int, int]:
    """Run a kernel of complex type `dtype` that costs about `operations` a sample."""
    wanted = {name: like(dtype, array.dtype.kind) for name, array in outputs.items()}
    staged = [name for name, array in outputs.items() if not _is_native(array, wanted[name])]
    entries = sum(math.prod(outputs[name].shape[1:]) for name in staged)
    entries += sum(math.prod(s.shape) for s in sources.values() if not s.is_ready(dtype))
    length = max(1, min(count, _OPERATIONS // (operations + 200)))
    if entries:
        length = min(length, block_length(entries * dtype.itemsize))
    buffers = {name: np.empty((length, *outputs[name].shape[1:]), wanted[name]) for name in staged}

    for start in range(0, count, length):
        stop = min(start + length, count)
        inputs = {name: source.take(start, stop, dtype) for name, source in sources.items()}
        targets = {
            name: buffers[name][: stop - start] if name in buffers else array[start:stop]
            for name, array in outputs.items()
        }
        status, done = kernel(stop - start, inputs, targets)
        for name, buffer in buffers.items():
            outputs[name][start : start + done] = buffer[:done]
        if status:
            return status, start + done
    return 0, count
