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
    """Loops of constant sizes, or BLAS for the large products. Nothing is allocated inside."""
    import numba

    (m, n), matrices = H.shape, H[None] if varying is None else varying
    compiled = numba.njit(fastmath=True, error_model="numpy")

    def product(rows, inner, columns):
        @numba.njit(inline="always")
        def times(a, b, out):
            if rows * inner * columns > 2000:
                np.dot(a, b, out)
                return
            for i in range(rows):
                for j in range(columns):
                    total = 0.0
                    for k in range(inner):
                        total += a[i, k] * b[k, j]
                    out[i, j] = total

        return times

    square, by_H, by_vector = product(n, n, n), product(m, n, n), product(n, n, 1)

    @compiled
    def run(given_F, matrices, Q, R, y, states):
        x, predicted, P, work = np.zeros((n, 1)), np.zeros((n, 1)), np.eye(n) / 2, np.eye(n)
        # Copies of known shapes, which the compiler can unroll and vectorise over.
        F, Ft, Ht = np.zeros((n, n)), np.zeros((n, n)), np.zeros((m, n))
        F[:], Ft[:] = given_F, given_F.T
        HP, S, error = np.zeros((m, n)), np.zeros((m, m)), np.zeros(m)
        for t in range(len(y)):
            for i in range(m * (t < len(matrices))):
                for k in range(n):
                    Ht[i, k] = matrices[t, i, k]
            by_vector(F, x, predicted)
            square(F, P, work)
            square(work, Ft, P)
            for i in range(n):
                x[i, 0] = predicted[i, 0]
                for j in range(i + 1):
                    P[i, j] = P[j, i] = P[i, j] + Q[i, j]
            by_H(Ht, P, HP)
            for i in range(m):
                error[i] = y[t, i]
                for k in range(n):
                    error[i] -= Ht[i, k] * x[k, 0]
                for j in range(i, m):
                    total = R[i, j]
                    for k in range(n):
                        total += HP[i, k] * Ht[j, k]
                    S[i, j] = total
            for i in range(m):  # elimination on S, which updates x and P a row at a time
                scale = 1 / S[i, i]
                for j in range(i + 1, m):
                    factor = S[i, j] * scale
                    error[j] -= factor * error[i]
                    for k in range(j, m):
                        S[j, k] -= factor * S[i, k]
                    for k in range(n):
                        HP[j, k] -= factor * HP[i, k]
                for j in range(n):
                    gain = HP[i, j] * scale
                    x[j, 0] += gain * error[i]
                    for k in range(n):
                        P[j, k] -= gain * HP[i, k]
            for i in range(n):
                states[t, i] = x[i, 0]
        return states

    states = np.empty((len(y), n))
    return lambda: run(F, matrices, Q, R, y, states)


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
