"""Two references that share no code with the library, and read a model only for its numbers."""

import numpy as np
from scipy.linalg import block_diag

NAMES = ("F", "H", "Q", "R", "F_conj", "H_conj", "Q_pseudo", "R_pseudo", "state_offset")
EXTRAS = ("S", "S_pseudo", "observation_offset")


def augment(M, N):
    return np.block([[M, N], [N.conj(), M.conj()]])


def stack(z):
    return np.concatenate([z, z.conj()])


def at(model, per_sample, n, name):
    return per_sample[name][n] if name in per_sample else getattr(model, name)


def matrices_at(model, per_sample, n):
    a = {name: at(model, per_sample, n, name) for name in NAMES}
    pairs = [augment(a[one], a[other]) for one, other in zip(NAMES[:4], NAMES[4:8], strict=True)]
    return *pairs, stack(a["state_offset"])


def prior_moments(prior, p):
    if prior is None:
        return np.zeros(2 * p, complex), np.eye(2 * p, dtype=complex)
    return stack(prior.mean), augment(prior.cov, prior.pseudo_cov)


def augmented_filter(model, y, prior=None, floor=0.0, **per_sample):
    """Algorithm 1 of Dini and Mandic. Eigenvalues of S up to `floor` count as zero."""
    q, p = model.H.shape
    y = np.reshape(y, (len(y), q))
    x, M = prior_moments(prior, p)
    rows = []
    for n, sample in enumerate(y):
        if n == 0 or per_sample:
            F, H, Q, R, offset = matrices_at(model, per_sample, n)
        predicted, M = F @ x + offset, F @ M @ F.conj().T + Q
        seen = ~np.isnan(stack(sample))
        innovation = stack(sample) - H @ predicted
        ahead, S = M, H @ M @ H.conj().T + R
        values, vectors = np.linalg.eigh(S[np.ix_(seen, seen)])
        values, vectors = values[values > floor], vectors[:, values > floor]
        inverse = vectors / values @ vectors.conj().T
        G = np.zeros((2 * p, 2 * q), complex)
        G[:, seen] = M @ H[seen].conj().T @ inverse
        x = predicted + G[:, seen] @ innovation[seen]
        rest = np.eye(2 * p) - G @ H  # Joseph's form of (13) keeps its digits
        M = rest @ M @ rest.conj().T + G @ R @ G.conj().T
        M = (M + M.conj().T) / 2
        nis = (innovation[seen].conj() @ inverse @ innovation[seen]).real
        rows.append(
            {
                "state": x[:p],
                "predicted_state": predicted[:p],
                "output": (H @ x)[:q],
                "innovation": np.where(seen, innovation, complex(np.nan, np.nan))[:q],
                "cov": M[:p, :p],
                "pseudo_cov": M[:p, p:],
                "predicted_cov": ahead[:p, :p],
                "predicted_pseudo_cov": ahead[:p, p:],
                "innovation_cov": S[:q, :q],
                "innovation_pseudo_cov": S[:q, q:],
                "gain": G[:p, :q],
                "gain_conj": G[:p, q:],
                "nis": nis if seen.any() else np.nan,
                "loglik": -(np.log(np.pi * values).sum() + nis) / 2,
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


class JointGaussian:
    """All states and observations as one real normal vector, conditioned with no recursion."""

    def __init__(self, model, count, prior=None, **per_sample):
        self.q, self.p = q, p = model.H.shape
        Jp, Jq = (np.kron([[1, 1j], [1, -1j]], np.eye(size)) for size in (p, q))
        mean, cov = prior_moments(prior, p)
        # Each state is a linear function of the start and the state noises so far.
        weights = np.eye(2 * p, 2 * p * (count + 1))
        noises, means, states, Hs, Rs, Ss, offsets = [cov], [], [], [], [], [], []
        for n in range(count):
            F, H, Q, R, offset = matrices_at(model, per_sample, n)
            weights = F @ weights + np.eye(*weights.shape, k=2 * p * (n + 1))
            mean = F @ mean + offset
            noises.append(Q)
            means.append(np.linalg.solve(Jp, mean).real)
            states.append(np.linalg.solve(Jp, weights))
            Hs.append(np.linalg.solve(Jq, H @ Jp).real)
            Rs.append((Jq.conj().T @ R @ Jq).real / 4)
            S, S_pseudo, offset = (at(model, per_sample, n, name) for name in EXTRAS)
            Ss.append(augment(S, S_pseudo) @ Jq / 2)
            offsets += [offset.real, offset.imag]
        weights, self.Jp = np.vstack(states), Jp
        self.mean = np.concatenate(means)
        self.cov = (weights @ block_diag(*noises) @ weights.conj().T).real
        self.H, self.R = block_diag(*Hs), block_diag(*Rs)
        self.with_noise = (weights[:, 2 * p :] @ block_diag(*Ss)).real  # E x v'
        self.by_start, self.offset = (weights[:, : 2 * p] @ Jp).real, np.concatenate(offsets)

    def given(self, y, floor=0.0, diffuse=()):
        """The states' moments at all times, and the log-likelihood. NaN is not observed.

        The `diffuse` states of the start are unknown constants, found by least squares.
        """
        y = np.reshape(y, (len(y), self.q))
        seen = ~np.hstack([np.isnan(y)] * 2).ravel()
        H = self.H[seen]
        residual = (np.hstack([y.real, y.imag]).ravel() - self.offset)[seen] - H @ self.mean
        with_y = self.cov @ H.T + self.with_noise[:, seen]
        R = self.R[np.ix_(seen, seen)]
        values, vectors = np.linalg.eigh(H @ with_y + (H @ self.with_noise[:, seen]).T + R)
        values, vectors = values[values > floor], vectors[:, values > floor]
        whiten = (vectors / np.sqrt(values)).T
        cross, white = whiten @ with_y.T, whiten @ residual
        p, n = self.p, 2 * self.p
        free = self.by_start[:, [*diffuse, *(p + i for i in diffuse)]]
        design = whiten @ H @ free
        information, spread = design.T @ design, free - cross.T @ design
        start = np.linalg.solve(information, design.T @ white)
        mean = (self.mean + cross.T @ white + spread @ start).reshape(-1, n)
        joint = self.cov - cross.T @ cross + spread @ np.linalg.solve(information, spread.T)
        misfit = (
            np.sum((white - design @ start) ** 2) + np.linalg.slogdet(information / (2 * np.pi))[1]
        )
        blocks = np.array([joint[i : i + n, i : i + n] for i in range(0, len(joint), n)])
        augmented = self.Jp @ blocks @ self.Jp.conj().T
        return {
            "state": mean[:, :p] + 1j * mean[:, p:],
            "cov": augmented[:, :p, :p],
            "pseudo_cov": augmented[:, :p, p:],
            "loglik": -(np.log(2 * np.pi * values).sum() + misfit) / 2,
            "joint": joint,
        }

    def up_to(self, y, last, floor=0.0, diffuse=()):
        hidden = np.array(y, complex)
        hidden[last + 1 :] = np.nan
        return self.given(hidden, floor, diffuse)
