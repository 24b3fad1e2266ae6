import pickle

import adaptive_reference as reference
import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, chunks, noise, random_prior, with_gaps

import wlkf
from wlkf import LMS, RLS, FilterError, KalmanRegression, Predictor

kinds = pytest.mark.parametrize("wide", [True, False], ids=["widely", "strictly"])
sizes = pytest.mark.parametrize("taps", [1, 2, 3, 8, 13])
each = pytest.mark.parametrize(
    "make",
    [
        lambda taps: LMS(taps, 0.01),
        lambda taps: LMS(taps, 0.5, normalized=True, widely_linear=False),
        lambda taps: RLS(taps, 0.98),
        lambda taps: RLS(taps, 0.98, widely_linear=False),
        lambda taps: KalmanRegression(taps, 1e-3, 0.1, R_pseudo=0.05j),
    ],
    ids=["lms", "nlms", "rls", "crls", "kalman"],
)


def improper(rng, count):
    z = noise(rng, count)
    return z + (0.3 + 0.4j) * z.conj()


def all_weights(adaptive, wide):
    assert wide or not adaptive.weights_conj.any()
    return np.concatenate([adaptive.weights, adaptive.weights_conj][: 1 + wide])


@kinds
@sizes
@pytest.mark.parametrize("normalized", [False, True])
def test_lms_follows_its_equations(rng, isa, wide, taps, normalized):
    x, desired = improper(rng, 300), with_gaps(rng, noise(rng, 300))
    x[100] = np.nan
    lms = LMS(taps, 0.005, normalized, wide)
    result = lms.filter(x, desired)
    rows = reference.augmented(reference.delayed(x, taps), wide)
    outputs, weights = reference.lms(rows, desired, 0.005, normalized)
    assert_close(result.output, outputs)
    assert_close(result.error, desired - outputs)
    assert_close(all_weights(lms, wide), weights)


@kinds
@sizes
@pytest.mark.parametrize("forgetting", [1, 0.98, 0.8])
def test_rls_is_weighted_least_squares_over_the_samples_that_came(rng, isa, wide, taps, forgetting):
    rows, desired = noise(rng, 3000, taps), with_gaps(rng, noise(rng, 3000))
    rls = RLS(taps, forgetting, 10, wide)
    for start, stop in ((0, 5), (5, 60), (60, 3000)):
        rls.filter(rows[start:stop], desired[start:stop])
        came = np.flatnonzero(np.isfinite(desired[:stop]))
        regressors = reference.augmented(rows[came], wide)
        expected = reference.least_squares(regressors, desired[came], forgetting, 10)
        assert_close(all_weights(rls, wide), expected)


@kinds
def test_kalman_regression_is_the_kalman_filter(rng, wide):
    x, desired, prior = improper(rng, 200), noise(rng, 200), random_prior(rng, 3 + 3 * wide)
    noises = {"Q": 0.01, "R": 0.5, "Q_pseudo": 0.005, "R_pseudo": 0.3j}
    regression = KalmanRegression(3, prior=prior, widely_linear=wide, **noises)
    result = regression.filter(x, desired, keep=("error", "weights"))
    H = reference.augmented(reference.delayed(x, 3), wide)
    kf = wlkf.KalmanFilter(wlkf.LinearModel(1, H[0], **noises), prior, wide)
    expected = kf.filter(desired, H=H, keep=("state", "innovation"))
    assert_close(result.error, expected.innovation)
    assert_close(result.weights, expected.state[:, :3])
    assert_close(regression.estimate.cov, kf.estimate.cov)


