import pickle
import tracemalloc

import mpmath
import numpy as np
import pytest
from helpers import (
    SEED,
    assert_close,
    assert_matches,
    assert_same_bits,
    chunks,
    noise,
    random_model,
    random_per_sample,
    random_prior,
    sliced,
    with_gaps,
)
from reference import NAMES, JointGaussian, augmented_filter, matrices_at, stack

import wlkf
from wlkf import ComplexNormal, FilterError, FixedLagSmoother, KalmanFilter, LinearModel, smooth

pytestmark = pytest.mark.usefixtures("isa")
MOMENTS = ("state", "cov", "pseudo_cov")
SIZES = [(1, 1), (1, 2), (2, 1), (3, 1), (4, 1), (4, 3), (5, 1), (9, 2)]


def whole_stream(smoother, y, keep=MOMENTS, **per_sample):
    parts = smoother.filter(y, keep, **per_sample), smoother.flush(keep)
    return wlkf.Result({n: np.concatenate([getattr(part, n) for part in parts]) for n in keep})


@pytest.mark.parametrize(("p", "q"), SIZES)
@pytest.mark.parametrize("names", [[], ["H"], NAMES], ids=len)
def test_both_smoothers_equal_the_joint_gaussian(rng, p, q, names, square_root, precision):
    model, prior = random_model(rng, p, q, diagonal=p == 3), random_prior(rng, p)
    given = random_per_sample(rng, 12, p, q, names) if names else {}
    y, joint = with_gaps(rng, noise(rng, 12, q)), JointGaussian(model, 12, prior, **given)
    settings = {"square_root": square_root, "precision": precision}
    tolerance = 1e-10 if precision == "double" else 2e-4

    expected = joint.given(y)
    H, H_conj = (given.get(name, getattr(model, name)) for name in ("H", "H_conj"))
    x = expected["state"][..., None]
    expected["output"] = (H @ x + H_conj @ x.conj())[..., 0]
    for keep in ((*MOMENTS, "output"), ("state",)):
        assert_matches(smooth(model, y, prior, keep, **settings, **given), expected, tolerance)
        long_lag = FixedLagSmoother(model, 20, prior, **settings)
        assert_matches(whole_stream(long_lag, y, keep, **given), expected, tolerance)
    loglik = smooth(model, y, prior, "loglik", **settings, **given).loglik
    assert loglik.sum() == pytest.approx(expected["loglik"], rel=tolerance)

    each = [joint.up_to(y, n + 3) for n in range(12)]
    expected = {name: [each[n][name][n] for n in range(12)] for name in MOMENTS}
    result = whole_stream(FixedLagSmoother(model, 3, prior, **settings), y, **given)
    assert_matches(result, expected, tolerance)


