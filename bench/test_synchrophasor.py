"""The synchrophasor estimator beside the standard's M filter, run with SciPy."""

import numpy as np
import pytest
from cells import ratio
from scipy.signal import upfirdn

import wlkf


@pytest.mark.parametrize("cycle", [16, 96, 512])
@pytest.mark.parametrize("kind", ["M", "P"])
def test_beside_upfirdn(race, row, kind, cycle):
    """The peers give phasors alone, at the reports alone, with the demodulation in their taps."""
    t = np.arange(400_000)[:, None] / cycle
    v = np.sqrt(2) * np.cos(2 * np.pi * (1.01 * t - np.arange(3) / 3)) * [1, 0.8, 1]
    m = np.arange(-71 * cycle // 16, 71 * cycle // 16 + 1)
    taps = np.hamming(len(m)) * np.sinc(4 * 7.75 / 50 * m / cycle)
    taps = np.sqrt(2) * taps / taps.sum() * np.exp(2j * np.pi * m / cycle)
    turns, rows = np.exp(2j * np.pi * np.arange(3) / 3) / 3, v.T.copy()
    to_clarke = np.column_stack([turns.real, turns.imag])
    pmu, found = wlkf.apps.Synchrophasor(50 * cycle, performance_class=kind), {}
    rivals = {
        "three": lambda: upfirdn(taps, rows, 1, cycle),
        "positive": lambda: found.update(
            theirs=upfirdn(taps, (v @ to_clarke).view(complex)[:, 0], 1, cycle)
        ),
    }
    times = race(
        lambda: found.update(ours=pmu.reset() or pmu.filter(v).positive), rivals, len(v), 30
    )
    for phasors in found.values():
        assert abs(phasors[20:-20]) == pytest.approx(2.8 / 3, rel=2e-3)
    cells = {
        "class": kind,
        "samples a cycle": str(cycle),
        "wlkf": f"{np.median(times['wlkf']):.3g} ns",
    }
    cells["times as fast as three phases"] = ratio(times["three"], times["wlkf"])
    cells["as the positive sequence alone"] = ratio(times["positive"], times["wlkf"])
    row("Synchrophasors beside the standard's M filter in upfirdn, per sample", cells)
