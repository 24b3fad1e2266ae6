"""The compact export, against the library's filter in double."""

import numpy as np
import pytest
from exported import Exported
from helpers import (
    AR4,
    assert_close,
    assert_same_bits,
    correlated_arrays,
    noise,
    random_arrays,
    random_model,
    random_prior,
    with_gaps,
)
from scipy import signal

import wlkf

INFINITE_SAMPLE, NOT_FINITE, OVERFLOW = 8, 4, 9
Model = wlkf.LinearModel
STRUCTURES = {
    "one state": lambda rng: random_model(rng, 1, 1),
    "dense": lambda rng: random_model(rng, 4, 1),
    "past the unrolled size": lambda rng: random_model(rng, 7, 2),
    "diagonal": lambda rng: random_model(rng, 3, 2, diagonal=True).replace(R=[1, 2], R_pseudo=0.5j),
    "companion": lambda rng: Model.autoregressive(AR4, Q_pseudo=0.9, mean=3j),
    "four correlated entries": lambda rng: random_model(rng, 2, 4).replace(observation_offset=2j),
    "five correlated entries": lambda rng: random_model(rng, 2, 5),
    "correlated with the state": lambda rng: Model(**correlated_arrays(rng, 2, 2)),
    "singular": lambda rng: Model(**random_arrays(rng, 3, 2, Q_rank=2, R_rank=3)),
    "no noise in y": lambda rng: Model.autoregressive(AR4, R=0),
    "no noise in x": lambda rng: Model(np.diag([1, 1j]), [1, 1], 0, 1, R_pseudo=0.5),
    "real": lambda rng: Model(0.9, 1, 1, 1, Q_pseudo=1, R_pseudo=1),
    "white": lambda rng: Model(0, 1j, 1, 1, observation_offset=1),
    "blind": lambda rng: Model(0.5, 0, 1, 1),
    "faint": lambda rng: Model.autoregressive(AR4, 1e-8, 1e-8, Q_pseudo=5e-9j),
    "loud": lambda rng: Model.autoregressive(AR4, 1e12, 1e12, Q_pseudo=5e11j),
    "trend": lambda rng: Model([[1, 1], [0, 1]], [1, 0], [0, 1e-4], 1, R_pseudo=0.9j),
}


def assert_follows(own, kf, y, tolerance, H=None):
    y, H = (None if a is None else a.astype(own.dtype).astype(complex) for a in (y, H))
    expected, (states, output) = kf.filter(y, ("state", "output"), H=H), own.run(y, H)
    assert_close(states, expected.state, tolerance)
    assert_close(output, expected.output, tolerance)
    cov, pseudo_cov = own.covariance()
    assert_close([cov, pseudo_cov], [kf.estimate.cov, kf.estimate.pseudo_cov], 10 * tolerance)


@pytest.mark.parametrize("widely_linear", [True, False])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_with_gaps(rng, structure, widely_linear, precision):
    model = STRUCTURES[structure](rng)
    y = with_gaps(rng, model.simulate(300, rng, wlkf.ComplexNormal(0, model.Q))[1])
    y[-1] = np.nan
    own = Exported(
        model, compact=True, covariance=True, widely_linear=widely_linear, precision=precision
    )
    kf = wlkf.KalmanFilter(model, widely_linear=widely_linear)
    assert_follows(own, kf, y, 1e-4 if precision == "single" else 1e-9)


