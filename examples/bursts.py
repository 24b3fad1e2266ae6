"""Take satellites' bursts and their silences out of noise, with one model and with two.

WLKF_DATA=... python examples/bursts.py
"""

import numpy as np
from recordings import find
from scipy import signal

import wlkf

RATE = 4800

print("Error in dB below the added noise:   burst  silence    whole")
for name in ("kr01", "picsat"):
    z = wlkf.io.read(find(f"iq/{name}.wav")).signal
    z = signal.resample_poly(wlkf.Carrier(1500, 0, 48_000).remove(z), 1, 10)
    power = np.convolve(abs(z) ** 2, np.ones(100), "same")
    is_burst = power > power.max() / 10
    z = wlkf.Carrier.find(z * is_burst, RATE).remove(z) / z[is_burst].std()
    y = z + wlkf.ComplexNormal(0, 1).sample(len(z), rng=0)[:, 0]

    burst, whole = (wlkf.fit.autoregressive(each).model for each in (y[is_burst], y))
    silence = burst.replace(Q=burst.Q / 100, Q_pseudo=0)
    filters = {
        "fitted to the whole": wlkf.KalmanFilter(whole),
        "fitted to the burst": wlkf.KalmanFilter(burst),
        "interacting": wlkf.InteractingModels([silence, burst], [[0.999, 0.001], [0.001, 0.999]]),
    }
    for label, kf in filters.items():
        errors = abs(kf.filter(y, keep="output").output - z) ** 2
        means = [errors[is_burst].mean(), errors[~is_burst].mean(), errors.mean()]
        print(f"{f'{name}, {label}':33}", *(f"{-10 * np.log10(mean):8.1f}" for mean in means))
