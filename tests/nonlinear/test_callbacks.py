"""Compiled callbacks, and callbacks that fail."""

import ctypes
import sys

import numba
import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, noise
from reference import augmented_filter
from scipy import LowLevelCallable

from wlkf import (
    ExtendedKalmanFilter,
    FilterError,
    LinearModel,
    NonlinearModel,
    UnscentedKalmanFilter,
)

both = pytest.mark.parametrize("make", [ExtendedKalmanFilter, UnscentedKalmanFilter])
DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p)


def bend(x, u, out, context):
    if u[0] > 100:
        raise ValueError
    out[0], out[1] = x[0] + u[0] * np.sin(x[1]), x[1] + u[1]
    return 1


@pytest.fixture(scope="module")
def cfunc():
    return numba.cfunc("intc(CPointer(f8), CPointer(f8), CPointer(f8), voidptr)")(bend)


@both
@pytest.mark.parametrize("kind", ["ctypes", "numba", "scipy"])
def test_compiled_functions_equal_pythons(rng, cfunc, make, kind):
    h = {"ctypes": PROTOTYPE(bend), "numba": cfunc, "scipy": LowLevelCallable(PROTOTYPE(bend))}[
        kind
    ]
    y, inputs = noise(rng, 10), 0.3 * noise(rng, 10)
    model = NonlinearModel(0.9j, lambda x, u: x + u.real * np.sin(x.imag) + 1j * u.imag, 1, 1)
    expected = make(model).filter(y, inputs=inputs).state
    assert_close(make(model.replace(h=h)).copy().filter(y, inputs=inputs).state, expected, 1e-8)


def test_a_low_level_callable_gets_its_user_data():
    @PROTOTYPE
    def scaled(x, u, out, context):
        out[0] = ctypes.cast(context, DOUBLES)[0] * x[0]
        return 1

    gain = ctypes.c_double(2)
    h = LowLevelCallable(scaled, ctypes.cast(ctypes.pointer(gain), ctypes.c_void_p))
    ekf = ExtendedKalmanFilter(NonlinearModel(1, h, 1, 1, observations="real"))
    assert_close(ekf.step(5), [2], 1e-9)


@both
def test_a_numba_function_that_raises_is_a_failure(cfunc, make, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", lambda report: None)
    with pytest.raises(FilterError, match=r"sample 1: .* failed: a compiled one has to return 1"):
        make(NonlinearModel(1, cfunc, 1, 1)).filter([1, 1], inputs=[1j, 200])


def test_a_compiled_function_that_writes_nothing_or_has_another_signature():
    with pytest.raises(FilterError, match="gave NaN or infinity"):
        UnscentedKalmanFilter(NonlinearModel(1, PROTOTYPE(lambda *_: 1), 1, 1)).step(1)
    wrong = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)
    for h in (wrong, LowLevelCallable(wrong), numba.cfunc("f8(f8)")(lambda x: x)):
        with pytest.raises(TypeError, match=r"a compiled h must be int \(double \*"):
            NonlinearModel(1, h, 1, 1)


@both
@pytest.mark.parametrize("name", ["f", "h"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda x: 1 / 0, "raised ZeroDivisionError"),
        (lambda x: x * np.nan, "gave NaN or infinity"),
        (lambda x: [1, 2], r"must return shape \(1,\); got \(2,\)"),
        (lambda x: None, "must hold numbers"),
    ],
)
def test_a_failure_names_its_sample_and_keeps_the_last_good_state(rng, make, name, fault, message):
    def function(x, is_bad):
        return fault(x) if is_bad else np.tanh(x.real) + 0.5j * x.imag

    y, inputs = noise(rng, 9), np.arange(9) == 4
    kf = make(NonlinearModel(**{"f": 1j, "h": 1, "Q": 1, "R": 1, name: function}))
    expected = kf.copy().filter(y, inputs=np.zeros(9)).state
    with pytest.raises(FilterError, match=f"sample 4: .*{message}") as caught:
        kf.filter(y, inputs=inputs)
    assert ("Zero" in message) == isinstance(caught.value.__cause__, ZeroDivisionError)
    assert_same_bits(caught.value.result.state, expected[:4])
    assert_same_bits(kf.filter(y[4:], inputs=np.zeros(5)).state, expected[4:])


def test_ctrl_c_in_a_callback_stays_itself_and_callbacks_keep_their_subnormals():
    def f(x):
        if np.float64(sys.float_info.min) / 4 > 0:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        UnscentedKalmanFilter(NonlinearModel(f, 1, 1, 1)).step(1)


def test_a_callback_may_spoil_its_argument_and_bind_constants():
    def h(x, factor=2):
        x *= factor
        return x

    model = NonlinearModel(lambda x, u: x + u, h, 0, 4)
    assert_close(UnscentedKalmanFilter(model, alpha=1).step(6j, inputs=1j), [2j])


@both
def test_a_compiled_function_that_reads_inputs_which_were_not_given(cfunc, make):
    with pytest.raises(FilterError, match="needs inputs="):
        make(NonlinearModel(1, cfunc, 1, 1)).filter([1, 1])


@both
def test_real_inputs_reach_a_numba_function_that_takes_complex_ones(rng, make):
    @numba.cfunc("intc(CPointer(c16), CPointer(c16), CPointer(c16), voidptr)")
    def h(x, u, out, context):
        out[0] = x[0] + u[0]
        return 1

    y, inputs = noise(rng, 10), rng.standard_normal(10)
    state = make(NonlinearModel(1, h, 1, 1)).filter(y, inputs=inputs).state
    assert_close(state, augmented_filter(LinearModel(1, 1, 1, 1), y - inputs)["state"], 1e-8)


@both
@pytest.mark.parametrize("wrap", [PROTOTYPE, lambda f: LowLevelCallable(PROTOTYPE(f))])
def test_a_ctypes_function_that_writes_and_then_raises(make, wrap):
    def h(x, u, out, context):
        out[0], out[1] = x[0], x[1]
        raise ZeroDivisionError

    with pytest.raises(FilterError, match="sample 0: h raised ZeroDivisionError"):
        make(NonlinearModel(1, wrap(h), 1, 1)).filter([1, 1])


@both
def test_masked_inputs_are_as_nan(make):
    model = NonlinearModel(1, lambda x, u: x + u, 1, 1)
    inputs = np.ma.masked_equal([1, -9999, 1], -9999)
    for given in (inputs, inputs.astype(float), [1, np.nan, 1]):
        with pytest.raises(FilterError, match=r"sample 1: .*gave NaN"):
            make(model).filter([1, 1, 1], inputs=given)
    with pytest.raises(FilterError, match="gave NaN"):
        make(model).step(1, inputs=np.ma.masked)
