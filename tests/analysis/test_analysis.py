"""Remarks and equations: Dini and Mandic, "Class of Widely Linear Complex Kalman Filters"."""

import numpy as np
import pytest
from helpers import (
    AR4,
    STEADY_ERRORS,
    assert_close,
    correlated_arrays,
    noise,
    random_model,
    random_per_sample,
    random_prior,
    statistics,
)
from reference import JointGaussian, augment, augmented_filter, matrices_at, prior_moments

from wlkf import ComplexNormal, KalmanFilter, LinearModel, analysis

TURN = np.exp(0.7j)
VELOCITY = np.array([[1, 1], [0, 1]])


def in_units(model, x, y):
    factors = {"F": np.outer(x, 1 / x), "H": np.outer(y, 1 / x)}
    factors |= {"Q": np.outer(x, x), "R": np.outer(y, y)}
    names = ("F", "H", "Q", "R", "F_conj", "H_conj", "Q_pseudo", "R_pseudo")
    return LinearModel(**{name: getattr(model, name) * factors[name[0]] for name in names})


def walk_variance(Q, R):
    """The filtered variance of a scalar random walk."""
    return (np.sqrt(Q**2 + 4 * Q * R) - Q) / 2


def dense_error(model, truth, steps, prior, true_prior, **per_sample):
    """The last error's moments, from the reference filter's response to each real observation."""
    joint = JointGaussian(truth, steps, true_prior, **per_sample)
    q, p = model.H.shape

    def estimate(parts):
        y = [1, 1j] @ parts.reshape(steps, 2, q)
        return augmented_filter(model, y, prior, **per_sample)["state"][-1]

    at_zero = estimate(np.zeros(2 * q * steps))
    W = np.array([estimate(unit) - at_zero for unit in np.eye(2 * q * steps)]).T
    A = np.kron([1, 1j], np.eye(p)) @ np.eye(2 * p * steps)[-2 * p :] - W @ joint.H
    return {
        "bias": A @ joint.mean - at_zero,
        "cov": A @ joint.cov @ A.conj().T + W @ joint.R @ W.conj().T,
        "pseudo_cov": A @ joint.cov @ A.T + W @ joint.R @ W.T,
    }


def equation_32(model, steps, prior, **per_sample):
    joint = JointGaussian(model, steps, prior, **per_sample)
    q, p = model.H.shape
    x = np.kron([1, 1j], np.eye(p)) @ np.eye(2 * p * steps)[-2 * p :]
    z = np.kron(np.eye(steps), np.kron([1, 1j], np.eye(q)))
    observations, cross = joint.H @ joint.cov @ joint.H.T + joint.R, x @ joint.cov @ joint.H.T
    Rz, Pz = z @ observations @ z.conj().T, z @ observations @ z.T
    rest = cross @ z.T - cross @ z.conj().T @ np.linalg.solve(Rz, Pz)
    return rest @ np.linalg.solve(Rz.conj() - Pz.conj() @ np.linalg.solve(Rz, Pz), rest.conj().T)


@pytest.mark.parametrize(
    ("coefficients", "Q_pseudo", "R_pseudo", "filtered", "predicted"), STEADY_ERRORS
)
def test_known_steady_states(coefficients, Q_pseudo, R_pseudo, filtered, predicted):
    model = LinearModel.autoregressive(coefficients, Q_pseudo=Q_pseudo, R_pseudo=R_pseudo)
    steady = analysis.steady_state(model)
    assert (steady.mse[0], steady.predicted_mse[0]) == pytest.approx(
        (filtered, predicted), abs=1e-9
    )
    circular = 0.738286644 if coefficients is AR4 else 0.597407287
    conventional = analysis.true_error(model, model, widely_linear=False)
    assert conventional.mse[0] == pytest.approx(circular, abs=1e-9)
    assert analysis.advantage(model)[0, 0] == pytest.approx(circular - filtered, abs=2e-9)


@pytest.mark.parametrize("widely_linear", [True, False])
def test_steady_state_is_the_limit_of_the_reference(rng, widely_linear):
    model = random_model(rng, 3, 2)
    believed = model if widely_linear else model.strictly_linear()
    limit = {k: v[-1] for k, v in augmented_filter(believed, np.zeros((150, 2))).items()}
    F, H, Q, R, _ = matrices_at(believed, {}, 0)
    M = F @ augment(limit["cov"], limit["pseudo_cov"]) @ F.conj().T + Q
    steady = analysis.steady_state(model, widely_linear)
    for first, second in (("cov", "pseudo_cov"), ("gain", "gain_conj")):
        pair = augment(getattr(steady, first), getattr(steady, second))
        assert_close(pair, augment(limit[first], limit[second]))
    assert_close(augment(steady.predicted_cov, steady.predicted_pseudo_cov), M)
    S = augment(steady.innovation_cov, steady.innovation_pseudo_cov)
    assert_close(S, H @ M @ H.conj().T + R)