@kinds
@pytest.mark.parametrize("forgetting", [0.9, 0.99])
@pytest.mark.parametrize("spell", ["silence", "constant", "tone", "bpsk", "turned bpsk"])
def test_rls_does_not_wind_up(rng, wide, forgetting, spell):
    count, bits = 100_000, rng.choice([-1.0, 1.0], 100_000)
    poor = {
        "silence": np.zeros(count),
        "constant": np.full(count, 1 + 2j),
        "tone": np.exp(0.3j * np.arange(count)),
        "bpsk": bits,
        "turned bpsk": np.exp(0.7j) * bits,
    }[spell]
    x = np.concatenate([noise(rng, 200), poor, noise(rng, 300)])
    rows = reference.augmented(reference.delayed(x, 4), wide)
    truth = noise(rng, rows.shape[1])
    rls = RLS(4, forgetting, widely_linear=wide)
    error = rls.filter(x, rows @ truth + 0.01 * noise(rng, len(x))).error
    assert np.mean(abs(error[count // 2 : count]) ** 2) < 2 * 2e-4
    assert abs(rls.weights).max() < 10
    np.testing.assert_allclose(all_weights(rls, wide), truth, atol=0.03)


@kinds
@pytest.mark.parametrize("quiet", [1, 3, 200])
@pytest.mark.parametrize("level", [1e-5, 1e-9, 1e-18, 1e-30, 1e-60])
@pytest.mark.parametrize("fades_in", [False, True])
def test_rls_after_a_vanishing_start(rng, wide, quiet, level, fades_in):
    x = noise(rng, 2000)
    x[:quiet] *= np.geomspace(level, 1, quiet, endpoint=False) if fades_in else level
    desired, rls = x + 0.1 * noise(rng, 2000), RLS(4, widely_linear=wide)
    rls.filter(x, desired)
    rows = reference.augmented(reference.delayed(x, 4), wide)
    expected = reference.least_squares(rows, desired, 1, 1e30)
    assert_close(all_weights(rls, wide), expected, 1e-4)  # room for the default delta


@kinds
def test_rls_keeps_its_past_through_a_real_spike(rng, wide):
    x = noise(rng, 300)
    x[290] *= 1e9
    rls = RLS(2, delta=1e12, widely_linear=wide)
    rls.filter(x, (1 + 2j) * x)
    assert_close(all_weights(rls, wide), np.eye(2 + 2 * wide)[0] * (1 + 2j), 1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("make", [lambda: RLS(3, 0.99), lambda: LMS(3, 0.5, True)])
def test_the_defaults_suit_any_scale(rng, make, scale):
    x, desired = improper(rng, 200), noise(rng, 200)
    scaled = make().filter(scale * x, scale * desired).error
    assert_close(scaled / scale, make().filter(x, desired).error)


@each
def test_chunks_pickles_and_regressors_give_the_same_bits(rng, make):
    x, desired = with_gaps(rng, improper(rng, 600), 0.01), with_gaps(rng, noise(rng, 600))
    whole, parts, adaptive = make(5).filter(x, desired).output, [], make(5)
    for part in chunks(rng, 600, 150):
        parts.append(adaptive.filter(x[part], desired[part]).output)
        adaptive = pickle.loads(pickle.dumps(adaptive))
    assert_same_bits(np.concatenate(parts), whole)
    adaptive.reset()
    assert_same_bits(adaptive.filter(reference.delayed(x, 5), desired).output, whole)


@each
def test_an_infinite_sample_stops_the_filter_and_loses_nothing(rng, make):
    x, desired, adaptive = improper(rng, 200), noise(rng, 200), make(3)
    with pytest.raises(FilterError, match="infinite") as caught:
        adaptive.filter(np.where(np.arange(200) == 70, np.inf, x), desired)
    assert caught.value.sample == 70
    expected = make(3).filter(x, desired).output
    assert_same_bits(adaptive.filter(x[70:], desired[70:]).output, expected[70:])


def test_a_diverging_lms_says_so(rng):
    with pytest.raises(FilterError, match="lower the step size"):
        LMS(4, 1).filter(noise(rng, 1000), noise(rng, 1000))


@each
@pytest.mark.parametrize("horizon", [1, 2, 7, 100])
def test_a_predictor_is_causal(rng, make, horizon):
    z = improper(rng, 400)
    result = Predictor(make(3), horizon).filter(z, keep=("forecast", "output", "error", "weights"))
    assert_same_bits(result.output[horizon:], result.forecast[:-horizon])
    assert_close(result.error, z - result.output)
    other = Predictor(make(3), horizon).filter(np.concatenate([z[:250], noise(rng, 150)]))
    assert_same_bits(other.forecast[:250], result.forecast[:250])
    assert_same_bits(other.output[: 250 + horizon], result.output[: 250 + horizon])
    assert other.forecast[250] != result.forecast[250]

    lagged = np.concatenate([np.zeros(horizon), z[:-horizon]])
    learnt = make(3).filter(lagged, z, keep=("weights", "weights_conj"))
    rows = reference.delayed(z, 3)
    expected = (learnt.weights * rows + learnt.weights_conj * rows.conj()).sum(axis=1)
    assert_close(result.forecast, expected)


@each
def test_a_predictor_streams(rng, make):
    z, predictor, parts = with_gaps(rng, improper(rng, 500), 0.01), Predictor(make(2), 5), []
    for part in chunks(rng, 500):
        parts.append(predictor.filter(z[part]).output)
        predictor = pickle.loads(pickle.dumps(predictor))
    assert_same_bits(np.concatenate(parts), Predictor(make(2), 5).filter(z).output)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LMS(0, 0.1), "taps"),
        (lambda: LMS(2, 0), "step_size"),
        (lambda: LMS(2, 2, normalized=True), "step_size"),
        (lambda: LMS(2, 0.1, regularization=1), "normalized=True"),
        (lambda: RLS(2, 1.01), "forgetting"),
        (lambda: RLS(2, np.nan), "forgetting"),
        (lambda: RLS(2, delta=0), "delta"),
        (lambda: RLS(2).filter(np.ones(5), np.ones(4)), "to go with desired"),
        (lambda: RLS(2).filter(np.ones((4, 3)), np.ones(4)), "to go with desired"),
        (lambda: RLS(3).filter(np.ones((4, 1)), np.ones(4), keep="state"), "state"),
        (lambda: KalmanRegression(2, R=1, R_pseudo=2), "R"),
        (lambda: Predictor(RLS(2), 0), "horizon"),
        (lambda: Predictor(RLS), "filter must be"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_regression_on_real_pilots_can_go_without_conjugate_weights(rng):
    pilots, h = rng.choice([-1.0, 1.0], 2000), 0.6 + 0.8j
    desired = h * pilots + rng.standard_normal(2000) + 1e-3j * rng.standard_normal(2000)
    regression = wlkf.KalmanRegression(1, R=1 + 1e-6, R_pseudo=1 - 1e-6, conjugate_weights=False)
    regression.filter(pilots, desired)
    error = regression.weights[0] - h
    assert abs(error.real) < 0.1
    assert abs(error.imag) < 1e-4
    assert not regression.weights_conj.any()
