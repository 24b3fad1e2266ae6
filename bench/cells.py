"""How figures are written in the report. Each is a median over the rounds."""

import numpy as np


def duration(nanoseconds: np.ndarray) -> str:
    median = np.median(nanoseconds)
    for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)):
        if median >= 0.9995 * size:
            return f"{median / size:.3g} {unit}"
    return f"{median:.3g} ns"


def ratio(slow: np.ndarray, fast: np.ndarray) -> str:
    """Of the rounds' own ratios."""
    return f"{float(f'{np.median(slow / fast):.3g}'):,g}"
