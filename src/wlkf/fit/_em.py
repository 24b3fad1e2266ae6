"""Expectation maximisation for any subset of a model's arrays."""

import contextlib
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._core import MODEL_ARRAYS
from .._linalg import covariances
from .._stream.blocks import Source
from .._support.arguments import as_count, as_real, as_signal, check_choice, check_type, with_nan
from .._support.types import Array
from ..models import LinearModel, _matrices
from ..normal import ComplexNormal, as_prior
from ..results import FilterError
from ._expectation import Moments, nonzero, null_space
from ._result import STOPPED, Fit

_NOISES = ("Q", "Q_pseudo", "R", "R_pseudo")
_PLAIN_ITERATIONS = 10
_FLOOR = 1e-7  # of the variance of the entry
_COLLAPSED = "the search ended on a boundary: a variance is nearly zero, as for samples on a line"


def em(
    model: LinearModel,
    y: ArrayLike,
    estimate: str | Iterable[str] = _NOISES,
    prior: ComplexNormal | None = None,
    *,
    iterations: int = 200,
    tolerance: float = 1e-7,
    **per_sample: ArrayLike | None,
) -> Fit:
    """Improve the chosen arrays of a model by expectation maximisation.

    Parameters
    ----------
    model : LinearModel
        Where the search starts. It finds a local maximum, and a zero variance stays zero.
    y : (T, q) array_like, or (T,) if q is 1
        NaN or a mask marks a missing entry.
    estimate : names
        Any arrays of the model; by default both noises. The others stay exactly as they are, so
        ``("F", "Q")`` keeps a strictly linear model strictly linear.
    prior : ComplexNormal, optional
        It stays fixed.
    iterations, tolerance
        It stops after this many iterations, or when one gains less than this many nats a sample.
    **per_sample
        As for `KalmanFilter.filter`. They are known, so the default of `estimate` leaves them out.

    Examples
    --------
    >>> import wlkf
    >>> _, y = wlkf.LinearModel(0.9j, 1, 1, 2).simulate(5000, rng=0)
    >>> fit = wlkf.fit.em(wlkf.LinearModel(0.9j, 1, 1, 1), y, estimate="R")
    >>> round(float(fit.model.R[0, 0].real)), fit.converged
    (2, True)
    """
    check_type("model", model, LinearModel)
    free = {estimate} if isinstance(estimate, str) else set(estimate)
    varying = {name for name, value in per_sample.items() if value is not None}
    noises = {name for pair in _matrices.STATISTICS if varying & set(pair) for name in pair}
    free -= noises if estimate is _NOISES else set()
    for name in free:
        check_choice("a name in estimate", name, MODEL_ARRAYS)
        if name in varying | noises:
            raise ValueError(
                f"{name} cannot be estimated, since it or its pair is given per sample"
            )
    if model.S.any() or model.S_pseudo.any() or varying & {"S", "S_pseudo"}:
        raise ValueError("em cannot take S; fit.maximum_likelihood can")
    iterations, tolerance = as_count("iterations", iterations), as_real("tolerance", tolerance, 0)
    signal = with_nan(as_signal("y", y, model.n_observations)).reshape(-1, model.n_observations)
    if np.isnan(signal).all():
        raise ValueError("y has no samples to fit")
    prior, offset = as_prior(prior, model.n_states), model.observation_offset
    sources = _matrices.per_sample_sources(
        model._all_arrays(), len(signal), per_sample, y=Source(signal, signal.shape[1:])
    )
    given = {name: source.take(0, len(signal)) for name, source in sources.items()}
    signal = signal - given.pop("observation_offset", offset)
    model = LinearModel._unchecked(**{name: vars(model)[name] for name in MODEL_ARRAYS})
    moments_of = partial(Moments, prior=prior, y=signal, given=given, free=free)

    moments = moments_of(model)
    history, earlier, small_gains, floors = [moments.loglik], [model], 0, _Floors()

    def improved(model: LinearModel, moments: Moments) -> tuple[LinearModel, Moments]:
        model = floors.applied(_maximize(model, moments, free), model, free)
        return model, moments_of(model)

    # A small step may be a slow one, so later on it takes two small leaps to end the search.
    needed = 1
    while len(history) <= iterations and small_gains < needed:
        candidate, moments = improved(model, moments)
        earlier.append(candidate)
        if len(history) > _PLAIN_ITERATIONS and len(earlier) > 2:
            for leap in _leaps(earlier[-3:], free):
                with contextlib.suppress(FilterError):
                    landing = improved(leap, moments_of(leap))
                    if landing[1].loglik > moments.loglik:
                        candidate, moments = landing
                        break
            earlier, needed = [candidate], 4
        gain = moments.loglik - history[-1]
        small_gains = small_gains + 1 if abs(gain) < tolerance * len(signal) else 0
        if not gain >= 0:  # by rounding
            break
        model = candidate
        history.append(moments.loglik)
    notes = [STOPPED] * (not small_gains) + [_COLLAPSED] * bool(floors.scales)
    model = LinearModel._unchecked(**model._arrays(), observation_offset=offset)
    return Fit(model, prior, history[-1], small_gains > 0, np.array(history), notes=tuple(notes))


def _leaps(models: list[LinearModel], free: set[str]) -> Iterator[LinearModel]:
    """Models further along the curve through three, by Varadhan and Roland's extrapolation."""
    first, middle, last = (model._arrays() for model in models)
    steps = {name: middle[name] - first[name] for name in free}
    bends = {name: last[name] - middle[name] - steps[name] for name in free}
    # A pseudo or conjugate part is measured by the array that it goes with.
    sizes = {name: abs(last.get(name[0], last[name])).max() or 1 for name in free}
    step, bend = (
        np.sqrt(sum(np.sum(abs(each[name] / sizes[name]) ** 2) for name in sorted(free)))
        for each in (steps, bends)
    )
    length = min(step / bend, 100) if bend else 1
    while length > 1.5:
        moved = {k: first[k] + 2 * length * steps[k] + length**2 * bends[k] for k in free}
        with contextlib.suppress(ValueError):  # such as for a negative variance
            yield models[-1].replace(**moved)
        length /= 3


