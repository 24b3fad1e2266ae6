"""Second-order statistics of recorded complex signals.

A signal is (T,), or (T, q) for several channels. NaN in either part of an entry, or a mask, makes
that entry missing, and it is skipped. A statistic that no sample defines is NaN.
"""

from ._estimators import (
    circularity,
    covariance,
    impropriety_test,
    linear_estimator,
    prediction_gain,
    pseudo_covariance,
)

__all__ = [
    "circularity",
    "covariance",
    "impropriety_test",
    "linear_estimator",
    "prediction_gain",
    "pseudo_covariance",
]
