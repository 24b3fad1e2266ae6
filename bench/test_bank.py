"""KalmanBank beside Eigen, a channel at a time, and beside simdkalman."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import peers
import pytest
import python_peers
import workloads
from cells import duration, ratio

import wlkf

CHANNELS = 1024


def banking(model, y, H, dtype=complex, **settings):
    """A call that goes on with the next block, and the states of the first one."""
    bank, y = wlkf.KalmanBank(model, CHANNELS, **settings), y.astype(dtype)
    out = {"state": np.empty((*y.shape, model.n_states), dtype)}
    H = None if H is None else H.astype(dtype)
    return lambda: bank.filter(y, out=out, H=H), bank.filter(y, H=H).state


@pytest.mark.parametrize("p", [1, 2, 4])
def test_beside_eigen(race, row, monkeypatch, p):
    count = 2000 // p**2
    model, y, H = workloads.linear(p, 1, count * CHANNELS)
    theirs = np.empty((len(y), p), complex)
    rivals = {"Eigen": peers.eigen_filter(model, y, H, theirs)}
    by_channel = y.reshape(CHANNELS, count).T.copy(), H.reshape(CHANNELS, count, p).swapaxes(0, 1)
    by_channel = [np.ascontiguousarray(array) for array in by_channel]
    ours, states = banking(model, *by_channel, threads=1)
    rivals["two"] = banking(model, *by_channel, threads=2)[0]
    rivals["single"], rough = banking(
        model, *by_channel, np.complex64, threads=1, precision="single"
    )
    monkeypatch.setenv("WLKF_ISA", wlkf.KalmanFilter(wlkf.LinearModel(1, 1, 1, 1)).instruction_set)
    rivals["avx2"] = banking(model, *by_channel, threads=1)[0]
    times = race(ours, rivals, len(y), rounds=60)
    np.testing.assert_allclose(states[:, 0], theirs[:count], rtol=0, atol=1e-10)
    np.testing.assert_allclose(rough, states, rtol=0, atol=1e-4)
    row(
        "A bank of 1,024 channels with H per sample, per channel and sample",
        {
            "p": str(p),
            "one thread": duration(times["wlkf"]),
            "Eigen": duration(times["Eigen"]),
            "times as fast": ratio(times["Eigen"], times["wlkf"]),
            "on AVX2 alone": ratio(times["Eigen"], times["avx2"]),
            "two threads over Eigen": ratio(times["Eigen"], times["two"]),
            "two threads over one": ratio(times["wlkf"], times["two"]),
            "single precision": duration(times["single"]),
        },
    )


@pytest.mark.parametrize("count", [1, 14, 200, 2000])
def test_block_lengths(race, row, count):
    model, y, H = workloads.linear(1, 1, count * CHANNELS)
    y, H = y.reshape(count, CHANNELS), H.reshape(count, CHANNELS, 1)
    (ours, _), (two, _) = (banking(model, y, H, threads=threads) for threads in (1, 2))
    arrays = [array.view(float).ravel() for array in (y, H, np.ones_like(y))]
    halves = list(zip(*(np.split(array, 2) for array in arrays), strict=True))
    with ThreadPoolExecutor(1) as pool:

        def add_on_two():
            other = pool.submit(np.add, *halves[1])
            np.add(*halves[0])
            other.result()

        rivals = {"two": two, "sum": partial(np.add, *arrays), "sum on two": add_on_two}
        times = race(ours, rivals, y.size, rounds=60)
    row(
        "The bank with p=1 by the length of a block, beside a plain sum of y and H",
        {
            "samples": f"{count:,}",
            "memory": f"{3 * y.nbytes / 1e6:.2g} MB",
            "one thread": duration(times["wlkf"]),
            "two threads": duration(times["two"]),
            "two over one": ratio(times["wlkf"], times["two"]),
            "the sum on one": duration(times["sum"]),
            "the sum on two": duration(times["sum on two"]),
        },
    )


@pytest.mark.parametrize("p", [1, 4])
def test_beside_simdkalman(race, row, p):
    model, y, _ = workloads.linear(p, 1, 50 * CHANNELS, varying=False)
    y = y.reshape(50, CHANNELS)
    ours, states = banking(model, y, None, threads=1)
    theirs = python_peers.with_simdkalman(*model.real(), wlkf.dual.to_real(y.T[..., None]))
    times = race(ours, {"simdkalman": theirs}, y.size, rounds=7)
    np.testing.assert_allclose(wlkf.dual.to_real(states).swapaxes(0, 1), theirs(), atol=1e-10)
    row(
        "The same with a constant model, beside simdkalman",
        {
            "p": str(p),
            "one thread": duration(times["wlkf"]),
            "simdkalman": duration(times["simdkalman"]),
            "times as fast": ratio(times["simdkalman"], times["wlkf"]),
        },
    )