@pytest.mark.parametrize("widely_linear", [True, False])
@pytest.mark.parametrize("structure", list(STRUCTURES)[:8])
def test_a_prior_and_an_h_for_each_sample(rng, structure, widely_linear):
    model = STRUCTURES[structure](rng)
    prior, H = random_prior(rng, model.n_states, 1), noise(rng, 200, *model.H.shape)
    y = with_gaps(rng, model.simulate(200, rng, prior, H=H)[1])
    options = {"prior": prior, "widely_linear": widely_linear}
    own = Exported(model, compact=True, covariance=True, varying_H=True, **options)
    kf = wlkf.KalmanFilter(model, **options)
    assert_follows(own, kf, y, 1e-4, H)
    assert_follows(own, kf, y, 1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_at_random_scales(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, rng.integers(1, 6), rng.integers(1, 4))
    signal, ratio = 10 ** rng.uniform(-3, 6), 10 ** rng.uniform(-4, 4)
    scales = {"Q": signal, "Q_pseudo": signal, "R": signal * ratio, "R_pseudo": signal * ratio}
    model = model.replace(**{key: scale * getattr(model, key) for key, scale in scales.items()})
    own = Exported(model, compact=True, covariance=True)
    y = with_gaps(rng, model.simulate(5000, rng)[1])
    assert_follows(own, wlkf.KalmanFilter(model), y, 1e-4)


@pytest.mark.parametrize("structure", ["dense", "diagonal", "real"])
@pytest.mark.parametrize("widely_linear", [True, False])
def test_the_gate_rejects_outliers_and_follows_a_jump(rng, structure, widely_linear):
    model = STRUCTURES[structure](rng)
    y = model.simulate(600, rng)[1]
    y[50::37] += 100
    y[400:] += 50
    y[[120, 402]] = np.nan
    options = {"gate": 0.99, "widely_linear": widely_linear}
    own = Exported(model, compact=True, covariance=True, **options)
    kf = wlkf.KalmanFilter(model, **options)
    assert_follows(own, kf, y, 1e-4)
    assert own.library.rejected() == kf.rejected > 10


def test_a_bad_sample_changes_nothing(rng):
    model = random_model(rng, 2, 2)
    own, y = Exported(model, compact=True, varying_H=True), noise(rng, 20, 2)
    y[12:15] = np.nan
    expected = own.run(y)[0]
    own.library.start()
    assert len(own.run([*y[:5], [np.nan, np.inf]])[0]) == 5
    assert own.status == INFINITE_SAMPLE
    assert len(own.run(y[:1], np.full((1, 2, 2), np.nan))[0]) == 0
    assert own.status == NOT_FINITE
    parts = [own.run(y[5:12]), own.run(None, count=3), own.run(y[15:])]
    assert_same_bits(np.concatenate([states for states, _ in parts]), expected[5:])


@pytest.mark.parametrize(("pseudo", "is_started"), [(0, True), (0.5, True), (0.5, False)])
@pytest.mark.parametrize("gap", [10, 500, 1500, 2000, 3000, 10**5, 10**6])
@pytest.mark.parametrize("F", [[[1, 1], [0, 1]], [[1.01, 0.3], [0, 0.9j]]])
def test_after_any_gap_it_is_right_or_says_so(rng, F, gap, pseudo, is_started):
    model = Model(F, [1, 0.5j], 0.01, 1, R_pseudo=pseudo)
    own, kf, y = Exported(model, compact=True), wlkf.KalmanFilter(model), noise(rng, 100)
    if is_started:
        own.run(y), kf.filter(y)
    own.run(None, count=gap)
    states = own.run(y)[0]
    assert own.status == 0 or gap > 1000
    if own.status == 0:
        kf.filter(np.full(gap, np.nan), keep=())
        assert_close(states, kf.filter(y).state, 1e-3)


@pytest.mark.parametrize("pseudo", [0, 0.9])
@pytest.mark.parametrize("is_stationary", [True, False])
def test_crowded_poles_are_filtered_in_white_states(rng, pseudo, is_stationary):
    coefficients = -np.poly(0.97 * np.exp(0.03j * np.arange(5)))[1:]
    model = Model.autoregressive(coefficients, 1e-10, 0.1, Q_pseudo=1e-10 * pseudo, mean=1j)
    prior = model.stationary() if is_stationary else None
    assert "state_map" in wlkf.export_c(model, compact=True, prior=prior)
    own = Exported(model, compact=True, covariance=True, prior=prior)
    y = with_gaps(rng, model.simulate(2000, rng, model.stationary())[1])
    # A covariance in double holds the narrow directions of this stationary prior only roughly.
    assert_follows(own, wlkf.KalmanFilter(model, prior), y, 1e-3 if is_stationary else 1e-4)


@pytest.mark.parametrize(("order", "cutoff", "Q"), [(2, 0.01, 1e-4), (4, 0.1, 5e-4)])
def test_a_turned_real_signal_is_filtered_as_the_real_one(rng, order, cutoff, Q, precision):
    coefficients, turn = -signal.butter(order, cutoff)[1][1:], np.exp(0.5j)
    real, turned = (
        Model.autoregressive(coefficients, Q, Q_pseudo=Q * u**2, R_pseudo=u**2) for u in (1, turn)
    )
    y = 3 + rng.standard_normal(2000)
    _, output = Exported(turned, compact=True, precision=precision).run(np.complex64(turn * y))
    expected = turn * wlkf.KalmanFilter(real).filter(y, "output").output
    assert_close(output[:, 0], expected, 1e-4 if precision == "single" else 1e-6)


def test_a_varying_h_in_float_needs_noise():
    with pytest.raises(ValueError, match="needs noise in every direction"):
        wlkf.export_c(Model(0.9, 1, 1, 1, R_pseudo=1), compact=True, varying_H=True)


def test_an_ill_conditioned_model_is_refused_and_works_in_double(rng):
    model = Model.autoregressive(-np.poly([0.995] * 4)[1:], 1e-12, 1)
    with pytest.raises(ValueError, match=r"too ill-conditioned .* Use precision=double"):
        wlkf.export_c(model, compact=True, varying_H=True)
    with pytest.raises(ValueError, match="the prior is far wider than the signal"):
        wlkf.export_c(model, compact=True, prior=wlkf.ComplexNormal(0, 1e12))
    own = Exported(model, compact=True, covariance=True, precision="double")
    assert_follows(own, wlkf.KalmanFilter(model), model.simulate(500, rng)[1], 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": 0.9}, "gate.* needs compact"),
        ({"varying_H": True, "settled": True}, "varying_H.* needs compact"),
        ({"compact": True, "settled": True}, "leave it out"),
        ({"compact": True, "precision": "q15"}, "leave it out"),
        ({"compact": True, "headroom": 6}, "headroom.* needs precision=q15"),
        ({"test_vectors": 6}, "test_vectors.* needs precision=q15"),
        ({"compact": True, "gate": 0}, "gate"),
        ({"compact": True, "prior": wlkf.ComplexNormal.diffuse(1)}, "diffuse"),
        ({"compact": True, "prior": wlkf.ComplexNormal(0, 1e35)}, "single precision"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ValueError, match=message):
        wlkf.export_c(Model(0.5, 1, 1, 1), **options)
