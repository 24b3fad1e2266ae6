import datetime
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, assert_same_bits, chunks, noise, random_arrays
from reference import augment, stack
from scipy.linalg import solve_continuous_lyapunov

from wlkf import ContinuousModel, KalmanFilter

WALK = ContinuousModel(F=0, H=1, Q=1, R=1)
DAY = np.datetime64("2024-02-28")
# Clocks go back, so the second and the third are both 02:30.
ZONED = pd.date_range("2024-10-27 01:30", periods=4, freq="h", tz="Europe/Berlin")
NAIVE = ZONED.tz_convert(None)


def stable_model(rng, p, **options):
    arrays = random_arrays(rng, p, 1, **options)
    return ContinuousModel(**arrays | {"F": arrays["F"] - np.eye(p)})


def exact_step(model, interval):
    """The augmented step in closed form over the eigenvectors, to 60 digits."""
    with mpmath.workdps(60):
        F, Q = augment(model.F, model.F_conj), augment(model.Q, model.Q_pseudo)
        rates, V = mpmath.eig(mpmath.matrix(F.tolist()))
        W = V**-1

        def integral(rate):
            return mpmath.expm1(rate * interval) / rate

        modal = W * mpmath.matrix(Q.tolist()) * W.H
        for i, j in np.ndindex(F.shape):
            modal[i, j] *= integral(rates[i] + mpmath.conj(rates[j]))
        offset = mpmath.matrix(stack(model.state_offset).tolist())
        results = (
            V * mpmath.diag([mpmath.exp(rate * interval) for rate in rates]) * W,
            V * modal * V.H,
            V * mpmath.diag(list(map(integral, rates))) * W * offset,
        )
        return [np.array(result.tolist(), complex) for result in results]


def intervals(*arguments, **options):
    return WALK.per_sample(*arguments, **options)["Q"].real.ravel().tolist()


@pytest.mark.parametrize("interval", [1e-12, 0.3, 7.0, 100.0, 1e6, 1e300])
def test_steps_are_exact(rng, interval):
    model = stable_model(rng, 2)
    step, (F, Q, offset) = model.discretize(interval), exact_step(model, interval)
    assert_close(augment(step.F, step.F_conj), F, 1e-13)
    assert_close(augment(step.Q, step.Q_pseudo), Q, 1e-14)
    assert_close(stack(step.state_offset), offset.ravel(), 1e-14)
    assert_same_bits(step.R_pseudo, model.R_pseudo)


@pytest.mark.parametrize("interval", [1e-10, 1.0, 3e6, 1e12])
def test_a_stiff_model_keeps_its_slow_state(interval):
    F = [[-1e9 + 2e9j, 1e9], [1e-7, -1e-6 + 3e-6j]]
    model = ContinuousModel(F, [1, 0], [1e9, 1e-6], 1, F_conj=[[1e8, 0], [0, 2e-7j]])
    step, (F, Q, _) = model.discretize(interval), exact_step(model, interval)
    assert_close(augment(step.F, step.F_conj), F, 1e-13)
    assert_close(augment(step.Q, step.Q_pseudo), Q, 1e-13)


@pytest.mark.parametrize("t", [1e-30, 0.1, 1e30])
def test_integrators_are_exact_in_every_entry(t):
    step = ContinuousModel(np.eye(3, k=1), [1, 0, 0], [0, 0, 1], 1).discretize(t)
    powers = np.array([t**2 / 2, t, 1])
    Q = np.outer(powers, powers) * t / (5 - np.add.outer(range(3), range(3)))
    np.testing.assert_allclose(step.Q, Q, rtol=1e-14)
    np.testing.assert_allclose(step.F, [[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]], rtol=1e-14)


def test_mixed_units(rng):
    model, x = stable_model(rng, 2), np.array([1e-12, 1e12])
    ratios, products = np.outer(x, 1 / x), np.outer(x, x)
    scaled = model.replace(
        F=model.F * ratios,
        F_conj=model.F_conj * ratios,
        Q=model.Q * products,
        Q_pseudo=model.Q_pseudo * products,
    )
    assert_close(scaled.discretize(2).Q / products, model.discretize(2).Q, 1e-13)
    assert_close(scaled.stationary().cov / products, model.stationary().cov, 1e-13)


