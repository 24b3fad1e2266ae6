import pickle
from functools import partial

import numpy as np
import pytest
from helpers import (
    EVERYTHING,
    assert_close,
    assert_matches,
    assert_same_bits,
    chunks,
    noise,
    random_model,
    random_per_sample,
    random_prior,
    statistics,
    with_gaps,
)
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

import wlkf
from wlkf import ComplexNormal, ExtendedKalmanFilter, NonlinearModel, UnscentedKalmanFilter

FILTERS = {"extended": ExtendedKalmanFilter, "unscented": UnscentedKalmanFilter}
both = pytest.mark.parametrize("method", FILTERS)


def as_nonlinear(m, jacobians=False):
    return NonlinearModel(
        lambda x: m.F @ x + m.F_conj @ x.conj() + m.state_offset,
        lambda x: m.H @ x + m.H_conj @ x.conj(),
        m.Q,
        m.R,
        m.Q_pseudo,
        m.R_pseudo,
        *[lambda x: (m.F, m.F_conj), lambda x: (m.H, m.H_conj)] * jacobians,
    )


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 3), (5, 2)])
@pytest.mark.parametrize(
    ("make", "jacobians", "tolerance"),
    [
        (ExtendedKalmanFilter, True, 1e-12),
        (partial(ExtendedKalmanFilter, square_root=True), False, 1e-9),
        (partial(UnscentedKalmanFilter, alpha=1), False, 1e-12),
        (UnscentedKalmanFilter, False, 1e-8),
    ],
)
def test_on_a_linear_model_they_are_the_linear_filter(rng, isa, p, q, make, jacobians, tolerance):
    linear, prior, y = (
        random_model(rng, p, q),
        random_prior(rng, p),
        with_gaps(rng, noise(rng, 30, q)),
    )
    for given in ({}, random_per_sample(rng, 30, p, q, ["Q", "Q_pseudo", "R", "R_pseudo"])):
        result = make(as_nonlinear(linear, jacobians), prior).filter(y, EVERYTHING, **given)
        assert_matches(result, augmented_filter(linear, y, prior, **given), tolerance)


@both
def test_matrices_with_per_sample_arrays_and_the_conventional_twin(rng, method):
    m, y = random_model(rng, 2, 2).replace(F_conj=0, H_conj=0, state_offset=0), noise(rng, 9, 2)
    given = random_per_sample(rng, 9, 2, 2, ["F", "H_conj", "state_offset"])
    model = NonlinearModel(m.F, m.H, m.Q, m.R, m.Q_pseudo, m.R_pseudo)
    assert_matches(
        FILTERS[method](model).filter(y, EVERYTHING, **given), augmented_filter(m, y, **given)
    )
    expected = augmented_filter(m.replace(Q_pseudo=0, R_pseudo=0), y)
    for twin in (model, as_nonlinear(m)):
        result = FILTERS[method](twin, widely_linear=False).filter(y, ("state", "cov", "loglik"))
        assert_matches(result, expected, 1e-8)


@both
def test_the_state_noise_reaches_the_gain(method):
    model = NonlinearModel(lambda x: x, lambda x: x, 1, 1)
    result = FILTERS[method](model).filter([3 + 3j], keep=("state", "cov"))
    assert_matches(result, {"state": [[2 + 2j]], "cov": [[[2 / 3]]]}, 1e-9)


def drift(x, u):
    return 0.8j * x[..., ::-1] + 0.2 * np.sin(x.conj()) + 0.1 * u


def drift_jacobian(x, u):
    return 0.8j * np.eye(2)[::-1], 0.2 * np.diag(np.cos(x.conj()))


def sense(x):
    return np.stack(
        [x[..., 0] + 0.2 * abs(x[..., 1]) ** 2, x[..., 1] * (1 + 0.1 * x[..., 0])], axis=-1
    )


def polar(x):
    return np.stack([abs(x[..., 0] + 3), np.angle(x[..., 0] - 3), x[..., 1].imag], axis=-1)


