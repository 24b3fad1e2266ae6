"""Whittle's likelihood of a noisy autoregression, whose cost does not grow with the samples.

With the periodogram I and the model's spectrum S = M Q Mᴴ + R, where M = (1 - Σ A[k] z⁻ᵏ)⁻¹, it is
-Σ log det S + tr S⁻¹ I over the positive frequencies. Stacks of 2x2 matrices have frequency as
their last axis. I and S are held as triangular roots, since an analytic signal makes them singular
to 14 digits.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._support.types import Array
from ._noisy_ar import BASES, Family, most_noise

_BANDS = 64
# Takes the entries of Z to numbers whose real parts are orthonormal coordinates of Z + Zᴴ.
_HERMITIAN = np.array([[2, 0, 0, 0], [0, 0, 0, 2], [0, 1, 1, 0], [0, -1j, 1j, 0]])
_HERMITIAN[2:] *= np.sqrt(2)
_PROJECTIONS = {name: np.kron(basis.reshape(-1, 4), _HERMITIAN) for name, basis in BASES.items()}
_IDENTITY = np.eye(2)[..., None]


class Periodogram:
    """That of real pairs x (T, 2) under a taper, averaged over bands in which it is nearly flat.

    `count` is how many samples it is worth, and `floor` the root of a noise that every model gets.
    `splits` are ideas of the signal's covariances by lag, each with the noise's two variances.
    In `split_by_axis` these differ.
    """

    def __init__(self, x: Array, taper: Array, count: float, floor: Array, order: int) -> None:
        from scipy import fft

        size = 2 * fft.next_fast_len(max(len(x), 16 * order, 128) // 2 + 1, real=True)
        X = fft.rfft(x.T * taper, size) / np.linalg.norm(taper)
        products = X[:, None] * X.conj()
        covariances = fft.irfft(products, size)[..., : max(order + 1, 16)].transpose(2, 0, 1)
        self.most_noise = most_noise(covariances)
        self.circularity = float(
            np.ptp(np.linalg.eigvalsh(covariances[0])) / covariances[0].trace()
        )
        X = X[:, 1:]
        starts = _bands(abs(X[0]) ** 2 + abs(X[1]) ** 2, max(_BANDS, 8 * order))
        widths = np.diff(starts, append=X.shape[1])
        self.root = _triangular_root(
            X, lambda terms: np.add.reduceat(terms, starts) / widths, lambda a: a.repeat(widths)
        )
        self.weights = widths * count / size
        self.frequencies = 2 * np.pi * (starts + (widths + 1) / 2) / size
        self.delays = np.exp(-1j * np.outer(np.arange(1, order + 1), self.frequencies))
        self.count, self.floor = count, floor
        white = np.zeros_like(covariances)
        white[0] = np.diag(covariances[0].diagonal() > 0)
        by_axis = np.array([most_noise(covariances * np.diag(axis)) for axis in np.eye(2)])
        noises = [np.full(2, share * self.most_noise) for share in (0.2, 0.95)]
        self.splits = [(covariances - noise * white, noise) for noise in noises]
        self.split_by_axis = covariances - 0.95 * by_axis * white, 0.95 * by_axis
        above, noise = self._above_floor(len(covariances))
        self.splits.append((above + 1e-4 * noise * white, np.full(2, noise)))

    def _above_floor(self, lags: int) -> tuple[Array, float]:
        """The covariances of what stands clear of the spectrum's floor, and the floor."""
        spectrum = _product(self.root, _adjoint(self.root)).transpose(2, 0, 1)
        powers, weights = spectrum.diagonal(0, 1, 2).real, self.weights[:, None]
        floor, chance = self.most_noise, 1 + 3 / np.sqrt(weights)
        for _ in range(4):
            if (flat := weights * ((powers > 0) & (powers < floor * chance))).any():
                floor = float(np.sum(flat * powers) / flat.sum())
        values, vectors = np.linalg.eigh(spectrum)
        values = np.where(values > floor * chance**1.5, values - floor, 0)
        signal = vectors * values[:, None] @ vectors.conj().swapaxes(1, 2)
        turns = np.exp(1j * np.outer(np.arange(lags), self.frequencies)) * self.weights
        return np.tensordot(turns, signal, 1).real / self.weights.sum(), floor


