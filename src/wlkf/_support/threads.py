"""Running compiled work on several processors."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from threading import Thread
from typing import TypeVar

from .arguments import as_count

T = TypeVar("T")
MOST_THREADS = 1024
_ALL_PROCESSORS = os.cpu_count() or 1


def processors() -> int:
    """How many this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _ALL_PROCESSORS


@functools.cache
def _helpers() -> tuple[SimpleQueue[Callable[[], None]], list[Thread]]:
    """They start when they are needed, and stay, since waking one is the quicker."""
    return SimpleQueue(), []


if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def _serve(queue: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        queue.get()()


def submit(calls: Sequence[Callable[[], None]]) -> None:
    """Have other threads make calls that may as well come late, or never."""
    queue, helpers = _helpers()
    # Calls still wait from before if the helpers are busy for other callers.
    wanted = max(len(calls), min(len(helpers) + queue.qsize(), _ALL_PROCESSORS))
    while len(helpers) < wanted:
        helper = Thread(target=_serve, args=(queue,), name="wlkf", daemon=True)
        try:
            helper.start()
        except RuntimeError:  # Python is exiting, or the system allows no more threads
            break
        helpers.append(helper)
    for call in calls[: len(helpers)]:
        queue.put(call)


def ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, each made on another thread while the one before it is in use."""

    def take_one() -> list[T]:
        return list(itertools.islice(items, 1))

    with ThreadPoolExecutor(1, "wlkf") as pool:
        coming = pool.submit(take_one)
        while made := coming.result():
            coming = pool.submit(take_one)
            yield made[0]


def as_threads(threads: object) -> int:
    return processors() if threads is None else as_count("threads", threads, 1, MOST_THREADS)


@contextlib.contextmanager
def elsewhere(calls: Sequence[Callable[[], T]], helpers: int) -> Iterator[list[Future[T]]]:
    """Futures of calls that other threads make, from the last to the first.

    Go through them from the first: cancel one that has not begun, and do its work yourself. None
    runs on after the block.
    """

    def serve() -> None:
        for call, future in waiting:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except Exception as error:
                    future.set_exception(error)

    futures: list[Future[T]] = [Future() for _ in calls]
    waiting = reversed(list(zip(calls, futures, strict=True)))
    try:
        submit([serve] * min(helpers, len(calls)))
        yield futures
    finally:
        wait([future for future in futures if not future.cancel()])
