from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.types import Array, Shape
from .outputs import ResultShapes

class FastCall:
    def __init__(
        self,
        forms: Mapping[str, list[Shape]],
        results: Mapping[Shape, ResultShapes],
        dtype: np.dtype[Any],
        longest: int,
        only: tuple[str, ...] = ...,
    ) -> None: ...
    def plan(
        self, y: object, keep: object, out: object, per_sample: Mapping[str, object]
    ) -> tuple[dict[str, Array], dict[str, Array], ResultShapes] | None: ...
