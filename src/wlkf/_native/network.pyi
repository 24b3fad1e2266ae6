from collections.abc import Sequence
from typing import Any

from .._core import Filter
from .._support.types import Array, ComplexArray
from .adaptive import Adaptive

class Combiner:
    shape: tuple[int, int]
    def __init__(self, core: Filter | Adaptive, weights: Array, own: int) -> None: ...
    def combine(self, estimates: object) -> ComplexArray | None: ...

class Nodes:
    def run(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]: ...
    def save(self) -> dict[str, Any]: ...
    def restore(self, saved: dict[str, Any]) -> None: ...

class KalmanNodes(Nodes):
    def __init__(
        self, cores: Sequence[Filter], rows: Array, cross_terms: bool, *graph: Array
    ) -> None: ...

class AdaptiveNodes(Nodes):
    def __init__(self, cores: Sequence[Adaptive], *graph: Array) -> None: ...
