"""Bearings-only tracking."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._native.bindings import bearings_address
from .._support.arguments import (
    MAX_SIZE,
    as_constant,
    as_count,
    as_numbers,
    as_real,
    check_size,
    with_nan,
)
from .._support.types import Array
from ..nonlinear_model import NonlinearModel
from ..nonlinear_model._callbacks import ReadyFunction


def bearings_only(
    sensors: ArrayLike, interval: float, Q: float, R: ArrayLike, *, Q_pseudo: complex = 0
) -> NonlinearModel:
    """A target of nearly constant velocity, seen only by its bearings. The functions are compiled.

    The state is its position and its velocity, each as x + jy. A bearing is the angle of
    position - sensor, in radians anticlockwise from the x axis.

    Parameters
    ----------
    sensors : sequence of complex, or int
        The places of fixed sensors, or the number of moving ones. Those take their places as the
        filter's ``inputs``, of shape (T, sensors).
    interval : float
        The time between samples.
    Q, Q_pseudo : scalar
        The variance and pseudo-variance of the acceleration, which is constant over an interval.
    R : scalar, (sensors,) or (sensors, sensors)
        The covariance of the bearings.

    Examples
    --------
    >>> import wlkf
    >>> model = wlkf.apps.bearings_only([-1200 + 1300j, 1000 + 1500j], 0.5, Q=0.025, R=0.005)
    >>> model.simulate(10, rng=0)[1].shape
    (10, 2)
    """
    places = as_numbers("sensors", sensors)
    if places.ndim == 0:
        count = as_count("sensors, unless it is a list of places,", sensors, 1, MAX_SIZE)
        places = np.empty(0)
    else:
        check_size("sensors", count := len(places))
        places = as_constant("sensors", places, "vector", (count,))
    scene = np.concatenate([[2, count, len(places)], places.astype(complex).view(float)])
    step = as_real("interval", interval, 0)
    push = np.outer([step**2 / 2, step], [step**2 / 2, step])
    variance, pseudo_variance = (
        as_constant(name, as_numbers(name, value), "map", (1, 1))
        for name, value in (("Q", Q), ("Q_pseudo", Q_pseudo))
    )
    return NonlinearModel(
        [[1, step], [0, 1]],
        _Bearings(scene, is_jacobian=False),
        variance * push,
        R,
        pseudo_variance * push,
        h_jacobian=_Bearings(scene, is_jacobian=True),
        observations=["angle"] * count,
    )


@dataclass(frozen=True, eq=False, repr=False)
class _Bearings(ReadyFunction):
    """`scene` holds the states, the sensors, whether they are fixed, and then their places."""

    scene: Array
    is_jacobian: bool

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.scene[1]), int(self.scene[0])

    def addresses(self) -> tuple[int, int]:
        return bearings_address(self.is_jacobian), self.scene.ctypes.data

    def checked_inputs(self, inputs: Array | None) -> Array | None:
        count, is_fixed = int(self.scene[1]), bool(self.scene[2])
        if is_fixed != (inputs is None):
            raise TypeError(
                "the sensors are fixed, and take no inputs"
                if is_fixed
                else f"the sensors move, so the call needs their places (T, {count}) as inputs="
            )
        if inputs is None:
            return None
        if inputs.shape[1:] != (count,) and (count > 1 or inputs.ndim > 1):
            raise ValueError(f"inputs must have shape (T, {count}); got {inputs.shape}")
        return with_nan(as_numbers("inputs", inputs))

    def __repr__(self) -> str:
        return f"<compiled bearings{' Jacobian' * self.is_jacobian}>"
