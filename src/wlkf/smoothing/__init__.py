"""Smoothers: estimates that use later samples too."""

from ._interval import Interval as Interval
from ._lagged import FixedLagSmoother
from ._paths import draw_paths
from ._whole import smooth

__all__ = ["FixedLagSmoother", "draw_paths", "smooth"]
