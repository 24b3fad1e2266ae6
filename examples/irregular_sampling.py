"""Predict a tidal current from samples that are 6 minutes to 7 weeks apart.

The recording is station s08010 in San Francisco Bay, by NOAA Tides and Currents, as it comes with
MHKiT-Python (github.com/MHKiT-Software/MHKiT-Python, BSD-3). Put it at ocean/s08010.json in a
folder, and name that folder in the environment variable WLKF_DATA.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import wlkf

HOUR = 3_600_000  # in the milliseconds of the timestamps


def read_current(path):
    """Times in epoch ms, and east + j north in cm/s, in the order of time."""
    columns = json.loads(path.read_text())
    keys = sorted(columns["s"], key=int)  # a few rows are out of order
    speed, toward = (np.array([columns[name][key] for key in keys]) for name in "sd")
    return np.array(keys, np.int64), 1j * speed * np.exp(-1j * np.radians(toward))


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
    path = Path(os.environ.get("WLKF_DATA", ""), "ocean", "s08010.json")
    if not os.environ.get("WLKF_DATA") or not path.is_file():
        sys.exit("This example needs ocean/s08010.json in the folder that WLKF_DATA names.")
    times, current = read_current(path)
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
