"""Other Python libraries on the real dual. Each function returns a call that gives the states.

They take the real F, H, Q and R, the samples (T, m), and H per sample (T, m, n) or None. The prior
is that of wlkf: zero, with covariance I / 2.
"""

import os

import numpy as np
import peers


def first_prediction(F, Q):
    """The prior for libraries that start with an update."""
    return np.zeros(len(F)), F @ F.T / 2 + Q


def with_statsmodels(F, H, Q, R, y, varying):
    from statsmodels.tsa.statespace import kalman_filter as library

    def build(method):
        peer = library.KalmanFilter(len(H), len(F), filter_method=method, tolerance=1e-26)
        peer.bind(y)
        peer["design"] = H if varying is None else np.asfortranarray(varying.transpose(1, 2, 0))
        peer["transition"], peer["selection"] = F, np.eye(len(F))
        peer["state_cov"], peer["obs_cov"] = Q, R
        peer.initialize_known(*first_prediction(F, Q))
        peer.set_conserve_memory(library.MEMORY_CONSERVE & ~library.MEMORY_NO_FILTERED_MEAN)
        # The compiled loop alone, without the copies that make its results object.
        return lambda: np.asarray(peer._filter().filtered_state).T

    return peers.fastest([build(library.FILTER_CONVENTIONAL), build(library.FILTER_UNIVARIATE)])


def with_jax(F, H, Q, R, y, varying):
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def inverse(S):
        if len(S) > 2:
            return jnp.linalg.inv(S)
        (a, b), (c, d) = S
        return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)

    def build(times):
        def step(carry, sample):
            (x, P), (z, Ht) = carry, sample
            Ht = H if Ht is None else Ht
            x, P = times(F, x), times(times(F, P), F.T) + Q
            PH = times(P, Ht.T)
            K = times(PH, inverse(times(Ht, PH) + R))
            x, P = x + times(K, z - times(Ht, x)), P - times(K, PH.T)
            return (x, (P + P.T) / 2), x

        start = jnp.zeros((len(F), 1)), jnp.eye(len(F)) / 2
        scan = jax.jit(lambda samples: jax.lax.scan(step, start, samples)[1][..., 0])
        samples = jax.device_put((y[..., None], varying))
        return lambda: np.asarray(scan(samples))

    # XLA fuses sums of products, which wins at small sizes.
    return peers.fastest([build(jnp.matmul), build(lambda a, b: (a[:, :, None] * b[None]).sum(1))])


def with_numba(F, H, Q, R, y, varying):
    """Loops of constant sizes on flat arrays, or BLAS for the large products."""
    os.environ.update(NUMBA_SLP_VECTORIZE="1", NUMBA_OPT="max")
    import numba

    (m, n), matrices = H.shape, H[None] if varying is None else varying

    def product(rows):
        """out = a b, for a square b."""

        @numba.njit(inline="always", fastmath=True)
        def times(a, b, out):
            if rows * n * n > 2000:
                np.dot(a.reshape(rows, n), b.reshape(n, n), out.reshape(rows, n))
            else:
                for i in range(rows):
                    for j in range(n):
                        out[i * n + j] = 0
                    for k in range(n):
                        factor = a[i * n + k]
                        for j in range(n):
                            out[i * n + j] += factor * b[k * n + j]

        return times

    square, by_H, by_vector = product(n), product(m), product(1)

    @numba.njit(fastmath=True, error_model="numpy")
    def run(given_F, matrices, Q, R, y, states):
        # New arrays, which the compiler knows not to overlap.
        F, Ft, Ht, P = np.zeros(n * n), np.zeros(n * n), np.zeros(m * n), np.zeros(n * n)
        x, predicted, work = np.zeros(n), np.zeros(n), np.zeros(n * n)
        HP, S, error, row = np.zeros(m * n), np.zeros(m * m), np.zeros(m), np.zeros(n)
        F[:], Ft[:], P[:: n + 1] = given_F.ravel(), given_F.T.ravel(), 0.5
        for t in range(len(y)):
            if t < len(matrices):
                for k in range(m * n):
                    Ht[k] = matrices[t, k]
            by_vector(x, Ft, predicted)
            square(F, P, work)
            square(work, Ft, P)
            for i in range(n):
                x[i] = predicted[i]
                for j in range(i):
                    P[j * n + i] = P[i * n + j]
            for k in range(n * n):
                P[k] += Q[k]
            by_H(Ht, P, HP)
            for i in range(m):
                total = y[t, i]
                for k in range(n):
                    total -= Ht[i * n + k] * x[k]
                error[i] = total
                for j in range(m):
                    total = R[i, j]
                    for k in range(n):
                        total += HP[i * n + k] * Ht[j * n + k]
                    S[i * m + j] = total
            for i in range(m):  # elimination on S, which updates x and P a row at a time
                scale = 1 / S[i * m + i]
                for k in range(n):
                    row[k] = HP[i * n + k]
                for j in range(i + 1, m):
                    factor = S[i * m + j] * scale
                    error[j] -= factor * error[i]
                    for k in range(m):
                        S[j * m + k] -= factor * S[i * m + k]
                    for k in range(n):
                        HP[j * n + k] -= factor * row[k]
                for j in range(n):
                    gain = row[j] * scale
                    x[j] += gain * error[i]
                    for k in range(n):
                        P[j * n + k] -= gain * row[k]
            for i in range(n):
                states[t, i] = x[i]
        return states

    states = np.empty((len(y), n))
    return lambda: run(F, matrices.reshape(-1, m * n), Q.ravel(), R, y, states)


def with_numba_and_a_fixed_gain(F, H, Q, R, y, varying):
    """What a user would write who solved for the gain first. It is right only after a while."""
    import numba
    from scipy.linalg import solve_discrete_are

    (m, n), P = H.shape, solve_discrete_are(F.T, H.T, Q, R)
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    loop = F - K @ H @ F

    @numba.njit(fastmath=True)
    def run(y, states):
        for t in range(1, len(y)):
            for i in range(n):
                total = 0.0
                for k in range(m):
                    total += K[i, k] * y[t, k]
                for k in range(n):
                    total += loop[i, k] * states[t - 1, k]
                states[t, i] = total
        return states

    states = np.zeros((len(y), n))
    return lambda: run(y, states)


def with_filterpy(F, H, Q, R, y, varying):
    from filterpy.kalman import KalmanFilter

    peer, states = KalmanFilter(len(F), len(H)), np.empty((len(y), len(F)))
    peer.F, peer.H, peer.Q, peer.R = F, H, Q, R

    def call():
        peer.x, peer.P = np.zeros(len(F)), np.eye(len(F)) / 2
        for t, sample in enumerate(y):
            peer.predict()
            peer.update(sample, H=None if varying is None else varying[t])
            states[t] = peer.x
        return states

    return call


def with_simdkalman(F, H, Q, R, y, varying=None):
    """y may also be (channels, T, m)."""
    import simdkalman

    peer, (mean, covariance) = simdkalman.KalmanFilter(F, Q, H, R), first_prediction(F, Q)
    wanted = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}
    data = y.reshape(-1, *y.shape[-2:])

    def call():
        result = peer.compute(data, 0, mean, covariance, **wanted)
        return result.filtered.states.mean.reshape(*y.shape[:-1], -1)

    return call
