"""The state and a filter's error as one linear system, on the real dual.

With hats on what the filter believes, its gain K, and Δ for the truth less that belief::

    x[n] = F x[n-1] + offset + w
    ahead = F̂ e[n-1] + ΔF x[n-1] + Δoffset + w
    e[n] = (I - K Ĥ) ahead - K ΔH x[n] - K v

Only the states that reach e through ΔF or ΔH are carried, so the others may wander or overflow.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .. import dual
from .._linalg import lyapunov, modes
from .._stream.blocks import block_length
from .._support.types import Array, RealArray
from ..normal import ComplexNormal


class System(NamedTuple):
    """The real dual of a model. Each array has a time axis, of length 1 if it is constant."""

    F: Array
    H: Array
    Q: Array
    R: Array
    offset: Array

    @classmethod
    def of(cls, a: Mapping[str, Array]) -> "System":
        arrays = (
            dual.map_to_real(a["F"], a["F_conj"]),
            dual.map_to_real(a["H"], a["H_conj"]),
            dual.statistics_to_real(a["Q"], a["Q_pseudo"]),
            dual.statistics_to_real(a["R"], a["R_pseudo"]),
            dual.to_real(a["state_offset"])[..., None],
        )
        return cls(*(array if array.ndim == 3 else array[None] for array in arrays))

    def during(self, part: slice) -> "System":
        return System(*(array if len(array) == 1 else array[part] for array in self))


def over_time(
    belief: System, truth: System, gains: Array, start: Array, true_prior: ComplexNormal
) -> tuple[RealArray, RealArray]:
    """The mean and covariance of the error after each gain, for a filter that starts at `start`."""
    carried = _carried_states(belief, truth)
    size, true_mean = len(carried), dual.to_real(true_prior.mean)
    both = np.concatenate([np.flatnonzero(carried), np.arange(size)])
    mean = np.concatenate([true_mean[carried], true_mean - dual.to_real(start)])
    cov = dual.statistics_to_real(true_prior.cov, true_prior.pseudo_cov)[np.ix_(both, both)]
    means, covs = np.empty((len(gains), size)), np.empty((len(gains), size, size))
    length = block_length(cov.nbytes)
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(gains), length):
            part = slice(first, first + length)
            steps = _joint(belief.during(part), truth.during(part), gains[part], carried)
            for n, (A, noise, offset) in enumerate(zip(*steps, strict=True), first):
                mean, cov = A @ mean + offset, A @ cov @ A.T + noise
                means[n], covs[n] = mean[-size:], cov[-size:, -size:]
        is_finite = np.isfinite(covs).all(axis=(1, 2)) & np.isfinite(means**2).all(axis=1)
    if not is_finite.all():
        raise ValueError(f"the true error overflows at sample {np.argmin(is_finite)}")
    return means, covs / 2 + covs.swapaxes(1, 2) / 2


def settled(belief: System, truth: System, gain: Array) -> tuple[RealArray, RealArray]:
    """The mean and covariance that the error settles to under a constant gain."""
    carried = _carried_states(belief, truth)
    size = len(carried)
    A, noise, offset = (array[0] for array in _joint(belief, truth, gain[None], carried))
    if modes.lasting(A[:-size, :-size]):
        raise ValueError(
            "the true error has no steady state: the filter's F or H differs from the truth on a "
            "state that does not settle; give steps"
        )
    is_stable = not modes.lasting(A[-size:, -size:])
    cov = lyapunov.solve(A, noise) if is_stable else None
    if cov is None:
        raise ValueError(
            "the true error has no steady state that the settled gain determines: the filter "
            "stops correcting a mode that it takes to be known exactly, and that does not decay; "
            "give steps"
        )
    return np.linalg.solve(np.eye(len(A)) - A, offset)[-size:], cov[-size:, -size:]


def _carried_states(belief: System, truth: System) -> Array:
    carried = (truth.F != belief.F).any(axis=(0, 1)) | (truth.H != belief.H).any(axis=(0, 1))
    couplings = np.asarray(truth.F.any(axis=0))
    for _ in couplings:
        carried = carried | couplings[carried].any(axis=0)
    return np.asarray(carried)


def _joint(belief: System, truth: System, K: Array, carried: Array) -> tuple[Array, Array, Array]:
    """The transition, noise covariance and offset of [x[carried]; e], for each gain."""
    size, count = len(carried), int(carried.sum())
    x, e = slice(None, count), slice(count, None)
    predict, update = np.zeros((2, len(K), count + size, count + size))
    predict[:, x, x] = truth.F[:, carried][..., carried]
    predict[:, e, x] = (truth.F - belief.F)[..., carried]
    predict[:, e, e] = belief.F
    update[:, x, x] = np.eye(count)
    update[:, e, x] = -K @ (truth.H - belief.H)[..., carried]
    update[:, e, e] = np.eye(size) - K @ belief.H

    from_w = update @ np.vstack([np.eye(size)[carried], np.eye(size)])
    noise = from_w @ truth.Q @ from_w.swapaxes(1, 2)
    noise[:, e, e] += K @ truth.R @ K.swapaxes(1, 2)
    offset = update[..., x] @ truth.offset[:, carried]
    offset += update[..., e] @ (truth.offset - belief.offset)
    return update @ predict, noise, offset[..., 0]
