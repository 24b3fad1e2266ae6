"""The arctan and the bearings scenario of Dini and Mandic, and the ready model for bearings."""

import pickle

import numpy as np
import pytest
from helpers import assert_close

import wlkf
from wlkf import ComplexNormal, ExtendedKalmanFilter, NonlinearModel, UnscentedKalmanFilter
from wlkf.apps import bearings_only

both = pytest.mark.parametrize("make", [ExtendedKalmanFilter, UnscentedKalmanFilter])
SENSORS = np.array([-1200 + 1300j, 1000 + 1500j])
START = ComplexNormal([0, 3 + 2j], [100, 0.01])


def compare(make, model, prior, runs):
    """For each run, the conventional filter's error, and the widely linear one's and its claim."""
    rows = []
    for states, y in runs:
        plain = make(model, prior, widely_linear=False).filter(y).state
        wide = make(model, prior).filter(y, keep=("state", "cov"))
        errors = [np.mean(abs(estimate - states)[:, 0] ** 2) for estimate in (plain, wide.state)]
        rows.append([*errors, wide.cov[:, 0, 0].real.mean()])
    return np.array(rows).T


def assert_surely_better_and_honest(plain, wide, claimed):
    gains = plain - wide
    assert gains.mean() > 5 * gains.std() / np.sqrt(len(gains))
    assert wide.mean() == pytest.approx(claimed.mean(), rel=0.06)


@both
@pytest.mark.parametrize("improper", ["Q_pseudo", "R_pseudo"])
def test_arctan(make, improper):
    model = NonlinearModel(0.9, np.arctan, 0.005, 0.005, vectorized=True, **{improper: 0.0045})
    prior = ComplexNormal(0, 0.005)
    runs = [model.simulate(300, seed, prior) for seed in range(40)]
    assert_surely_better_and_honest(*compare(make, model, prior, runs))


@pytest.fixture(scope="module")
def scenario():
    model = bearings_only(SENSORS, 0.5, Q=0.025, R=0.005, Q_pseudo=0.9 * 0.025)
    linear, runs = wlkf.LinearModel(model.f, [1, 0], model.Q, 0, Q_pseudo=model.Q_pseudo), []
    for rng in map(np.random.default_rng, range(400)):
        states = linear.simulate(200, rng, START)[0]
        noise = np.sqrt(0.005) * rng.standard_normal((200, 2))
        runs.append((states, np.angle(states[:, :1] - SENSORS) + noise))
    return model, runs


@both
def test_bearings(make, scenario):
    model, runs = scenario
    plain, wide, claimed = compare(make, model, START, runs)
    assert_surely_better_and_honest(plain, wide, claimed)
    bound = wlkf.analysis.cramer_rao_bound(model, 200, START, runs=200, rng=0).mse[:, 0].mean()
    assert bound == pytest.approx(wide.mean(), rel=0.06)


@both
@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_compiled_model_is_the_plain_one_with_fixed_or_moving_sensors(rng, make, count):
    places = 500 * np.exp(2j * np.pi * rng.random(count))
    fixed, moving = (
        bearings_only(sensors, 2, 0.01, 1e-4, Q_pseudo=0.005j) for sensors in (places, count)
    )
    push = np.outer([2, 2], [2, 2])
    plain = NonlinearModel(
        [[1, 2], [0, 1]],
        lambda x, u: np.angle(x[0] - u),
        0.01 * push,
        1e-4,
        0.005j * push,
        observations="angle",
    )
    for model, path in [(fixed, None), (moving, places + 3j * np.arange(30)[:, None])]:
        inputs = np.tile(places, (30, 1)) if path is None else path
        y = plain.simulate(30, rng, START, inputs)[1]
        expected = make(plain, START).filter(y, inputs=inputs).state
        kf = pickle.loads(pickle.dumps(make(model, START)))
        assert_close(kf.filter(y, inputs=path).state, expected, 1e-6)
    assert fixed.check_jacobians([100 + 30j, 1]) is None
    with pytest.raises(TypeError, match="the sensors move"):
        make(moving).filter(y)
    with pytest.raises(ValueError, match="inputs must have shape"):
        make(moving).filter(y, inputs=np.zeros((30, 7)))


@pytest.mark.parametrize(
    "make", [ExtendedKalmanFilter, lambda *a: UnscentedKalmanFilter(*a, alpha=1)]
)
def test_angles_wrap_and_turning_the_scene_turns_the_answer(make):
    model, results = NonlinearModel(1, np.angle, 0, 1e-4, observations="angle"), []
    for turn in (0, -np.pi / 2, np.pi):
        prior = ComplexNormal(-100 * np.exp(1j * turn), 25)
        result = make(model, prior).filter([np.radians(-179) + turn], ("state", "innovation"))
        assert np.degrees(result.innovation.item()) == pytest.approx(1, abs=1e-9)
        results.append(result.state.item() * np.exp(-1j * turn))
    assert_close(results, [results[0]] * 3, 1e-9)
    assert results[0].imag < -1.5
