"""The discrete Lyapunov equation P = A P Aᵀ + Q, for real matrices."""

import numpy as np

from .._support.types import Array, RealArray
from .covariances import deviations


def solve(A: Array, Q: Array, negligible: float = 0) -> RealArray | None:
    """Σ Aᵏ Q Aᵏᵀ by doubling, or None unless A forgets its start within about 1e11 steps.

    Doubling needs no pivots, so it is the same in any units. A caller whose units are alike can end
    it sooner, once the power of A is `negligible`.
    """
    with np.errstate(all="ignore"):
        for _ in range(46):
            Q, A = Q + A @ Q @ A.T, A @ A
            if not (size := abs(A).max()) > negligible:
                return (Q + Q.T) / 2 if np.isfinite(Q).all() and size < 1 else None
    return None


def _product(A: Array, B: Array, B_low: Array) -> tuple[Array, Array]:
    """A (B + B_low) as a sum of two, to about 73 bits. Long double is no wider on some systems."""

    def leading(M: Array, axis: int) -> Array:
        """20 bits of each row or column, so that sums of their products are exact."""
        shift = 20 - np.frexp(abs(M).max(axis, keepdims=True))[1]
        return np.asarray(np.ldexp(np.rint(np.ldexp(M, shift)), -shift))

    A_high, B_high = leading(A, 1), leading(B, 0)
    return A_high @ B_high, A_high @ (B - B_high + B_low) + (A - A_high) @ B


def solve_closely(A: Array, Q: Array) -> RealArray:
    """The same for a stable A whose poles may crowd together, which costs most of the digits.

    So it solves in the Schur basis, and refines the answer with residuals in more precision.
    """
    from scipy.linalg import matrix_balance, schur

    balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
    triangle, basis = schur(balanced)[:2]
    Q = Q / np.outer(units, units)
    P, P_low, errors = np.zeros_like(Q), np.zeros_like(Q), [np.inf] * 2
    for _ in range(40):
        high, low = _product(balanced, P, P_low)
        high, low = _product(balanced, (both := high + low).T, (high - both + low).T)
        residual = high - P + Q + (low - P_low)
        if (turned := solve(triangle, basis.T @ residual @ basis)) is None:
            break
        correction = basis @ turned @ basis.T
        P_low += (correction + correction.T) / 2
        P, P_low = (both := P + P_low), P - both + P_low
        scale = deviations(P)
        with np.errstate(over="ignore"):
            errors.append((abs(correction) / np.maximum(np.outer(scale, scale), 1e-300)).max())
        if errors[-1] < 1e-11 or errors[-2] / 2 < errors[-1] < 1e-4 or errors[-1] > 10 * errors[-3]:
            break
    if not errors[-1] < 1e-4:
        raise ValueError(
            "the stationary covariance cannot be computed in double precision, since the poles of "
            "F crowd too near the unit circle; give a prior of your own"
        )
    return np.asarray(P * np.outer(units, units), float)