@pytest.mark.parametrize("seed", range(60))
def test_singular_statistics_of_any_rank(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.integers(1, 4, 2)
    model = random_model(rng, p, q, Q_rank=rng.integers(2 * p), R_rank=rng.integers(2 * q))
    prior = random_prior(rng, p, rank=rng.integers(2 * p + 1))
    y = with_gaps(rng, model.simulate(4, rng, prior)[1])
    expected = JointGaussian(model, 4, prior).given(y, floor=1e-11)
    for keep in (MOMENTS, ("state",)):
        for name, array in smooth(model, y, prior, keep).as_dict().items():
            np.testing.assert_allclose(array, expected[name], atol=1e-6, err_msg=name)


def rauch_tung_striebel(model, y, **per_sample):
    """On the augmented equations, for streams too long for the joint Gaussian."""
    filtered, p = augmented_filter(model, y, **per_sample), model.n_states
    F, _, Q, _, offset = matrices_at(model, {}, 0)
    states = [stack(x) for x in filtered["state"]]
    pairs = zip(filtered["cov"], filtered["pseudo_cov"], strict=True)
    covs = [np.block([[C, P], [P.conj(), C.conj()]]) for C, P in pairs]
    for n in reversed(range(len(y) - 1)):
        ahead = F @ covs[n] @ F.conj().T + Q
        J = covs[n] @ F.conj().T @ np.linalg.inv(ahead)
        states[n] = states[n] + J @ (states[n + 1] - F @ states[n] - offset)
        covs[n] = covs[n] + J @ (covs[n + 1] - ahead) @ J.conj().T
    states, covs = np.array(states), np.array(covs)
    return {"state": states[:, :p], "cov": covs[:, :p, :p], "pseudo_cov": covs[:, :p, p:]}


@pytest.mark.parametrize(("p", "q"), [(1, 1), (4, 1), (9, 2)])
@pytest.mark.parametrize("varies", [False, True])
def test_many_segments_with_settled_stretches(rng, p, q, varies):
    model, y = random_model(rng, p, q), noise(rng, 1500, q)
    y[[0, 700, 701, 1499]] = np.nan
    given = {"H": noise(rng, 1500, q, p)} if varies else {}
    expected = rauch_tung_striebel(model, y, **given)
    assert_matches(smooth(model, y, keep=MOMENTS, **given), expected, 1e-10)
    assert_matches(smooth(model, y, **given), expected, 1e-10)


def test_converted_blocks_give_the_same_bits(rng):
    model, y = random_model(rng, 2, 1), with_gaps(rng, noise(rng, 70_000), 0.001).astype("F")
    expected = smooth(model, y.astype(complex), keep=("state", "output", "loglik"))
    for name, array in smooth(model, y, keep=("state", "output", "loglik")).as_dict().items():
        assert_same_bits(array, getattr(expected, name).astype(array.dtype))
    lagged = FixedLagSmoother(model, 2)
    expected = whole_stream(lagged.copy(), y.astype(complex), ["output"]).output
    assert_same_bits(whole_stream(lagged, y, ["output"]).output, expected.astype("F"))


def precise_smoother(model, y, prior_variance):
    """States and variances of a strictly linear model, by Rauch, Tung and Striebel."""
    with mpmath.workdps(400):
        F, H, Q, R = (mpmath.matrix(getattr(model, name).tolist()) for name in "FHQR")
        x, M, rows = mpmath.zeros(F.rows, 1), prior_variance * mpmath.eye(F.rows), []
        for sample in y:
            x, M = F * x, F * M * F.H + Q
            if not np.isnan(sample):
                G = M * H.H * (H * M * H.H + R) ** -1
                x, M = x + G * (mpmath.matrix([complex(sample)]) - H * x), M - G * H * M
            rows.append((x, M))
        for n in reversed(range(len(y) - 1)):
            x, M = rows[n]
            ahead = F * M * F.H + Q
            J = M * F.H * ahead**-1
            rows[n] = x + J * (rows[n + 1][0] - F * x), M + J * (rows[n + 1][1] - ahead) * J.H
    states = [[complex(value) for value in x] for x, _ in rows]
    return np.array(states), np.array([[complex(M[i, i]) for i in range(M.rows)] for _, M in rows])


TURNING = np.exp(0.3j) * np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])


@pytest.fixture(
    scope="module",
    params=[
        (LinearModel(TURNING, [1j, 0, 0], [0, 0, 1e-4], 0.01), 1e6, slice(0)),
        (LinearModel(TURNING, [1j, 0, 0], [0, 0, 1e-4], 0.01), 1e14, slice(0, 3)),
        (LinearModel(TURNING, [1j, 0, 0], 0, 1), 1, slice(0)),
        (LinearModel(1j, 1, 0.1, 1), 1e16, slice(0, 5)),
        (LinearModel([[1.3j, 1], [0, 1.25]], [1, 0.5j], 1, 1), 1, slice(15, 65)),
        (LinearModel([[0.2j, 1], [0.1, 0.9]], [1, 0.5j], 0, 1), 1e10, slice(0)),
    ],
    ids=["wide", "diffuse", "no noise", "one state", "long gap", "fading"],
)
def wide_problem(request):
    model, prior_variance, gap = request.param
    y = noise(np.random.default_rng(SEED), 80)
    y[gap] = np.nan
    return model, ComplexNormal(0, prior_variance), y, *precise_smoother(model, y, prior_variance)


def test_wide_filtered_covariances_lose_no_digits(wide_problem, square_root):
    model, prior, y, states, variances = wide_problem
    result = smooth(model, y, prior, MOMENTS, square_root=square_root)
    np.testing.assert_allclose(result.cov.diagonal(axis1=1, axis2=2), variances, rtol=1e-7)
    alone = smooth(model, y, prior, square_root=square_root)
    lagged = FixedLagSmoother(model, 79, prior, square_root=square_root).filter(y)
    for estimate in (result.state, alone.state, lagged.state):
        count = len(estimate)
        assert (abs(estimate - states[:count]) < 1e-7 * np.sqrt(variances[:count].real)).all()


