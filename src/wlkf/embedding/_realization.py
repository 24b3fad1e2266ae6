"""The settled filter as a table of integers, and what it loses by them.

The filter is ``x = A x + K y + b``, on the real dual. Its inner states are those of the balanced
realisation, which is little affected by rounding. It is also a contraction, so neither saturation
nor silence sustains an oscillation.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import dual
from .._linalg import covariances, lyapunov
from .._support.arguments import option
from .._support.types import Array
from ..analysis import steady_state
from ..models import LinearModel, _matrices
from ._whitening import does_not_decay, radius, whitened, with_radius


class Realization(NamedTuple):
    table: Array  # as in impl/fixed_point/state_space.h
    full_scale: float
    state_scales: Array
    loss: float  # in dB; NaN if the rounded filter is no contraction
    source: LinearModel  # the signal that the scales are for


def realize(
    model: LinearModel, bits: int, full_scale: float | None, headroom: float
) -> Realization:
    model, T = whitened(model)
    steady, crest = steady_state(model), 10 ** (headroom / 20)
    (F, H, _, _), K = model.real(), dual.map_to_real(steady.gain, steady.gain_conj)
    (m, n), A = H.shape, F - K @ H @ F
    drift, level = dual.to_real(model.state_offset), dual.to_real(model.observation_offset)
    if radius(A) > 1 - 1e-9:
        raise ValueError(
            "the settled filter never forgets its start, so it has no form in fixed point; give "
            "each state that does not decay some noise in Q"
        )
    # The rows are the output, the prediction and the state: C x + D y + rest, with x less its value
    # in silence.
    silent = np.linalg.solve(np.eye(n) - A, drift - K @ (H @ drift + level))
    C, D = np.vstack([H @ A, H @ F, T @ A]), np.vstack([H @ K, np.zeros((m, m)), T @ K])
    rest = np.concatenate([H @ silent + level, H @ (F @ silent + drift) + level, T @ silent])

    wanders = does_not_decay(model)
    if wanders and full_scale is None:
        raise ValueError(
            f"the model's signal has no steady level, so give its range with {option('full_scale')}"
        )
    source = _damped(model, full_scale) if wanders and full_scale else model
    y_mean, y_deviation = _sample_moments(source)
    peak = (abs(y_mean) + crest * y_deviation).max()
    full_scale = full_scale or float(_power_of_two(peak))
    if (rms := np.hypot(y_mean, y_deviation).max()) > 1.05 * full_scale:
        raise ValueError(
            f"the model's signal has an RMS of {rms:.3g}, which is past the full scale of "
            f"{full_scale:g}; give {option('full_scale', f'{_power_of_two(peak):g}')}, or none"
        )
    mean, deviation = _moments(source, A, K, C, D)
    peaks = np.maximum(abs(mean + rest) + crest * deviation, abs(rest))[2 * m :]
    if wanders:  # it may be anywhere in its range, so allow for the worst
        peaks = (abs(rest) + _largest(A, K, C, D) * full_scale)[2 * m :]
    peaks = peaks.reshape(-1, 2).max(axis=1)
    state_scales = _power_of_two(peaks / full_scale) * full_scale
    scales = np.append(np.full(2 * m, full_scale), state_scales.repeat(2))

    # From here on, each signal is in units of its own full scale.
    K, C, D = K * full_scale, C / scales[:, None], D * full_scale / scales[:, None]
    to_inner, from_inner = _balance(A, K, C, 2.0**-bits / 100)
    order = len(to_inner)
    inner_mean, inner_deviation = _moments(source, A, K / full_scale, to_inner, 0 * to_inner @ K)
    inner = (abs(inner_mean) + crest * inner_deviation) * np.clip(full_scale / peak, 1, 2)
    if wanders:
        inner = _largest(A, K, to_inner, 0 * to_inner @ K)
    inner = np.maximum(inner, 1e-3 * inner.max(initial=0))
    to_inner, from_inner = to_inner / inner[:, None], from_inner * inner
    exact = np.block([[to_inner @ A, to_inner @ K], [C, D]])
    offsets = np.append(np.zeros(order), rest / scales)
    table = _rounded(np.hstack([exact[:, :n] @ from_inner, exact[:, n:]]), offsets, bits)
    weights = table[:, 2:] / 2.0 ** table[:, :1]
    own, given = weights[:, :order], weights[:, order:]
    if order and np.linalg.norm(own[:order] * inner[:, None] / inner, 2) >= 1:
        return Realization(table, full_scale, state_scales, math.nan, source)

    # The error of the inner states is a system beside the exact filter. Rounded weights drive it by
    # the signal, and rounding and saturation by white noise.
    faults = np.hstack([own @ to_inner - exact[:, :n], own])
    pair = np.vstack([np.hstack([A, np.zeros((n, order))]), faults[:order]])
    by_y = np.vstack([K, given - exact[:, n:]]) / full_scale
    bias, spread = _moments(source, pair, by_y[: n + order], faults[order:], by_y[n + order :])
    # Saturation counts for the states alone. Samples past the full scale never reach any filter.
    clipping = _clipping(
        np.append(inner_mean / inner, (mean + rest) / scales),
        np.append(inner_deviation / inner, deviation / scales),
    )
    clipping[order : order + 2 * m] = 0
    rounding = 4.0**-bits / 12
    fresh = rounding * given @ given.T + np.diag(rounding + clipping)
    carried = _settled(own[:order], fresh[:order, :order])
    bias += (table[:, 1] / 2.0**bits - offsets)[order:]
    excess = (bias**2 + spread**2 + np.diag(fresh + own @ carried @ own.T)[order:]) * scales**2

    P = dual.statistics_to_real(steady.cov, steady.pseudo_cov)
    least, excess = (
        each.reshape(-1, 2).sum(axis=1)
        for each in (
            np.append(np.diag(H @ P @ H.T), np.diag(T @ P @ T.T)),
            np.delete(excess, range(m, 2 * m)),
        )
    )
    with np.errstate(divide="ignore"):
        ratios = (excess / np.maximum(least, 0))[np.append(np.ones(m // 2), peaks) > 0]
    return Realization(table, full_scale, state_scales, 10 * math.log10(1 + ratios.max()), source)


def _power_of_two(value: Array) -> Array:
    return np.asarray(2.0 ** np.ceil(np.log2(np.where(value > 0, value, 1))))


def _settled(A: Array, Q: Array) -> Array:
    size, spare = len(A), (0, 2 - len(A) % 2)  # the solver takes states in pairs, and at least one
    return lyapunov.solve_closely(np.pad(A, spare), np.pad(Q, spare))[:size, :size]


def _damped(model: LinearModel, full_scale: float) -> LinearModel:
    """A model whose state does not decay, damped until six deviations fit the full scale."""
    for decay in 2.0 ** np.arange(-20, 0.1, 0.5):
        source = with_radius(model, 1 - decay)
        try:
            mean, deviation = _sample_moments(source)
        except ValueError:  # still too near the unit circle to be computed
            continue
        if (abs(mean) + 6 * deviation).max() <= full_scale:
            break
    return source


def _largest(A: Array, B: Array, C: Array, D: Array) -> Array:
    """A bound on ``C z + D y`` for any y within ±1, where the next z is ``A z + B y``.

    By Cauchy and Schwarz, (Σ |h[k]|)² ≤ Σ h[k]² / rᵏ / (1 - r), with equality for h[k] = rᵏ.
    """
    r = max(radius(A), 0.9)
    energies = [np.diag(C @ _settled(A / math.sqrt(r), np.outer(b, b)) @ C.T) for b in B.T]
    return np.asarray(abs(D).sum(axis=1) + np.sqrt(np.abs(energies) / (1 - r)).sum(axis=0))


def _sample_moments(source: LinearModel) -> tuple[Array, Array]:
    m = 2 * source.n_observations
    return _moments(source, np.zeros((0, 0)), np.zeros((0, m)), np.zeros((m, 0)), np.eye(m))


def _moments(source: LinearModel, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The steady mean and deviation of ``C z + D y``, where the next z is ``A z + B y``."""
    F, H, _, _ = source.real()
    m, n = H.shape
    noise = dual.statistics_to_real(*_matrices.joint_noise(source._all_arrays()))
    offsets = dual.to_real(np.append(source.state_offset, source.observation_offset))
    # The state is the source's and z. The input is [w; v] with their offsets.
    to_y = np.hstack([H, np.eye(m)])
    transition = np.block([[F, np.zeros((n, len(A)))], [B @ H @ F, A]])
    drive, seen = np.vstack([np.eye(n, n + m), B @ to_y]), np.hstack([D @ H @ F, C])
    cov = _settled(transition, drive @ noise @ drive.T)
    mean = np.linalg.solve(np.eye(len(cov)) - transition, drive @ offsets)
    variances = np.diag(seen @ cov @ seen.T + D @ to_y @ noise @ to_y.T @ D.T)
    return seen @ mean + D @ to_y @ offsets, np.sqrt(np.maximum(variances, 0))


