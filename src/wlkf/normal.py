"""The complex normal distribution, circular or not."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import dual
from ._linalg import covariances, diffuse
from ._support.arguments import (
    MAX_SIZE,
    as_constant,
    as_count,
    as_generator,
    as_numbers,
    check_size,
    check_type,
    with_nan,
)
from ._support.immutable import Immutable
from ._support.memory import check_fits
from ._support.types import ComplexArray, RealArray, Seed

__all__ = ["ComplexNormal"]


class ComplexNormal(Immutable):
    """A complex normal distribution. It is immutable.

    Parameters
    ----------
    mean : (p,) array_like or scalar
        A scalar is that value in each entry.
    cov, pseudo_cov : (p, p) or (p,) array_like, or scalar
        E e eᴴ and E e eᵀ, for e = z - mean. A vector is a diagonal, and a scalar a multiple of the
        identity. They may be singular. If all three are scalars, the distribution has one entry,
        and serves as a prior for any number of states.

    Examples
    --------
    >>> import wlkf
    >>> real_noise = wlkf.ComplexNormal(0, cov=1, pseudo_cov=1)
    >>> bool(real_noise.sample(100, rng=0).imag.any())
    False
    """

    _FIELDS = ("mean", "cov", "pseudo_cov")
    mean: ComplexArray
    cov: ComplexArray
    pseudo_cov: ComplexArray
    _fits_any_size = False
    # If it is diffuse: real columns that span the finite part, and the flat one.
    _root: RealArray
    _flat: RealArray | None = None

    def __init__(self, mean: ArrayLike, cov: ArrayLike, pseudo_cov: ArrayLike = 0) -> None:
        given = dict(
            zip(self._FIELDS, map(as_numbers, self._FIELDS, (mean, cov, pseudo_cov)), strict=True)
        )
        sized = [name for name, array in given.items() if array.ndim]
        size = given[sized[0]].shape[0] if sized else 1
        check_size(sized[0] if sized else "mean", size)
        mean = as_constant("mean", given["mean"], "vector", (size,))
        cov = as_constant("cov", given["cov"], "covariance", (size, size))
        pseudo_cov = as_constant("pseudo_cov", given["pseudo_cov"], "covariance", (size, size))
        tolerance = covariances.tolerance_of(given["cov"], given["pseudo_cov"])
        covariances.check(("cov", "pseudo_cov"), cov, pseudo_cov, tolerance)
        cov, pseudo_cov = covariances.symmetrized(cov, pseudo_cov)
        self.__setstate__(
            {"mean": mean, "cov": cov, "pseudo_cov": pseudo_cov, "_fits_any_size": not sized}
        )

    @classmethod
    def diffuse(
        cls, n_states: int, states: ArrayLike | None = None, others: "ComplexNormal | None" = None
    ) -> Self:
        """A prior of infinite variance, for `KalmanFilter`, `smooth` and `fit.maximum_likelihood`.

        They handle that limit exactly. With the indices `states`, only those are diffuse. The rest
        then follow `others`, which has as many entries as are left, and is by default of zero mean
        and unit variance.

        Examples
        --------
        >>> import wlkf
        >>> kf = wlkf.KalmanFilter(wlkf.LinearModel(1, 1, 0, 1), wlkf.ComplexNormal.diffuse(1))
        >>> kf.filter([1e9j, 3e9j]).state.imag.ravel()
        array([1.e+09, 2.e+09])
        """
        size = as_count("n_states", n_states, 1, MAX_SIZE)
        is_flat = np.full(size, states is None)
        for index in () if states is None else np.ravel(np.array(states, object)):
            is_flat[as_count("an index in states", index, 0, size - 1)] = True
        mean, root = np.zeros(size, complex), np.zeros((2 * size, 0))
        if others is not None or not is_flat.all():
            rest = as_prior(others, int((~is_flat).sum()))
            mean[~is_flat], root = rest.mean, np.zeros((2 * size, 2 * len(rest.mean)))
            root[~is_flat.repeat(2)] = rest._spans()[0]
        return cls._from_spans(mean, root, np.eye(2 * size)[:, is_flat.repeat(2)])

    @classmethod
    def _from_spans(cls, mean: ComplexArray, root: RealArray, flat: RealArray) -> Self:
        cov, pseudo_cov = diffuse.statistics(root, flat)
        spans = {"_root": root, "_flat": flat} if flat.any() else {}
        return cls._unchecked(mean=mean, cov=cov, pseudo_cov=pseudo_cov, **spans)

    def _spans(self) -> tuple[RealArray, RealArray]:
        if self._flat is not None:
            return self._root, self._flat
        root = covariances.root(dual.statistics_to_real(self.cov, self.pseudo_cov))
        return root, root[:, :0]

    def _check_proper(self) -> None:
        if self._flat is not None:
            raise ValueError(
                "a diffuse distribution goes only with KalmanFilter, smooth for a LinearModel, "
                "and fit.maximum_likelihood; here it needs a finite variance"
            )

    def sample(self, n: int, rng: Seed = None) -> ComplexArray:
        """Draw `n` samples, of shape (n, p). `rng` is a seed or a NumPy generator."""
        self._check_proper()
        generator = as_generator(rng)
        check_fits(48 * as_count("n", n) * len(self.mean), f"drawing {n:,} samples")
        return self.mean + covariances.draw(self.cov, self.pseudo_cov, int(n), generator)

    def logpdf(self, z: ArrayLike) -> RealArray:
        """The log density of the real dual at `z`, of shape (..., p), or (T,) or () if p is 1.

        A singular distribution has its density on the directions that have variance, and gives
        minus infinity away from them.
        """
        self._check_proper()
        points, size = with_nan(as_numbers("z", z)), len(self.mean)
        if size == 1 and points.ndim <= 1:
            points = points[..., None]
        if points.shape[-1:] != (size,):
            raise ValueError(f"z must have shape (..., {size}); got {points.shape}")
        is_infinite = np.isinf(points).any(axis=-1)
        points = np.where(np.isinf(points), self.mean, points)
        offsets = dual.to_real(points - self.mean)

        real_cov = dual.statistics_to_real(self.cov, self.pseudo_cov)
        factor = covariances.root(real_cov)
        factor = factor[:, factor.any(axis=0)]
        scale = covariances.deviations(real_cov)
        units = np.where(scale > 0, scale, 1)
        directions = factor / units[:, None]  # orthogonal columns
        white = (offsets / units) @ directions / (directions**2).sum(axis=0)
        largest_first = np.argsort(-scale, kind="stable")  # keeps the QR exact in mixed units
        log_volume = np.log(abs(np.linalg.qr(factor[largest_first]).R.diagonal())).sum()
        density = -(factor.shape[1] * np.log(2 * np.pi) + (white**2).sum(-1)) / 2 - log_volume

        rounding = 1e-7 * scale + 1e-12 * np.repeat(abs(points) + abs(self.mean), 2, axis=-1)
        is_singular = factor.shape[1] < 2 * size
        is_away = is_singular & (abs(offsets - white @ factor.T) > rounding).any(axis=-1)
        return np.where(is_away | is_infinite, -np.inf, density)[()]

    def _stored(self) -> dict[str, Any]:
        spans = {} if self._flat is None else {"root": self._root, "flat": self._flat}
        return self._arrays() | {"fits_any_size": self._fits_any_size} | spans

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        if "flat" in parts:
            return cls._from_spans(parts["mean"], parts["root"], parts["flat"])
        arrays = {name: parts[name] for name in cls._FIELDS}
        return cls._unchecked(**arrays, _fits_any_size=bool(parts["fits_any_size"]))

    def __repr__(self) -> str:
        return self._describe(["mean", "cov", *["pseudo_cov"] * bool(self.pseudo_cov.any())])


_STANDARD = ComplexNormal(0, 1)


def as_prior(
    prior: ComplexNormal | None, size: int, widely_linear: bool = True, may_be_diffuse: bool = False
) -> ComplexNormal:
    """`prior` over `size` states; zero mean and identity covariance for None."""
    prior = _STANDARD if prior is None else prior
    check_type("prior", prior, ComplexNormal)
    mean, cov, pseudo_cov = prior.mean, prior.cov, prior.pseudo_cov
    if prior._fits_any_size:
        mean, cov, pseudo_cov = mean.repeat(size), cov * np.eye(size), pseudo_cov * np.eye(size)
    if len(mean) != size:
        raise ValueError(f"prior must have {size} states, as the model has; got {len(mean)}")
    if not may_be_diffuse:
        prior._check_proper()
    if prior._flat is not None:
        root = prior._root
        if not widely_linear:  # with j times each column, the pseudo-covariance cancels
            root = np.hstack([root, np.kron(np.eye(size), [[0, -1], [1, 0]]) @ root]) / np.sqrt(2)
        return ComplexNormal._from_spans(mean, root, prior._flat)
    if not widely_linear:
        pseudo_cov = np.zeros_like(pseudo_cov)
    elif not prior._fits_any_size:
        return prior
    return ComplexNormal._unchecked(mean=mean, cov=cov, pseudo_cov=pseudo_cov)
