"""Ready models for common jobs."""

from ._bearings import bearings_only
from ._grid import GridFrequency

__all__ = ["GridFrequency", "bearings_only"]
