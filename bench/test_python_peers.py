"""The linear filter beside what a Python user could reach for."""

import numpy as np
import pytest
import python_peers as libraries
import workloads
from cells import duration, ratio

from wlkf import dual

# Each peer, and by how much its stream is shorter than ours.
PEERS = {
    "numba": (libraries.with_numba, 2),
    "JAX scan": (libraries.with_jax, 5),
    "statsmodels": (libraries.with_statsmodels, 10),
    "filterpy": (libraries.with_filterpy, 200),
}
CONSTANT_PEERS = {
    "simdkalman": (libraries.with_simdkalman, 500),
    "numba, given the gain": (libraries.with_numba_and_a_fixed_gain, 1),
}


@pytest.mark.parametrize("name", workloads.LINEAR)
def test_beside_python_libraries(race, row, name):
    model, y, H = workloads.linear(*workloads.LINEAR[name])
    ours, states = workloads.filtering(model, y, H)
    real, rivals, counts = [np.array(matrix) for matrix in model.real()], {}, {}
    for peer, (build, fewer) in (PEERS | (CONSTANT_PEERS if H is None else {})).items():
        count = counts[peer] = max(500, len(y) // fewer)
        varying = None if H is None else dual.map_to_real(H[:count])
        rivals[peer] = build(*real, dual.to_real(y[:count]), varying)
    times = race(ours, rivals, len(y), rounds=9)
    cells = {"workload": name, "wlkf": duration(times["wlkf"])}
    for peer, count in counts.items():
        start = 1000 * ("gain" in peer)
        expected = dual.to_real(states[start:count])
        np.testing.assert_allclose(rivals[peer]()[start:], expected, atol=1e-9, err_msg=peer)
        cells[peer] = ratio(times[peer] * len(y) / count, times["wlkf"])
    row(f"{'Settled' if H is None else 'Time-varying'}: times as fast as Python peers", cells)
