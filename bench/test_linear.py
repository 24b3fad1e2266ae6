"""The linear filter beside fixed-size Eigen and filterpy."""

import numpy as np
import peers
import pytest
import workloads
from cells import duration, ratio
from workloads import LINEAR, filtering

import wlkf


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("isa", peers.INSTRUCTION_SETS)
def test_beside_eigen(race, row, monkeypatch, isa, name):
    monkeypatch.setenv("WLKF_ISA", isa)
    model, y, H = workloads.linear(*LINEAR[name])
    ours, states = filtering(model, y, H)
    theirs = states.copy()
    times = race(ours, {"Eigen": peers.eigen_filter(model, y, H, theirs)}, len(y), rounds=30)
    np.testing.assert_allclose(states, theirs, rtol=0, atol=1e-10)
    row(
        f"Beside Eigen, both with {isa}",
        {
            "workload": name,
            "wlkf": duration(times["wlkf"]),
            "Eigen": duration(times["Eigen"]),
            "times as fast": ratio(times["Eigen"], times["wlkf"]),
        },
    )


@pytest.mark.parametrize(
    "name", [name for name in LINEAR if "H per" in name and "diag" not in name]
)
def test_augmented_beside_the_real_dual(race, row, name):
    model, y, H = workloads.linear(*LINEAR[name])
    ours, states = filtering(model, y, H)
    theirs = {form: states.copy() for form in ("augmented", "real")}
    rivals = {
        form: peers.eigen_filter(model, y, H, out, form == "augmented")
        for form, out in theirs.items()
    }
    times = race(ours, rivals, len(y), rounds=15)
    for out in theirs.values():
        np.testing.assert_allclose(states, out, rtol=0, atol=1e-10)
    row(
        "The augmented complex form beside the real dual, both in Eigen",
        {
            "workload": name,
            "augmented": duration(times["augmented"]),
            "real dual": duration(times["real"]),
            "times as fast": ratio(times["augmented"], times["real"]),
            "wlkf over augmented": ratio(times["augmented"], times["wlkf"]),
        },
    )


def forms_of_size(p):
    """For each column of the table, a call and its number of samples."""
    model, y, H = workloads.linear(p, 1, 100 + 100_000 // p**2)
    long = workloads.linear(p, 1, 400_000 // p, varying=False)[1]
    kf, out = wlkf.KalmanFilter(model), {"state": np.empty((len(long), p), complex)}
    return {
        "settled": (lambda: kf.filter(long, out=out), len(long)),
        "H per sample": (filtering(model, y, H)[0], len(y)),
        "square-root form": (filtering(model, y, H, square_root=True)[0], len(y)),
        "single precision": (filtering(model, y, H, np.complex64, precision="single")[0], len(y)),
    }


def test_against_size(race, row):
    # All in one race, or a slow spell of the machine would bend the curve.
    sizes = {p: forms_of_size(p) for p in (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64)}
    calls = {(p, form): call for p in sizes for form, (call, _) in sizes[p].items()}
    times = race(lambda: None, calls, rounds=9)
    for p, forms in sizes.items():
        cells = {form: duration(times[p, form] / count) for form, (_, count) in forms.items()}
        row("Time per sample against p, for q=1 and a dense F", {"p": str(p)} | cells)


@pytest.mark.parametrize(("p", "varying"), [(1, False), (4, False), (4, True)])
def test_step_beside_filterpy(race, row, p, varying):
    from filterpy.kalman import KalmanFilter

    model, y, H = workloads.linear(p, 1, 1000, varying=varying)
    kf, peer = wlkf.KalmanFilter(model), KalmanFilter(2 * p, 2)
    peer.F, peer.H, peer.Q, peer.R = model.real()
    samples, real_samples = y[:, 0].tolist(), list(wlkf.dual.to_real(y))
    matrices = list(H) if varying else None
    real_matrices = list(wlkf.dual.map_to_real(H)) if varying else [None] * len(y)

    def ours():
        kf.reset()
        if varying:
            for sample, matrix in zip(samples, matrices, strict=True):
                kf.step(sample, H=matrix)
        else:
            for sample in samples:
                kf.step(sample)

    def theirs():
        peer.x, peer.P = np.zeros(2 * p), np.eye(2 * p) / 2
        for sample, matrix in zip(real_samples, real_matrices, strict=True):
            peer.predict()
            peer.update(sample, H=matrix)

    times = race(ours, {"filterpy": theirs}, len(y), rounds=15)
    np.testing.assert_allclose(wlkf.dual.to_real(kf.estimate.mean), peer.x, atol=1e-10)
    row(
        "One sample at a time from Python",
        {
            "workload": f"p={p}, {'H per sample' if varying else 'constant model'}",
            "`step`": duration(times["wlkf"]),
            "filterpy": duration(times["filterpy"]),
            "times as fast": ratio(times["filterpy"], times["wlkf"]),
        },
    )


def test_short_blocks(race, row):
    model, y, _ = workloads.linear(1, 1, 256, varying=False)
    kf, out = wlkf.KalmanFilter(model), {"state": np.empty_like(y)}
    rivals = {"general": lambda: [kf.filter(y, keep=("state", "output")) for _ in range(100)]}
    times = race(lambda: [kf.filter(y, out=out) for _ in range(100)], rivals, 100)
    cells = {
        "one result in `out`": duration(times["wlkf"]),
        "two new results, over that": ratio(times["general"], times["wlkf"]),
    }
    row("A call of `filter` on 256 settled samples", cells)
