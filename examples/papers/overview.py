"""The README's picture: both filters' errors on its example."""

import common
import numpy as np

import wlkf

model = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1, Q_pseudo=0.9, R_pseudo=-0.9)
states, y = model.simulate(1_000_000, rng=0)
estimates = {
    "as observed": y,
    "conventional filter": wlkf.KalmanFilter(model, widely_linear=False).filter(y).state,
    "widely linear filter": wlkf.KalmanFilter(model).filter(y).state,
}
with common.figure("overview", columns=3) as panels:
    for axes, (name, estimate) in zip(panels, estimates.items(), strict=True):
        error = estimate - states
        common.scatter(axes, error[:1500], f"{name}: {np.mean(abs(error) ** 2):.2f}")
        axes.set(aspect="equal", adjustable="box", xlim=(-3.5, 3.5), ylim=(-3, 3))
