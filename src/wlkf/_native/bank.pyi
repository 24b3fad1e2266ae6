from .._core import Filter
from .._support.types import Array, ComplexArray

class Bank:
    state: Array
    lanes: int
    instruction_set: str
    def __init__(
        self,
        models: dict[str, Array],
        channels: int,
        is_diagonal: bool,
        single: Filter,
        widest: str,
    ) -> None: ...
    def new_work(self) -> Array: ...
    def start(self, mean: Array, cov: Array, pseudo_cov: Array) -> Array: ...
    def estimate(self, channel: int) -> tuple[ComplexArray, ComplexArray, ComplexArray]: ...

class Block:
    def __init__(
        self,
        owner: Bank,
        count: int,
        inputs: dict[str, Array],
        outputs: dict[str, Array],
        threads: int,
        turn: int,
    ) -> None: ...
    def help(self, stand_in: Filter, work: Array) -> None: ...
    def finish(self, stand_in: Filter, work: Array) -> tuple[int, int, int]: ...
