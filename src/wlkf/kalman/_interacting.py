"""`InteractingModels`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._core import INTERACTING_RESULTS, Filter
from .._native.bindings import Interacting
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, result_type, shapes_of
from .._stream.states import State, join, split
from .._stream.streaming import Streaming
from .._support.arguments import as_numbers, as_signal, check_size, check_type, read_only
from .._support.types import Array, Shape
from ..models import LinearModel
from ..normal import ComplexNormal, as_prior
from ..results import Result
from ._linear import KalmanFilter


class InteractingModels(Streaming):
    """The interacting multiple model filter, for a signal that switches among models.

    Parameters
    ----------
    models : sequence of LinearModel
        All of one size, with no `S` and no `observation_offset`.
    transition : (M, M) array_like
        Entry [i, j] is the probability of going from model i to j.
    prior : ComplexNormal, or a sequence with one for each model, optional
        The state one step before the first sample.
    probabilities : (M,) array_like, optional
        Those of the models one step before the first sample. Equal by default.

    Examples
    --------
    >>> import wlkf
    >>> quiet, loud = (wlkf.LinearModel(F=0.9, H=1, Q=Q, R=1) for Q in (0, 100))
    >>> imm = wlkf.InteractingModels([quiet, loud], [[0.99, 0.01], [0.01, 0.99]])
    >>> imm.filter([0.5, -0.3j, 0.1, 20, 9j]).probabilities.argmax(axis=1)
    array([0, 0, 0, 1, 1])
    """

    def __init__(
        self,
        models: Sequence[LinearModel],
        transition: ArrayLike,
        prior: ComplexNormal | Sequence[ComplexNormal] | None = None,
        probabilities: ArrayLike | None = None,
    ) -> None:
        if not isinstance(models, Sequence):
            raise TypeError(f"models must be a list of LinearModel, got {type(models).__name__}")
        check_size("models", count := len(models))
        for model in models:
            check_type("each of models", model, LinearModel)
            model._arrays()
            if model.H.shape != models[0].H.shape:
                raise ValueError(
                    f"all models must have one size, but H has the shapes {models[0].H.shape} and "
                    f"{model.H.shape}"
                )
        q, p = models[0].H.shape
        if isinstance(prior, Sequence):
            prior = tuple(as_prior(each, p) for each in prior)
        priors = prior if isinstance(prior, tuple) else (as_prior(prior, p),) * count
        if len(priors) != count:
            raise ValueError(f"prior must be one, or one for each of the {count} models")
        start = np.full(count, 1 / count) if probabilities is None else probabilities
        super().__init__(
            models=tuple(models),
            transition=_as_probabilities("transition", transition, (count, count)),
            prior=prior,
            probabilities=_as_probabilities("probabilities", start, (count,)),
        )
        self._filters = [KalmanFilter(*each) for each in zip(models, priors, strict=True)]
        self._core = Interacting(self._kalman_cores(), self.transition)
        self._layout = {"probabilities": (), "mean": (2 * p,), "covariance": (2 * p, 2 * p)}
        self._operations = count * (8 * (p + q) ** 3 + 8 * count * p**2)
        self._start()

    def filter(self, y: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Filter a block of samples, as `KalmanFilter.filter` does.

        `keep` offers the models' ``probabilities`` (T, M); the ``state``, ``output``, ``cov`` and
        ``pseudo_cov`` of their mixture; and ``loglik``. The first two are the default.
        """
        q, p = self.models[0].H.shape
        signal = as_signal("y", y, q)
        shapes = shapes_of(INTERACTING_RESULTS, p=(p,), y=signal.shape[1:], m=(len(self.models),))
        sources, default = {"y": blocks.Source(signal, (q,))}, ("state", "probabilities")
        arrays = prepare(shapes, len(signal), result_type(signal), keep, out, sources, default)
        return self._run_blocks(
            self._core.run, len(signal), sources, arrays, shapes, self._operations
        )

    def _kalman_cores(self) -> list[Filter]:
        return [kf._core for kf in self._filters]

    def _start(self) -> None:
        for kf in self._filters:
            kf._start()
        self._core.start(self.probabilities)

    def _save_state(self) -> State:
        return split(self._core.save(), self._layout)

    def _restore_state(self, state: State) -> None:
        self._core.restore(join(state, self._layout, float, (len(self.models),)))


def _as_probabilities(name: str, given: ArrayLike, shape: Shape) -> Array:
    array = as_numbers(name, given)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}")
    if array.dtype.kind == "c" or not (array >= 0).all():
        raise ValueError(f"{name} must be real, and not negative or NaN")
    sums = np.atleast_1d(array.sum(axis=-1, dtype=float))
    if (is_off := ~(abs(sums - 1) < 1e-6)).any():
        which = f"row {is_off.argmax()} of {name}" if array.ndim > 1 else name
        raise ValueError(f"{which} must sum to 1, and sums to {sums[is_off][0]:.7g}")
    return read_only(np.array(array, float, order="C"))
