"""Adaptive filters and diffusion in plain augmented NumPy, sharing no code with the library."""

import numpy as np


def delayed(x, taps):
    padded = np.concatenate([np.zeros(taps - 1), x])
    return np.lib.stride_tricks.sliding_window_view(padded, taps)[:, ::-1]


def augmented(rows, widely_linear):
    return np.concatenate([rows, rows.conj()], axis=-1) if widely_linear else rows


def lms(rows, desired, step_size, normalized):
    weights, outputs = np.zeros(rows.shape[1], complex), []
    for x, d in zip(rows, desired, strict=True):
        outputs.append(weights @ x)
        if np.isfinite(d - outputs[-1]):
            size = step_size / (np.vdot(x, x).real if normalized else 1)
            weights = weights + size * (d - outputs[-1]) * x.conj()
    return np.array(outputs), weights


def least_squares(rows, desired, forgetting, delta):
    """The minimum of the fading squared errors plus the fading penalty |weights|² / delta."""
    roots = np.sqrt(forgetting ** np.arange(len(rows))[::-1])
    penalty = np.sqrt(forgetting ** len(rows) / delta) * np.eye(rows.shape[1])
    target = np.concatenate([roots * desired, np.zeros(rows.shape[1])])
    return np.linalg.lstsq(np.vstack([roots[:, None] * rows, penalty]), target, rcond=None)[0]


def mixing(network, links):
    """The weights with the links that are down left out, and each row scaled back to 1."""
    weights = network.weights.toarray()
    for i, k in network.edges[~links]:
        weights[i, k] = weights[k, i] = 0
    return weights / weights.sum(axis=1, keepdims=True)


def diffusion_rls(network, rows, desired, links, forgetting, delta):
    size = rows.shape[2]
    weights, outputs = np.zeros((len(network), size), complex), []
    correlation = np.array([np.eye(size, dtype=complex) / delta] * len(network))
    for x, d, up in zip(rows, desired, links, strict=True):
        outputs.append((weights * x).sum(axis=1))
        for i in np.flatnonzero(np.isfinite(error := d - outputs[-1])):
            correlation[i] = forgetting * correlation[i] + np.outer(x[i].conj(), x[i])
            weights[i] += np.linalg.solve(correlation[i], x[i].conj()) * error[i]
        weights = mixing(network, up) @ weights
    return np.array(outputs), weights


def diffusion_kalman(network, samples, owners, prior, y, links, widely_linear, cross_terms):
    """`samples` holds the stacked model's arrays for each sample."""

    def both(direct, other):
        other = other * widely_linear
        return np.block([[direct, other], [other.conj(), direct.conj()]])

    owners, nodes = np.tile(owners, 2), len(network)
    x = np.array([augmented(prior.mean, True)] * nodes)
    P, states = [both(prior.cov, prior.pseudo_cov)] * nodes, []
    for arrays, observed, up in zip(samples, augmented(y, True), links, strict=True):
        F, H = (both(arrays[name], arrays[name + "_conj"]) for name in "FH")
        Q, R = (both(arrays[name], arrays[name + "_pseudo"]) for name in "QR")
        R, mix = R * (cross_terms | np.equal.outer(owners, owners)), mixing(network, up)
        for i in range(nodes):
            seen = (mix[i, owners] > 0) & np.isfinite(observed)
            x[i] = F @ x[i] + augmented(arrays["state_offset"], True)
            ahead, rows = F @ P[i] @ F.conj().T + Q, H[seen]
            S = rows @ ahead @ rows.conj().T + R[np.ix_(seen, seen)]
            K = ahead @ rows.conj().T @ np.linalg.inv(S)
            x[i] += K @ (observed[seen] - rows @ x[i])
            P[i] = ahead - K @ rows @ ahead
        x = mix @ x
        states.append(x[:, : len(prior.mean)].copy())
    return np.array(states)
