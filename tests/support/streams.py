"""One of each streaming class, with a way to feed it a span of one long stream.

Run as a program, it writes the checkpoints of the present format: `python streams.py FOLDER`.
Nothing here is random, so that those files outlive any generator.
"""

import sys
from pathlib import Path

import numpy as np

import wlkf

COUNT, STOP = 400, 203


def chirps(*shape):
    """A noncircular signal that looks like noise."""
    n = np.arange(COUNT * np.prod(shape, dtype=int)).reshape(COUNT, *shape)
    return np.cos(0.37 * n**2 % 6.283) + 0.5j * np.sin(0.11 * n**2 % 6.283 + 1)


def gapped(*shape):
    z = chirps(*shape)
    z.reshape(COUNT, -1)[[5, 6, STOP - 2, 300], 0] = np.nan
    return z


def model(p, q=1, diagonal=False):
    F = np.diag(0.9 * np.exp(0.3j * np.arange(1, p + 1))) + (0 if diagonal else 0.05j) * np.eye(
        p, k=1
    )
    H = np.exp(1j * np.arange(1, q * p + 1) ** 2).reshape(q, p)
    return wlkf.LinearModel(
        F, H, 0.5, 1, H_conj=0.2 * H, Q_pseudo=0.3j, R_pseudo=0.4, state_offset=0.1
    )


def bent(x):
    return x[:1] + 0.1 * x[1:].conj() ** 2


def shaken(x, w):
    return 0.9 * x + w * np.cos(x.real)


def blurred(x, v):
    return x + np.sinh(v)


BENT = wlkf.NonlinearModel(model(2).F, bent, 0.1, 1, Q_pseudo=0.05j)
NOISY = wlkf.NonlinearModel(shaken, blurred, 0.1, 1, nonadditive=("f", "h"))
LINE = wlkf.network.Network.from_edges([(0, 1), (1, 2)])


def filtering(name, *arrays, **per_sample):
    def call(kf, span, **options):
        given = {key: array[span] for key, array in per_sample.items()}
        return kf.filter(*(array[span] for array in arrays), **given, **options)

    def feed(kf, span):
        return getattr(call(kf, span), name)

    feed.call, feed.arrays, feed.per_sample = call, arrays, per_sample
    return feed


def node(*arrays):
    def feed(node, span):
        sent = (node.update(*(array[t] for array in arrays)) for t in range(COUNT)[span])
        return np.array([node.combine([own, 0.5 * own]) for own in sent])

    return feed


STATE = filtering("state", gapped())
ADAPTED = filtering("output", chirps(), gapped() ** 2)
PHASES = np.cos(2 * np.pi * (50.1 * np.arange(COUNT)[:, None] / 800 - np.arange(3) / 3)) * [
    1,
    0.7,
    1,
]
MODULATED = np.sign(chirps().real) * np.exp(0.002j * np.arange(COUNT)) + 0.1 * gapped()

