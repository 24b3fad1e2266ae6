"""A bank's work as a Dask graph: a chain of tasks through time for each chunk of channels."""

import itertools
import operator
import uuid
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._stream.blocks import like
from .._stream.outputs import Keep, kept_names, result_type
from .._support.extras import require
from .._support.types import Array
from ..results import FilterError, Result

Bank: TypeAlias = Any  # a KalmanBank, whose module imports this one


def filter_lazily(bank: Bank, y: Any, keep: Keep, per_sample: Mapping[str, Any]) -> Result:
    da, graphs = require("dask.array", "dask"), require("dask.highlevelgraph", "dask")
    if not isinstance(y, da.Array):
        raise TypeError(f"y must be a Dask array, got {type(y).__name__}; see filter()")
    if np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    shapes = bank._shapes(y.shape)
    names = tuple(kept_names(shapes, keep, None, ("state",)))
    given = {"y": y} | {k: da.asanyarray(v) for k, v in per_sample.items() if v is not None}
    inputs = {name: _chunked_like(y, name, array) for name, array in given.items()}
    # An empty block checks the names and the shapes now, and not on a worker.
    empty: dict[str, Any] = {k: np.empty((0, *a.shape[1:]), a.dtype) for k, a in inputs.items()}
    bank.filter(**empty)

    token = uuid.uuid4().hex
    step, carried = f"wlkf-filter-{token}", f"wlkf-carry-{token}"
    times, channels = (list(itertools.accumulate(sizes, initial=0)) for sizes in y.chunks[:2])
    tasks: dict[Any, Any] = {}
    for c, (first, end) in enumerate(itertools.pairwise(channels)):
        if first == end:  # there is no bank of no channels
            continue
        tasks[carried, 0, c] = bank._select(slice(first, end))
        for t, start in enumerate(times[:-1]):
            chunks = [
                (a.name, t, c if a.shape[1] > 1 else 0, *[0] * (a.ndim - 2))
                for a in inputs.values()
            ]
            advance = _Advance(tuple(inputs), names, start, first)
            tasks[step, t, c] = (advance, (carried, t, c), *chunks)
            # The state is a task of its own, so that the results need not wait in memory for it.
            tasks[carried, t + 1, c] = (operator.itemgetter("bank"), (step, t, c))
    chain = graphs.HighLevelGraph.from_collections(step, tasks, list(inputs.values()))

    def collect(name: str) -> Any:
        (_, *shape), kind = shapes[name]
        key, rest = f"wlkf-{name}-{token}", [0] * len(shape)
        dtype = like(result_type(y), kind)
        layer = {
            (key, t, c, *rest): (operator.itemgetter(name), (step, t, c))
            if width
            else np.empty((length, 0, *shape), dtype)
            for (t, length), (c, width) in itertools.product(*map(enumerate, y.chunks[:2]))
        }
        graph = graphs.HighLevelGraph(
            {**chain.layers, key: layer}, {**chain.dependencies, key: {step}}
        )
        meta = np.empty((0,) * (2 + len(shape)), dtype)
        return da.Array(graph, key, (*y.chunks[:2], *((size,) for size in shape)), meta=meta)

    return Result({name: collect(name) for name in names}, shapes)


def _chunked_like(y: Any, name: str, array: Any) -> Any:
    if array.shape[:2] not in (y.shape[:2], (len(y), 1)):
        raise ValueError(
            f"{name} must start with the axes {y.shape[:2]} or {(len(y), 1)}; got {array.shape}"
        )
    across = y.chunks[1] if array.shape[1] > 1 else (1,)
    return array.rechunk((y.chunks[0], across, *[-1] * (array.ndim - 2)))


class _Advance:
    """One chunk. It leaves its arguments alone, so that Dask can run it again after a loss."""

    def __init__(self, inputs: tuple[str, ...], keep: tuple[str, ...], *corner: int) -> None:
        self.inputs, self.keep, self.corner = inputs, keep, corner

    def __call__(self, before: Bank, *chunks: Array) -> dict[str, Any]:
        bank = before.copy()
        arguments: dict[str, Any] = dict(zip(self.inputs, chunks, strict=True))
        try:
            return {"bank": bank, **bank.filter(keep=self.keep, **arguments).as_dict()}
        except FilterError as error:
            reason = f"counting channels from {self.corner[1]}, {error.reason}"
            raise FilterError(reason, self.corner[0] + error.sample, Result({})) from None
        except ValueError as error:
            where = "counting from sample {} and channel {}".format(*self.corner)
            raise ValueError(f"{where}, {error}") from None
