"""`fit.maximum_likelihood` beside statsmodels, and `InteractingModels` beside filterpy."""

import warnings
from functools import partial

import filterpy.kalman
import numpy as np
import peers
import pytest
from cells import duration, ratio
from statsmodels.tsa.statespace.mlemodel import MLEModel

import wlkf

VARIANCE, UNIT = (1e-4, 100), (-0.99, 0.99)


def improper(x):
    return {"F": [[x[0] + 1j * x[1]]], "H": [[1]], "Q": x[2], "R": x[3], "Q_pseudo": x[2] * x[4]}


def trend(x):
    return {"F": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": x[:2], "R": x[2], "R_pseudo": x[2] * x[3]}


def channel(x):
    return {"F": x[0] * np.eye(4), "H": np.zeros((1, 4)), "Q": x[1], "R": x[2]}


# The model's arrays, its true parameters, the start and the bounds.
MODELS = {
    "improper AR(1)": (
        improper,
        [0.6, 0.5, 1, 0.5, 0.7],
        [0.3, 0.3, 2, 2, 0],
        [UNIT, UNIT, VARIANCE, VARIANCE, UNIT],
    ),
    "local trend": (trend, [1, 0.1, 2, 0.5], [2, 1, 1, 0], [VARIANCE] * 3 + [UNIT]),
    "4 taps, H per sample": (channel, [0.95, 0.1, 0.5], [0.5, 1, 1], [UNIT, VARIANCE, VARIANCE]),
}


def diagonal(arrays, name, size):
    cov, pseudo_cov = arrays[name] * np.ones(size // 2), arrays.get(f"{name}_pseudo", 0)
    return np.diag(np.ravel([cov + pseudo_cov, cov - pseudo_cov], "F")) / 2


class RealDual(MLEModel):
    """It builds its matrices with no checks."""

    def __init__(self, arrays, p, y, H):
        super().__init__(np.c_[y.real, y.imag], 2 * p)
        self.arrays, self.is_constant, self["selection"] = arrays, H is None, np.eye(2 * p)
        if H is not None:
            self["design"] = np.asfortranarray(wlkf.dual.map_to_real(H[:, None]).transpose(1, 2, 0))

    def update(self, x, **options):
        a = self.arrays(super().update(x, **options))
        F = np.asarray(a["F"], complex).repeat(2, 0).repeat(2, 1)
        F = np.tile([[1, 1j], [-1j, 1]], (len(F) // 2,) * 2) * F
        Q, R = diagonal(a, "Q", len(F)), diagonal(a, "R", 2)
        self["transition"], self["state_cov"], self["obs_cov"] = F.real, Q, R
        if self.is_constant:
            self["design"] = np.eye(2, len(F))
        self.ssm.initialize_known(np.zeros(len(F)), F.real @ F.real.T / 2 + Q)


@pytest.mark.parametrize(("count", "gaps"), [(1000, 0), (5000, 0.05)])
@pytest.mark.parametrize("name", MODELS)
def test_maximum_likelihood(race, row, name, count, gaps):
    arrays, truth, start, bounds = MODELS[name]
    rng, model = np.random.default_rng(0), wlkf.LinearModel(**arrays(truth))
    H = rng.standard_normal((count, 8)).view(complex) if arrays is channel else None
    y = model.simulate(count, rng, H=H)[1][:, 0]
    y[rng.random(count) < gaps] = complex(np.nan, np.nan)

    def theirs(is_univariate):
        peer = RealDual(arrays, model.n_states, y, H)
        peer.ssm.filter_univariate = is_univariate
        # Real differences are quicker than its complex steps.
        options = {"optim_complex_step": False, "cov_kwds": {"approx_complex_step": False}}
        with warnings.catch_warnings(action="ignore"):
            found = peer.fit(
                start, bounds=bounds, disp=False, maxiter=200, low_memory=True, **options
            )
        return found.llf

    def ours():
        return wlkf.fit.maximum_likelihood(
            lambda x: wlkf.LinearModel(**arrays(x)), start, y, bounds=bounds, H=H
        ).loglik

    peer = peers.fastest([partial(theirs, False), partial(theirs, True)])
    ahead = ours() - peer()
    assert -1e-4 < ahead < 0.5
    times = race(ours, {"peer": peer}, rounds=3)
    row(
        "`fit.maximum_likelihood` beside statsmodels",
        {
            "model": name,
            "samples": f"{count:,}",
            "missing": f"{gaps:.0%}",
            "wlkf": duration(times["wlkf"]),
            "statsmodels": duration(times["peer"]),
            "times as fast": ratio(times["peer"], times["wlkf"]),
            "nats higher": f"{ahead:.0e}",
        },
    )


@pytest.mark.parametrize(("p", "count"), [(1, 2), (4, 3)])
def test_interacting_models(race, row, p, count):
    models = [
        wlkf.LinearModel.autoregressive([0.9j / p] * p, 10**k, Q_pseudo=0.9) for k in range(count)
    ]
    y = np.concatenate([model.simulate(200, k)[1] for k in range(50) for model in models])
    transition = 0.97 * np.eye(count) + 0.03 / count
    imm, out = wlkf.InteractingModels(models, transition), {"state": np.empty((len(y), p), complex)}

    def theirs():
        filters = [filterpy.kalman.KalmanFilter(2 * p, 2) for _ in models]
        for kf, model in zip(filters, models, strict=True):
            kf.x, kf.P, (kf.F, kf.H, kf.Q, kf.R) = np.zeros(2 * p), kf.P / 2, model.real()
        peer = filterpy.kalman.IMMEstimator(filters, np.ones(count), transition)
        for sample in y[:250].view(float):
            peer.predict()
            peer.update(sample)
        return peer.x

    np.testing.assert_allclose(imm.filter(y).state[249].view(float), theirs(), atol=1e-9)
    times = race(lambda: imm.filter(y, out=out), {"peer": theirs}, len(y), rounds=9)
    slow = times["peer"] * len(y) / 250
    row(
        "`InteractingModels` beside filterpy",
        {
            "workload": f"{count} models, p={p}",
            "wlkf": duration(times["wlkf"]),
            "filterpy": duration(slow),
            "times as fast": ratio(slow, times["wlkf"]),
        },
    )
