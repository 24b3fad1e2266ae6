"""The expectation step of EM: sums over the smoothed samples, for two regressions."""

from collections.abc import Mapping

import numpy as np

from .. import dual
from .._linalg import covariances
from .._stream.blocks import Source
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..models._matrices import in_blocks, with_more_states
from ..normal import ComplexNormal
from ..smoothing import Interval


class Regression:
    """Sums over the samples for noise = target - map @ regressors, with the present map."""

    def __init__(self, outputs: int, inputs: int) -> None:
        self.count = 0
        self.sums = np.zeros((outputs + inputs,) * 2)
        self._outputs = outputs
        self._weighted: list[Array] = []  # the normal equations, where the noise varies

    def add(self, means: Array, cov: Array, noise: Array | None = None) -> None:
        """Samples of [noise, regressors], by their means and their covariances, or those summed.

        `noise` has the covariance of each, if that varies and the map is to be estimated.
        """
        self.count += len(means)
        self.sums += means.T @ means + (cov if cov.ndim == 2 else cov.sum(axis=0))
        if noise is not None:
            if not covariances.root(noise).any(axis=1).all():
                raise ValueError("to estimate F or H, a noise per sample must not be singular")
            k, weights = self._outputs, np.linalg.inv(noise)
            each = means[:, :, None] * means[:, None] + cov
            sums = [
                np.tensordot(weights, each[:, k:, k:], (0, 0)),
                (weights @ each[:, :k, k:]).sum(0),
            ]
            earlier = self._weighted or [np.zeros(())] * 2
            self._weighted = [a + b for a, b in zip(sums, earlier, strict=True)]

    def change(self, basis: Array, noise_cov: Array) -> Array:
        """The best change of the map within the span of `basis`, for noise of this covariance."""
        k = self._outputs
        cross, gram = self.sums[:k, k:], self.sums[k:, k:]
        if not len(basis):
            return np.zeros_like(cross)
        if self._weighted:
            normal = np.einsum("aik,ijkl,bjl->ab", basis, self._weighted[0], basis, optimize=True)
            sizes, right = (
                nonzero(np.sqrt(normal.diagonal())),
                np.tensordot(basis, self._weighted[1]),
            )
            found = np.linalg.lstsq(normal / np.outer(sizes, sizes), right / sizes, rcond=1e-13)[0]
            return np.tensordot(found / sizes, basis, 1)
        # Directions without noise hold exactly, so their weight is as good as infinite.
        scale = nonzero(covariances.deviations(noise_cov))
        values, vectors = np.linalg.eigh(noise_cov / np.outer(scale, scale))
        is_noisy = values > 1e-12
        whiten = vectors.T / np.sqrt(np.where(is_noisy, values, 1))[:, None] / scale
        changes = whiten @ basis
        flat = changes.reshape(len(basis), -1)
        sizes = nonzero(np.sqrt(abs(((changes @ gram) * changes).sum(axis=(1, 2)))))
        exact = changes * ~is_noisy[:, None]
        allowed = null_space((exact @ gram).reshape(flat.shape) @ flat.T / np.outer(sizes, sizes))
        allowed = allowed / sizes[:, None]
        normal = allowed.T @ (changes @ gram).reshape(flat.shape) @ flat.T @ allowed
        right = allowed.T @ flat @ (whiten @ cross).ravel()
        return np.tensordot(allowed @ np.linalg.lstsq(normal, right, rcond=1e-13)[0], basis, 1)

    def noise_cov(self, change: Array) -> Array:
        rest = np.hstack([np.eye(self._outputs), -change])
        return np.asarray(rest @ self.sums @ rest.T / self.count)