@pytest.mark.parametrize("seed", range(40))
def test_singular_and_unstable_models_in_mixed_units(seed):
    rng = np.random.default_rng(seed)
    p, q, growth = rng.integers(1, 4), rng.integers(1, 3), rng.choice([1, 2])
    model = random_model(rng, p, q, Q_rank=rng.integers(2 * p), R_rank=rng.integers(2 * q + 1))
    model = model.replace(F=growth * model.F, F_conj=growth * model.F_conj, state_offset=0)
    limit = KalmanFilter(model).filter(np.zeros((5000, q)), keep="cov").cov[-1]
    x, y = 10.0 ** rng.integers(-12, 12, p), 10.0 ** rng.integers(-12, 12, q)
    cov = analysis.steady_state(in_units(model, x, y)).cov / np.outer(x, x)
    np.testing.assert_allclose(cov, limit, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "mse"),
    [
        (LinearModel(TURN, 1, 0, 1), 0),
        (LinearModel(TURN * VELOCITY, [1, 0], 0, 1), 0),
        (LinearModel(1, 1, 0, 0), 0),
        (LinearModel(2j, 1, 0, 1), 0.75),
        (LinearModel(0.5j, 0, 3, 0), 4),
        (LinearModel(1, 1j, 1, 1, Q_pseudo=TURN), walk_variance(1, 0.5)),
        (LinearModel(VELOCITY, [1, 0], [0, 1], 1, Q_pseudo=[0, TURN]), np.sqrt(2) - 1),
        (LinearModel(TURN, 1, 1e-12, 1), walk_variance(1e-12, 1)),
        (LinearModel(TURN, 1, 1e-250, 1e-250), 1e-250 * walk_variance(1, 1)),
        (LinearModel(TURN, 1, 1e250, 1e250), 1e250 * walk_variance(1, 1)),
        (LinearModel(1, [[1], [1j]], 1, [[1, -1j], [1j, 1]]), walk_variance(1, 1)),
        (LinearModel.autoregressive(AR4, R=1e-20), 1e-20),
        (LinearModel([[0, 0], [1, 0]], [1, 2j], [1, 0], 0), 0.75),
    ],
)
def test_steady_states_in_closed_form(model, mse):
    assert analysis.steady_state(model).mse[0] == pytest.approx(mse, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "model",
    [
        LinearModel(1, 0, 1, 1),
        LinearModel(TURN, 0, 0, 1),
        LinearModel(np.diag([0.5, 2j]), [1, 0], 1, 1),
        LinearModel(np.eye(2), [1e-9, 1e9j], 1, 1),
        LinearModel(TURN * VELOCITY, [0, 1], 1, 1),
        LinearModel(1, 1, 1, 1, H_conj=TURN),
    ],
)
def test_no_steady_state(model):
    with pytest.raises(ValueError, match=r"no steady state: .* H does not see"):
        analysis.steady_state(model)


def test_a_steady_state_beyond_double_precision_is_refused():
    with pytest.raises(ValueError, match="cannot be computed"):
        analysis.steady_state(LinearModel(1, 1, 1e-28, 1))


def test_remark_5_the_real_dual_gives_the_augmented_errors(rng):
    model, prior = random_model(rng, 2, 2), random_prior(rng, 2)
    per_sample = random_per_sample(rng, 6, 2, 2)
    result = analysis.error_covariances(model, 6, prior, **per_sample)
    expected = augmented_filter(model, np.zeros((6, 2)), prior, **per_sample)
    for name in ("cov", "pseudo_cov", "gain", "gain_conj"):
        assert_close(getattr(result, name), expected[name])
    real = JointGaussian(model, 6, prior, **per_sample).given(np.zeros((6, 2)))["joint"]
    assert result.mse[-1].sum() == pytest.approx(np.trace(real[-4:, -4:]), rel=1e-11)


@pytest.mark.parametrize("widely_linear", [True, False])
@pytest.mark.parametrize("names", [(), ("H", "state_offset")])
def test_true_error_equals_the_dense_answer(rng, widely_linear, names):
    model, truth = random_model(rng, 2, 2), random_model(rng, 2, 2)
    prior, true_prior = random_prior(rng, 2), random_prior(rng, 2)
    arrays = random_per_sample(rng, 4, 2, 2, names) if names else {}
    error = analysis.true_error(
        model, truth, 4, prior, widely_linear, true_prior=true_prior, **arrays
    )
    if not widely_linear:
        model, prior = model.strictly_linear(), ComplexNormal(prior.mean, prior.cov)
    expected = dense_error(model, truth, 4, prior, true_prior, **arrays)
    for name, value in expected.items():
        assert_close(getattr(error, name)[-1], value)
    assert_close(error.mse[-1], expected["cov"].diagonal().real + abs(expected["bias"]) ** 2)


