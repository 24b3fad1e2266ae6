"""KalmanBank against the NumPy reference and against single filters."""

import multiprocessing
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from helpers import (
    EVERYTHING,
    assert_close,
    assert_same_bits,
    chunks,
    noise,
    random_arrays,
    random_model,
    random_per_sample,
    random_prior,
    sliced,
    statistics,
    with_gaps,
)

import wlkf
from wlkf.bank import _bank as bank_module

SCALAR = wlkf.LinearModel(0.9j, 1 + 1j, 1, 1, Q_pseudo=0.5j, R_pseudo=0.3)


@pytest.fixture
def eager_threads(monkeypatch):
    """Threads also for blocks that are too small to gain from them."""
    monkeypatch.setattr(bank_module, "_THREAD_OPERATIONS", 1)
    monkeypatch.setattr(bank_module, "_TURN_OPERATIONS", 1)
    monkeypatch.setattr(bank_module, "_LEAST_TURN", 3)


def samples(rng, count, channels, q):
    return np.stack([with_gaps(rng, noise(rng, count, q)) for _ in range(channels)], axis=1)


def assert_equals_single_filters(result, filters, y, per_sample=None, tolerance=1e-10):
    for c, kf in enumerate(filters):
        own = {name: a[:, min(c, a.shape[1] - 1)] for name, a in (per_sample or {}).items()}
        single = kf.filter(y[:, c], keep=tuple(result.as_dict()), **own)
        for name, expected in single.as_dict().items():
            assert_close(getattr(result, name)[:, c], expected, tolerance, f"{name}, channel {c}")


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 1), (4, 1), (1, 2), (5, 3), (9, 1)])
@pytest.mark.parametrize("diagonal", [False, True])
def test_equals_the_augmented_equations(isa, rng, p, q, diagonal):
    arrays = [random_arrays(rng, p, q, diagonal) for _ in range(11)]
    priors, y = [random_prior(rng, p) for _ in arrays], samples(rng, 30, 11, q)
    bank = wlkf.KalmanBank([wlkf.LinearModel(**each) for each in arrays], prior=priors)
    result = bank.filter(y, keep=EVERYTHING)
    assert bank.instruction_set == isa
    for c, estimate in enumerate(bank.estimates):
        expected = reference.augmented_filter(wlkf.LinearModel(**arrays[c]), y[:, c], priors[c])
        for name in EVERYTHING:
            assert_close(getattr(result, name)[:, c], expected[name], 1e-10, name)
        assert_close(estimate.mean, expected["state"][-1])
        assert_close(estimate.pseudo_cov, expected["pseudo_cov"][-1])


@pytest.mark.parametrize(("p", "q"), [(1, 1), (4, 1), (2, 2)])
@pytest.mark.parametrize("name", [*random_arrays(np.random.default_rng(0), 1, 1), "all"])
@pytest.mark.parametrize("across", [1, 9])
def test_matrices_per_sample(isa, rng, p, q, name, across):
    model, y = random_model(rng, p, q, diagonal=True), samples(rng, 12, 9, q)
    names = {"Q": ["Q", "Q_pseudo"], "R": ["R", "R_pseudo"], "all": None}.get(name, [name])
    each = [random_per_sample(rng, 12, p, q, names) for _ in range(across)]
    given = {key: np.stack([one[key] for one in each], axis=1) for key in each[0]}
    if name.endswith("pseudo"):
        given[name] = getattr(model, name) * rng.random((12, across, 1, 1))
    result = wlkf.KalmanBank(model, 9).filter(y, keep=EVERYTHING, **given)
    assert_equals_single_filters(result, [wlkf.KalmanFilter(model) for _ in range(9)], y, given)


def test_short_forms_masks_and_layouts(rng):
    model, y = random_model(rng, 2, 1).strictly_linear(), noise(rng, 20, 5)
    given = {"H": noise(rng, 20, 5, 2), "R": 1 + rng.random((20, 5)), "Q": rng.random((20, 1, 2))}
    masked = np.ma.masked_where(rng.random(y.shape) < 0.2, np.asfortranarray(y).astype(">c16"))
    out = {"output": np.empty((5, 20), complex).T}
    result = wlkf.KalmanBank(model, 5).filter(masked, "state", out, **given)
    assert result.output is out["output"]
    assert_equals_single_filters(
        result, [wlkf.KalmanFilter(model) for _ in range(5)], masked, given
    )


