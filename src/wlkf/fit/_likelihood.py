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
_SLOPE_STEP, _BEND_STEP = 2e-5, 0.01
# In nats.
_TOLERANCE = 1e-7
_ROUNDS, _STEPS_A_ROUND, _SCORING_STEPS = 40, 30, 15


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
        From a real vector of parameters to a `LinearModel`. The search avoids parameters that
        `LinearModel` rejects, such as a negative variance, but `bounds` are faster and safer.
    start : array_like
        The starting parameters. The search finds a local maximum.
    y : (T, q) array_like, or (T,) if q is 1
        NaN or a mask marks a missing entry.
    prior : ComplexNormal, or a function from the model to one, optional
        Such as ``ComplexNormal.diffuse(p)``, or ``LinearModel.stationary``.
    bounds : a pair (min, max) for each parameter, optional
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
    converged = _climb_by_scores(problem) or _climb(problem)
    (errors, notes), x, history = _standard_errors(problem), problem.x, problem.history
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
    """The likelihood, and the best parameters `x` so far.

    `units` are about each parameter's standard error, were it the only one.
    """

    _scores: Array | None
    has_refused = False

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
        self._y = with_nan(as_signal("y", y, model.n_observations))
        self.count = int((~np.isnan(self._y)).reshape(-1, model.n_observations).any(axis=1).sum())
        if not self.count:
            raise ValueError("y has no samples to fit")
        self._shape = model.H.shape
        self._per_sample = {name: a for name, a in per_sample.items() if a is not None}
        self._prior = prior if callable(prior) else first
        self.units = np.where(start == 0, 0.1, abs(start) / 10)
        if (terms := self.terms(start)) is None:
            KalmanFilter(model, first).filter(self._y, "loglik", None, **per_sample)
            raise ValueError("the model at start has no variance where the samples vary")
        self.history: list[float] = []
        self.move_to(start, terms)

    def move_to(self, x: Array, terms: Array, scores: Array | None = None) -> None:
        self.x, self.best_terms, self._scores = x, terms, scores
        self.history.append(float(terms.sum()))

    def limits(self) -> Array:
        """The bounds, drawn in to where moving one parameter of `x` gives no valid model."""

        def is_valid(i: int, value: float) -> bool:
            try:
                return bool(self.built(np.where(np.arange(len(x)) == i, value, x), True))
            except _Refused:
                return False

        if not self.has_refused:
            return self.bounds
        x, limits = self.x, self.bounds.copy()
        far = np.clip(x + np.outer([-1, 1], 3 * abs(x) + 100 * self.units), *self.bounds)
        for side, i in np.ndindex(*limits.shape):
            good, bad = x[i], far[side, i]
            if not is_valid(i, bad):
                for _ in range(30):
                    middle: Any = 0 if good * bad < 0 else (good + bad) / 2  # 0 is the usual edge
                    good, bad = (middle, bad) if is_valid(i, middle) else (good, middle)
                limits[side, i] = good
        return limits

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
        if np.count_nonzero((x < self.bounds[0]) | (x > self.bounds[1])):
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
        except (_Refused, FilterError, RuntimeWarning) as error:
            self.has_refused |= isinstance(error, _Refused)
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

    def best_scores(self) -> Array:
        """Those at `x`, once the units suit them."""
        for _ in range(4 * (self._scores is None)):
            self._scores = scores = self.scores(self.x, self.best_terms)
            squares, sums = np.einsum("it,it->i", scores, scores), scores.sum(axis=1)
            sizes = np.sqrt(abs(squares - 0.99 * sums**2 / scores.shape[1]))
            widest = 100 * np.maximum(abs(self.x), 1)
            wanted = np.minimum(np.divide(1, sizes, out=1e3 * self.units, where=sizes > 0), widest)
            change, self.units = wanted / self.units, wanted
            if ((change > 0.01) & (change < 100)).all():
                break
        assert self._scores is not None
        return self._scores


class _Refused(Exception):
    pass


