"""The manners that every streaming class shares."""

import copy
import threading
from abc import ABC, abstractmethod
from types import TracebackType
from typing import Any, NoReturn, Self

from . import _checkpoint
from ._states import State
from ._types import FilePath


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


class Streaming(_checkpoint.Storable, ABC):
    """A filter that is its constructor's arguments plus the state that its samples left.

    Attributes
    ----------
    metadata : dict
        Your own, such as the place in the stream. Copies and checkpoints carry it.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self._exclusive = Exclusive()
        self.metadata: dict[str, Any] = {}

    @abstractmethod
    def _start(self) -> None:
        """Forget all samples."""

    @abstractmethod
    def _save_state(self) -> State:
        """Copies of all that the samples changed."""

    @abstractmethod
    def _restore_state(self, state: State) -> None: ...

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
        _checkpoint.write(path, self._STORED_AS, self._settings, state, self.metadata)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """The filter of a checkpoint, ready to go on. Raises ValueError for a bad file."""
        return cls._resume(path, *_checkpoint.read(path, cls._STORED_AS))

    @classmethod
    def _resume(
        cls, path: FilePath, settings: dict[str, Any], state: State, metadata: dict[str, Any]
    ) -> Self:
        resumed = cls.__new__(cls)
        with _checkpoint.blaming(path):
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
