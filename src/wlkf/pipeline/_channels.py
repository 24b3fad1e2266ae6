"""A model of its own for each channel of a recording, in the one size that a bank needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.types import Array
from ..fit import Fit, autoregressive
from ..models import LinearModel
from ..normal import ComplexNormal


def fit_channels(z: Array, progress: Callable[[float], None], **options: Any) -> list[Fit | None]:
    """None for a channel that cannot be fitted, such as a profiler's cell above the surface."""
    fits: list[Fit | None] = []
    errors = []
    for channel in z.T:
        try:
            fits.append(autoregressive(channel, **options))
        except ValueError as error:
            fits.append(None)
            errors.append(error)
        progress(len(fits) / z.shape[1])
    if len(errors) == len(fits):
        raise errors[0]
    return fits


def of_one_size(fits: list[Fit | None]) -> tuple[list[LinearModel], list[ComplexNormal]]:
    """With states added that nothing observes. A channel with no fit gets another's."""
    known = [fit for fit in fits if fit]
    size = max(fit.model.n_states for fit in known)
    models, priors = [], []
    for fit in (fit or known[0] for fit in fits):
        model, prior, more = fit.model, fit.prior, size - fit.model.n_states

        def wider(array: Array, rows: int = more, more: int = more) -> Array:
            return np.pad(array, [(0, rows), (0, more)][: array.ndim])

        square = {name: wider(getattr(model, name)) for name in ("F", "Q", "F_conj", "Q_pseudo")}
        wide = {name: wider(getattr(model, name), 0) for name in ("H", "H_conj")}
        arrays: dict[str, Any] = square | wide | {"state_offset": wider(model.state_offset)}
        models.append(LinearModel(R=model.R, R_pseudo=model.R_pseudo, **arrays))
        priors.append(ComplexNormal(wider(prior.mean), wider(prior.cov), wider(prior.pseudo_cov)))
    return models, priors
