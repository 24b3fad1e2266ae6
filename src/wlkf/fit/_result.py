"""What a fit returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.immutable import Immutable
from .._support.types import Array, RealArray
from ..models import LinearModel
from ..normal import ComplexNormal

STOPPED = "the search stopped at its limit of steps, short of a maximum"


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model.

    Attributes
    ----------
    model : LinearModel
        The fitted model.
    prior : ComplexNormal
        The prior that goes with it, to pass to a filter.
    loglik : float
        The log-likelihood of the samples, as a filter of `model` and `prior` reports it.
    converged : bool
        False if the search stopped at its limit of iterations.
    history : ndarray
        The log-likelihood at the start and after each iteration.
    order : int
        The order of an autoregressive fit, or a tuple with one for each channel. None after `em`.
    noise : {"circular", "improper"}
        The kind of observation noise that an autoregressive fit chose.
    notes : tuple of str
        Reasons for doubt, such as a search that ended on a boundary or a poor maximum.
    parameters, standard_errors : ndarray
        After `maximum_likelihood`. An error is infinite if the data do not determine its parameter,
        and NaN if that lies on a bound.
    aic, bic : float
        The Akaike and Bayesian information criteria, after `maximum_likelihood`.
    """

    model: LinearModel
    prior: ComplexNormal = field(repr=False)
    loglik: float
    converged: bool
    history: RealArray = field(repr=False)
    order: Any = None
    noise: Any = None
    notes: tuple[str, ...] = ()
    parameters: Any = None
    standard_errors: Any = None
    aic: Any = None
    bic: Any = None


def side_by_side(fits: list[Fit]) -> Fit:
    """One fit of independent channels."""
    from scipy.linalg import block_diag

    def joined(values: list[Immutable]) -> dict[str, Array]:
        parts = {
            name: [value._all_arrays()[name] for value in values] for name in values[0]._FIELDS
        }
        return {
            k: block_diag(*a) if a[0].ndim == 2 else np.concatenate(a) for k, a in parts.items()
        }

    longest = max(len(fit.history) for fit in fits)
    return Fit(
        LinearModel(**joined([fit.model for fit in fits])),
        ComplexNormal(**joined([fit.prior for fit in fits])),
        sum(fit.loglik for fit in fits),
        all(fit.converged for fit in fits),
        np.sum([np.pad(fit.history, (0, longest - len(fit.history)), "edge") for fit in fits], 0),
        tuple(fit.order for fit in fits),
        tuple(fit.noise for fit in fits),
        tuple(f"in channel {i}, {note}" for i, fit in enumerate(fits) for note in fit.notes),
    )
