"""The smoothers beside the filter's full recursion, and fitting."""

import numpy as np
import pytest
import workloads
from cells import duration, ratio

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