@pytest.mark.parametrize("p", [1, 2, 4, 6])
def test_single_precision_and_the_conventional_filter(isa, rng, p):
    model, y = random_model(rng, p, 1), samples(rng, 50, 19, 1).astype(np.complex64)
    bank = wlkf.KalmanBank(model, 19, precision="single", widely_linear=False)
    result = bank.filter(y, keep=EVERYTHING)
    assert result.state.dtype == np.complex64
    filters = [wlkf.KalmanFilter(model, widely_linear=False) for _ in range(19)]
    assert_equals_single_filters(result, filters, y, tolerance=2e-5)


def test_hard_channels_beside_ordinary_ones(isa, rng):
    base = random_model(rng, 2, 1)
    R, R_pseudo = statistics(rng, 1, rank=1)
    models = [
        base,
        base.replace(R=0, R_pseudo=0),
        base.replace(R=R, R_pseudo=R_pseudo),
        base.replace(R=1e-12, R_pseudo=0),
        base.replace(Q=0, Q_pseudo=0),
        base.replace(F=30 * base.F),
        base.replace(H=0 * base.H, H_conj=0 * base.H),
        base,
        base,
    ]
    priors = [wlkf.ComplexNormal(0, cov) for cov in [1] * 7 + [1e14, 0]]
    y = samples(rng, 40, 9, 1)
    y[20:24, 5] = np.nan
    result = wlkf.KalmanBank(models, prior=priors).filter(y, keep=EVERYTHING)
    filters = [wlkf.KalmanFilter(*each) for each in zip(models, priors, strict=True)]
    assert_equals_single_filters(result, filters, y, tolerance=1e-8)


def test_single_precision_does_not_collapse(isa):
    prior, model = wlkf.ComplexNormal(0, 1e8), wlkf.LinearModel(1, 1, 0, 0.01)
    bank = wlkf.KalmanBank(model, 3, prior=prior, precision="single")
    result = bank.filter([[1] * 3, [3] * 3], keep=("state", "cov"))
    np.testing.assert_allclose(result.cov[:, :, 0, 0], [[0.01] * 3, [0.005] * 3], rtol=1e-5)
    np.testing.assert_allclose(result.state[1], 2, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling(rng, scale):
    y, keep = samples(rng, 20, 9, 1), ("gain", "nis")
    scaled = SCALAR.replace(
        **{n: scale**2 * getattr(SCALAR, n) for n in ("Q", "R")},
        Q_pseudo=0.5j * scale**2,
        R_pseudo=0.3 * scale**2,
    )
    result = wlkf.KalmanBank(scaled, 9, prior=wlkf.ComplexNormal(0, scale**2)).filter(
        scale * y, keep
    )
    assert_equals_single_filters(result, [wlkf.KalmanFilter(SCALAR) for _ in range(9)], y)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 1), (4, 1), (2, 2)])
def test_same_bits_at_any_channels_threads_chunks_and_keep(
    isa, precision, eager_threads, rng, p, q
):
    models = [random_model(rng, p, q, R_rank=1 if c == 20 else None) for c in range(37)]
    if p == 1:  # which has a loop of its own
        models = [model.replace(H_conj=0) for model in models]
    y, H = samples(rng, 60, 37, q), noise(rng, 60, 37, q, p)
    whole = wlkf.KalmanBank(models, threads=1, precision=precision).filter(y, EVERYTHING, H=H).state
    for part, threads in [(slice(None), 3), (slice(5, 6), 2), (slice(3, 30), 2), (slice(None), 64)]:
        bank = wlkf.KalmanBank(models[part], threads=threads, precision=precision)
        given = {"y": y[:, part], "H": H[:, part]}
        pieces = [bank.filter(**sliced(given, span)).state for span in chunks(rng, 60)]
        assert_same_bits(np.concatenate(pieces), whole[:, part])


