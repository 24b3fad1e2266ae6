"""Arguments, results and manners of KalmanFilter."""

import pickle
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from helpers import (
    EVERYTHING,
    assert_close,
    assert_same_bits,
    noise,
    random_model,
    random_per_sample,
    sliced,
)
from reference import augmented_filter

from wlkf import ComplexNormal, FilterError, KalmanFilter, LinearModel

TWO_STATES = LinearModel([[0.9j, 1], [0, 0.5]], [1, 1j], 1, 1, Q_pseudo=0.5)


@pytest.mark.parametrize("sample_shape", [(), (1,)])
def test_shapes(sample_shape):
    result = KalmanFilter(TWO_STATES).filter(np.ones((5, *sample_shape)), (*EVERYTHING, "rejected"))
    like_y = (5, *sample_shape)
    shapes = [(5, 2)] * 2 + [like_y] * 2 + [(5, 2, 2)] * 2 + [(5, 2, 1)] * 2 + [(5,)] * 2
    shapes += [(5, 2, 2)] * 2 + [(5, 1, 1)] * 2 + [(5,)]
    assert [array.shape for array in result.as_dict().values()] == shapes


def test_a_result_says_how_to_keep_what_it_lacks():
    result = KalmanFilter(TWO_STATES).filter([1])
    with pytest.raises(AttributeError, match=r"cov was not kept; pass keep=\('state', 'cov'\)"):
        _ = result.cov
    with pytest.raises(AttributeError, match=r"no result 'x'.*offers state, predicted_state"):
        _ = result.x
    assert_same_bits(pickle.loads(pickle.dumps(result)).state, result.state)


def test_out_takes_any_layout_and_stands_for_keep(rng):
    y = noise(rng, 50_000)
    expected = KalmanFilter(TWO_STATES).filter(y, keep=("output", "nis", "state"))
    out = {"output": np.empty(50_000, complex), "nis": np.empty(100_000, ">f8")[::-2]}
    result = KalmanFilter(TWO_STATES).filter(y, out=out)
    assert list(result.as_dict()) == ["output", "nis"]
    for name, array in out.items():
        assert getattr(result, name) is array
        np.testing.assert_array_equal(array, getattr(expected, name))
    assert_same_bits(KalmanFilter(TWO_STATES).filter(y, "state", out).state, expected.state)


def test_complex64_stays_complex64_with_double_arithmetic_and_no_full_copy(rng):
    y = noise(rng, 2_000_000).astype(np.complex64)
    expected = KalmanFilter(TWO_STATES).filter(y.astype(complex), keep="output").output
    tracemalloc.start()
    result = KalmanFilter(TWO_STATES).filter(y, keep="output")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same_bits(result.output, expected.astype(np.complex64))
    assert peak < 1.1 * y.nbytes


@pytest.mark.parametrize(
    ("y", "dtype"),
    [
        (1j, complex),
        (np.complex64(1j), np.complex64),
        (np.complex64([1j]), np.complex64),
        (np.array([1j], ">c8"), np.complex64),
        (np.array(1j), complex),
        ([1j], complex),
    ],
)
def test_step_takes_any_form_of_sample(y, dtype, precision):
    state = KalmanFilter(LinearModel(1, 1, 1, 1), precision=precision).step(y)
    assert state.dtype == dtype
    assert_close(state, [2j / 3], 1e-6)


def test_short_forms_per_sample(rng):
    y, scalars, vectors = noise(rng, 9), 1 + rng.random(9), 1 + rng.random((9, 2))
    short = {"F": 0.4j * scalars, "H": 1j * vectors, "Q": vectors, "R": scalars}
    full = {
        "F": 0.4j * scalars[:, None, None] * np.eye(2),
        "H": 1j * vectors[:, None],
        "Q": vectors[:, None] * np.eye(2),
        "R": scalars[:, None, None],
        "state_offset": np.outer(scalars, [1, 1]),
    }
    result = KalmanFilter(TWO_STATES).filter(y, state_offset=scalars, F_conj=None, **short)
    assert_close(result.state, augmented_filter(TWO_STATES, y, **full)["state"])


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 2)])
def test_predict_then_update_is_a_step(rng, p, q, square_root, isa):
    model, y = random_model(rng, p, q), noise(rng, 12, q)
    ahead = random_per_sample(rng, 12, p, q, ["F", "Q", "Q_pseudo", "state_offset"])
    seen = random_per_sample(rng, 12, p, q, ["H", "R", "R_pseudo"])
    for dynamics, sensor in [({}, {}), (ahead, seen)]:
        expected = augmented_filter(model, y, **dynamics, **sensor)
        kf = KalmanFilter(model, square_root=square_root)
        for n in range(12):
            assert_close(kf.predict(**sliced(dynamics, n)), expected["predicted_state"][n])
            assert_close(kf.update(y[n], **sliced(sensor, n)), expected["state"][n])
            assert_close(kf.estimate.pseudo_cov, expected["pseudo_cov"][n])


