"""One stream as a Dask graph. Chunks of time run side by side from guesses, as in `_pieces`.

Only the checks at the seams form a chain, and they pass on no more than the filter's state.
"""

import itertools
import operator
import uuid
from collections.abc import Mapping
from typing import Any, TypeAlias

from .._stream import lazy
from .._stream.outputs import Keep, kept_names
from .._support.types import Array
from ..results import FilterError, Result
from ._pieces import Piece, Snapshot

KF: TypeAlias = Any  # a KalmanFilter, whose module imports this one
_OVERLAPS_A_CHUNK = 8


def filter_lazily(kf: KF, y: Any, keep: Keep, per_sample: Mapping[str, Any]) -> Result:
    inputs = lazy.as_dask(y, per_sample)
    for name, array in inputs.items():
        if array.shape[:1] != y.shape[:1] or not y.ndim:
            raise ValueError(f"{name} must have an axis of time first, as y has; got {array.shape}")
        inputs[name] = array.rechunk((y.chunks[0], *[-1] * (array.ndim - 1)))
    kf.filter(**lazy.none_of(inputs))
    shapes = kf._shapes(y.shape[1:])
    names = tuple(kept_names(shapes, keep, None, ("state",)))

    token = uuid.uuid4().hex
    step, carried, tail, guess = (f"wlkf-{k}-{token}" for k in ("filter", "carry", "tail", "guess"))
    tasks: dict[Any, Any] = {(carried, 0): kf}
    for t, start in enumerate(itertools.accumulate(y.chunks[0][:-1], initial=0)):
        chunks, chunk = (
            [(a.name, t, *[0] * (a.ndim - 1)) for a in inputs.values()],
            _Chunk(tuple(inputs), names, start),
        )
        tasks[tail, t] = (chunk.tail, *chunks)
        tasks[guess, t] = (chunk.guess, (carried, 0), (tail, t - 1), *chunks) if t else (dict,)
        tasks[step, t] = (chunk.settle, (carried, t), (guess, t), *chunks)
        tasks[carried, t + 1] = (operator.itemgetter("filter"), (step, t))
    return lazy.collected(tasks, step, inputs, names, shapes, y.chunks[:1])


class _Chunk:
    """Its tasks leave their arguments alone, so that Dask can run them again after a loss."""

    def __init__(self, inputs: tuple[str, ...], keep: tuple[str, ...], start: int) -> None:
        self.inputs, self.keep, self.start = inputs, keep, start

    def tail(self, *chunks: Array) -> dict[str, Array]:
        first = len(chunks[0]) - len(chunks[0]) // _OVERLAPS_A_CHUNK
        return {name: chunk[first:].copy() for name, chunk in zip(self.inputs, chunks, strict=True)}

    def _results(self, kf: KF, chunks: tuple[Array, ...]) -> dict[str, Any]:
        return dict(
            kf.filter(keep=self.keep, **dict(zip(self.inputs, chunks, strict=True))).as_dict()
        )

    def guess(self, original: KF, tail: dict[str, Array], *chunks: Array) -> dict[str, Any]:
        kf = original.copy()
        try:
            kf.filter(keep=(), **tail)
            if kf._diffuse:
                return {}
            first, results = Snapshot.of(kf._core), self._results(kf, chunks)
        except (FilterError, ValueError):  # the true filter will say
            return {}
        return {"results": results, "piece": Piece(first, Snapshot.of(kf._core))}

    def settle(self, before: KF, guess: dict[str, Any], *chunks: Array) -> dict[str, Any]:
        kf = before.copy()
        if guess and not kf._diffuse and guess["piece"].joins(kf._core, kf._twin()):
            return {"filter": kf, **guess["results"]}
        try:
            return {"filter": kf, **self._results(kf, chunks)}
        except FilterError as error:
            raise FilterError(error.reason, self.start + error.sample, Result({})) from None
        except ValueError as error:
            raise ValueError(f"counting from sample {self.start}, {error}") from None
