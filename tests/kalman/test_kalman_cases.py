"""Small inputs of the kinds that Kalman libraries are known to get wrong."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, assert_same_bits, noise, random_model
from reference import augmented_filter

from wlkf import ComplexNormal, FilterError, KalmanFilter, LinearModel

pytestmark = pytest.mark.usefixtures("isa")


@pytest.fixture
def run(square_root, precision):
    """Filters y with a model whose matrices default to 1, and compares the results named."""

    def run(y, expected, prior=None, per_sample=None, **matrices):
        model = LinearModel(**{"F": 1, "H": 1, "Q": 1, "R": 1} | matrices)
        kf = KalmanFilter(model, prior, precision=precision, square_root=square_root)
        result = kf.filter(y, keep=expected, **per_sample or {})
        for name, values in expected.items():
            actual = getattr(result, name).ravel()[-len(values) :]
            tolerance = 1e-13 if precision == "double" else 2e-6
            np.testing.assert_allclose(actual, values, rtol=tolerance, err_msg=name)

    return run


def test_transposes_are_conjugated(run):
    run([2 + 2j], {"state": [1 - 1j], "cov": [0.5]}, Q=0, H=1j)


def test_the_prior_is_for_the_step_before_the_first_sample(run):
    run([0], {"state": [1j / 3]}, ComplexNormal(1, 1), F=1j)


@pytest.mark.parametrize(
    "y",
    [
        [np.nan, np.nan, 4j],
        [complex(1, np.nan), complex(np.nan, np.inf), 4j],
        [None, None, 4j],
        pd.DataFrame({"y": [pd.NA, pd.NA, 4j]}),
        np.ma.array([7, np.inf, 4j], mask=[True, True, False]),
        [np.ma.array([7], mask=True), np.ma.array([7], mask=True), np.ma.array([4j])],
    ],
)
def test_gaps(run, y):
    run(y, {"cov": [2, 3, 0.8], "state": [0, 0, 3.2j]})


@pytest.mark.parametrize("R", [1, [[1, 0.5j], [-0.5j, 3]]])
def test_partial_gaps(run, R):
    expected = {"state": [1 + 1j], "cov": [0.5], "gain": [0.5, 0], "output": [1 + 1j, 1 + 1j]}
    run([[2 + 2j, np.nan]], expected, Q=0, H=[[1], [1]], R=R)


def test_a_settled_gain_meets_a_gap(run):
    golden = (np.sqrt(5) - 1) / 2
    y = [1] * 1000 + [np.nan] * 10
    run(y, {"cov": golden + np.arange(11)})
    run([*y, 1], {"gain": [(golden + 11) / (golden + 12)]})


def test_a_settled_gain_meets_a_new_matrix(square_root):
    kf = KalmanFilter(LinearModel(1, 1, 1, 1), square_root=square_root)
    kf.filter(np.ones(1000))
    assert kf.settled
    predicted = (np.sqrt(5) - 1) / 2 + 100
    assert kf.filter([1], "gain", Q=[100]).gain.item() == pytest.approx(predicted / (predicted + 1))
    assert not kf.settled
    predicted = predicted / (predicted + 1) + 1
    assert kf.filter([1], "gain").gain.item() == pytest.approx(predicted / (predicted + 1))


def test_entry_n_of_a_per_sample_matrix_leads_into_sample_n(run):
    run([np.nan] * 3, {"cov": [1, 1, 101]}, per_sample={"Q": [0, 0, 100]})


@pytest.mark.parametrize("H", [1, 0.7 + 0.2j])
def test_exact_observations(run, H):
    y = [H * (1 + 2j)] * 2
    run(
        y, {"state": [1 + 2j] * 2, "cov": [0, 0], "loglik": [0]}, ComplexNormal(0, 3), H=H, Q=0, R=0
    )


def test_observing_a_known_state_again_leaves_the_others_alone(run):
    prior = ComplexNormal(0, [[3, 0.7 + 0.1j], [0.7 - 0.1j, 1]])
    expected = {"cov": [1 - 0.5 / 3], "state": [0.3j, (0.7 - 0.1j) * 0.1j]}
    run([0.3j] * 3, expected, prior, F=np.eye(2), H=[1, 0], Q=0, R=0)


def test_real_valued_state_noise(run):
    run([3 + 2j], {"state": [2.25 + 1j], "cov": [0.625], "pseudo_cov": [0.125]}, Q_pseudo=1)


def test_a_wide_prior_does_not_collapse(run):
    expected = {"cov": [1 / (1e-8 + 100), 1 / (1e-8 + 200)], "state": [400 / (1e-8 + 200)]}
    run([1, 3], expected, ComplexNormal(0, 1e8), Q=0, R=0.01)


def test_symmetry_does_not_drift(square_root, precision):
    model = LinearModel(np.exp(0.1j) * np.array([[1.01, 1], [0, 1.01]]), [1, 0], 1e-6, 1)
    kf = KalmanFilter(model, precision=precision, square_root=square_root)
    H = np.broadcast_to([1, 0], (10**6, 2))  # keeps the full recursion running
    cov = kf.filter(np.zeros(10**6), keep="cov", H=H).cov
    np.testing.assert_array_equal(cov, cov.conj().swapaxes(1, 2))
    assert (cov[:, 0, 0].real > 0).all()
    assert ((cov[:, 0, 0] * cov[:, 1, 1]).real > abs(cov[:, 0, 1]) ** 2).all()
    assert_close(cov[-1], cov[5000], 1e-11 if precision == "double" else 1e-4)


def test_array_layouts(rng, tmp_path):
    model, y, H = random_model(rng, 3, 2), noise(rng, 40_000, 2), noise(rng, 40_000, 2, 3)
    expected = KalmanFilter(model).filter(y, H=H).state

    def mapped(array):
        np.save(tmp_path / f"{array.ndim}.npy", array)
        return np.load(tmp_path / f"{array.ndim}.npy", mmap_mode="r")

    def unaligned(array):
        return np.frombuffer(b"-" + array.tobytes(), complex, offset=1).reshape(array.shape)

    for layout in [
        lambda array: array.repeat(2, axis=0)[::2],
        lambda array: array[::-1].copy()[::-1],
        lambda array: array.astype(">c16"),
        lambda array: array.astype(np.clongdouble),
        lambda array: pd.DataFrame(array) if array.ndim == 2 else array,
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.array,
        mapped,
        unaligned,
    ]:
        laid_out_y, laid_out_H = layout(y), layout(H)
        assert_same_bits(KalmanFilter(model).filter(laid_out_y, H=laid_out_H).state, expected)
        np.testing.assert_array_equal(np.asarray(laid_out_y), y)
        np.testing.assert_array_equal(np.asarray(laid_out_H), H)


@pytest.mark.parametrize("y", [np.int16([3, 0]), np.float32([3, 0]), pd.Series([3.0, 0.0])])
def test_real_input(run, y):
    run(y, {"state": [2, 0.75]})


@pytest.mark.parametrize("y", [[], np.empty((0, 2))])
def test_empty_input(rng, y):
    assert KalmanFilter(random_model(rng, 3, 2)).filter(y, keep="cov").cov.shape == (0, 3, 3)


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("at", [0, 1, 500, 501, 502, 503])
@pytest.mark.parametrize("bad", [np.inf, complex(1, -np.inf)])
def test_infinity_stops_at_its_sample_and_leaves_no_trace(rng, p, at, bad, precision):
    model, y = random_model(rng, p, 1), noise(rng, 600)
    expected = KalmanFilter(model, precision=precision).filter(y).state
    kf, out = KalmanFilter(model, precision=precision), np.full((601, p), 7, complex)
    with pytest.raises(FilterError, match=f"sample {at}: the observation is infinite") as caught:
        kf.filter(np.insert(y, at, bad), out={"state": out})
    assert caught.value.sample == at
    assert_same_bits(caught.value.result.state, expected[:at])
    assert (out[at:] == 7).all()
    assert_same_bits(kf.filter(y[at:]).state, expected[at:])


@pytest.mark.parametrize("name", ["F", "F_conj", "H", "H_conj", "state_offset"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(("p", "diagonal"), [(1, True), (3, True), (3, False)])
def test_a_bad_per_sample_entry_stops_at_its_sample(rng, name, bad, p, diagonal, square_root):
    model, y = random_model(rng, p, 1, diagonal=diagonal), noise(rng, 300)
    array = np.array([getattr(model, name)] * 300)
    array[200].flat[0] = bad
    kf = KalmanFilter(model, square_root=square_root)
    with pytest.raises(FilterError, match="sample 200: a matrix or offset holds NaN or infinity"):
        kf.filter(y, **{name: array})
    assert_close(kf.filter(y[200:]).state, KalmanFilter(model).filter(y).state[200:])


def test_a_missing_sample_needs_no_H_and_no_R(run):
    run([np.nan, 4j], {"state": [0, 3j]}, per_sample={"H": [np.nan, 1], "R": [np.nan, 1]})


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("sample", [np.nan, 0])
def test_overflow_is_an_error_and_never_a_value(p, sample, square_root, precision):
    model = LinearModel(3j * np.eye(p), np.zeros(p), 1, 1)
    kf = KalmanFilter(model, precision=precision, square_root=square_root)
    with pytest.raises(FilterError, match="overflowed") as caught:
        kf.filter(np.full(1000, sample), keep=("state", "cov"))
    assert np.isfinite(caught.value.result.cov).all()
    assert np.isfinite(kf.estimate.cov).all()


@pytest.mark.parametrize("p", [1, 2])
def test_silence_decays_to_zero_and_the_callers_mode_stays(p):
    kf = KalmanFilter(LinearModel(0.9 * np.eye(p), np.ones(p), 1e-3, 1), ComplexNormal(1, 1))
    states = kf.filter(np.zeros(10**6)).state
    assert not ((abs(states.real) > 0) & (abs(states.real) < sys.float_info.min)).any()
    assert not states[-1].any()
    assert np.float64(sys.float_info.min) / 4 * 4 == sys.float_info.min


@pytest.mark.parametrize("scale", [1e-140, 1, 1e135])
@pytest.mark.parametrize("p", [2, 4])
def test_a_diagonal_F_with_zeros_in_its_blocks(rng, p, scale):
    """A quarter turn, a block that only moves Im to Re, no memory, and almost a quarter."""
    F, F_conj = np.diag([0.9j, -0.25j, 0, 1e-17 + 0.5j][:p]), np.diag([0, 0.25j, 0, 0][:p])
    model = LinearModel(F, np.ones(p), 1, 1, F_conj=F_conj, Q_pseudo=0.5j, R_pseudo=0.3)
    y, H = noise(rng, 60), noise(rng, 60, 1, p)
    expected = augmented_filter(model, y, H=H)["state"]
    variances = {
        name: scale**2 * getattr(model, name) for name in ("Q", "R", "Q_pseudo", "R_pseudo")
    }
    kf = KalmanFilter(model.replace(**variances), ComplexNormal(0, scale**2))
    assert_close(kf.filter(scale * y, H=H).state / scale, expected)
