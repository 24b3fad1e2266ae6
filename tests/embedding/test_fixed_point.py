"""The filters in Q15 and Q31, against those in double."""

import numpy as np
import pytest
import satellites
from helpers import AR4, assert_close, correlated_arrays, noise, random_model
from scipy.signal import resample_poly

import wlkf
from wlkf.embedding import FixedPointFilter, FixedPointLMS, quantize

Model = wlkf.LinearModel
FORMATS = pytest.mark.parametrize("precision", ["q15", "q31"])
MOST_LOSS = {"q15": 0.2, "q31": 0.01}
MODELS = {
    "AR(1)": lambda rng: Model.autoregressive([0.9], Q_pseudo=0.9, R_pseudo=-0.9),
    "AR(4)": lambda rng: Model.autoregressive(AR4, Q_pseudo=0.9),
    "circular AR(4)": lambda rng: Model.autoregressive(AR4),
    "narrow": lambda rng: Model(0.998 * np.exp(0.3j), 1, 1e-3, 1),
    "around a mean": lambda rng: Model.autoregressive([1.5, -0.7], 1e-6, 1e-6, mean=0.02 - 0.01j),
    "crowded poles": lambda rng: Model.autoregressive(
        -np.poly(0.97 * np.exp(0.02j * np.arange(7)))[1:], 1e-15, 1
    ),
    "white": lambda rng: Model(0, 1j, 1, 1),
    "real": lambda rng: Model(0.9, 1, 1, 1, Q_pseudo=1, R_pseudo=1),
    "in different units": lambda rng: Model(np.diag([0.9, 0.5j]), [1e4, 1e-3], [1e-8, 1e6], 1),
    "dense": lambda rng: random_model(rng, 4, 2),
    "correlated": lambda rng: Model(**correlated_arrays(rng, 2, 2)),
}


def decibels(found, expected, truth):
    found, expected = (np.mean(abs(each - truth)[500:] ** 2, axis=0) for each in (found, expected))
    return 10 * np.log10(found / expected).max()


def losses(kf, x, y):
    """Of the states and the output."""
    model, names = kf.model, ("state", "output")
    found, expected = kf.filter(y, names), wlkf.KalmanFilter(model).filter(y, names)
    signal = x @ model.H.T + x.conj() @ model.H_conj.T + model.observation_offset
    return decibels(found.state, expected.state, x), decibels(found.output, expected.output, signal)


@FORMATS
@pytest.mark.parametrize("name", MODELS)
def test_the_loss_is_small(rng, name, precision):
    model = MODELS[name](rng)
    kf = FixedPointFilter(model, precision)
    assert (
        max(losses(kf, *model.simulate(20_000, rng, wlkf.ComplexNormal(0, 0))))
        < MOST_LOSS[precision] / 10
    )
    assert 0 <= kf.loss < MOST_LOSS[precision] / 10


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model.autoregressive(AR4, 1, 1e-6), {}),
        (Model(0.99j, 1, 1, 10), {"headroom": 72}),
        (Model.autoregressive(AR4), {"full_scale": 60_000}),
    ],
)
def test_a_large_loss_is_foretold_and_refused(rng, model, options):
    kf = FixedPointFilter(model, max_loss=30, **options)
    x, y = model.simulate(200_000, rng, model.stationary())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        assert 0.2 < max(losses(kf, x, y)) == pytest.approx(kf.loss, rel=0.3)
    with pytest.raises(ValueError, match=r"would lose .* dB, which is over the limit of 0.2 dB"):
        wlkf.export_c(model, precision="q15", **options)


def test_the_loss_counts_an_imaginary_state_as_a_real_one():
    real, imaginary = (
        Model.autoregressive([0.9, 0], R=1e-7, Q_pseudo=sign, R_pseudo=sign * 1e-7)
        for sign in (1, -1)
    )
    expected = FixedPointFilter(real, max_loss=30).loss
    assert FixedPointFilter(imaginary, max_loss=30).loss == pytest.approx(expected)


