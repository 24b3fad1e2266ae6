"""Seeded problems for the benchmarks."""

import numpy as np

import wlkf


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def linear(p, q, count, diagonal=False, varying=True):
    """A stable model with improper noises, its samples, and H per sample or None."""
    rng = np.random.default_rng(0)
    if diagonal:
        F, F_conj = np.diag(0.99 * np.exp(0.1j * rng.standard_normal(p))), np.zeros((p, p))
    else:
        F, F_conj = noise(rng, p, p), 0.3 * noise(rng, p, p)
        scale = 0.95 / abs(np.linalg.eigvals(wlkf.dual.map_to_real(F, F_conj))).max()
        F, F_conj = scale * F, scale * F_conj
    model = wlkf.LinearModel(
        F, noise(rng, q, p), 0.1, 1, F_conj=F_conj, Q_pseudo=0.06j, R_pseudo=0.3 + 0.4j
    )
    H = noise(rng, count, q, p) if varying else None
    return model, model.simulate(count, rng, H=H)[1], H


# The arguments of `linear`.
LINEAR = {
    "p=1, constant model": (1, 1, 1_000_000, False, False),
    "p=4, q=1, constant model": (4, 1, 250_000, False, False),
    "p=1, H per sample": (1, 1, 250_000, False, True),
    "p=4, q=1, dense F and F_conj, H per sample": (4, 1, 100_000, False, True),
    "p=4, q=1, diagonal F, H per sample": (4, 1, 100_000, True, True),
    "p=16, q=4, dense, H per sample": (16, 4, 3_000, False, True),
}


def filtering(model, y, H, dtype=complex, **settings):
    """A call that filters y from the start, and the array that it leaves the states in."""
    kf, out = wlkf.KalmanFilter(model, **settings), np.empty((len(y), model.n_states), dtype)
    y, H = y.astype(dtype), None if H is None else H.astype(dtype)

    def call():
        kf.reset()
        kf.filter(y, out={"state": out}, H=H)

    return call, out
