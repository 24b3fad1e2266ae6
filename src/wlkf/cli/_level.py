"""Noticing that a stream has outgrown the stretch that its model was fitted to."""

import warnings

import numpy as np

from .._support.types import Array

_WINDOW, _STEP, _MOST_GROWTH = 1023, 3, 3


class LevelMonitor:
    """An observer for `wlkf.pipeline`. A model of the noise before a burst would erase it."""

    def __init__(self, fitted: Array) -> None:
        self._mean = np.nansum(fitted, axis=0) / np.maximum(1, (~np.isnan(fitted)).sum(axis=0))
        self._largest, self._has_warned = self._powers(fitted).max(axis=0), False

    def _powers(self, z: Array) -> Array:
        """About the fitted mean, (windows, channels)."""
        squares = np.nan_to_num(abs(z[::_STEP] - self._mean) ** 2).reshape(len(z[::_STEP]), -1)
        size = _WINDOW // _STEP
        return np.add.reduceat(squares, np.arange(0, len(squares), size)) / size

    def __call__(self, z: Array, output: Array, done: int) -> None:
        if self._has_warned:
            return
        is_louder = (self._powers(z) > _MOST_GROWTH * self._largest).any(axis=1)
        if is_louder.any():
            self._has_warned = True
            first = done - len(z) + min(_WINDOW * int(is_louder.argmax() + 1), len(z) - 1)
            warnings.warn(
                f"by sample {first:,} the signal is far stronger than where the model was "
                f"fitted, and the filter may spoil it; try --fit-from {first}",
                stacklevel=2,
            )