def test_updates_in_a_row_add_information(square_root):
    kf = KalmanFilter(LinearModel(0.5, 1, 9, 1), square_root=square_root)
    assert_close([kf.update(3j), kf.update(3j), kf.update(None)], [[1.5j], [2j], [2j]])
    assert_close(kf.estimate.cov, [[1 / 3]])


def test_forecast_leaves_the_filter_where_it_was(rng):
    model, y = random_model(rng, 3, 2), noise(rng, 10, 2)
    y[6:] = np.nan
    kf, expected = KalmanFilter(model), augmented_filter(model, y)
    kf.filter(y[:6])
    for name, array in kf.forecast(4).as_dict().items():
        assert_close(array, expected[name][6:])
    assert_close(kf.estimate.mean, expected["state"][5])
    assert_close(kf.step(np.nan), expected["state"][6])


def test_an_estimate_serves_as_the_next_prior(rng):
    y, kf = noise(rng, 10), KalmanFilter(TWO_STATES)
    kf.filter(y[:5])
    assert_close(KalmanFilter(TWO_STATES, kf.estimate).filter(y[5:]).state, kf.filter(y[5:]).state)


Y = np.ones(3, complex)
BAD_CALLS = [
    ({"y": np.ones((3, 1, 1))}, ValueError, r"y must have shape \(T,\) or \(T, 1\).*\(3, 1, 1\)"),
    ({"y": np.ones((3, 2))}, ValueError, r"\(T, 1\).*\(3, 2\)"),
    ({"y": 1}, ValueError, r"got \(\)"),
    ({"y": ["1"]}, TypeError, "y must hold numbers"),
    ({"y": None}, TypeError, "y must hold numbers"),
    ({"y": [[1], [1, 2]]}, ValueError, "y has rows of different lengths"),
    ({"keep": "states"}, ValueError, "did you mean 'state'"),
    ({"keep": 1}, TypeError, "keep must be"),
    ({"out": np.empty((3, 2), complex)}, TypeError, "out must map names"),
    ({"out": {"x": Y}}, ValueError, "a name in out cannot be 'x'"),
    ({"out": {"state": np.empty((3, 2))}}, TypeError, "must be complex, got float64"),
    ({"out": {"state": np.empty((4, 2), complex)}}, ValueError, r"\(3, 2\); got \(4, 2\)"),
    ({"out": {"state": np.broadcast_to(0j, (3, 2))}}, ValueError, "read-only"),
    ({"out": {"output": Y}}, ValueError, "shares memory with y"),
    ({"P": Y}, TypeError, "'P' is no part of a model"),
    ({"H": np.ones((2, 2))}, ValueError, r"H must have shape \(3, 1, 2\).*got \(2, 2\)"),
    ({"H": Y}, ValueError, "multiple of the identity"),
    ({"F": np.ones((3, 2))}, ValueError, r"F must have shape \(3, 2, 2\)"),
    ({"R": [1, 1, -1]}, ValueError, "at sample 2, R must be positive semidefinite"),
    ({"R": [1, np.nan, 1]}, ValueError, "at sample 1, R must be finite"),
    ({"R": [1, 1j, 1]}, ValueError, "at sample 1, R must be Hermitian"),
    ({"Q": [1, 1, 0.4]}, ValueError, "at sample 2, the model's Q_pseudo is too large for Q"),
]


@pytest.mark.parametrize(("arguments", "error", "message"), BAD_CALLS)
def test_bad_arguments_change_nothing(arguments, error, message):
    kf = KalmanFilter(TWO_STATES)
    before = kf.estimate
    with pytest.raises(error, match=message):
        kf.filter(**{"y": Y} | arguments)
    assert kf.estimate == before


