"""A bank's work as a Dask graph: a chain of tasks through time for each chunk of channels."""

import itertools
import operator
import uuid
from collections.abc import Mapping
from typing import Any, TypeAlias

from .._stream import lazy
from .._stream.outputs import Keep, kept_names
from .._support.types import Array
from ..results import FilterError, Result

Bank: TypeAlias = Any  # a KalmanBank, whose module imports this one


def filter_lazily(bank: Bank, y: Any, keep: Keep, per_sample: Mapping[str, Any]) -> Result:
    given = lazy.as_dask(y, per_sample)
    shapes = bank._shapes(y.shape)
    names = tuple(kept_names(shapes, keep, None, ("state",)))
    inputs = {name: _chunked_like(y, name, array) for name, array in given.items()}
    bank.filter(**lazy.none_of(inputs))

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
    return lazy.collected(tasks, step, inputs, names, shapes, y.chunks[:2])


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
