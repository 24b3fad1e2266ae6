"""What a fit returns."""

from dataclasses import dataclass, field

from .._types import RealArray
from ..models import LinearModel
from ..normal import ComplexNormal


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model.

    Attributes
    ----------
    model : LinearModel
    prior : ComplexNormal
        The prior that goes with it, to pass to a filter.
    loglik : float
        The log-likelihood of the samples, as a filter of `model` and `prior` reports it.
    converged : bool
        False if the search stopped at its limit of iterations.
    history : ndarray
        The log-likelihood at the start and after each iteration.
    """

    model: LinearModel
    prior: ComplexNormal = field(repr=False)
    loglik: float
    converged: bool
    history: RealArray = field(repr=False)
