"""The exact diffuse start, and assigning an estimate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.tsa.statespace as statespace
from helpers import assert_close, correlated_arrays, noise, random_model, random_prior, with_gaps
from reference import JointGaussian, augmented_filter
from statsmodels.datasets import macrodata

import wlkf
from wlkf import ComplexNormal, KalmanFilter, LinearModel

MOMENTS = ("state", "cov", "pseudo_cov")
ONES = np.ones(10)
LEVEL = np.r_[10.2394, ONES[1:]]
TREND = np.r_[10.2394, 4.2039, 6.123123, ONES[3:]]
PAIR = np.c_[LEVEL, np.r_[8.2304, ONES[1:]]]
GROWTH = 400 * np.diff(np.log(macrodata.load().data[["realgdp", "realcons"]][:21]), axis=0)
SPARSE = GROWTH.copy()
SPARSE[:5, 0] = SPARSE[8:12] = np.nan
SLOPE, VAR = ([[1, 1], [0, 1]], [1, 0], [8.253, 2.334], 1.993), [[0.5, 0.3], [0.2, 0.4]]
# The models of statsmodels' tests, for which it ships the results of Helske's KFAS.
KFAS = {
    "local_level": (1, 1, 8.253, 1.993, LEVEL),
    "local_linear_trend": (*SLOPE, TREND),
    "local_linear_trend_missing": (*SLOPE, np.where(np.arange(10) == 1, np.nan, TREND)),
    "common_level": (1, [[1, 0], [0.1111, 1]], [3.2324, 0], 1, PAIR),
    "common_level_restricted": (1, [[1], [0.1111]], 3.2324, 1, PAIR),
    "var1": (VAR, 1, [2, 3], 0, GROWTH),
    "var1_measurement_error": (VAR, 1, [2, 3], [4, 5], GROWTH),
    "var1_missing": (VAR, 1, [2, 3], 0, SPARSE),
    "dfm": ([[0.9, 0.1], [1, 0]], [[0.5, 0], [1, 0]], [1, 0], [1.5, 2], GROWTH),
}


@pytest.mark.parametrize("scale", [1, 1e-40, 1e40])
@pytest.mark.parametrize("name", KFAS)
def test_it_agrees_with_kfas(name, scale):
    """The real and imaginary parts are two copies of the real model."""
    F, H, Q, R, y = KFAS[name]
    folder = Path(statespace.__file__).parent / "tests" / "results"
    table = pd.read_csv(folder / f"results_exact_initial_{name}_R.csv")[: len(y)]
    model = LinearModel(F, H, *(2 * scale**2 * np.array(each) for each in (Q, R)))
    y, prior = scale * y * (1 + 1j), ComplexNormal.diffuse(p := model.n_states)
    keep = ("state", "predicted_state", "predicted_cov", "loglik")
    filtered = KalmanFilter(model, prior).filter(y, keep)
    smoothed = wlkf.smooth(model, y, prior, ("state", "cov"))
    # That version of KFAS has wrong filtered covariances. While a state is diffuse, its estimates
    # are wrong too if two observations see it; statsmodels' tests leave out the same.
    for found, column, first in (
        (filtered.state, "att", 2),
        (filtered.predicted_state, "a", 2),
        (smoothed.state, "alphahat", 2 * (name in ("dfm", "common_level_restricted"))),
    ):
        expected = table.filter(regex=f"^{column}_[0-9]").to_numpy() * (1 + 1j)
        assert_close(found[first:] / scale, expected[first:], 1e-8, column)
    for found, column, first in ((filtered.predicted_cov, "P", 3), (smoothed.cov, "V", 0)):
        covs = found[first:].reshape(-1, p * p) / (2 * scale**2)
        expected = table.filter(regex=f"^({column}_[0-9]|sum{column}$)").to_numpy()[first:]
        assert_close(
            covs if expected.shape[1] > 1 else covs.sum(1)[:, None], expected, 1e-8, column
        )
    ordinary = np.count_nonzero(~np.isnan(y)) - p
    loglik = table["llf"][0] - ordinary * np.log(scale)
    assert filtered.loglik.sum() == pytest.approx(2 * loglik, rel=1e-8)


@pytest.mark.parametrize("is_correlated", [False, True])
@pytest.mark.parametrize(("p", "q", "states"), [(1, 1, [0]), (3, 2, [0, 1, 2]), (4, 1, [1, 3])])
def test_it_is_least_squares_on_the_start(rng, p, q, states, is_correlated):
    arrays = correlated_arrays(rng, p, q) | ({} if is_correlated else {"S": 0, "S_pseudo": 0})
    model, y = LinearModel(**arrays), with_gaps(rng, noise(rng, 12, q), 0.1)
    rest = [i for i in range(p) if i not in states]
    others = random_prior(rng, len(rest)) if rest else None
    place = np.eye(p)[:, rest]
    finite = others and ComplexNormal(
        place @ others.mean, place @ others.cov @ place.T, place @ others.pseudo_cov @ place.T
    )
    prior, dense = ComplexNormal.diffuse(p, states, others), JointGaussian(model, 12, finite)
    filtered = KalmanFilter(model, prior).filter(y, MOMENTS)
    smoothed = wlkf.smooth(model, y, prior, (*MOMENTS, "loglik"))
    whole = dense.given(y, diffuse=states)
    for name in MOMENTS:
        assert_close(getattr(smoothed, name), whole[name], 1e-8, name)
        assert_close(getattr(filtered, name)[5], dense.up_to(y, 5, 0, states)[name][5], 1e-8, name)
    # Where F keeps the diffuse states apart, they have unit scale at the first sample.
    volume = 0 if rest else np.linalg.slogdet(model.real().F)[1]
    assert smoothed.loglik.sum() == pytest.approx(whole["loglik"] + volume, rel=1e-8)


def test_a_state_that_is_never_seen_keeps_an_infinite_variance():
    model, prior = LinearModel(np.eye(2), [1, 0], 0, 1), ComplexNormal.diffuse(2)
    kf = KalmanFilter(model, prior)
    for result in (kf.filter([1, 3j], MOMENTS), wlkf.smooth(model, [1, 3j], prior, MOMENTS)):
        assert_close(result.state[-1, 0], 0.5 + 1.5j)
        assert result.cov[-1].diagonal() == pytest.approx([0.5, np.inf])
    kf.estimate = kf.estimate
    assert_close(kf.step(7, H=[0, 1]), [0.5 + 1.5j, 7])


def test_where_a_diffuse_prior_is_refused():
    model, prior = LinearModel(1, 1, 1, 1), ComplexNormal.diffuse(1)
    for call in (
        lambda: wlkf.KalmanBank(model, 2, prior=prior),
        lambda: wlkf.FixedLagSmoother(model, 2, prior),
        lambda: wlkf.ExtendedKalmanFilter(wlkf.NonlinearModel(1, 1, 1, 1), prior),
        lambda: wlkf.InteractingModels([model], [[1]], prior),
        lambda: wlkf.fit.em(model, [1, 2], prior=prior),
        lambda: model.simulate(3, prior=prior),
        lambda: prior.logpdf(0),
    ):
        with pytest.raises(ValueError, match="needs a finite variance"):
            call()


@pytest.mark.parametrize(
    "kind", [KalmanFilter, wlkf.ExtendedKalmanFilter, wlkf.UnscentedKalmanFilter]
)
@pytest.mark.parametrize("p", [1, 3])
def test_a_filter_goes_on_from_an_assigned_estimate(rng, kind, p):
    model = random_model(rng, p, 1).replace(F_conj=0, H_conj=0, state_offset=0)
    arrays = (model.F, model.H, model.Q, model.R, model.Q_pseudo, model.R_pseudo)
    kf = kind(model if kind is KalmanFilter else wlkf.NonlinearModel(*arrays))
    first, y, normal = noise(rng, 501), noise(rng, 20), random_prior(rng, p)
    states = kf.filter(first).state  # the gain has settled by its end
    kf.estimate = normal
    assert_close(kf.estimate.pseudo_cov, normal.pseudo_cov)
    assert_close(kf.filter(y).state, augmented_filter(model, y, normal)["state"], 1e-8)
    with pytest.raises(ValueError, match=f"estimate must have {p} states"):
        kf.estimate = random_prior(rng, p + 1)
    with pytest.raises(TypeError, match="estimate must be a ComplexNormal"):
        kf.estimate = np.zeros(p)
    kf.reset()
    assert_close(kf.filter(first).state, states, 0)
