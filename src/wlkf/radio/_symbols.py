"""Joint detection of the ±1 symbols of signals that overlap, by expectation propagation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._support.types import Array
from ._lines import root_raised_cosine

# A pulse is linear between these times, in symbols.
_SPAN = 3
_KNOTS = np.linspace(-_SPAN, _SPAN, 12 * _SPAN + 1)
# Symbols this far apart have errors that are as good as independent.
_PROBES = 24
_DAMPING = 0.4


@dataclass
class Train:
    """A signal as a sum of pulses. `times` are the samples' in symbols, from `_SPAN` on."""

    times: Array
    pulse: Array
    symbols: Array

    @classmethod
    def at(cls, times: Array) -> "Train":
        times = times - np.floor(times[0]) + _SPAN - 1
        return cls(times, root_raised_cosine(_KNOTS, 0.5), np.zeros(int(times[-1]) + _SPAN + 1))

    def _near(self) -> Array:
        return np.asarray(self.times.astype(int)[:, None] + np.arange(1 - _SPAN, _SPAN + 1))

    def shaping(self) -> sparse.csr_matrix:
        """From the symbols to the samples."""
        near = self._near()
        values = np.interp(self.times[:, None] - near, _KNOTS, self.pulse)
        return _rows(values, near, len(self.symbols))

    def fit_pulse(self, signal: Array, weights: Array) -> None:
        near = self._near()
        place = np.interp(self.times[:, None] - near, _KNOTS, np.arange(len(_KNOTS)) * (1 - 1e-12))
        shares = np.hstack([1 - place % 1, place % 1]) * np.tile(self.symbols[near], 2)
        X = _rows(shares * weights[:, None], np.hstack([place, place + 1]).astype(int), len(_KNOTS))
        bends = np.diff(np.eye(len(_KNOTS)), 3, axis=0)  # the samples may miss some knots
        normal = (X.T @ X).toarray()
        normal += (1e-2 * bends.T @ bends + 1e-9 * np.eye(len(_KNOTS))) * normal.diagonal().mean()
        pulse = np.linalg.solve(normal, X.T @ (signal * weights))
        self.pulse = pulse / np.sqrt(np.sum(pulse**2) * (_KNOTS[1] - _KNOTS[0]))


def _rows(values: Array, columns: Array, width: int) -> sparse.csr_matrix:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), width))


def detect(z: Array, gains: Array, noise: Array, trains: list[Train]) -> None:
    """Set each train's symbols to their means, given z = Σ gain · train + noise of this variance.

    Each symbol's prior is replaced by the Gaussian that gives it the same posterior mean and
    variance, and those are refined in turn.
    """
    scale = np.sqrt(2 / noise)
    G = sparse.hstack(
        [
            sparse.diags(gain * scale) @ train.shaping()
            for gain, train in zip(gains.T, trains, strict=True)
        ]
    )
    sizes = [len(train.symbols) for train in trains]
    # In the order of time, the normal equations are banded.
    order = np.concatenate(
        [np.interp(np.arange(len(t.symbols)), t.times, np.arange(len(z))) for t in trains]
    ).argsort(kind="stable")
    G, count = G.tocsc()[:, order], len(order)
    normal, matched = sparse.triu((G.conj().T @ G).real).tocoo(), (G.conj().T @ (z * scale)).real
    band = np.zeros((1 + (normal.col - normal.row).max(), count))
    band[normal.col - normal.row, normal.row] = normal.data
    diagonal = band[0].copy()
    probes = np.arange(count)[:, None] % _PROBES == np.arange(_PROBES)
    precision, pull = np.ones(count), np.zeros(count)
    for _ in range(8):
        band[0] = diagonal + precision
        solved = linalg.solveh_banded(band, np.column_stack([matched + pull, probes]), lower=True)
        mean, variance = solved[:, 0], np.maximum(solved[:, 1:][probes], 1 / band[0])
        own_precision, own_pull = 1 / variance - precision, mean / variance - pull
        soft = np.tanh(own_pull)
        target = 1 / np.maximum(1 - soft**2, 0.02)
        new = np.maximum(target - own_precision, 0.1)
        pull += _DAMPING * (soft * (new + own_precision) - own_pull - pull)
        precision += _DAMPING * (new - precision)
    symbols = soft[order.argsort()]
    for train, part in zip(trains, np.split(symbols, np.cumsum(sizes)[:-1]), strict=True):
        train.symbols = part
