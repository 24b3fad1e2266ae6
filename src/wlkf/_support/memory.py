"""Refusing a request that cannot fit, before the system starts to swap or kills the process."""

import contextlib
import os
import re
from pathlib import Path

# Below this, asking the system costs more than it is worth.
_SMALL = 1 << 28


def available_bytes() -> int | None:
    """What the machine, the container and `ulimit` allow, or None if that is not known."""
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
    with contextlib.suppress(OSError):
        own = Path("/proc/self/limits").read_text()
        status = Path("/proc/self/status").read_text()
        for limit, use in (("address space", "VmSize"), ("data size", "VmData")):
            for cap in re.findall(rf"Max {limit} +(\d+)", own):
                limits += [int(cap) - 1024 * int(n) for n in re.findall(rf"{use}:\s+(\d+)", status)]
    return min(limits, default=None)


def check_fits(size: int, purpose: str) -> None:
    if size > _SMALL and (available := available_bytes()) is not None and size > available:
        raise MemoryError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are "
            "available; ask for less, or work in chunks"
        )
