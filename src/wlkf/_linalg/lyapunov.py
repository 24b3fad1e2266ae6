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


def solve_closely(A: Array, Q: Array) -> RealArray:
    """The same for a stable A whose poles may crowd together, which costs most of the digits.

    So it solves in the Schur basis, and refines the answer with residuals in long double.
    """
    from scipy.linalg import matrix_balance, schur

    balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
    triangle, basis = schur(balanced)[:2]
    wide_A, wide_Q = balanced.astype(np.longdouble), Q / np.outer(units, units)
    P, errors = np.zeros_like(wide_A), [np.inf] * 2
    for _ in range(40):
        residual = (wide_A @ P @ wide_A.T - P + wide_Q).astype(float)
        if (turned := solve(triangle, basis.T @ residual @ basis)) is None:
            break
        correction = basis @ turned @ basis.T
        P += (correction + correction.T) / 2
        scale = deviations(P.astype(float))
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
