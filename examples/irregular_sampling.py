"""Predict a tidal current from samples that are 6 minutes to 7 weeks apart."""

import numpy as np
import recordings
from scipy.linalg import block_diag

import wlkf

HOUR = 3_600_000  # in the milliseconds of the timestamps


def tide_model(variance, pseudo_variance):
    """Two tides and a short-lived rest, in hours. The shares and lifetimes are round guesses."""

    def resonator(period, lifetime):
        return [[-1 / lifetime, -2 * np.pi / period], [2 * np.pi / period, -1 / lifetime]]

    F = block_diag(resonator(12.42, 200), resonator(23.93, 200), -1 / 2)
    shares = np.array([0.75, 0.75, 0.15, 0.15, 0.1])
    density = -2 * F.diagonal() * shares  # keeps each state at its share of the variance
    return wlkf.ContinuousModel(
        F, H=[1, 0, 1, 0, 1], Q=density * variance, R=30, Q_pseudo=density * pseudo_variance
    )


def main():
    times, current = recordings.tidal_current()
    print(f"{len(times):,} samples, circularity {wlkf.stats.circularity(current):.3f}")

    # The first half sets the mean and the variances, and the second half is scored.
    half = len(times) // 2
    current = current - current[:half].mean()
    model = tide_model(
        wlkf.stats.covariance(current[:half]), wlkf.stats.pseudo_covariance(current[:half])
    )
    evenly_spaced = model.discretize(np.median(np.diff(times)) / HOUR)
    true_steps = model.per_sample(times, unit=HOUR)

    for spacing, matrices in (("true times", true_steps), ("evenly spaced", {})):
        for kind, widely_linear in (("widely linear", True), ("strictly linear", False)):
            kf = wlkf.KalmanFilter(evenly_spaced, model.stationary(), widely_linear)
            innovation = kf.filter(current, keep="innovation", **matrices).innovation
            gain = wlkf.stats.prediction_gain(current[half:], innovation[half:])
            print(f"{spacing}, {kind}: prediction gain {gain:.2f} dB")


if __name__ == "__main__":
    main()