@both
@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_filters_and_smoothers_equal_the_textbook(rng, isa, method, is_real, vectorized):
    (Q, Q_pseudo), (R, R_pseudo) = (0.1 * np.array(statistics(rng, 2)) for _ in range(2))
    prior, inputs = (
        ComplexNormal(noise(rng, 2), *0.3 * np.array(statistics(rng, 2))),
        noise(rng, 25),
    )
    if is_real:
        real_R = 0.02 * (np.eye(3) + 1)
        kinds = {"h": polar, "R": real_R, "observations": ["real", "angle", "real"]}
    else:
        real_R, kinds = real_cov(R, R_pseudo), {"h": sense, "R": R, "R_pseudo": R_pseudo}
    model = NonlinearModel(drift, Q=Q, Q_pseudo=Q_pseudo, vectorized=vectorized, **kinds)
    y = with_gaps(rng, model.simulate(25, rng, prior, inputs)[1])
    options = {"alpha": 0.6, "beta": 1.5, "kappa": 1} if method == "unscented" else {}
    expected = filter_and_smooth(
        partial(sigma_moments, **options) if options else tangent_moments,
        lambda x, n: parts(drift(joined(x), inputs[n])),
        lambda x, n: polar(joined(x)) if is_real else parts(sense(joined(x))),
        real_cov(Q, Q_pseudo),
        real_R,
        parts(prior.mean),
        real_cov(prior.cov, prior.pseudo_cov),
        y if is_real else np.hstack([y.real, y.imag + 0 * y.real]),
        (lambda a, b: np.where([0, 1, 0], wrap(a - b), a - b)) if is_real else np.subtract,
    )
    keep = ("state", "cov", "output")
    filtered = FILTERS[method](model, prior, **options).filter(y, keep, inputs=inputs)
    smoothed = wlkf.smooth(model, y, prior, keep, method=method, inputs=inputs, **options)
    for result, (states, traces) in zip((filtered, smoothed), expected, strict=True):
        assert_close(result.state, states, 1e-8)
        assert_close(result.cov.trace(axis1=1, axis2=2), traces, 1e-8)
        assert_close(result.output, kinds["h"](states), 1e-8)


@both
def test_the_smoothers_equal_the_joint_gaussian(rng, method):
    linear, y = random_model(rng, 2, 1, Q_rank=2), with_gaps(rng, noise(rng, 12))
    result = wlkf.smooth(as_nonlinear(linear), y, keep=("state", "pseudo_cov"), method=method)
    assert_matches(result, JointGaussian(linear, 12).given(y), 1e-7)
    with pytest.raises(ValueError, match=r"method cannot be None.*extended, unscented"):
        wlkf.smooth(as_nonlinear(linear), y)


@both
def test_real_observations_report_as_the_linear_filter_does(rng, method):
    H, y = noise(rng, 3, 2), with_gaps(rng, rng.standard_normal((20, 3)))
    R = 1 + rng.random((20, 3))
    model = NonlinearModel(0.9j, lambda x: (H @ x).real, [1, 2], 1, observations="real")
    linear = wlkf.LinearModel(0.9j, H / 2, [1, 2], 1, H_conj=H.conj() / 2)
    full = R[:, None] * np.eye(3)
    expected = augmented_filter(linear, y, floor=1e-9, R=full, R_pseudo=full)
    expected["gain"], expected["gain_conj"] = 2 * expected["gain"], 0 * expected["gain"]
    result = FILTERS[method](model).filter(y, set(EVERYTHING) - {"innovation_pseudo_cov"}, R=R)
    assert result.output.dtype == result.innovation.dtype == float
    assert_matches(result, expected, 1e-8)


@both
def test_conventional_filters_of_a_real_observation(method):
    """h = Re x. The extended one sees x / 2; the unscented one also takes conj(x) / 2 for noise."""
    model = NonlinearModel(1, np.real, 0, 1, observations="real")
    result = FILTERS[method](model, widely_linear=False).filter([3], ("state", "cov"))
    spread = 1.25 if method == "extended" else 1.5
    assert_matches(result, {"state": [[1.5 / spread]], "cov": [[[1 - 0.25 / spread]]]}, 1e-9)


