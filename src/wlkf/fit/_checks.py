"""Tests of a model on its innovations, which should be white, proper and of unit variance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._linalg import covariances
from .._support.arguments import as_count, as_signal, check_type, with_nan
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..normal import ComplexNormal

_LEVEL = 0.001


class Checks(NamedTuple):
    """The result of `check`. The first three are p-values, and a small one rejects the model.

    Attributes
    ----------
    white : float
        Tests that the standardised innovations are uncorrelated.
    proper : float
        Tests that they have no pseudo-correlation, also at lag 0. NaN for samples on a line.
    consistent : float
        Tests that the normalised innovation squared (NIS) has its expected mean.
    nis_ratio : float
        The mean NIS over its expected value.
    """

    white: float
    proper: float
    consistent: float
    nis_ratio: float

    def in_words(self) -> list[str]:
        """A sentence for each test, at a level of 0.1 %."""
        size = "larger" if self.nis_ratio > 1 else "smaller"
        return [
            "The innovations are not white: the model leaves something that could be predicted."
            if self.white < _LEVEL
            else "The innovations are white.",
            *[
                "Impropriety is left in them: a widely linear model, or a better one, would gain."
                if self.proper < _LEVEL
                else "No impropriety is left in them."
            ]
            * (not math.isnan(self.proper)),
            f"They are {size} than the model expects: their NIS is {self.nis_ratio:.2f} times that."
            if self.consistent < _LEVEL
            else "They are as large as the model expects.",
        ]


def check(
    model: LinearModel,
    y: ArrayLike,
    prior: ComplexNormal | None = None,
    lags: int = 10,
    **per_sample: ArrayLike | None,
) -> Checks:
    """Test whether a model fits the samples, by the innovations of its filter.

    The tests estimate their own sampling variance, so the noise need not be Gaussian. On the
    samples that the model was fitted to, the tests are lenient.

    Examples
    --------
    >>> import wlkf
    >>> truth = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1, Q_pseudo=0.9)
    >>> _, y = truth.simulate(2000, rng=0)
    >>> [wlkf.fit.check(model, y).proper > 0.001 for model in (truth, truth.strictly_linear())]
    [True, False]
    """
    from scipy import special

    check_type("model", model, LinearModel)
    lags, q = as_count("lags", lags, 1), model.n_observations
    signal = with_nan(as_signal("y", y, q)).reshape(-1, q)
    keep = ("innovation", "innovation_cov", "innovation_pseudo_cov")
    found = KalmanFilter(model, prior).filter(signal, keep, None, threads=1, **per_sample)
    u, degrees, is_full = _standardized(*found.as_dict().values())
    if (count := np.count_nonzero(degrees)) < 4 * lags:
        raise ValueError(f"{lags} lags need at least {4 * lags} innovations, and there are {count}")

    def pvalue(pairs: list[tuple[Array, Array]]) -> float:
        """Each sum of products, over the sum of their squares, has one degree of freedom."""
        sums = np.concatenate([(a.T @ b).ravel() for a, b in pairs])
        squares = np.concatenate([((a**2).T @ b**2).ravel() for a, b in pairs])
        is_used = squares > 1e-6 * count
        return float(special.chdtrc(is_used.sum(), np.sum(sums[is_used] ** 2 / squares[is_used])))

    def parts(products: Array) -> tuple[Array, Array]:
        return dual.to_real(products.reshape(len(products), -1)), np.ones((len(products), 1))

    z, (i, j) = dual.from_real(u), np.triu_indices(q)
    white = [
        parts(z[k:, :, None] * z[:-k, None].conj()) if is_full else (u[k:], u[:-k])
        for k in range(1, lags + 1)
    ]
    pseudo = [parts(z[:, i] * z[:, j])] + [
        parts(z[k:, :, None] * z[:-k, None]) for k in range(1, lags + 1)
    ]
    excess = ((u**2).sum(axis=1) - degrees)[degrees > 0]
    score = excess.sum() / np.sqrt(max(count * excess.var(), degrees.sum() / 2))
    ratio = float((u**2).sum() / degrees.sum())
    return Checks(
        pvalue(white),
        pvalue(pseudo) if is_full else math.nan,
        float(special.chdtrc(1, score**2)),
        ratio,
    )


def _standardized(e: Array, cov: Array, pseudo_cov: Array) -> tuple[Array, Array, bool]:
    """Real rows with zeros where nothing varies, the rank of each, and whether those are full."""
    is_seen = ~np.isnan(e) & np.isfinite(cov.sum(axis=(1, 2)))[:, None]
    both = is_seen[:, :, None] & is_seen[:, None]
    S = dual.statistics_to_real(np.where(both, cov, 0), np.where(both, pseudo_cov, 0))
    scale = np.where((deviations := covariances.deviations(S)) > 0, deviations, 1)
    values, vectors = np.linalg.eigh(S / scale[:, :, None] / scale[:, None])
    varies = values > 1e-9
    along = np.einsum("tij,ti->tj", vectors, dual.to_real(np.where(is_seen, e, 0)) / scale)
    u = np.einsum("tij,tj->ti", vectors, along / np.sqrt(np.where(varies, values, np.inf)))
    degrees = varies.sum(axis=1)
    is_full = degrees.sum() > 1.8 * is_seen.sum()
    if not is_full:  # along the axes that vary, so that no direction counts twice
        powers, axes = np.linalg.eigh(u.T @ u)
        u = u @ (axes * (powers > 1e-3 * powers[-1]))
    return u, degrees, bool(is_full)