@pytest.mark.parametrize("widely_linear", [True, False])
def test_steady_true_error_is_the_limit_and_what_a_run_gets(rng, widely_linear):
    model, truth = random_model(rng, 2, 1), random_model(rng, 2, 1)
    steady = analysis.true_error(model, truth, widely_linear=widely_linear)
    over_time = analysis.true_error(model, truth, 3000, widely_linear=widely_linear)
    for name, value in steady.as_dict().items():
        assert_close(value, getattr(over_time, name)[-1], 1e-9)
    states, y = truth.simulate(200_000, rng)
    errors = states - KalmanFilter(model, widely_linear=widely_linear).filter(y).state
    assert (abs(errors) ** 2).mean(axis=0) == pytest.approx(steady.mse, rel=0.02)

    x, y = np.array([1e-10, 1e10]), np.array([1e5])
    scaled = [in_units(m, x, y).replace(state_offset=x * m.state_offset) for m in (model, truth)]
    assert_close(analysis.true_error(*scaled, widely_linear=widely_linear).mse / x**2, steady.mse)


@pytest.mark.parametrize("F", [1, TURN, 3j])
def test_true_error_when_the_state_never_settles(F):
    model = LinearModel(F, 1, 1, 1)
    truth = model.replace(Q=4, R=2, state_offset=1j)
    b = abs(F) ** 2
    rest = 1 / (1 + (b + np.sqrt(b**2 + 4)) / 2)  # 1 - gain
    variance = (4 * rest**2 + 2 * (1 - rest) ** 2) / (1 - b * rest**2)
    expected = variance + abs(rest / (1 - rest * F)) ** 2
    assert analysis.true_error(model, truth).mse[0] == pytest.approx(expected, rel=1e-11)
    assert analysis.true_error(model, truth, 2000).mse[-1, 0] == pytest.approx(expected, rel=1e-11)


def test_a_wandering_position_may_go_with_a_wrong_velocity():
    model = LinearModel([[1, 1], [0, 0.9j]], [1, 0], [0, 1], 1)
    truth = model.replace(F=[[1, 1], [0, 0.5]])
    assert_close(
        analysis.true_error(model, truth).cov, analysis.true_error(model, truth, 400).cov[-1]
    )


def test_true_errors_that_do_not_settle():
    walk = LinearModel(1, 1, 1, 1)
    with pytest.raises(ValueError, match="state that does not settle"):
        analysis.true_error(walk.replace(F=0.9), walk)
    with pytest.raises(ValueError, match="stops correcting"):
        analysis.true_error(walk.replace(Q=0), walk)
    with pytest.raises(ValueError, match="overflows at sample"):
        analysis.true_error(walk, walk.replace(F=10), 400)
    assert analysis.true_error(walk.replace(Q=0), walk.replace(Q=0)).mse == 0


def test_remarks_1_and_4_circular_models_give_no_advantage(rng):
    model = random_model(rng, 3, 2).strictly_linear()
    wide, strict = (analysis.error_covariances(model, 8, None, flag) for flag in (True, False))
    assert_close(wide.gain, strict.gain)
    assert abs(wide.gain_conj).max() < 1e-14
    assert abs(analysis.advantage(model, 8)).max() < 1e-14
    # Improper noise in a state that neither the other state nor y depends on changes nothing.
    apart = LinearModel(np.diag([0.9j, 0.5]), [1, 0], 1, 1, Q_pseudo=[0, 0.9])
    assert abs(analysis.advantage(apart, 8)).max() < 1e-14


def test_remark_2_impropriety_leaves_the_conventional_error_alone(rng):
    model, prior = random_model(rng, 3, 2).replace(F_conj=0, H_conj=0), random_prior(rng, 3)
    circular = augmented_filter(
        model.strictly_linear(), np.zeros((8, 2)), ComplexNormal(prior.mean, prior.cov)
    )
    assert_close(analysis.true_error(model, model, 8, prior, False).cov, circular["cov"])


@pytest.mark.parametrize("names", [(), ("F", "H", "R", "R_pseudo")])
def test_advantage_is_equation_32(rng, names):
    model, prior = random_model(rng, 2, 2).replace(F_conj=0, H_conj=0), random_prior(rng, 2)
    arrays = random_per_sample(rng, 5, 2, 2, names) if names else {}
    expected = equation_32(model, 5, prior, **arrays)
    assert_close(analysis.advantage(model, 5, prior, **arrays)[-1], expected)


