"""The true steady-state error of a diffusion Kalman filter, from one Lyapunov equation.

On the real dual, with hats on what a node believes and Δ for the truth less that, node i has::

    ahead = F̂ e[i] + ΔF x + w,      local[i] = (I - K Ĥ) ahead - K ΔH (next x) - K v,

and then e[i] is the weighted mean of its neighbours' local errors.
"""

from collections.abc import Sequence

import numpy as np

from .. import analysis, dual
from .._linalg import lyapunov
from .._support.memory import check_fits
from .._support.types import Array
from ..models import LinearModel
from ..results import Result
from ._graph import Network


def errors(
    network: Network,
    truth: LinearModel,
    models: Sequence[LinearModel],
    rows: Sequence[Array],
    widely_linear: bool,
) -> Result:
    from scipy.linalg import block_diag

    F, H, Q, R = truth.real()
    F_hat, H_hat, _, _ = (truth if widely_linear else truth.strictly_linear()).real()
    nodes, n = len(network), len(F)
    check_fits(64 * (nodes * n) ** 2, f"the analysis of {nodes:,} nodes")
    gains = np.zeros((nodes, n, len(H)))
    for i, (model, seen) in enumerate(zip(models, rows, strict=True)):
        try:
            steady = analysis.steady_state(model, widely_linear)
        except ValueError as error:
            raise ValueError(f"in the neighbourhood of node {i}, {error}") from None
        columns = (2 * seen[:, None] + [0, 1]).ravel()
        gains[i][:, columns] = dual.map_to_real(steady.gain, steady.gain_conj)[:, : len(columns)]

    rests, K = np.eye(n) - gains @ H_hat, gains.reshape(-1, len(H))
    mix = np.kron(network.weights.toarray(), np.eye(n))
    rest = rests.reshape(-1, n)
    leak = K @ (H - H_hat)
    A = mix @ block_diag(*rests @ F_hat)
    from_x, from_w, from_v = mix @ (rest @ (F - F_hat) - leak @ F), mix @ (rest - leak), mix @ K
    drive = -mix @ leak @ dual.to_real(truth.state_offset)
    if from_x.any() or leak.any():  # the state itself reaches the error, and joins it at the end
        A = np.block([[A, from_x], [np.zeros((n, len(A))), F]])
        from_w, from_v = np.vstack([from_w, np.eye(n)]), np.pad(from_v, ((0, n), (0, 0)))
        drive = np.concatenate([drive, dual.to_real(truth.state_offset)])
    cov = lyapunov.solve(A, from_w @ Q @ from_w.T + from_v @ R @ from_v.T)
    if cov is None:
        raise ValueError("the network has no steady state: its errors do not fade")
    bias = dual.from_real(np.linalg.solve(np.eye(len(A)) - A, drive)[: nodes * n].reshape(nodes, n))
    blocks = np.array([cov[i : i + n, i : i + n] for i in range(0, nodes * n, n)])
    direct, pseudo = dual.statistics_from_real(blocks)
    mse = direct.diagonal(axis1=1, axis2=2).real + abs(bias) ** 2
    return Result({"cov": direct, "pseudo_cov": pseudo, "mse": mse})