def test_more_channels_than_fit_in_a_tile(rng):
    y, model = samples(rng, 4, 1, 1).repeat(20_001, axis=1), random_model(rng, 2, 1)
    states = wlkf.KalmanBank(model, 20_001).filter(y).state
    assert_close(states[:, 0], wlkf.KalmanFilter(model).filter(y[:, 0]).state)
    assert (states == states[:, :1]).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_failure_names_its_channel_and_stops_all_channels_there(eager_threads, rng, threads):
    y = noise(rng, 20, 40)
    expected = wlkf.KalmanBank(SCALAR, 40).filter(y).state
    bad, bank = y.copy(), wlkf.KalmanBank(SCALAR, 40, threads)
    bad[7, 17] = bad[7, 33] = bad[12, 1] = np.inf
    with pytest.raises(wlkf.FilterError, match=r"sample 7: in channel 17, .* infinite") as caught:
        bank.filter(bad)
    assert_same_bits(caught.value.result.state, expected[:7])
    assert_same_bits(bank.filter(y[7:]).state, expected[7:])


def test_threads_that_take_turns_on_long_blocks_give_the_same_bits(eager_threads, rng):
    y, H = noise(rng, 2000, 100), noise(rng, 2000, 100)
    expected = wlkf.KalmanBank(SCALAR, 100, 1).filter(y, H=H).state
    with ThreadPoolExecutor(4) as pool:
        banks = [wlkf.KalmanBank(SCALAR, 100, threads) for threads in (2, 3, 5, 8) * 3]
        for result in pool.map(lambda bank: bank.filter(y, H=H), banks):
            assert_same_bits(result.state, expected)


