"""Correlated noises, the observation offset and a noise matrix, against dense conditioning."""

import numpy as np
import pytest
from helpers import assert_close, correlated_arrays, noise, random_prior, statistics, with_gaps
from reference import JointGaussian, augment, stack

import wlkf
from wlkf import KalmanFilter, LinearModel

COUNT, MOMENTS = 10, ("state", "cov", "pseudo_cov")
SIZES = pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 2), (2, 3)])


def problem(rng, p, q, varying=()):
    model, prior = LinearModel(**correlated_arrays(rng, p, q)), random_prior(rng, p)
    each = [correlated_arrays(rng, p, q) for _ in range(COUNT)]
    given = {name: np.array([arrays[name] for arrays in each]) for name in varying}
    y = with_gaps(rng, noise(rng, COUNT, q))
    return model, prior, y, given, JointGaussian(model, COUNT, prior, **given)


def assert_moments(result, t, expected, at, tolerance=1e-10):
    for name in MOMENTS:
        assert_close(getattr(result, name)[t], expected[name][at], tolerance, name)


@SIZES
@pytest.mark.parametrize(
    "varying",
    [(), ("H", "observation_offset"), ("Q", "Q_pseudo", "R", "R_pseudo", "S", "S_pseudo")],
)
def test_the_filter_and_the_smoother(rng, p, q, varying, square_root):
    model, prior, y, given, dense = problem(rng, p, q, varying)
    keep = (*MOMENTS, "output", "loglik")
    filtered = KalmanFilter(model, prior, square_root=square_root).filter(y, keep, **given)
    smoothed = wlkf.smooth(model, y, prior, keep, square_root=square_root, **given)
    whole = dense.given(y)
    for t in range(COUNT):
        assert_moments(filtered, t, dense.up_to(y, t), t)
        assert_moments(smoothed, t, whole, t)
    H, offset = (given.get(name, getattr(model, name)) for name in ("H", "observation_offset"))
    for result in (filtered, smoothed):
        assert result.loglik.sum() == pytest.approx(whole["loglik"], 1e-10)
        x = result.state[..., None]
        assert_close(result.output, (H @ x + model.H_conj @ x.conj())[..., 0] + offset, 1e-10)


@SIZES
def test_the_lagged_smoother_the_bank_and_single_steps(rng, p, q, precision):
    model, prior, y, _, dense = problem(rng, p, q)
    tolerance = 1e-10 if precision == "double" else 2e-4
    smoother = wlkf.FixedLagSmoother(model, 2, prior, precision=precision)
    lagged, rest = smoother.filter(y, MOMENTS), smoother.flush(MOMENTS)
    bank = wlkf.KalmanBank(
        [model.replace(S=0, S_pseudo=0), model], prior=prior, precision=precision
    )
    states = bank.filter(np.stack([y, y], axis=1)).state
    kf = KalmanFilter(model, prior, precision=precision)
    for t in range(COUNT):
        expected = dense.up_to(y, t)
        assert_close(states[t, 1], expected["state"][t], tolerance)
        kf.predict()
        assert_close(kf.update(y[t]), expected["state"][t], tolerance)
        if t >= 2:
            assert_moments(lagged, t - 2, expected, t - 2, tolerance)
    assert_moments(rest, -1, expected, -1, tolerance)
    for estimate in (kf.estimate, bank.estimates[1]):
        assert_close(estimate.cov, expected["cov"][-1], tolerance)
    apart = JointGaussian(model.replace(S=0, S_pseudo=0), COUNT, prior).given(y)
    assert_close(states[-1, 0], apart["state"][-1], tolerance)


