"""What a filter will achieve, worked out from models alone.

Equations and remarks are those of Dini and Mandic, "Class of Widely Linear Complex Kalman Filters".
The error is the state less its estimate, and ``mse`` is its mean square for each state.
"""

from ._figures import (
    advantage,
    cramer_rao_bound,
    error_covariances,
    sample_weights,
    steady_state,
    true_error,
)

__all__ = [
    "advantage",
    "cramer_rao_bound",
    "error_covariances",
    "sample_weights",
    "steady_state",
    "true_error",
]
