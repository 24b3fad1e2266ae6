"""The usual call of `KalmanFilter.filter`, whose arrays need no converting and no second look.

The general way costs as much as ten thousand settled samples, which counts on short blocks. This
one declines whatever is not plainly right, and leaves the explaining to that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import Filter
from .._support.types import Array, Shape

_MOST_ENTRIES = 1 << 22


def _is_plain(array: Any, dtype: np.dtype[Any], shapes: tuple[Shape, ...]) -> bool:
    if type(array) is not np.ndarray or array.dtype != dtype or array.shape not in shapes:
        return False
    flags = array.flags
    return flags.c_contiguous and flags.aligned


def arguments(
    core: Filter, y: Array, keep: object, out: Any, per_sample: Mapping[str, Any]
) -> tuple[dict[str, Array], dict[str, Array]] | None:
    """The inputs and the one output for the core, or None."""
    count, p, q, dtype = len(y), core.p, core.q, y.dtype
    if not (
        dtype.char in "FD"
        and dtype.isnative
        and core.dtype.char == "D"
        and 0 < count * (p + q) < _MOST_ENTRIES
        and _is_plain(y, dtype, (y.shape,))
    ):
        return None
    inputs = {"y": y}
    if per_sample:
        H, shapes = per_sample.get("H"), ((count, q, p), (count, p))[: 1 + (q == 1)]
        if len(per_sample) > 1 or dtype.char == "F" or not _is_plain(H, dtype, shapes):
            return None
        inputs["H"] = per_sample["H"]
    if out is None:
        name, array = "state" if keep is None else keep, None
    elif keep is None and type(out) is dict and len(out) == 1:
        ((name, array),) = out.items()
    else:
        return None
    if type(name) is not str or name not in ("state", "output"):
        return None
    shape = (count, p) if name == "state" else y.shape
    if out is None:
        return inputs, {name: np.empty(shape, dtype)}
    if array is None or not (_is_plain(array, dtype, (shape,)) and array.flags.writeable):
        return None
    if any(np.may_share_memory(array, other) for other in inputs.values()):
        return None
    return inputs, {name: array}
