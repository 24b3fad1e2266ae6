"""Whether float will do for a compact filter, by a trial of the library's square-root filter."""

import warnings

import numpy as np

from .. import dual
from .._linalg import covariances
from .._support.arguments import option
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel, _matrices
from ..normal import ComplexNormal
from ..results import FilterError
from ._whitening import does_not_decay, whitened, with_radius

_SAMPLES, _TOLERANCE = 20_000, 3e-4
# The most that a prior may exceed white states by, as a deviation.
_WIDEST_PRIOR = 1e7


def fit_for_float(
    model: LinearModel, prior: ComplexNormal, varying_H: bool
) -> tuple[LinearModel, Array | None]:
    """The model and None if it passes, or else what `whitened` gives, if that does."""
    _matrices.check_single_range(model._all_arrays())
    _matrices.check_single_range({f"the prior's {k}": a for k, a in prior._arrays().items()})
    if not (finding := _fault(model, prior, np.eye(2 * model.n_states))):
        return model, None
    if not varying_H:
        white, T = whitened(model)
        root = covariances.root(dual.statistics_to_real(prior.cov, prior.pseudo_cov))
        start = np.linalg.solve(T, np.column_stack([root, dual.to_real(prior.mean)]))
        if abs(start).max() > _WIDEST_PRIOR:
            finding += ", and the prior is far wider than the signal"
        elif not _fault(white, ComplexNormal(dual.from_real(start[:, -1]), 1), T):
            return white, T
    raise ValueError(
        f"the model is too ill-conditioned for a compact filter in float: in a trial, {finding}. "
        f"Use {option('precision', 'double')} or, for a settled filter, q31. A prior of the "
        "signal's own scale may do too (--prior stationary)"
    )


def _fault(model: LinearModel, prior: ComplexNormal, T: Array) -> str:
    """How the states T x in float stray from those in double on a signal with gaps, if they do."""
    source = with_radius(model, 0.95) if does_not_decay(model) else model  # signals are bounded
    count = _SAMPLES * 8 // max(8, model.n_states)
    y = source.simulate(count, 0, ComplexNormal(prior.mean, 0))[1]
    y[np.random.default_rng(0).random(y.shape) < 0.05] = np.nan
    y[count // 2 :][:50] = np.nan
    try:
        with warnings.catch_warnings(action="ignore"):
            expected, found = (
                KalmanFilter(model, prior, precision=each).filter(y).state.view(float) @ T.T
                for each in ("double", "single")
            )
    except (FilterError, ValueError) as failure:
        return f"it stopped ({failure})"
    sizes = abs(expected.view(complex)).max(axis=0)
    errors = abs((found - expected).view(complex)).max(axis=0)
    error = (errors / (sizes + 1e-3 * sizes.max() + 1e-300)).max()
    return "" if error < _TOLERANCE else f"its states were off by {error:.1g} of their size"
