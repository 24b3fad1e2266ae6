"""The manners that every streaming class shares."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import TracebackType
from typing import Any, NoReturn, Self

import numpy as np

from .._core import Filter
from .._support.checkpoint import Storable, blaming, read, write
from .._support.settings import HasSettings
from .._support.types import Array, FilePath
from . import blocks
from .states import State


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

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self.release()


class Streaming(Storable, HasSettings, ABC):
    """A filter that is its constructor's arguments plus the state that its samples left.

    Attributes
    ----------
    metadata : dict
        Your own, such as the place in the stream. Copies and checkpoints carry it.
    """

    def __init__(self, **settings: Any) -> None:
        self.metadata: dict[str, Any] = {}
        self._settings = settings
        self._exclusive = Exclusive()

    @abstractmethod
    def _start(self) -> None:
        """Forget all samples."""

    @abstractmethod
    def _save_state(self) -> State:
        """Copies of all that the samples changed."""

    @abstractmethod
    def _restore_state(self, state: State) -> None: ...

    def _kalman_cores(self) -> Iterable[Filter]:
        """Those that can meet a sample which their model rules out."""
        return ()

    def _mark(self) -> Callable[[], None]:
        """A way back to the present state."""
        return partial(self._restore_state, self._save_state())

    def _run_blocks(
        self,
        kernel: blocks.Kernel,
        count: int,
        sources: Mapping[str, blocks.Source],
        outputs: Mapping[str, Array],
        dtype: np.dtype[Any],
        operations: int,
        least: int = 1,
    ) -> tuple[int, int]:
        """As `_blocks.run`. A result that is too large for its array fails like any other."""
        with self._exclusive:
            undo = self._mark() if blocks.narrows(outputs, dtype) else None
            status, done = blocks.run(kernel, count, sources, outputs, dtype, operations, least)
            if undo and status == blocks.TOO_LARGE:
                undo()
                blocks.run(kernel, done, sources, {}, dtype, operations, least)
        for core in self._kalman_cores():
            core.warn_of_contradictions()
        return status, done

    def reset(self) -> None:
        """Go back to the state before the first sample."""
        with self._exclusive:
            self._start()

    def copy(self) -> Self:
        """An independent filter that goes on exactly as this one would."""
        twin = type(self).__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, which takes the place of `path` only once it is whole."""
        with self._exclusive:
            state = self._save_state()
        write(path, self._STORED_AS, self._settings, state, self.metadata)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """The filter of a checkpoint, ready to go on. Raises ValueError for a bad file."""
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


class Wrapper(Streaming):
    """A streaming object whose state is that of an inner filter."""

    _filter: Streaming

    def _start(self) -> None:
        self._filter._start()

    def _save_state(self) -> State:
        return self._filter._save_state()

    def _restore_state(self, state: State) -> None:
        self._filter._restore_state(state)
