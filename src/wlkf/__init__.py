"""Widely linear (augmented) complex Kalman filters."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "LMS",
    "RLS",
    "Carrier",
    "ComplexNormal",
    "ContinuousModel",
    "ExtendedKalmanFilter",
    "FilterError",
    "FixedLagSmoother",
    "InteractingModels",
    "KalmanBank",
    "KalmanFilter",
    "KalmanRegression",
    "LinearModel",
    "NonlinearModel",
    "Predictor",
    "Result",
    "UnscentedKalmanFilter",
    "along_time",
    "analysis",
    "apps",
    "assess",
    "draw_paths",
    "dual",
    "embedding",
    "export_c",
    "fit",
    "get_include",
    "io",
    "markov",
    "network",
    "pipeline",
    "radio",
    "smooth",
    "stats",
    "unscented_transform",
]

# All loads on first use, so that `wlkf --help` is quick: a submodule under its own name, and other
# names from these.
_HOMES = {
    "adaptive": ("LMS", "RLS", "KalmanRegression", "Predictor"),
    "bank": ("KalmanBank",),
    "carrier": ("Carrier",),
    "continuous": ("ContinuousModel",),
    "embedding": ("export_c", "get_include"),
    "kalman": ("InteractingModels", "KalmanFilter"),
    "labelled": ("along_time",),
    "models": ("LinearModel",),
    "nonlinear": ("ExtendedKalmanFilter", "UnscentedKalmanFilter", "unscented_transform"),
    "nonlinear_model": ("NonlinearModel",),
    "normal": ("ComplexNormal",),
    "results": ("FilterError", "Result"),
    "smoothing": ("FixedLagSmoother", "draw_paths", "smooth"),
}

if TYPE_CHECKING:
    from . import (
        analysis,
        apps,
        assess,
        dual,
        embedding,
        fit,
        io,
        markov,
        network,
        pipeline,
        radio,
        stats,
    )
    from .adaptive import LMS, RLS, KalmanRegression, Predictor
    from .bank import KalmanBank
    from .carrier import Carrier
    from .continuous import ContinuousModel
    from .embedding import export_c, get_include
    from .kalman import InteractingModels, KalmanFilter
    from .labelled import along_time
    from .models import LinearModel
    from .nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter, unscented_transform
    from .nonlinear_model import NonlinearModel
    from .normal import ComplexNormal
    from .results import FilterError, Result
    from .smoothing import FixedLagSmoother, draw_paths, smooth
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'wlkf' has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), name)
        module = importlib.import_module(f".{home}", __name__)
        return globals().setdefault(name, module if home == name else getattr(module, name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
