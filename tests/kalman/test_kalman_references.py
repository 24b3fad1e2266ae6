"""The filter against the augmented equations, the joint Gaussian and published values."""

import mpmath
import numpy as np
import pytest
from helpers import (
    AR4,
    EVERYTHING,
    STEADY_ERRORS,
    assert_close,
    assert_matches,
    noise,
    random_model,
    random_per_sample,
    random_prior,
    with_gaps,
)
from reference import NAMES, JointGaussian, augment, augmented_filter, stack

from wlkf import ComplexNormal, KalmanFilter, LinearModel

pytestmark = pytest.mark.usefixtures("isa")
TOLERANCE = {"double": 1e-11, "single": 2e-4}


@pytest.mark.parametrize("p", range(1, 21))
def test_every_size_equals_the_augmented_equations(p, square_root, precision):
    rng = np.random.default_rng(p)
    for q, diagonal in [(1, False), (1, True), (2 + p % 3, p % 2), (21 - p, False)]:
        model, prior = random_model(rng, p, q, diagonal=diagonal), random_prior(rng, p)
        y = with_gaps(rng, noise(rng, 20, q))
        kf = KalmanFilter(model, prior, precision=precision, square_root=square_root)
        expected = augmented_filter(model, y, prior)
        assert_matches(kf.filter(y, keep=EVERYTHING), expected, TOLERANCE[precision])


@pytest.mark.parametrize(("p", "q"), [(32, 1), (64, 32), (256, 2), (2, 256)])
def test_large_sizes(rng, p, q, square_root):
    model, y = random_model(rng, p, q), with_gaps(rng, noise(rng, 3, q), 0.05)
    result = KalmanFilter(model, square_root=square_root).filter(y, keep=EVERYTHING)
    assert_matches(result, augmented_filter(model, y), 1e-9)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 2), (9, 3)])
@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ["F"],
        ["F_conj"],
        ["H"],
        ["H_conj"],
        ["H", "H_conj"],
        ["Q", "Q_pseudo"],
        ["R", "R_pseudo"],
        ["state_offset"],
    ],
    ids="+".join,
)
def test_per_sample_arrays_stand_in_for_one_call(rng, p, q, names, square_root):
    model, y = random_model(rng, p, q), with_gaps(rng, noise(rng, 30, q))
    given = random_per_sample(rng, 15, p, q, names)
    whole = {name: np.concatenate([a, [getattr(model, name)] * 15]) for name, a in given.items()}
    expected = augmented_filter(model, y, **whole)
    kf = KalmanFilter(model, square_root=square_root)
    assert_matches(
        kf.filter(y[:15], keep=EVERYTHING, **given), {k: v[:15] for k, v in expected.items()}
    )
    assert_matches(kf.filter(y[15:], keep=EVERYTHING), {k: v[15:] for k, v in expected.items()})


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 3), (4, 2), (5, 1)])
def test_equals_the_joint_gaussian(rng, p, q, square_root):
    model, prior = random_model(rng, p, q), random_prior(rng, p)
    given, y = random_per_sample(rng, 10, p, q), with_gaps(rng, noise(rng, 10, q))
    result = KalmanFilter(model, prior, square_root=square_root).filter(y, EVERYTHING, **given)
    joint = JointGaussian(model, 10, prior, **given)
    for n in range(10):
        expected = joint.up_to(y, n)
        for name in ("state", "cov", "pseudo_cov"):
            assert_close(getattr(result, name)[n], expected[name][n], 1e-10)
        assert result.loglik[: n + 1].sum() == pytest.approx(expected["loglik"], rel=1e-10)


@pytest.mark.parametrize("seed", range(60))
def test_singular_statistics_of_any_rank(seed, square_root):
    rng = np.random.default_rng(seed)
    p, q = rng.integers(1, 4, 2)
    model = random_model(rng, p, q, Q_rank=rng.integers(2 * p), R_rank=rng.integers(2 * q))
    prior = random_prior(rng, p, rank=rng.integers(2 * p + 1))
    y = with_gaps(rng, model.simulate(4, rng, prior)[1])
    keep = ("state", "cov", "pseudo_cov", "nis", "loglik")
    result = KalmanFilter(model, prior, square_root=square_root).filter(y, keep)
    expected = augmented_filter(model, y, prior, floor=1e-10)
    for name in keep:
        np.testing.assert_allclose(getattr(result, name), expected[name], atol=1e-7, rtol=1e-6)


