import numpy as np
import pytest
import satellites
from helpers import assert_close, noise

from wlkf.radio import CarrierTracker, Equalizer


def circularity(z):
    return abs(np.mean(z**2)) / np.mean(abs(z) ** 2)


@pytest.mark.parametrize(("name", "gain"), [("kr01", 0), ("picsat", 0), ("pwsat2", 0.3)])
def test_it_beats_the_best_fixed_shift_and_drift(data, name, gain):
    result = CarrierTracker(4800).filter(satellites.baseband(data, name, keeps_offset=True))
    assert circularity(result.output) > circularity(satellites.baseband(data, name)) + gain
    assert result.locked.mean() > 0.95


@pytest.mark.parametrize(
    ("name", "order", "deviation"),
    [("bpsk", 2, 0.7), ("pam4", 2, 0.3), ("qpsk", 4, 0.25), ("8psk", 8, 0.1), ("16qam", 4, 0.1)],
)
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_it_acquires_and_follows_a_drift(isa, rng, name, order, deviation, scale):
    t = np.arange(20_000) / 1000
    phase = 2 * np.pi * (31 - 0.4 * t) * t + 1
    z = rng.choice(Equalizer(name).points, len(t)) * np.exp(1j * phase)
    z = scale * (z + deviation * noise(rng, len(t)))
    result = CarrierTracker(1000, name).filter(z)
    assert_close(result.output, z * np.exp(-1j * result.phase))
    assert result.locked[5000:].all()
    assert abs(result.frequency - (31 - 0.8 * t))[5000:].max() < 1
    errors = np.unwrap(result.phase - phase)[5000:]
    assert errors.std() < 0.15  # so with no slip
    assert np.cos(order * errors).mean() > 0.9


def test_noise_gives_no_lock_and_a_burst_does(rng):
    z = 0.3 * noise(rng, 200_000)
    z[100_000:110_000] += rng.choice([-1, 1], 10_000) * np.exp(0.5j * np.arange(10_000))
    z[104_000:104_050] = np.nan
    locked = CarrierTracker(1).filter(z).locked
    assert not locked[:100_000].any()
    assert not locked[111_000:].any()
    assert (locked == ~np.isnan(z))[101_000:110_000].all()


def test_what_it_cannot_follow_is_refused():
    with pytest.raises(ValueError, match="track_carrier=True"):
        CarrierTracker(1, "gmsk")
    with pytest.raises(ValueError, match="no power up to 16"):
        CarrierTracker(1, "32psk")
    with pytest.raises(TypeError, match="complex"):
        CarrierTracker(1).filter([1.0, 2.0])
