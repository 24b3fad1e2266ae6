"""Numbers at the ends of the arithmetic's range give the right value or an error."""

import contextlib
import warnings

import numpy as np
import pytest
from helpers import assert_close, noise, random_model
from reference import augmented_filter

import wlkf
from wlkf import ComplexNormal, FilterError, KalmanBank, KalmanFilter, LinearModel

pytestmark = pytest.mark.usefixtures("isa")


def nonlinear(model):
    return wlkf.NonlinearModel(lambda x: model.F @ x, lambda x: model.H @ x, model.Q, model.R)


def lagged(model, y, prior, keep):
    return wlkf.FixedLagSmoother(model, 0, prior).filter(y, keep)


def bank(model, y, prior, keep):
    result = KalmanBank(model, 9, prior=prior).filter(np.outer(y, np.ones(9, "f")), keep)
    return wlkf.Result({name: array[:, 8] for name, array in result.as_dict().items()})


# Each gives results for (model, y, prior, keep), which agree in the last sample.
RUNS = {
    "plain": lambda m, y, p, k: KalmanFilter(m, p).filter(y, k),
    "factored": lambda m, y, p, k: KalmanFilter(m, p, square_root=True).filter(y, k),
    "smooth": wlkf.smooth,
    "lagged": lagged,
    "bank": bank,
    "extended": lambda m, y, p, k: wlkf.ExtendedKalmanFilter(nonlinear(m), p).filter(y, k),
    "unscented": lambda m, y, p, k: wlkf.UnscentedKalmanFilter(nonlinear(m), p).filter(y, k),
}
every_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


def refusable(may_refuse):
    return contextlib.suppress(FilterError) if may_refuse else contextlib.nullcontext()


@every_run
@pytest.mark.parametrize("gap", [100, 150, 200, 250, 300, 350, 400, 500, 3000, 5000])
def test_a_sample_after_a_gap_in_which_the_variance_exploded(run, gap):
    is_linear_filter = run in (RUNS["plain"], RUNS["factored"], bank)
    with refusable(gap > (3000 if is_linear_filter else 150)):
        y = np.array([1] + [np.nan] * gap + [5])
        result = run(LinearModel(1.1, 1, 1, 1), y, None, ("state", "cov"))
        assert (result.state[-1].item(), result.cov[-1].item()) == pytest.approx((5, 1), rel=2e-2)


@pytest.mark.parametrize("ratio", [1e7, 1e14, 1e28])
def test_a_vast_prior_in_single_precision(ratio, square_root):
    model, prior = LinearModel(1, 0.6 + 0.8j, 0, 1), ComplexNormal(0, ratio)
    result = KalmanFilter(model, prior, True, "single", square_root).filter(
        [1, 3], ("output", "cov")
    )
    assert_close(result.output, [1, 2], 1e-5)
    assert_close(result.cov.ravel(), [1, 0.5], 1e-5)


@every_run
@pytest.mark.parametrize("scale", [1e-161, 1e-155, 1e-150, 1e-100, 1e100, 1e150, 1e153])
def test_any_scale_is_right_or_refused(rng, run, scale):
    model, y = LinearModel(0.9j, 1, 1, 1), noise(rng, 50)
    expected = augmented_filter(model, y)["state"][-1]
    with refusable(not 1e-120 < scale < 1e120):
        scaled = model.replace(Q=scale**2, R=scale**2)
        state = run(scaled, scale * y, ComplexNormal(0, scale**2), "state").state
        assert_close(state[-1] / scale, expected, 1e-6)


@pytest.mark.parametrize("make", [lambda: wlkf.LMS(2, 0.5, True), lambda: wlkf.RLS(2, 0.99)])
@pytest.mark.parametrize("scale", [1e-250, 1e-155, 1e-72, 1e60, 1e155])
def test_adaptive_filters_at_any_scale(rng, make, scale):
    x, adaptive = scale * noise(rng, 400), make()
    with refusable(not 1e-120 < scale < 1e120):
        adaptive.filter(x, 2j * x)
        assert_close(adaptive.weights, [2j, 0], 1e-4)


