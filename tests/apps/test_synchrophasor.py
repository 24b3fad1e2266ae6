import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close

from wlkf.apps import Synchrophasor, compliance

A = np.exp(2j * np.pi / 3)
RATES = [(50, r) for r in (1, 10, 25, 50, 100)] + [(60, r) for r in (10, 12, 15, 20, 30, 60, 120)]


def line(rate, frequency, seconds=2, positive=1, negative=0, zero=0):
    t = np.arange(round(rate * seconds))[:, None] / rate
    phasors = positive * A ** -np.arange(3) + negative * A ** np.arange(3) + zero
    return np.sqrt(2) * (phasors * np.exp(2j * np.pi * frequency * t)).real


def ratios(*settings, **options):
    pmu = Synchrophasor(*settings)
    return compliance(lambda v: pmu.reset() or pmu.filter(v), *settings, **options)


@pytest.mark.parametrize("kind", "PM")
@pytest.mark.parametrize(("nominal", "reporting_rate"), RATES)
def test_every_test_of_the_standard(rng, kind, nominal, reporting_rate):
    for cycle in (16, rng.uniform(16, 18), rng.uniform(18, 70)):
        for phases in ((1, 1, 1), (1, 0, 1)):
            found = ratios(cycle * nominal, nominal, reporting_rate, kind, phases=phases)
            assert max(max(test.values()) for test in found.values()) <= 1, (cycle, phases, found)


@pytest.mark.parametrize("kind", "PM")
@pytest.mark.parametrize(("nominal", "reporting_rate"), RATES)
def test_any_unbalance_off_nominal(isa, rng, kind, nominal, reporting_rate):
    """Against a fifth of the standard's limits, without `compliance`."""
    reach = np.clip(reporting_rate / 5, 2, 5) if kind == "M" else 2
    for rate in nominal * np.array([16, 16.02, 17, rng.uniform(16, 400)]):
        offset = rng.choice([-1, 1]) * rng.choice([reach, rng.uniform(0, reach)])
        sequences = 100 * np.exp(2j * np.pi * rng.random(3))
        v = line(rate, nominal + offset, 3, *sequences)
        inputs = [
            (v, sequences),
            (v @ A ** np.arange(3) * 2 / 3, [*sequences[:2], np.nan]),
            (v[:, 0], [sequences.sum(), np.nan, np.nan]),
        ]
        for signal, expected in inputs:
            found = Synchrophasor(rate, nominal, reporting_rate, kind).filter(signal)
            assert_close(found.time, np.arange(len(found.time)) / reporting_rate)
            late = found.time > 0.8
            turns = np.exp(2j * np.pi * offset * found.time[late])
            for name, each in zip(("positive", "negative", "zero"), expected, strict=True):
                np.testing.assert_allclose(getattr(found, name)[late], each * turns, 2e-3)
            assert abs(found.frequency[late] - nominal - offset).max() < 1e-3
            assert abs(found.rocof[late]).max() < (0.02 if kind == "M" else 0.08)


@pytest.mark.parametrize("kind", "PM")
@pytest.mark.parametrize("columns", [slice(None), 0])
@pytest.mark.parametrize("filling", ["missing", "zeros", "noise", "pickup"])
def test_a_failing_line_gives_no_wrong_phasor(rng, kind, columns, filling):
    for _ in range(20):
        rate = rng.choice([800, 1000, 4800])
        v, first = line(rate, 50.7, 3), int(rng.uniform(0.5, 1) * rate)
        out = slice(first, first + int(rng.choice([0.03, 0.1, 1]) * rate))
        noise = 1e-3 * rng.standard_normal(v[out].shape)
        v[out] = {"missing": np.nan, "zeros": 0, "noise": noise, "pickup": v[out] / 99}[filling]
        found = Synchrophasor(rate, performance_class=kind).filter(v[:, columns])
        valid, margin = found.valid, 0.12 if kind == "M" else 0.06
        assert np.isnan([found.positive, found.frequency, found.rocof])[:, ~valid].all()
        assert not valid[(found.time >= out.start / rate) & (found.time < out.stop / rate)].any()
        assert abs(found.positive * np.exp(-1.4j * np.pi * found.time) - 1)[valid].max() < 0.01
        assert abs(found.frequency - 50.7)[valid].max() < 0.05
        is_clear = (found.time < out.start / rate - margin) | (
            found.time > out.stop / rate + margin
        )
        assert valid[is_clear & (found.time > margin)].all()


@pytest.mark.parametrize("kind", "PM")
def test_noise_or_a_far_frequency_is_not_valid(rng, kind):
    signals = [5 + rng.standard_normal((400_000, 3))]
    signals += [line(800, f) for f in (0, 10, 25, 70, 85, 100, 150, 250)]
    for v in signals:
        assert not Synchrophasor(800, performance_class=kind).filter(v).valid.any()


def test_distorted_currents_with_an_offset_are_valid():
    i = line(3200, 49.8)
    found = Synchrophasor(3200).filter(np.sign(i) * (abs(i) > 1) + 30)
    assert found.valid[5:].all()
    assert abs(found.positive[5:]) == pytest.approx(2 / np.pi, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ((800, 60), "13.33 samples a cycle"),
        ((8000, 400), "for 50 or 60 Hz"),
        ((8000, 50, 200), "latency"),
        ((8000, 50, 50, "X"), "performance_class"),
    ],
)
def test_what_cannot_pass_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Synchrophasor(*settings)


def test_the_tests_find_the_known_faults_of_other_estimators():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "synchrophasors.py"))
    for kind in "PM":
        found = compliance(example[f"reference_{kind.lower()}"], 800, performance_class=kind)
        assert max(max(test.values()) for test in found.values()) < 1
    found = compliance(example["reference_p"], 800, phases=(1, 0, 1))
    # An image of 1/2, a triangle's gain at 102 Hz, and differences over a sample.
    gain = (np.sin(np.pi * 102 / 50) / (16 * np.sin(np.pi * 102 / 800))) ** 2
    rfe = gain / 2 * (2 * 800 * np.sin(np.pi * 104 / 800)) ** 2 / (2 * np.pi)
    assert found["frequency"]["RFE"] == pytest.approx(rfe / 0.4, rel=0.02)
    assert found["latency"]["latency"] == pytest.approx(0.5)

    def late_and_flagging(v):
        reports = Synchrophasor(800).filter(v).as_dict()
        reports["frequency"][40:41] = np.nan
        return reports | {"time": reports["time"] - 0.02}

    found = compliance(late_and_flagging, 800)
    assert found["frequency"]["FE"] == np.inf
    assert found["steps"]["delay"] == pytest.approx(4, abs=0.1)
    assert found["latency"]["latency"] > 1.3
