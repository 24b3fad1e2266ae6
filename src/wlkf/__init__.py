"""Widely linear (augmented) complex Kalman filters."""

import importlib
from typing import TYPE_CHECKING

from . import dual
from .kalman import KalmanFilter
from .models import LinearModel
from .normal import ComplexNormal
from .results import FilterError, Result

__version__ = "0.1.0"

__all__ = [
    "LMS",
    "RLS",
    "ComplexNormal",
    "ContinuousModel",
    "ExtendedKalmanFilter",
    "FilterError",
    "FixedLagSmoother",
    "KalmanBank",
    "KalmanFilter",
    "KalmanRegression",
    "LinearModel",
    "NonlinearModel",
    "Predictor",
    "Result",
    "UnscentedKalmanFilter",
    "analysis",
    "apps",
    "dual",
    "export_c",
    "fit",
    "get_include",
    "markov",
    "network",
    "smooth",
    "stats",
    "unscented_transform",
]

# The rest loads on first use: a submodule under its own name, and other names from these.
_HOMES = {
    **dict.fromkeys(("LMS", "RLS", "KalmanRegression", "Predictor"), "adaptive"),
    "export_c": "embedding",
    "get_include": "embedding",
    "KalmanBank": "bank",
    "ContinuousModel": "continuous",
    "FixedLagSmoother": "smoothing",
    "smooth": "smoothing",
    "NonlinearModel": "nonlinear_model",
    "ExtendedKalmanFilter": "nonlinear",
    "UnscentedKalmanFilter": "nonlinear",
    "unscented_transform": "nonlinear",
}

if TYPE_CHECKING:
    from . import analysis, apps, fit, markov, network, stats
    from .adaptive import LMS, RLS, KalmanRegression, Predictor
    from .bank import KalmanBank
    from .continuous import ContinuousModel
    from .embedding import export_c, get_include
    from .nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter, unscented_transform
    from .nonlinear_model import NonlinearModel
    from .smoothing import FixedLagSmoother, smooth
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'wlkf' has no attribute {name!r}")
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
