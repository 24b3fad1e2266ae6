"""The cores' flat snapshots as the named arrays of docs/checkpoints.md, and back.

Any leading axes, such as of nodes or of pending samples, carry over.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._support.types import Array, Shape

State: TypeAlias = dict[str, Array]
# The parts of a flat array, in their order.
Layout: TypeAlias = Mapping[str, Shape]

_AHEAD, _FACTORS = 1, 2
# In the order of copy_snapshot in snapshot.h, with the largest value of each.
_COUNTERS = {
    "form": 2,
    "to_audit": 2**20,
    "is_settled": 1,
    "window": 2**30,
    "window_age": 2**30,
    "group_phase": 3,
    "has_reference": 2,
    "gate_streak": 2**31 - 1,
    "rejected": 2**63 - 1,
}


def split(reals: Array, layout: Layout) -> State:
    ends = np.cumsum([math.prod(shape) for shape in layout.values()])
    return {
        name: reals[..., end - math.prod(shape) : end].reshape((*reals.shape[:-1], *shape))
        for (name, shape), end in zip(layout.items(), ends, strict=True)
    }


def join(state: Mapping[str, Array], layout: Layout, dtype: Any, lead: Shape = ()) -> Array:
    parts = []
    for name, shape in layout.items():
        array = state[name]
        if array.shape != lead + shape or array.dtype.kind == "c":
            raise ValueError(f"{name} must be real, of shape {lead + shape}; got {array.shape}")
        parts.append(array.reshape((*lead, math.prod(shape))).astype(dtype))
    return np.concatenate(parts, axis=-1)


def _kalman_layout(n: int) -> Layout:
    return {
        "mean": (n,),
        "beside": (n if n <= 8 else 1, n),  # the prediction, or the variances in its first row
        "covariance": (n, n),
        "reference": (n, n),
        "group_anchor": (n,),
        "group_samples": (4, 2),
    }


def of_kalman(p: int, reals: Array, counters: Array) -> State:
    state = split(reals, _kalman_layout(2 * p))
    state |= split(counters.astype(np.int64), dict.fromkeys(_COUNTERS, ()))
    beside, form = state.pop("beside"), state["form"][..., None]
    state["variances"] = np.where(form == _FACTORS, beside[..., 0, :], 0).astype(reals.dtype)
    if (form == _AHEAD).any():
        state["prediction"] = np.where(form[..., None] == _AHEAD, beside, 0).astype(reals.dtype)
    return state


def to_kalman(
    p: int, state: Mapping[str, Array], dtype: Any, lead: Shape = ()
) -> tuple[Array, Array]:
    for name, most in _COUNTERS.items():
        if not ((state[name] >= 0) & (state[name] <= most)).all():
            raise ValueError(f"{name} is out of range")
    if (state["window_age"] >= state["window"]).any():
        raise ValueError("window_age is out of range")
    layout = _kalman_layout(2 * p)
    beside = np.zeros(lead + layout["beside"])
    beside[..., 0, :] = state["variances"]
    if (state["form"] == _AHEAD).any():
        beside = np.where(state["form"][..., None, None] == _AHEAD, state["prediction"], beside)
    if state["group_anchor"].shape[-1:] == (2,) and p > 1:  # when only one state had groups
        state = {**state, "group_anchor": np.zeros((*lead, 2 * p))}
    counters = join(state, dict.fromkeys(_COUNTERS, ()), np.uint64, lead)
    return join({**state, "beside": beside}, layout, dtype, lead), counters


def of_gate(reals: Array) -> State:
    return {"gate_streaks": reals[:, 0].astype(np.int64), "gate_rows": reals[:, 1:]}


def to_gate(state: Mapping[str, Array], like: Array) -> Array:
    if not (abs(state["gate_streaks"]) < 2**31).all():
        raise ValueError("gate_streaks is out of range")
    layout = {"gate_streaks": (), "gate_rows": (like.shape[1] - 1,)}
    return join(state, layout, like.dtype, like.shape[:1])


def adaptive_layout(taps: int, horizon: int, is_rls: bool) -> Layout:
    n = 2 * taps
    layout = {"weights": (2, n), "history": (taps + horizon, 2), "forecasts": (horizon, 2)}
    rls = {"energy": (), "start": (), "inverse_variances": (n,), "inverse_factor": (n, n)}
    return {**layout, **rls, "unit": ()} if is_rls else layout


def record_layout(p: int, q: int) -> Layout:
    """That of record.h."""
    n, m = 2 * p, 2 * q
    numbers = {"count": (), "form": (), "parts": (), "is_steep": (), "pairs": (q, 8)}
    update = {"mean": (n,), "covariance": (n, n), "rows": (m, n), "gains": (m, n)}
    rest = {"variances": (n,), "H": (m, n), "F_transposed": (n, n), "Q": (n, n)}
    return {
        f"pending_{name}": shape for part in (numbers, update, rest) for name, shape in part.items()
    }
