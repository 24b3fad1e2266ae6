"""Programs for a Cortex-M: their size, and their instructions in QEMU."""

import functools
import re
import subprocess
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "cortex_m"
M4 = "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"
M0 = "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m0"
BARE = f"{EXAMPLE}/start.c --specs=rdimon.specs -Wl,--section-start=.vectors=0,-Tdata=0x20000000"
BOARDS = {
    core: f"qemu-system-arm -M {board} -display none -nic none -semihosting -kernel"
    for core, board in ((M4, "mps2-an386"), (M0, "microbit"))
}
# All that a program needs of the header "own.h".
USER = """
#include "own.h"
static own_filter filter;
void start(void) { own_init(&filter); }
int step(const SAMPLE *y, size_t count, SAMPLE *states, SAMPLE *output)
{
    return (int)own_run(&filter, y, count, states, output).status;
}
"""


def shell(command, folder):
    """All that it printed."""
    done = subprocess.run(
        command, shell=True, cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def footprint(folder, header, core=M4, sample="float", flags=""):
    """The bytes of flash, RAM and stack of "own.o", and the symbols that it needs."""
    (folder / "own.h").write_text(header)
    (folder / "own.c").write_text(USER)
    shell(f"{core} {flags} -DSAMPLE={sample} -fcallgraph-info=su -c own.c", folder)
    text, data, bss = map(int, shell("arm-none-eabi-size own.o", folder).split()[6:9])
    graph = (folder / "own.ci").read_text()
    frames = dict(re.findall(r'title: "(\S+)" label: ".*?(\d+) bytes \(static', graph))
    calls = set(re.findall(r'sourcename: "(\S+)" targetname: "(\S+)"', graph))

    @functools.cache
    def stack(name):
        deepest = max((stack(to) for caller, to in calls if caller == name), default=0)
        return int(frames.get(name, 0)) + deepest

    needed = set(re.findall(r"U (\w+)", shell("arm-none-eabi-nm own.o", folder)))
    return text + data, data + bss, stack("step"), needed


def instructions(folder, objects, y, n_states, core=M4):
    """Those of a sample in `step`, from two runs of different lengths, and the states."""
    kind = {"f": "float", "i": f"int{8 * y.itemsize}_t"}[y.dtype.kind]
    (folder / "count.c").write_text(f"""
        #include <stdint.h>
        #include <stdio.h>
        void start(void);
        int step(const void *y, size_t count, void *states, void *output);
        static const {kind} y[] = {{{", ".join(map(str, y.ravel()))}}};
        static {kind} states[{len(y)}][{2 * n_states}], output[{y.size}];
        int main(void)
        {{
            start();
            FILE *file = fopen("states", "wb");
            return step(y, COUNT, states, output) ||
                   !fwrite(states, sizeof states, 1, file) || fclose(file);
        }}""")
    totals = []
    for count in (len(y) // 2, len(y)):
        shell(f"{core} -DCOUNT={count} count.c {objects} {BARE} -lm -o count", folder)
        shell(f"{BOARDS[core]} count -singlestep -d exec,nochain -D trace", folder)
        totals.append((folder / "trace").read_text().count("Trace"))
    states = np.fromfile(folder / "states", y.dtype).reshape(len(y), -1)
    return (totals[1] - totals[0]) / (len(y) - len(y) // 2), states
