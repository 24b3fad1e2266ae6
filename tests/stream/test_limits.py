"""Past a limit of docs/limits.md the refusal comes before any work, even with little memory."""

import subprocess
import sys

import pytest
from helpers import noise

import wlkf
from wlkf._stream import blocks

# Each request would take far more memory or time than the caps allow.
PROGRAM = """
import resource, sys
import numpy as np, wlkf
from wlkf import *
from wlkf.network import *
one, wide = LinearModel(1, 1, 1, 1), LinearModel(1, np.ones(64), 1, 1)
ring = lambda n: Network.from_edges([(i, (i + 1) % n) for i in range(n)])
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for request in sys.argv[1:]:
    try:
        eval(request)
        print("accepted")
    except (ValueError, MemoryError) as error:
        print(str(error).replace("\\n", " "))
"""
REFUSALS = {
    "DiffusionRLS(ring(10_000), 2048)": "GB of memory",
    "DiffusionKalmanFilter(ring(10_000), wide, observations=[1] + [0] * 9999)": "GB of memory",
    "LinearModel(1, np.ones(100_000), 1, 1)": "2048",
    "LinearModel.autoregressive(np.ones(100_000))": "2048",
    "ComplexNormal(np.ones(100_000), 1)": "2048",
    "smooth(wide, np.ones(10**5), keep='cov')": "GB of memory",
    "LMS(10**9, 0.1)": "2048",
    "RLS(10**9)": "2048",
    "KalmanRegression(10**9)": "1024",
    "Predictor(LMS(1, 0.1), 10**12)": "16777216",
    "FixedLagSmoother(one, 10**9)": "GB of memory",
    "KalmanBank(one, 10**10)": "GB of memory",
    "KalmanFilter(one).forecast(10**11)": "GB of memory",
    "one.simulate(10**11)": "GB of memory",
    "ComplexNormal(0, 1).sample(10**11)": "GB of memory",
    "Network.from_edges([(0, 10**10)])": "node",
    "fit.autoregressive(np.arange(10**6), order=10**4)": "128",
    "fit.autoregressive(np.arange(10**6), max_order=10**4)": "128",
    "assess.compare_predictors(np.arange(10**6), taps=10**4)": "256",
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_refusals_under_caps_on_memory_and_time():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *REFUSALS], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    said = dict(zip(REFUSALS, done.stdout.splitlines(), strict=True))
    assert {request: text for request, text in said.items() if REFUSALS[request] not in text} == {}


def test_a_regression_looks_for_ctrl_c_as_often_as_its_cubic_cost_needs(rng, monkeypatch):
    def interrupted(sources, span, dtype):
        if span.start:
            raise KeyboardInterrupt(span.start)
        return take(sources, span, dtype)

    take, x = blocks.take, noise(rng, 100_000)
    monkeypatch.setattr(blocks, "take", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        wlkf.KalmanRegression(25, Q=1e-3, R=1e-6).filter(x, x)
    assert caught.value.args[0] * 100**3 < 1e9
