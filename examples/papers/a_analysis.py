"""Dini and Mandic, "Analysis of the Widely Linear Complex Kalman Filter"."""

import common
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import wlkf

AR4 = wlkf.LinearModel.autoregressive([1.79, -1.85, 1.27, -0.41], Q=1, R=1)


def one_step_gain(z, order, wide):
    """Of a Kalman filter on a least-squares fit to the first half, with no noise in y."""
    z = common.centred(z)
    past, now = sliding_window_view(z[: len(z) // 2 - 1], order)[:, ::-1], z[order : len(z) // 2]
    fit = wlkf.stats.linear_estimator(past, now, wide, remove_mean=False)
    u = now - fit.predict(past)
    model = wlkf.LinearModel.autoregressive(
        fit.weights,
        np.mean(abs(u) ** 2),
        0,
        coefficients_conj=fit.weights_conj,
        Q_pseudo=np.mean(u**2),
    )
    kf = wlkf.KalmanFilter(model, widely_linear=wide)
    return common.late_gain(z, kf.filter(z, keep="innovation").innovation)


def noisy_gain(z, order, wide):
    """Of one on a model of signal and noise, as in (22), with white noise 20 dB below z."""
    y = z + z.std() * wlkf.ComplexNormal(0, 0.01).sample(len(z), rng=0)[:, 0]
    fit = wlkf.fit.autoregressive(y[: len(y) // 2], order, wide, noise="circular")
    kf = wlkf.KalmanFilter(fit.model, fit.prior, wide)
    return common.late_gain(common.centred(y), kf.filter(y, keep="innovation").innovation)


print("Table I: gains in dB of the CCKF and the ACKF")
for degree in (0, 0.9):
    model = AR4.replace(Q_pseudo=degree * AR4.Q)
    x, y = model.simulate(1_000_000, rng=0)
    results = [
        wlkf.KalmanFilter(model, None, wide).filter(y, keep=("innovation", "output"))
        for wide in common.FILTERS.values()
    ]
    common.show(
        f"AR(4), K={degree}, one step ahead", [common.late_gain(y, r.innovation) for r in results]
    )
    common.show(
        f"AR(4), K={degree}, filtered", [common.late_gain(y, r.output - x[:, :1]) for r in results]
    )
for name, z, orders in (
    ("Lorenz", common.lorenz(), (1, 4)),
    ("Ikeda", common.ikeda(), (2, 4)),
    ("wind", common.wind(), (1, 2, 4, 6)),
):
    for order in orders * (z is not None):
        gains = [
            gain(z, order, wide) for gain in (one_step_gain, noisy_gain) for wide in (False, True)
        ]
        common.show(f"{name}, AR({order}), without and with noise", gains)

with common.figure("a-figure-1") as panels:
    for axes, degree in zip(panels, (0, 0.95), strict=True):
        common.scatter(axes, wlkf.ComplexNormal(0, 1, degree).sample(2000, rng=0), f"K = {degree}")

with common.figure("a-figure-2") as panels:
    common.gains_against_noncircularity(panels, AR4)
