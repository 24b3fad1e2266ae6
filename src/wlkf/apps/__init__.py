"""Ready models for common jobs."""

from ._balancer import IQBalancer
from ._bearings import bearings_only
from ._grid import GridFrequency

__all__ = ["GridFrequency", "IQBalancer", "bearings_only"]
