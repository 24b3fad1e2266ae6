"""The headers with other compilers, under sanitizers, and on other processors."""

import re
from pathlib import Path

import expected
import pytest

from wlkf import _core

HERE = Path(__file__).parent
STRICT = f"-Wall -Wextra -Wpedantic -Wdouble-promotion -Werror -I{HERE.parents[1]}/include -I."
SANITIZE = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all -DWLKF_UNROLLED_STATES=0"
CORTEX = "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"
BOARD = "qemu-system-arm -M mps2-an386 -display none -nic none -semihosting -kernel"
BARE = f"{HERE}/cortex_m4.c --specs=rdimon.specs -Wl,--section-start=.vectors=0"
NATIVE = "-mavx2 -mfma" if "avx2" in _core.INSTRUCTION_SETS else ""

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
    "cortex-m4f": (CORTEX, BARE, BOARD),
    "cortex-m4f, small": (f"{CORTEX} -DWLKF_SMALL=1", BARE, BOARD),
}


@pytest.fixture(autouse=True)
def values(tmp_path):
    expected.write(tmp_path / "expected.h")


@pytest.mark.parametrize("target", TARGETS)
def test_the_values_of_python(run, target):
    compiler, link, emulator = TARGETS[target]
    for single in (0, 1):
        run(f"{compiler} {STRICT} -DSINGLE={single} -c {HERE}/checks.c -o {single}.o")
    run(f"{compiler} {HERE}/main.c -x none 0.o 1.o {link} -lm -o checks")
    assert ": 0 in double, 0 in float\n" in run(f"{emulator} ./checks")


def test_float_needs_no_double_no_heap_and_a_bounded_stack(run):
    run(f"{CORTEX} {STRICT} -Wvla -Wstack-usage=1024 -DSINGLE=1 -c {HERE}/checks.c -o float.o")
    needed = set(re.findall(r"U (\w+)", run("arm-none-eabi-nm float.o")))
    assert {name for name in needed if not re.fullmatch(r"mem\w+|strstr|[a-z0-9]+f", name)} == set()
    assert not any("printf" in name for name in needed)
