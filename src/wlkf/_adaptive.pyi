from collections.abc import Sequence

from ._core import Filter
from ._types import Array, ComplexArray

def balance(
    state: Array, widest: str, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
) -> tuple[int, int]: ...

class Adaptive:
    taps: int
    def __init__(
        self,
        rule: str,
        taps: int,
        widely_linear: bool,
        horizon: int,
        numbers: Sequence[float],
        widest: str,
        kalman: Filter | None = ...,
    ) -> None: ...
    def reset(self) -> None: ...
    def run(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]: ...
    def step(self, x: object, desired: object) -> tuple[complex, ComplexArray] | None: ...
    def weights(self) -> ComplexArray: ...
    def set_weights(self, both: Array) -> None: ...
    def save(self) -> Array: ...
    def restore(self, reals: Array) -> None: ...
