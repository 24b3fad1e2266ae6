"""Add two satellites' recordings on one carrier, as jammed.wav, and write the first one's preamble.

The second has twice the power.

WLKF_DATA=... python examples/two_satellites.py [DEGREES]
"""

import sys
from pathlib import Path

import numpy as np
from recordings import find
from scipy import signal

import wlkf

RATE, BAUD = 4800, 1196.2


def at_baseband(name: str, start: float, stop: float) -> np.ndarray:
    """A burst at unit power, with its carrier taken off."""
    z = wlkf.io.read(find(f"iq/{name}.wav")).signal[round(48_000 * start) : round(48_000 * stop)]
    z = signal.resample_poly(wlkf.Carrier(1500, 0, 48_000).remove(z), 1, 10)
    found = wlkf.radio.separate(z, RATE, BAUD, signals=1)
    return z * np.exp(-1j * np.angle(found.carriers[:, 0])) / z.std()


def first_bits(z: np.ndarray, count: int) -> str:
    """Those of a clean signal, taken where its power peaks."""
    real = np.convolve(z.real, np.ones(3), "same")
    clock = real**2 @ np.exp(-2j * np.pi * BAUD / RATE * np.arange(len(z)))
    instants = (1 + np.arange(count) - np.angle(clock) / (2 * np.pi)) * RATE / BAUD
    return "".join("01"[int(v > 0)] for v in np.interp(instants, np.arange(len(z)), real))


if __name__ == "__main__":
    angle = np.radians(float(sys.argv[1]) if sys.argv[1:] else 60)
    wanted, other = at_baseband("kr01", 3.17, 5.27), at_baseband("pwsat2", 3.05, 5.15)
    both = wlkf.Carrier(40, -10, RATE).restore(wanted + np.sqrt(2) * np.exp(1j * angle) * other)
    wlkf.io.write("jammed.wav", both / 8, RATE)
    Path("preamble.txt").write_text(first_bits(wanted, 100) + "\n")
