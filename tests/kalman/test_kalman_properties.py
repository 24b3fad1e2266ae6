"""Seeded properties: chunking, copying, scaling, settling."""

import copy
import pickle

import numpy as np
import pytest
from helpers import (
    EVERYTHING,
    assert_close,
    assert_matches,
    assert_same_bits,
    chunks,
    noise,
    random_arrays,
    random_model,
    random_per_sample,
    random_prior,
    sliced,
)
from reference import augmented_filter

from wlkf import ComplexNormal, KalmanFilter, LinearModel

pytestmark = pytest.mark.usefixtures("isa")
SIZES = [(1, 1), (1, 3), (2, 1), (3, 2), (4, 1), (7, 1), (9, 2), (20, 3)]


def eventful_stream(rng, count, q):
    """Long enough to settle, with a whole gap, a partial one and an outlier."""
    y = noise(rng, count, q)
    y[count // 3 : count // 3 + 3] = np.nan
    y[count // 2 + 1, 0] = np.nan
    y[3 * count // 4 + 2] = 1e3
    return y


def full_recursion(model, y, prior=None, keep=EVERYTHING):
    """A matrix that is given per sample keeps the gain from settling."""
    kf = KalmanFilter(model, prior)
    result = kf.filter(y, keep, H=np.broadcast_to(model.H, (len(y), *model.H.shape)))
    assert not kf.settled
    return result.as_dict()


@pytest.mark.parametrize(("p", "q"), SIZES)
@pytest.mark.parametrize("varying", [[], ["H"], ["state_offset"], ["F", "R", "R_pseudo"]], ids=str)
@pytest.mark.parametrize("gate", [None, 1 - 1e-6])
def test_any_chunking_and_any_keep_give_the_same_bits(
    rng, p, q, varying, gate, precision, square_root
):
    model, y = random_model(rng, p, q), eventful_stream(rng, 600, q)
    cycle = random_per_sample(rng, 6, p, q, varying) if varying else {}
    given = {name: np.concatenate([array] * 100) for name, array in cycle.items()}
    kf = KalmanFilter(model, precision=precision, square_root=square_root, gate=gate)
    whole = kf.filter(y, keep=EVERYTHING, **given).as_dict()
    kf.reset()
    for part in chunks(rng, len(y)):
        keep = [EVERYTHING, ("state", "output"), ("state",), ("nis", "gain"), ()][rng.integers(5)]
        result = kf.filter(y[part], keep=keep, **sliced(given, part))
        for name in keep:
            assert_same_bits(getattr(result, name), whole[name][part])


@pytest.mark.parametrize(("p", "q"), SIZES)
def test_step_gives_the_bits_of_filter(rng, p, q, precision):
    model, y, H = random_model(rng, p, q), eventful_stream(rng, 300, q), noise(rng, 300, q, p)
    kf = KalmanFilter(model, precision=precision)
    expected = np.vstack([kf.filter(y).state, kf.filter(y, H=H).state])
    kf.reset()
    states = [kf.step(sample) for sample in y]
    states += [kf.step(sample, H=matrix) for sample, matrix in zip(y, H, strict=True)]
    assert_same_bits(np.array(states), expected)


@pytest.mark.parametrize(("p", "q"), SIZES)
@pytest.mark.parametrize(
    "duplicate",
    [KalmanFilter.copy, copy.copy, copy.deepcopy, lambda kf: pickle.loads(pickle.dumps(kf))],
    ids=["method", "copy", "deepcopy", "pickle"],
)
def test_a_copy_goes_on_with_the_same_bits(rng, p, q, duplicate, precision):
    model, y = random_model(rng, p, q), eventful_stream(rng, 600, q)
    kf = KalmanFilter(model, random_prior(rng, p), precision=precision, gate=1 - 1e-6)
    expected, rejected = kf.filter(y).state, kf.rejected
    kf.reset()
    for part in chunks(rng, len(y), longest=200):
        original, kf = kf, duplicate(kf)
        original.step(np.ones(q))
        assert_same_bits(kf.filter(y[part]).state, expected[part])
    assert kf.rejected == rejected > 0


@pytest.mark.parametrize(("p", "q"), SIZES[:5])
@pytest.mark.parametrize(
    ("precision", "scale"),
    [("double", s) for s in (1e-120, 1e-9, 1e9, 1e120)] + [("single", s) for s in (1e-9, 1e9)],
)
def test_results_scale_with_the_data(rng, p, q, precision, scale, square_root):
    arrays, y = random_arrays(rng, p, q), noise(rng, 300, q)
    expected = augmented_filter(LinearModel(**arrays), y)
    for name in ("Q", "Q_pseudo", "R", "R_pseudo"):
        arrays[name] *= scale**2
    arrays["state_offset"] *= scale
    kf = KalmanFilter(
        LinearModel(**arrays), ComplexNormal(0, scale**2), True, precision, square_root
    )
    result = kf.filter(scale * y, keep=("state", "cov", "gain", "gain_conj", "nis"))
    expected["state"] *= scale
    expected["cov"] *= scale**2
    assert_matches(result, expected, 1e-11 if precision == "double" else 1e-4)
    assert kf.settled


def test_states_and_observations_in_very_different_units(rng, square_root):
    arrays, y = random_arrays(rng, 3, 2), noise(rng, 200, 2)
    expected = augmented_filter(LinearModel(**arrays), y)["state"]
    units = {"p": np.array([1e-8, 1, 1e8]), "q": np.array([1e7, 1e-7])}
    for names, left, right, power in [
        (("F", "F_conj"), "p", "p", -1),
        (("H", "H_conj"), "q", "p", -1),
        (("Q", "Q_pseudo"), "p", "p", 1),
        (("R", "R_pseudo"), "q", "q", 1),
    ]:
        for name in names:
            arrays[name] *= np.outer(units[left], units[right] ** power)
    arrays["state_offset"] *= units["p"]
    prior = ComplexNormal(0, units["p"] ** 2)
    kf = KalmanFilter(LinearModel(**arrays), prior, square_root=square_root)
    assert_close(kf.filter(y * units["q"]).state / units["p"], expected)


@pytest.mark.parametrize(("p", "q"), SIZES)
def test_the_settled_gain_gives_the_full_recursion(rng, p, q, square_root):
    model, y = random_model(rng, p, q), eventful_stream(rng, 1200, q)
    kf = KalmanFilter(model, square_root=square_root)
    assert_matches(kf.filter(y, keep=EVERYTHING), augmented_filter(model, y))
    assert kf.settled


def test_offsets_per_sample_leave_the_gain_settled(rng):
    model, y, offsets = random_model(rng, 2, 1), noise(rng, 400, 1), noise(rng, 400, 2)
    kf = KalmanFilter(model)
    result = kf.filter(y, keep=EVERYTHING, state_offset=offsets)
    assert_matches(result, augmented_filter(model, y, state_offset=offsets))
    assert kf.settled


@pytest.mark.parametrize(
    "model",
    [
        LinearModel(np.exp(0.1j), 1, 1e-8, 1, R_pseudo=0.5j),
        LinearModel(np.exp(0.1j) * np.array([[1, 1], [0, 1]]), [1, 0], [0, 1e-14], 1),
        LinearModel([[0.5j, 0], [0, 0.9999]], [1, 1e-3], [1, 1e-12], 1, Q_pseudo=[0.5, 0]),
    ],
    ids=["random walk", "constant velocity", "a slow small state"],
)
def test_a_model_that_settles_slowly(rng, model):
    y, kf, keep = model.simulate(1_000_000, rng)[1], KalmanFilter(model), ("state", "gain")
    result, expected = kf.filter(y, keep), full_recursion(model, y, keep=keep)
    assert kf.settled
    np.testing.assert_allclose(result.gain, expected["gain"], rtol=1e-9)
    for i in range(model.n_states):
        assert_close(result.state[:, i], expected["state"][:, i], 1e-9)


def test_a_covariance_that_only_creeps_is_not_taken_for_settled():
    """It changes by 1e-14 of itself in a sample, and by 2e-8 in the end."""
    kf = KalmanFilter(LinearModel(1, 1, 0, 1), ComplexNormal(0, 1e-14))
    kf.filter(np.zeros(2_000_000), keep=())
    assert not kf.settled
    assert kf.estimate.cov[0, 0].real == pytest.approx(1 / (1e14 + 2e6), rel=1e-9, abs=0)


def test_a_state_that_is_never_seen_or_driven_still_settles():
    kf = KalmanFilter(LinearModel([[0.5, 0], [0, 1]], [1, 0], [1, 0], 1))
    kf.filter(np.zeros(200))
    assert kf.settled
