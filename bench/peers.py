"""Building and calling the compiled peers."""

import ctypes
import functools
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from wlkf import _core

HERE = Path(__file__).parent
BUILD = HERE.parent / "build" / "bench"
EIGEN = Path(os.environ.get("EIGEN_INCLUDE", "/usr/include/eigen3"))
INSTRUCTION_SETS = _core.INSTRUCTION_SETS[:-1] or _core.INSTRUCTION_SETS


@functools.cache
def library(source: str, *flags: str) -> ctypes.CDLL:
    """A source file of this folder, compiled for this very processor."""
    path = HERE / source
    target = BUILD / f"{path.stem}{''.join(flags).replace('=', '')}.so"
    if not target.exists() or target.stat().st_mtime < path.stat().st_mtime:
        BUILD.mkdir(parents=True, exist_ok=True)
        compiler = [os.environ.get("CXX", "c++"), "-std=c++17", f"-I{EIGEN}"]
        tuning = ["-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC"]
        subprocess.run([*compiler, *tuning, str(path), *flags, "-o", str(target)], check=True)
    return ctypes.CDLL(str(target))


def address(array: np.ndarray | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


def fastest(calls):
    """The call that took the least time, over three turns each."""

    def duration(call):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    durations = np.array([[duration(call) for call in calls] for _ in range(3)])
    return calls[durations.min(axis=0).argmin()]


def eigen_filter(model, y, H, states, augmented=False):
    """A call that filters y into `states`, with the fastest of several builds of the peer."""
    p, q, matrices = (
        model.n_states,
        model.n_observations,
        model.augmented() if augmented else model.real(),
    )

    def call(peer):
        peer.filter(*map(address, (*matrices, H, y)), ctypes.c_size_t(len(y)), address(states))

    sizes = (f"-DSTATES={p}", f"-DOBSERVATIONS={q}")
    sizes += ("-DAUGMENTED", "-fcx-limited-range") * augmented
    products = ["-DLAZY=1"] * (p <= 20) + ["-DLAZY=0"] * (p > 4)
    # AVX-512 is not always a gain at these sizes, and it is allowed only where wlkf has it.
    widths = [("-mno-avx512f",)] * ("avx512" in INSTRUCTION_SETS)
    widths += [()] * (os.environ.get("WLKF_ISA", INSTRUCTION_SETS[0]) == INSTRUCTION_SETS[0])
    builds = [library("eigen_peer.cpp", *sizes, lazy, *w) for lazy in products for w in widths]
    return fastest([functools.partial(call, peer) for peer in builds])


def multiply_adds(count: int):
    """A call that does so many, as fast as this processor can."""
    peak, scratch = library("peak.cpp"), np.zeros(1)
    return lambda: peak.multiply_adds(ctypes.c_size_t(count), address(scratch))


@functools.cache
def processor_info() -> str:
    path = Path("/proc/cpuinfo")
    return path.read_text() if path.exists() else ""
