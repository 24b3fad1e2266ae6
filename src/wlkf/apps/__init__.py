"""Ready models for common jobs."""

from ._balancer import IQBalancer
from ._bearings import bearings_only
from ._compliance import compliance
from ._grid import GridFrequency
from ._synchrophasor import Synchrophasor

__all__ = ["GridFrequency", "IQBalancer", "Synchrophasor", "bearings_only", "compliance"]