def test_the_transform_of_a_cosine():
    normal = ComplexNormal(0.5, 0.01, 0.008)
    result = wlkf.unscented_transform(np.cos, normal, alpha=1e-3, beta=2, kappa=0)
    moments = [result.mean.item(), result.cov.item(), result.pseudo_cov.item()]
    assert moments == pytest.approx([0.8740722, 0.0023231, 0.0018634], abs=5e-8)
    circular = wlkf.unscented_transform(np.cos, normal, widely_linear=False)
    assert circular.mean.item() == pytest.approx(np.cos(0.5), abs=1e-8)
    assert not circular.pseudo_cov.any()
    on_a_line = wlkf.unscented_transform(np.cos, normal, widely_linear=False, circular_points=False)
    assert on_a_line.mean.item() == pytest.approx(np.cos(0.5) * (1 - 0.01 / 2), abs=1e-8)
    assert on_a_line.cov.item() == pytest.approx(
        0.01 * np.sin(0.5) ** 2 + 2 * (0.005 * np.cos(0.5)) ** 2
    )


def test_the_transform_of_a_singular_normal_to_another_size(rng):
    normal, M, N = random_prior(rng, 2, rank=1), noise(rng, 3, 2), noise(rng, 3, 2)
    result = wlkf.unscented_transform(lambda x: M @ x + N @ x.conj(), normal, alpha=1)
    both, wide = (
        np.hstack([M, N]),
        np.block([[normal.cov, normal.pseudo_cov], [normal.pseudo_cov.conj(), normal.cov.conj()]]),
    )
    assert_close(result.cov, both @ wide @ both.conj().T, 1e-10)
    with pytest.raises(ZeroDivisionError):
        wlkf.unscented_transform(lambda x: 1 / 0, normal)


@pytest.mark.parametrize(
    ("noises", "options"),
    [
        ({"Q": 0, "R": 0}, {}),
        ({"Q": 0.1, "Q_pseudo": 0.1j, "R": 0}, {}),
        ({"Q": 0.1, "Q_pseudo": 0.1 + 1e-16, "R": 0.1, "R_pseudo": 0.1}, {}),
        ({"Q": 0.3, "R": 1e-3}, {"alpha": 1, "beta": -1, "kappa": -1}),  # a negative centre weight
    ],
)
def test_no_singular_or_indefinite_covariance_stops_the_unscented_filter(noises, options):
    model = NonlinearModel(
        lambda x: 0.5 * x + 0.2 * np.sin(x.real), lambda x: x + 0.2 * np.cos(x.imag), **noises
    )
    states, y = model.simulate(300, rng=1)
    result = UnscentedKalmanFilter(model, **options).filter(y, keep=("state", "cov", "pseudo_cov"))
    assert (result.cov.real >= abs(result.pseudo_cov) * (1 - 1e-12)).all()
    assert np.mean(abs(result.state - states)[20:] ** 2) < 0.15


@both
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_results_scale_with_the_data(rng, method, scale):
    y, inputs = 0.5 * noise(rng, 20, 2), np.zeros(20)

    def states(s):
        model = NonlinearModel(
            lambda x, u: s * drift(x / s, u), lambda x: s * sense(x / s), 0.1 * s**2, s**2
        )
        return (
            FILTERS[method](model, ComplexNormal([0, 0], s**2)).filter(s * y, inputs=inputs).state
            / s
        )

    assert_close(states(scale), states(1), 1e-7)


