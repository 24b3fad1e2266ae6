"""The command line: its memory, its rate and its start."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cells import duration, ratio

import wlkf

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


def command(*arguments):
    line = [sys.executable, "-m", "wlkf", *map(str, arguments)]
    return lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL)


def test_rate_beside_the_library(race, row, tmp_path):
    block, repeats = np.random.default_rng(0).bytes(2_000_000), 400
    with open(tmp_path / "large.cu8", "wb") as file:
        file.writelines([block] * repeats)
    y = ((np.frombuffer(block, np.uint8) - 127.5) / 127.5).view(complex)
    kf = wlkf.KalmanFilter(wlkf.LinearModel.load(MODEL))

    def library(signal):
        out = {"output": np.empty_like(signal)}
        return lambda: [kf.filter(signal, out=out) for _ in range(repeats)]

    ours = command("filter", tmp_path / "large.cu8", "-o", os.devnull, "-q", "--model", MODEL)
    (tmp_path / "small.cu8").write_bytes(block[:100])
    start = command("filter", tmp_path / "small.cu8", "-o", os.devnull, "-q", "--model", MODEL)
    times = race(ours, {"library": library(y), "start": start}, repeats * len(y), rounds=5)
    (tmp_path / "large.cu8").unlink()
    row(
        "`wlkf filter` on 400 million cu8 samples from a file, beside the library on complex128",
        {
            "library": duration(times["library"]),
            "command": duration(times["wlkf"]),
            "its start": duration(times["start"] * repeats * len(y)),
            "share of the library's rate": ratio(times["library"], times["wlkf"]),
            "without the start": ratio(times["library"], times["wlkf"] - times["start"]),
        },
    )


def test_help(race, row):
    row(
        "The start of the command",
        {"`wlkf --help`": duration(race(command("--help"), rounds=10)["wlkf"])},
    )
