"""Type aliases."""

import os
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
RealArray: TypeAlias = NDArray[np.floating[Any]]
Shape: TypeAlias = tuple[int, ...]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
FilePath: TypeAlias = str | os.PathLike[str]
GateBy: TypeAlias = Literal["sample", "entry"]
Precision: TypeAlias = Literal["double", "single"]
