"""The nonlinear state-space model."""

from ._model import NonlinearModel

__all__ = ["NonlinearModel"]
