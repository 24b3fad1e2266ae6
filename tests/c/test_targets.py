"""The headers with other compilers, under sanitizers, and on other processors."""

import io
import itertools
import re
from pathlib import Path

import expected
import numpy as np
import pytest
from cortex import BARE, BOARDS, M4
from helpers import assert_close, noise, random_arrays

import wlkf
from wlkf import _core

HERE = Path(__file__).parent
STRICT = f"-Wall -Wextra -Wpedantic -Wdouble-promotion -Werror -I{HERE.parents[1]}/include -I."
SANITIZE = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all -DWLKF_UNROLLED_STATES=0"
MINGW = "x86_64-w64-mingw32-gcc -std=c99 -O2 -include windows.h"  # which defines words like near
WINE = "WINEPREFIX=$PWD/wine WINEDEBUG=-all wine"
NATIVE = "-mavx2 -mfma" if "avx2" in _core.INSTRUCTION_SETS else ""
TOLERANCES = {np.complex128: 1e-11, np.complex64: 3e-4}

# The compiler, what the link needs besides, and the emulator.
TARGETS = {
    "gcc, sanitized": (f"gcc -std=c99 {SANITIZE} {NATIVE}", "", ""),
    "clang++, sanitized": (f"clang++ -std=c++17 -x c++ {SANITIZE}", "", ""),
    "clang": (f"clang -std=c99 -O2 -DWLKF_UNROLLED_STATES=0 {NATIVE}", "", ""),
    "g++": ("g++ -std=c++17 -x c++ -Os", "", ""),
    "aarch64": (
        "aarch64-linux-gnu-gcc -std=c99 -O2 -DWLKF_UNROLLED_STATES=0",
        "-static",
        "qemu-aarch64",
    ),
    "cortex-m4f": (M4, BARE, BOARDS[M4]),
    "cortex-m4f, small": (f"{M4} -DWLKF_SMALL=1", BARE, BOARDS[M4]),
    "mingw": (MINGW, "", WINE),
    "mingw, native": (f"{MINGW} -DWLKF_UNROLLED_STATES=0 {NATIVE}", "", WINE),
}


@pytest.fixture
def values(tmp_path):
    expected.write(tmp_path / "expected.h")


@pytest.mark.parametrize("target", TARGETS)
def test_the_values_of_python(run, values, target):
    compiler, link, emulator = TARGETS[target]
    for single in (0, 1):
        run(f"{compiler} {STRICT} -DSINGLE={single} -c {HERE}/checks.c -o {single}.o")
    run(f"{compiler} {HERE}/main.c -x none 0.o 1.o {link} -lm -o checks.exe")
    assert ": 0 in double, 0 in float\n" in run(f"{emulator} ./checks.exe")


def check_kernels(run, tmp_path, rng, compiler, emulator, kind):
    """With each size that has code of its own in the headers, and the next."""
    kernels = HERE.parents[1] / "src/wlkf/_native/kernels"
    run(
        f"{compiler} -ffp-contract=off -Werror -DWLKF_ISA=baseline "
        f"-DWLKF_DOUBLE={int(kind is np.complex128)} -I{HERE.parents[1]}/include -I{kernels} "
        f"{HERE}/kernels.c {kernels}/kalman.c {kernels}/bank.c -static -lm -o kernels"
    )
    problems, wanted, count, channels = [], [], 100, 7
    for p, square_root, is_diagonal in itertools.product(range(1, 6), (False, True), (False, True)):
        arrays = random_arrays(rng, p, 1, is_diagonal)
        del arrays["H_conj"], arrays["state_offset"]
        model = wlkf.LinearModel(**arrays)
        y, H = noise(rng, count, channels, 1), noise(rng, count, channels, 1, p)
        y[3, 2] = np.nan
        problems += [np.int32([p, square_root, count, channels])]
        problems += [array.astype(kind) for array in (*arrays.values(), y, H)]
        constant = wlkf.KalmanFilter(model).filter(y.ravel(), keep=("state", "output"))
        tracked = wlkf.KalmanFilter(model).filter(y.ravel(), H=H.reshape(-1, 1, p))
        wanted += [(constant.state, kind), (tracked.state, kind), (constant.output, np.complex64)]
        if not square_root:
            wanted += [(wlkf.KalmanBank(model, channels).filter(y, H=H).state, kind)]
    (tmp_path / "problems").write_bytes(b"".join(array.tobytes() for array in problems))
    run(f"{emulator} ./kernels < problems > results")
    results = io.BytesIO((tmp_path / "results").read_bytes())
    for array, stored in wanted:
        found = np.frombuffer(results.read(array.astype(stored).nbytes), stored)
        assert_close(found, array.ravel(), TOLERANCES[kind] if stored is kind else 1e-6)
    assert not results.read()


@pytest.mark.parametrize(("kind", "lanes"), [(np.complex128, "2d"), (np.complex64, "4s")])
def test_the_kernels_in_neon(run, tmp_path, rng, kind, lanes):
    check_kernels(run, tmp_path, rng, "aarch64-linux-gnu-gcc -O1 -Wall", "qemu-aarch64", kind)
    listing = run("aarch64-linux-gnu-objdump --disassemble kernels").split("\n\n")
    loops = [text for text in listing if re.match(r"\w+ <\w*(dense|groups|sweep)_[468]", text)]
    assert len(loops) >= 9
    assert all(re.search(rf"fmla\tv\d+\.{lanes}", text) for text in loops)


def test_the_kernels_in_standard_c(run, tmp_path, rng):
    """As for Microsoft's compiler, and without vectors, as on any other processor."""
    compiler = "clang -std=c11 -pedantic -Wvla -fgnuc-version=0"
    check_kernels(run, tmp_path, rng, compiler, "", np.complex128)


def test_float_needs_no_double_no_heap_and_a_bounded_stack(run, values):
    run(f"{M4} {STRICT} -Wvla -Wstack-usage=1024 -DSINGLE=1 -c {HERE}/checks.c -o float.o")
    needed = set(re.findall(r"U (\w+)", run("arm-none-eabi-nm float.o")))
    assert {name for name in needed if not re.fullmatch(r"mem\w+|strstr|[a-z0-9]+f", name)} == set()
    assert not any("printf" in name for name in needed)