class _Floors:
    """Keeps the variances of free noises from collapsing, as they do across samples on a line.

    The likelihood has no bound there, and its rounding would end the search at once. A noise's
    floor stays where it was first met, so that no step loses.
    """

    def __init__(self) -> None:
        self.scales: dict[tuple[str, str], Array] = {}

    def applied(self, model: LinearModel, before: LinearModel, free: set[str]) -> LinearModel:
        arrays = model._arrays()
        for names in filter(free.issuperset, _matrices.STATISTICS):
            old, new = (
                dual.statistics_to_real(vars(m)[names[0]], vars(m)[names[1]])
                for m in (before, model)
            )
            scale = self.scales.get(names, nonzero(covariances.deviations(new)))
            values, vectors = np.linalg.eigh(new / np.outer(scale, scale))
            zeros = np.count_nonzero(~covariances.root(old).any(axis=0))
            if (values[zeros:] < _FLOOR).any():
                self.scales[names] = scale
                root = scale[:, None] * vectors[:, zeros:] * np.sqrt(values[zeros:].clip(_FLOOR))
                arrays.update(zip(names, covariances.from_computed(root @ root.T), strict=True))
        return LinearModel._unchecked(**arrays)


def _maximize(model: LinearModel, moments: Moments, free: set[str]) -> LinearModel:
    """First the maps for the old noises, then the noises for the new maps."""
    arrays, real = model._arrays(), model.real()
    for name, noise, regression, noise_cov in (
        ("F", "Q", moments.state, real.Q),
        ("H", "R", moments.observation, real.R),
    ):
        shape, conj, pseudo = arrays[name].shape, f"{name}_conj", f"{noise}_pseudo"
        units = _complex_units(shape)
        parts = [dual.map_to_real(units)] * (name in free)
        parts += [dual.map_to_real(0 * units, units)] * (conj in free)
        basis = np.concatenate([np.empty((0, 2 * shape[0], 2 * shape[1])), *parts])
        if name == "F":
            offsets = np.zeros((2 * shape[0], 2 * shape[0], 2 * shape[1] + 1))
            offsets[:, :, -1] = np.eye(2 * shape[0])
            basis = np.pad(basis, ((0, 0), (0, 0), (0, 1)))
            basis = np.concatenate([basis, offsets]) if "state_offset" in free else basis
        change = regression.change(basis, noise_cov)
        changes = dict(
            zip((name, conj), dual.map_from_real(change[:, : 2 * shape[1]]), strict=True)
        )
        if name == "F":
            changes["state_offset"] = dual.from_real(change[:, -1])
        arrays |= {key: arrays[key] + value for key, value in changes.items() if key in free}
        if free & {noise, pseudo}:
            arrays[noise], arrays[pseudo] = _best_noise(
                regression.noise_cov(change),
                arrays[noise],
                arrays[pseudo],
                (noise in free, pseudo in free),
            )
    return LinearModel._unchecked(**arrays)


def _best_noise(
    wanted: Array, cov: Array, pseudo_cov: Array, is_free: tuple[bool, bool]
) -> tuple[Array, Array]:
    """Statistics nearer to the real covariance `wanted`, in the parts that are free."""
    old = dual.statistics_to_real(cov, pseudo_cov)
    root = covariances.root(old)
    root = root[:, root.any(axis=0)]
    scale = nonzero(covariances.deviations(old))
    whiten = np.linalg.pinv(root / scale[:, None]) / scale
    white = whiten @ wanted @ whiten.T  # drops the rounding where there is no variance
    if all(is_free):
        return covariances.from_computed(root @ white @ root.T)
    if is_free[0] and not pseudo_cov.any():
        return covariances.from_computed(root @ white @ root.T)[0], pseudo_cov

    # With one part fixed there is no closed form: take a step of Fisher scoring that gains.
    units = _complex_units(cov.shape) * np.outer(scale[::2], scale[::2])
    zeros, mirrored = 0 * units, units.swapaxes(1, 2)
    steps = (units + mirrored.conj(), zeros) if is_free[0] else (zeros, units + mirrored)
    changes = dual.statistics_to_real(*steps)
    outside = ((np.eye(len(old)) - root @ whiten) @ changes / np.outer(scale, scale)).reshape(
        len(units), -1
    )
    allowed = null_space(outside @ outside.T)
    design = (whiten @ changes @ whiten.T).reshape(len(units), -1).T @ allowed
    identity = np.eye(len(white))
    weights = allowed @ np.linalg.lstsq(design, (white - identity).ravel(), rcond=1e-10)[0]
    for _ in range(30):
        new = identity + whiten @ np.tensordot(weights, changes, 1) @ whiten.T
        values = np.linalg.eigvalsh(new)
        if (values > 0).all() and np.log(values).sum() + np.trace(
            np.linalg.solve(new, white)
        ) <= np.trace(white):
            return cov + np.tensordot(weights, steps[0], 1), pseudo_cov + np.tensordot(
                weights, steps[1], 1
            )
        weights = weights / 2
    return cov, pseudo_cov


def _complex_units(shape: tuple[int, ...]) -> Array:
    """A basis, over the reals, of the complex matrices of a shape."""
    units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    return np.concatenate([units, 1j * units])
