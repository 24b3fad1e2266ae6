import pickle

import numpy as np
import pytest
from helpers import assert_same_bits, chunks, noise, with_gaps
from scipy import signal

from wlkf import FilterError
from wlkf.apps import IQBalancer


def received(z, decibels=1, degrees=5, offset=0.1 - 0.2j):
    angle, gain = np.radians(degrees), 10 ** (decibels / 20)
    return z.real + 1j * gain * (z.imag * np.cos(angle) + z.real * np.sin(angle)) + offset


def image_rejection(output, z):
    wanted, image, _ = np.linalg.lstsq(np.c_[z, z.conj(), np.ones(len(z))], output, rcond=None)[0]
    return 20 * np.log10(abs(wanted / image))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("signal", ["noise", "qpsk", "tone"])
def test_50_decibels_within_a_million_samples(signal, seed):
    rng, count = np.random.default_rng(seed), 1_000_000
    z = {
        "noise": lambda: noise(rng, count),
        "qpsk": lambda: 1j ** rng.integers(4, size=count),
        "tone": lambda: np.exp(1j * rng.uniform(0.1, 3) * np.arange(count)),
    }[signal]()
    balancer, last = IQBalancer(), slice(-20_000, None)
    output = balancer.filter(received(z)).output
    assert image_rejection(received(z[last]), z[last]) < 23
    assert image_rejection(output[last], z[last]) > 50
    assert balancer.offset == pytest.approx(0.1 - 0.2j, abs=0.005)
    assert balancer.gain_imbalance == pytest.approx(1, abs=0.04)
    assert balancer.phase_imbalance == pytest.approx(5, abs=0.25)


def test_it_follows_a_change(rng):
    balancer, z = IQBalancer(memory=20_000), noise(rng, 200_000)
    balancer.filter(received(z))
    balancer.filter(received(z, -2, -10))
    assert balancer.phase_imbalance == pytest.approx(-10, abs=1)


def test_it_streams_through_gaps(rng, isa):
    z, balancer, parts = with_gaps(rng, received(noise(rng, 900))), IQBalancer(200), []
    for part in chunks(rng, len(z)):
        parts.append(balancer.filter(z[part]).output)
        balancer = pickle.loads(pickle.dumps(balancer))
    output, came = np.concatenate(parts), np.isfinite(z)
    assert np.isnan(output[~came]).all()
    assert_same_bits(output[came], IQBalancer(200).filter(z[came]).output)


def test_silence_and_bad_samples():
    balancer = IQBalancer()
    assert not balancer.filter(np.zeros(500, np.complex64)).output.any()
    assert np.isnan(balancer.gain_imbalance)
    with pytest.raises(FilterError, match="infinite"):
        balancer.filter([1j, np.inf])
    with pytest.raises(TypeError, match="complex"):
        balancer.filter([1.0, 2.0])


def test_taps_correct_a_skew(isa, rng):
    count = 1 << 19
    f = np.fft.fftfreq(count)
    bands = [abs(f - centre) < 0.02 for centre in (0.1, -0.35)]
    z = np.fft.ifft(np.fft.fft(noise(rng, count)) * (1e3 * sum(bands) + 1))
    late = np.fft.ifft(np.fft.fft(z) * np.exp(-0.2j * np.pi * f))
    received = z.real + 1j * 10 ** (0.5 / 20) * (late * np.exp(1j * np.radians(3))).imag

    def images(taps):
        output = IQBalancer(taps=taps).filter(received).output
        f, power = signal.welch(
            output[count // 2 :], 1, "blackmanharris", 1024, return_onesided=False
        )
        levels = [
            [power[abs(f - side * at) < 0.015].mean() for side in (1, -1)] for at in (0.1, -0.35)
        ]
        return np.array([10 * np.log10(image / band) for band, image in levels]), output

    assert images(1)[0] == pytest.approx(-23, abs=1)
    levels, output = images(5)
    assert (levels < -58).all()
    assert abs(np.corrcoef(output[2:], z[:-2])[0, 1]) > 0.99
