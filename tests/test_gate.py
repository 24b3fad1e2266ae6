import numpy as np
import pytest
from helpers import assert_close, noise, random_model
from reference import augmented_filter
from scipy.stats import chi2

from wlkf import ComplexNormal, KalmanFilter, LinearModel

pytestmark = pytest.mark.usefixtures("isa")


@pytest.mark.parametrize("probability", [0.01, 0.5, 0.999, 1 - 1e-14])
@pytest.mark.parametrize(("q", "is_real"), [(1, False), (1, True), (5, True), (100, False)])
def test_the_limit_is_the_chi_squared_quantile(probability, q, is_real):
    model = LinearModel(0, np.zeros((q, 1)), 0, 1, R_pseudo=int(is_real))
    limit = chi2.isf(1 - probability, q if is_real else 2 * q)
    y = np.zeros((2, q))
    y[:, 0] = np.sqrt(limit / (1 if is_real else 2) * np.array([1 - 1e-7, 1 + 1e-7]))
    result = KalmanFilter(model, gate=probability).filter(y, keep="rejected")
    assert result.rejected.tolist() == [False, True]


def test_good_samples_are_rejected_at_the_stated_rate_with_partial_gaps(rng, precision):
    model = random_model(rng, 2, 2)
    y = model.simulate(200_000, rng)[1]
    y[::2, 0] = np.nan
    kf = KalmanFilter(model, gate=0.999, precision=precision)
    rejected = kf.filter(y, keep="rejected").rejected
    assert kf.rejected == rejected.sum()
    assert 70 < rejected[::2].sum() < 140
    assert 70 < rejected[1::2].sum() < 140
    kf.reset()
    assert kf.rejected == 0


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 2)])
def test_a_rejected_sample_counts_as_missing(rng, p, q, square_root):
    model = random_model(rng, p, q)
    y, outliers = model.simulate(600, rng)[1], [3, 300, 301, 555]
    y[outliers] += [[1e3], [-1e3j], [1e200], [1e3]]
    kf = KalmanFilter(model, gate=1 - 1e-9, square_root=square_root)
    keep = ("state", "cov", "gain", "loglik")
    result = kf.filter(y, keep=(*keep, "rejected", "nis"))
    assert np.flatnonzero(result.rejected).tolist() == outliers
    assert (result.nis[outliers] > 1e3).all()
    y[outliers] = np.nan
    expected = augmented_filter(model, y)
    for name in keep:
        assert_close(getattr(result, name), expected[name])


@pytest.mark.parametrize("Q", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("patience", [1, 5])
def test_a_true_jump_does_not_lock_the_filter_out(rng, Q, patience):
    y = noise(rng, 30_000) / np.sqrt(2)
    y[10_000:] += 50
    y[-1] = 500
    model, prior = LinearModel(1, 1, Q, 1), ComplexNormal(0, 1)
    kf = KalmanFilter(model, prior, gate=0.9999, gate_patience=patience)
    result = kf.filter(y, keep=("state", "rejected"))
    assert result.rejected[10_000 : 10_001 + patience].tolist() == [True] * patience + [False]
    assert abs(result.state[-1, 0] - 50) < 1
    assert result.rejected[-1]
    assert kf.rejected == result.rejected.sum()