def _climb_by_scores(problem: _Problem) -> bool:
    """Newton's steps with the scores' product for the curvature, as Berndt and others proposed.

    They take half the evaluations of `_climb` if the model suits the samples, and else give up.
    """
    from scipy.optimize import lsq_linear

    for _ in range(_SCORING_STEPS):
        scores, x, units = problem.best_scores(), problem.x, problem.units
        slope, product = scores.sum(axis=1) * units, scores @ scores.T * np.outer(units, units)
        values, vectors = np.linalg.eigh(product)
        limits = problem.limits()
        if not (values[0] > 1e-6 and (limits[0] < limits[1]).all()):
            break
        root, target = (vectors * np.sqrt(values)).T, slope @ vectors / np.sqrt(values)
        step = units * (vectors @ (target / np.sqrt(values)))
        if ((x + step < limits[0]) | (x + step > limits[1])).any():
            step = units * lsq_linear(root, target, (limits - x) / units, "bvls").x
        if (rise := slope @ (step / units)) < 100 * _TOLERANCE:
            terms = problem.terms(moved := np.clip(x + step, *limits))
            if terms is not None and terms.sum() > problem.history[-1]:
                problem.move_to(moved, terms, scores)
            return True
        # The parabola through a first try gives a second, where that was far off.
        length, before, found = 1.0, problem.history[-1], len(problem.history)
        for _ in range(5):
            moved = np.clip(x + length * step, *limits)
            terms = problem.terms(moved)
            gain = -np.inf if terms is None else terms.sum() - before
            is_better = before + gain > problem.history[-1]
            if terms is not None and is_better:
                problem.move_to(moved, terms)
            factor = np.clip(0.5 / max(1 - gain / (length * rise), 0.1), 0.3, 3)
            if len(problem.history) > found and not (is_better and abs(factor - 1) > 0.2):
                break
            length *= factor
        if len(problem.history) == found:
            break
    return False


def _climb(problem: _Problem) -> bool:
    """L-BFGS-B in standard errors, which are measured anew for each round."""
    from scipy.optimize import minimize

    for _ in range(_ROUNDS):
        first, origin, before = problem.best_scores().sum(axis=1), problem.x, problem.history[-1]
        units, limits = problem.units.copy(), problem.limits()

        def cost(u: Array, at: Any = (origin, units, limits, before, first)) -> tuple[float, Array]:
            origin, units, limits, before, first = at
            if not u.any():
                return 0, -first * units
            x = np.clip(origin + u * units, *limits)
            if (terms := problem.terms(x)) is None or (value := float(terms.sum())) < before - 1e6:
                return 1 + abs(first * units) @ abs(u), np.zeros(len(u))
            if value > problem.history[-1]:
                problem.move_to(x, terms)
            return before - value, -problem.scores(x, terms).sum(axis=1) * units

        pairs = np.transpose((limits - origin) / units).tolist()
        options: Any = {"maxiter": _STEPS_A_ROUND, "ftol": 0, "gtol": 2e-4, "maxcor": 30}
        found = minimize(
            cost, np.zeros(len(origin)), jac=True, method="L-BFGS-B", bounds=pairs, options=options
        )
        gain = problem.history[-1] - before
        is_near = not problem.has_refused and found.status == 0 and abs(found.x).max() < 3
        if gain < _TOLERANCE or is_near:
            return True
    return False


def _standard_errors(problem: _Problem) -> tuple[Array, list[str]]:
    """From the curvature. The scores show better than that which parameters are not determined."""
    x, terms, scores, units = problem.x, problem.best_terms, problem.best_scores(), problem.units
    sizes = np.linalg.norm(scores, axis=1)
    is_idle = sizes * units < 1e-6
    directions = scores / np.where(is_idle, np.inf, sizes)[:, None]
    values, vectors = np.linalg.eigh(directions @ directions.T)
    is_open = (vectors[:, values < 1e-8] ** 2).sum(axis=1) > 1e-6

    def change(u: Array) -> float:
        moved = problem.terms(x + _BEND_STEP * u * units)
        return np.nan if moved is None else float((moved - terms).sum()) / _BEND_STEP**2

    axes = np.eye(len(x))
    ups = np.array([change(axis) for axis in axes])
    bends = ups + [change(-axis) for axis in axes]
    is_free = ~np.isnan(bends) & ~is_idle
    information = np.diag(np.where(is_free, -bends, 0))
    for i, j in zip(*np.nonzero(np.triu(np.outer(is_free, is_free), 1)), strict=True):
        cross = ups[i] + ups[j] - change(axes[i] + axes[j])
        # Where that leaves the region, the scores' product stands in.
        product = scores[i] @ scores[j] * units[i] * units[j]
        information[i, j] = information[j, i] = product if np.isnan(cross) else cross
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
