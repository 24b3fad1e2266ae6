"""Endless streams through each class. Nothing repeats, and the truth is made without wlkf.

Each case yields a `Check` for every block. Noises are uniform, which is quick to draw, and makes no
difference to a linear filter's mean square error.
"""

from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from exported import Exported
from scipy.signal import lfilter

import wlkf

BLOCK, TAIL = 50_000, 500  # covariances are kept for the tail of each block
NODE_BLOCK = 4000  # Python steps the single nodes a sample at a time
POLES = np.array([0.99 * np.exp(0.2j), 0.8j])
LINE = wlkf.network.Network.from_edges([(0, 1), (1, 2)])


class Check(NamedTuple):
    samples: int
    error: float  # mean square
    expected: float  # as the filter reports it, or else as theory has it; NaN if neither
    least: float = np.nan  # the least eigenvalue of the augmented covariances, over the largest


def noise(rng, shape, variance=1.0, pseudo=0.0):
    parts = rng.random((*shape, 2)) - 0.5
    parts *= np.sqrt([6 * (variance + pseudo), 6 * (variance - pseudo)])
    return parts.view(complex)[..., 0]


def states(rng, poles, shape, variance, pseudo):
    """Blocks (*shape, p) of a process with a diagonal F, from a state of zero."""
    carried = np.zeros((len(poles), 1, *shape[1:]), complex)
    while True:
        x = np.empty((*shape, len(poles)), complex)
        for i, pole in enumerate(poles):
            w = noise(rng, shape, variance, pseudo)
            x[..., i], carried[i] = lfilter([1], [1, -pole], w, axis=0, zi=carried[i])
        yield x


