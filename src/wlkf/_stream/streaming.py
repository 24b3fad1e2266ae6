"""The manners that every streaming class shares."""

import bisect
import copy
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np

from .._core import Filter
from .._support.checkpoint import Storable, blaming, read, write
from .._support.settings import HasSettings
from .._support.types import Array, FilePath
from ..results import FilterError, Result
from . import blocks
from .outputs import ResultShapes, message
from .states import State

_DOUBLE = np.dtype(np.complex128)


class Exclusive:
    """A lock that refuses a second thread, since the order of its samples would be chance."""

    def __init__(self) -> None:
        lock = threading.Lock()
        self.acquire, self.release = lock.acquire, lock.release

    def refuse(self) -> NoReturn:
        raise RuntimeError(
            "this filter is busy in another call; give each thread a copy() of its own"
        )

    def __enter__(self) -> None:
        if not self.acquire(False):
            self.refuse()

    def __exit__(self, *exception: object) -> None:
        self.release()


class Streaming(Storable, HasSettings):
    """A filter that is its constructor's arguments plus the state that its samples left.

    Attributes
    ----------
    metadata : dict
        Your own, such as the place in the stream. Copies and checkpoints carry it.
    """

    # Inner filters, whose state is part of this one's.
    _parts: Sequence["Streaming"] = ()

    def __init__(self, **settings: Any) -> None:
        self.metadata: dict[str, Any] = {}
        self._settings = settings
        self._exclusive = Exclusive()

    def _start(self) -> None:
        """Forget all samples."""
        for part in self._parts:
            part._start()

    def _save_state(self) -> State:
        """Copies of all that the samples changed."""
        return {name: array for part in self._parts for name, array in part._save_state().items()}

    def _restore_state(self, state: State) -> None:
        for part in self._parts:
            part._restore_state(state)

    def _kalman_cores(self) -> Iterable[Filter]:
        """Those that can meet a sample which their model rules out."""
        return [core for part in self._parts for core in part._kalman_cores()]

    def _mark(self) -> Callable[[], None]:
        """A way back to the present state."""
        return partial(self._restore_state, self._save_state())

    def _run_blocks(
        self,
        kernel: blocks.Kernel,
        count: int,
        sources: Mapping[str, blocks.Source],
        arrays: Mapping[str, Array],
        shapes: ResultShapes,
        operations: int,
        dtype: np.dtype[Any] = _DOUBLE,
        least: int = 1,
    ) -> Result:
        with self._exclusive:
            progress = self._advance_blocks(
                kernel, count, sources, arrays, dtype, operations, least
            )
        return self._finish(arrays, shapes, *progress)

    def _advance_blocks(
        self,
        kernel: blocks.Kernel,
        count: int,
        sources: Mapping[str, blocks.Source],
        arrays: Mapping[str, Array],
        dtype: np.dtype[Any],
        operations: int,
        least: int = 1,
    ) -> tuple[int, int]:
        """As `blocks.run`. A result that is too large for its array fails like any other."""
        undo = self._mark() if blocks.narrows(arrays, dtype) else None
        status, done = blocks.run(kernel, count, sources, arrays, dtype, operations, least)
        if undo and status == blocks.TOO_LARGE:
            undo()
            blocks.run(kernel, done, sources, {}, dtype, operations, least)
        return status, done

    def _run_delayed(
        self,
        kernel: blocks.DelayedKernel,
        due: Callable[[int], int],
        count: int,
        sources: Mapping[str, blocks.Source],
        arrays: Mapping[str, Array],
        shapes: ResultShapes,
        operations: int,
        dtype: np.dtype[Any] = _DOUBLE,
    ) -> Result:
        """The same as `blocks.run_delayed`, for a caller who holds the lock."""
        undo = self._mark() if blocks.narrows(arrays, dtype) else None
        status, done, written = blocks.run_delayed(
            kernel, due, count, sources, arrays, dtype, operations
        )
        if undo and status == blocks.TOO_LARGE:
            undo()
            done = bisect.bisect_right(range(done + 1), written, key=due) - 1
            blocks.run_delayed(kernel, due, done, sources, {}, dtype, operations)
        result = self._result(arrays, shapes, written)
        if status:
            raise FilterError(self._reason(status), done, result)
        return result

    def _run_directly(
        self,
        kernel: blocks.Kernel,
        inputs: dict[str, Array],
        arrays: dict[str, Array],
        shapes: ResultShapes,
    ) -> Result:
        """The plan of a `FastCall`."""
        with self._exclusive:
            status, done = kernel(len(inputs["y"]), inputs, arrays)
        return self._finish(arrays, shapes, status, done)

    def _finish(
        self, arrays: Mapping[str, Array], shapes: ResultShapes, status: int, done: int
    ) -> Result:
        """The result of a run, or the error that says where it stopped."""
        result = self._result(arrays, shapes, done)
        if status:
            raise FilterError(self._reason(status), done, result)
        return result

    def _reason(self, status: int) -> str:
        return message(status)

    def _result(self, arrays: Mapping[str, Array], shapes: ResultShapes, count: int) -> Result:
        """The first `count` samples."""
        for core in self._kalman_cores():
            core.warn_of_contradictions()
        if not self._settings.get("widely_linear", True):
            for name, array in arrays.items():
                if "pseudo" in name or name == "gain_conj":  # the real dual leaves rounding there
                    array[:count] = 0
        return Result({k: a if len(a) == count else a[:count] for k, a in arrays.items()}, shapes)

    def reset(self) -> None:
        """Return to the state before the first sample."""
        with self._exclusive:
            self._start()

    def copy(self) -> Self:
        """Return an independent copy of the filter in its current state."""
        twin = type(self).__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def save(self, path: FilePath) -> None:
        """Write a checkpoint to `path`, atomically."""
        with self._exclusive:
            state = self._save_state()
        write(path, self._STORED_AS, self._settings, state, self.metadata)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Load a filter from a checkpoint. Raises ValueError for a bad file."""
        return cls._resume(path, *read(path, cls._STORED_AS))

    @classmethod
    def _resume(
        cls, path: FilePath, settings: dict[str, Any], state: State, metadata: dict[str, Any]
    ) -> Self:
        resumed = cls.__new__(cls)
        with blaming(path):
            resumed.__setstate__({"settings": settings, "state": state, "metadata": metadata})
        return resumed

    def _stored(self) -> dict[str, Any]:
        return self._settings

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        return cls(**parts)

    def __getstate__(self) -> dict[str, Any]:
        with self._exclusive:
            state = self._save_state()
        return {"settings": self._settings, "state": state, "metadata": self.metadata}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        # The settings are the arguments of the library's class, whatever a subclass takes.
        own: Any = self._CLASSES[self._STORED_AS]
        own.__init__(self, **saved["settings"])
        self._restore_state(saved["state"])
        self.metadata = copy.deepcopy(saved["metadata"])

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{type(self).__name__}({settings})"