@pytest.mark.parametrize("scale", [1e-250, 1e-155, 1e-72, 1e72, 1e155, 1e250])
def test_statistics_at_any_scale(rng, scale):
    z = noise(rng, 500)
    z += 0.5 * z.conj()
    assert wlkf.stats.circularity(scale * z) == pytest.approx(
        abs(np.var(z.real) - np.var(z.imag) + 2j * np.cov(z.real, z.imag, bias=True)[0, 1])
        / np.var(z)
    )
    assert wlkf.stats.prediction_gain(scale * z, scale * z / 10) == pytest.approx(20, abs=0.1)
    with refusable(not 1e-120 < scale < 1e120):
        outputs = [wlkf.apps.IQBalancer().filter(s * z).output / s for s in (scale, 1)]
        assert_close(*outputs, 1e-9)


@every_run
def test_a_result_too_large_for_complex64(run):
    y = np.array([1, 1e37, 1], np.complex64)
    with pytest.raises(FilterError, match="too large for single precision"):
        run(LinearModel(1, 1e-3, 1e9, 1), y, None, "state")


def test_after_such_a_result_the_filter_is_as_the_last_good_sample_left_it():
    model, y = LinearModel(1, 1e-3, 1e9, 1), np.array([1, 1e37, 2], np.complex64)
    for keep in ("state", ("state", "cov")):
        kf = KalmanFilter(model)
        with pytest.raises(FilterError, match="sample 1"):
            kf.filter(y, keep)
        with pytest.raises(FilterError, match="sample 0"):
            kf.step(y[1])
        assert_close(kf.filter(y[2:]).state, augmented_filter(model, y[::2])["state"][1:], 1e-6)
    with pytest.raises(FilterError, match=r"sample 1: .*too large"):
        wlkf.LMS(1, 1).filter(np.complex64([1, 1e30]), np.complex64([1e30, 1]))


@every_run
def test_data_that_a_variance_of_zero_rules_out_gets_a_warning(run):
    model, prior = LinearModel(1, 1, 0, 0), ComplexNormal(0, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(model, np.array([0.3j, 0.3j]), prior, "state")
    with pytest.warns(RuntimeWarning, match="where the model has no variance"):
        run(model, np.array([0.3j, 1]), prior, "state")


def test_complex_data_for_a_real_model_gets_a_warning_also_once_settled(rng):
    kf = KalmanFilter(LinearModel(0.9, 1, 1, 1, Q_pseudo=1, R_pseudo=1), ComplexNormal(0, 1, 1))
    kf.filter(rng.standard_normal(1000))
    for call in (lambda: kf.filter(1 + 0.01j * (np.arange(100) == 61)), lambda: kf.copy().step(1j)):
        with pytest.warns(RuntimeWarning, match="where the model has no variance"):
            call()


@pytest.mark.parametrize("angle", [1, 2, 0.3])
def test_a_single_precision_result_is_a_valid_prior(rng, angle):
    model = LinearModel(0, 1, 1, 1, Q_pseudo=np.exp(1j * angle))
    for each in (model, random_model(rng, 3, 1, Q_rank=1, R_rank=0)):
        kf = KalmanFilter(each, precision="single")
        result = kf.filter(each.simulate(30, rng)[1], ("state", "cov", "pseudo_cov"))
        for moments in zip(*result.as_dict().values(), strict=True):
            assert_close(ComplexNormal(*moments).cov, moments[1], 1e-5)


def test_an_ambiguous_shape_gets_a_warning(rng):
    model, y, Q = LinearModel(np.eye(3), np.ones(3), 1, 1), noise(rng, 3), 1 + np.eye(3)
    with pytest.warns(UserWarning, match=r"diagonal for each sample.*\(3, 3, 3\).*model.replace"):
        state = KalmanFilter(model).filter(y, Q=Q).state
    assert_close(state, augmented_filter(model, y, Q=Q[:, None] * np.eye(3) + 0j)["state"])
