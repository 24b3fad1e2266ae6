"""Refusing a request that cannot fit, before the system starts to swap or kills the process."""

import contextlib
import os
import re
from pathlib import Path

# Below this, asking the system costs more than it is worth.
_SMALL = 1 << 28


def available_bytes() -> int | None:
    """What the machine and the container allow, or None if that is not known."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        free = re.findall(r"(?:MemAvailable|SwapFree): +(\d+)", Path("/proc/meminfo").read_text())
        if len(free) == 2:
            limits = [1024 * sum(map(int, free))]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=None)


def check_fits(size: int, purpose: str) -> None:
    if size > _SMALL and (available := available_bytes()) is not None and size > available:
        raise MemoryError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are "
            "available; ask for less, or work in chunks"
        )
