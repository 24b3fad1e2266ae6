"""Whole files through a filter: what the commands run."""

# What is not in __all__ is for the commands alone.
from ._channels import fit_channels as fit_channels, of_one_size as of_one_size
from ._filtering import (
    Filter as Filter,
    Observer as Observer,
    Summary,
    filter_file,
    reserving as reserving,
    smooth_file,
    stream as stream,
)
from ._grid import GridSummary, follow_grid
from ._phasors import PHASOR_COLUMNS as PHASOR_COLUMNS, write_phasors as write_phasors
from ._stretch import loudest_start as loudest_start
from ._tracked import Shift as Shift, TrackedCarrier as TrackedCarrier
from ._trial import on_added_noise as on_added_noise, on_own_noise as on_own_noise

__all__ = ["GridSummary", "Summary", "filter_file", "follow_grid", "smooth_file"]
