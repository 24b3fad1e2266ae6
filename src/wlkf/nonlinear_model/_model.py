"""`NonlinearModel`, and calling its functions outside a filter."""

from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import dual
from .._core import MODEL_ARRAYS
from .._linalg import covariances
from .._native.bindings import Nonlinear
from .._native.isa import widest_instruction_set
from .._support.arguments import (
    as_constant,
    as_count,
    as_flag,
    as_generator,
    as_numbers,
    as_real,
    check_choice,
    check_size,
    unmasked,
)
from .._support.checkpoint import Storable
from .._support.types import Array, Seed
from ..models import _matrices
from ..models._widening import Widening
from ..normal import ComplexNormal, as_prior
from ..results import Result
from . import _callbacks, _nonadditive

_OPTIONS = ("nonadditive", "state_angles")
_FUNCTIONS = ("f", "h", "f_jacobian", "h_jacobian")


def _unstored(x: Array) -> NoReturn:
    """Stands for a function in a model from a checkpoint."""
    raise NotImplementedError


class NonlinearModel(Storable):
    """``x[n] = f(x[n-1]) + w[n]`` and ``y[n] = h(x[n]) + v[n]``, holomorphic or not.

    Parameters
    ----------
    f, h : callable, matrix, or compiled function
        A callable takes the state (p,), and if it has a second parameter, that sample's entry of
        the filter's `inputs`. A compiled one is a `scipy.LowLevelCallable`, a numba `cfunc` or a
        ctypes function ``int (double *x, double *input, double *out, void *context)`` on
        interleaved parts, which returns 1 when it succeeds.
    Q, R, Q_pseudo, R_pseudo
        As for `LinearModel`. Where only scalars are given, the prior sets p and the samples set q.
    f_jacobian, h_jacobian : optional
        They return the pair (∂f/∂x, ∂f/∂conj x), for the extended filter. The default is central
        differences.
    observations : "complex", "real" or "angle", or a list of "real" and "angle"
        Real observations have a real R and no R_pseudo. Angles are in radians, and wrap.
    vectorized : bool
        Python's f and h take (N, p) points, and return (N, p) and (N, q).
    nonadditive : "f", "h", or both in a list
        Those Python functions take their noise after the state, as f(x, w) and h(x, v), and then
        any input. Q and R may have any size. If they are scalars, w has p entries and v has one.
    state_angles : indices
        The states whose real part is an angle in radians, which wraps.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> model = wlkf.NonlinearModel(0.9, np.angle, Q=1, R=0.01, observations="angle")
    >>> states, y = model.simulate(5, rng=0)
    >>> states.shape, y.shape, y.dtype
    ((5, 1), (5, 1), dtype('float64'))
    """

    def __init__(
        self,
        f: Any,
        h: Any,
        Q: ArrayLike,
        R: ArrayLike,
        Q_pseudo: ArrayLike = 0,
        R_pseudo: ArrayLike = 0,
        f_jacobian: Any = None,
        h_jacobian: Any = None,
        observations: str | Sequence[str] = "complex",
        *,
        vectorized: bool = False,
        nonadditive: str | Sequence[str] = (),
        state_angles: Sequence[int] = (),
    ) -> None:
        given = {"f": f, "h": h, "Q": Q, "R": R, "Q_pseudo": Q_pseudo, "R_pseudo": R_pseudo}
        for name, value in given.items():
            if name not in _FUNCTIONS or not _callbacks.is_function(value):
                given[name] = as_numbers(name, value).copy()
                given[name].flags.writeable = False
        for name, jacobian in (("f", f_jacobian), ("h", h_jacobian)):
            if jacobian is not None and not _callbacks.is_function(jacobian):
                raise TypeError(
                    f"{name}_jacobian must be a function, got {type(jacobian).__name__}"
                )
            if jacobian is not None and isinstance(given[name], np.ndarray):
                raise TypeError(f"{name} is a matrix, which needs no {name}_jacobian")
        if isinstance(observations, str):
            check_choice("observations", observations, ("complex", "real", "angle"))
        else:
            observations = tuple(observations)
            for kind in observations:
                check_choice("an entry of observations", kind, ("real", "angle"))
        self._arguments: dict[str, Any]
        vars(self)["_arguments"] = given | {
            "f_jacobian": f_jacobian,
            "h_jacobian": h_jacobian,
            "observations": observations,
            "vectorized": as_flag("vectorized", vectorized),
            "nonadditive": (nonadditive,) if isinstance(nonadditive, str) else tuple(nonadditive),
            "state_angles": tuple(
                as_count("an index in state_angles", i)
                for i in np.ravel(np.array(state_angles, object))
            ),
        }
        for name in self.nonadditive:
            check_choice("a name in nonadditive", name, ("f", "h"))
            if self._is_matrix(name):
                raise TypeError(f"{name} is a matrix, so its noise can only be added")
        for name in _FUNCTIONS if self.nonadditive else ():
            function = self._arguments[name]
            if (len(name) > 1 and function is not None) or _callbacks.compiled_addresses(
                name, function
            ):
                raise TypeError("nonadditive noise goes with Python functions, and no Jacobians")
        for name in _FUNCTIONS:
            _callbacks.compiled_addresses(name, self._arguments[name])
        if self._is_real and (np.any(self.R_pseudo) or np.any(np.imag(self.R))):
            raise ValueError("real observations have a real R and no R_pseudo")
        if self._is_real and self._is_matrix("h"):
            raise TypeError(
                "real observations need a function for h, such as lambda x: (H @ x).real"
            )
        for size in (self.n_states, self.n_observations):
            check_size("the model", 1 if size is None else size)
        if self.nonadditive:
            self._widened(self.n_states or 1)
        else:
            self._sized(self.n_states or 1, self.n_observations)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._arguments:
            raise AttributeError(f"a NonlinearModel has no attribute {name!r}")
        return self._arguments[name]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a NonlinearModel is immutable; see replace()")

    def __repr__(self) -> str:
        return f"NonlinearModel({', '.join(f'{k}={v!r}' for k, v in self._arguments.items())})"

    def _stored(self) -> dict[str, Any]:
        return {
            k: "function" if _callbacks.is_function(v) else v for k, v in self._arguments.items()
        }

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        functions: dict[str, Any] = {k: _unstored for k in _FUNCTIONS if isinstance(parts[k], str)}
        return cls(**parts | functions)

    def _stand_in_for(self, stored: "NonlinearModel") -> None:
        """Refuse to go on from a checkpoint of a model that differs in what was stored."""
        for name in ("f", "h", "Q", "R", "Q_pseudo", "R_pseudo", "observations", *_OPTIONS):
            if not np.array_equal(self._stored()[name], stored._stored()[name]):
                raise ValueError(f"model differs in {name} from the one that was saved")

    def replace(self, **changes: Any) -> Self:
        """A model with some arguments changed, as in ``model.replace(R=2)``."""
        return type(self)(**(self._arguments | changes))

    @property
    def n_states(self) -> int | None:
        """p, or None if the prior sets it."""
        names = ("f", "h") if "f" in self.nonadditive else ("f", "h", "Q", "Q_pseudo")
        shapes = [np.shape(self._arguments[k]) for k in names if self._is_matrix(k)]
        return next((shape[-1] for shape in shapes if shape), None)

    @property
    def n_observations(self) -> int | None:
        """q, or None if the samples set it."""
        noises = () if "h" in self.nonadditive else (self.R, self.R_pseudo)
        sizes = [len(array) for array in noises if array.ndim]
        if self._is_matrix("h") and self.h.ndim:
            sizes.insert(0, len(self.h) if self.h.ndim > 1 else 1)
        if not isinstance(self.observations, str):
            sizes.insert(0, len(self.observations))
        return next(iter(sizes), None)

    def simulate(
        self,
        n: int,
        rng: Seed = None,
        prior: ComplexNormal | None = None,
        inputs: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Draw `n` states (n, p) and observations (n, q), as `LinearModel.simulate` does."""
        n, generator, prior = as_count("n", n), as_generator(rng), self._prior(prior)
        if self.nonadditive:
            wider, widening = self._widened(len(prior.mean))
            states, y = wider.simulate(n, generator, widening.widened(prior), inputs)
            return states[:, : widening.p].copy(), y
        checked = self._inputs(inputs, n)
        probe = Probe(self, prior.mean, checked)
        a, x = probe.arrays, prior.sample(1, generator)
        states = covariances.draw(a["Q"], a["Q_pseudo"], n, generator)
        y = covariances.draw(a["R"], a["R"] if self._is_real else a["R_pseudo"], n, generator)
        y = y.real.copy() if self._is_real else y
        for t in range(n):
            x = states[t : t + 1] = self._wrapped(states[t] + probe.values("f", x, t))
            y[t] += probe.values("h", x, t)[0]
        if (is_angle := self._angles(y.shape[1])) is not None:
            y = np.where(is_angle, np.angle(np.exp(1j * y)), y)
        return states, y

    def check_jacobians(
        self, x: ArrayLike, input: ArrayLike | None = None, tolerance: float = 1e-5
    ) -> None:
        """Compare the given Jacobians with differences at the state `x`.

        Raises ValueError, naming the entry, if one is off by over `tolerance` of its row's largest.
        """
        point = np.atleast_1d(as_numbers("x", x))
        point = as_constant("x", point, "vector", (self.n_states or len(point),))
        tolerance = as_real("tolerance", tolerance, 0)
        names = [name for name in "fh" if self._arguments[f"{name}_jacobian"] is not None]
        if not names:
            raise ValueError("the model has no Jacobian to check")
        probe = Probe(
            self, point, self._inputs(None if input is None else unmasked("input", input)[None], 1)
        )
        units = np.where(point == 0, abs(point).max() or 1, abs(point))
        for name in names:
            given, found = (
                np.array(probe.pair(name, point, units / 100, by_differences))
                for by_differences in (False, True)
            )
            sizes = (abs(found) * units).max(axis=(0, 2), keepdims=True)
            if (is_off := ~(abs(given - found) * units <= tolerance * sizes)).any():
                half, i, j = index = tuple(np.argwhere(is_off)[0])
                raise ValueError(
                    f"{name}_jacobian has {given[index]:.6g} for the derivative of {name}[{i}] by "
                    f"{'conj x' if half else 'x'}[{j}], and differences give {found[index]:.6g}"
                )

    @property
    def _is_real(self) -> bool:
        return bool(self.observations != "complex")

    def _is_matrix(self, name: str) -> bool:
        return isinstance(self._arguments[name], np.ndarray)

    def _angles(self, q: int) -> Array | None:
        return (
            np.broadcast_to(np.equal(self.observations, "angle"), q).copy()
            if self._is_real
            else None
        )

    def _wrapped(self, states: Array) -> Array:
        for i in self.state_angles:
            states.real[..., i] -= 2 * np.pi * np.round(states.real[..., i] / (2 * np.pi))
        return states

    def _widened(self, p: int) -> tuple[Self, Widening]:
        """The model with additive noise that stands for this one."""
        arguments, tail = _nonadditive.widened(self._arguments, p)
        return type(self)(**arguments), Widening(p, tail, "h" in self.nonadditive)

    def _prior(self, prior: ComplexNormal | None, widely_linear: bool = True) -> ComplexNormal:
        size = len(prior.mean) if isinstance(prior, ComplexNormal) else 1
        if max(self.state_angles, default=0) >= (size := self.n_states or size):
            raise ValueError(
                f"state_angles has the index {max(self.state_angles)}, past the {size} states"
            )
        return as_prior(prior, size, widely_linear)

    def _sized(self, p: int, q: int | None) -> dict[str, Array]:
        """The arrays of a linear model, with zeros for a function."""
        if self._is_matrix("h") and self.h.ndim == 0:
            q = q or p
        F = self.f if self._is_matrix("f") else 0
        H = self.h if self._is_matrix("h") else 0
        values = dict.fromkeys(MODEL_ARRAYS, 0) | {"F": F, "H": H}
        values |= {name: self._arguments[name] for pair in _matrices.STATISTICS for name in pair}
        return _matrices.checked(values, {"p": p, "q": q or 1})

    def _inputs(self, inputs: object, count: int) -> Array | None:
        array = None if inputs is None else unmasked("inputs", inputs)
        if array is not None and array.shape[:1] != (count,):
            raise ValueError(
                f"inputs must have {count} entries, with time first; got {array.shape}"
            )
        is_used = False
        for name in _FUNCTIONS:
            function = self._arguments[name]
            if isinstance(function, _callbacks.ReadyFunction):
                array, is_used = function.checked_inputs(array), True
            elif _callbacks.compiled_addresses(name, function):
                array, is_used = array if array is None else as_numbers("inputs", array), True
            elif callable(function):
                takes, needs = _callbacks.use_of_input(function)
                if needs and array is None:
                    raise TypeError(f"{name} has a second parameter, so the call needs inputs=")
                is_used |= takes
        if array is not None and not is_used:
            raise TypeError(
                "inputs were given, but neither f nor h has a second parameter for them"
            )
        return array if array is None else _callbacks.as_declared(array, self._arguments)

    def _observation_count(self, x: Array, inputs: Array | None) -> int:
        """q, from a trial of h if nothing else shows it."""
        if self.n_observations or self._is_matrix("h"):
            return self.n_observations or len(x)
        if _callbacks.compiled_addresses("h", self.h):
            raise ValueError(
                "the number of observations is not known; give R as a vector or a matrix"
            )
        rest = inputs[:1] if inputs is not None and _callbacks.use_of_input(self.h)[0] else ()
        return int(np.size(self.h(x[None].copy() if self.vectorized else x.copy(), *rest)))

    def _core(self, arrays: dict[str, Array], **settings: Any) -> Nonlinear:
        q, p = arrays["H"].shape
        functions: dict[str, _callbacks.CompiledFunction | _callbacks.PythonFunction | None] = {}
        for name, shape in zip(_FUNCTIONS, ((p,), (q,), (2, p, p), (2, q, p)), strict=True):
            function = self._arguments[name]
            compiled = _callbacks.compiled_addresses(name, function)
            if isinstance(function, _callbacks.ReadyFunction) and (
                function.shape != (q, p) or name[0] != "h" or not self._is_real
            ):
                raise ValueError(f"{name} was made for a model of other sizes or observations")
            if compiled:
                functions[name] = _callbacks.CompiledFunction(name, function)
            elif not callable(function):
                functions[name] = None
            else:
                is_real = self._is_real and name == "h"
                is_vectorized = self.vectorized and len(name) == 1
                functions[name] = _callbacks.PythonFunction(
                    name, function, shape, is_real, is_vectorized
                )
        model = _matrices.for_core(arrays)
        if self._is_real:
            model["R"] = model["R"].real.copy()
        settings["state_is_angle"] = (
            np.isin(np.arange(p), self.state_angles) if self.state_angles else None
        )
        return Nonlinear(model, self._angles(q), widest_instruction_set(), **functions, **settings)


class Probe:
    """A model's functions and their slopes, at many points at once."""

    def __init__(self, model: NonlinearModel, x: Array, inputs: Array | None) -> None:
        self.arrays = model._sized(len(x), model._observation_count(x, inputs))
        self._model, self._inputs, self._core = model, inputs, model._core(self.arrays)

    def values(self, name: str, points: Array, t: int) -> Array:
        if self._model._is_matrix(name):
            return np.asarray(points @ self.arrays[name.upper()].T)
        values = self._evaluate(name, points, t)[0]
        return values if name == "h" and self._model._is_real else values.view(complex)

    def slopes(self, name: str, points: Array, t: int, deviations: Array) -> Array:
        """Those of the real dual, (points, values, 2p); one for all if the function is a matrix."""
        if self._model._is_matrix(name):
            return dual.map_to_real(self.arrays[name.upper()])[None]
        return self._evaluate(name, points, t, deviations)[1]

    def pair(
        self, name: str, x: Array, deviations: Array, by_differences: bool
    ) -> tuple[Array, Array]:
        slope = self._evaluate(name, x[None], 0, deviations.repeat(2), by_differences)[1][0]
        if name == "h" and self._model._is_real:
            slope = np.kron(slope, [[1], [0]])
        return dual.map_from_real(slope)

    def _evaluate(
        self,
        name: str,
        points: Array,
        t: int,
        deviations: Array | None = None,
        by_differences: bool = False,
    ) -> tuple[Array, Array]:
        inputs = None if self._inputs is None else self._inputs[t : t + 1]
        status, values, slopes = self._core.evaluate(
            name == "h", points, inputs, deviations, by_differences
        )
        _callbacks.raise_failure(self._core, status, t, Result({}))
        if not np.isfinite(values).all():
            raise ValueError(f"{name} gave NaN or infinity at sample {t}")
        return values, slopes
