"""Random problems with no real-valued or circular part, and comparisons."""

import numpy as np

import wlkf

EVERYTHING = (
    "state",
    "predicted_state",
    "output",
    "innovation",
    "cov",
    "pseudo_cov",
    "gain",
    "gain_conj",
    "nis",
    "loglik",
    "predicted_cov",
    "predicted_pseudo_cov",
    "innovation_cov",
    "innovation_pseudo_cov",
)
SEED = 20120503
AR4 = [1.79, -1.85, 1.27, -0.41]


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def statistics(rng, size, rank=None):
    """The covariance and pseudo-covariance of B u, for real white u."""
    B = noise(rng, size, 2 * size + 2 if rank is None else rank) / np.sqrt(4 * size)
    return B @ B.conj().T, B @ B.T


def random_arrays(rng, p, q, diagonal=False, Q_rank=None, R_rank=None):
    F, F_conj = noise(rng, p, p), 0.5 * noise(rng, p, p)
    if diagonal:
        F, F_conj = np.diag(F.diagonal()), np.diag(F_conj.diagonal())
    scale = 0.95 / np.linalg.norm(np.block([[F, F_conj], [F_conj.conj(), F.conj()]]), 2)
    (Q, Q_pseudo), (R, R_pseudo) = statistics(rng, p, Q_rank), statistics(rng, q, R_rank)
    return {
        "F": scale * F,
        "H": noise(rng, q, p),
        "Q": Q,
        "R": R,
        "F_conj": scale * F_conj,
        "H_conj": 0.5 * noise(rng, q, p),
        "Q_pseudo": Q_pseudo,
        "R_pseudo": R_pseudo,
        "state_offset": noise(rng, p),
    }


def random_model(rng, p, q, **options):
    return wlkf.LinearModel(**random_arrays(rng, p, q, **options))


def correlated_arrays(rng, p, q):
    cov, pseudo_cov = statistics(rng, p + q)
    arrays = random_arrays(rng, p, q) | {"observation_offset": noise(rng, q)}
    for end, both in (("", cov), ("_pseudo", pseudo_cov)):
        arrays |= {f"Q{end}": both[:p, :p], f"R{end}": both[p:, p:], f"S{end}": both[:p, p:]}
    return arrays


def random_prior(rng, p, rank=None):
    return wlkf.ComplexNormal(noise(rng, p), *statistics(rng, p, rank))


def random_per_sample(rng, count, p, q, names=None):
    samples = [random_arrays(rng, p, q) for _ in range(count)]
    return {name: np.array([s[name] for s in samples]) for name in names or samples[0]}


def with_gaps(rng, y, share=0.15):
    y = y.copy()
    y[rng.random(y.shape) < share] = np.nan
    y[rng.random(len(y)) < share / 2] = np.nan
    return y


def assert_close(actual, expected, tolerance=1e-11, label=""):
    """Equal to within `tolerance` of the largest expected value, with NaN in the same places."""
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape, label
    scale = abs(np.nan_to_num(expected)).max(initial=0) or 1
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, err_msg=label)


def assert_matches(result, expected, tolerance=1e-11):
    for name, array in result.as_dict().items():
        assert_close(array, expected[name], tolerance, name)


def assert_same_bits(actual, expected):
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    if actual.tobytes() != expected.tobytes():
        np.testing.assert_array_equal(actual, expected)  # slow, but it says where
        raise AssertionError("the values are equal, but a zero or a NaN has other bits")


def chunks(rng, count, longest=40):
    """Slices that cover range(count), with empty and single ones among them."""
    start = 0
    while start < count:
        stop = min(count, start + int(rng.choice([0, 1, 2, 3, 5, rng.integers(longest)])))
        yield slice(start, stop)
        start = stop


def sliced(arrays, part):
    return {name: array[part] for name, array in arrays.items()}


# The coefficients, Q_pseudo and R_pseudo of a model, and its filtered and predicted error.
STEADY_ERRORS = [
    ([0.9], 0, 0, 0.597407287, 1.483899903),
    ([0.9], 0.9, 0, 0.463862339, 1.375728495),
    ([0.9], 0, 0.9, 0.499104911, 1.404274978),
    ([0.9], 0.9, 0.9, 0.597407287, 1.483899903),
    ([0.9], 0.9, -0.9, 0.186176606, 1.150803051),
    ([0.9], 1, 0, 0.360490886, 1.291997618),
    ([0.9], 0, 1, 0.467772482, 1.378895711),
    (AR4, 0, 0, 0.738286644, 2.820974269),
    (AR4, 0.9, 0, 0.575273695, 2.467158563),
    (AR4, 0, 0.9, 0.655932214, 2.443515742),
]
