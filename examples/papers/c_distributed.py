"""Dini and Mandic, "Cooperative Adaptive Estimation of Distributed Noncircular Complex Signals"."""

import common
import numpy as np
from prediction import together

import wlkf
from wlkf.network import DiffusionKalmanFilter, Network

# The paper's graph is only a picture. This one has ten nodes too.
EDGES = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5)]
EDGES += [(4, 6), (5, 6), (5, 7), (6, 8), (7, 8), (7, 9), (8, 9)]
NETWORK = Network.from_edges(EDGES)
AR3 = wlkf.LinearModel.autoregressive([0.92, -0.53, 0.24])
MODEL = wlkf.LinearModel(AR3.F, AR3.H.repeat(10, axis=0), AR3.Q, 3 + np.diag(np.sqrt(range(1, 11))))


def errors(model):
    """Each filter's true error in the steady state, as a mean over the nodes."""

    def diffused(wide, cross_terms=True):
        dkf = DiffusionKalmanFilter(NETWORK, model, None, wide, cross_terms=cross_terms)
        return dkf.steady_state().mse[:, 0].mean()

    return {
        "no cross-terms": diffused(False, False),
        "D-CCKF": diffused(False),
        "D-ACKF": diffused(True),
        "central CCKF": wlkf.analysis.steady_state(model, False).mse[0],
        "central ACKF": wlkf.analysis.steady_state(model).mse[0],
    }


with common.figure("c-figure-2") as panels:
    degrees = [0, 0.3, 0.6, 0.8, 0.9]
    for axes, noise in zip(panels, ("Q_pseudo", "R_pseudo"), strict=True):
        rows = [
            errors(MODEL.replace(**{noise: degree * getattr(MODEL, noise[0])}))
            for degree in degrees
        ]
        for name in rows[0]:
            values = [row[name] for row in rows]
            axes.plot(degrees, values, "--" if "central" in name else "o-", label=name)
            common.show(f"{name} against {noise}", values, 4)
        common.label_noise(axes, noise, "mean square error")

if (winds := common.wind(common.recordings.station_winds)) is not None:
    with common.figure("c-figure-3", columns=1) as axes:
        z, pair, horizons = common.centred(winds[:, :2]), Network(np.ones((2, 2))), range(1, 11)
        for name, wide in (("D-CRLS", False), ("D-ACRLS", True)):
            gains = [common.late_gain(z, together(pair, z, horizon, wide)) for horizon in horizons]
            axes.plot(horizons, gains, "o-", label=name)
            common.show(f"{name}, 1 and 10 ahead", gains[::9])
        axes.set(xlabel="minutes ahead", ylabel="prediction gain (dB)")
        axes.legend(fontsize=8)
