import numpy as np
import pytest
import satellites
from helpers import noise
from scenes import drifting, sinr

from wlkf.radio import separate


@pytest.mark.parametrize("names", [("picsat", "kr01"), ("kr01", "pwsat2"), ("picsat", "pwsat2")])
def test_two_satellites_as_recorded(data, names):
    z = satellites.as_recorded(data, *names)
    found = separate(z, 4800, 1200)
    assert np.mean(abs((found.carriers * found.signals).sum(1) - z) ** 2) < 0.04
    assert np.mean(found.signals**2, axis=0) == pytest.approx(1)
    for name in names:
        assert max(sinr(*satellites.symbols_in(wave, data, name)) for wave in found.signals.T) > 17


@pytest.mark.parametrize(
    ("carriers", "levels", "period"),
    [
        ([(0.02, 0.05), (-0.04, -0.04)], (1, 1), 4),
        ([(0.06, -0.06), (-0.05, 0.05)], (1, 0.8), 2.5),  # they cross
        ([(1.2, 1.22), (1.3, 1.27)], (1, 0.3), 12),
        ([(0.1, 0.1), (-0.05, -0.05)], (1, 0.18), 8),
        ([(0.1, 0.1), (0, 0.02), (-0.1, -0.08)], (1, 0.7, 0.5), 4),
    ],
)
def test_simulated_signals(carriers, levels, period):
    z, waves = drifting(0, carriers, levels, period, noise=0.001)
    z[1000:1010] = np.nan
    found = separate(1e-3 * z, period, 1, len(levels))
    assert (np.isnan(found.signals) == np.isnan(z)[:, None]).all()
    matches = abs(np.nanmean(found.signals[:, None] * waves[:, :, None], axis=0))
    assert (matches.max(axis=1) > 0.93).all()


def test_it_says_what_it_cannot_do(rng):
    one, near, two = (
        drifting(1, carriers)[0]
        for carriers in ([(0, 0.02)], [(0.01, 0.01)] * 2, [(0.05, 0.05), (0, -0.02)])
    )
    for z, message in (
        (noise(rng, 8000), "no carrier"),
        (one, "only one carrier"),
        (near, "only one carrier"),
        (two[:500], "at least 256 symbols"),
    ):
        with pytest.raises(ValueError, match=message):
            separate(z, 4, 1)
    for rate in (0.7, 1.1):
        with pytest.warns(UserWarning, match="symbol rate does not fit"):
            separate(two, 4, rate)
    two[3000:3400] = 0
    with pytest.warns(UserWarning, match="may have changed sign"):
        separate(two, 4, 1)
