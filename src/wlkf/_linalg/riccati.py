"""The limit of the predicted covariance of a real dual, from any prior that leaves all in doubt.

SciPy's solver needs a closed loop that is strictly stable, an innovation of full rank and moderate
units. So the modes that become known exactly are taken out first, its answer serves as a start,
and Newton's iteration (Hewer's) goes on from there until the equation holds.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from .._support.types import Array, RealArray
from . import covariances, lyapunov, modes

# The largest change in one more step, relative to the standard deviations, of an accepted answer.
TOLERANCE = 1e-6
NOT_FOUND = (
    "the steady state cannot be computed in double precision: the filter would take over 1e11 "
    "samples to settle, or the model is too ill-conditioned; use error_covariances"
)


def predicted_covariance(F: Array, H: Array, Q: Array, R: Array) -> tuple[RealArray, RealArray]:
    """The limit, and for each state a standard deviation to judge its rounding by."""
    driven = modes.spread(F, covariances.deviations(Q))
    y_units = modes.by_entry(abs(H) @ driven) + covariances.deviations(R)
    y_units = np.where(y_units > 0, y_units, modes.by_entry(abs(H).max(axis=1)))
    y_units[y_units == 0] = 1
    H, R = H / y_units[:, None], R / y_units / y_units[:, None]

    seen = modes.split(F.T, H.T)
    if hidden := modes.lasting(seen.unreached_modes()):
        raise ValueError(
            f"the model has no steady state: F has a mode of size {max(map(abs, hidden)):.6g} that "
            "H does not see, so its error grows without bound or stays as the prior left it"
        )
    x_units = np.where(modes.spread(F.T, abs(H).max(axis=0)) > 0, 1 / seen.units, driven)
    x_units[x_units == 0] = 1
    # A state that no noise drives may end up known exactly, and then has no size of its own.
    floor = np.where(driven > 0, driven, 1e-3 * x_units)

    F, H, Q = F * x_units / x_units[:, None], H * x_units, Q / x_units / x_units[:, None]
    basis, kept = _uncertain_subspace(F, Q)
    if not len(kept):
        return np.zeros_like(F), floor
    reduced = (F @ basis)[kept], H @ basis, Q[np.ix_(kept, kept)], R
    for gain in _starting_gains(*reduced):
        P = _newton(*reduced, gain, (floor / x_units)[kept])
        if P is not None:
            P = basis @ P @ basis.T * x_units * x_units[:, None]
            return P, floor + covariances.deviations(P)
    raise ValueError(NOT_FOUND)


def _uncertain_subspace(F: Array, Q: Array) -> tuple[Array, Array]:
    """A basis of the modes that noise drives or that grow, and the states that are its coordinates.

    All other modes are known exactly in the end.
    """
    from scipy.linalg import qr

    split = modes.split(F, covariances.root(Q))
    basis = np.hstack([split.reached, split.rest @ modes.growing(split.unreached_modes())])
    rank = basis.shape[1]
    if rank in (0, len(F)):
        return np.eye(len(F), rank), np.arange(rank)
    kept = np.sort(qr(basis.T, mode="r", pivoting=True)[-1][:rank])
    basis = np.linalg.solve(basis[kept].T, basis.T).T
    basis[abs(basis) < 1e-14] = 0
    return basis * split.units[:, None] / split.units[kept], kept


def _starting_gains(F: Array, H: Array, Q: Array, R: Array) -> Iterator[Array]:
    """SciPy's gain for the model, then for plain noises, which is stable whenever any gain is."""
    from scipy.linalg import solve_discrete_are

    for noises in ((Q, R), (np.eye(len(Q)), np.eye(len(R)))):
        with warnings.catch_warnings(action="ignore"):
            try:
                P = solve_discrete_are(F.T, H.T, *noises)
                gain = np.linalg.solve(H @ P @ H.T + noises[1], H @ P).T
            except ValueError:  # LinAlgError is one
                continue
        if np.isfinite(gain).all() and abs(gain).max() < 1e8:  # else it inverted rounding
            yield gain


def _newton(F: Array, H: Array, Q: Array, R: Array, gain: Array, floor: Array) -> Array | None:
    """In turn, the error that a gain leaves and the best gain for that error. Errors only fall."""
    P, change = None, np.inf
    for _ in range(200):
        ahead = F @ gain
        better = lyapunov.solve(F - ahead @ H, Q + ahead @ R @ ahead.T)
        if better is None:
            break
        deviations = np.sqrt(abs(better.diagonal()))
        if P is not None:
            last, change = change, relative_change(P, better, deviations + floor)
            if change < 1e-14 or last <= change < TOLERANCE:
                return better
        P = better
        # Where the innovation has no variance any gain is best, so the old, stable one stays.
        S = H @ P @ H.T + R
        sizes = abs(H) @ deviations + covariances.deviations(R)
        sizes = np.where(sizes > 0, modes.by_entry(sizes), 1)
        values, vectors = np.linalg.eigh(S / sizes / sizes[:, None])
        has_variance = values > 1e-14
        whiten = vectors[:, has_variance] / np.sqrt(values[has_variance]) / sizes[:, None]
        gain = gain + (P @ H.T - gain @ S) @ whiten @ whiten.T
    return P if change < TOLERANCE else None


def relative_change(before: Array, after: Array, deviations: Array) -> float:
    units = np.where(deviations > 0, deviations, 1)
    return float(abs((after - before) / units / units[:, None]).max())
