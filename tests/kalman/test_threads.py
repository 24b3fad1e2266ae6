"""One stream on several threads, in lanes and on Dask, against the same stream in sequence."""

import numpy as np
import pytest
from command import wlkf as command
from helpers import (
    EVERYTHING,
    assert_close,
    assert_matches,
    correlated_arrays,
    noise,
    random_model,
    with_gaps,
)
from reference import augmented_filter

import wlkf
from wlkf import ComplexNormal, KalmanFilter, LinearModel
from wlkf.kalman import _pieces

COUNT = 12_000
SMOOTHED = ("state", "output", "cov", "pseudo_cov", "loglik")


@pytest.fixture(autouse=True)
def joins(monkeypatch):
    """Splits short streams too, and notes whether each seam held."""
    found, own = [], _pieces.Piece.joins

    def noting(*arguments):
        found.append(own(*arguments))
        return found[-1]

    monkeypatch.setattr(_pieces, "_LEAST_WORK", 1000)
    monkeypatch.setattr(wlkf.kalman._linear, "_LEAST_SETTLED", 0)
    monkeypatch.setattr(_pieces.Piece, "joins", noting)
    # The helper takes every piece, so that no test depends on which thread is the quicker.
    monkeypatch.setattr(wlkf._support.threads, "submit", lambda calls: calls and calls[0]())
    return found


def assert_as_one_thread(make, y, keep=("state", "output"), threads=3, **given):
    one, many = make(), make()
    assert_matches(
        many.filter(y, keep, threads=threads, **given), one.filter(y, keep, **given).as_dict(), 1e-9
    )
    assert many.rejected == one.rejected
    assert_close(many.filter(y[:50]).state, one.filter(y[:50]).state, 1e-9)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (1, 2), (2, 1), (4, 1), (6, 2)])
@pytest.mark.parametrize("kind", ["constant", "gaps", "H", "R", "details", "gate", "square_root"])
def test_pieces_join(rng, isa, joins, p, q, kind):
    model = random_model(rng, p, q)
    given = {
        "R": {"R": model.R + rng.random((COUNT, 1, 1)) * np.eye(q)},
        "constant": {},
        "gaps": {},
    }.get(kind, {"H": noise(rng, COUNT, q, p)})
    y = model.simulate(COUNT, rng, **given)[1]
    y = y if kind == "constant" else with_gaps(rng, y)
    options = {"gate": {"gate": 0.98}, "square_root": {"square_root": True}}.get(kind, {})
    keep = EVERYTHING if kind == "details" else ("state", "output")
    assert_as_one_thread(lambda: KalmanFilter(model, **options), y, keep, **given)
    assert joins
    assert all(joins)


def test_against_the_reference(rng):
    model, y, H = (
        random_model(rng, 1, 1),
        with_gaps(rng, noise(rng, 6000, 1)),
        noise(rng, 6000, 1, 1),
    )
    assert_close(
        KalmanFilter(model).filter(y, H=H, threads=2).state,
        augmented_filter(model, y, H=H)["state"],
        1e-9,
    )


@pytest.mark.parametrize(
    "model",
    [
        LinearModel(1, 1, 0, 1),
        LinearModel(1, 1, 1e-7, 1),
        LinearModel(np.diag([0.5, 1]), [1, 1e-5], [1, 0], 1),
        LinearModel(np.diag([0.5, 1j]), [1, 0], [1, 0], 1),
    ],
    ids=["constant", "slow", "faint", "unseen"],
)
def test_a_model_that_does_not_forget(rng, model):
    prior, y = ComplexNormal(1, 1), 3 + noise(rng, COUNT)
    assert_as_one_thread(lambda: KalmanFilter(model, prior), y, ("state", "cov"))
    found, expected = (wlkf.smooth(model, y, prior, SMOOTHED, threads=n) for n in (3, 1))
    assert_matches(found, expected.as_dict(), 1e-9)


@pytest.mark.parametrize("p", [1, 2, 5])
def test_a_seam_in_a_long_gap_is_done_again(rng, joins, p):
    model, H = LinearModel(np.eye(p), np.ones(p), 1, 1), noise(rng, COUNT, p)
    y = noise(rng, COUNT)
    y[1500:2700] = y[5500:7000] = np.nan
    assert_as_one_thread(lambda: KalmanFilter(model), y, threads=2, H=H)
    assert not all(joins)
    found, expected = (wlkf.smooth(model, y, H=H, threads=n) for n in (2, 1))
    assert_close(found.state, expected.state, 1e-9)


