"""The manners that every streaming class shares."""

import threading
from abc import ABC, abstractmethod
from types import TracebackType
from typing import Any, NoReturn, Self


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


class Streaming(ABC):
    """A filter that is its constructor's arguments plus the state that its samples left."""

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self._exclusive = Exclusive()

    @abstractmethod
    def _start(self) -> None:
        """Forget all samples."""

    @abstractmethod
    def _save_state(self) -> dict[str, Any]:
        """Copies of all that the samples changed."""

    @abstractmethod
    def _restore_state(self, state: dict[str, Any]) -> None: ...

    def reset(self) -> None:
        """Go back to the state before the first sample."""
        with self._exclusive:
            self._start()

    def copy(self) -> Self:
        """An independent filter that goes on exactly as this one would."""
        twin = type(self).__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def __getstate__(self) -> dict[str, Any]:
        with self._exclusive:
            return {"settings": self._settings, "state": self._save_state()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        type(self).__init__(self, **saved["settings"])
        self._restore_state(saved["state"])

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{type(self).__name__}({settings})"
