"""KalmanBank beside Eigen, a channel at a time, and beside simdkalman."""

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
@pytest.mark.parametrize("isa", peers.INSTRUCTION_SETS)
def test_beside_eigen(race, row, monkeypatch, isa, p):
    monkeypatch.setenv("WLKF_ISA", isa)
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
    times = race(ours, rivals, len(y), rounds=15)
    np.testing.assert_allclose(states[:, 0], theirs[:count], rtol=0, atol=1e-10)
    np.testing.assert_allclose(rough, states, rtol=0, atol=1e-4)
    row(
        f"A bank of 1,024 channels with H per sample, per channel and sample, both with {isa}",
        {
            "p": str(p),
            "one thread": duration(times["wlkf"]),
            "Eigen": duration(times["Eigen"]),
            "times as fast": ratio(times["Eigen"], times["wlkf"]),
            "two threads over one": ratio(times["wlkf"], times["two"]),
            "single precision": duration(times["single"]),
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