@pytest.mark.parametrize(("channels", "skew"), [(1024, 0), (1024, 1), (1024, 2), (1021, 6), (9, 7)])
def test_states_that_outgrow_the_caches_land_in_their_places(eager_threads, rng, channels, skew):
    """They are written in whole cache lines, wherever the array starts."""
    count = 1 + 2**20 // channels
    y, H = np.resize(noise(rng, 9973), (2, count, channels))
    H[5::1000, ::7] *= 1e5  # which the lanes decline
    expected = wlkf.KalmanBank(SCALAR, channels, 1).filter(y, H=H).state
    memory = np.zeros(2 * y.size + 24)
    start = 8 + (-memory.ctypes.data // 8) % 8 + skew
    state = memory[start : start + 2 * y.size].view(complex).reshape(expected.shape)
    wlkf.KalmanBank(SCALAR, channels, 3).filter(y, out={"state": state}, H=H)
    assert_same_bits(state, expected)
    state[...] = 0
    assert not memory.any()


def test_a_helper_that_comes_late_is_not_awaited_and_does_no_harm(eager_threads, monkeypatch, rng):
    y, late = noise(rng, 20, 40), []
    expected = wlkf.KalmanBank(SCALAR, 40, 1).filter(y).state
    monkeypatch.setattr(bank_module, "submit", late.extend)
    bank, first = wlkf.KalmanBank(SCALAR, 40, 3), y[:10].copy()
    assert_same_bits(bank.filter(first).state, expected[:10])
    watch = weakref.ref(first)
    del first
    assert watch() is None
    assert len(late) == 2
    for call in late:
        call()
    assert_same_bits(bank.filter(y[10:]).state, expected[10:])


def test_ctrl_c_leaves_no_channel_behind(eager_threads, monkeypatch, rng):
    def interrupt(calls):
        raise KeyboardInterrupt

    y, bank, twin = noise(rng, 20, 40), wlkf.KalmanBank(SCALAR, 40, 3), wlkf.KalmanBank(SCALAR, 40)
    twin.filter(y)
    monkeypatch.setattr(bank_module, "submit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bank.filter(y)
    monkeypatch.undo()
    assert_same_bits(bank.filter(y).state, twin.filter(y).state)


def test_threads_work_while_python_exits():
    program = """if True:
        import atexit, numpy, wlkf
        bank = wlkf.KalmanBank(wlkf.LinearModel(1, 1, 0, 1), 1024, threads=2)
        atexit.register(lambda: print(bank.filter(numpy.ones((999, 1024))).state[-1].real.mean()))
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(0.999)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (1, 2), (2, 2)])
def test_plain_arrays_and_converted_ones_give_the_same_bits(precision, rng, p, q):
    dtype = np.complex128 if precision == "double" else np.complex64
    y, H = samples(rng, 9, 9, q).astype(dtype), noise(rng, 9, 9, q, p).astype(dtype)
    bank = wlkf.KalmanBank(random_model(rng, p, q), 9, precision=precision)
    expected = bank.copy().filter(np.asfortranarray(y), H=np.asfortranarray(H)).state
    for given in [(y, H), (y.squeeze(), H.squeeze())] if q == 1 else [(y, H)]:
        for out in None, {"state": np.empty((9, 9, p), dtype)}:
            state = bank.copy().filter(given[0], out=out, H=given[1]).state
            assert_same_bits(state, expected)
            assert out is None or state is out["state"]
    scale = H[..., 0, 0].copy()
    if p == q:
        found = bank.copy().filter(y, H=scale).state
        assert_same_bits(found, bank.filter(y, H=scale[..., None, None] * np.eye(p)).state)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, H: {"out": {"state": y[..., None]}}, "shares memory with y"),
        (lambda y, H: {"out": {"state": H}}, "shares memory with H"),
        (lambda y, H: {"out": {"state": y.copy()}}, r"must have shape \(3, 2, 1\)"),
        (
            lambda y, H: {"out": {"state": np.frombuffer(bytes(96), complex).reshape(H.shape)}},
            "read-only",
        ),
        (lambda y, H: {"out": {"state": None}}, "must be a plain NumPy array"),
        (lambda y, H: {"out": H.copy()}, "must map names"),
        (lambda y, H: {"H": H.reshape(2, 3, 1)}, "H must have shape"),
        (lambda y, H: {"y": y.reshape(2, 3)}, "y must have shape"),
    ],
)
def test_plain_arrays_are_checked_too(rng, change, message):
    y, H = noise(rng, 3, 2), noise(rng, 3, 2, 1)
    with pytest.raises((ValueError, TypeError), match=message):
        wlkf.KalmanBank(SCALAR, 2).filter(**{"y": y, "H": H} | change(y, H))


def test_overflow_and_bad_matrices_are_errors():
    with pytest.raises(wlkf.FilterError, match=r"in channel 1, .* overflowed"):
        wlkf.KalmanBank([SCALAR, SCALAR.replace(F=1e30)]).filter(np.full((50, 2), np.nan))
    H = np.ones((5, 2))
    H[3, 1] = np.nan
    with pytest.raises(wlkf.FilterError, match=r"sample 3: in channel 1, .* NaN"):
        wlkf.KalmanBank(SCALAR, 2).filter(np.ones((5, 2)), H=H)
    y = np.where(np.isnan(H), np.nan, 1)
    assert np.isfinite(wlkf.KalmanBank(SCALAR, 2).filter(y, H=H, R=H).state).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wlkf.KalmanBank(SCALAR), "give channels="),
        (lambda: wlkf.KalmanBank([]), "at least 1"),
        (lambda: wlkf.KalmanBank([SCALAR] * 2, 3), "model gives 2, channels gives 3"),
        (lambda: wlkf.KalmanBank([SCALAR, SCALAR.strictly_linear(), 1]), "must be a LinearModel"),
        (lambda: wlkf.KalmanBank([SCALAR, wlkf.LinearModel(1, [1, 1], 1, 1)]), "in channel 1"),
        (lambda: wlkf.KalmanBank(SCALAR, 2, threads=0), "threads must be"),
        (lambda: wlkf.KalmanBank(SCALAR, 10**13), "GB of memory"),
        (lambda: wlkf.KalmanBank(SCALAR, 2).filter(np.ones((2, 5))), r"\(T, 2\) or .* \(2, 5\)"),
        (lambda: wlkf.KalmanBank(SCALAR, 2).filter(np.ones((3, 2)), H=[1] * 3), r"H must have"),
        (lambda: wlkf.KalmanBank(SCALAR, 2).filter([[1, 1]], R=[[1, -1]]), "0 of channel 1, R"),
        (lambda: wlkf.KalmanBank(SCALAR, 2).filter([[1, 1]], h=[[1, 1]]), "did you mean 'H'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_goes_on_after_a_fork(eager_threads, rng):
    y, bank = noise(rng, 30, 64), wlkf.KalmanBank(SCALAR, 64, threads=2)
    bank.filter(y)
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(bank.filter(y).state), daemon=True)
    child.start()
    assert ours.poll(60)
    assert_same_bits(ours.recv(), bank.filter(y).state)
    child.join()