@pytest.mark.parametrize("angle", [0, 1e-9, 0.003, 0.1, np.pi / 4, np.pi / 2, 2.0, np.pi])
def test_a_real_problem_turned_by_any_angle(rng, angle, square_root):
    """All the noise lies on one line, so the other direction has no variance at all."""
    y, variance, mean, states, loglik = rng.standard_normal(300), 1.0, 0.0, [], []
    for sample in y:
        mean, variance = 0.9 * mean, 0.81 * variance + 1
        spread = variance + 2
        loglik.append(-(np.log(2 * np.pi * spread) + (sample - mean) ** 2 / spread) / 2)
        mean, variance = mean + variance / spread * (sample - mean), 2 * variance / spread
        states.append([mean])
    turn = np.exp(1j * angle)
    model = LinearModel(0.9, 1, 1, 2, Q_pseudo=turn**2, R_pseudo=2 * turn**2)
    kf = KalmanFilter(model, ComplexNormal(0, 1, turn**2), square_root=square_root)
    result = kf.filter(turn * y, keep=("state", "loglik"))
    assert_matches(result, {"state": turn * np.array(states), "loglik": loglik})


def test_the_conventional_filter_is_the_textbook_complex_one(rng, square_root):
    model, prior = random_model(rng, 3, 2), random_prior(rng, 3)
    y, H_conj = noise(rng, 20, 2), noise(rng, 20, 2, 3)
    kf = KalmanFilter(model, prior, widely_linear=False, square_root=square_root)
    result = kf.filter(y, keep=EVERYTHING, H_conj=H_conj)
    F, H, x, M = model.F, model.H, prior.mean, prior.cov
    for n in range(20):
        x, M = F @ x + model.state_offset, F @ M @ F.conj().T + model.Q
        G = M @ H.conj().T @ np.linalg.inv(H @ M @ H.conj().T + model.R)
        x, M = x + G @ (y[n] - H @ x), M - G @ H @ M
        assert_close(result.state[n], x)
        assert_close(result.cov[n], M)
        assert_close(result.gain[n], G)
    assert not result.pseudo_cov.any()
    assert not result.gain_conj.any()
    assert not kf.estimate.pseudo_cov.any()


@pytest.mark.parametrize(("a", "Q_pseudo", "R_pseudo", "filtered", "predicted"), STEADY_ERRORS)
def test_steady_state_errors(a, Q_pseudo, R_pseudo, filtered, predicted, square_root):
    model = LinearModel.autoregressive(a, Q_pseudo=Q_pseudo, R_pseudo=R_pseudo)
    circular = next(row[3:] for row in STEADY_ERRORS if row[0] == a)
    for widely_linear, expected in [(True, (filtered, predicted)), (False, circular)]:
        kf = KalmanFilter(model, widely_linear=widely_linear, square_root=square_root)
        kf.filter(np.zeros(500))
        errors = kf.estimate.cov[0, 0].real, kf.forecast(1).cov[0, 0, 0].real
        assert errors == pytest.approx(expected, abs=6e-10)


def test_the_reported_errors_are_the_real_ones(rng):
    model = random_model(rng, 2, 1)
    states, y = model.simulate(200_000, rng)
    result = KalmanFilter(model).filter(y, keep=("state", "cov", "pseudo_cov", "nis"))
    error = states - result.state
    assert_close(error.T @ error.conj() / len(y), result.cov[-1], 0.02)
    assert_close(error.T @ error / len(y), result.pseudo_cov[-1], 0.02)
    assert result.nis.mean() == pytest.approx(2, rel=0.01)


