"""Noise that enters f or h in any way, as in equation 44 of Dini and Mandic.

It becomes part of the state [x; w; v], where w leads into the next sample and v lies on this one.
Each prediction forgets both and draws them again, so the wider model has additive noise.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._support.types import Array
from ..normal import ComplexNormal
from ._callbacks import use_of_input


def noise_of(name: str, arguments: Mapping[str, Any], size: int) -> ComplexNormal:
    """That of "Q" or "R". `size` is for one that only scalars describe."""
    cov, pseudo_cov = arguments[name], arguments[f"{name}_pseudo"]
    if name == "R" and arguments["observations"] != "complex":
        pseudo_cov = cov
    try:
        return ComplexNormal(0 if cov.ndim or pseudo_cov.ndim else np.zeros(size), cov, pseudo_cov)
    except ValueError as error:
        text = str(error).replace("pseudo_cov", f"{name}_pseudo")
        raise ValueError(text.replace("cov ", f"{name} ").replace("cov[", f"{name}[")) from None


def widened(arguments: Mapping[str, Any], p: int) -> tuple[dict[str, Any], ComplexNormal]:
    """The arguments of the wider model, and the distribution of its further states."""
    from scipy.linalg import block_diag

    in_f, in_h = (name in arguments["nonadditive"] for name in "fh")
    noises = [noise_of("Q", arguments, p)] + [noise_of("R", arguments, 1) for _ in range(in_h)]
    names = ("cov", "pseudo_cov")
    blocks = [[np.zeros((p, p))] * in_f + [vars(each)[k] for each in noises] for k in names]
    Q, Q_pseudo = (block_diag(*each) for each in blocks)
    first_v, extra = p + len(noises[0].mean) * in_f, len(Q) - p
    is_real = arguments["observations"] != "complex"

    def wide(name: str, noise: slice | None) -> Any:
        function = arguments[name]
        if isinstance(function, np.ndarray):
            matrix = np.atleast_2d(function if function.ndim else function * np.eye(p))
            return np.pad(matrix, ((0, extra * (name == "f")), (0, extra)))

        def call(z: Array, *rest: Any) -> Any:
            own = (
                []
                if noise is None
                else [z[..., noise].real if is_real and name == "h" else z[..., noise]]
            )
            value = function(z[..., :p], *own, *rest)
            if name == "h":
                return value
            if np.shape(value) not in (z[..., :p].shape, z.shape[:-1] if p == 1 else None):
                raise ValueError(f"f must return shape {z[..., :p].shape}; got {np.shape(value)}")
            return np.concatenate([np.reshape(value, z[..., :p].shape), 0 * z[..., p:]], axis=-1)

        return _with_signature(call, *use_of_input(function, 1 if noise is None else 2))

    changes = {
        "f": wide("f", slice(p, first_v) if in_f else None),
        "h": wide("h", slice(first_v, None) if in_h else None),
        "Q": Q,
        "Q_pseudo": Q_pseudo,
        "nonadditive": (),
    }
    tail = ComplexNormal(0, Q[p:, p:], Q_pseudo[p:, p:])
    return {**arguments, **changes, **({"R": 0, "R_pseudo": 0} if in_h else {})}, tail


def _with_signature(call: Callable[..., Any], takes_input: bool, needs_input: bool) -> Any:
    if needs_input:
        return lambda z, input: call(z, input)
    if takes_input:
        return lambda z, input=None: call(z) if input is None else call(z, input)
    return lambda z: call(z)
