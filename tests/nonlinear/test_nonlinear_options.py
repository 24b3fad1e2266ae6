"""Noise inside f and h, angles in the state, iteration, and forecasts."""

from functools import partial

import numpy as np
import pytest
from helpers import assert_close, noise
from nonlinear_reference import (
    filter_and_smooth,
    joined,
    parts,
    real_cov,
    sigma_moments,
    tangent_moments,
    wrap,
)
from reference import JointGaussian, augmented_filter
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import wlkf
from wlkf import ComplexNormal, ExtendedKalmanFilter, NonlinearModel, UnscentedKalmanFilter

FILTERS = {"extended": ExtendedKalmanFilter, "unscented": UnscentedKalmanFilter}
both = pytest.mark.parametrize("method", FILTERS)
PRIOR = ComplexNormal(1 + 0.5j, 0.1, 0.05j)


@both
@pytest.mark.parametrize("inside", [("f",), ("h",), ("f", "h")])
def test_noise_through_matrices_gives_the_linear_results(rng, method, inside):
    F, H, K, L = 0.4 * noise(rng, 2, 2), noise(rng, 2, 2), noise(rng, 2, 1), noise(rng, 2, 3)
    noises = {"Q": K @ K.conj().T, "Q_pseudo": 0.5j * K @ K.T}
    noises |= {"R": L @ L.conj().T, "R_pseudo": 0.3 * L @ L.T}
    own = {
        "f": {"f": lambda x, w: F @ x + K @ w, "Q": [1], "Q_pseudo": 0.5j},
        "h": {"h": lambda x, v: H @ x + L @ v.conj(), "R": np.ones(3), "R_pseudo": 0.3},
    }
    arguments = {"f": F, "h": H} | noises | {k: v for name in inside for k, v in own[name].items()}
    model, linear = (
        NonlinearModel(**arguments, nonadditive=inside),
        wlkf.LinearModel(F, H, **noises),
    )
    prior, y = ComplexNormal([1, 2j], 1), noise(rng, 8, 2)
    y[3, 0] = np.nan
    expected = augmented_filter(linear, y, prior)
    keep = ("state", "output", "cov", "gain_conj", "loglik", "predicted_cov", "innovation_cov")
    for name, array in FILTERS[method](model, prior).filter(y, keep).as_dict().items():
        assert_close(array, expected[name], 1e-7, name)
    smoothed = wlkf.smooth(model, y, prior, ("state", "pseudo_cov"), method=method)
    for name, array in smoothed.as_dict().items():
        assert_close(array, JointGaussian(linear, 8, prior).given(y)[name], 1e-7, name)
    bound = wlkf.analysis.cramer_rao_bound(model, 3, prior, runs=3, rng=0)
    assert_close(bound.cov, expected["cov"][:3], 1e-5)


def shaken(x, w):
    return 0.9 * x * np.exp(w) + 0.1 * w.conj()


def blurred(x, v):
    return np.sin(x + v) + 0.2 * x.conj() * v


NOISY = NonlinearModel(shaken, blurred, 0.02, 0.05, 0.01j, 0.03, nonadditive=["f", "h"])


def test_the_extended_filter_and_smoother_linearise_in_the_noise(rng):
    def moments(function, mean, cov, difference=None):
        function, spread = function(None)
        wide = tangent_moments(
            lambda z: parts(function(joined(z[:2]), joined(z[2:]))),
            np.r_[mean, 0, 0],
            block_diag(cov, real_cov(*np.reshape(spread, (2, 1, 1)))),
        )
        return wide[0], wide[1], wide[2][:2]

    y = NOISY.simulate(20, rng, PRIOR)[1]
    f, h = (lambda *_: (shaken, (0.02, 0.01j))), (lambda *_: (blurred, (0.05, 0.03)))
    start = parts(PRIOR.mean), real_cov(PRIOR.cov, PRIOR.pseudo_cov)
    filtered, smoothed = filter_and_smooth(moments, f, h, 0, 0, *start, np.c_[y.real, y.imag])
    assert_close(ExtendedKalmanFilter(NOISY, PRIOR).filter(y).state, filtered[0], 1e-7)
    assert_close(wlkf.smooth(NOISY, y, PRIOR, method="extended").state, smoothed[0], 1e-7)


def test_the_unscented_filter_and_the_simulation_see_the_mean_of_a_squared_noise(rng):
    model = NonlinearModel(
        lambda x, w: w**2, lambda x, v: x + abs(v) ** 2, 1, 2, 0.5j, nonadditive=["f", "h"]
    )
    ahead = UnscentedKalmanFilter(model).filter([0], ("predicted_state", "innovation"))
    assert_close(np.r_[ahead.predicted_state[0], -ahead.innovation], [0.5j, 2 + 0.5j], 1e-8)
    x, y = model.simulate(10_000, rng)
    np.testing.assert_allclose([x.mean(), y.mean()], [0.5j, 2 + 0.5j], atol=0.08)


