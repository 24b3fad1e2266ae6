"""How figures are written in the report."""

import numpy as np


def duration(nanoseconds: np.ndarray) -> str:
    """The best round."""
    best = nanoseconds.min()
    for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)):
        if best >= 0.9995 * size:
            return f"{best / size:.3g} {unit}"
    return f"{best:.3g} ns"


def ratio(slow: np.ndarray, fast: np.ndarray) -> str:
    """The ratio of the best rounds, and in brackets the median of the rounds' own ratios."""
    values = (float(f"{value:.3g}") for value in (slow.min() / fast.min(), np.median(slow / fast)))
    return "{:,g} ({:,g})".format(*values)
