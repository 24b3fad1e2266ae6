"""The linear Kalman filter, widely linear (ACKF) or conventional (CCKF)."""

from ._interacting import InteractingModels
from ._linear import KalmanFilter

__all__ = ["InteractingModels", "KalmanFilter"]