class Moments:
    """It smooths [x[n], x[n-1]], which brings their cross-covariance. `given` is per sample."""

    def __init__(
        self,
        model: LinearModel,
        prior: ComplexNormal,
        y: Array,
        given: Mapping[str, Array],
        free: set[str],
    ) -> None:
        p, q, self._free = model.n_states, model.n_observations, {name[0] for name in free}
        self.state, self.observation = Regression(2 * p, 2 * p + 1), Regression(2 * q, 2 * p)
        start = {name: np.pad(array, (0, p)) for name, array in prior._arrays().items()}
        kf = KalmanFilter(
            LinearModel._unchecked(**_with_memory(model._arrays(), p)),
            ComplexNormal._unchecked(**start),
        )
        inputs = _with_memory(given, p) | {"y": y}
        interval = Interval(
            kf._core, len(y), {k: Source(a, a.shape[1:]) for k, a in inputs.items()}
        )
        loglik = np.empty(len(y))
        interval.forward({"loglik": loglik})
        self.loglik = float(loglik.sum())
        shapes = {"state": (2 * p,), "cov": (2 * p, 2 * p), "pseudo_cov": (2 * p, 2 * p)}
        staged = {name: np.broadcast_to(0j, (len(y), *shape)) for name, shape in shapes.items()}
        for span in interval.spans_back(staged):
            block = {name: np.empty((len(span), *shape), complex) for name, shape in shapes.items()}
            interval.back(span, block)
            a = model._arrays() | {
                name: array[span.start : span.stop] for name, array in given.items()
            }
            self._add_states(a, block)
            self._add_observations(y[span.start : span.stop], a, block)

    def _add_states(self, a: Mapping[str, Array], block: Mapping[str, Array]) -> None:
        F, Q = dual.map_to_real(a["F"], a["F_conj"]), dual.statistics_to_real(a["Q"], a["Q_pseudo"])
        n, weights = F.shape[-1], Q if Q.ndim == 3 and self._free & {"F", "s"} else None
        # [w, x[n-1], 1] from [x[n], x[n-1]]
        select = np.zeros((*F.shape[:-2], 2 * n + 1, 2 * n)) + np.eye(2 * n + 1, 2 * n)
        select[..., :n, n:] = -F
        means = np.einsum("...ij,...j->...i", select, dual.to_real(block["state"]), optimize=True)
        means[:, :n] -= dual.to_real(a["state_offset"])
        means[:, -1] = 1
        cov = _covariances(block, slice(None), is_summed=F.ndim == 2 and weights is None)
        self.state.add(means, select @ cov @ select.swapaxes(-1, -2), weights)

    def _add_observations(
        self, y: Array, a: Mapping[str, Array], block: Mapping[str, Array]
    ) -> None:
        missing, states = np.isnan(y), dual.to_real(block["state"])
        patterns = np.unique(missing, axis=0) if missing.any() else missing[:1]
        maps = dual.map_to_real(a["H"], a["H_conj"]), dual.statistics_to_real(a["R"], a["R_pseudo"])
        for pattern in patterns[~patterns.all(axis=1)]:
            rows, seen = (missing == pattern).all(axis=1), ~pattern.repeat(2)
            H, R = (each if each.ndim == 2 else each[rows] for each in maps)
            (m, n), is_summed = H.shape[-2:], H.ndim == R.ndim == 2
            # The noise of a missing entry follows the others, as far as they are correlated.
            spread = np.eye(m)
            if pattern.any():
                root, scale = covariances.root(R), nonzero(covariances.deviations(R))[..., seen]
                spread = root @ np.linalg.pinv(root[..., seen, :] / scale[..., None], rcond=1e-7)
                spread = spread / scale[..., None, :]
                spread[..., seen, :] = np.eye(seen.sum())
            select = in_blocks([[-spread @ H[..., seen, :]], [np.eye(n)]])
            means = np.einsum("...ij,...j->...i", select, states[rows, :n], optimize=True)
            means[:, :m] += np.einsum(
                "...ij,...j->...i", spread, dual.to_real(y[rows][:, ~pattern]), optimize=True
            )
            cov = (
                select @ _covariances(block, rows, is_summed)[..., :n, :n] @ select.swapaxes(-1, -2)
            )
            cov[..., :m, :m] += (rows.sum() if is_summed else 1) * (R - spread @ R[..., seen, :])
            self.observation.add(means, cov, R if R.ndim == 3 and "H" in self._free else None)


def _covariances(block: Mapping[str, Array], rows: Array | slice, is_summed: bool) -> Array:
    cov, pseudo_cov = block["cov"][rows], block["pseudo_cov"][rows]
    if is_summed:
        cov, pseudo_cov = cov.sum(axis=0), pseudo_cov.sum(axis=0)
    return dual.statistics_to_real(cov, pseudo_cov)


def _with_memory(arrays: Mapping[str, Array], p: int) -> dict[str, Array]:
    """Those for the state [x[n], x[n-1]]."""
    wider = {name: with_more_states(name, array, p) for name, array in arrays.items()}
    if "F" in wider:
        wider["F"][..., p:, :p] = np.eye(p)
    return wider


def null_space(gram: Array) -> Array:
    """Of a semidefinite matrix whose entries are at most about 1."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(vectors[:, values < 1e-12])


def nonzero(scale: Array) -> Array:
    return np.where(scale > 0, scale, scale.max() or 1)
