"""The widely linear state-space model."""

from ._linear import LinearModel

__all__ = ["LinearModel"]
