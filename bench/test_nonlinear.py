"""The unscented filter on the bearings model, beside filterpy's."""

import cmath
import math

import numpy as np
from cells import duration, ratio

import wlkf

SENSORS = [-1200 + 1300j, 1000 + 1500j]


def test_bearings_beside_filterpy(race, row):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    compiled = wlkf.apps.bearings_only(SENSORS, 0.5, Q=0.025, R=0.005, Q_pseudo=0.0225)
    prior, (first, second), places = (
        wlkf.ComplexNormal([0, 3 + 2j], [100, 1]),
        SENSORS,
        np.array(SENSORS),
    )
    y, F = compiled.simulate(300, 0, prior)[1], compiled.f.astype(complex)
    models = {
        "compiled": compiled,
        "vectorised Python": compiled.replace(
            f=lambda x: x @ F.T,
            h=lambda x: np.angle(x[:, :1] - places),
            h_jacobian=None,
            vectorized=True,
        ),
        "plain Python": compiled.replace(
            f=F.dot,
            h=lambda x: np.array([cmath.phase(x[0] - first), cmath.phase(x[0] - second)]),
            h_jacobian=None,
        ),
    }
    states = {}

    def ours(name):
        ukf = wlkf.UnscentedKalmanFilter(models[name], prior)

        def call():
            ukf.reset()
            states[name] = ukf.filter(y).state

        return call

    # The bearings stay far from 180 degrees, so the peer is spared the wrapping.
    real_F, (a, b, c, d) = wlkf.dual.map_to_real(F), places.view(float).tolist()
    peer = UnscentedKalmanFilter(
        4,
        2,
        0.5,
        lambda x: np.array([math.atan2(x[1] - b, x[0] - a), math.atan2(x[1] - d, x[0] - c)]),
        lambda x, dt: real_F.dot(x),
        MerweScaledSigmaPoints(4, 1e-3, 2, 0),
    )
    peer.Q, peer.R = wlkf.dual.statistics_to_real(compiled.Q, compiled.Q_pseudo), 0.005 * np.eye(2)

    def theirs():
        peer.x, peer.P = wlkf.dual.to_real(prior.mean), wlkf.dual.statistics_to_real(prior.cov)
        for sample in y:
            peer.predict()
            peer.update(sample)

    rivals = {"filterpy": theirs} | {name: ours(name) for name in list(models)[1:]}
    times = race(ours("compiled"), rivals, len(y), rounds=15)
    times["compiled"] = times["wlkf"]
    for name in models:
        # filterpy leaves Q out of the gain, which moves its answer a little.
        np.testing.assert_allclose(wlkf.dual.to_real(states[name][-1]), peer.x, atol=0.05)
        row(
            "The unscented filter on bearings from two sensors, per sample",
            {
                "f and h": name,
                "wlkf": duration(times[name]),
                "filterpy": duration(times["filterpy"]),
                "times as fast": ratio(times["filterpy"], times[name]),
            },
        )
