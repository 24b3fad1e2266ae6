import pickle

import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, chunks

from wlkf import FilterError
from wlkf.apps import GridFrequency

CLARKE = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)


def phases(frequency, rate, seconds):
    cycles = np.cumsum(np.broadcast_to(frequency, round(rate * seconds))) / rate
    return np.cos(2 * np.pi * (cycles[:, None] - np.arange(3) / 3))


@pytest.mark.parametrize(
    ("rate", "nominal", "volts"),
    [(800, 50, 325), (1000, 60, 1e-3), (6400, 50, 4e5), (30_000, 60, 11)],
)
@pytest.mark.parametrize("left", [[0.4, 1, 1], [0.4, 0.4, 1], [0.4, 0.4, 0.4]])
def test_a_sag_of_60_percent_at_40_dB(rng, rate, nominal, volts, left):
    v = phases(nominal + 0.3, rate, 2)
    v[rate:] *= left
    v += 0.01 * np.sqrt(0.5) * rng.standard_normal(v.shape)
    result = GridFrequency(rate, nominal).filter(volts * v)
    assert result.live[rate // 10 :].all()
    error = result.frequency[rate // 2 :] - nominal - 0.3
    assert np.sqrt(np.mean(error**2)) < 0.005
    assert abs(error).max() < 0.02
    unbalance = abs(np.dot(left, CLARKE**2 / CLARKE[0] ** 2)) / np.sum(left)
    assert result.unbalance[-1] == pytest.approx(unbalance, abs=0.005)


def test_it_follows_steps_and_ramps_through_harmonics(rng):
    t = np.arange(16_000) / 4000
    frequency = np.where(t < 1, 48, 51) - 0.5 * np.maximum(t - 3, 0)
    v = phases(frequency, 4000, 4) + 0.05 * phases(-5 * frequency, 4000, 4)
    error = GridFrequency(4000).filter(v).frequency - frequency
    assert abs(error[(t > 0.5) & (t < 1)]).max() < 0.01
    assert abs(error[t > 2]).max() < 0.1


@pytest.mark.parametrize("noise", [0, 0.003])
def test_it_says_when_the_line_is_dead_and_locks_again(rng, noise):
    v = np.vstack(
        [
            np.zeros((500, 3)),
            phases(49.5, 1000, 1),
            np.zeros((60_000, 3)),
            0.7 * phases(50.5, 1000, 1),
        ]
    )
    result = GridFrequency(1000).filter(v + noise * rng.standard_normal(v.shape))
    assert not result.live[:500].any()
    assert not result.live[1600:61_500].any()
    np.testing.assert_array_equal(np.isnan(result.frequency), ~result.live)
    assert abs(result.frequency[800:1500] - 49.5).max() < 0.01
    assert abs(result.frequency[61_800:] - 50.5).max() < 0.01
    assert abs(result.frequency[1500:1600][result.live[1500:1600]] - 49.5).max(initial=0) < 0.5


def test_a_real_fault(data):
    layout = [("n", "<u4"), ("time", "<u4"), ("analog", "<i2", 24), ("status", "<u2", 4)]
    records = np.fromfile(data / "power" / "wisp_3.dat", layout)
    v, rate = 0.012207 * records["analog"][:, 4:7], 1e6 / np.diff(records["time"]).mean()
    result = GridFrequency(rate).filter(np.vstack([v, v[:300]]))
    assert abs(result.frequency[600:760] - 50.02).max() < 0.05
    assert result.unbalance[600:760].min() > 0.4 > 0.02 > result.unbalance[100:300].max()
    assert not result.live[900:1360].any()
    assert abs(result.frequency[-100:] - 50.02).max() < 0.05

    z = v[600:760] @ CLARKE  # the strictly linear model z[n] = a z[n-1]
    assert abs(np.angle(np.vdot(z[:-1], z[1:])) * rate / (2 * np.pi) - 50.02) > 20


def test_sequences_from_phases_or_from_their_clarke_transform():
    v = phases(50, 1000, 1) * [2, 0, 2] + 5
    z, keep = v @ CLARKE, ("positive", "negative")
    for result in (GridFrequency(1000).filter(v, keep), GridFrequency(1000).filter(z, keep)):
        assert_close(abs(result.positive[500:]), [4 / 3] * 500, 1e-4)
        assert_close((result.positive + result.negative)[500:], z[500:], 1e-4)
    plain = GridFrequency(1000, widely_linear=False).filter(v, ("negative", "frequency"))
    assert not plain.negative[-1]
    assert np.ptp(plain.frequency[-100:]) > 0.005


def test_chunks_gaps_pickles_and_failures(rng):
    v = phases(50.1, 1000, 1) + 0.01 * rng.standard_normal((1000, 3))
    v[400:430, 1] = v[0] = np.nan
    grid = GridFrequency(1000)
    expected = grid.filter(v).frequency
    assert abs(expected[400:] - 50.1).max() < 0.02
    grid.reset()
    for part in chunks(rng, 1000):
        grid = pickle.loads(pickle.dumps(grid))
        with pytest.raises(FilterError, match="sample 0: the observation is infinite"):
            grid.filter([[np.inf, np.inf, 0]])
        assert_same_bits(grid.filter(v[part]).frequency, expected[part])


def test_bad_arguments():
    with pytest.raises(ValueError, match="sample_rate is 100, and 50 Hz needs at least 400"):
        GridFrequency(100)
    with pytest.raises(
        ValueError, match=r"real phases of shape \(T, 3\).*float64 of shape \(3, 9\)"
    ):
        GridFrequency(1000).filter(np.ones((3, 9)))


@pytest.mark.parametrize(("rate", "order"), [(4000, -5), (6400, 7), (1600, -5)])
@pytest.mark.parametrize("at", [1, 1.0071])
def test_a_phase_jump_under_a_harmonic_is_no_change_of_frequency(rate, order, at):
    t = np.arange(2 * rate) / rate
    angle = 2 * np.pi * 50 * t + np.radians(10) * (t >= at)
    z = np.exp(1j * angle) + 0.05 * np.exp(1j * order * angle)
    assert abs(GridFrequency(rate).filter(z).frequency[rate // 2 :] - 50).max() < 0.01


@pytest.mark.parametrize("left", [0.4, 0.8, 1.3])
def test_a_balanced_sag_or_swell_is_no_unbalance(left):
    v = phases(50, 4000, 2)
    v[4013:] *= left
    assert GridFrequency(4000).filter(v).unbalance[2000:].max() < 0.005
