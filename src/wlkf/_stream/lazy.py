"""Between Dask arrays and a graph of tasks that each give the results of one chunk."""

import itertools
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._support.extras import require
from ..results import Result
from .blocks import like
from .outputs import ResultShapes, result_type


def as_dask(y: Any, per_sample: Mapping[str, Any]) -> dict[str, Any]:
    da = require("dask.array", "dask")
    if not isinstance(y, da.Array):
        raise TypeError(f"y must be a Dask array, got {type(y).__name__}; see filter()")
    if np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    return {"y": y} | {k: da.asanyarray(v) for k, v in per_sample.items() if v is not None}


def none_of(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """An empty block, which checks the names and the shapes now, and not on a worker."""
    return {name: np.empty((0, *a.shape[1:]), a.dtype) for name, a in inputs.items()}


def collected(
    tasks: dict[Any, Any],
    step: str,
    inputs: Mapping[str, Any],
    names: Iterable[str],
    shapes: ResultShapes,
    chunks: tuple[Any, ...],
) -> Result:
    """The task (step, *index) gives a dict of results, for a place in the `chunks`."""
    da, graphs = require("dask.array", "dask"), require("dask.highlevelgraph", "dask")
    chain = graphs.HighLevelGraph.from_collections(step, tasks, list(inputs.values()))
    axes = len(chunks)

    def collect(name: str) -> Any:
        shape, dtype = shapes[name][0][axes - 1 :], like(result_type(inputs["y"]), shapes[name][1])
        key, layer = step.replace("filter", name), dict[Any, Any]()
        for places in itertools.product(*map(enumerate, chunks)):
            index, sizes = zip(*places, strict=True)
            layer[key, *index, *[0] * len(shape)] = (
                (operator.itemgetter(name), (step, *index))
                if (step, *index) in tasks
                else np.empty((*sizes, *shape), dtype)
            )
        graph = graphs.HighLevelGraph(
            {**chain.layers, key: layer}, {**chain.dependencies, key: {step}}
        )
        meta = np.empty((0,) * (axes + len(shape)), dtype)
        return da.Array(graph, key, (*chunks, *((size,) for size in shape)), meta=meta)

    return Result({name: collect(name) for name in names}, shapes)
