"""`maximum_likelihood` against statsmodels and closed forms, `em` per sample, and `check`."""

import numpy as np
import pytest
from helpers import assert_close, noise
from reference import augmented_filter
from scipy.optimize import minimize
from statsmodels.tsa.statespace.mlemodel import MLEModel

import wlkf
from wlkf import ComplexNormal, LinearModel
from wlkf.fit import check, maximum_likelihood

POSITIVE = (0, None)


def improper(x):
    return LinearModel(x[0] + 1j * x[1], 1, x[2], x[3], Q_pseudo=x[2] * x[4])


class RealDual(MLEModel):
    def __init__(self, y):
        super().__init__(np.c_[y.real, y.imag], 2)
        self["design"] = self["selection"] = np.eye(2)

    def update(self, x, **options):
        a, b, Q, R, degree = super().update(x, **options)
        F, Q = np.array([[a, -b], [b, a]]), Q * np.diag([1 + degree, 1 - degree]) / 2
        self["transition"], self["state_cov"], self["obs_cov"] = F, Q, R * np.eye(2) / 2
        self.ssm.initialize_known(np.zeros(2), F @ F.T / 2 + Q)


def test_it_finds_the_maximum_and_the_errors_of_statsmodels(rng):
    y = improper([0.6, 0.5, 1, 0.5, 0.7]).simulate(1000, rng)[1]
    y[rng.random(1000) < 0.1] = complex(np.nan, np.nan)
    start, bounds = [0.3, 0.3, 2, 2, 0], [(-1, 1), (-1, 1), (0.01, 9), (0.01, 9), (-0.99, 0.99)]
    fit = maximum_likelihood(improper, start, y, bounds=bounds)
    peer = RealDual(y).fit(
        start, bounds=bounds, disp=False, cov_type="approx", factr=1e3, maxiter=200
    )
    assert (fit.converged, fit.notes, fit.model) == (True, (), improper(fit.parameters))
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert (abs(fit.parameters - peer.params) < 0.02 * peer.bse).all()
    assert fit.standard_errors == pytest.approx(peer.bse, rel=0.01)
    assert fit.aic == pytest.approx(peer.aic, abs=1e-3)
    assert fit.bic == pytest.approx(5 * np.log(np.isfinite(y).sum()) - 2 * peer.llf, abs=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_diffuse_regression_gives_the_unbiased_variance(rng, scale):
    H = noise(rng, 50, 3)
    y = scale * (H @ [1, 2j, 300] + noise(rng, 50))
    variance = np.linalg.lstsq(H, y, None)[1][0] / 47
    fit = maximum_likelihood(
        lambda x: LinearModel(1, [0, 0, 0], 0, x[0]),
        [30 * scale**2],
        y,
        ComplexNormal.diffuse(3),
        H=H,
    )
    assert fit.parameters[0] == pytest.approx(variance, rel=1e-4)
    assert fit.standard_errors[0] == pytest.approx(variance / np.sqrt(47), rel=1e-3)


def test_a_prior_may_follow_the_model(rng):
    def build(x):
        return LinearModel(x[0], 1, 1, 0.1)

    def loss(x):
        return -augmented_filter(build(x), y, ComplexNormal(0, 1 / (1 - x[0] ** 2)))["loglik"].sum()

    y = build([0.97]).simulate(60, rng, ComplexNormal(9, 0))[1]
    fit = maximum_likelihood(build, [0.2], y, LinearModel.stationary)
    best = minimize(loss, [0.9], method="Nelder-Mead", bounds=[(0, 0.9999)], tol=1e-8)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert abs(fit.parameters - best.x) < 0.01 * fit.standard_errors


def test_parameters_that_are_not_determined(rng):
    y = LinearModel(0.8, 1, 1, 1).simulate(2000, rng)[1]
    with pytest.warns(UserWarning, match=r"do not determine the parameters \[1, 2, 4\]"):
        fit = maximum_likelihood(
            lambda x: LinearModel(x[0], 1, x[1] * x[2], x[3]), [0.5, 1, 2, 2, 7], y
        )
    plain = maximum_likelihood(lambda x: LinearModel(x[0], 1, x[1], x[2]), [0.5, 2, 2], y)
    assert np.isinf(fit.standard_errors[[1, 2, 4]]).all()
    assert fit.standard_errors[[0, 3]] == pytest.approx(plain.standard_errors[[0, 2]], rel=0.01)


def test_a_parameter_on_its_bound(rng):
    y = np.diff(noise(rng, 500))  # less like a walk than white noise is
    fit = maximum_likelihood(
        lambda x: LinearModel(1, 1, *x), [1, 1], y, ComplexNormal.diffuse(1), [POSITIVE] * 2
    )
    assert fit.parameters == pytest.approx([0, y.var(ddof=1)], rel=1e-4)
    assert np.isnan(fit.standard_errors[0])
    assert fit.notes == ("parameter 0 is on a bound, and has no standard error",)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"build": lambda x: 1 / 0}, ValueError, r"build raised ZeroDivisionError .* \[1.0\]"),
        ({"build": lambda x: LinearModel(1, 1, {1: 1}[x[0]], 1)}, ValueError, "raised KeyError"),
        ({"build": lambda x: x}, TypeError, "what build returns must be a LinearModel"),
        ({"start": [1j]}, ValueError, "finite, real"),
        ({"start": [-1]}, ValueError, "build raised ValueError.*Q"),
        ({"bounds": [(2, 3)]}, ValueError, "outside its bounds"),
        ({"bounds": [POSITIVE] * 2}, ValueError, "a pair"),
        ({"y": [np.nan]}, ValueError, "no samples"),
    ],
)
def test_bad_arguments(options, error, message):
    usual = {"build": lambda x: LinearModel(1, 1, x[0], 1), "start": [1], "y": [1, 2, 4j]}
    with pytest.raises(error, match=message):
        maximum_likelihood(**usual | options)