@FORMATS
@pytest.mark.parametrize("name", satellites.BURSTS)
@pytest.mark.parametrize("oversampling", [1, 10])
def test_a_model_fitted_to_a_recording(data, name, oversampling, precision):
    z = resample_poly(satellites.baseband(data, name), oversampling, 1)[:20_000]
    y = satellites.with_noise(z, 0.3 / oversampling**2, 0)
    model = wlkf.fit.autoregressive(y).model
    kf = FixedPointFilter(model, precision)
    found, expected = (each.filter(y, "output").output for each in (kf, wlkf.KalmanFilter(model)))
    assert max(kf.loss, abs(decibels(found, expected, z))) < MOST_LOSS[precision] / 10


@FORMATS
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:the (samples differ from the prediction|states saturated)")
def test_overload_saturates_and_silence_comes_to_rest(rng, name, precision):
    model = MODELS[name](rng)
    kf = FixedPointFilter(model, precision)
    q, scale = model.n_observations, kf.full_scale
    rest = kf.filter(np.zeros((1, q)), ("state", "output"))
    for corner in (1 + 1j, -1 - 1j, 1 - 1j):
        y = np.full((1000, q), corner * scale)
        found, expected = (f.filter(y, "output").output[-1] for f in (kf, wlkf.KalmanFilter(model)))
        is_large = abs(expected.view(float)) > 0.3 * scale
        assert (found.view(float) * expected.view(float) > 0)[is_large].all()
    kf.filter(scale * np.sign(noise(rng, 500, q).view(float)).view(complex))
    after = kf.filter(np.zeros((2000, q)), ("state", "output"))
    assert (after.state[-100:] == rest.state).all()
    assert (after.output[-100:] == rest.output).all()


def test_a_gap_is_predicted(rng):
    model = MODELS["dense"](rng)
    y = model.simulate(200, rng)[1]
    y[100:105] = np.nan
    kf, (before, ahead) = FixedPointFilter(model, "q31"), np.split(y, [100])
    double = wlkf.KalmanFilter(model)
    double.filter(before), kf.filter(before)
    assert_close(kf.filter(ahead[:5]).state, double.filter(ahead[:5]).state, 1e-6)
    with pytest.raises(ValueError, match="sample 1 lacks some entries"):
        kf.filter([[1, 1], [1, np.nan]])


@FORMATS
@pytest.mark.parametrize("F", [1, np.exp(0.2j), [[1, 1], [0, 1]]])
def test_a_model_with_no_steady_level_needs_a_full_scale(rng, F, precision):
    first = np.eye(np.size(F, 0) if np.ndim(F) else 1)
    model = Model(F, first[0], 0.01 * first[-1], 1)
    with pytest.raises(ValueError, match="give its range with full_scale"):
        FixedPointFilter(model, precision)
    x, y = model.replace(F=0.99 * model.F).simulate(5000, rng)
    kf = FixedPointFilter(model, precision, full_scale=2 * abs(y).max())
    assert max(losses(kf, x, y)) < MOST_LOSS[precision]


@pytest.mark.parametrize(("precision", "tolerance"), [("q15", 5e-3), ("q31", 1e-6)])
@pytest.mark.parametrize("headroom", [12, 18, 30])
@pytest.mark.parametrize(
    "model",
    [
        Model(1, 1, 1e-4, 0.01),
        Model(1, 1, 1e-6, 0.01),
        Model([[1, 1], [0, 1]], [1, 0], [0, 1e-7], 1e-4),
    ],
)
def test_a_wandering_signal_may_be_anywhere_in_its_range(model, headroom, precision, tolerance):
    y = np.r_[np.full(1500, 0.7), np.linspace(0.7, -0.7, 150), np.full(1500, -0.7)] * (1 - 1j)
    kf = FixedPointFilter(model, precision, full_scale=1, headroom=headroom)
    expected = wlkf.KalmanFilter(model).filter(y).state
    np.testing.assert_allclose(kf.filter(y).state[1400:], expected[1400:], atol=tolerance)


