"""Finding a model from a recording, by maximum likelihood."""

from ._autoregressive import autoregressive
from ._em import em
from ._result import Fit

__all__ = ["Fit", "autoregressive", "em"]