@SIZES
def test_the_steady_state_and_the_innovation(rng, p, q):
    model = LinearModel(**correlated_arrays(rng, p, q))
    F, H, Q, R = model.augmented()
    S, P = augment(model.S, model.S_pseudo), np.eye(2 * p)
    for _ in range(2000):
        ahead = F @ P @ F.conj().T + Q
        spread = H @ ahead @ H.conj().T + H @ S + (H @ S).conj().T + R
        gain = (ahead @ H.conj().T + S) @ np.linalg.inv(spread)
        P = ahead - gain @ spread @ gain.conj().T
        P = (P + P.conj().T) / 2
    expected = {"cov": P[:p, :p], "pseudo_cov": P[:p, p:], "predicted_cov": ahead[:p, :p]}
    expected |= {"gain": gain[:p, :q], "gain_conj": gain[:p, q:], "innovation_cov": spread[:q, :q]}
    steady = wlkf.analysis.steady_state(model)
    late = KalmanFilter(model).filter(noise(rng, 2000, q), expected)
    for name, array in expected.items():
        assert_close(getattr(steady, name), array, 1e-9, name)
        assert_close(getattr(late, name)[-1], array, 1e-9, name)


def test_simulation_and_files(rng, tmp_path):
    model = LinearModel(**correlated_arrays(rng, 2, 1))
    x, y = model.simulate(100_000, rng)
    w = x[1:] - x[:-1] @ model.F.T - x[:-1].conj() @ model.F_conj.T - model.state_offset
    v = (y - x @ model.H.T - x.conj() @ model.H_conj.T)[1:] - model.observation_offset
    for found, expected in ((v.conj(), model.S), (v, model.S_pseudo)):
        np.testing.assert_allclose(w.T @ found / len(w), expected, atol=0.02)
    assert abs(v.mean()) < 0.02
    model.save(tmp_path / "model.toml")
    assert LinearModel.load(tmp_path / "model.toml") == model


def test_a_noise_matrix(rng):
    K, K_conj, (cov, pseudo_cov) = noise(rng, 3, 2), noise(rng, 3, 2), statistics(rng, 3)
    noises = {"Q_pseudo": pseudo_cov[:2, :2], "R_pseudo": pseudo_cov[2:, 2:]}
    noises |= {"S": cov[:2, 2:], "S_pseudo": pseudo_cov[:2, 2:]}
    model = LinearModel.from_noise_matrix(
        np.eye(3), [1, 0, 0], K, cov[:2, :2], cov[2:, 2:], K_conj=K_conj, **noises
    )
    both = augment(K, K_conj)
    Q = both @ augment(cov[:2, :2], noises["Q_pseudo"]) @ both.conj().T
    assert_close(augment(model.Q, model.Q_pseudo), Q)
    assert_close(augment(model.S, model.S_pseudo), both @ augment(noises["S"], noises["S_pseudo"]))
    assert_close(LinearModel.from_noise_matrix(1, [1, 0], [1j, 2], 3, 1).Q, [[3, 6j], [-6j, 12]])


def test_the_conventional_filter_drops_the_pseudo_part():
    model = LinearModel(0.5, 1, 1, 1, S=0.5j, S_pseudo=0.3)
    # P- = 1.25, so the gain is (P- + S) / (P- + 2 Re S + R).
    state = KalmanFilter(model, widely_linear=False).step(1)
    assert_close(stack(state), stack(np.array([(1.25 + 0.5j) / 2.25])))


def test_what_is_refused():
    with pytest.raises(ValueError, match=r"S.*joint"):
        LinearModel(1, 1, 1, 1, S=0.8, S_pseudo=0.8)
    model, y = LinearModel(0.5, 1, 1, 1, S=0.5), np.ones(5)
    with pytest.raises(ValueError, match=r"S.*joint"):
        KalmanFilter(model).filter(y, Q=np.full(5, 0.1))
    with pytest.raises(ValueError, match=r"update\(\) must follow"):
        KalmanFilter(model).update(1)
    for call in (
        lambda: wlkf.fit.em(model, y),
        lambda: wlkf.InteractingModels([model], [[1]]),
        lambda: wlkf.analysis.true_error(model, model.replace(S=0)),
        lambda: wlkf.network.KalmanNode(0, [0], [1], model),
        lambda: KalmanFilter(model.replace(S=0)).filter(y, S=y / 2),
    ):
        with pytest.raises(ValueError, match=r"\bS\b"):
            call()
