"""Maximum likelihood for any model that can be built from a vector of parameters."""

import os
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_numbers, as_signal, check_type, with_nan
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..normal import ComplexNormal, as_prior
from ..results import FilterError
from ._result import STOPPED, Fit

Prior: TypeAlias = ComplexNormal | Callable[[LinearModel], ComplexNormal] | None
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
# The steps of first and of second differences, in standard errors.
_SLOPE_STEP, _BEND_STEP = 2e-5, 0.05
# In nats.
_TOLERANCE = 1e-7
_ROUNDS, _STEPS_A_ROUND = 40, 30


def maximum_likelihood(
    build: Callable[[Array], LinearModel],
    start: ArrayLike,
    y: ArrayLike,
    prior: Prior = None,
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
    **per_sample: ArrayLike | None,
) -> Fit:
    """Fit the parameters of any linear model, with their standard errors, AIC and BIC.

    Parameters
    ----------
    build : callable
        From a real vector of parameters to a `LinearModel`. The search avoids those for which
        `LinearModel` refuses, such as a negative variance; but `bounds` serve better.
    start : array_like
        It finds the maximum that it can climb to from there.
    y : (T, q) array_like, or (T,) if q is 1
        NaN or a mask marks a missing entry.
    prior : ComplexNormal, or a function from the model to one, optional
        Such as ``ComplexNormal.diffuse(p)``, or ``LinearModel.stationary``.
    bounds : a pair (least, most) for each parameter, optional
        None is no bound.
    **per_sample
        As for `KalmanFilter.filter`.

    Examples
    --------
    >>> import wlkf
    >>> def build(parameters):
    ...     return wlkf.LinearModel(F=0.9j, H=1, Q=parameters[0], R=parameters[1])
    >>> _, y = build([1, 2]).simulate(20_000, rng=0)
    >>> fit = wlkf.fit.maximum_likelihood(build, [3, 3], y, bounds=[(0, None)] * 2)
    >>> fit.parameters.round(1), fit.standard_errors.round(2)
    (array([1., 2.]), array([0.02, 0.02]))
    """
    if not callable(build):
        raise TypeError(f"build must be a function, got {type(build).__name__}")
    x = np.atleast_1d(as_numbers("start", start))
    if x.ndim != 1 or not x.size or x.dtype.kind == "c" or not np.isfinite(x).all():
        raise ValueError("start must be a vector of finite, real parameters")
    problem = _Problem(build, x := x.astype(float), y, prior, _as_bounds(bounds, x), per_sample)
    x, history, converged = _climb(problem, x)
    errors, notes = _standard_errors(problem, x)
    model, start_prior = problem.built(x)
    penalties = 2 * len(x), len(x) * np.log(problem.count)
    aic, bic = (float(penalty - 2 * history[-1]) for penalty in penalties)
    notes = [STOPPED] * (not converged) + notes
    figures = {"parameters": x, "standard_errors": errors, "aic": aic, "bic": bic}
    return Fit(
        model, start_prior, history[-1], converged, np.array(history), notes=tuple(notes), **figures
    )


