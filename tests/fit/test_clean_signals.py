"""Fits of signals with next to no noise, whose likelihood is steep and whose poles crowd."""

import numpy as np
import pytest
import satellites
from helpers import noise
from scenes import root_raised_cosine
from scipy import signal

from wlkf import KalmanFilter, LinearModel, fit
from wlkf.fit._exact import _with_secants

pytestmark = pytest.mark.usefixtures("isa")
N = np.arange(8000)
TONES = {
    "one": (1, np.exp(0.2j * N) + 3),
    "two": (2, np.exp(0.2j * N) + 0.5 * np.exp(-0.7j * N)),
    "grid": (3, np.exp(0.13j * N) + 0.05j * np.exp(-0.13j * N) + 0.03 * np.exp(-0.65j * N)),
    "real": (4, np.cos(0.3 * N) + 0.1 * np.sin(0.9 * N)),
}


def error_power(found, y, clean, name="output"):
    estimate = getattr(KalmanFilter(found.model, found.prior).filter(y, name), name)
    return np.mean(abs(estimate - clean)[1000:] ** 2)


@pytest.mark.parametrize("level", [0.1, 1e-4])
@pytest.mark.parametrize("name", TONES)
def test_tones_get_a_pole_each_and_lose_their_noise(rng, name, level):
    order, clean = TONES[name]
    added = level * (noise(rng, len(N)).real if name == "real" else noise(rng, len(N)))
    y = np.where(rng.random(len(N)) < 0.02, np.nan, clean + added)
    found = fit.autoregressive(y, max_order=6)
    assert found.order == order
    assert found.model.R.item().real == pytest.approx(added.var(), rel=0.02)
    assert error_power(found, y, clean) < 0.03 * added.var()


def test_tones_keep_a_given_order_and_find_improper_noise(rng):
    clean, added = TONES["two"][1], 0.01j * noise(rng, len(N)).real + 1e-3 * noise(rng, len(N))
    found = fit.autoregressive(clean + added, order=3)
    assert (found.model.n_states, found.noise) == (3, "improper")
    assert found.model.R_pseudo.item() == pytest.approx(np.mean(added**2), rel=0.02)


def test_a_fit_to_a_steady_tone_still_follows_a_slow_drift(rng):
    n = np.arange(10 * len(N))
    clean = np.exp(1j * (0.2 * n + 0.5 * np.maximum(n / len(N) - 1, 0)))
    y = clean + 0.3 * noise(rng, len(n))
    assert error_power(fit.autoregressive(y[: len(N)]), y, clean) < 0.01


@pytest.mark.parametrize("margin", [1e-3, 1e-5])
def test_a_wandering_tone_is_not_taken_for_steady_ones(margin):
    truth = LinearModel.autoregressive([(1 - margin) * np.exp(0.7j)], 2 * margin, 0.01)
    y = truth.simulate(50_000, 1, truth.stationary())[1][:, 0]
    found = fit.autoregressive(y[:8000], max_order=6)
    true, fitted = (KalmanFilter(m, found.prior).filter(y, "loglik") for m in (truth, found.model))
    assert found.order == 1
    assert np.mean((true.loglik - fitted.loglik)[8000:]) < 0.005


@pytest.mark.parametrize("start", [153_000, 154_000])
def test_gaps_in_a_clean_recording_are_not_taken_for_noise(data, rng, start):
    """The fit predicts the whole recording as well as least squares, which is trained on it."""
    clean = satellites.analytic(data, "kr01")[start : start + len(N)]
    past = np.lib.stride_tricks.sliding_window_view(clean[:-1], 6)
    least = np.linalg.lstsq(past, clean[6:], rcond=None)[1].item() / len(past)
    found = fit.autoregressive(np.where(rng.random(len(N)) < 0.02, np.nan, clean), max_order=6)
    assert error_power(found, clean, 0, "innovation") < 1.2 * least


@pytest.mark.parametrize("across", [0, 3e-7, 3e-6, 1e-3])
def test_a_turned_real_signal_is_denoised_whatever_lies_across_it(rng, across):
    turn = np.exp(0.4j)
    symbols = rng.choice([-1.0, 1], len(N) // 8)
    clean = turn * signal.upfirdn(8**0.5 * root_raised_cosine(0.35, 8), symbols, 8)[: len(N)]
    y = clean + 0.1 * turn * noise(rng, len(N)).real + across * noise(rng, len(N))
    assert error_power(fit.autoregressive(y, max_order=6), y, clean) < 0.7 * 0.1**2


def test_secants_leave_a_vast_information_positive(rng):
    for step in rng.standard_normal((20, 4)):
        row = 1e10 * rng.standard_normal(4)
        change = 2e-3 * (step @ row) ** 2 / step[0] * np.eye(4)[0]
        found = _with_secants(np.outer(row, row), [(0 * step, change), (step, 0 * step)])
        assert (found.diagonal() >= 0).all()
        assert found[0] @ step == pytest.approx(change[0])
