"""`smooth`."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._linalg import diffuse
from .._stream import blocks
from .._stream.outputs import Keep, Out, message, prepare, result_type
from .._support.arguments import (
    as_signal,
    check_choice,
)
from .._support.threads import as_threads
from .._support.types import Array, Precision
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from ..nonlinear_model import NonlinearModel
from ..normal import ComplexNormal
from ..results import FilterError, Result
from ._interval import SMOOTHED, Interval, deliver_all, shapes_of
from ._pieces import smooth_interval

_NONLINEAR_OPTIONS = ("alpha", "beta", "kappa", "circular_points", "iterations")
_MOMENTS = ("state", "cov", "pseudo_cov")


def smooth(
    model: LinearModel | NonlinearModel,
    y: ArrayLike,
    prior: ComplexNormal | None = None,
    keep: Keep = None,
    out: Out = None,
    *,
    widely_linear: bool = True,
    precision: Precision = "double",
    square_root: bool | None = None,
    method: Literal["extended", "unscented"] | None = None,
    threads: int | None = 1,
    **per_sample: Any,
) -> Result:
    """Estimate every state from all the samples.

    The arguments are those of `KalmanFilter` and its `filter`, with no gate. `keep` offers
    ``state`` (the default), ``output``, ``cov`` and ``pseudo_cov``, and the filter's ``loglik``.
    Apart from the results, it needs memory for about √T covariances.

    A `NonlinearModel` needs a `method`, takes that filter's options such as `alpha`, and needs
    memory for a few matrices per sample.

    Examples
    --------
    >>> import wlkf
    >>> wlkf.smooth(wlkf.LinearModel(F=1, H=1, Q=0, R=1), [1j, 5j]).state.imag.round(9)
    array([[2.],
           [2.]])
    """
    threads = as_threads(threads)
    if isinstance(model, NonlinearModel):
        check_choice("method", method, ("extended", "unscented"))
        check_choice("precision", precision, ("double",))
        options = {name: per_sample.pop(name) for name in _NONLINEAR_OPTIONS if name in per_sample}
        if square_root is not None:
            options["square_root"] = square_root
        kind = ExtendedKalmanFilter if method == "extended" else UnscentedKalmanFilter
        nonlinear = kind(model, prior, widely_linear=widely_linear, **options)
        return nonlinear._smooth(y, keep, out, per_sample, (*SMOOTHED, "loglik"))
    if method is not None:
        raise TypeError("method goes with a NonlinearModel; a linear one is smoothed exactly")
    kf = KalmanFilter(model, prior, widely_linear, precision, square_root)
    signal = as_signal("y", y, model.n_observations)
    count, sources = len(signal), kf._sources(len(signal), signal, per_sample)
    shapes = shapes_of(model.n_states, signal.shape[1:], "loglik")
    work = Interval(kf._core, count, {}).bytes
    arrays = prepare(shapes, count, result_type(signal), keep, out, sources, work_bytes=work)
    widening = kf._widening_for(sources)
    if not (widening or kf._diffuse):
        smooth_interval(kf, count, sources, arrays, threads)
        return kf._result(arrays, shapes, count)

    def whole(count: int, inputs: dict[str, Array], outputs: dict[str, Array]) -> tuple[int, int]:
        (_after_diffuse_start if kf._diffuse else _of_arrays)(kf, count, inputs, outputs, threads)
        return 0, count

    targets = blocks.Targets(arrays, range(count), kf._core.dtype)
    inputs = blocks.take(sources, range(count), kf._core.dtype)
    (widening.around(whole) if widening else whole)(count, inputs, targets.arrays)
    deliver_all(targets, range(count))
    return kf._result(arrays, shapes, count)


def _of_arrays(
    kf: KalmanFilter,
    count: int,
    inputs: Mapping[str, Array],
    outputs: Mapping[str, Array],
    threads: int,
) -> None:
    sources = {name: blocks.Source(array, array.shape[1:]) for name, array in inputs.items()}
    smooth_interval(kf, count, sources, outputs, threads)


def _after_diffuse_start(
    kf: KalmanFilter,
    count: int,
    inputs: Mapping[str, Array],
    outputs: Mapping[str, Array],
    threads: int,
) -> None:
    """The core smooths the samples after the diffuse ones, and its first estimate goes on back."""
    start, core = kf._diffuse, kf._core
    assert start
    steps: list[diffuse.Belief] = []
    start.steps = steps
    status, first = start.begin(
        count, inputs, {k: outputs[k] for k in outputs.keys() & {"loglik"}}, True
    )
    if status:
        raise FilterError(message(status), first, Result({}))
    later = None
    if first < count:
        rest, tail = ({k: a[first:] for k, a in both.items()} for both in (inputs, outputs))
        shapes = shapes_of(core.p, (core.q,))
        # Only the first of these is needed, but the smoother gives all.
        lacking = {
            k: np.empty((count - first, *shapes[k][0]), core.dtype)
            for k in _MOMENTS
            if k not in tail
        }
        try:
            _of_arrays(kf, count - first, rest, moments := tail | lacking, threads)
        except FilterError as error:
            raise FilterError(error.reason, first + error.sample, Result({})) from None
        normal = ComplexNormal._unchecked(
            **{k: moments[name][0] for k, name in zip(ComplexNormal._FIELDS, _MOMENTS, strict=True)}
        )
        later = diffuse.Belief(dual.to_real(normal.mean), *normal._spans())
    for t in reversed(range(first)):
        later = (
            steps[t]
            if later is None
            else diffuse.smoothed(steps[t], *start.dynamics(inputs, t + 1), later)
        )
        cov, pseudo_cov = diffuse.statistics(later.root, later.flat)
        output = start.map("H", inputs, t) @ later.mean
        found = later.mean.view(complex), output.view(complex), cov, pseudo_cov
        for name, value in zip(SMOOTHED, found, strict=True):
            if name in outputs:
                outputs[name][t : t + 1] = value
