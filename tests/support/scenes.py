"""Simulated radio scenes, in plain NumPy."""

import numpy as np

WANTED = [
    [1, 0, 0.5 * np.exp(1j), 0.3 * np.exp(-2j)],
    [0.7 * np.exp(2j), 0.6 * np.exp(-0.5j), 0, 0.4 * np.exp(1.5j)],
]
INTERFERER = [
    [0, 0.8 * np.exp(0.6j), 0.6 * np.exp(2.2j), 0, 0.3 * np.exp(-0.9j)],
    [0.5 * np.exp(-1j), 0.9 * np.exp(2.8j), 0, 0.4 * np.exp(0.3j)],
]


def root_raised_cosine(rolloff=0.35, per_symbol=2, span=8):
    t = np.arange(-span * per_symbol, span * per_symbol + 1) / per_symbol + 1e-8
    a = np.pi * t
    pulse = np.sin(a * (1 - rolloff)) + 4 * rolloff * t * np.cos(a * (1 + rolloff))
    pulse /= a * (1 - (4 * rolloff * t) ** 2)
    return pulse / np.linalg.norm(pulse)


def shaped(symbols, channel=(1,)):
    pulse = np.convolve(root_raised_cosine(), channel)
    spread = np.kron(symbols, [1, 0])
    return np.convolve(spread, pulse / np.linalg.norm(pulse))[16 : 16 + len(spread)]


def gmsk(symbols, channel=(1,)):
    """BT 0.3, precoded to be nearly a sum of j^k symbols[k]. Each symbol has unit energy."""
    t = np.arange(-32, 33) / 16
    gauss = np.exp(-2 * (np.pi * 0.3 * t) ** 2 / np.log(2))
    turns = np.repeat(symbols * np.append(1, symbols[:-1]), 16)
    phase = np.pi / 32 * np.cumsum(np.convolve(turns, gauss / gauss.sum(), "same"))
    x = np.exp(1j * np.append(phase[15::8], phase[-1]))
    return np.convolve(x, channel / np.linalg.norm(channel))[: len(x)] / np.sqrt(2)


def scene(seed, level=1, antennas=1, offset=0, apart=0, is_qpsk=False, shape=shaped, count=4000):
    """The samples and the wanted symbols. Offsets are in cycles a symbol."""
    rng = np.random.default_rng(seed)
    b, other, second = rng.choice([-1.0, 1.0], (3, count))
    other = (other + 1j * second) / np.sqrt(2) if is_qpsk else other
    turn = 1j * np.pi * np.arange(2 * count)
    columns = []
    for wanted, interferer in zip(WANTED[:antennas], INTERFERER, strict=False):
        x = shape(b, wanted) + level * shape(other, interferer) * np.exp(apart * turn)
        x = x * np.exp(offset * turn) + np.sqrt(0.005) * rng.standard_normal(4 * count).view(
            complex
        )
        columns.append(np.convolve(x, root_raised_cosine(), "same") if shape is shaped else x)
    return np.column_stack(columns), b


def sinr(output, symbols):
    """In dB and without bias; for real symbols, that of the real part."""
    y = output if np.iscomplexobj(symbols) else output.real
    gain = np.vdot(symbols, y).real / np.vdot(symbols, symbols).real
    return 10 * np.log10(np.mean(abs(gain * symbols) ** 2) / np.mean(abs(y - gain * symbols) ** 2))


def equalized(eq, x, training):
    parts = eq.filter(x, training).as_dict(), eq.flush().as_dict()
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


# The scene, the equaliser's options, and the dB of a plain RLS: strictly and widely linear.
TABLE = {
    "no interferer": ({"level": 0}, {}, 21.5, 22.8),
    "an interferer of equal power": ({}, {}, 6.2, 19.7),
    "one that is 10 dB stronger": ({"level": 10**0.5}, {}, -5.0, 19.5),
    "two antennas": ({"antennas": 2}, {"antennas": 2}, 16.1, 24.9),
    "GMSK for both": ({"shape": gmsk}, {"constellation": "gmsk"}, -1.2, 10.6),
    "a common offset": ({"offset": 0.001}, {"track_carrier": True}, 5.9, 19.5),
    "a QPSK interferer": ({"is_qpsk": True}, {}, 5.0, 5.3),
    "carriers apart": ({"apart": 0.001}, {}, 5.0, 5.1),
}


def drifting(seed, carriers, levels=(1, 1), period=4, noise=0.01, count=2000, points=(-1, 1)):
    """A sum of real signals, and each of them. A carrier is (start, end) in cycles a symbol."""
    rng = np.random.default_rng(seed)
    t, z, waves = np.arange(int(count * period)) / period, 0, []
    for (start, end), level in zip(carriers, levels, strict=False):
        pulse = root_raised_cosine(rng.uniform(0.3, 1), 16)
        fine = np.convolve(np.kron(rng.choice(points, count + 40), np.eye(16)[0]), pulse)
        wave = np.interp(
            16 * (t * rng.uniform(0.997, 1.003) + rng.uniform(9, 10)), np.arange(len(fine)), fine
        )
        wander = np.cumsum(rng.standard_normal(len(t))) * 0.01 / np.sqrt(period) + rng.uniform(0, 7)
        waves.append(wave / wave.std())
        z += (
            level
            * waves[-1]
            * np.exp(1j * (2 * np.pi * t * (start + (end - start) * t / (2 * count)) + wander))
        )
    z += np.sqrt(noise * period / 2) * rng.standard_normal(2 * len(t)).view(complex)
    return z, np.column_stack(waves)
