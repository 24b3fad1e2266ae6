"""On every public class a setting reads back, and assigning to it takes effect or raises."""

import contextlib
import dataclasses
import inspect
import pickle

import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, noise
from streams import BENT, LINE, STREAMS, model

import wlkf


def public_classes(module=wlkf):
    for thing in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(thing):
            yield from public_classes(thing)
        elif inspect.isclass(thing):
            yield thing


def instances(folder):
    z = noise(np.random.default_rng(0), 400)
    np.save(folder / "z.npy", z)
    with wlkf.io.Reader(folder / "z.npy") as reader, wlkf.io.Writer(folder / "w.npy") as writer:
        yield from (reader, writer)
        writer.write(z)
    yield from (make() for make, _ in STREAMS.values())
    yield from (model(2), BENT, LINE, wlkf.ComplexNormal(0, 1), wlkf.Carrier(0.1))
    yield wlkf.ContinuousModel(-1, 1, 1, 1)
    yield wlkf.markov.MarkovModel(np.ones((5, 1)), 1, prior=wlkf.ComplexNormal(0, 1))


# Records hold no settings, and a rank of MPI is tried in mpi_ranks.py.
def is_record(kind):
    return dataclasses.is_dataclass(kind) or issubclass(
        kind, tuple | Exception | wlkf.Result | wlkf.network.MPINode
    )


def test_every_public_class(tmp_path):
    tried = set()
    for thing in instances(tmp_path):
        tried.add(type(thing))
        for name, parameter in inspect.signature(type(thing)).parameters.items():
            if parameter.kind is not parameter.VAR_KEYWORD:
                getattr(thing, name)
                with pytest.raises((AttributeError, TypeError, ValueError)):
                    setattr(thing, name, object())
    assert [kind for kind in public_classes() if kind not in tried and not is_record(kind)] == []


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("name", ["R", "Q", "P", "x", "state", "step_size", "forgetting", "gate"])
def test_a_name_from_another_filter_takes_effect_or_raises(stream, name):
    make, feed = STREAMS[stream]
    kf = make()
    with contextlib.suppress(AttributeError):
        setattr(kf, name, 0.25)
        assert not np.array_equal(feed(kf, slice(50)), feed(make(), slice(50)), equal_nan=True)


def test_a_misspelt_setting_is_refused_and_ones_own_attributes_are_not():
    lms = wlkf.LMS(2, 0.1)
    with pytest.raises(AttributeError, match="did you mean 'step_size'"):
        lms.stepsize = 0.2
    lms.label = "left"

    class Own(wlkf.LMS):
        def __init__(self, taps):
            super().__init__(taps, 0.1)
            self.taps, self.x = taps, []

    assert (lms.label, Own(3).taps, Own(3).x) == ("left", 3, [])


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (lambda step_size=0.1: wlkf.LMS(2, step_size), "step_size", 0.01),
        (lambda **more: wlkf.LMS(2, 0.5, True, **more), "regularization", 3),
        (lambda **more: wlkf.RLS(2, delta=1, **more), "forgetting", 0.5),
    ],
)
def test_a_rate_takes_effect_and_is_kept(rng, make, name, value):
    x, desired, changed = noise(rng, 50), noise(rng, 50), make()
    with pytest.raises(ValueError, match=name):
        setattr(changed, name, -1)
    setattr(changed, name, value)
    expected = make(**{name: value}).filter(x, desired).output
    for each in (pickle.loads(pickle.dumps(changed)), changed):
        assert getattr(each, name) == value
        assert_same_bits(each.filter(x, desired).output, expected)


@pytest.mark.parametrize(
    "make", [lambda: wlkf.LMS(3, 0.1), lambda: wlkf.RLS(3), lambda: wlkf.KalmanRegression(3)]
)
def test_weights_take_effect(make):
    adaptive = make()
    adaptive.weights = [1, 2, 3]
    adaptive.weights[0] = 1j
    adaptive.weights[1:] *= 2
    adaptive.weights.imag[2] = 1
    adaptive.weights_conj += 1
    with pytest.raises(ValueError, match="weights"):
        adaptive.weights[0] = np.nan
    assert_close(adaptive.weights, [1j, 4, 6 + 1j])
    old = adaptive.weights
    assert_close(adaptive.filter([[1, 1j, 1]], [0]).output, [1j + 4j + 6 + 1j + 2 - 1j])
    old[0] = 100  # of weights that the filter has left behind
    assert adaptive.weights[0] != 100


def test_the_weights_of_a_predictor_and_of_a_network_take_effect():
    predictor = wlkf.Predictor(wlkf.LMS(1, 1e-20))
    predictor.weights[0] = 2j
    assert_close(predictor.filter([1, 2]).forecast, [2j, 4j])
    rls = wlkf.network.DiffusionRLS(LINE, 1)
    rls.weights_conj[1] = 2
    assert_close(rls.filter([[1j] * 3], [[0] * 3]).output, [[0, -2j, 0]])
