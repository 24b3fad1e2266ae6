"""Run the tests of IEC/IEEE 60255-118-1 on four estimators, and compare their errors in noise.

They have 800 samples and 50 reports a second, at 50 Hz.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import wlkf

RATE, NOMINAL, CYCLE = 800, 50, 16
TO_POSITIVE = np.exp(2j * np.pi * np.arange(3) / 3) / 3


def reference(v, window):
    """As in the standard's annex: demodulate, low-pass, and take differences of the angle."""
    z = np.sqrt(2) * (v @ TO_POSITIVE) * np.exp(-2j * np.pi * np.arange(len(v)) / CYCLE)
    phasor = signal.oaconvolve(z, window / window.sum(), "same")
    at = np.arange(CYCLE, len(v) - len(window) // 2 - 1, CYCLE)
    before, after = (np.angle(phasor[at + i + 1] / phasor[at + i]) for i in (-1, 0))
    return {
        "time": at / RATE,
        "positive": phasor[at],
        "frequency": NOMINAL + (after + before) * RATE / (4 * np.pi),
        "rocof": (after - before) * RATE**2 / (2 * np.pi),
    }


def reference_p(v):
    found = reference(v, np.bartlett(2 * CYCLE + 1)[1:-1])
    found["positive"] /= np.cos(np.pi * 1.625 * (found["frequency"] - NOMINAL) / (2 * NOMINAL))
    return found


def reference_m(v):
    return reference(v, np.hamming(143) * np.sinc(4 * 7.75 * np.arange(-71, 72) / RATE))


def interpolated_dft(v, cycles=3):
    """Grandke's interpolation between two bins of a Hann window, in each phase.

    As Romano and Paolone do, it takes the estimate's image off the bins, and interpolates again.
    ROCOF is the difference from the report before.
    """
    size, bins = cycles * CYCLE, cycles + np.arange(-1, 2)
    m = np.arange(1 - size // 2, size // 2)
    hann = (1 + np.cos(2 * np.pi * m / size)) / size
    at = np.arange(2 * CYCLE, len(v) - m[-1], CYCLE)
    windows = sliding_window_view(v, len(m), 0)[at + m[0]]
    spectra = np.sqrt(2) * (windows * hann) @ np.exp(-2j * np.pi * np.outer(m, bins) / size)

    def response(offset):
        return np.sinc(offset) + (np.sinc(offset - 1) + np.sinc(offset + 1)) / 2

    left = spectra
    for _ in range(3):
        below, middle, above = np.sqrt((abs(left) ** 2).sum(axis=1)).T
        larger = np.maximum(below, above)
        offset = np.where(above > below, 1, -1) * (2 * larger - middle) / (larger + middle)
        phasors = left[..., 1] / response(offset)[:, None]
        left = spectra - phasors.conj()[..., None] * response(bins + cycles + offset[:, None, None])
    frequency = NOMINAL * (1 + offset / cycles)
    rocof = np.diff(frequency, prepend=np.nan) * NOMINAL
    return {
        "time": at / RATE,
        "positive": phasors @ TO_POSITIVE,
        "frequency": frequency,
        "rocof": rocof,
    }


def ours(kind):
    return lambda v: wlkf.apps.Synchrophasor(RATE, performance_class=kind).filter(v).as_dict()


ESTIMATORS = [
    ("`Synchrophasor`", "P", ours("P")),
    ("the standard's filter", "P", reference_p),
    ("interpolated DFT", "P", interpolated_dft),
    ("`Synchrophasor`", "M", ours("M")),
    ("the standard's filter", "M", reference_m),
    ("interpolated DFT", "M", interpolated_dft),
]
TESTS = [
    "frequency",
    "magnitude",
    "harmonics",
    "out of band",
    "modulation",
    "ramp",
    "steps",
    "latency",
]


def errors_in_noise(estimator, decibels):
    """Of a balanced line at the nominal frequency: TVE in %, FE in mHz and RFE in Hz/s, as RMS."""
    t = np.arange(200 * RATE)[:, None]
    v = np.sqrt(2) * np.cos(2 * np.pi * (t / CYCLE - np.arange(3) / 3))
    found = estimator(
        v + 10 ** (-decibels / 20) * np.random.default_rng(0).standard_normal(v.shape)
    )
    errors = 100 * abs(found["positive"] - 1), 1000 * (found["frequency"] - NOMINAL), found["rocof"]
    return [np.sqrt(np.mean(each[10:] ** 2)) for each in errors]


def row(*cells):
    print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    row("class", "estimator", "phase B", *TESTS)
    print("|---" * (3 + len(TESTS)) + "|")
    for name, kind, estimator in ESTIMATORS:
        for label, phases in (("live", (1, 1, 1)), ("open", (1, 0, 1))):
            found = wlkf.apps.compliance(estimator, RATE, performance_class=kind, phases=phases)
            worst = [max(found[test].values()) if test in found else None for test in TESTS]
            cells = ("" if w is None else f"**{w:.3g}**" if w > 1 else f"{w:.2f}" for w in worst)
            row(kind, name, label, *cells)
    print()
    row("class", "estimator", "at 60 dB: TVE %, FE mHz, RFE Hz/s", "at 40 dB")
    print("|---" * 4 + "|")
    for name, kind, estimator in ESTIMATORS[:-1]:
        noisy = (errors_in_noise(estimator, decibels) for decibels in (60, 40))
        row(kind, name, *(", ".join(f"{e:.3g}" for e in each) for each in noisy))
