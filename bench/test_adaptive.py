"""The adaptive filters beside liquid-dsp, and RLS on a long stream."""

import ctypes

import numpy as np
import peers
import pytest
from cells import duration, ratio
from workloads import noise

import wlkf

FILTERS = {
    # Multiply-adds for n = 2 taps: output, energy and step; then two passes over a triangle.
    "normalised LMS": ("lms", 32, 0.5, 50_000, lambda n: 5 * n),
    "RLS": ("rls", 16, 0.99, 3_000, lambda n: 5 * n + 3 * n * n // 2),
}


@pytest.mark.parametrize("name", FILTERS)
def test_beside_liquid(race, row, name):
    rule, taps, setting, count, multiply_adds = FILTERS[name]
    rng, liquid = np.random.default_rng(0), peers.library("liquid_peer.cpp", "-lliquid")
    x = noise(rng, count)
    desired = np.convolve(x, noise(rng, taps) / taps)[:count] + 0.01 * noise(rng, count)
    adaptive = wlkf.LMS(taps, setting, True) if rule == "lms" else wlkf.RLS(taps, setting)
    ours, theirs = np.empty(count, complex), np.empty(count, np.complex64)
    singles, work = [a.astype(np.complex64) for a in (x, desired)], count * multiply_adds(2 * taps)

    def call():
        adaptive.reset()
        adaptive.filter(x, desired, out={"output": ours})

    arguments = (*map(peers.address, singles), ctypes.c_size_t(count), peers.address(theirs))
    rivals = {
        "peak": peers.multiply_adds(work),
        "liquid": lambda: getattr(liquid, rule)(taps, ctypes.c_float(setting), *arguments),
    }
    times = race(call, rivals, count, rounds=30)
    for output in (ours, theirs):
        assert np.mean(abs(desired - output)[count // 2 :] ** 2) < 3e-4
    row(
        "Adaptive filters beside liquid-dsp, per sample",
        {
            "filter": f"{name}, {taps} taps",
            "wlkf": duration(times["wlkf"]),
            "liquid-dsp": duration(times["liquid"]),
            "times as fast": ratio(times["liquid"], times["wlkf"]),
            "share of the FMA peak": f"{times['peak'].min() / times['wlkf'].min():.0%}",
        },
    )


@pytest.mark.parametrize("signal", ["improper noise", "BPSK"])
def test_rls_does_not_drift(race, row, signal):
    rng, rls, misfits = np.random.default_rng(0), wlkf.RLS(4, 0.98), []

    def block():
        z = noise(rng, 1_000_000)
        x = np.exp(0.7j) * np.sign(z.real) if signal == "BPSK" else z + 0.5j * z.conj()
        desired = x + 0.3j * np.roll(x, 2).conj() + 0.1 * noise(rng, len(x))
        rls.filter(x, desired, keep=())
        rows = np.column_stack([np.roll(x, lag)[-3000:] for lag in range(4)])
        rows, roots = np.hstack([rows, rows.conj()]), np.sqrt(0.98) ** np.arange(3000)[::-1]
        best = np.linalg.lstsq(roots[:, None] * rows, roots * desired[-3000:], rcond=1e-10)[0]
        misfits.append(abs(rows @ (np.r_[rls.weights, rls.weights_conj] - best)).max())

    race(lambda: [block() for _ in range(100 - len(misfits))], rounds=1)
    row(
        "4-tap RLS at forgetting 0.98: its output's distance from batch least squares",
        {
            "input": signal,
            "after 1 million samples": f"{misfits[0]:.0e}",
            "after 100 million": f"{misfits[-1]:.0e}",
            "worst of each million": f"{max(misfits):.0e}",
        },
    )
