"""Many independent Kalman filters, with vector lanes across the channels."""

from ._bank import KalmanBank

__all__ = ["KalmanBank"]
