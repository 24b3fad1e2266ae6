"""Whole files through a filter: what the commands run."""

from ._filtering import Summary, filter_file, smooth_file
from ._grid import GridSummary, follow_grid

__all__ = ["GridSummary", "Summary", "filter_file", "follow_grid", "smooth_file"]
