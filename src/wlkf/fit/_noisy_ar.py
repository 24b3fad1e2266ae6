"""An autoregressive signal in white noise, on the real dual: its parameters and first guesses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.types import Array

# Orthogonal bases of 2x2 blocks.
_UNITS = np.eye(4).reshape(4, 2, 2)
BASES = {
    "any": _UNITS,
    "complex": np.array([[[1.0, 0], [0, 1]], [[0, -1], [1, 0]]]),
    "improper": _UNITS[[0, 2, 3]],
    "circular": np.eye(2)[None],
    "real": _UNITS[:1],
}


@dataclass(frozen=True)
class NoisyAR:
    """d[n] = Σ A[k] d[n-1-k] + Q_root u[n], observed as d[n] + R_root v[n]."""

    A: Array
    Q_root: Array
    R_root: Array

    def companion(self) -> Array:
        F = np.eye(2 * len(self.A), k=-2)
        F[:2] = self.A.swapaxes(0, 1).reshape(2, -1)
        return F

    @cached_property
    def radius(self) -> float:
        return float(abs(np.linalg.eigvals(self.companion())).max())

    def has_line(self, count: float) -> bool:
        """Whether its spectrum has a peak about as narrow as `count` samples can resolve."""
        return self.radius > 1 - 4 / max(count, 200)

    def has_no_noise(self) -> bool:
        """Whether there is next to none, beside the power of 1 that the samples have."""
        return bool(np.sum(self.R_root**2) < 1e-10)

    def stabilized(self, most: float) -> "NoisyAR":
        """With all poles drawn in, if one lies beyond the radius `most`."""
        return self.with_radius(most) if self.radius > most else self

    def with_radius(self, radius: float) -> "NoisyAR":
        powers = (radius / self.radius) ** np.arange(1, len(self.A) + 1)
        return replace(self, A=self.A * powers[:, None, None])


@dataclass(frozen=True)
class Family:
    """An order, and the names of the bases that A, Q_root and R_root lie in."""

    order: int
    maps: str
    drive: str
    noise: str

    @cached_property
    def size(self) -> int:
        return self.order * len(BASES[self.maps]) + len(BASES[self.drive]) + len(BASES[self.noise])

    def pack(self, ar: NoisyAR) -> Array:
        """The parameters that come nearest to `ar`, which may be of another family."""
        A = np.concatenate([ar.A, np.zeros((self.order, 2, 2))])[: self.order]
        parts = (A, self.maps), (ar.Q_root, self.drive), (ar.R_root, self.noise)
        return np.concatenate([_coordinates(*part) for part in parts])

    def unpack(self, parameters: Array) -> NoisyAR:
        drive = self.order * len(BASES[self.maps])
        noise = drive + len(BASES[self.drive])
        return NoisyAR(
            _blocks(parameters[:drive], self.maps),
            _blocks(parameters[drive:noise], self.drive)[0],
            _blocks(parameters[noise : self.size], self.noise)[0],
        )


def _blocks(coordinates: Array, name: str) -> Array:
    basis = BASES[name].reshape(-1, 4)
    return np.reshape(coordinates.reshape(-1, len(basis)) @ basis, (-1, 2, 2))


def _coordinates(blocks: Array, name: str) -> Array:
    basis = BASES[name].reshape(-1, 4)
    return np.ravel(blocks.reshape(-1, 4) @ basis.T / (basis[0] @ basis[0]))


def most_noise(covariances: Array) -> float:
    """White noise lies under the whole spectrum, so it is at most the least eigenvalue."""
    whole = _toeplitz(covariances)
    used = np.flatnonzero(whole.diagonal())
    return float(abs(min(np.linalg.eigvalsh(whole[np.ix_(used, used)]), default=0)) + 1e-15)


def yule_walker(covariances: Array, noise: Array, family: Family) -> NoisyAR:
    """The model in this much noise of a signal with these `covariances`, E x[n] x[n-k]ᵀ."""
    count = family.order + 1
    seen = _toeplitz(_blocks(_coordinates(covariances[:count], family.maps), family.maps))
    seen += np.diag(seen.diagonal() <= 0)  # the empty direction of a line
    rows = np.linalg.lstsq(seen[2:, 2:], seen[2:, :2], rcond=1e-15)[0].T
    A = _blocks(_coordinates(rows.reshape(2, -1, 2).swapaxes(0, 1), family.maps), family.maps)
    error = np.hstack([np.eye(2), *-A])
    Q = error @ _toeplitz(covariances[:count]) @ error.T
    return NoisyAR(A, _root(Q, 1e-6 * noise.min()), np.diag(np.sqrt(noise)))


def _toeplitz(covariances: Array) -> Array:
    """The covariance of successive samples, newest first."""
    count = len(covariances)
    by_lag = np.concatenate([covariances[:0:-1].swapaxes(1, 2), covariances])
    blocks = by_lag[count - 1 - np.subtract.outer(np.arange(count), np.arange(count))]
    return np.reshape(blocks.swapaxes(1, 2), (2 * count, 2 * count))


def _root(cov: Array, floor: float) -> Array:
    """A triangular root of an estimate that may be indefinite. A zero would never move again."""
    values, vectors = np.linalg.eigh((cov + cov.T) / 2)
    values = np.maximum(values, max(floor, 1e-12 * values[-1]))
    return np.linalg.cholesky(vectors * values @ vectors.T)