def test_stationary(rng):
    model = stable_model(rng, 3)
    F, normal = augment(model.F, model.F_conj), model.stationary()
    expected = solve_continuous_lyapunov(F, -augment(model.Q, model.Q_pseudo))
    assert_close(augment(normal.cov, normal.pseudo_cov), expected)
    assert_close(stack(normal.mean), -np.linalg.solve(F, stack(model.state_offset)))


@pytest.mark.parametrize("F", [0, 1j, 0.1, [[-1, 1], [1, -1]], [[0, 1], [-3, 0]]])
def test_no_stationary_distribution(F):
    with pytest.raises(ValueError, match="no stationary distribution"):
        ContinuousModel(F, 1, 1, 1).stationary()


@pytest.mark.parametrize("growth", [-1, 0, 0.01])
def test_singular_noise_stays_valid(rng, growth):
    turn = np.exp(0.7j)  # noise along one line, which decays faster than the line across it
    model = ContinuousModel(growth - 1, 1, 1, 1, F_conj=-turn, Q_pseudo=turn)
    times = np.cumsum(10 ** rng.uniform(-9, 3, 2000))
    matrices = model.per_sample(times)
    assert (abs(matrices["Q_pseudo"]) <= matrices["Q"].real * (1 + 1e-11)).all()
    state = KalmanFilter(model.discretize(1)).filter(noise(rng, 2000), **matrices).state
    assert np.isfinite(state).all()


def test_irregular_samples_equal_a_fine_grid_with_gaps(rng):
    model, ticks = stable_model(rng, 2), np.sort(rng.choice(200, 30, replace=False))
    y, grid = noise(rng, 30), np.full(200, np.nan, complex)
    grid[ticks] = y
    kf = KalmanFilter(model.discretize(0.125))
    expected = kf.copy().filter(grid).state[ticks]
    assert_close(kf.filter(y, **model.per_sample(ticks, start=-1, unit=8)).state, expected)


def test_equal_times_are_samples_of_one_state():
    model = ContinuousModel(-1 + 2j, 1, 5, 1, state_offset=3)
    result = KalmanFilter(model.discretize(1)).filter([3j, 3j], **model.per_sample([4.5, 4.5]))
    assert_close(result.state.ravel(), [1.5j, 2j])


def test_any_chunking_gives_the_same_bits(rng):
    model, times = stable_model(rng, 2), np.cumsum(10 ** rng.uniform(-3, 3, 3000))
    whole = model.per_sample(times, start=0)
    for part in chunks(rng, len(times), 1000):
        start = times[part.start - 1] if part.start else 0
        for name, array in model.per_sample(times[part], start).items():
            assert_same_bits(array, whole[name][part])


def test_strictly_linear_models_stay_so(rng):
    step = stable_model(rng, 3).replace(F_conj=0, Q_pseudo=0).discretize(5)
    assert not step.F_conj.any()
    assert not step.Q_pseudo.any()


def test_timestamps_lose_no_precision():
    late = 1_700_000_000_000_000_001
    assert intervals([late, late + 1, late + 4], start=late - 2) == [2, 1, 3]
    assert intervals([late], start=1.7e18) == [1]
    assert intervals(np.array([2**64 - 3, 2**64 - 1], np.uint64), start=2**64 - 4) == [1, 2]
    assert intervals(np.array([-100, 100], np.int8)) == [0, 200]
    assert intervals([-(2**63), 2**63 - 1]) == [0, 2.0**64]
    assert intervals([1478606640000, 1478606640001], unit=1000) == [0, 0.001]
    assert intervals(np.array([late, late + 1], "datetime64[ns]")) == [0, 1e-9]
    assert intervals([]) == []


def test_calendar_times():
    days, hour = DAY + np.array([0, 2]), np.timedelta64(1, "h")
    assert intervals(days) == [0, 172800]
    assert intervals(days.astype(">M8[ms]"), start=DAY - hour, unit=hour) == [1, 48]
    assert intervals(days - DAY, unit=datetime.timedelta(days=1)) == [0, 2]
    assert intervals(np.array(["2024-02", "2024-03"], "datetime64[M]"), unit=24 * hour) == [0, 29]
    index = pd.to_datetime(days)
    assert intervals(index, start=index[0] - pd.Timedelta(1, "ns"))[0] == 1e-9
    assert intervals(pd.Series(index), start=datetime.date(2024, 2, 27), unit=hour) == [24, 48]


