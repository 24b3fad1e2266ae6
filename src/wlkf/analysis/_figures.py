"""The public figures: steady states, errors and bounds."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._linalg import covariances, riccati
from .._support.arguments import as_count, as_flag, check_type
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray, Seed
from ..kalman import KalmanFilter
from ..models import LinearModel, _matrices
from ..models._widening import Extras
from ..nonlinear_model import NonlinearModel
from ..normal import ComplexNormal, as_prior
from ..results import Result
from . import _nonlinear_bound, _true_error

_ERRORS = ("cov", "pseudo_cov")
_GAINS = ("gain", "gain_conj")


def steady_state(model: LinearModel, widely_linear: bool = True) -> Result:
    """The steady-state gain and errors of a Kalman filter, from any prior of full rank.

    Parameters
    ----------
    model : LinearModel
        Q and R may be singular.
    widely_linear : bool
        False gives the errors that the conventional filter reports. See `true_error` for its actual
        errors.

    Returns
    -------
    Result
        ``gain``, ``gain_conj`` (p, q); the filtered error's ``cov``, ``pseudo_cov`` (p, p) and
        ``mse`` (p,); ``predicted_cov``, ``predicted_pseudo_cov``, ``predicted_mse`` likewise;
        ``innovation_cov``, ``innovation_pseudo_cov`` (q, q).

    Raises
    ------
    ValueError
        If a mode neither decays nor is observed, so that there is no steady state.

    Examples
    --------
    >>> import wlkf
    >>> model = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1, Q_pseudo=0.9)
    >>> wlkf.analysis.steady_state(model).mse.round(6)
    array([0.463862])
    """
    believed = _believed(model, widely_linear)
    if believed._extras:
        wide, p = (
            steady_state(Extras(believed._all_arrays()).model, widely_linear).as_dict(),
            model.n_states,
        )
        own = {k: a[:p, :p] if k.endswith("cov") else a[:p] for k, a in wide.items()}
        return Result(own | {k: a for k, a in wide.items() if k.startswith("innovation")})
    F, H, Q, R = believed.real()
    P, deviations = riccati.predicted_covariance(F, H, Q, R)

    # The filter itself goes on from there. That checks the answer, sharpens its small entries,
    # and gives the filter's own gain where a singular innovation leaves a choice.
    kf = _filter_at_rest(believed, _centered_normal(P), widely_linear)
    zeros = np.zeros((min(model.n_states, 16), model.n_observations))
    kf.update(zeros[0])
    kf.filter(zeros, keep=())
    before = kf.estimate
    last = kf.filter(zeros[:1], keep=_GAINS + _ERRORS).as_dict()
    predicted = F @ dual.statistics_to_real(before.cov, before.pseudo_cov) @ F.T + Q
    if not riccati.relative_change(P, predicted, deviations) <= riccati.TOLERANCE:
        raise ValueError(riccati.NOT_FOUND)

    arrays = {name: array[0] for name, array in last.items()}
    arrays["mse"] = _variances(arrays["cov"])
    for stage, real_cov in (("predicted", predicted), ("innovation", H @ predicted @ H.T + R)):
        cov, pseudo_cov = covariances.from_computed(real_cov)
        arrays[f"{stage}_cov"] = cov
        arrays[f"{stage}_pseudo_cov"] = pseudo_cov if widely_linear else np.zeros_like(cov)
    return Result(arrays | {"predicted_mse": _variances(arrays["predicted_cov"])})


def error_covariances(
    model: LinearModel,
    steps: int,
    prior: ComplexNormal | None = None,
    widely_linear: bool = True,
    **per_sample: ArrayLike | None,
) -> Result:
    """The error covariances and gains of a Kalman filter over time, computed without data.

    Parameters
    ----------
    model, prior, widely_linear
        As for `KalmanFilter`.
    steps : int
        The number of samples, T.
    **per_sample
        As for `KalmanFilter.filter`.

    Returns
    -------
    Result
        ``cov``, ``pseudo_cov`` (T, p, p); ``gain``, ``gain_conj`` (T, p, q); ``mse`` (T, p).

    Examples
    --------
    >>> import wlkf
    >>> constant = wlkf.LinearModel(F=1, H=1j, Q=0, R=1)
    >>> wlkf.analysis.error_covariances(constant, 3).mse.ravel().round(3)
    array([0.5  , 0.333, 0.25 ])
    """
    arrays = _reported(model, steps, prior, widely_linear, per_sample, _ERRORS + _GAINS)
    return Result(arrays | {"mse": _variances(arrays["cov"])})


def sample_weights(
    model: LinearModel,
    steps: int,
    prior: ComplexNormal | None = None,
    widely_linear: bool = True,
    **per_sample: ArrayLike | None,
) -> Result:
    """The weights that a Kalman filter's last estimate puts on each sample so far.

    That is equation 15 of Dini and Mandic, "Analysis of the Widely Linear Complex Kalman Filter".
    The arguments are those of `error_covariances`.

    Returns
    -------
    Result
        ``weights``, ``weights_conj`` (T, p, q). With a prior of zero mean and no offsets, the state
        is the sum of ``weights[n] @ y[n] + weights_conj[n] @ conj(y[n])``.

    Examples
    --------
    >>> import wlkf
    >>> walk = wlkf.LinearModel(F=1, H=1, Q=1, R=1)
    >>> wlkf.analysis.sample_weights(walk, 3).weights.real.ravel().round(3)
    array([0.095, 0.238, 0.619])
    """
    reported = _reported(model, steps, prior, widely_linear, per_sample, _GAINS)
    gains = dual.map_to_real(reported["gain"], reported["gain_conj"])
    believed = _believed(model, widely_linear).replace(S=0, S_pseudo=0, observation_offset=0)
    maps = {name: value for name, value in per_sample.items() if name[0] in "FH"}
    system = _system(believed, len(gains), maps, widely_linear)
    F, H = (np.broadcast_to(a, (len(gains), *a.shape[1:])) for a in (system.F, system.H))
    weights, carried = np.empty_like(gains), np.eye(gains.shape[1])
    for n in reversed(range(len(gains))):
        weights[n] = carried @ gains[n]
        carried = (carried - weights[n] @ H[n]) @ F[n]
    direct, conjugate = dual.map_from_real(weights)
    return Result({"weights": direct, "weights_conj": conjugate * widely_linear})


def true_error(
    model: LinearModel,
    truth: LinearModel,
    steps: int | None = None,
    prior: ComplexNormal | None = None,
    widely_linear: bool = True,
    *,
    true_prior: ComplexNormal | None = None,
    **per_sample: ArrayLike | None,
) -> Result:
    """The error of a filter that is built on `model`, when the data come from `truth`.

    Parameters
    ----------
    model, prior, widely_linear
        Those of the `KalmanFilter`.
    truth : LinearModel
        With as many states and observations. It may be `model` itself.
    steps : int, optional
        The number of samples, T. Without it the result is the steady state, with no time axis.
    true_prior : ComplexNormal, optional
        How the state truly starts. By default it is `prior`.
    **per_sample
        They replace the arrays of both models.

    Returns
    -------
    Result
        ``bias`` (T, p), the mean of the error; ``cov``, ``pseudo_cov`` (T, p, p) about that mean;
        and ``mse`` (T, p), which includes it.

    Examples
    --------
    >>> import wlkf
    >>> walk = wlkf.LinearModel(F=1, H=1, Q=1, R=1)
    >>> error = wlkf.analysis.true_error(walk, truth=walk.replace(state_offset=1))
    >>> error.bias.real.round(3), error.mse.round(3)
    (array([0.618]), array([1.]))
    """
    believed = _believed(model, widely_linear)
    check_type("truth", truth, LinearModel)
    if truth.H.shape != model.H.shape:
        raise ValueError(
            f"truth must have the model's numbers of observations and states, {model.H.shape}; "
            f"got {truth.H.shape}"
        )
    start = as_prior(prior, model.n_states)
    try:
        true_start = start if true_prior is None else as_prior(true_prior, model.n_states)
    except (TypeError, ValueError) as error:
        raise type(error)(f"true_{error}") from None

    if steps is None:
        _check_constant(per_sample)
        own = steady_state(model, widely_linear)
        if believed == truth:
            return _error(np.zeros(model.n_states, complex), own.cov, own.pseudo_cov)
        belief, actual = (_true_error.System.of(m._arrays()) for m in (believed, truth))
        mean, cov = _true_error.settled(belief, actual, dual.map_to_real(own.gain, own.gain_conj))
        return _error(dual.from_real(mean), *covariances.from_computed(cov))

    steps = as_count("steps", steps)
    size = 32 * steps * (2 * model.n_states + model.n_observations) ** 2
    check_fits(size * (1 + bool(per_sample)), f"the true error of {steps:,} samples")
    own = Result(_reported(model, steps, prior, widely_linear, per_sample, _GAINS))
    means, covs = _true_error.over_time(
        _system(believed, steps, per_sample, widely_linear),
        _system(truth, steps, per_sample, True),
        dual.map_to_real(own.gain, own.gain_conj),
        start.mean,
        true_start,
    )
    return _error(dual.from_real(means), *dual.statistics_from_real(covs))


def advantage(
    model: LinearModel,
    steps: int | None = None,
    prior: ComplexNormal | None = None,
    **per_sample: ArrayLike | None,
) -> ComplexArray:
    """The conventional filter's error covariance minus the widely linear filter's.

    Both are true errors on data from `model`. Without `F_conj` and `H_conj` this is equation 32.
    With them it is at least that, as the conventional filter then has the wrong model too.

    Parameters
    ----------
    model, steps, prior, **per_sample
        As for `true_error`. Without `steps` the result is the steady state.

    Returns
    -------
    (p, p) or (T, p, p) ndarray
        Positive semidefinite, to the rounding of the errors. Its diagonal is the ``mse`` saved.

    Examples
    --------
    >>> import wlkf
    >>> model = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1, Q_pseudo=0.9)
    >>> wlkf.analysis.advantage(model).real.round(6)
    array([[0.133545]])
    """

    def reported(widely_linear: bool) -> Array:
        if steps is not None:
            return _reported(model, steps, prior, widely_linear, per_sample, ("cov",))["cov"]
        _check_constant(per_sample)
        as_prior(prior, _believed(model, widely_linear).n_states)
        return steady_state(model, widely_linear).cov

    best = reported(True)
    conjugates = (per_sample.get(name, vars(model)[name]) for name in ("F_conj", "H_conj"))
    if all(array is not None and not np.any(array) for array in conjugates):
        return np.asarray(reported(False) - best)  # remark 2: its own covariance is true
    error = true_error(model, model, steps, prior, False, true_prior=None, **per_sample)
    return np.asarray(error.cov + error.bias[..., None] * error.bias[..., None, :].conj() - best)


def cramer_rao_bound(
    model: LinearModel | NonlinearModel,
    steps: int,
    prior: ComplexNormal | None = None,
    *,
    runs: int = 1000,
    rng: Seed = None,
    **per_sample: ArrayLike | None,
) -> Result:
    """The posterior Cramér-Rao bound on the error of any filter, for normal noises and prior.

    It is the inverse of the information of equation 45, in covariance form, so Q, R and the prior
    may be singular. The widely linear Kalman filter attains it (remark 6).

    Parameters
    ----------
    model, steps, prior, **per_sample
        As for `error_covariances`. A `NonlinearModel` takes only ``inputs`` per sample, and its R
        must not be singular.
    runs, rng
        For a `NonlinearModel`, the simulated trajectories that the information is averaged over.

    Returns
    -------
    Result
        ``cov``, ``pseudo_cov`` (T, p, p), which bound the augmented covariance; ``mse`` (T, p).

    Examples
    --------
    >>> import wlkf
    >>> constant = wlkf.LinearModel(F=1, H=1, Q=0, R=1)
    >>> wlkf.analysis.cramer_rao_bound(constant, 9).mse[-1].round(9)
    array([0.1])
    """
    if isinstance(model, NonlinearModel):
        arrays = _nonlinear_bound.bounds_over_time(model, steps, prior, runs, rng, **per_sample)
    else:
        arrays = _reported(model, steps, prior, True, per_sample, _ERRORS)
    return Result(arrays | {"mse": _variances(arrays["cov"])})


def _believed(model: LinearModel, widely_linear: bool) -> LinearModel:
    check_type("model", model, LinearModel)
    return model if as_flag("widely_linear", widely_linear) else model.strictly_linear()


def _centered_normal(real_cov: Array) -> ComplexNormal:
    cov, pseudo_cov = covariances.from_computed(real_cov)
    return ComplexNormal._unchecked(mean=np.zeros(len(cov)), cov=cov, pseudo_cov=pseudo_cov)


def _filter_at_rest(
    model: LinearModel, prior: ComplexNormal | None, widely_linear: bool
) -> KalmanFilter:
    """A filter whose state stays at zero on zeros, so that only its covariance can overflow."""
    check_type("model", model, LinearModel)
    zero = np.zeros(model.n_states)
    start = ComplexNormal._unchecked(**as_prior(prior, model.n_states)._arrays() | {"mean": zero})
    offsets = {"state_offset": zero, "observation_offset": np.zeros(model.n_observations)}
    at_rest = LinearModel._unchecked(**model._all_arrays() | offsets)
    return KalmanFilter(at_rest, start, widely_linear)


def _reported(
    model: LinearModel,
    steps: int,
    prior: ComplexNormal | None,
    widely_linear: bool,
    per_sample: Mapping[str, ArrayLike | None],
    keep: tuple[str, ...],
) -> dict[str, Array]:
    kf = _filter_at_rest(model, prior, widely_linear)
    zeros = np.broadcast_to(0j, (as_count("steps", steps), model.n_observations))
    return kf._run(len(zeros), zeros, keep, None, per_sample).as_dict()


def _system(
    model: LinearModel, steps: int, per_sample: Mapping[str, object], widely_linear: bool
) -> _true_error.System:
    sources = _matrices.per_sample_sources(model._arrays(), steps, per_sample, widely_linear)
    arrays = {name: source.take(0, steps) for name, source in sources.items()}
    return _true_error.System.of(model._arrays() | arrays)


def _check_constant(per_sample: Mapping[str, object]) -> None:
    for name, value in per_sample.items():
        if value is not None:
            raise TypeError(
                f"the steady state takes no argument {name!r}; per-sample arrays need steps"
            )


def _variances(cov: Array) -> Array:
    return np.asarray(np.maximum(np.diagonal(cov, axis1=-2, axis2=-1).real, 0))


def _error(bias: Array, cov: Array, pseudo_cov: Array) -> Result:
    mse = _variances(cov) + abs(bias) ** 2
    return Result({"bias": bias, "cov": cov, "pseudo_cov": pseudo_cov, "mse": mse})