def with_gaps(rng, y):
    """One sample in a hundred is lost, and a run of ten."""
    y.reshape(-1)[rng.integers(y.size, size=y.size // 100)] = np.nan
    y[rng.integers(len(y)) :][:10] = np.nan
    return y


def power(error):
    return np.nanmean(error.real**2 + error.imag**2)


def least_eigenvalue(cov, pseudo_cov):
    values = np.linalg.eigvalsh(np.block([[cov, pseudo_cov], [pseudo_cov.conj(), cov.conj()]]))
    return (values[..., 0] / values[..., -1]).min()


def follow(kf, blocks):
    """A filter or smoother on blocks of states, samples and arrays per sample."""
    waiting = []  # states whose estimates are still to come
    for x, y, per_sample in blocks:
        cut = len(y) - len(y) * TAIL // BLOCK
        head = kf.filter(y[:cut], **{name: array[:cut] for name, array in per_sample.items()})
        tail = kf.filter(
            y[cut:],
            ("state", "cov", "pseudo_cov"),
            **{name: array[cut:] for name, array in per_sample.items()},
        )
        found, x = np.concatenate([head.state, tail.state]), np.concatenate([*waiting, x])
        waiting = [x[len(found) :]]
        reported = np.diagonal(tail.cov, axis1=-2, axis2=-1).real.mean()
        least = least_eigenvalue(tail.cov, tail.pseudo_cov)
        yield Check(x[: len(found), ..., 0].size, power(found - x[: len(found)]), reported, least)


def linear(make, shape, rng):
    model = wlkf.LinearModel(np.diag(POLES), [1, 1], 0.1, 1, Q_pseudo=0.08, R_pseudo=-0.5)

    def blocks():
        for x in states(rng, POLES, shape, 0.1, 0.08):
            H = noise(rng, x.shape)
            y = H[..., 0] * x[..., 0] + H[..., 1] * x[..., 1] + noise(rng, shape, 1, -0.5)
            yield x, with_gaps(rng, y), {"H": H}

    return follow(make(model), blocks())


class Compact:
    """The compact export in float, as far as `follow` needs a filter."""

    def __init__(self, model):
        self.own = Exported(model, "-O2", compact=True, varying_H=True, covariance=True)

    def filter(self, y, keep=None, *, H):
        if keep is None:
            return wlkf.Result({"state": self.own.run(y, H)[0]})
        steps = [
            (self.own.run([y_n], H_n)[0][0], *self.own.covariance())
            for y_n, H_n in zip(y, H, strict=True)
        ]
        return wlkf.Result(dict(zip(keep, map(np.array, zip(*steps, strict=True)), strict=True)))


def nonlinear(kind, rng):
    @numba.cfunc("intc(CPointer(f8), CPointer(f8), CPointer(f8), voidptr)")
    def h(x, input, out, context):
        out[0], out[1] = x[0] + 0.1 * x[1] ** 2, x[1]
        return 1

    def blocks():
        for x in states(rng, POLES[:1], (BLOCK,), 0.01, 0.008):
            yield x, with_gaps(rng, x + 0.1 * x.imag**2 + noise(rng, x.shape, 0.1)), {}

    return follow(kind(wlkf.NonlinearModel(POLES[0], h, 0.01, 0.1, Q_pseudo=0.008)), blocks())


def regression(rng):
    kf = wlkf.KalmanRegression(1, Q=1e-4)
    for w in states(rng, [1, 1], (BLOCK,), 1e-4, 0):
        x = noise(rng, (BLOCK,))
        desired = w[:, 0] * x + w[:, 1] * x.conj() + noise(rng, x.shape)
        result, last = kf.filter(x, desired, ("weights", "weights_conj")), kf.estimate
        error = power(np.hstack([result.weights, result.weights_conj]) - w)
        least = least_eigenvalue(last.cov, last.pseudo_cov)
        yield Check(BLOCK, error, last.cov.diagonal().real.mean(), least)


def identifying(make, shape, rng):
    """With this long a memory, the error is within half a percent of the noise."""
    adaptive = make()
    while True:
        x = noise(rng, shape, 1, 0.5)
        desired = with_gaps(rng, 0.8 * x + 0.2j * x.conj() + noise(rng, shape, 0.01))
        yield Check(len(x), power(desired - adaptive.filter(x, desired).output), 0.01)


def predictor(rng):
    ahead = wlkf.Predictor(wlkf.RLS(2, 0.999))
    for z in states(rng, POLES[:1], (BLOCK,), 1, 0.8):
        yield Check(BLOCK, power(ahead.filter(with_gaps(rng, z[:, 0])).error), 1)


def diffusion(by_nodes, rng):
    model = wlkf.LinearModel(POLES[0], np.ones((3, 1)), 0.1, 1, Q_pseudo=0.08)
    dkf = wlkf.network.DiffusionKalmanFilter(LINE, model)
    expected, nodes = dkf.steady_state().mse.mean(), [dkf.node(i) for i in range(3)]

    def exchange(sample):
        sent = np.array([node.update(sample[node.neighbours]) for node in nodes])
        return [node.combine(sent[node.neighbours]) for node in nodes]

    for x in states(rng, POLES[:1], (NODE_BLOCK if by_nodes else BLOCK,), 0.1, 0.08):
        y = x + noise(rng, (len(x), 3))
        found = np.array(list(map(exchange, y))) if by_nodes else dkf.filter(y).state
        yield Check(len(x), power(found - x[:, None]), expected)


def rls_node(rng):
    node = wlkf.network.RLSNode(0, [0], [1], 2, 0.999)
    while True:
        x, errors = noise(rng, (NODE_BLOCK,)), []
        for sample, desired in zip(x, 0.2j * x.conj() + noise(rng, x.shape, 0.01), strict=True):
            node.combine(node.update(sample, desired)[None])
            errors.append(desired - node.output)
        yield Check(len(x), power(np.array(errors)), 0.01)


def grid(rng):
    """50.1 Hz with a weak phase, at 40 dB. The error is in Hz."""
    follower, turns = wlkf.apps.GridFrequency(1000), 0.0501 * np.arange(BLOCK)  # whole in a block
    v = np.cos(2 * np.pi * (turns[:, None] - np.arange(3) / 3)) * [1, 0.7, 1]
    while True:
        found = follower.filter(v + 0.01 * noise(rng, v.shape).real).frequency
        yield Check(BLOCK, np.mean((found[200:] - 50.1) ** 2), np.nan)


def synchrophasor(rng):
    """The same line. The error is the phasor's, so the clock may not drift."""
    pmu, turns = wlkf.apps.Synchrophasor(1010), 50.1 / 1010 * np.arange(50_500)
    v = np.sqrt(2) * np.cos(2 * np.pi * (turns[:, None] - np.arange(3) / 3)) * [1, 0.7, 1]
    while True:
        found = pmu.filter(v + 0.01 * noise(rng, v.shape).real)
        errors = found.positive / 0.9 - np.exp(0.2j * np.pi * found.time)
        yield Check(len(v), np.mean(abs(errors[5:]) ** 2), np.nan)


def balancer(rng, taps=1):
    """The error is the image's share of the output."""
    balancing = wlkf.apps.IQBalancer(20_000, taps)
    while True:
        z = noise(rng, (BLOCK,))
        output = balancing.filter(z + 0.1j * z.conj() + 0.2).output
        z = np.roll(z, taps // 2)
        image = np.linalg.lstsq(np.column_stack([z, z.conj()]), output, rcond=None)[0]
        yield Check(BLOCK, abs(image[1] / image[0]) ** 2, np.nan)


def equalizer(rng, rule):
    """BPSK under another at 60°, on a carrier 0.001 cycles a symbol off."""
    eq = wlkf.radio.Equalizer("bpsk", 4, 1, rule=rule, track_carrier=True)
    turns, known, before = np.exp(0.002j * np.pi * np.arange(BLOCK)), 200, []
    while True:
        b, other = rng.choice([-1.0, 1.0], (2, BLOCK))
        x = (b + np.exp(1j * np.pi / 3) * other) * turns + noise(rng, (BLOCK,), 0.01)
        output = eq.filter(x, b[:known], "output").output
        yield Check(BLOCK, power(output - np.append(before, b[:-2])), np.nan)
        known, before = 0, b[-2:]


def tracker(rng):
    """The error is that of the phase, for a frequency that swings. A slip would stay."""
    tracking, t = wlkf.radio.CarrierTracker(1), np.arange(BLOCK)
    phase = 2 * np.pi * 0.01 * t + 100 * (1 - np.cos(2 * np.pi * t / BLOCK))
    sign = 0
    while True:
        z = rng.choice([-1, 1], BLOCK) * np.exp(1j * phase) + noise(rng, (BLOCK,), 0.3)
        left = np.exp(1j * (tracking.filter(z).phase - phase))
        sign = sign or np.sign(left[-1].real)
        yield Check(BLOCK, power(left - sign), np.nan)


class Case(NamedTuple):
    stream: object
    samples: int = 10**8
    most_error: float = np.inf


CASES = {
    f"{kind.__name__}, {precision}": Case(
        partial(linear, partial(kind, **settings, precision=precision), shape), samples
    )
    for kind, settings, shape, samples in (
        (wlkf.KalmanFilter, {}, (BLOCK,), 10**9),
        (wlkf.FixedLagSmoother, {"lag": 3}, (BLOCK,), 10**8),
        (wlkf.KalmanBank, {"channels": 16, "threads": 1}, (BLOCK // 10, 16), 10**8),
    )
    for precision in ("single", "double")
} | {
    "compact export": Case(partial(linear, Compact, (BLOCK,)), 10**9),
    "ExtendedKalmanFilter": Case(partial(nonlinear, wlkf.ExtendedKalmanFilter)),
    "UnscentedKalmanFilter": Case(partial(nonlinear, wlkf.UnscentedKalmanFilter)),
    "KalmanRegression": Case(regression),
    "LMS": Case(partial(identifying, lambda: wlkf.LMS(2, 0.002), (BLOCK,))),
    "RLS": Case(partial(identifying, lambda: wlkf.RLS(2, 0.999), (BLOCK,))),
    "Predictor": Case(predictor),
    "DiffusionKalmanFilter": Case(partial(diffusion, False)),
    "DiffusionRLS": Case(
        partial(identifying, lambda: wlkf.network.DiffusionRLS(LINE, 2, 0.999), (BLOCK, 3))
    ),
    "GridFrequency": Case(grid, most_error=0.005**2),
    "Synchrophasor": Case(synchrophasor, most_error=0.002**2),
    "IQBalancer": Case(balancer, most_error=1e-4),
    "IQBalancer, 5 taps": Case(partial(balancer, taps=5), most_error=1e-4),
    "Equalizer, rls": Case(partial(equalizer, rule="rls"), most_error=0.01),
    "Equalizer, kalman": Case(partial(equalizer, rule="kalman"), most_error=0.01),
    "CarrierTracker": Case(tracker, most_error=0.01),
    "KalmanNode": Case(partial(diffusion, True)),
    "RLSNode": Case(rls_node),
}