@pytest.mark.parametrize(("free", "known"), [(("Q", "R"), "H"), (("F", "R"), "Q"), (("H",), "R")])
def test_em_with_matrices_per_sample_ends_at_a_maximum(rng, free, known):
    truth = LinearModel(0.8j, 1, 1, 0.5, observation_offset=2)
    given = {known: rng.uniform(0.2, 3, (150, 1, 1))}
    y = truth.simulate(150, rng, **given)[1]
    y[::7] = np.nan
    fit = wlkf.fit.em(truth, y, free, tolerance=1e-13, iterations=1000, **given)

    def loglik(name, change):
        moved = fit.model.replace(**{name: getattr(fit.model, name) + change})
        return augmented_filter(moved, y - 2, **given)["loglik"].sum()

    assert_close(fit.loglik, loglik("F", 0))
    for name in free:
        for step in [1e-3, 1e-3j][: 1 + (name in "FH")]:
            assert max(loglik(name, step), loglik(name, -step)) < fit.loglik
    with pytest.raises(ValueError, match="given per sample"):
        wlkf.fit.em(truth, y, known, **given)


TRUTH = LinearModel(0.8j, [[1], [0.5]], 1, 1, Q_pseudo=0.9)


def test_the_checks_are_uniform_for_the_true_model(rng):
    found = []
    for _ in range(200):
        y = TRUTH.simulate(500, rng)[1]
        y[rng.random(y.shape) < 0.05] = np.nan
        found.append(check(TRUTH, y, lags=3)[:3])
    for level in (0.1, 0.5):
        spread = np.sqrt(level * (1 - level) / 200)
        assert abs((np.array(found) < level).mean(axis=0) - level).max() < 3.5 * spread


@pytest.mark.parametrize(
    ("changes", "failing", "words"),
    [
        ({"F": 0.6j}, "white", "not white"),
        ({"Q_pseudo": 0}, "proper", "Impropriety is left"),
        ({"Q": 0.5, "Q_pseudo": 0.45, "R": 0.5}, "consistent", "larger than the model expects"),
    ],
)
def test_each_check_finds_its_fault(rng, changes, failing, words):
    checks = check(TRUTH.replace(**changes), TRUTH.simulate(20_000, rng)[1])
    assert getattr(checks, failing) < 1e-6
    assert words in " ".join(checks.in_words())
    if failing != "white":
        assert checks.white > 1e-3
    if failing == "consistent":
        assert checks.nis_ratio == pytest.approx(2, rel=0.02)


def test_real_samples_have_no_check_of_impropriety(rng):
    model = LinearModel(0.8, 1, 1, 1, Q_pseudo=1, R_pseudo=1)
    checks = check(model, model.simulate(2000, rng, model.stationary())[1], model.stationary())
    assert np.isnan(checks.proper)
    assert checks.in_words() == [
        "The innovations are white.",
        "They are as large as the model expects.",
    ]


@pytest.mark.parametrize("start", [[0.9, 0, 30, 0.01, 0.9], [-0.5, 0.2, 0.01, 20, -0.9]])
def test_a_search_without_bounds_follows_the_edge_of_the_valid_models(rng, start):
    truth = [0.6, 0.5, 1, 0.5, 0.7]
    y = improper(truth).simulate(1000, rng)[1]
    far, near = (maximum_likelihood(improper, each, y) for each in (start, truth))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-4)