# For each name, a maker and a feeder. A class that is listed here gets all the tests in stream/.
STREAMS = {
    "settled": (lambda: wlkf.KalmanFilter(model(1)), filtering("state", chirps())),
    "scalar": (lambda: wlkf.KalmanFilter(model(1)), filtering("state", gapped(), H=chirps()[::-1])),
    "tracking": (
        lambda: wlkf.KalmanFilter(model(4, diagonal=True)),
        filtering("state", chirps(), H=chirps(4)),
    ),
    "gated": (
        lambda: wlkf.KalmanFilter(model(5, 2), wlkf.ComplexNormal(1j, 2, 1), gate=0.1),
        filtering("state", gapped(2)),
    ),
    "single": (lambda: wlkf.KalmanFilter(model(2), None, False, "single"), STATE),
    "correlated": (
        lambda: wlkf.KalmanFilter(model(2, 2).replace(S=0.1j, observation_offset=[1, 2j])),
        filtering("state", gapped(2), R=2 + chirps().real),
    ),
    "diffuse": (
        lambda: wlkf.KalmanFilter(
            model(2, diagonal=True).replace(H_conj=0), wlkf.ComplexNormal.diffuse(2)
        ),
        filtering("state", gapped(), H=chirps(2) * (np.arange(COUNT)[:, None] >= [0, 250])),
    ),
    "interacting": (
        lambda: wlkf.InteractingModels([model(2), model(2).replace(R=5)], [[0.9, 0.1], [0.2, 0.8]]),
        filtering("probabilities", gapped()),
    ),
    "nonadditive": (lambda: wlkf.ExtendedKalmanFilter(NOISY, iterations=2), STATE),
    "lagged": (
        lambda: wlkf.FixedLagSmoother(model(3), 4),
        filtering("state", gapped(), R=2 + chirps().real),
    ),
    "extended": (lambda: wlkf.ExtendedKalmanFilter(BENT), STATE),
    "unscented": (lambda: wlkf.UnscentedKalmanFilter(BENT, alpha=0.5), STATE),
    "lms": (lambda: wlkf.LMS(3, 0.5, True, regularization=0.1), ADAPTED),
    "rls": (lambda: wlkf.RLS(3, 0.99), ADAPTED),
    "regression": (lambda: wlkf.KalmanRegression(2, 0.01, R_pseudo=0.5), ADAPTED),
    "predictor": (lambda: wlkf.Predictor(wlkf.RLS(2, 0.99), 3), filtering("output", gapped())),
    "bank": (lambda: wlkf.KalmanBank(model(2), 3), filtering("state", gapped(3))),
    "mixed_bank": (
        lambda: wlkf.KalmanBank(
            [model(1), model(1).replace(R=0, R_pseudo=0)],
            prior=[wlkf.ComplexNormal(0, 1), wlkf.ComplexNormal([1], 3)],
        ),
        filtering("state", gapped(2)),
    ),
    "diffusion": (
        lambda: wlkf.network.DiffusionKalmanFilter(LINE, model(2, 3)),
        filtering("state", gapped(3)),
    ),
    "diffusion_rls": (
        lambda: wlkf.network.DiffusionRLS(LINE, 2, 0.99),
        filtering("output", chirps(3), gapped(3) ** 2),
    ),
    "kalman_node": (
        lambda: wlkf.network.KalmanNode(0, [0, 1], [0.7, 0.3], model(2, 2)),
        node(gapped(2)),
    ),
    "rls_node": (lambda: wlkf.network.RLSNode(0, [0, 1], [0.7, 0.3], 2), node(chirps(), gapped())),
    "grid": (lambda: wlkf.apps.GridFrequency(800), filtering("frequency", PHASES)),
    "synchrophasor": (lambda: wlkf.apps.Synchrophasor(801), filtering("positive", PHASES)),
    "synchrophasor_m": (
        lambda: wlkf.apps.Synchrophasor(800, 50, 100, "M"),
        filtering("frequency", PHASES),
    ),
    "balancer": (lambda: wlkf.apps.IQBalancer(100), filtering("output", gapped())),
    "fir_balancer": (lambda: wlkf.apps.IQBalancer(100, 3), filtering("output", gapped())),
    "equalizer": (
        lambda: wlkf.radio.Equalizer("bpsk", 3, track_carrier=True),
        filtering("output", np.repeat(MODULATED[::2], 2)),
    ),
    "fading_equalizer": (
        lambda: wlkf.radio.Equalizer([1, 1j, -1], 4, 3, 2, "kalman"),
        filtering("output", gapped(2)),
    ),
    "fixed_point": (lambda: wlkf.embedding.FixedPointFilter(model(2), "q31"), STATE),
    "fixed_point_lms": (lambda: wlkf.embedding.FixedPointLMS(3, 0.5, full_scale=2), ADAPTED),
    "tracker": (lambda: wlkf.radio.CarrierTracker(100), filtering("output", MODULATED)),
}


def save(name, folder):
    """Writes a checkpoint in mid-stream, and returns the rest of the unbroken run."""
    make, feed = STREAMS[name]
    kf = make()
    feed(kf, slice(STOP))
    kf.metadata["sample"] = STOP
    kf.save(folder / f"{name}.npz")
    return feed(kf, slice(STOP, None))


def resume(name, folder):
    make, feed = STREAMS[name]
    functions = {"extended": BENT, "unscented": BENT, "nonadditive": NOISY}
    code = {"model": functions[name]} if name in functions else {}
    kf = type(make()).load(folder / f"{name}.npz", **code)
    return feed(kf, slice(kf.metadata["sample"], None))


if __name__ == "__main__":
    for each in STREAMS:
        save(each, Path(sys.argv[1]))
