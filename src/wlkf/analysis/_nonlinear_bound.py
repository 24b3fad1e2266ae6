"""The posterior Cramér-Rao bound of a nonlinear model, by Monte Carlo.

With F̄ the mean slope of f, equation 45 of Dini and Mandic in covariance form is::

    P ← (P⁻¹ + E[(F - F̄)ᵀ Q⁻¹ (F - F̄)])⁻¹,   P ← F̄ P F̄ᵀ + Q,   P ← (P⁻¹ + E[Hᵀ R⁻¹ H])⁻¹
"""

import numpy as np

from .. import dual
from .._linalg import covariances
from .._support.arguments import as_count, as_generator
from .._support.memory import check_fits
from .._support.types import Array, Seed
from ..nonlinear_model._model import NonlinearModel, Probe
from ..normal import ComplexNormal
from . import _nonadditive_bound


def bounds_over_time(
    model: NonlinearModel,
    steps: int,
    prior: ComplexNormal | None,
    runs: int,
    rng: Seed,
    **per_sample: object,
) -> dict[str, Array]:
    steps, runs, generator = as_count("steps", steps), as_count("runs", runs, 2), as_generator(rng)
    prior, inputs = model._prior(prior), per_sample.pop("inputs", None)
    if per_sample:
        raise TypeError(
            f"a nonlinear model's bound takes only inputs per sample, not {', '.join(per_sample)}"
        )
    if model.nonadditive:
        return _nonadditive_bound.bounds_over_time(model, steps, prior, runs, generator, inputs)
    probe = Probe(model, prior.mean, model._inputs(inputs, steps))
    a = probe.arrays
    Q = dual.statistics_to_real(a["Q"], a["Q_pseudo"])
    R = a["R"].real if model._is_real else dual.statistics_to_real(a["R"], a["R_pseudo"])
    check_fits(
        32 * len(Q) * (runs * (len(Q) + len(R)) + steps * len(Q)), f"a bound from {runs:,} runs"
    )
    Q_white, Q_exact = _whitening(Q, covariances.deviations(Q))
    R_white, R_exact = _whitening(
        R, np.sqrt(R.diagonal()) if model._is_real else covariances.deviations(R)
    )
    if len(R_exact):
        raise ValueError("R is singular, so the information of a nonlinear model is infinite")

    x, P = prior.sample(runs, generator), dual.statistics_to_real(prior.cov, prior.pseudo_cov)
    bounds = np.empty((steps, *P.shape))
    for t in range(steps):
        deviations = np.sqrt(abs(P.diagonal()))
        F = probe.slopes("f", x, t, deviations)
        mean = F.mean(axis=0)
        if (
            abs(Q_exact @ (F - mean)) @ deviations > 1e-5 * abs(Q_exact) @ abs(mean) @ deviations
        ).any():
            raise ValueError(
                "f is nonlinear in a direction where Q has no variance, so the bound is 0 there"
            )
        P = mean @ _informed(P, Q_white @ (F - mean)) @ mean.T + Q
        x = probe.values("f", x, t) + covariances.draw(a["Q"], a["Q_pseudo"], runs, generator)
        P = bounds[t] = _informed(P, R_white @ probe.slopes("h", x, t, np.sqrt(abs(P.diagonal()))))
    if not np.isfinite(bounds).all():
        raise ValueError("a slope of f or h is NaN or infinite on a simulated trajectory")
    return dict(zip(("cov", "pseudo_cov"), dual.statistics_from_real(bounds), strict=True))


def _whitening(cov: Array, scale: Array) -> tuple[Array, Array]:
    """Rows that give unit variance, and rows that give none."""
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    rows, has_variance = vectors.T / scale, values > 1e-13
    return rows[has_variance] / np.sqrt(values[has_variance, None]), rows[~has_variance]


def _informed(P: Array, white_slopes: Array) -> Array:
    """(P⁻¹ + the mean of Sᵀ S)⁻¹, for a P that may be singular."""
    root = covariances.root(P)
    rows = (white_slopes @ root).reshape(-1, len(P)) / np.sqrt(len(white_slopes))
    half = np.linalg.solve(np.linalg.qr(np.vstack([rows, np.eye(len(P))])).R.T, root.T)
    return np.asarray(half.T @ half)
