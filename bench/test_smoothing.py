"""The smoothers beside the filter's full recursion, and fitting."""

import numpy as np
import pytest
import workloads
from cells import duration, ratio
from scipy import signal

import wlkf


@pytest.mark.parametrize(
    ("p", "q", "count", "diagonal"),
    [(1, 1, 200_000, False), (4, 1, 30_000, False), (4, 1, 30_000, True), (16, 4, 2_000, False)],
)
def test_smoothing(race, row, p, q, count, diagonal):
    model, y, H = workloads.linear(p, q, count, diagonal)
    states = {"state": np.empty((count, p), complex)}
    both = states | {"cov": np.empty((count, p, p), complex)}
    kf, lagged = wlkf.KalmanFilter(model), wlkf.FixedLagSmoother(model, 4)
    rivals = {
        "filter": lambda: kf.filter(y, out=states, H=H),
        "filter with cov": lambda: kf.filter(y, out=both, H=H),
        "with cov": lambda: wlkf.smooth(model, y, out=both, H=H),
        "constant": lambda: wlkf.smooth(model, y, out=states),
        "lagged": lambda: lagged.filter(y, out=states, H=H),
    }
    times = race(lambda: wlkf.smooth(model, y, out=states, H=H), rivals, count, rounds=15)
    row(
        "Smoothing, as a multiple of the filter's full recursion with the same results kept",
        {
            "workload": f"p={p}, q={q}, {'diagonal' if diagonal else 'dense'} F",
            "filter": duration(times["filter"]),
            "`smooth`, H per sample": ratio(times["wlkf"], times["filter"]),
            "with `cov`": ratio(times["with cov"], times["filter with cov"]),
            "constant model": ratio(times["constant"], times["filter"]),
            "lag 4": ratio(times["lagged"], times["filter"]),
        },
    )


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(
    "coefficients", [[0.9j], [1.79, -1.85, 1.27, -0.41], [0, 0, 0, 0, 0, 0.8j]], ids=len
)
def test_fitting(race, row, coefficients, gaps):
    truth, fits = wlkf.LinearModel.autoregressive(coefficients, Q_pseudo=0.9, R_pseudo=0.5j), []
    y, fresh = (truth.simulate(n, n, truth.stationary())[1] for n in (20_000, 500_000))
    y[np.random.default_rng(0).random(len(y)) < gaps] = np.nan
    times = race(lambda: fits.append(wlkf.fit.autoregressive(y)), rounds=3)
    true, fitted = (
        wlkf.KalmanFilter(model, model.stationary()).filter(fresh, "loglik").loglik.mean()
        for model in (truth, fits[0].model)
    )
    row(
        "`fit.autoregressive` on 20,000 samples",
        {
            "true order": str(len(coefficients)),
            "missing": f"{gaps:.0%}",
            "order found": str(fits[0].model.n_states),
            "nats a sample lost on fresh data": f"{true - fitted:.4f}",
            "time": duration(times["wlkf"]),
        },
    )


def clean_signal(name, rng):
    n = np.arange(20_000)
    if name == "three-phase voltage":
        phase = 2 * np.pi * 50.02 / 5000 * n
        return np.exp(1j * np.outer(phase, [1, -1, -5, 7])) @ [1, 0.05j, 0.03, 0.02]
    if name == "low-pass noise":
        return signal.lfilter(*signal.butter(4, 0.1), 2 * rng.standard_normal(40_000).view(complex))
    pulse = signal.windows.gaussian(25, 3.5)
    turns = np.convolve(rng.choice([-1, 1], 2500).repeat(8), pulse / pulse.sum(), "same")
    return np.exp(1j * np.pi / 16 * turns.cumsum())


@pytest.mark.parametrize("gaps", [0, 0.02])
@pytest.mark.parametrize("name", ["three-phase voltage", "low-pass noise", "GMSK"])
def test_fitting_clean_signals(race, row, name, gaps):
    rng, fits = np.random.default_rng(0), []
    y = clean_signal(name, rng) + 7e-5 * rng.standard_normal(40_000).view(complex)
    y[rng.random(len(y)) < gaps] = np.nan
    times = race(lambda: fits.append(wlkf.fit.autoregressive(y, max_order=6)), rounds=3)
    errors = wlkf.KalmanFilter(fits[0].model, fits[0].prior).filter(y, "innovation").innovation
    row(
        "`fit.autoregressive` up to order 6, on 20,000 samples 80 dB above the noise",
        {
            "signal": name,
            "missing": f"{gaps:.0%}",
            "order found": str(fits[0].order),
            "prediction gain": f"{wlkf.stats.prediction_gain(y[100:], errors[100:]):.1f} dB",
            "time": duration(times["wlkf"]),
        },
    )
