"""Finding a model from a recording, by maximum likelihood."""

from ._autoregressive import autoregressive
from ._checks import Checks, check
from ._em import em
from ._likelihood import maximum_likelihood
from ._result import Fit

__all__ = ["Checks", "Fit", "autoregressive", "check", "em", "maximum_likelihood"]
