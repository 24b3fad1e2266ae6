"""The command line on a long pipe."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cells import duration

MODEL = Path(__file__).parents[1] / "examples" / "lowpass.toml"
# A child's peak starts at its parent's size, so the command is started from a small process.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "wlkf", *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.mark.parametrize("millions", [1, 100])
def test_memory_on_a_pipe(race, row, millions):
    block, peaks = np.random.default_rng(0).bytes(2_000_000), []

    def run():
        arguments = ["filter", "-", "--format", "cu8", "-o", "-", "-q", "--model", os.fspath(MODEL)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", LAUNCHER, *arguments], **pipes) as process:
            for _ in range(millions):
                process.stdin.write(block)
            peaks.append(int(process.communicate()[0]))

    times = race(run, rounds=1)
    unit = 1 if sys.platform == "darwin" else 1024
    row(
        "`wlkf filter` on cu8 from a pipe",
        {
            "samples": f"{millions} million",
            "time": duration(times["wlkf"]),
            "peak memory": f"{max(peaks) * unit / 1e6:.0f} MB",
        },
    )
