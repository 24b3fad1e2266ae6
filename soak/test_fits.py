"""Fitted models against least squares on real recordings, over many draws of the noise."""

import math
import os
from pathlib import Path

import pytest
import satellites

SEEDS = math.ceil(40 * float(os.environ.get("WLKF_SOAK", 1)))


@pytest.mark.skipif(not os.environ.get("WLKF_DATA"), reason="it needs WLKF_DATA")
@pytest.mark.parametrize("name", satellites.BURSTS)
@pytest.mark.parametrize("variance", [1, 2])
def test_no_seed_is_far_from_least_squares(name, variance):
    data = Path(os.environ["WLKF_DATA"])
    worst = max(satellites.excess_db(data, name, variance, seed) for seed in range(SEEDS))
    print(f"{name} in noise of variance {variance}: at worst {worst:.2f} dB")
    assert worst < 0.75
