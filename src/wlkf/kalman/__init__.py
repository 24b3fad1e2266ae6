"""The linear Kalman filter, widely linear (ACKF) or conventional (CCKF)."""

from ._linear import KalmanFilter

__all__ = ["KalmanFilter"]
