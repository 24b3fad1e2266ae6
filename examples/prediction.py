"""Predict winds and a tidal current with RLS, alone and over a network, beside persistence.

Prints prediction gains in dB on the second half of each recording. Rows count as evenly spaced.
"""

import numpy as np
import recordings

import wlkf

TAPS, FORGETTING = 4, 0.9995


def centred(z):
    return z - np.nanmean(z[: len(z) // 2], axis=0)


def delayed(z, horizon):
    return np.concatenate([np.zeros_like(z[:horizon]), z[:-horizon]])


def report(name, horizon, z, errors):
    # Every method is scored on the same samples.
    errors = np.array([z - delayed(z, horizon), *errors])
    scored = np.isfinite(errors).all(axis=0)
    scored[: len(z) // 2] = False
    gains = [wlkf.stats.prediction_gain(z[scored], error[scored]) for error in errors]
    print(f"{name:24}{horizon:8}", *(f"{gain:15.2f}" for gain in gains))


def alone(z, horizon, widely_linear):
    rls = wlkf.RLS(TAPS, FORGETTING, widely_linear=widely_linear)
    return wlkf.Predictor(rls, horizon).filter(z).error


def together(network, z, horizon, widely_linear):
    rls = wlkf.network.DiffusionRLS(network, TAPS, FORGETTING, widely_linear=widely_linear)
    # Weights that have seen z[t] may only forecast from t on.
    weights = rls.filter(delayed(z, horizon), z, keep=("weights", "weights_conj"))
    rows = np.stack([z, *(delayed(z, lag) for lag in range(1, TAPS))], axis=-1)
    forecast = (weights.weights * rows + weights.weights_conj * rows.conj()).sum(axis=-1)
    return z - delayed(forecast, horizon)


def main():
    columns = (f"{name:>15}" for name in ("persistence", "strictly linear", "widely linear"))
    print(f"{'recording':24}{'horizon':>8}", *columns)
    for name, z in {
        "sonic wind": centred(recordings.sonic_wind()),
        "buoy wind": centred(recordings.buoy_wind()),
        "tidal current": centred(recordings.tidal_current()[1]),
    }.items():
        for horizon in (1, 10):
            report(name, horizon, z, [alone(z, horizon, wide) for wide in (False, True)])

    z = centred(recordings.station_winds())
    for name, edges in (
        ("four stations, alone", []),
        ("four stations, linked", [(0, 1), (0, 2), (0, 3)]),
    ):
        network = wlkf.network.Network.from_edges(edges, nodes=4)
        for horizon in (1, 10):
            report(
                name, horizon, z, [together(network, z, horizon, wide) for wide in (False, True)]
            )


if __name__ == "__main__":
    main()
