"""The extended and the unscented Kalman filter, widely linear or conventional."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import dual
from ._core import KALMAN_RESULTS, MODEL_ARRAYS
from ._linalg import covariances
from ._native.bindings import Nonlinear, Smoother, smoother_bytes
from ._stream import blocks
from ._stream.outputs import Keep, Out, ResultShapes, prepare, result_type
from ._stream.states import State
from ._support.arguments import (
    MAX_SIZE,
    as_count,
    as_flag,
    as_numbers,
    as_real,
    as_signal,
    check_size,
    check_type,
)
from ._support.checkpoint import blaming, read
from ._support.types import Array, FilePath, GateBy, Shape
from .kalman._base import KalmanBase
from .models import _matrices
from .models._widening import Widening
from .nonlinear_model import NonlinearModel, _callbacks
from .normal import ComplexNormal
from .results import Result

__all__ = ["ExtendedKalmanFilter", "UnscentedKalmanFilter", "unscented_transform"]

# The results with an axis of observations that the core also writes for real ones.
_REAL_RESULTS = ("output", "innovation", "gain", "gain_conj", "innovation_cov")


class _NoiseInH(Widening):
    """The output is h with no noise."""

    def __init__(self, widening: Widening, wider: NonlinearModel) -> None:
        super().__init__(widening.p, widening.tail, holds_v=True)
        self._wider = wider

    def _mend_output(self, output: Array, states: Array | None, inputs: dict[str, Array]) -> None:
        assert states is not None
        wider = self._wider
        takes_input = "inputs" in inputs and _callbacks.use_of_input(wider.h)[0]
        for t, z in enumerate(np.pad(states[:, : self.p], ((0, 0), (0, self.size - self.p)))):
            value = wider.h(
                z[None] if wider.vectorized else z,
                *[inputs["inputs"][t] for _ in range(takes_input)],
            )
            output[t] = np.reshape(np.real(value) if wider._is_real else value, output.shape[1:])


class _NonlinearFilter(KalmanBase):
    _core: Nonlinear

    def __init__(
        self,
        model: NonlinearModel,
        prior: ComplexNormal | None,
        gate: float | None,
        gate_patience: int,
        gate_by: GateBy,
        **options: Any,
    ) -> None:
        check_type("model", model, NonlinearModel)
        self._model, self._options = model, options
        self._widely_linear = as_flag("widely_linear", options["widely_linear"])
        self._prior = model._prior(prior, self._widely_linear)
        super().__init__(gate, gate_patience, gate_by, model=model, prior=prior, **options)
        if model.nonadditive:
            if "h" in model.nonadditive and model._is_real and not self._widely_linear:
                raise ValueError(
                    "a conventional filter cannot take the real noise of a nonadditive h"
                )
            model, widening = model._widened(len(self._prior.mean))
            self._model = model
            self._widening = _NoiseInH(widening, model) if widening.holds_v else widening
        self._knows_width = model.n_observations is not None or model._is_matrix("h")
        self._build(model.n_observations)

    @property
    def model(self) -> NonlinearModel:
        """The model as it was given."""
        model: NonlinearModel = self._settings["model"]
        return model

    @classmethod
    def load(cls, path: FilePath, model: NonlinearModel | None = None) -> Self:
        """Load a filter from a checkpoint. Pass its `model` again if that has functions."""
        settings, state, metadata = read(path, cls._STORED_AS)
        if model is not None:
            check_type("model", model, NonlinearModel)
        with blaming(path):
            if model is not None:
                model._stand_in_for(settings["model"])
                settings["model"] = model
            elif not all(map(settings["model"]._is_matrix, "fh")):
                raise ValueError("it cannot hold the model's functions; pass the same model=")
        return cls._resume(path, settings, state, metadata)

    def _build(self, q: int | None) -> None:
        arrays = self._model._sized(
            self._widening.size if self._widening else len(self._prior.mean), q
        )
        if not self._widely_linear:
            arrays |= {name: np.zeros_like(arrays[name]) for name in _matrices.WIDELY_LINEAR}
        self._arrays = arrays
        self._adopt(self._model._core(arrays, **self._options))
        self._operations += 1 << 14  # the callbacks

    def _learn_width(self, q: int) -> None:
        if q != self._core.q:
            with self._exclusive:
                state, has_unused_noise = self._core.save(), self._has_unused_noise
                self._build(q)
                self._core.restore(*state)
                self._has_unused_noise = has_unused_noise

    def _save_state(self) -> State:
        width = {} if self._settings["gate"] is None else {"entries": np.array(self._core.q)}
        return super()._save_state() | width

    def _restore_state(self, state: State) -> None:
        if not self._knows_width and "entries" in state:
            self._build(as_count("entries", state["entries"][()], 1, MAX_SIZE))
        super()._restore_state(state)

    def _width(self, shape: Shape) -> int:
        if not self._knows_width and len(shape) <= 1:
            check_size("a sample of y", math.prod(shape))
            self._learn_width(math.prod(shape))
        return self._core.q

    def _sources(
        self, count: int, signal: Array | None, per_sample: Mapping[str, object]
    ) -> dict[str, blocks.Source]:
        model, given = self._model, {k: v for k, v in per_sample.items() if v is not None}
        inputs = model._inputs(given.pop("inputs", None), count)
        for name in given:
            if self._widening and (name[0] != "R" or self._widening.holds_v):
                raise TypeError(f"with nonadditive noise, {name} cannot be given; see inputs")
            owner = "f" if name == "state_offset" else name[0].lower()
            if name in MODEL_ARRAYS and owner in "fh" and not model._is_matrix(owner):
                raise TypeError(f"{name} cannot be given, since {owner} is a function; see inputs")
        if signal is None and not self._knows_width and count:
            self._learn_width(model._observation_count(self._core.estimate()[0], inputs))
        shape, is_real = (self._core.q,), model._is_real
        y = None if signal is None else blocks.Source(signal, shape, is_real=is_real)
        sources = _matrices.per_sample_sources(self._arrays, count, given, self._widely_linear, y)
        sources |= {} if y is None else {"y": y}
        if model._is_real:
            for name in {"y", "R", "R_pseudo"} & sources.keys():
                array, source = sources[name].array, sources[name]
                if name == "R_pseudo" or (array.dtype.kind == "c" and (abs(array.imag) > 0).any()):
                    raise ValueError(f"{name} is complex, but the model's observations are real")
                sources[name] = blocks.Source(array, source.shape, source.kind, is_real=True)
        if inputs is not None:
            sources["inputs"] = _callbacks.Inputs(inputs, inputs.shape[1:])
        return sources

    def _shapes(self, sample_shape: Shape) -> ResultShapes:
        shapes = super()._shapes(sample_shape)
        if not self._model._is_real:
            return shapes
        return {
            name: (shapes[name][0], "f") if axes in ("y", "qq") else shapes[name]
            for name, (_, axes) in KALMAN_RESULTS.items()
            if name in _REAL_RESULTS or not set(axes) & set("qy")
        }

    def _finish(
        self, arrays: Mapping[str, Array], shapes: ResultShapes, status: int, done: int
    ) -> Result:
        result = self._result(arrays, shapes, done)
        _callbacks.raise_failure(self._core, status, done, result)
        return result

    def _smooth(
        self,
        y: ArrayLike,
        keep: Keep,
        out: Out,
        per_sample: Mapping[str, object],
        names: tuple[str, ...],
    ) -> Result:
        """Filter once with a record for each sample, so that no function is called twice."""
        signal = as_numbers("y", y)
        signal = as_signal("y", signal, self._width(signal.shape[1:]))
        count, core = len(signal), self._core
        sources = self._sources(count, signal, per_sample)
        shapes = {name: self._shapes(signal.shape[1:])[name] for name in names}
        work = smoother_bytes(core, count)
        arrays = prepare(shapes, count, result_type(signal), keep, out, sources, work_bytes=work)

        def whole(count: int, _: object, outputs: dict[str, Array]) -> tuple[int]:
            self._smooth_into(outputs, count, sources)
            return (count,)

        inputs = {name: sources[name].array for name in sources.keys() & {"inputs"}}
        (self._widening.around(whole) if self._widening else whole)(count, inputs, arrays)
        return self._result(arrays, shapes, count)

    def _smooth_into(
        self, arrays: dict[str, Array], count: int, sources: dict[str, blocks.Source]
    ) -> None:
        def run(kernel: blocks.Kernel, name: str) -> None:
            outputs = {name: arrays[name]} if name in arrays else {}
            status, done = blocks.run(kernel, count, sources, outputs, core.dtype, self._operations)
            _callbacks.raise_failure(core, status, done, Result({}))

        core = self._core
        core.smoother = smoother = Smoother(core, count)
        run(core.run, "loglik")
        moments = {name: arrays[name] for name in arrays.keys() & {"state", "cov", "pseudo_cov"}}
        targets = blocks.Targets(moments, range(count), core.dtype)
        smoothed = {"state": np.empty((count, core.p), complex)} | targets.arrays
        smoother.flush(smoothed)
        self._model._wrapped(smoothed["state"])
        if (fitting := targets.deliver(count)) < count:
            _callbacks.raise_failure(core, blocks.TOO_LARGE, fitting, Result({}))
        if "output" in arrays:
            sources["state"] = blocks.Source(smoothed["state"], (core.p,))
            run(core.observe, "output")


class ExtendedKalmanFilter(_NonlinearFilter):
    """The augmented complex extended Kalman filter (ACEKF), used like `KalmanFilter`.

    ``widely_linear=False`` gives the CEKF, which drops the derivatives by conj x and every pseudo
    part. `filter` also takes ``inputs``, for f and h. With more `iterations` it is the iterated
    filter: it linearises h again at each new estimate, up to that many times.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> ekf = wlkf.ExtendedKalmanFilter(wlkf.NonlinearModel(f=np.conj, h=1, Q=1, R=1))
    >>> ekf.filter([3 + 3j, np.nan]).state.round(6)
    array([[2.+2.j],
           [2.-2.j]])
    """

    def __init__(
        self,
        model: NonlinearModel,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        *,
        square_root: bool = False,
        iterations: int = 1,
        gate: float | None = None,
        gate_patience: int = 5,
        gate_by: GateBy = "sample",
    ) -> None:
        options = {
            "widely_linear": widely_linear,
            "square_root": as_flag("square_root", square_root),
            "iterations": as_count("iterations", iterations, 1, 1000),
        }
        super().__init__(model, prior, gate, gate_patience, gate_by, **options)


class UnscentedKalmanFilter(_NonlinearFilter):
    """The augmented complex unscented Kalman filter (ACUKF), used like `KalmanFilter`.

    Parameters
    ----------
    alpha, beta, kappa : float
        The 4p + 1 sigma points lie alpha √(2p + kappa) standard deviations out, and beta adds to
        the centre's weight in covariances.
    widely_linear : bool
        False gives the CUKF, with circular points and a strictly linear gain.
    circular_points : bool
        False gives the CUKF the 2p + 1 complex points of Dini and Mandic's equation 62, which for
        one state lie on a line.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> model = wlkf.NonlinearModel(0.9, np.arctan, Q=0.01, R=0.01, Q_pseudo=0.009)
    >>> wlkf.UnscentedKalmanFilter(model).filter([0.1j, 0.2]).state.shape
    (2, 1)
    """

    def __init__(
        self,
        model: NonlinearModel,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        *,
        alpha: float = 1e-3,
        beta: float = 2,
        kappa: float = 0,
        circular_points: bool = True,
        gate: float | None = None,
        gate_patience: int = 5,
        gate_by: GateBy = "sample",
    ) -> None:
        check_type("model", model, NonlinearModel)
        if not as_flag("circular_points", circular_points) and widely_linear:
            raise ValueError("circular_points=False needs widely_linear=False")
        directions = len(model._prior(prior).mean) * (2 if circular_points else 1)
        super().__init__(
            model,
            prior,
            gate,
            gate_patience,
            gate_by,
            widely_linear=widely_linear,
            alpha=as_real("alpha", alpha, 1e-6, 1e6),
            beta=as_real("beta", beta),
            kappa=as_real("kappa", kappa, -directions),
            circular_points=circular_points,
        )


def unscented_transform(
    function: Callable[[Array], ArrayLike],
    normal: ComplexNormal,
    alpha: float = 1e-3,
    beta: float = 2,
    kappa: float = 0,
    *,
    widely_linear: bool = True,
    circular_points: bool = True,
    vectorized: bool = False,
) -> ComplexNormal:
    """The mean, covariance and pseudo-covariance of `function` of a normal vector, by sigma points.

    The other arguments are those of `UnscentedKalmanFilter` and `NonlinearModel`.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> wlkf.unscented_transform(np.cos, wlkf.ComplexNormal(0.5, 0.01, 0.008))
    ComplexNormal(mean=0.874072, cov=0.00232313, pseudo_cov=0.00186344)
    """
    check_type("normal", normal, ComplexNormal)
    if not callable(function) or _callbacks.compiled_addresses("function", function):
        raise TypeError(f"function must be a Python callable, got {type(function).__name__}")
    model = NonlinearModel(1, function, 0, 0, vectorized=vectorized)
    points: dict[str, Any] = {"alpha": alpha, "beta": beta, "kappa": kappa}
    ukf = UnscentedKalmanFilter(
        model, normal, widely_linear, **points, circular_points=circular_points
    )
    ukf._sources(1, None, {})
    _, value, slope, scatter = ukf._core.regress()
    if (failure := ukf._core.take_failure()) is not None:
        raise failure[1]
    before = dual.statistics_to_real(ukf._prior.cov, ukf._prior.pseudo_cov)
    real_cov = slope @ before @ slope.T + scatter
    if not (np.isfinite(real_cov).all() and np.isfinite(value).all()):
        raise ValueError("function gave NaN or infinity at a sigma point")
    cov, pseudo_cov = covariances.from_computed(real_cov)
    return ComplexNormal._unchecked(
        mean=dual.from_real(value), cov=cov, pseudo_cov=widely_linear * pseudo_cov
    )
