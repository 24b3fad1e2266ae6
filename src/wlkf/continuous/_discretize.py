"""The exact steps of dx = (F x + offset) dt + noise, for many intervals at once, on the real dual.

A series gives the step over a fraction 2⁻ˢ of each interval, and s doublings give the whole. Unlike
Van Loan's block exponential this never forms exp(-F t), so it cannot overflow on a stable model.
"""

import numpy as np

from .._support.types import Array, RealArray

# With |F| t <= 1/2, later terms are below rounding.
_TERMS = 19


def steps(
    F: Array, Q: Array, offset: Array, intervals: Array
) -> tuple[RealArray, RealArray, RealArray]:
    """The transition, noise covariance and offset of each interval. Overflow gives inf or NaN.

    An interval gets the same bits whatever others come with it.
    """
    rate = max(abs(F).sum(axis=0).max(), abs(F).sum(axis=1).max())
    exponent = np.frexp(rate)[1] + 1
    doublings = np.maximum(np.frexp(intervals)[1] + exponent, 0) * ((intervals > 0) & (rate > 0))
    short = np.ldexp(intervals, -doublings)
    fractions = np.ldexp(short, exponent) if rate else np.zeros_like(short)
    diagonal = np.arange(len(F))
    with np.errstate(over="ignore", invalid="ignore"):
        drift, noise, shift = _series(np.ldexp(F, -exponent), Q, offset[:, None], fractions)
        transition, noise, shift = (
            length[:, None, None] * array
            for length, array in ((fractions, drift), (short, noise), (short, shift))
        )
        excess = transition[:, diagonal, diagonal]
        transition += np.eye(len(F))
        for done in range(doublings.max(initial=0)):
            rest = doublings > done
            half = transition[rest]
            noise[rest] += half @ noise[rest] @ half.swapaxes(1, 2)
            shift[rest] += half @ shift[rest]
            transition[rest], excess[rest] = _squared(half, excess[rest])
    return transition, noise, shift[..., 0]


def _series(F: Array, Q: Array, offset: Array, times: Array) -> list[Array]:
    """The means from 0 to t of exp(F s) F, of exp(F s) Q exp(F s)ᵀ and of exp(F s) offset."""
    terms = [(F, Q, offset)]
    # Noise reaches the end of a chain of p integrators only in term 2p - 2.
    for k in range(2, _TERMS + min(len(F), 32)):
        drift, noise, shift = (F @ term / k for term in terms[-1])
        terms.append((drift, noise + noise.T, shift))
    sums = [np.zeros((len(times), *term.shape)) for term in terms[0]]
    for group in reversed(terms):
        for total, term in zip(sums, group, strict=True):
            total *= times[:, None, None]
            total += term
    return sums


def _squared(transition: Array, excess: Array) -> tuple[Array, Array]:
    """The square of each matrix, and its diagonal less 1.

    That excess is carried apart, since the slow states of a stiff model would be rounded off the 1.
    """
    diagonal = np.arange(excess.shape[1])
    square = transition @ transition
    round_trips = transition * transition.swapaxes(1, 2)
    round_trips[:, diagonal, diagonal] = 0
    excess = excess * (2 + excess) + round_trips.sum(axis=2)
    plain, is_near_one = square[:, diagonal, diagonal], abs(excess) < 0.5
    square[:, diagonal, diagonal] = np.where(is_near_one, 1 + excess, plain)
    return square, np.where(is_near_one, excess, plain - 1)