def _balance(A: Array, B: Array, C: Array, negligible: float) -> tuple[Array, Array]:
    """The maps to and from the balanced states, less those whose effect is `negligible`."""
    # Balancing a slower system leaves a margin to the contraction, for the rounding.
    slower = A / (1 - min((1 - radius(A)) / 2, 0.01))
    reached = covariances.root(_settled(slower, B @ B.T))
    seen = covariances.root(_settled(slower.T, C.T @ C))
    left, effects, right = np.linalg.svd(seen.T @ reached)
    kept = effects > max(negligible, 1e-12 * effects[0])
    units = effects[kept] ** -0.5
    return (seen @ left[:, kept] * units).T, reached @ right[kept].T * units


def _rounded(weights: Array, offsets: Array, bits: int) -> Array:
    """Each row takes the largest shift at which its weights fit, and no sum passes 1.5 * 2⁶²."""
    most = 2**bits - 1
    sizes = np.maximum(abs(weights).max(axis=1) / most, abs(weights).sum(axis=1) / (1.49 * 2**31))
    shifts = np.floor(-np.log2(np.maximum(sizes, 2.0**-60)))
    if shifts.min() < 0:
        raise ValueError("the format is too coarse: a state needs a weight past its range; try q31")
    offsets = np.clip(offsets * 2**bits, -most - 1, most)
    table = np.column_stack([shifts, offsets, weights * 2.0 ** shifts[:, None]])
    return np.asarray(np.rint(table), f"int{bits + 1}")


def _clipping(mean: Array, deviation: Array) -> Array:
    """The mean square that saturation at ±1 adds to a normal signal."""
    from scipy.special import ndtr

    deviation = np.maximum(deviation, 1e-12)
    t = (1 + np.array([mean, -mean])) / deviation
    clipped = (1 + t**2) * ndtr(-t) - t * np.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(deviation**2 * clipped.sum(axis=0))
