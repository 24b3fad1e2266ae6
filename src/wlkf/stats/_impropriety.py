"""Whether the mean of a[n] b[n] differs from zero by more than chance.

How far it strays by chance is estimated twice. Over frequency, the estimate holds for any spectrum
but misses bursts and heavy tails. Over time, it holds for any distribution but misses long
correlation. Each fails by claiming too much, so the smaller claim counts.
"""

import numpy as np

from .._support.types import Array

LEAST_PAIRS = 16


def statistic(a: Array, b: Array) -> float:
    """At most chi-squared with two degrees of freedom, if `a` and `b` are jointly proper."""
    from scipy import fft

    products = a * b
    if not products.any():
        return 0.0
    A, B = fft.fft(a), fft.ifft(b)  # B is at -f
    # The sum of the squared autocorrelations: how many samples a product stays alike for.
    power_a, power_b = abs(A) ** 2, np.roll(abs(B[::-1]), 1) ** 2
    memory = len(a) / 2 * (power_a / power_a.sum()) @ (power_b / power_b.sum())
    cosines = min(len(a) ** (2 / 3), max(8, len(a) / max(1, 4 * memory)))
    return min(_over_frequency(A * B), _over_time(products, round(cosines)))


def _over_frequency(terms: Array) -> float:
    """Rayleigh's test on the terms of Σ a b = Σ A(f) B(-f) / T, whose phases are then random."""
    frequencies = np.arange(1, (len(terms) + 1) // 2)
    alone = [0] if len(terms) % 2 else [0, len(terms) // 2]
    terms = np.concatenate([terms[frequencies] + terms[-frequencies], terms[alone]])
    power = np.vdot(terms, terms).real
    return float(2 * abs(terms.sum()) ** 2 / power) if power else 0.0


def _over_time(products: Array, cosines: int) -> float:
    """Hotelling's test of the mean against the slowest cosines, which vary by chance as it does."""
    from scipy import fft

    parts = np.stack([products.real, products.imag]) / abs(products).max()
    weights = fft.dct(parts, norm="ortho")
    mean, others = weights[:, 0], weights[:, 1 : cosines + 1]
    # The products of a real signal or of a constellation do not vary in some direction.
    variances, directions = np.linalg.eigh(others @ others.T)
    rounding = np.finfo(float).eps * cosines * (parts**2).mean()
    t_squared_per_cosine = ((mean @ directions) ** 2 / np.maximum(variances, rounding)).sum()
    return float((cosines - 1) * np.log1p(t_squared_per_cosine))  # -2 log p of F(2, cosines - 1)
