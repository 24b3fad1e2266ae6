import filterpy.kalman
import numpy as np
import pytest
from helpers import assert_close, noise, random_model, random_prior, with_gaps
from reference import augmented_filter

import wlkf
from wlkf import InteractingModels, LinearModel, dual

TRANSITION = np.array([[0.9, 0.07, 0.03], [0.2, 0.8, 0], [0.1, 0.3, 0.6]])
KEEP = ("state", "output", "cov", "pseudo_cov", "probabilities", "loglik")


def with_filterpy(models, priors, start, y):
    filters = []
    for model, prior in zip(models, priors, strict=True):
        filters.append(kf := filterpy.kalman.KalmanFilter(2 * model.n_states, 2 * y.shape[1]))
        kf.F, kf.H, kf.Q, kf.R = model.real()
        kf.x, kf.P = prior.mean.view(float), dual.statistics_to_real(prior.cov, prior.pseudo_cov)
    imm, rows = filterpy.kalman.IMMEstimator(filters, start, TRANSITION), []
    for sample in y:
        imm.predict()
        ahead = imm.cbar.copy()
        imm.update(sample.view(float))
        rows.append(
            (imm.x.copy().view(complex), imm.P.copy(), imm.mu, np.log(ahead @ imm.likelihood))
        )
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("outlier", [0, 1e4])
@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 2), (10, 3)])
def test_it_agrees_with_filterpy(rng, isa, p, q, outlier):
    models = [random_model(rng, p, q).replace(state_offset=0) for _ in range(3)]
    priors, start = [random_prior(rng, p) for _ in models], [0.5, 0.2, 0.3]
    y = np.concatenate([model.simulate(20, rng)[1] for model in models])
    y[30] += outlier
    result = InteractingModels(models, TRANSITION, priors, start).filter(y, KEEP)
    states, P, probabilities, loglik = with_filterpy(models, priors, start, y)
    for t in range(len(y)):
        assert_close(result.state[t], states[t], 1e-8)
        assert_close(dual.statistics_to_real(result.cov[t], result.pseudo_cov[t]), P[t], 1e-8)
    assert_close(result.probabilities, probabilities, 1e-8)
    assert_close(result.loglik[:30], loglik[:30], 1e-10)
    assert (result.loglik[30] < -1e5) == bool(outlier)


def test_a_model_that_is_certain_gives_its_own_filter(rng):
    models, y = [random_model(rng, 2, 2) for _ in range(2)], with_gaps(rng, noise(rng, 40, 2))
    result = InteractingModels(models, np.eye(2), probabilities=[0, 1]).filter(y, KEEP)
    expected = augmented_filter(models[1], y) | {"probabilities": np.tile([0.0, 1], (40, 1))}
    for name in KEEP:
        assert_close(getattr(result, name), expected[name], 1e-10, name)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_units_do_not_matter(rng, scale):
    def run(unit):
        models = [LinearModel(0.9, np.ones((8, 1)), Q * unit**2, unit**2) for Q in (0, 1, 30)]
        prior = wlkf.ComplexNormal(0, unit**2)
        return InteractingModels(models, TRANSITION, prior).filter(unit * y).probabilities

    y = noise(rng, 30, 8) / np.sqrt(2) + 3 * noise(rng, 30, 1)
    assert_close(run(scale), run(1), 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition": [[0.5, 0.5], [0.5, 0.4]]}, "row 1 of transition must sum to 1"),
        ({"transition": [[1.5, -0.5], [0, 1]]}, "not negative"),
        ({"transition": [[1]]}, r"transition must have shape \(2, 2\)"),
        ({"probabilities": [1, 1]}, "probabilities must sum to 1"),
        ({"prior": [wlkf.ComplexNormal(0, 1)]}, "one for each of the 2 models"),
        ({"models": [LinearModel(1, 1, 1, 1), LinearModel(1, [1, 1], 1, 1)]}, "one size"),
        ({"models": []}, "models"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        InteractingModels(
            **{"models": [LinearModel(1, 1, 1, 1)] * 2, "transition": np.eye(2)} | options
        )
