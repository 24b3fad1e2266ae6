"""Networks against their size, and single nodes stepped from Python."""

import numpy as np
from cells import duration
from workloads import noise

import wlkf


def on_a_ring(nodes):
    """A diffusion Kalman filter and a diffusion RLS, with four neighbours to each node."""
    ring = [(i, (i + step) % nodes) for i in range(nodes) for step in (1, 2)]
    network = wlkf.network.Network.from_edges(ring)
    process = wlkf.LinearModel.autoregressive([0.92, -0.53, 0.24])
    model = wlkf.LinearModel(
        process.F, process.H.repeat(nodes, 0), process.Q, 3 + np.eye(nodes), R_pseudo=0.5
    )
    dkf = wlkf.network.DiffusionKalmanFilter(network, model)
    return dkf, wlkf.network.DiffusionRLS(network, 4, 0.99)


def test_networks(race, row):
    rng, calls, work = np.random.default_rng(0), {}, 200_000
    for nodes in (10, 100, 1000):
        (dkf, rls), y = on_a_ring(nodes), noise(rng, work // nodes, nodes)
        calls[f"Kalman {nodes}"] = lambda dkf=dkf, y=y: dkf.filter(y)
        calls[f"RLS {nodes}"] = lambda rls=rls, y=y: rls.filter(y, y[::-1].copy())
    last = calls.pop("RLS 1000")
    times = race(last, calls, work, rounds=7)
    times["RLS 1000"] = times["wlkf"]
    for nodes in (10, 100, 1000):
        row(
            "Diffusion on a ring with four neighbours each, per node and sample",
            {
                "nodes": f"{nodes:,}",
                "Kalman, p=3": duration(times[f"Kalman {nodes}"]),
                "RLS, 4 taps": duration(times[f"RLS {nodes}"]),
            },
        )


def test_single_nodes(race, row):
    rng, count = np.random.default_rng(0), 2000
    kalman, rls = (whole.node(0) for whole in on_a_ring(10))
    y, states, weights = (list(noise(rng, count, *shape)) for shape in ((5,), (5, 3), (5, 8)))
    x, desired = noise(rng, 2, count).tolist()

    def step_kalman():
        for sample, heard in zip(y, states, strict=True):
            kalman.update(sample)
            kalman.combine(heard)

    def step_rls():
        for sample, target, heard in zip(x, desired, weights, strict=True):
            rls.update(sample, target)
            rls.combine(heard)

    times = race(step_kalman, {"RLS": step_rls}, count)
    row(
        "One of those nodes on its own: update and combine, per sample",
        {"KalmanNode": duration(times["wlkf"]), "RLSNode": duration(times["RLS"])},
    )
