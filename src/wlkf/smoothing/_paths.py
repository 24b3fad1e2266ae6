"""`draw_paths`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import (
    as_count,
    as_generator,
    as_signal,
    check_type,
    with_nan,
)
from .._support.memory import check_fits
from .._support.types import ComplexArray, Seed
from ..models import LinearModel
from ..normal import ComplexNormal, as_prior
from ._whole import smooth


def draw_paths(
    model: LinearModel,
    y: ArrayLike,
    n: int,
    prior: ComplexNormal | None = None,
    rng: Seed = None,
    **per_sample: Any,
) -> ComplexArray:
    """Draw `n` whole paths of the state (n, T, p) from its distribution given all the samples.

    Each is the smoothed state plus the smoother's error on a simulation, as in Durbin and Koopman's
    simulation smoother. The arguments are those of `smooth`.

    Examples
    --------
    >>> import wlkf
    >>> paths = wlkf.draw_paths(wlkf.LinearModel(F=1, H=1, Q=0, R=1), [1j, 5j], 1000, rng=0)
    >>> paths.shape, round(float(paths.var()), 1)
    ((1000, 2, 1), 0.3)
    """
    check_type("model", model, LinearModel)
    n, generator = as_count("n", n), as_generator(rng)
    signal = with_nan(as_signal("y", y, model.n_observations)).reshape(-1, model.n_observations)
    check_fits(16 * n * len(signal) * model.n_states, f"drawing {n:,} paths")
    found = smooth(model, signal, prior, ("state", "cov"), **per_sample)
    deviations = np.sqrt(found.cov.diagonal(0, 1, 2).real.clip(0)).max(axis=0, initial=0)
    if np.isinf(deviations).any():
        raise ValueError("the samples leave a diffuse state unknown, so it has no distribution")
    start = as_prior(prior, model.n_states, may_be_diffuse=True)
    if start._flat is not None:  # the errors do not depend on the diffuse part
        start = ComplexNormal._from_spans(start.mean, start._root, start._flat[:, :0])
    paths = np.empty((n, *found.state.shape), complex)
    for path in paths:
        states, simulated = model.simulate(len(signal), generator, start, **per_sample)
        if (abs(states) > 1e12 * np.where(deviations > 0, deviations, np.inf)).any():
            raise ValueError(
                "the model's own paths grow so far that rounding would hide the errors"
            )
        simulated[np.isnan(signal)] = np.nan
        path[...] = found.state + states - smooth(model, simulated, prior, **per_sample).state
    return paths