def test_other_kinds_of_filter_and_input(rng):
    model, y = LinearModel(**correlated_arrays(rng, 2, 1)), with_gaps(rng, noise(rng, COUNT))
    plain = model.replace(S=0, S_pseudo=0, observation_offset=0)
    for make in (
        lambda: KalmanFilter(model),
        lambda: KalmanFilter(plain, ComplexNormal.diffuse(2)),
        lambda: KalmanFilter(plain, widely_linear=False),
        lambda: KalmanFilter(plain, precision="single"),
        lambda: wlkf.ExtendedKalmanFilter(wlkf.NonlinearModel(0.9, 1, 1, 1)),
    ):
        assert_as_one_thread(make, np.ma.masked_invalid(y), threads=None)
        found, expected = (make().filter(y.astype("F"), "output", threads=n).output for n in (4, 1))
        assert found.dtype == np.complex64
        assert_close(found, expected, 2e-7)


@pytest.mark.parametrize("at", [10, 3000, COUNT - 10])
@pytest.mark.parametrize("p", [1, 5])
def test_a_bad_sample_stops_where_one_thread_would(rng, p, at):
    model, y, H = random_model(rng, p, 1), noise(rng, COUNT), noise(rng, COUNT, p)
    y[[at, COUNT - 1]] = np.inf
    kf, one = KalmanFilter(model), KalmanFilter(model)
    with pytest.raises(wlkf.FilterError) as caught:
        kf.filter(y, H=H, threads=2)
    assert_close(caught.value.result.state, one.filter(y[:at], H=H[:at]).state, 1e-9)
    assert_close(kf.estimate.cov, one.estimate.cov, 1e-9)
    with pytest.raises(wlkf.FilterError, match=f"sample {at}:"):
        wlkf.smooth(model, y, H=H, threads=2)
    with pytest.raises(ValueError, match="threads must be from 1"):
        kf.filter(y, threads=0)


def test_a_contradiction_in_a_later_piece_warns(rng):
    model, y = LinearModel(0.5, 1, 1, 1, Q_pseudo=1, R_pseudo=1), rng.standard_normal(COUNT) + 0j
    y[-100] += 1j
    with pytest.warns(RuntimeWarning, match="no variance"):
        KalmanFilter(model, model.stationary()).filter(y, threads=2)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (4, 2)])
@pytest.mark.parametrize("keep", [SMOOTHED, "output"])
@pytest.mark.parametrize("prior", [None, "diffuse"])
def test_smoothing(rng, joins, p, q, keep, prior):
    model, y = LinearModel(**correlated_arrays(rng, p, q)), with_gaps(rng, noise(rng, COUNT, q))
    model, prior = (
        (model, ComplexNormal.diffuse(p)) if prior else (model.replace(S=0, S_pseudo=0), None)
    )
    found, expected = (wlkf.smooth(model, y, prior, keep, threads=n) for n in (3, 1))
    assert_matches(found, expected.as_dict(), 1e-9)
    assert joins
    assert all(joins)


@pytest.mark.parametrize("Q", [1, 0])
def test_dask_chunks_of_time(rng, joins, Q):
    da = pytest.importorskip("dask.array")
    model, y, H = LinearModel(1, 1, Q, 1), with_gaps(rng, noise(rng, 5000)), noise(rng, 5000)
    kf, keep = KalmanFilter(model, gate=0.999), ("state", "nis", "rejected")
    lazy = kf.filter_dask(da.from_array(y, ((1000, 2000, 0, 1, 1999),)), keep, H=H).as_dict()
    found = dict(zip(keep, da.compute(*lazy.values(), scheduler="synchronous"), strict=True))
    assert_matches(kf.filter(y, keep, H=H), found, 1e-9)
    assert any(joins) == bool(Q)
    y[4000] = np.inf
    with pytest.raises(wlkf.FilterError, match="sample 4000"):
        kf.filter_dask(da.from_array(y, 1500)).state.compute(scheduler="synchronous")


@pytest.mark.parametrize("options", ["--gate 0.999", "--smooth"])
def test_the_command_on_a_recording(data, folder, options):
    LinearModel.autoregressive([1.2, -0.4], 1e-3, 1e-2, Q_pseudo=5e-4).save("model.toml")
    z = np.tile(wlkf.io.read(data / "iq" / "pwsat2.wav").signal, 2)
    z[::97] = np.nan
    z.astype("F").tofile("in.cf32")
    for n in (1, 2):
        command(f"filter in.cf32 -o {n}.cf32 --model model.toml --threads {n} {options}")
    assert_close(np.fromfile("2.cf32", "F"), np.fromfile("1.cf32", "F"), 1e-6)