def test_entry_n_of_a_per_sample_matrix_leads_into_sample_n():
    result = smooth(LinearModel(1, 1, 1, 1), [np.nan, np.nan, 102j], keep=MOMENTS, Q=[0, 0, 100])
    assert_close(result.state[:, 0], [1j, 1j, 101j])
    assert_close(result.cov[:, 0, 0], [101 / 102] * 3)


def test_the_conventional_smoother(rng):
    model, y = random_model(rng, 2, 1), noise(rng, 8)
    expected = JointGaussian(LinearModel(model.F, model.H, model.Q, model.R), 8).given(y)
    model = model.replace(state_offset=0)
    lagged = whole_stream(FixedLagSmoother(model, 8, widely_linear=False), y)
    for result in (smooth(model, y, keep=MOMENTS, widely_linear=False), lagged):
        assert_close(result.state, expected["state"])
        assert not result.pseudo_cov.any()


@pytest.mark.parametrize(("p", "q"), SIZES)
@pytest.mark.parametrize("names", [[], ["H"], ["F", "Q", "Q_pseudo"]], ids=len)
def test_any_chunking_and_pickling_give_the_same_bits(rng, p, q, names):
    model, y = random_model(rng, p, q), noise(rng, 300, q)
    y[[100, 101, 250]] = np.nan
    cycle = random_per_sample(rng, 6, p, q, names) if names else {}
    given = {name: np.concatenate([array] * 50) for name, array in cycle.items()}
    smoother, keep = FixedLagSmoother(model, 5, ComplexNormal(0, 1e9)), (*MOMENTS, "output")
    expected, parts = whole_stream(smoother, y, keep, **given), []
    smoother.filter(y[:3])
    smoother.reset()
    for part in chunks(rng, len(y)):
        parts.append(smoother.filter(y[part], keep, **sliced(given, part)))
        if rng.random() < 0.3:
            smoother = pickle.loads(pickle.dumps(smoother))
    parts.append(smoother.flush(keep))
    for name, array in expected.as_dict().items():
        assert_same_bits(np.concatenate([getattr(part, name) for part in parts]), array)


def test_no_lag_is_the_filter_and_a_stream_goes_on_after_a_flush(rng):
    model, y = random_model(rng, 2, 1), noise(rng, 20)
    assert_close(FixedLagSmoother(model, 0).filter(y).state, augmented_filter(model, y)["state"])
    smoother = FixedLagSmoother(model, 3)
    expected = whole_stream(smoother.copy(), y).state
    whole_stream(smoother, y[:10])
    assert_close(whole_stream(smoother, y[10:]).state, expected[10:])
    assert smoother.flush().state.shape == smooth(model, []).state.shape == (0, 2)


def test_an_infinite_sample(rng):
    model, y = random_model(rng, 2, 1), noise(rng, 30)
    with pytest.raises(FilterError, match="sample 20: the observation is infinite"):
        smooth(model, np.insert(y, 20, np.inf))
    smoother, out = FixedLagSmoother(model, 3), np.zeros((31, 2), complex)
    expected = smoother.copy().filter(y).state
    with pytest.raises(FilterError, match="sample 20") as caught:
        smoother.filter(np.insert(y, 20, np.inf), out={"state": out})
    assert_same_bits(caught.value.result.state, expected[:17])
    assert_same_bits(out[:17], expected[:17])
    assert_same_bits(smoother.filter(y[20:]).state, expected[17:])


def test_states_alone_need_no_covariance_per_sample(rng):
    model, y = random_model(rng, 8, 1), with_gaps(rng, noise(rng, 100_000), 0.001)
    tracemalloc.start()
    states = smooth(model, y).state
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * states.nbytes
    assert_close(states[-1], KalmanFilter(model).filter(y).state[-1])


def test_bad_requests(rng):
    model = random_model(rng, 20, 1)
    with pytest.raises(MemoryError, match=r"keeping cov .* needs 6,40\d\.\d GB"):
        smooth(model, np.broadcast_to(0j, 10**9), keep="cov")
    with pytest.raises(MemoryError, match="a lag of 1,000,000,000 needs"):
        FixedLagSmoother(model, 10**9)
    with pytest.raises(ValueError, match="lag must be from 0"):
        FixedLagSmoother(model, -1)
    with pytest.raises(ValueError, match="cannot be 'gain'"):
        smooth(model, [1], keep="gain")
