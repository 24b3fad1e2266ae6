"""Running compiled work on several processors."""

import functools
import itertools
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")
MOST = 1024


def processors() -> int:
    """How many this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Its threads start when they are needed, and stay, since waking one is the quicker."""
    return ThreadPoolExecutor(MOST, "wlkf")


if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(calls: Sequence[Callable[[], T]]) -> list[T]:
    """Their results. The first runs on this thread, and none is still running after Ctrl-C."""
    if len(calls) == 1:
        return [calls[0]()]
    others = []
    try:
        for call in calls[1:]:
            others.append(_pool().submit(call))
        return [calls[0](), *(other.result() for other in others)]
    finally:
        wait(others)


def ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, each made on another thread while the one before it is in use."""

    def take_one() -> list[T]:
        return list(itertools.islice(items, 1))

    coming = _pool().submit(take_one)
    try:
        while made := coming.result():
            coming = _pool().submit(take_one)
            yield made[0]
    finally:
        wait([coming])
