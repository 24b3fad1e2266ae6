"""A model in states that are about white.

A model fitted to an oversampled signal has crowded poles and nearly equal states, and its Riccati
and Lyapunov equations lose all digits in double. In white states they lose almost none.
"""

import decimal

import numpy as np

from .. import dual
from .._linalg import covariances, modes
from .._support.types import Array
from ..models import LinearModel, _matrices

_HORIZON = 1000


def radius(matrix: Array) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def does_not_decay(model: LinearModel) -> bool:
    return radius(model.real().F) > 1 - 1e-7


def with_radius(model: LinearModel, wanted: float) -> LinearModel:
    """With F and F_conj scaled to this spectral radius."""
    damping = wanted / radius(model.real().F)
    return model.replace(F=damping * model.F, F_conj=damping * model.F_conj)


def whitened(model: LinearModel) -> tuple[LinearModel, Array]:
    """The model of z, and the real, lower triangular T with x = T z."""
    F, H, _, _ = model.real()
    n = len(F)
    noise = covariances.root(dual.statistics_to_real(*_matrices.joint_noise(model._all_arrays())))
    T, is_circular = _reach(F, noise[:n]), model == model.strictly_linear()
    if is_circular:
        M = dual.map_from_real(T)[0]
        T = dual.map_to_real(np.tril(M, -1) + np.diag(M.diagonal().real))

    # T need not be exact, but the model must be the same one, and T is ill-conditioned.
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    with decimal.localcontext(prec=60):
        L = exact(T)
        rows = np.column_stack(
            [exact(F) @ L, exact(dual.to_real(model.state_offset)), exact(noise[:n])]
        )
        for i in range(n):
            rows[i] = (rows[i] - L[i, :i] @ rows[:i]) / L[i, i]
        H = (exact(H) @ L).astype(float)
    F, offset, noise[:n] = np.split(rows.astype(float), [n, n + 1], axis=1)

    (F, F_conj), (H, H_conj), p = dual.map_from_real(F), dual.map_from_real(H), n // 2
    arrays = {"F": F, "F_conj": F_conj, "H": H, "H_conj": H_conj}
    is_correlated = model.S.any() or model.S_pseudo.any()
    for end, joint in zip(("", "_pseudo"), covariances.from_computed(noise @ noise.T), strict=True):
        arrays |= {f"Q{end}": joint[:p, :p], f"S{end}": joint[:p, p:] * is_correlated}
    white = model.replace(**arrays, state_offset=dual.from_real(offset[:, 0]))
    return white.strictly_linear() if is_circular else white, T


def _reach(F: Array, G: Array) -> Array:
    """A triangular root of the covariance that noise builds up, with a little in each direction."""
    sizes = modes.by_entry(modes.spread(F, np.linalg.norm(G, axis=1)))
    response = np.hstack([G, np.diag(1e-6 * np.where(sizes > 0, sizes, 1))])
    root, limit = np.zeros((0, len(F))), 1e20 * abs(response).max()
    for _ in range(_HORIZON):
        root = np.asarray(np.linalg.qr(np.vstack([root, response.T]), mode="r"))
        response = F @ response
        if abs(response).max() > limit:
            break
    return np.asarray(root.T * np.sign(root.diagonal()))
