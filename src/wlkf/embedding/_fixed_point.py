"""The filters in Q15 and Q31, bit for bit as a microcontroller runs them."""

import math
import warnings
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core import INFINITE_SAMPLE
from .._native.bindings import run_fixed_point_lms, run_fixed_point_system
from .._stream import blocks
from .._stream.outputs import Keep, Out, ResultShapes, prepare
from .._stream.states import State, join
from .._stream.streaming import Streaming
from .._support.arguments import (
    MAX_SIZE,
    as_count,
    as_flag,
    as_numbers,
    as_real,
    as_signal,
    check_choice,
    check_type,
    option,
    read_only,
    with_nan,
)
from .._support.types import Array
from ..models import LinearModel
from ..results import Result
from ._compact import MOST_SIZE
from ._realization import realize

Format: TypeAlias = Literal["q15", "q31"]
BITS = {"q15": 15, "q31": 31}


def quantize(z: ArrayLike, precision: Format, full_scale: ArrayLike = 1) -> Array:
    """Complex values as the integers that C takes: rounded, saturated, and with a last axis of
    (re, im). `full_scale` stands for 2¹⁵ or 2³¹, and broadcasts against z.

    Examples
    --------
    >>> import wlkf
    >>> wlkf.embedding.quantize([0.5 - 3j], "q15")
    array([[ 16384, -32768]], dtype=int16)
    """
    check_choice("precision", precision, BITS)
    values, scale = with_nan(as_numbers("z", z)), np.asarray(full_scale, float)
    if np.isnan(values).any():
        raise ValueError("z has NaN or a mask, which fixed point cannot hold")
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError(f"full_scale must be positive and finite, got {scale}")
    unit = 2.0 ** BITS[precision]
    with np.errstate(over="ignore"):
        parts = np.stack([values.real / scale, values.imag / scale], axis=-1) * unit
    return np.asarray(np.rint(np.clip(parts, -unit, unit - 1)), f"int{BITS[precision] + 1}")


class _FixedPoint(Streaming):
    """Takes complex samples to integers and back, around a kernel."""

    _state: State

    def _run(
        self,
        sources: dict[str, blocks.Source],
        shapes: ResultShapes,
        keep: Keep,
        out: Out,
        *default: str,
    ) -> Result:
        count = len(next(iter(sources.values())).array)
        arrays = prepare(shapes, count, np.dtype(complex), keep, out, sources, default)
        operations = sum(array.size for array in self._state.values()) * 4
        return self._run_blocks(self._kernel, count, sources, arrays, shapes, operations)

    def _kernel(self, count: int, inputs: State, outputs: State) -> tuple[int, int]:
        rows = {name: array.reshape(count, -1) for name, array in inputs.items()}
        is_infinite = np.isinf(np.hstack(list(rows.values()))).any(axis=1)
        done = int(np.argmax(np.append(is_infinite, True)))
        # Short blocks bound the memory of the integers.
        for start in range(0, done, 8192):
            span = slice(start, min(start + 8192, done))
            results = self._compute(**{name: array[span] for name, array in rows.items()})
            for name, array in outputs.items():
                array[span] = results[name].reshape(array[span].shape)
        return INFINITE_SAMPLE * (done < count), done

    def _compute(self, **inputs: Array) -> State:
        raise NotImplementedError

    def _integers(self, z: Array) -> Array:
        parts = np.nan_to_num(z).view(float)
        if abs(parts).max() > self.full_scale:
            warnings.warn(
                f"samples past the full scale of {self.full_scale:g} were saturated",
                RuntimeWarning,
                stacklevel=7,
            )
        return quantize(parts.view(complex), self.precision, self.full_scale).reshape(len(z), -1)

    def _values(self, integers: Array, scale: ArrayLike) -> Array:
        return np.asarray((integers / 2.0 ** BITS[self.precision]).view(complex) * scale)

    def _save_state(self) -> State:
        return {name: array.copy() for name, array in self._state.items()}

    def _restore_state(self, state: State) -> None:
        for name, own in self._state.items():
            own[...] = join(state, {name: own.shape}, own.dtype).reshape(own.shape)