def test_a_signal_of_constant_modulus_may_fill_the_range(rng):
    z = 0.8 * np.exp(1j * np.cumsum(0.05 * rng.standard_normal(5000)))
    y, model = z + 0.03 * noise(rng, 5000), Model(0.999, 1, 0.0013, 0.002)
    found, expected = (
        f.filter(y, "output").output
        for f in (FixedPointFilter(model, full_scale=1), wlkf.KalmanFilter(model))
    )
    assert abs(decibels(found, expected, z)) < 0.01


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match=r"RMS of 1.77, .* give full_scale=16 "):
        FixedPointFilter(Model(0.9, 1, 1, 1), full_scale=1)
    with pytest.raises(ValueError, match="would lose"):
        FixedPointFilter(Model(0.99, 1, 1, 1), headroom=3)
    with pytest.warns(RuntimeWarning, match="the states saturated"):
        FixedPointFilter(Model(0.9, 1, 1, 1), full_scale=256).filter(np.full(50, 200))
    with pytest.raises(ValueError, match=r"rounded filter could be unstable.* use precision=q31"):
        FixedPointFilter(Model(1 - 1e-6, 1, 1e-12, 1))
    assert FixedPointFilter(Model(1 - 1e-6, 1, 1e-12, 1), "q31").loss < 0.01
    with pytest.raises(ValueError, match="never forgets"):
        FixedPointFilter(Model(1, 1, 0, 1), full_scale=10)
    with pytest.warns(RuntimeWarning, match="past the full scale of 1 were saturated"):
        FixedPointLMS(1, 0.5).filter([3000], [0])
    with pytest.raises(ValueError, match="x has NaN"):
        FixedPointLMS(1, 0.5).filter([np.nan], [0])


def test_quantize_rounds_and_saturates():
    assert quantize([1 - 1j, 3 / 2**17, np.inf], "q15").tolist() == [
        [32767, -32768],
        [1, 0],
        [32767, 0],
    ]
    assert quantize([[2, 2j]], "q31", [2, 4]).tolist() == [[[2**31 - 1, 0], [0, 2**30]]]


@pytest.mark.parametrize(("precision", "tolerance"), [("q15", 3e-4), ("q31", 1e-7)])
@pytest.mark.parametrize("widely_linear", [True, False])
@pytest.mark.parametrize(("level", "step_size"), [(0.1, 0.5), (0.1, 2**-7), (0.004, 0.25)])
def test_the_lms_follows_that_in_double(rng, precision, tolerance, widely_linear, level, step_size):
    x = level * noise(rng, 3000)
    desired = (
        np.convolve(x, [0.5, -1.2j, 0.1])[:-2] + 0.3 * x.conj() + 0.01 * level * noise(rng, 3000)
    )
    desired[50:60] = np.nan
    options = {"widely_linear": widely_linear, "regularization": 2**-13}
    fixed, double = (
        FixedPointLMS(4, step_size, precision, **options),
        wlkf.LMS(4, step_size, True, **options),
    )
    found, expected = fixed.filter(x, desired), double.filter(x, desired)
    np.testing.assert_allclose(found.output, expected.output, atol=tolerance)
    np.testing.assert_allclose(found.error, expected.error, atol=tolerance)
    np.testing.assert_allclose(fixed.weights, double.weights, atol=tolerance / level)
    np.testing.assert_allclose(fixed.weights_conj, double.weights_conj, atol=tolerance / level)


@FORMATS
def test_the_lms_saturates_and_recovers(rng, precision):
    lms = FixedPointLMS(8, 0.9, precision, post_shift=0)
    corners = np.sign(noise(rng, 2, 500).view(float)).view(complex)
    lms.filter(2**-14 * corners[0], corners[1])  # would need vast weights
    lms.filter(*corners)
    lms.filter(np.zeros(100), corners[1, :100])
    assert abs(lms.filter(corners[0], 0.99 * corners[0].conj()).error[-50:]).max() < 1e-3