@both
def test_chunks_steps_and_pickles_give_the_same_bits(rng, method):
    model = NonlinearModel(drift, sense, [0.1, 0.1], 0.1, Q_pseudo=0.05j, f_jacobian=drift_jacobian)
    inputs = noise(rng, 120)
    y = with_gaps(rng, model.simulate(120, rng, inputs=inputs)[1])
    y[60] = 100
    kf = FILTERS[method](model, gate=0.99999)
    expected = kf.filter(y, (*EVERYTHING, "rejected"), inputs=inputs).as_dict()
    assert expected["rejected"][60]
    assert_same_bits(expected["state"][60], expected["predicted_state"][60])
    kf = FILTERS[method](model, gate=0.99999)
    for part in chunks(rng, 110, longest=10):
        kf = pickle.loads(pickle.dumps(kf))
        for name, array in kf.filter(y[part], EVERYTHING, inputs=inputs[part]).as_dict().items():
            assert_same_bits(array, expected[name][part])
    assert kf.rejected == expected["rejected"][:110].sum()
    assert_same_bits(
        kf.forecast(1, inputs=inputs[110:111]).state[0], expected["predicted_state"][110]
    )
    assert_same_bits(kf.step(y[110], inputs=inputs[110]), expected["state"][110])
    kf.predict(inputs=inputs[111])
    assert_close(kf.update(y[111], inputs=inputs[111]), expected["state"][111])


def test_checking_jacobians(rng):
    model, x = NonlinearModel(drift, 1, 1, 1, f_jacobian=drift_jacobian), noise(rng, 2)
    assert model.check_jacobians(x, input=0) is None
    wrong = model.replace(f_jacobian=lambda x, u: (drift_jacobian(x, u)[0], 0))
    with pytest.raises(
        ValueError, match=r"f_jacobian has 0\+0j for the derivative of f\[0\] by conj x\[0\]"
    ):
        wrong.check_jacobians(x, input=0)


@pytest.mark.parametrize(
    ("arguments", "call", "message"),
    [
        ({"observations": "phase"}, {}, "observations cannot be 'phase'"),
        ({"observations": "real", "R_pseudo": 0.5}, {}, "a real R and no R_pseudo"),
        ({"observations": "real", "h": 1}, {}, "need a function for h"),
        ({"observations": "real", "h": np.real}, {"y": [1j]}, "y is complex, but"),
        ({"f": np.eye(2), "Q": np.eye(3)}, {}, r"Q must have shape \(2, 2\)"),
        ({"f": 1, "f_jacobian": abs}, {}, "f is a matrix"),
        ({"Q_pseudo": 2}, {}, "Q_pseudo is too large"),
        ({"f": drift}, {}, "f has a second parameter, so the call needs inputs"),
        ({}, {"inputs": [1]}, "neither f nor h has a second parameter"),
        ({"f": drift}, {"inputs": [1, 2]}, "inputs must have 1 entries"),
        ({}, {"H": [1]}, "H cannot be given, since h is a function"),
        ({"R": [1, 1]}, {}, r"y must have shape \(T, 2\)"),
    ],
)
def test_bad_arguments(arguments, call, message):
    def run():
        model = NonlinearModel(**{"f": np.sin, "h": np.cos, "Q": 1, "R": 1} | arguments)
        UnscentedKalmanFilter(model).filter(**{"y": [1]} | call)

    with pytest.raises((ValueError, TypeError), match=message):
        run()


def test_the_bound_of_a_linear_model_is_the_filters_covariance(rng):
    linear = random_model(rng, 2, 1, Q_rank=1)
    bound = wlkf.analysis.cramer_rao_bound(as_nonlinear(linear), 6, runs=3, rng=0)
    assert_close(bound.cov, augmented_filter(linear, np.zeros(6))["cov"], 1e-8)


def test_the_bound_follows_the_information_recursion():
    """For f = a x + b x², h = x and a circular prior, the first step has a closed form."""
    a, b, Q, R = 0.5j, 0.3, 0.2, 0.7
    model = NonlinearModel(lambda x: a * x + b * x**2, 1, Q, R, vectorized=True)
    information = 1 / Q + 1 / R - abs(a / Q) ** 2 / (1 + (abs(a) ** 2 + 4 * b**2) / Q)
    bound = wlkf.analysis.cramer_rao_bound(model, 1, runs=20_000, rng=0)
    assert bound.mse.item() == pytest.approx(1 / information, rel=0.005)
    with pytest.raises(ValueError, match="nonlinear in a direction where Q has no variance"):
        wlkf.analysis.cramer_rao_bound(model.replace(Q_pseudo=Q), 1, runs=10, rng=0)
