"""The reference is dense conditioning on the augmented correlation matrix."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, noise
from reference import augment, stack

import wlkf
from wlkf.markov import MarkovModel, is_markov

from_correlations = MarkovModel.from_correlations
both_directions = pytest.mark.parametrize("direction", ["forward", "backward"])
orders = pytest.mark.parametrize("order", [1, 2, 3])


def example_1(sign=-1):
    return {
        "correlation": lambda t, s: (np.exp(3 * sign * (t - s)) + np.exp(sign * (t - s))) / 2,
        "pseudo_correlation": lambda t, s: (
            (np.exp(3 * sign * (t - s)) - np.exp(sign * (t - s))) / 2
        ),
        "times": range(12),
    }


EXAMPLE_2 = {
    "correlation": lambda t, s: (t / 100 + 1) ** (1 / 6) * (s / 100) ** 4,
    "pseudo_correlation": lambda t, s: 1j * (s / 100) ** 4,
    "times": range(1, 101),
}


def random_recursion(rng, order, count=12):
    direct, conjugate = (np.tril(0.4 * noise(rng, count, order), -1) for _ in range(2))
    Q = rng.uniform(0.5, 2, count)
    Q_pseudo = 0.8 * Q * np.exp(2j * np.pi * rng.random(count))
    return {"coefficients": direct, "coefficients_conj": conjugate, "Q": Q, "Q_pseudo": Q_pseudo}


def dense_correlations(coefficients, coefficients_conj, Q, Q_pseudo, direction="forward"):
    count, order = coefficients.shape
    step = -1 if direction == "forward" else 1
    A, B = (
        sum(rows[:, [k]] * np.eye(count, k=step * (k + 1)) for k in range(order))
        for rows in (coefficients, coefficients_conj)
    )
    spread = np.linalg.inv(np.eye(2 * count) - augment(A, B))
    cov = spread @ augment(np.diag(Q), np.diag(Q_pseudo)) @ spread.conj().T
    return cov[:count, :count], cov[:count, count:]


def assert_describes(model, r, c, tolerance=1e-11):
    arrays = (model.coefficients, model.coefficients_conj, model.Q, model.Q_pseudo)
    assert_close(augment(*dense_correlations(*arrays, model.direction)), augment(r, c), tolerance)


def assert_conditions(result, r, c, direction, y, R, H, R_pseudo):
    count, cov = len(y), augment(r, c)
    gains = np.diag(stack(H))
    cross = cov @ gains.conj().T
    S = gains @ cross + augment(np.diag(R), np.diag(R_pseudo))
    rank = np.arange(count) * (1 if direction == "forward" else -1)
    for prefix, is_known in (("", np.less_equal), ("predicted_", np.less)):
        rows = []
        for t in range(count):
            seen = np.tile(is_known(rank, rank[t]) & ~np.isnan(y), 2)
            weights = cross[t, seen] @ np.linalg.pinv(S[np.ix_(seen, seen)], 1e-12)
            error = cov[t] - weights @ cross[:, seen].conj().T
            rows.append((weights @ stack(y)[seen], error[t], error[count + t]))
        state, variance, pseudo_variance = np.transpose(rows)
        assert_close(getattr(result, prefix + "state"), state, 1e-10)
        errors = [getattr(result, prefix + name) for name in ("cov", "pseudo_cov")]
        assert_close(np.array(errors), [variance, pseudo_variance], 1e-10)


def random_observations(rng, count=12, scale=1):
    y, R = scale * noise(rng, count), scale**2 * rng.uniform(0.2, 2, count)
    y[[1, 5, 6, count - 1]] = np.nan
    R_pseudo = 0.9 * R * np.exp(2j * np.pi * rng.random(count))
    return {"y": y, "R": R, "H": noise(rng, count), "R_pseudo": R_pseudo}


def test_example_1():
    assert is_markov(**example_1())
    assert not is_markov(**example_1(), widely_linear=False)
    model = from_correlations(**example_1()).autoregressive(R=2, R_pseudo=1j)
    values = [model.F, model.F_conj, model.Q, model.Q_pseudo, model.R, model.R_pseudo]
    expected = [0.208833, -0.159046, 0.931093, 0.066428, 2, 1j]
    assert np.ravel(values) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("entry", [is_markov, from_correlations])
def test_example_1_as_printed_is_refused(entry):
    with pytest.raises(ValueError, match=r"no correlation function.* time 1 .* variance -204"):
        entry(**example_1(sign=1))


def test_example_2_models():
    model = from_correlations(**EXAMPLE_2)
    assert model.coefficients[50, 0] == pytest.approx(1.0087647625, abs=5e-11)
    assert model.coefficients_conj[50, 0] == pytest.approx(-0.0081920315j, abs=5e-11)
    t = np.arange(1, 100)
    classical = from_correlations(**EXAMPLE_2, widely_linear=False)
    assert_close(classical.coefficients[1:, 0], ((t + 101) / (t + 100)) ** (1 / 6))
    assert not classical.coefficients_conj.any()
    assert not classical.Q_pseudo.any()


@pytest.mark.parametrize(
    ("R_pseudo", "errors", "advantage"),
    [
        (0.25, [0.030620999, 0.381202106], 0.012768273),
        (0.8, [0.022843997, 0.231777759], 0.026317763),
    ],
)
def test_example_2_backward_errors(R_pseudo, errors, advantage):
    widely, strictly = (
        from_correlations(**EXAMPLE_2, direction="backward", widely_linear=flag)
        .filter(np.zeros(100), R=1, R_pseudo=R_pseudo)
        .cov
        for flag in (True, False)
    )
    assert widely[[49, 99]] == pytest.approx(errors, abs=5e-10)
    assert strictly[[49, 99]] == pytest.approx([0.036627575, 0.528849055], abs=5e-10)
    assert np.mean(strictly - widely) == pytest.approx(advantage, abs=5e-10)


@orders
@both_directions
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_models_and_estimates_equal_the_dense_ones(rng, order, direction, scale):
    r, c = (scale**2 * array for array in dense_correlations(**random_recursion(rng, order)))
    model = from_correlations(r, c, order=order, direction=direction)
    assert_describes(model, r, c)
    assert_describes(model.reversed(), r, c)
    assert model.reversed().direction != direction
    assert_close(augment(*model.correlations()), augment(r, c))
    observations = random_observations(rng, scale=scale)
    assert_conditions(model.filter(**observations), r, c, direction, **observations)
    answers = [is_markov(r, c, order=n) for n in range(1, 5)]
    assert answers == [n >= order for n in range(1, 5)]


@orders
def test_coefficients_come_back_whatever_the_units_of_each_time(rng, order):
    arrays, units = random_recursion(rng, order), 10.0 ** rng.integers(-9, 10, 12)
    r, c = (array * np.outer(units, units) for array in dense_correlations(**arrays))
    ratios = units[:, None] / np.transpose([np.roll(units, k + 1) for k in range(order)])
    backward = from_correlations(r, c, order=order, direction="backward")
    for model in (from_correlations(r, c, order=order), backward.reversed()):
        for name, expected in arrays.items():
            assert_close(
                getattr(model, name) / (ratios if expected.ndim == 2 else units**2), expected
            )


@orders
@both_directions
def test_strictly_linear_estimates_ignore_all_pseudo_parts(rng, order, direction):
    arrays = random_recursion(rng, order)
    r, c = dense_correlations(**arrays | {"coefficients_conj": np.zeros((12, order))})
    direct = MarkovModel(**arrays | {"coefficients_conj": 0}, widely_linear=False)
    observations = random_observations(rng)
    circular = observations | {"R_pseudo": np.zeros(12)}
    for model in (
        from_correlations(r, c, order=order, direction=direction, widely_linear=False),
        direct if direction == "forward" else direct.reversed(),
    ):
        assert_conditions(model.filter(**observations), r, 0 * c, direction, **circular)


@orders
@both_directions
@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_signal_along_one_line(rng, order, direction, angle):
    arrays = random_recursion(rng, order)
    real = arrays["coefficients"].real
    r = dense_correlations(real, 0 * real, arrays["Q"], arrays["Q"])[0]
    c = np.exp(2j * angle) * r
    model = from_correlations(r, c, order=order, direction=direction)
    assert_describes(model.reversed(), r, c)
    observations = random_observations(rng)
    assert_conditions(model.filter(**observations), r, c, direction, **observations)
    assert abs((model.simulate(20, rng) * np.exp(-1j * angle)).imag).max() < 1e-12


@both_directions
def test_signals_without_noise_or_without_variance(rng, direction):
    t = np.arange(12)
    tone, bridge = np.cos(0.3 * (t[:, None] - t)), np.minimum.outer(t, t) - np.outer(t, t) / 11
    for r, order in ((tone, 2), (tone, 3), (bridge, 1)):
        model = from_correlations(r, 0.5j * r, order=order, direction=direction)
        assert_describes(model.reversed(), r, 0.5j * r)
        observations = random_observations(rng)
        assert_conditions(model.filter(**observations), r, 0.5j * r, direction, **observations)
    assert not from_correlations(np.zeros((3, 3)), direction=direction).simulate(2, rng).any()


def test_a_function_is_asked_only_for_the_past_at_uneven_times(rng):
    times, rate = np.cumsum(rng.random(9)), -0.5 + 2j
    model = from_correlations(lambda t, s: np.exp(rate * (t - s)), times=times)
    assert_close(model.coefficients[1:, 0], np.exp(rate * np.diff(times)))


def test_a_small_fault_does_not_hide_behind_a_large_signal():
    lags = abs(np.subtract.outer(*[np.arange(30)] * 2))
    smooth = (1 + 1e-5 * lags) * np.exp(-1e-5 * lags)
    large, small = 0.9**lags, 1e-9 / (1 + lags)  # the real and the imaginary part
    for r, c in ((smooth, 0), (large + small, large - small)):
        with pytest.raises(ValueError, match="not widely linear Markov of order 1: between times"):
            from_correlations(r, c)
    assert is_markov(large + 1e-9 * 0.5**lags, large - 1e-9 * 0.5**lags)


def test_single_precision(rng):
    r, c = dense_correlations(**random_recursion(rng, 2))
    model = from_correlations(r.astype(np.complex64), c.astype(np.complex64), order=2)
    assert_describes(model, r, c, 1e-5)
    result = model.filter(
        np.ones(12, np.complex64), R=np.float32(1), R_pseudo=np.complex64(0.6 + 0.8j)
    )
    assert (result.state.dtype, result.predicted_cov.dtype) == (np.complex64, np.float32)


@both_directions
def test_simulation_has_the_correlations(rng, direction):
    r, c = dense_correlations(**random_recursion(rng, 2))
    model = from_correlations(r, c, order=2, direction=direction)
    x = model.simulate(50_000, rng=1)
    estimates = x @ x.conj().T / 50_000, x @ x.T / 50_000
    standard_error = np.sqrt(2 / 50_000 * np.outer(r.diagonal(), r.diagonal()).real)
    assert (abs(np.subtract(estimates, (r, c))) < 4 * standard_error).all()
    assert not is_markov(*estimates, order=2)
    assert is_markov(*estimates, order=2, tolerance=0.03)
    assert_same_bits(model.simulate(3, rng=2), model.simulate(3, rng=2))
    assert model.simulate(0).shape == (12, 0)


@both_directions
def test_a_prior_is_folded_into_the_first_steps(rng, direction):
    arrays = random_recursion(rng, 2)
    r, c = dense_correlations(**arrays)
    prior = wlkf.ComplexNormal(0, r[1::-1, 1::-1], c[1::-1, 1::-1])
    step = 1 if direction == "forward" else -1
    later = {name: array[2:][::step] for name, array in arrays.items()}
    model = MarkovModel(**later, prior=prior, direction=direction)
    assert_describes(model, r[2:, 2:][::step, ::step], c[2:, 2:][::step, ::step])


@both_directions
def test_the_autoregressive_form(direction):
    row = {"coefficients": [0.5j, 0.2], "coefficients_conj": [0.1, -0.2j], "Q": 2, "Q_pseudo": 1j}
    rows = {name: np.array([value] * 120) for name, value in row.items()}
    r, c = (array[-10:, -10:] for array in dense_correlations(**rows))
    model = from_correlations(r, c, order=2, direction=direction).autoregressive()
    assert_close(np.array([model.F[0], model.F_conj[0]]), list(row.values())[:2])
    assert_close(np.array([model.Q[0, 0], model.Q_pseudo[0, 0]]), [2, 1j])


def test_reversing_keeps_the_noise_of_a_smooth_signal():
    count = 5000  # twice integrated noise, whose variance grows to 4e10
    model = MarkovModel(np.tril([[2, -1]] * count, -1), Q=1).reversed()
    # x[t] is read off x[t+1] and x[t+2] with the noises w[:t+3], by least squares in closed form.
    n = np.arange(3.0, count + 1)
    assert_close(model.Q[:-2], (n - 1) * (n - 2) / (n * (n + 1)), 1e-9)


@both_directions
def test_an_infinite_sample_is_reported_in_the_order_of_time(direction):
    model = from_correlations(min, times=range(1, 6), direction=direction)
    clean = model.filter(np.ma.masked_array([1, 2, 3, 4, 5j]), R=1).state
    with pytest.raises(wlkf.FilterError) as caught:
        model.filter([1, np.inf, 3, 4, 5j], R=1)
    assert caught.value.sample == 1
    assert_same_bits(caught.value.result.state, clean[:1] if direction == "forward" else clean[2:])


def test_a_model_is_a_value():
    model = MarkovModel([[0]], Q=1)
    assert {model} == {pickle.loads(pickle.dumps(model))}
    assert model != model.reversed()
    assert repr(model) == "<MarkovModel: widely linear, forward, order 1, 1 times>"
    with pytest.raises(AttributeError, match="immutable"):
        model.Q = 2


WALK = MarkovModel([[0], [1], [1]], Q=1)
EXPLOSIVE = MarkovModel([[0]] + [[1e100]] * 5, Q=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: is_markov([[1, 0.5j], [0.5j, 1]]), r"\(0, 1\) must be the conjugate"),
        (lambda: is_markov(np.eye(2), [[0, 0.5], [0, 0]]), r"^pseudo_corr.* must be that at"),
        (lambda: is_markov(np.eye(2), 1.5 * np.eye(2)), "pseudo-variance of the larger size 1.5"),
        (lambda: is_markov(np.eye(2), 2 * np.eye(2), widely_linear=False), "with pseudo_corr"),
        (lambda: is_markov([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]), "time 2 .* variance -3.26"),
        (lambda: is_markov(np.diag([1, -1]), times=[3, 4]), "variance at time 4 is -1"),
        (lambda: is_markov([[0, 1], [1, 1]]), "variance at time 0 is 0"),
        (lambda: is_markov([[np.nan]]), "correlation must be finite"),
        (lambda: is_markov([1, 0.5]), r"correlation must .* got \(2,\)"),
        (lambda: is_markov(np.eye(2), 0.5), r"pseudo_correlation must .* \(2, 2\); got \(\)"),
        (lambda: is_markov(np.eye(2), times=[1, 2, 3]), r"\(3, 3\); got \(2, 2\)"),
        (lambda: is_markov(min, times=[2, 1]), "times must increase"),
        (lambda: is_markov(min, times=5), "times must have shape"),
        (lambda: is_markov(lambda t, s: [t, s], times=[1]), "one number"),
        (lambda: is_markov(np.eye(2), order=0), "order must be at least 1"),
        (lambda: is_markov(np.eye(2), tolerance=0), "tolerance must be above 0"),
        (lambda: from_correlations(np.eye(2), direction="back"), "direction cannot be"),
        (lambda: MarkovModel([0.5, 0.2], 1), r"shape \(T, n\)"),
        (lambda: MarkovModel([[0.5], [0.5]], 1), "give a prior"),
        (lambda: MarkovModel([[0], [1]], 1, direction="backward"), "end; give a prior"),
        (lambda: MarkovModel([[1]], 1, prior=wlkf.ComplexNormal(1, 1)), "zero mean"),
        (lambda: MarkovModel([[0]], 1, coefficients_conj=0.5), "coefficients_conj must have"),
        (lambda: MarkovModel([[0]], 1, coefficients_conj=[[1]], widely_linear=False), "cannot go"),
        (lambda: MarkovModel([[0], [1]], 1, Q_pseudo=[0, 2]), "sample 1, Q_pseudo is too large"),
        (lambda: WALK.filter([1, 2], R=1), "y must have the model's 3 samples"),
        (lambda: WALK.filter([1, 2, 3], R=1, H=[1, 2]), r"H must have shape \(3,\)"),
        (lambda: WALK.reversed().filter([1, 2, 3], R=[-1, 1, 1]), "sample 0, R must be positive"),
        (WALK.autoregressive, "not stationary"),
        (MarkovModel([[0]], 1).autoregressive, "at least 2 times"),
        (EXPLOSIVE.reversed, "overflows"),
        (EXPLOSIVE.simulate, "overflows"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_types_and_sizes():
    with pytest.raises(TypeError, match="correlation is a function, so it needs times"):
        is_markov(min)
    with pytest.raises(TypeError, match="values of correlation must hold numbers"):
        is_markov(lambda t, s: "1", times=[1])
    with pytest.raises(MemoryError, match="1,000,000 times"):
        is_markov(min, times=np.arange(1_000_000))


@both_directions
@orders
@pytest.mark.parametrize(("t", "s"), [(6, 5), (9, 4), (5, 5), (1, 7), (11, 0), (0, 11)])
def test_prediction_from_any_time_to_any_other(rng, direction, order, t, s):
    recursion = random_recursion(rng, order)
    if direction == "backward":
        recursion = {name: array[::-1] for name, array in recursion.items()}
    cov = augment(*dense_correlations(**recursion, direction=direction))
    found = MarkovModel(**recursion, direction=direction).prediction(t, s)
    step = -1 if direction == "forward" else 1
    past = [i for i in range(s, s + step * order, step) if 0 <= i < 12]
    rows, wanted = [*past, *(12 + i for i in past)], [t, 12 + t]
    weights = np.linalg.solve(cov[np.ix_(rows, rows)], cov[np.ix_(rows, wanted)]).conj().T
    error = cov[np.ix_(wanted, wanted)] - weights @ cov[np.ix_(rows, wanted)]
    both = np.r_[found.weights[: len(past)], found.weights_conj[: len(past)]]
    assert_close(both, weights[0], 1e-9)
    assert_close(found.K[0, ::2], found.weights)
    np.testing.assert_allclose([found.cov, found.pseudo_cov], error[0], atol=1e-9)
