"""Models in continuous time, for samples that come at irregular times."""

from ._model import ContinuousModel

__all__ = ["ContinuousModel"]