def precise_filter(model, y, prior_variance):
    """States and variances from the augmented equations in 80 digits."""
    with mpmath.workdps(80):
        F, H, Q, R = (
            mpmath.matrix(augment(getattr(model, a), getattr(model, b)).tolist())
            for a, b in zip(NAMES[:4], NAMES[4:8], strict=True)
        )
        x, M, rows = mpmath.zeros(F.rows, 1), prior_variance * mpmath.eye(F.rows), []
        for sample in y:
            x, M = F * x, F * M * F.H + Q
            if not np.isnan(sample):
                G = M * H.H * (H * M * H.H + R) ** -1
                x = x + G * (mpmath.matrix(stack(np.array([sample])).tolist()) - H * x)
                M = M - G * H * M
            rows.append([[complex(x[i]), complex(M[i, i])] for i in range(F.rows // 2)])
    return np.moveaxis(np.array(rows), -1, 0)


@pytest.mark.parametrize("prior_variance", [1e6, 1e12, 1e18])
@pytest.mark.parametrize(
    "model",
    [
        LinearModel(1j, 0.7 + 0.2j, 0, 0.01, R_pseudo=0.005j),
        LinearModel(np.exp(0.3j) * np.array([[1, 1], [0, 1]]), [1j, 0], [0, 1e-6], 0.01),
    ],
    ids=["one state", "two states"],
)
def test_a_diffuse_prior_loses_no_digits(rng, model, prior_variance, square_root):
    y = noise(rng, 30)
    kf = KalmanFilter(model, ComplexNormal(0, prior_variance), square_root=square_root)
    result = kf.filter(y, keep=("state", "cov"))
    states, variances = precise_filter(model, y, prior_variance)
    assert_close(result.state, states, 1e-9)
    np.testing.assert_allclose(result.cov.diagonal(axis1=1, axis2=2), variances, rtol=1e-9)


def test_a_long_gap_in_an_unstable_model_loses_no_digits(rng):
    model, y = LinearModel([[1.3j, 1], [0, 1.25]], [1, 0.5j], 1, 1), noise(rng, 100)
    y[20:80] = np.nan
    result = KalmanFilter(model).filter(y, keep="cov")
    variances = precise_filter(model, y, 1)[1]
    np.testing.assert_allclose(result.cov.diagonal(axis1=1, axis2=2), variances, rtol=1e-8)


def test_variance_that_grows_unseen_does_not_drown_what_is_seen(rng):
    """H sees only the sum of two equal states, and the variance of their difference explodes."""
    y = noise(rng, 200)
    both = KalmanFilter(LinearModel(1.1j * np.eye(2), [1, 1], 1, 1)).filter(y, keep="loglik")
    alone = augmented_filter(LinearModel(1.1j, 1, 2, 1), y, ComplexNormal(0, 2))
    assert_close(both.loglik, alone["loglik"], 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_doubly_singular_models_stay_with_their_own_data(seed, precision):
    """Their exact recursion can be unstable, while it reports no error at all."""
    rng = np.random.default_rng(seed)
    p, q = rng.integers(1, 4), rng.integers(1, 3)
    model = random_model(rng, p, q, Q_rank=rng.integers(1, 2 * p), R_rank=rng.integers(2 * q))
    if seed == 0:
        model = LinearModel(0.5 + 0.5j, 1 + 1j, 1, 0, Q_pseudo=0.6 + 0.8j)
    prior = ComplexNormal(0, seed % 2)
    states, y = model.simulate(1000, rng, prior)
    result = KalmanFilter(model, prior, precision=precision).filter(y, keep=("state", "cov"))
    deviations = np.sqrt(result.cov.diagonal(axis1=1, axis2=2).real)
    slack = 1e-9 if precision == "double" else 1e-3
    assert (abs(result.state - states) < 6 * deviations + slack).all()


@pytest.mark.parametrize("noise_arrays", [{"R": 0}, {"R_pseudo": 1j}])
def test_singular_noise_settles(rng, noise_arrays):
    model = LinearModel.autoregressive(1j * np.array(AR4) / 4, Q_pseudo=0.5, **noise_arrays)
    y, kf = model.simulate(300, rng)[1], KalmanFilter(model)
    assert_matches(kf.filter(y, ("state", "loglik")), augmented_filter(model, y), 1e-10)
    assert kf.settled


def test_a_variance_far_below_the_largest_is_not_dropped(square_root):
    model, y = LinearModel(1.5, 1, 1, 1, F_conj=0.6j), np.array([np.nan] * 45 + [1 + 1j])
    result = KalmanFilter(model, square_root=square_root).filter(y, keep="cov")
    assert_close(result.cov[-1, 0], precise_filter(model, y, 1)[1][-1], 1e-3)
