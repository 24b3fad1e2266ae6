"""An autoregressive signal in white noise, on the real dual: its parameters and first guesses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import dual
from .._types import Array

_I, _J = np.eye(2), np.array([[0.0, -1], [1, 0]])
_UNITS = np.eye(4).reshape(4, 2, 2)


@dataclass(frozen=True)
class NoisyAR:
    """d[n] = Σ A[k] d[n-1-k] + Q_root u[n], observed as mean + d[n] + R_root v[n]."""

    A: Array
    Q_root: Array
    R_root: Array
    mean: Array

    def companion(self) -> Array:
        F = np.eye(2 * len(self.A), k=-2)
        F[:2] = self.A.swapaxes(0, 1).reshape(2, -1)
        return F

    def radius(self) -> float:
        return float(abs(np.linalg.eigvals(self.companion())).max())

    def padded(self, order: int) -> "NoisyAR":
        return replace(self, A=np.concatenate([self.A, np.zeros((order - len(self.A), 2, 2))]))

    def with_first_axis_for_both(self) -> "NoisyAR":
        """The second axis as a weaker copy of the first, in more noise."""
        Q_root, R_root = np.diag([1, 0.7]) * self.Q_root[0, 0], np.diag([self.R_root[0, 0], 0.7])
        return NoisyAR(self.A[:, :1, :1] * _I, Q_root, R_root, self.mean)

    def stabilized(self, most: float) -> "NoisyAR":
        """With all poles drawn in, if one lies beyond the radius `most`."""
        shrink = most / max(self.radius(), most)
        return replace(self, A=self.A * shrink ** np.arange(1, len(self.A) + 1)[:, None, None])


@dataclass(frozen=True)
class Family:
    """Orthogonal bases of the 2x2 maps, the roots of covariances and the means that may occur."""

    maps: Array
    roots: Array
    means: Array

    def size(self, order: int) -> int:
        return order * len(self.maps) + 2 * len(self.roots) + len(self.means)

    def pack(self, ar: NoisyAR) -> Array:
        roots = _coordinates(np.array([ar.Q_root, ar.R_root]), self.roots)
        return np.concatenate([_coordinates(ar.A, self.maps), roots, self.means @ ar.mean])

    def unpack(self, parameters: Array) -> NoisyAR:
        last_map, last_root = -2 * len(self.roots) - len(self.means), -len(self.means)
        Q_root, R_root = _blocks(parameters[last_map:last_root], self.roots)
        A, mean = _blocks(parameters[:last_map], self.maps), parameters[last_root:] @ self.means
        return NoisyAR(A, Q_root, R_root, mean)

    def project(self, blocks: Array) -> Array:
        return _blocks(_coordinates(blocks, self.maps), self.maps)


WIDELY_LINEAR = Family(_UNITS, _UNITS[[0, 2, 3]], _I)
STRICTLY_LINEAR = Family(np.array([_I, _J]), _I[None], _I)
REAL = Family(_UNITS[:1], _UNITS[:1], _I[:1])


def _blocks(coordinates: Array, basis: Array) -> Array:
    return np.reshape(coordinates.reshape(-1, len(basis)) @ basis.reshape(-1, 4), (-1, 2, 2))


def _coordinates(blocks: Array, basis: Array) -> Array:
    return np.ravel(np.tensordot(blocks, basis, ((1, 2), (1, 2))) / (basis**2).sum(axis=(1, 2)))


def lagged_covariances(z: Array, lags: int) -> Array:
    """E x[n] x[n-k]ᵀ of the real dual, for k up to `lags`, from the pairs that are present."""
    present = (~np.isnan(z)).astype(float)
    x = dual.to_real(np.nan_to_num(z)[:, None])
    blocks = np.zeros((lags + 1, 2, 2))
    for k in range(min(lags + 1, len(z))):
        pairs = present[k:] @ present[: len(z) - k]
        # The taper keeps the estimate of a whole recording positive semidefinite.
        blocks[k] = x[k:].T @ x[: len(z) - k] * (1 - k / len(z)) / max(pairs, 1)
    return blocks


def first_guesses(covariances: Array, order: int) -> Iterator[NoisyAR]:
    """Solutions of the Yule-Walker equations, with several ideas of how much is noise."""

    def toeplitz(rows: range, columns: range) -> Array:
        """The covariances between the samples at two ranges of lags."""
        return np.block(
            [
                [covariances[k - i] if k >= i else covariances[i - k].T for k in columns]
                for i in rows
            ]
        )

    def solve(matrix: Array, lags: range) -> Array:
        rows = np.linalg.lstsq(matrix.T, np.hstack(list(covariances[lags])).T, rcond=1e-13)[0].T
        return np.array(np.split(rows, order, axis=1))

    def guess(A: Array, R: Array) -> NoisyAR:
        Q = covariances[0] - R - np.einsum("kij,klj->il", A, covariances[own])
        return NoisyAR(A, _root(Q, floor), _root(R, floor), np.zeros(2))

    own, beyond = range(1, order + 1), range(order + 1, 3 * order + 3)
    noisy, long = toeplitz(own, own), range(2 * order + 2)
    # White noise lies under the whole spectrum, so it is at most the least eigenvalue.
    used = np.tile(covariances[0].diagonal() > 0, len(long))
    most = abs(np.linalg.eigvalsh(toeplitz(long, long)[np.ix_(used, used)])[0]) + 1e-12
    floor = 0.01 * most
    for share in (0.1, 0.6, 0.95):
        R = share * most * np.diag(used[:2])
        yield guess(solve(noisy - np.kron(np.eye(order), R), own), R)

    # The lags beyond the order are free of the noise, and the others then give it.
    A = solve(toeplitz(own, beyond), beyond)
    left = np.vstack(np.split(np.hstack(list(A)) @ noisy, order, axis=1)) - covariances[
        own
    ].reshape(-1, 2)
    R = np.linalg.lstsq(np.vstack(list(A)), left, rcond=1e-13)[0]
    yield guess(A, _root(R, floor) @ _root(R, floor).T)


def _root(cov: Array, floor: float) -> Array:
    """A triangular root of an estimate that may be indefinite. A zero would never move again."""
    values, vectors = np.linalg.eigh((cov + cov.T) / 2)
    values = np.maximum(values, max(floor, 1e-6 * values[-1]))
    return np.linalg.cholesky(vectors * values @ vectors.T)