def _as_bounds(bounds: Any, x: Array) -> Array:
    if hasattr(bounds, "lb"):  # SciPy's Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x)[:2])
    try:
        pairs = np.array([(None, None)] * len(x) if bounds is None else bounds, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.shape != (len(x), 2):
        raise ValueError(f"bounds must have a pair (least, most) for each of {len(x)} parameters")
    least, most = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    if (is_outside := (x < least) | (x > most)).any():
        raise ValueError(f"start has parameter {is_outside.argmax()} outside its bounds")
    return np.array([least, most])


class _Problem:
    """The likelihood. `units` are about each parameter's standard error, were it the only one."""

    def __init__(
        self,
        build: Callable[[Array], Any],
        start: Array,
        y: ArrayLike,
        prior: Prior,
        bounds: Array,
        per_sample: Mapping[str, Any],
    ) -> None:
        self._build, self._prior, self.bounds = build, prior, bounds
        model, first = self.built(start)
        self._y = with_nan(as_signal("y", y, model.n_observations)).reshape(
            -1, model.n_observations
        )
        self.count = int((~np.isnan(self._y)).any(axis=1).sum())
        if not self.count:
            raise ValueError("y has no samples to fit")
        self._shape, self._per_sample = model.H.shape, dict(per_sample)
        KalmanFilter(model, first).filter(self._y, "loglik", None, **per_sample)
        self.units = np.where(start == 0, 0.1, abs(start) / 10)

    def built(self, x: Array, may_refuse: bool = False) -> tuple[LinearModel, ComplexNormal]:
        try:
            model = self._build(x.copy())
        except Exception as error:
            origin = traceback.extract_tb(error.__traceback__)[-1].filename
            if may_refuse and isinstance(error, ValueError) and origin.startswith(_PACKAGE):
                raise _Refused from None
            raise ValueError(
                f"build raised {type(error).__name__} for the parameters {x.tolist()}: {error}"
            ) from error
        check_type("what build returns", model, LinearModel)
        try:
            prior = self._prior(model) if callable(self._prior) else self._prior
        except ValueError:
            if may_refuse:
                raise _Refused from None
            raise
        return model, as_prior(prior, model.n_states, may_be_diffuse=True)

    def terms(self, x: Array) -> Array | None:
        """Each sample's log-likelihood, or None outside the region that is allowed."""
        if (x < self.bounds[0]).any() or (x > self.bounds[1]).any():
            return None
        try:
            model, prior = self.built(x, may_refuse=True)
            if model.H.shape != self._shape:
                raise ValueError(f"build gave a model of another size for {x.tolist()}")
            with warnings.catch_warnings():
                # Data that a model rules out would else not count against it.
                warnings.filterwarnings("error", "the samples differ", RuntimeWarning)
                return (
                    KalmanFilter(model, prior).filter(self._y, "loglik", **self._per_sample).loglik
                )
        except (_Refused, FilterError, RuntimeWarning):
            return None

    def scores(self, x: Array, terms: Array) -> Array:
        """The slope of each term by each parameter, by differences to a side that is allowed."""
        scores = np.zeros((len(x), len(terms)))
        for i, unit in enumerate(self.units):
            for step in np.array([1, -1]) * max(_SLOPE_STEP * unit, 1e-11 * abs(x[i])):
                moved = x.copy()
                moved[i] += step
                if (others := self.terms(moved)) is not None:
                    scores[i] = (others - terms) / (moved[i] - x[i])
                    break
        return scores

    def rescaled(self, x: Array, terms: Array) -> Array:
        """The scores, once the units suit them."""
        for _ in range(4):
            scores = self.scores(x, terms)
            sizes = (
                np.linalg.norm(scores - scores.mean(axis=1, keepdims=True), axis=1)
                + np.linalg.norm(scores, axis=1) / 10
            )
            widest = 100 * np.maximum(abs(x), 1)
            wanted = np.minimum(np.divide(1, sizes, out=1e3 * self.units, where=sizes > 0), widest)
            change, self.units = wanted / self.units, wanted
            if ((change > 0.01) & (change < 100)).all():
                break
        return scores


class _Refused(Exception):
    pass


def _climb(problem: _Problem, x: Array) -> tuple[Array, list[float], bool]:
    """L-BFGS-B in standard errors, which are measured anew for each round."""
    from scipy.optimize import minimize

    terms = problem.terms(x)
    if terms is None:
        raise ValueError("the model at start has no variance where the samples vary")
    history, best = [float(terms.sum())], (x, terms)
    for _ in range(_ROUNDS):
        (origin, terms), before = best, history[-1]
        first, units = problem.rescaled(origin, terms).sum(axis=1), problem.units.copy()

        def cost(u: Array, at: Any = (origin, units, before, first)) -> tuple[float, Array]:
            nonlocal best
            origin, units, before, first = at
            if not u.any():
                return 0, -first * units
            x = np.clip(origin + u * units, *problem.bounds)
            if (terms := problem.terms(x)) is None or (value := float(terms.sum())) < before - 1e6:
                return 1 + abs(first * units) @ abs(u), np.zeros(len(u))
            if value > history[-1]:
                best = x, terms
                history.append(value)
            return before - value, -problem.scores(x, terms).sum(axis=1) * units

        limits = np.transpose((problem.bounds - origin) / units).tolist()
        options: Any = {"maxiter": _STEPS_A_ROUND, "ftol": 0, "gtol": 2e-4, "maxcor": 30}
        found = minimize(
            cost, np.zeros(len(x)), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        if history[-1] - before < _TOLERANCE or (found.status == 0 and abs(found.x).max() < 3):
            return best[0], history, True
    return best[0], history, False


def _standard_errors(problem: _Problem, x: Array) -> tuple[Array, list[str]]:
    """From the curvature. The scores show better than that which parameters are not determined."""
    terms = problem.terms(x)
    assert terms is not None
    scores, units = problem.rescaled(x, terms), problem.units
    sizes = np.linalg.norm(scores, axis=1)
    is_idle = sizes * units < 1e-6
    directions = scores / np.where(is_idle, np.inf, sizes)[:, None]
    values, vectors = np.linalg.eigh(directions @ directions.T)
    is_open = (vectors[:, values < 1e-8] ** 2).sum(axis=1) > 1e-6

    def change(u: Array) -> float:
        moved = problem.terms(x + _BEND_STEP * u * units)
        return np.nan if moved is None else float((moved - terms).sum()) / _BEND_STEP**2

    axes = np.eye(len(x))
    bends = np.array([change(axis) + change(-axis) for axis in axes])
    is_free = ~np.isnan(bends) & ~is_idle
    information = np.diag(np.where(is_free, -bends, 0))
    for i, j in zip(*np.nonzero(np.triu(np.outer(is_free, is_free), 1)), strict=True):
        both = change(axes[i] + axes[j]) + change(-axes[i] - axes[j])
        # Where that leaves the region, the scores' product stands in.
        product = scores[i] @ scores[j] * units[i] * units[j]
        information[i, j] = information[j, i] = (
            product if np.isnan(both) else (bends[i] + bends[j] - both) / 2
        )
    ridges = vectors[is_free][:, values < 1e-8] / (sizes * units)[is_free, None]
    curvatures, axes = np.linalg.eigh(information[np.ix_(is_free, is_free)] + ridges @ ridges.T)
    is_open[is_free] |= (axes[:, curvatures < 1e-8] ** 2).sum(axis=1) > 1e-3
    errors = np.full(len(x), np.nan)
    errors[is_free] = (
        np.sqrt(axes**2 @ (1 / np.where(curvatures < 1e-8, np.inf, curvatures))) * units[is_free]
    )
    errors[is_open] = np.inf

    notes = [
        f"parameter {i} is on a bound, and has no standard error"
        for i in np.flatnonzero(np.isnan(errors))
    ]
    if is_open.any():
        notes.append(
            f"the samples do not determine the parameters {np.flatnonzero(is_open).tolist()}"
        )
        warnings.warn(f"{notes[-1]}, so their standard errors are infinite", stacklevel=3)
    return errors, notes