@pytest.mark.parametrize("index", [ZONED, ZONED.tz_convert("UTC").as_unit("s"), NAIVE])
@pytest.mark.parametrize(
    "form", [pd.Index, pd.Series, list, np.array, lambda index: list(index.to_pydatetime())]
)
def test_the_times_of_pandas_and_python(index, form):
    assert intervals(form(index)) == [0, 3600, 3600, 3600]
    assert intervals(form(index[:0]), start=index[0]) == []
    for start in index[1], index[1].to_pydatetime():
        assert intervals(form(index[2:]), start=start) == [3600, 3600]


def test_dates_durations_and_several_zones():
    assert intervals([datetime.date(2024, 2, 28), datetime.datetime(2024, 3, 1)]) == [0, 172800]
    assert intervals([datetime.timedelta(0), pd.Timedelta(1, "ns")]) == [0, 1e-9]
    assert intervals([ZONED[0], ZONED[1].tz_convert("Asia/Tokyo").to_pydatetime()]) == [0, 3600]
    assert intervals([ZONED[0], ZONED[0] + pd.Timedelta(1, "ns")]) == [0, 1e-9]
    assert intervals(NAIVE.to_numpy()[1:2], start=ZONED[0]) == [3600]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: intervals([1, 5, 3]), ValueError, r"sample 2: times\[2\] is 3, .*\[1\] = 5"),
        (lambda: intervals(np.array([5, 3], np.uint8)), ValueError, "backward at sample 1"),
        (lambda: intervals([DAY, DAY - 1]), ValueError, "2024-02-27, .* 2024-02-28"),
        (lambda: intervals([1.0], start=1.5), ValueError, "is 1.0, after start = 1.5"),
        (lambda: intervals([1, np.nan]), ValueError, "missing or infinite at sample 1"),
        (lambda: intervals([DAY, np.datetime64("NaT")]), ValueError, "missing"),
        (lambda: intervals(np.ma.masked_equal([1, 2], 2)), ValueError, "missing"),
        (lambda: intervals([-1e308, 1e308]), ValueError, "too long"),
        (lambda: intervals([1e308], start=-1e308), ValueError, "too long"),
        (lambda: intervals([[1, 2]]), ValueError, r"shape \(T,\)"),
        (lambda: intervals([1j]), TypeError, "times must hold real numbers"),
        (lambda: intervals([DAY], start=0), TypeError, "start must be of the kind"),
        (lambda: intervals([ZONED[0], NAIVE[1]]), TypeError, "mixes times that have a zone"),
        (lambda: intervals(ZONED, start=NAIVE[0]), TypeError, "times has a zone and start has"),
        (lambda: intervals(ZONED, start=DAY), TypeError, "times has a zone and start has none"),
        (lambda: intervals(NAIVE, start=ZONED[0]), TypeError, "start has a zone and times has"),
        (lambda: intervals([ZONED[0], pd.NaT]), ValueError, "missing or infinite at sample 1"),
        (lambda: intervals(ZONED.insert(1, pd.NaT)), ValueError, "missing"),
        (lambda: intervals([NAIVE[0], pd.Timedelta(1)]), TypeError, "or dates, or durations"),
        (lambda: intervals([1], start=[0]), ValueError, "start must be one time"),
        (lambda: intervals([DAY], unit=60), TypeError, "unit must be a timedelta64"),
        (lambda: intervals([DAY], unit=np.timedelta64(1, "M")), ValueError, "fixed length"),
        (lambda: intervals([1], unit=np.timedelta64(1, "s")), TypeError, "unit must be a number"),
        (lambda: intervals([1], unit=0), ValueError, "unit must be above 0"),
        (lambda: WALK.discretize(-1), ValueError, "step must be at least 0"),
        (lambda: WALK.discretize(np.timedelta64(1, "ns")), TypeError, "step must be a number"),
        (lambda: WALK.replace(F=1).discretize(1e4), ValueError, "overflows in an interval"),
        (lambda: WALK.replace(Q_pseudo=2), ValueError, "Q_pseudo is too large"),
        (lambda: KalmanFilter(WALK), TypeError, "must be a LinearModel"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_model_is_a_value(rng):
    model = stable_model(rng, 2)
    assert pickle.loads(pickle.dumps(model)) == model
    assert (model.n_states, model.n_observations) == (2, 1)
    assert repr(WALK) == "ContinuousModel(F=0, H=1, Q=1, R=1)"
    with pytest.raises(AttributeError, match="immutable"):
        model.F = 0