def test_the_bound_counts_the_information_in_the_size_of_the_noise():
    """y = exp(Re x) v has Fisher's information 4 on Re x, and none on Im x."""
    model = NonlinearModel(0, lambda x, v: np.exp(x.real) * v, 1, 1, nonadditive="h")
    bound = wlkf.analysis.cramer_rao_bound(model, 1, runs=20_000, rng=0)
    assert bound.mse[0, 0] == pytest.approx(1 / (2 + 4) + 1 / 2, rel=0.01)


@both
def test_an_angle_in_the_state_wraps_as_if_it_were_unwrapped(rng, method):
    def f(x):
        return np.array([x[0] + x[1], x[1]])

    def wrapping(x):
        return np.array([wrap((x[0] + x[1]).real) + 1j * (x[0] + x[1]).imag, x[1]])

    Q, prior = [0.01, 1e-4], ComplexNormal([3, 0.8], 0.01, 0.01)
    plain = NonlinearModel(f, lambda x: np.exp(1j * x[:1].real), Q, 0.1, Q)
    model = plain.replace(f=wrapping, state_angles=[0])
    x, y = model.simulate(60, rng, prior)
    assert abs(x[:, 0]).max() <= np.pi
    options = {"alpha": 1} if method == "unscented" else {}
    for run in (
        lambda m: FILTERS[method](m, prior, **options).filter(y, ("state", "cov")),
        lambda m: wlkf.smooth(m, y, prior, ("state", "cov"), method=method, **options),
    ):
        found, expected = run(model), run(plain)
        assert expected.state[-1, 0].real > 30
        assert_close(found.state[:, 0], wrap(expected.state[:, 0].real), 1e-6)
        assert_close(found.cov, expected.cov, 1e-6)


def test_the_iterated_filter_ends_at_the_most_probable_state(square_root):
    def h(x):
        return x**2 + 0.3 * x.conj()

    def residuals(x):
        return np.r_[roots[0] @ (x - parts(PRIOR.mean)), roots[1] @ parts(y - h(joined(x)))]

    y, model = np.array([2 + 2j]), NonlinearModel(1, h, 0, 0.01, R_pseudo=0.005)
    covs = real_cov(PRIOR.cov, PRIOR.pseudo_cov), np.diag([0.0075, 0.0025])
    roots = [np.linalg.inv(np.linalg.cholesky(cov)) for cov in covs]
    best = least_squares(residuals, [1, 0.5], "3-point", xtol=1e-14, ftol=None, gtol=None)
    kf = ExtendedKalmanFilter(model, PRIOR, iterations=50, square_root=square_root)
    assert_close(kf.step(y), joined(best.x), 1e-6)
    P = real_cov(kf.estimate.cov, kf.estimate.pseudo_cov)
    assert_close(P, np.linalg.inv(best.jac.T @ best.jac), 1e-5)
    assert abs(ExtendedKalmanFilter(model, PRIOR).step(y) - joined(best.x)) > 0.01


@both
def test_forecasts_have_their_covariances(method):
    def f(x):
        return 0.9j * x + 0.1 * np.sin(x.conj())

    moments, options = tangent_moments, {}
    if method == "unscented":
        moments, options = partial(sigma_moments, alpha=1, beta=2, kappa=0), {"alpha": 1}
    kf = FILTERS[method](NonlinearModel(f, np.sinh, 0.02, 0.1), PRIOR, **options)
    found = kf.forecast(
        4, ("state", "cov", "pseudo_cov", "innovation_cov", "innovation_pseudo_cov")
    )
    mean, cov = parts(PRIOR.mean), real_cov(PRIOR.cov, PRIOR.pseudo_cov)
    for t in range(4):
        mean, cov, _ = moments(lambda x: parts(f(joined(x))), mean, cov)
        cov = cov + 0.01 * np.eye(2)
        S = moments(lambda x: parts(np.sinh(joined(x))), mean, cov)[1] + 0.05 * np.eye(2)
        assert_close(found.state[t], joined(mean), 1e-8)
        assert_close(real_cov(found.cov[t], found.pseudo_cov[t]), cov, 1e-7)
        assert_close(real_cov(found.innovation_cov[t], found.innovation_pseudo_cov[t]), S, 1e-7)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"nonadditive": "g"}, ValueError, "a name in nonadditive"),
        ({"nonadditive": "f"}, TypeError, "f is a matrix"),
        ({"nonadditive": "h", "h_jacobian": abs}, TypeError, "no Jacobians"),
        ({"nonadditive": "h", "R_pseudo": 2}, ValueError, "R_pseudo"),
        ({"state_angles": [1]}, ValueError, "state_angles has the index 1"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ExtendedKalmanFilter(NonlinearModel(1, blurred, 1, 1, **options))