@pytest.mark.parametrize("seed", range(5))
def test_remark_3_the_advantage_is_never_negative(seed):
    rng = np.random.default_rng(seed)
    model, prior = random_model(rng, 2, 1), random_prior(rng, 2)
    gains = analysis.advantage(model, 5, prior)
    assert np.linalg.eigvalsh(gains).min() > 0
    assert np.linalg.eigvalsh(gains[-1] - equation_32(model, 5, prior)).min() > 0
    assert_close(analysis.advantage(model), analysis.advantage(model, 500)[-1], 1e-9)


def test_advantage_with_conjugate_terms_given_per_sample(rng):
    model, prior = random_model(rng, 2, 1), random_prior(rng, 2)
    arrays = {name: [getattr(model, name)] * 4 for name in ("F_conj", "H_conj")}
    wrong = dense_error(
        model.strictly_linear(), model, 4, ComplexNormal(prior.mean, prior.cov), prior
    )
    expected = wrong["cov"] + np.outer(wrong["bias"], wrong["bias"].conj())
    expected -= augmented_filter(model, np.zeros(4), prior)["cov"][-1]
    plain = model.replace(F_conj=0, H_conj=0)
    assert_close(analysis.advantage(plain, 4, prior, **arrays)[-1], expected)


def test_remark_6_only_the_widely_linear_filter_attains_equation_45(rng):
    model, prior = random_model(rng, 2, 2), random_prior(rng, 2)
    bound, inv = analysis.cramer_rao_bound(model, 6, prior), np.linalg.inv
    F, H, Q, R, _ = matrices_at(model, {}, 0)
    D11, D12 = F.conj().T @ inv(Q) @ F, -F.conj().T @ inv(Q)
    D22 = inv(Q) + H.conj().T @ inv(R) @ H
    information = inv(prior_moments(prior, 2)[1])
    for cov, pseudo_cov in zip(bound.cov, bound.pseudo_cov, strict=True):
        information = D22 - D12.conj().T @ inv(information + D11) @ D12
        assert_close(augment(cov, pseudo_cov), inv(information))
    assert_close(analysis.true_error(model, model, 6, prior).mse, bound.mse)
    assert (analysis.true_error(model, model, 6, prior, False).mse > 1.01 * bound.mse).all()


def test_bound_with_singular_noise(rng):
    model = random_model(rng, 3, 1, Q_rank=1)
    dense = JointGaussian(model, 5).given(np.zeros(5))
    assert_close(analysis.cramer_rao_bound(model, 5).cov[-1], dense["cov"][-1])


def test_no_steps(rng):
    model = random_model(rng, 2, 1)
    assert analysis.error_covariances(model, 0).mse.shape == (0, 2)
    assert analysis.advantage(model, 0).shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: analysis.steady_state(None), TypeError, "model must be a LinearModel"),
        (lambda m: analysis.steady_state(m, "no"), TypeError, "widely_linear"),
        (lambda m: analysis.error_covariances(m, -1), ValueError, "steps must be at least 0"),
        (lambda m: analysis.error_covariances(m, 2, Q=[1]), ValueError, "Q must have shape"),
        (lambda m: analysis.error_covariances(m, 2, keep="cov"), TypeError, "no part of a model"),
        (lambda m: analysis.error_covariances(m, 10**13), MemoryError, "GB"),
        (lambda m: analysis.true_error(m, 3), TypeError, "truth must be a LinearModel"),
        (lambda m: analysis.true_error(m, LinearModel.autoregressive(AR4)), ValueError, "truth"),
        (lambda m: analysis.true_error(m, m, true_prior=1), TypeError, "true_prior must be"),
        (lambda m: analysis.true_error(m, m, Q=[1]), TypeError, "need steps"),
        (lambda m: analysis.advantage(m, Q=[1]), TypeError, "need steps"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(LinearModel(0.9, 1, 1, 1))


@pytest.mark.parametrize("is_correlated", [False, True])
def test_the_weights_on_all_samples_are_those_of_the_batch_estimator(rng, is_correlated):
    arrays = correlated_arrays(rng, 3, 2) | {"state_offset": 0, "observation_offset": 0}
    model = LinearModel(**arrays | ({} if is_correlated else {"S": 0, "S_pseudo": 0}))
    H, prior = noise(rng, 5, 2, 3), ComplexNormal(0, *statistics(rng, 3))
    found, dense = (
        analysis.sample_weights(model, 5, prior, H=H),
        JointGaussian(model, 5, prior, H=H),
    )
    for unit in np.eye(10).reshape(10, 5, 2):
        real, imaginary = (dense.given(z * unit)["state"][-1] for z in (1, 1j))
        assert_close(np.einsum("tpq,tq->p", found.weights, unit), (real - 1j * imaginary) / 2)
        assert_close(np.einsum("tpq,tq->p", found.weights_conj, unit), (real + 1j * imaginary) / 2)
