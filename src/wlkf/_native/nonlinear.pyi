from typing import Any

from .._core import Filter
from .._support.types import Array
from .smoothing import Smoother

def read_capsule(capsule: object) -> tuple[str, int, int]: ...
def bearings_address(is_jacobian: bool) -> int: ...

class Nonlinear(Filter):
    lacked_inputs: bool
    smoother: Smoother | None
    def __init__(
        self,
        model: dict[str, Array],
        is_angle: Array | None,
        widest: str,
        **functions_and_settings: Any,
    ) -> None: ...
    def take_failure(self) -> tuple[Any, BaseException] | None: ...
    def observe(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]: ...
    def evaluate(
        self,
        is_h: bool,
        points: Array,
        inputs: Array | None,
        deviations: Array | None = ...,
        by_differences: bool = ...,
    ) -> tuple[int, Array, Array]: ...
    def regress(self) -> tuple[int, Array, Array, Array]: ...

class Grid(Filter):
    def __init__(
        self, sample_rate: float, nominal: float, widely_linear: bool, widest: str
    ) -> None: ...
    def reset(self) -> None: ...
    def follow(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]: ...
    def save_watch(self) -> Array: ...
    def restore_watch(self, watch: Array) -> None: ...
