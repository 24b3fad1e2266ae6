import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, chunks, noise, random_model, with_gaps
from reference import augmented_filter
from scipy.stats import chi2

from wlkf import (
    ComplexNormal,
    ExtendedKalmanFilter,
    KalmanFilter,
    LinearModel,
    NonlinearModel,
    UnscentedKalmanFilter,
)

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


def gated(kind, model, **options):
    """Each kind of filter, on a linear model."""
    if kind is KalmanFilter:
        return kind(model, **options)
    arrays = {name: getattr(model, name) for name in ("Q", "R", "Q_pseudo", "R_pseudo")}
    return kind(NonlinearModel(model.F, lambda x: model.H @ x, **arrays), **options)


every_filter = pytest.mark.parametrize(
    "kind", [KalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter]
)


@every_filter
@pytest.mark.parametrize(("gate_by", "in_turn"), [("sample", 1), ("entry", 1), ("entry", 0)])
def test_a_sensor_that_jumps_is_not_locked_out_by_one_that_fits(rng, kind, gate_by, in_turn):
    y = noise(rng, 4000, 2) / np.sqrt(2)
    y[1000:, 0] += 50
    if in_turn:
        y[::2, 0] = y[1::2, 1] = np.nan
    kf = gated(kind, LinearModel(np.eye(2), np.eye(2), 1e-4, 1), gate=0.999, gate_by=gate_by)
    assert abs(kf.filter(y).state[-1] - [50, 0]).max() < 0.5


@every_filter
@pytest.mark.parametrize("broken_from", [0, 500])
def test_by_entry_a_broken_sensor_is_as_if_missing(rng, kind, broken_from):
    model = LinearModel(1, [[1], [1]], 0.01, 1, R_pseudo=0.5j)
    y = model.simulate(2000, rng)[1]
    y[broken_from:, 1] += 1000
    kf = gated(kind, model, gate=1 - 1e-9, gate_by="entry")
    result = kf.filter(y, ("state", "rejected"))
    y[broken_from:, 1] = np.nan
    np.testing.assert_array_equal(result.rejected, np.isnan(y))
    assert kf.rejected == 2000 - broken_from
    assert_close(result.state, augmented_filter(model, y)["state"], 1e-7)


def test_by_entry_all_sensors_may_jump_together(rng):
    y = noise(rng, 3000, 3) / np.sqrt(2)
    y[1000:] += 50
    kf = KalmanFilter(LinearModel(1, np.ones((3, 1)), 1e-4, 1), gate=0.999, gate_by="entry")
    assert abs(kf.filter(y).state[-1, 0] - 50) < 0.5


def test_good_entries_are_rejected_at_the_stated_rate(rng, precision):
    model = random_model(rng, 2, 3)
    y = with_gaps(rng, model.simulate(100_000, rng)[1])
    kf = KalmanFilter(model, gate=0.99, precision=precision, gate_by="entry")
    shares = kf.filter(y, "rejected").rejected.sum(axis=0) / np.isfinite(y).sum(axis=0)
    assert shares == pytest.approx([0.01] * 3, rel=0.15)


@every_filter
@pytest.mark.parametrize("gate_by", ["sample", "entry"])
def test_the_gate_goes_on_through_chunks_and_copies(rng, kind, gate_by):
    y = with_gaps(rng, noise(rng, 200, 3))
    y[50:, 0] += 30
    y[120:, 2] -= 30
    model = LinearModel(np.eye(2), [[1, 0], [0, 1], [0, 1]], 0.01, 2)
    kf = gated(kind, model, gate=0.99, gate_by=gate_by)
    expected = kf.copy().filter(y).state
    for part in chunks(rng, 200, 9):
        kf = kf.copy()
        assert_same_bits(kf.filter(y[part]).state, expected[part])


def test_bad_kinds_of_gate():
    with pytest.raises(ValueError, match="did you mean 'entry'"):
        KalmanFilter(LinearModel(1, 1, 1, 1), gate=0.9, gate_by="entri")
    with pytest.raises(ValueError, match="needs a gate"):
        KalmanFilter(LinearModel(1, 1, 1, 1), gate_by="entry")
