"""Long runs. WLKF_SOAK is the share of their full length."""

import array
import os
import time

import numpy as np
import psutil
import pytest
from cases import CASES

SHARE = float(os.environ.get("WLKF_SOAK", 1))
LEAST_BLOCKS = 24


def resident_megabytes():
    return psutil.Process().memory_info().rss / 1e6


def soak(case):
    """The samples, the checks of all blocks but the first, and how much memory grew."""
    checks, count = array.array("d"), 0
    for block, check in enumerate(case.stream(np.random.default_rng(0))):
        checks.extend(check)
        count += check.samples
        if block == 4:
            early = resident_megabytes()
        if count >= SHARE * case.samples and block >= LEAST_BLOCKS:
            return count, np.reshape(checks, (block + 1, -1))[1:], resident_megabytes() - early


@pytest.mark.parametrize("name", CASES)
def test_a_long_run(name, record_property):
    start = time.perf_counter()
    count, checks, growth = soak(CASES[name])
    _, errors, expected, least = checks.T
    late = len(checks) // 2
    ratios = [
        errors[span].mean() / expected[span].mean() for span in (slice(late), slice(late, None))
    ]
    cells = [name, f"{count:,}", f"{errors.mean():.3g}"]
    cells += [f"{value:.4f}".replace("nan", "") for value in (*ratios, least.min())]
    cells += [f"{growth:.1f} MB", f"{time.perf_counter() - start:.0f} s"]
    record_property("row", f"| {' | '.join(cells)} |")

    assert growth < 10
    assert errors.max() < CASES[name].most_error
    assert not least.min() < 0
    if not np.isnan(expected[0]):
        # Sampling error shrinks with the run; 1 % is for what theory and linearising leave out.
        spread = np.std(errors - expected) / np.sqrt(late) / expected.mean()
        assert ratios == pytest.approx([1, 1], abs=0.01 + 4 * spread)
