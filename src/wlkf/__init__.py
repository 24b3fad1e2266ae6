"""Widely linear (augmented) complex Kalman filters."""

from . import dual
from .kalman import KalmanFilter
from .models import LinearModel
from .normal import ComplexNormal
from .results import FilterError, Result

__version__ = "0.1.0"

__all__ = [
    "ComplexNormal",
    "FilterError",
    "KalmanFilter",
    "LinearModel",
    "Result",
    "dual",
]