class FixedPointFilter(_FixedPoint):
    """The settled Kalman filter in Q15 or Q31, with the bits of the header from `export_c`.

    Parameters
    ----------
    model : LinearModel
    precision : {"q15", "q31"}
    widely_linear : bool
        False gives the conventional filter.
    full_scale : float, optional
        What 2¹⁵ or 2³¹ stands for in a part of y or of the output. By default it is the least power
        of two that leaves the `headroom`. A model with no stationary distribution needs it.
    headroom : float
        How far each state's full scale lies above its standard deviation at least, in dB. With no
        stationary distribution, the states have room for any samples within the full scale.
    max_loss : float
        A larger `loss` raises ValueError, as does a filter that rounding could make unstable.

    Examples
    --------
    >>> import wlkf
    >>> model = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1, Q_pseudo=0.9)
    >>> q15 = wlkf.embedding.FixedPointFilter(model, "q15")
    >>> q15.full_scale, q15.loss < 0.001
    (32.0, True)
    """

    def __init__(
        self,
        model: LinearModel,
        precision: Format = "q15",
        widely_linear: bool = True,
        *,
        full_scale: float | None = None,
        headroom: float = 18,
        max_loss: float = 0.2,
    ) -> None:
        check_type("model", model, LinearModel)
        check_choice("precision", precision, BITS)
        if max(model.H.shape) > MOST_SIZE:
            raise ValueError(f"fixed point takes at most {MOST_SIZE} states and observations")
        widely_linear = as_flag("widely_linear", widely_linear)
        full_scale = (
            None if full_scale is None else as_real("full_scale", full_scale, 1e-100, 1e100)
        )
        headroom, max_loss = as_real("headroom", headroom, 0, 100), as_real("max_loss", max_loss, 0)
        believed = model if widely_linear else model.strictly_linear()
        found = realize(believed, BITS[precision], full_scale, headroom)
        wider = option("precision", "q31" if precision == "q15" else "double")
        if math.isnan(found.loss):
            raise ValueError(
                f"in {precision.upper()} the rounded filter could be unstable, since it forgets so "
                f"slowly; use {wider}"
            )
        if found.loss > max_loss:
            cause = (
                ". Or R has so little noise that the filter is more exact than any rounded result"
            )
            raise ValueError(
                f"in {precision.upper()} the filter would lose {found.loss:.2g} dB, which is over "
                f"the limit of {max_loss:g} dB; use {wider}, or change {option('full_scale')}, "
                f"{option('headroom')} or {option('max_loss')}{cause * (found.loss > 10)}"
            )
        super().__init__(
            model=model,
            precision=precision,
            widely_linear=widely_linear,
            full_scale=found.full_scale,
            headroom=headroom,
            max_loss=max_loss,
        )
        self._found = found
        self._adopt(found.table, found.state_scales)

    def _adopt(self, table: Array, state_scales: Array) -> None:
        m = 2 * self.model.n_observations
        memory = np.zeros(2 * (table.shape[1] - 2) - m, table.dtype)
        self._state = {"table": table, "state_scales": state_scales, "memory": memory}

    @property
    def loss(self) -> float:
        """The expected rise in mean square error over double precision, in dB, for the model's own
        signal. It is the largest over the states and the entries of the output."""
        return self._found.loss

    @property
    def state_scales(self) -> Array:
        """What 2¹⁵ or 2³¹ stands for in each state, (p,): `full_scale` times a power of two."""
        return self._state["state_scales"].copy()

    def filter(self, y: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Filter a block (T, q) or (T,) in the model's units, going on from the last call.

        The results are ``state``, the default, and ``output``. `quantize` gives their integers. A
        sample may be missing as a whole, but not in part.
        """
        q, p = self.model.H.shape
        signal = as_signal("y", y, q)
        if q > 1:
            missing = np.isnan(with_nan(signal)).sum(axis=1)
            if (partial := np.flatnonzero(missing % q)).size:
                raise ValueError(
                    f"sample {partial[0]} lacks some entries; fixed point takes all or none"
                )
        shapes = {"state": ((p,), "c"), "output": (signal.shape[1:], "c")}
        return self._run({"y": blocks.Source(signal, (q,))}, shapes, keep, out, "state")

    def _compute(self, **inputs: Array) -> State:
        y, is_present = self._integers(inputs["y"]), ~np.isnan(inputs["y"][:, 0])
        states, output = np.empty((len(y), 2 * self.model.n_states), y.dtype), np.empty_like(y)
        table, scales, memory = self._state.values()
        saturated = run_fixed_point_system(table, memory, y, is_present, states, output)
        if (
            saturated
            or states.max() == np.iinfo(y.dtype).max
            or states.min() == np.iinfo(y.dtype).min
        ):
            message = "the states saturated, since the signal is stronger than the model's; "
            warnings.warn(message + f"raise {option('headroom')}", RuntimeWarning, stacklevel=7)
        return {
            "state": self._values(states, scales),
            "output": self._values(output, self.full_scale),
        }

    def _start(self) -> None:
        self._state["memory"][:] = 0

    def _restore_state(self, state: State) -> None:
        # Another machine may round the design differently, so the table is part of the state.
        (q, p), table, own = self.model.H.shape, state["table"], self._state["table"]
        order = len(table) - 4 * q - 2 * p
        is_table = order >= 0 and table.shape[1:] == (2 + order + 2 * q,)
        if not is_table or ((table[:, 0] < 0) | (table[:, 0] > 60)).any():
            raise ValueError("table is not that of a filter of this size")
        self._adopt(np.empty(table.shape, own.dtype), np.empty(p))
        super()._restore_state(state)


class FixedPointLMS(_FixedPoint):
    """The normalised LMS in Q15 or Q31, with the bits of ``wlkf/fixed_point.h``.

    Parameters
    ----------
    taps : int
    step_size : float
        Below 1.
    precision : {"q15", "q31"}
    widely_linear : bool
    full_scale : float
        What 2¹⁵ or 2³¹ stands for in a part of any signal.
    post_shift : int
        The parts of a weight saturate at 2 to this power, which is 0 to 8.
    regularization : float
        Is added to |x / full_scale|². Below 1.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> x = 0.5 * np.exp(1j * np.arange(500) ** 2)
    >>> lms = wlkf.embedding.FixedPointLMS(taps=1, step_size=0.5)
    >>> error = lms.filter(x, desired=x.real).error
    >>> lms.weights.real.round(3), lms.weights_conj.real.round(3)
    (array([0.5]), array([0.5]))
    """

    def __init__(
        self,
        taps: int,
        step_size: float,
        precision: Format = "q15",
        widely_linear: bool = True,
        *,
        full_scale: float = 1,
        post_shift: int = 1,
        regularization: float = 0,
    ) -> None:
        check_choice("precision", precision, BITS)
        if not 0 <= as_real("regularization", regularization) < 1:
            raise ValueError(f"regularization must be at least 0 and below 1, got {regularization}")
        super().__init__(
            taps=as_count("taps", taps, 1, MAX_SIZE),
            step_size=as_real("step_size", step_size, 2.0 ** -(BITS[precision] + 1), 1),
            precision=precision,
            widely_linear=as_flag("widely_linear", widely_linear),
            full_scale=as_real("full_scale", full_scale, 1e-100, 1e100),
            post_shift=as_count("post_shift", post_shift, 0, 8),
            regularization=float(regularization),
        )
        rates = quantize([self.step_size, self.regularization], precision)[:, 0]
        self._config = dict(zip(("step_size", "regularization"), rates.tolist(), strict=True))
        self._config |= {"taps": self.taps, "post_shift": self.post_shift}
        self._config["is_strictly_linear"] = not self.widely_linear
        self._state = {
            "weights": np.zeros((2, self.taps, 2), np.int32),
            "history": np.zeros((self.taps, 2), rates.dtype),
        }

    def _weights(self, half: int) -> Array:
        with self._exclusive:
            parts = self._state["weights"][half] / 2.0 ** (31 - self.post_shift)
        return read_only(parts.view(complex)[:, 0])

    @property
    def weights(self) -> Array:
        """The weights of x, newest sample first. They are read-only."""
        return self._weights(0)

    @property
    def weights_conj(self) -> Array:
        """The weights of conj(x)."""
        return self._weights(1)

    def filter(
        self, x: ArrayLike, desired: ArrayLike, keep: Keep = None, out: Out = None
    ) -> Result:
        """Adapt to a block of samples (T,), going on from the last call.

        The results are ``output`` and ``error``. Where `desired` is missing nothing adapts, and the
        error is NaN. x may have no gaps.
        """
        signal, target = as_signal("x", x, 1), as_signal("desired", desired, 1)
        if len(signal) != len(target):
            raise ValueError(f"x has {len(signal)} samples, and desired has {len(target)}")
        if np.ma.is_masked(signal) or np.isnan(signal).any():
            raise ValueError("x has NaN or a mask, which fixed point cannot hold; put zeros there")
        sources = {"x": blocks.Source(signal, (1,)), "desired": blocks.Source(target, (1,))}
        shapes = dict.fromkeys(("output", "error"), (target.shape[1:], "c"))
        return self._run(sources, shapes, keep, out, *shapes)

    def _compute(self, **inputs: Array) -> State:
        x, desired = self._integers(inputs["x"]), self._integers(inputs["desired"])
        is_present, output, error = ~np.isnan(inputs["desired"]), np.empty_like(x), np.empty_like(x)
        weights, history = self._state.values()
        run_fixed_point_lms(self._config, weights, history, x, desired, is_present, output, error)
        output, error = (self._values(each, self.full_scale) for each in (output, error))
        return {"output": output, "error": np.where(is_present, error, np.nan)}

    def _start(self) -> None:
        for array in self._state.values():
            array[:] = 0