class Whittle:
    """The likelihood at one point of a family."""

    def __init__(self, data: Periodogram, family: Family, parameters: Array) -> None:
        ar = family.unpack(parameters)
        self._data, self._family, self._R_root, self.loglik = data, family, ar.R_root, -np.inf
        if not ar.radius < 1 - 1e-9:
            return
        lagged = ar.A.reshape(-1, 4).T @ data.delays[: len(ar.A)]
        self._response = _inverse(_IDENTITY - lagged.reshape(2, 2, -1))
        self._signal = _product(self._response, ar.Q_root[..., None])
        noises = np.hstack([ar.R_root, data.floor])[..., None].repeat(len(data.weights), axis=2)
        root = _triangular_root(np.hstack([self._signal, noises]), lambda terms: terms.sum(axis=0))
        self._whiten = _inverse(root)
        self._white = _product(self._whiten, data.root)
        power = (self._white.real**2 + self._white.imag**2).sum(axis=(0, 1))
        self.loglik = -float(data.weights @ (2 * np.log((root[0, 0] * root[1, 1]).real) + power))

    @cached_property
    def _misfit(self) -> Array:
        """The whitened periodogram less the identity."""
        return _product(self._white, _adjoint(self._white)) - _IDENTITY

    @cached_property
    def _residuals(self) -> Array:
        return np.asarray((_HERMITIAN @ self._misfit.reshape(4, -1)).real / 2)

    @cached_property
    def slope(self) -> tuple[Array, Array]:
        """The gradient and Fisher's information, where the likelihood is finite."""
        data, family, whiten = self._data, self._family, self._whiten
        driven, signal = _product(whiten, self._response), _adjoint(_product(whiten, self._signal))
        noise = _adjoint(_product(whiten, self._R_root[..., None]))
        by_map = _changes(driven, family.maps, _product(self._signal, signal))
        by_lag = data.delays[: family.order, None, None] * by_map
        changes = [
            by_lag,
            _changes(driven, family.drive, signal),
            _changes(whiten, family.noise, noise),
        ]
        scale = np.sqrt(data.weights)
        jacobian = np.vstack([(each.real * scale).reshape(-1, 4 * len(scale)) for each in changes])
        information = jacobian @ jacobian.T
        # At a variance of zero the information on its root vanishes, and this curvature remains.
        end = family.size
        for left, name in ((whiten, family.noise), (driven, family.drive)):
            pull = _product(_adjoint(left), _product(self._misfit, left)).real @ data.weights
            values, vectors = np.linalg.eigh(pull)
            held = np.sqrt(np.maximum(-2 * values, 0))[:, None] * vectors.T @ BASES[name]
            part, end = slice(end - len(held), end), end - len(held)
            information[part, part] += held.reshape(-1, 4) @ held.reshape(-1, 4).T
        return jacobian @ (self._residuals * scale).ravel(), information

    def headroom(self) -> float:
        """About how many nats a better model could gain, beyond chance."""
        data = self._data
        cosines = np.cos(np.outer(np.arange(_BANDS * 3 // 4), data.frequencies))
        squares = ((self._residuals * data.weights) @ cosines.T) ** 2 / (cosines**2 @ data.weights)
        return float(np.cumsum(squares.sum(axis=0) / 2 - 2.5).max(initial=0))

    def information_on_mean(self) -> Array:
        whiten = self._whiten[..., 0]
        return np.asarray(self._data.count * (whiten.conj().T @ whiten).real)


def _changes(left: Array, basis: str, right: Array) -> Array:
    """The whitened spectrum's derivatives left B right + its adjoint, for each B of a basis."""
    outer = left.swapaxes(0, 1)[:, None, :, None] * right[None, :, None, :]
    return np.reshape(_PROJECTIONS[basis] @ outer.reshape(16, -1), (-1, 4, left.shape[-1]))


def _bands(power: Array, count: int) -> Array:
    """Where bands start: `count` even ones, halved while one is rougher than white noise.

    So is one with much of the power, or the poles of a narrow signal would hide between the bands.
    """
    starts = np.unique(np.arange(count) * len(power) // count)
    power = power + 1e-20 * power.mean()
    logs = np.log(power)
    while True:
        widths = np.diff(starts, append=len(power))
        sums, log_sums = np.add.reduceat(power, starts), np.add.reduceat(logs, starts)
        # Chance alone sets the mean at most Euler's constant above the geometric one.
        excess = widths * (np.log(sums / widths) - np.euler_gamma) - log_sums
        is_rough = excess > 2 * np.sqrt(widths) - 2.5
        is_rough |= sums > sums.sum() / count
        is_rough &= widths > 1
        if not is_rough.any() or len(starts) > 4 * count:
            return starts
        starts = np.union1d(starts, (starts + widths // 2)[is_rough])


def _triangular_root(
    rows: Array,
    total: Callable[[Array], Array],
    spread: Callable[[Array], Array] = lambda a: a,
) -> Array:
    """The lower L with L Lᴴ = total(rows rowsᴴ), by Gram and Schmidt. `spread` undoes the shape."""
    first, second = rows
    power = total(first.real**2 + first.imag**2) + 1e-300
    share = total(second * first.conj()) / power
    rest, length = second - spread(share) * first, np.sqrt(power)
    return np.array([[length, 0 * length], [share * length, total(abs(rest) ** 2) ** 0.5]])


def _product(a: Array, b: Array) -> Array:
    return np.asarray(a[:, :1] * b[0] + a[:, 1:] * b[1])


def _adjoint(a: Array) -> Array:
    return a.swapaxes(0, 1).conj()


def _inverse(a: Array) -> Array:
    adjugate = np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]])
    return np.asarray(adjugate / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]))