def test_bad_single_samples():
    kf = KalmanFilter(TWO_STATES)
    with pytest.raises(ValueError, match=r"y must have shape \(1,\) or be a scalar; got \(2,\)"):
        kf.step(np.ones(2, complex))
    with pytest.raises(ValueError, match=r"H must have shape \(1, 2\).*got \(2, 1\)"):
        kf.step(1j, H=np.ones((2, 1), complex))
    with pytest.raises(TypeError, match=r"predict\(\) does not use H"):
        kf.predict(H=[1, 1])
    with pytest.raises(FilterError, match="sample 0: the observation is infinite") as caught:
        kf.step(np.inf)
    assert pickle.loads(pickle.dumps(caught.value)).sample == 0
    assert kf.estimate == KalmanFilter(TWO_STATES).estimate


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": "model.toml"}, TypeError, "model must be a LinearModel, got str"),
        ({"prior": (0, 1)}, TypeError, "prior must be a ComplexNormal"),
        ({"prior": ComplexNormal([0], 1)}, ValueError, "prior must have 2 states.*got 1"),
        ({"precision": "half"}, ValueError, "precision cannot be 'half'"),
        ({"widely_linear": "no"}, TypeError, "widely_linear must be True or False"),
        ({"gate": 3}, ValueError, "gate must be above 0 and below 1, got 3"),
        ({"gate": 1 - 1e-12, "precision": "single"}, ValueError, "single precision rounds"),
        ({"model": LinearModel(1, 1, [1, 1e-50], 1), "precision": "single"}, ValueError, "1e-50"),
        ({"gate_patience": 0}, ValueError, "gate_patience must be from 1"),
        ({"model": LinearModel(1, 1, 1e-50, 1), "precision": "single"}, ValueError, "Q has values"),
    ],
)
def test_bad_settings(arguments, error, message):
    with pytest.raises(error, match=message):
        KalmanFilter(**{"model": TWO_STATES} | arguments)


def test_results_too_large_for_memory_are_refused_with_their_size():
    with pytest.raises(MemoryError, match=r"keeping cov .* needs 64,000\.0 GB"):
        KalmanFilter(TWO_STATES).filter(np.broadcast_to(0j, 10**12), keep="cov")


def test_a_second_thread_is_refused_while_the_first_runs_without_the_gil(rng):
    model, y = random_model(rng, 64, 1), noise(rng, 100)
    kf, stop, refusals = KalmanFilter(model), threading.Event(), []

    def intrude():
        while not (refusals or stop.is_set()):
            try:
                _ = kf.settled
            except RuntimeError as error:
                refusals.append(str(error))

    thread = threading.Thread(target=intrude)
    thread.start()
    for _ in range(1000):
        try:
            kf.filter(y, H=np.ones((100, 64), complex))
        except RuntimeError as error:
            refusals.append(str(error))
        if refusals:
            break
    stop.set()
    thread.join()
    assert "busy in another call" in refusals[0]


def test_the_instruction_set_can_be_forced(isa, monkeypatch):
    assert KalmanFilter(LinearModel(np.eye(5), 1, 1, 1)).instruction_set == isa
    monkeypatch.setenv("WLKF_ISA", "mmx")
    with pytest.raises(ValueError, match="WLKF_ISA is 'mmx'"):
        KalmanFilter(TWO_STATES)


def test_importing_loads_nothing_heavy():
    code = "import sys, wlkf; print(*{'scipy', 'click', 'rich', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 2), (16, 1)])
def test_complex64_is_the_double_result_rounded(isa, rng, p, q):
    model, y = random_model(rng, p, q), noise(rng, 1501, q).astype(np.complex64)
    y[700], y[1400] = np.nan, np.inf
    results = []
    for signal in (y, y.astype(complex)):
        with pytest.raises(FilterError, match="sample 1400") as caught:
            KalmanFilter(model).filter(signal, keep=("state", "output"))
        results.append(caught.value.result)
    assert_same_bits(results[0].state, results[1].state.astype(np.complex64))
    assert_same_bits(results[0].output, results[1].output.astype(np.complex64))
