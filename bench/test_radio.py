"""The equaliser beside liquid-dsp's and GNU Radio's, and the tracker beside a Costas loop."""

import ctypes
import functools

import numpy as np
import peers
import pytest
import scenes
from workloads import noise

import wlkf

TAPS, KNOWN = 16, 200
SCENES = ["no interferer", "an interferer of equal power", "one that is 10 dB stronger"]
# Each peer takes the best of its settings for each scene.
PEERS = {
    "liquid_rls": ("liquid-dsp RLS", [0.99, 0.995, 0.999, 0.9999]),
    "liquid_lms": ("liquid-dsp LMS", [0.01, 0.03, 0.1, 0.2, 0.4]),
    "gnuradio_lms": ("GNU Radio LMS", [0.0003, 0.001, 0.003, 0.01, 0.03]),
}
OURS = {
    "wlkf, `rls`": {},
    "wlkf, `rls`, tracking the carrier": {"track_carrier": True},
    "wlkf, `kalman`": {"rule": "kalman"},
    "wlkf, `nlms`": {"rule": "nlms"},
    "wlkf, `rls`, strictly linear": {"widely_linear": False},
}


def library():
    linked = "liquid gnuradio-digital gnuradio-runtime gnuradio-pmt volk fmt"
    return peers.library("radio_peers.cpp", *(f"-l{name}" for name in linked.split()))


def peer(name, setting, x, b):
    x, sent = np.pad(x[:, 0], (TAPS // 2 - 1, TAPS)).astype(np.complex64), b.astype(np.complex64)
    output, sizes = np.zeros(len(b) + TAPS, np.complex64), map(ctypes.c_size_t, (KNOWN, len(b)))
    arguments = TAPS, ctypes.c_float(setting), peers.address(x), peers.address(sent), *sizes

    def call(alive=(x, sent)):
        getattr(library(), name)(*arguments, peers.address(output))
        return output[: len(b)]

    return call


def ours(options, x, b):
    eq, padded = wlkf.radio.Equalizer(**options), np.pad(x[:, 0], (0, TAPS // 2))
    out = {"output": np.empty(len(b), complex)}
    return lambda: eq.reset() or eq.filter(padded, b[:KNOWN], out=out).output


def median_sinr(make, scene):
    made = (scenes.scene(seed, **scenes.TABLE[scene][0]) for seed in range(10))
    return np.median([scenes.sinr(make(x, b)()[KNOWN:], b[KNOWN:]) for x, b in made])


def test_equalizers(race, row):
    makers = {label: [functools.partial(ours, options)] for label, options in OURS.items()}
    for name, (label, settings) in PEERS.items():
        makers[label] = [functools.partial(peer, name, setting) for setting in settings]
    x, b = scenes.scene(0, count=8000)
    rls, desired, out = wlkf.RLS(TAPS, 0.999), b + 0j, {"output": np.empty(len(b), complex)}
    samples = x[: len(b), 0].copy()
    calls = {label: each[len(each) // 2](x, b) for label, each in makers.items()}
    times = race(lambda: rls.filter(samples, desired, out=out), calls, len(b), rounds=30)
    for label, each in makers.items():
        cells = {s: f"{np.nanmax([median_sinr(make, s) for make in each]):.1f} dB" for s in SCENES}
        cells["a symbol"] = f"{np.median(times[label]):,.0f} ns"
        cells["over a sample of `RLS`"] = f"{np.median(times[label] / times['wlkf']):.2f}"
        row("Equalisers of 16 taps: SINR, and time", {"equaliser": label, **cells})


def slips(phases, true):
    """Steps of the error from near one multiple of π to near another."""
    errors = np.unwrap(phases - true)[2000:] / np.pi
    return np.count_nonzero(np.diff(errors[abs(errors - errors.round()) < 0.1].round()))


@pytest.mark.parametrize(
    ("decibels", "wander", "drift"),
    [(0, 1e-4, 0), (0, 1e-3, 0), (-3, 1e-4, 0), (-3, 1e-5, 1e-5), (5, 5e-3, 0)],
)
def test_cycle_slips(race, row, decibels, wander, drift):
    """A frequency that takes a random walk, and swings to and fro at up to `drift`."""
    rng, t = np.random.default_rng(0), np.arange(500_000)
    frequency = (
        0.05 + wander * np.cumsum(rng.standard_normal(len(t))) + 2e4 * drift * np.sin(t / 2e4)
    )
    true = np.cumsum(frequency)
    z = rng.choice([-1, 1], len(t)) * np.exp(1j * true) + 10 ** (-decibels / 20) * noise(
        rng, len(t)
    )
    phases, tracker = np.empty(len(t)), wlkf.radio.CarrierTracker(1)

    def costas(bandwidth):
        settings = map(ctypes.c_double, (bandwidth, frequency[0]))
        library().costas(
            *settings, peers.address(z), ctypes.c_size_t(len(z)), peers.address(phases)
        )
        return slips(phases, true)

    tuned = min(np.geomspace(0.001, 0.2, 24), key=costas)
    race(lambda: tracker.reset() or tracker.filter(z, out={"phase": phases}), rounds=1)
    own = slips(phases, true)
    cells = {
        "SNR": f"{decibels} dB",
        "walk": f"{wander:.0e}",
        "drift": f"{drift:.0e}" if drift else "",
    }
    cells |= {"`CarrierTracker`": f"{own:,}", "tuned Costas loop": f"{costas(tuned):,}"}
    cells |= {"half its bandwidth": f"{costas(tuned / 2):,}", "twice": f"{costas(2 * tuned):,}"}
    row("Cycle slips in 500,000 BPSK symbols", cells)
