"""Each fast loop against the reference, and against the general step's bits."""

import numpy as np
import pytest
from helpers import EVERYTHING, assert_close, assert_same_bits, chunks, noise, random_model, sliced
from reference import augmented_filter

import wlkf

FAST = ("state", "output", "innovation", "nis", "loglik")


def model_of(rng, p, form):
    model = random_model(rng, p, 1, diagonal=form == "diagonal")
    if form != "companion":
        return model
    first = np.eye(p)[:, :1] * 0.4 / p
    return model.replace(F=np.eye(p, k=-1) + first * noise(rng, p), F_conj=first * noise(rng, p))


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 9, 11])
@pytest.mark.parametrize("form", ["dense", "diagonal", "companion"])
@pytest.mark.parametrize("varies", [False, True])
def test_values_and_bits(rng, isa, square_root, p, form, varies):
    model, count = model_of(rng, p, form), 700
    given = {"H": noise(rng, count, 1, p)} if varies else {}
    y = model.simulate(count, rng, **given)[1]
    y[[301, 502, 503]] = np.nan
    expected = augmented_filter(model, y, **given)
    for precision, tolerance in [("double", 1e-10), ("single", 3e-4)][: 1 + square_root]:

        def make(precision=precision, **options):
            return wlkf.KalmanFilter(model, None, True, precision, square_root, **options)

        fast, general = (make().filter(y, keep, **given) for keep in (FAST, EVERYTHING))
        kf = make()
        parts = [kf.filter(y[s], FAST, **sliced(given, s)) for s in chunks(rng, count)]
        for name, array in fast.as_dict().items():
            assert_close(array, expected[name], tolerance, name)
            assert_same_bits(array, getattr(general, name))
            assert_same_bits(array, np.concatenate([getattr(part, name) for part in parts]))
            assert_same_bits(array, getattr(make().filter(y, name, **given), name))
        gated = [
            make(gate=0.99).filter(y, (*keep, "rejected"), **given) for keep in (FAST, EVERYTHING)
        ]
        for name, array in gated[0].as_dict().items():
            assert_same_bits(array, getattr(gated[1], name))


@pytest.mark.parametrize("p", [1, 4])
def test_the_gain_settles_again_after_a_gap_also_from_a_checkpoint(rng, p):
    model, y = random_model(rng, p, 1), noise(rng, 900)
    y[[400, 650]] = np.nan
    kf = wlkf.KalmanFilter(model)
    kf.filter(y[:405])
    assert not kf.settled
    twin, states = kf.copy(), kf.filter(y[405:]).state
    assert kf.settled
    assert_same_bits(twin.filter(y[405:]).state, states)
    assert_close(states, augmented_filter(model, y)["state"][405:], 1e-10)


@pytest.mark.parametrize("p", [1, 3, 10])
def test_complex64_is_the_rounded_result_in_any_chunks(rng, isa, p):
    model, y = random_model(rng, p, 1), noise(rng, 3000).astype("F")
    y[[1001, 2002]] = np.nan
    expected, kf = (
        wlkf.KalmanFilter(model).filter(y.astype("D"), "output").output,
        wlkf.KalmanFilter(model),
    )
    found = np.concatenate([kf.filter(y[s], "output").output for s in chunks(rng, 3000, 900)])
    assert_same_bits(found, expected.astype("F"))
