"""Carriers and held-out gains, on signals whose answers are known."""

import numpy as np
import pytest
from helpers import assert_close, noise
from scipy.signal import lfilter

import wlkf
from wlkf import Carrier, assess


@pytest.mark.parametrize(("frequency", "drift"), [(120, 0), (-333, 0), (410, -3), (3, 0.4)])
@pytest.mark.parametrize("share", [1, 0.3])
def test_finds_the_carrier_of_noisy_bpsk(rng, frequency, drift, share):
    t = np.arange(20_000) / 1000
    bits = rng.choice([-1, 1], 2000).repeat(10) * (abs(t - 8) < 20 * share / 2 + 4 * (share == 1))
    z = bits * np.exp(2j * np.pi * (frequency * t + drift * t**2 / 2)) + 0.3 * noise(rng, len(t))
    z[::97] = np.nan
    found = Carrier.find(z, 1000)
    assert found.frequency + 8 * found.drift == pytest.approx(frequency + 8 * drift, abs=0.005)
    assert found.drift == pytest.approx(drift, abs=0.005)
    assert_close(found.restore(found.remove(z[500:], 500), 500), z[500:])


@pytest.mark.parametrize("seed", range(8))
def test_finds_no_carrier_in_proper_signals_or_at_baseband(seed):
    rng = np.random.default_rng(seed)
    white, turns = noise(rng, 5000), np.exp(0.3j * np.arange(5000))
    qpsk = 1j ** rng.integers(4, size=1000).repeat(5) * turns
    for z in (
        white,
        lfilter([1], [1, -0.99], white),
        qpsk,
        turns + 0.1 * white,
        white.real + 0.5j * white.imag,
    ):
        assert Carrier.find(z) is None


def test_gains_equal_the_theory():
    _, z = wlkf.LinearModel(F=0, F_conj=0.8, H=1, Q=1, R=0).simulate(100_000, rng=0)
    # The strictly linear predictor has only z[n - 2], whose correlation is 0.64.
    expected = -10 * np.log10([2, 1 - 0.64**2, 1 - 0.64])
    np.testing.assert_allclose(assess.compare_predictors(1e-9 * z + 1e-6), expected, atol=0.1)
    assert assess.survey(z).predicting.db == pytest.approx(expected[2] - expected[1], abs=0.1)


def test_a_real_white_signal_gains_only_against_noise(rng):
    found = assess.survey(rng.standard_normal(50_000))
    assert found.denoising.db == pytest.approx(10 * np.log10(1.5), abs=0.1)  # 1/2 against 1/3
    assert "gains nothing in prediction, and 1.8 dB against noise" in found.verdict


@pytest.mark.parametrize("count", [100, 1000, 20_000])
def test_proper_signals_gain_nothing(rng, count):
    for pole in (0, 0.9, 0.99j):
        found = assess.survey(lfilter([1], [1, -pole], noise(rng, count)))
        assert found.verdict == "Widely linear filtering gains nothing here."


def test_too_little_to_tell(rng):
    assert "too few samples" in assess.survey(noise(rng, 20)).verdict
    with pytest.raises(ValueError, match="no two samples that differ"):
        assess.survey(np.ones(100))
    with pytest.raises(ValueError, match="need 64 runs of samples without a gap, and there are 0"):
        assess.compare_predictors(noise(rng, 100), horizon=100)
