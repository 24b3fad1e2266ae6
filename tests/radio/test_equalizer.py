import itertools

import numpy as np
import pytest
import satellites
import scenes
from helpers import assert_close, assert_same_bits, noise
from numpy.lib.stride_tricks import sliding_window_view
from scenes import equalized, scene, sinr

from wlkf.radio import Equalizer


def measured(x, symbols, known=200, **options):
    return sinr(
        equalized(Equalizer(**options), x, symbols[:known])["output"][known:], symbols[known:]
    )


@pytest.mark.parametrize("name", scenes.TABLE)
def test_the_figures_of_a_plain_rls(name):
    how, options, *figures = scenes.TABLE[name]
    made = [scene(seed, **how) for seed in range(10)]
    for wide, figure in enumerate(figures):
        found = np.median([measured(*each, widely_linear=bool(wide), **options) for each in made])
        assert figure - 1 < found < figure + 2


@pytest.mark.parametrize(("degrees", "least"), [(90, 19.7), (60, 18.8), (30, 15)])
def test_two_satellites_on_one_carrier(data, degrees, least):
    _, phase, instants, symbols = satellites.truth(data, "kr01")
    z = satellites.matched(satellites.one_carrier(data, degrees) * np.exp(-1j * phase))
    halves = np.interp(np.arange(2 * len(instants)) / 2, np.arange(len(instants)), instants)
    assert measured(satellites.at(z, halves), symbols, 100, taps=9, forgetting=0.995) > least


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("taps", "per_symbol", "antennas"), [(5, 2, 1), (4, 3, 2), (1, 1, 3)])
def test_trained_throughout_it_is_least_squares(isa, rng, wide, taps, per_symbol, antennas):
    x, symbols = noise(rng, 3000 * per_symbol, antennas), rng.choice([1, 1j, -1, -1j], 3000)
    x[::per_symbol] += 4 * symbols[:, None] + 2j * symbols[:, None].conj()
    eq = Equalizer([1, 1j, -1, -1j], taps, per_symbol, antennas, "rls", 1, widely_linear=wide)
    output = equalized(eq, x, symbols)["output"]
    padded = np.pad(x, (((taps - 1) // 2, taps // 2), (0, 0)))
    rows = sliding_window_view(padded, taps, 0)[::per_symbol].reshape(3000, -1)
    rows = np.hstack([rows, rows.conj()]) if wide else rows
    for k in (1500, 2990):
        assert abs(output[k] - rows[k] @ np.linalg.lstsq(rows[:k], symbols[:k], None)[0]) < 5e-3


@pytest.mark.parametrize("rule", ["rls", "nlms", "kalman"])
@pytest.mark.parametrize("name", ["bpsk", "pam4", "qpsk", "8psk", "16qam", "msk", "oqpsk"])
def test_each_constellation_on_a_turning_carrier(rng, rule, name):
    eq = Equalizer(name, rule=rule, track_carrier=True)
    symbols = rng.choice(eq.points, 3000)
    turns = {"msk": [1, 1j, -1, -1j], "oqpsk": [1, 1j]}.get(name, [1])
    x = scenes.shaped(symbols * np.resize(turns, 3000), [1, 0, 0.3j]) + 0.01 * noise(rng, 6000)
    result = equalized(eq, 1e-4 * x * np.exp(0.002j * np.arange(6000)), symbols[:500])
    assert np.mean(abs(eq.points) ** 2) == pytest.approx(1)
    assert (result["decisions"] == symbols)[500:-8].all()
    assert result["locked"][1000:-8].all()
    assert np.diff(np.unwrap(result["phase"]))[2000:].mean() == pytest.approx(0.004, rel=0.05)


def test_the_kalman_rule_follows_a_fading_channel(rng):
    b, t = rng.choice([-1.0, 1.0], 20_000), np.arange(40_000)
    gains = [
        np.exp(1j * np.pi * 1e-4 * np.outer(t, rng.uniform(-1, 1, 6))) @ noise(rng, 6)
        for _ in "abc"
    ]
    x = sum(gain * np.roll(scenes.shaped(b), lag) for lag, gain in enumerate(gains))
    x = x / x.std() + 0.07 * noise(rng, len(x))
    known = np.where((np.arange(20_000) % 500 < 30) | (np.arange(20_000) < 200), b, np.nan)
    rls, kalman = (
        sinr(equalized(Equalizer(rule=rule), x, known)["output"][200:], b[200:])
        for rule in ("rls", "kalman")
    )
    assert kalman > max(rls + 2, 14)


def test_training_anywhere_and_any_chunks(rng):
    x, b = scene(0, count=1500)
    known = np.where(abs(np.arange(1500) - 700) < 150, b, np.nan)
    whole = equalized(Equalizer(), x, known)
    assert (whole["decisions"] == b)[850:-4].all()
    assert_close(whole["error"][550 + 1 : 850], (b - whole["output"])[550 + 1 : 850])
    eq, cuts = Equalizer(), [0, *np.unique(rng.integers(1, 3000, 200)), 3000]
    parts = [
        eq.filter(x[i:j], known[-(-i // 2) : -(-j // 2)]).output
        for i, j in itertools.pairwise(cuts)
    ]
    assert_same_bits(np.concatenate([*parts, eq.flush().output]), whole["output"])


@pytest.mark.parametrize("rule", ["rls", "nlms", "kalman"])
@pytest.mark.parametrize("filling", [np.nan, 0, 1e-3])
def test_a_gap_or_silence_shows_and_passes(rng, rule, filling):
    x, b = scene(1, count=6000)
    x[4000:8000] = filling * noise(rng, 4000, 1)
    result = equalized(Equalizer(rule=rule), x, b[:500])
    assert result["locked"][[1900, -100]].all()
    assert not result["locked"][2050:3990].any()
    assert (result["decisions"] == b)[4010:-4].all()


@pytest.mark.parametrize("rule", ["rls", "nlms", "kalman"])
def test_wrong_training_gives_no_lock_and_the_right_one_recovers(rng, rule):
    x, b = scene(2, count=6000)
    known = np.full(6000, np.nan)
    known[:300], known[3000:3500] = rng.choice([-1, 1], 300), b[3000:3500]
    result = equalized(Equalizer(rule=rule), x, known)
    assert np.isfinite(result["output"]).all()
    assert not result["locked"][:3000].any()
    assert (result["locked"] & (result["decisions"] == b))[3600:-4].all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Equalizer("bspk"), "did you mean 'bpsk'"),
        (lambda: Equalizer("128qam"), "not square"),
        (lambda: Equalizer([1, 1]), "same point twice"),
        (lambda: Equalizer(rule="lms"), "rule"),
        (lambda: Equalizer(antennas=2).filter(np.ones((9, 3))), "shape"),
        (lambda: Equalizer().filter([1j], [1j]), "training must be real"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bits_in_place_of_points_get_a_warning():
    with pytest.warns(UserWarning, match="not as bits"):
        Equalizer().filter(np.ones(9, complex), [0, 1] * 20)


@pytest.mark.parametrize("name", ["bpsk", "pam4", "16qam"])
@pytest.mark.parametrize("gain", [0.4, 0.5, 0.7, 1.4, 2])
def test_a_step_of_the_gain_passes(rng, name, gain):
    eq = Equalizer(name, forgetting=0.995)
    symbols = rng.choice(eq.points, 5000)
    x = scenes.shaped(symbols, [1, 0, 0.3j]) + 0.01 * noise(rng, 10_000)
    x[3000:] *= gain
    result = equalized(eq, x, symbols[:300])
    assert (result["locked"] & (result["decisions"] == symbols))[3000:-8].all()
