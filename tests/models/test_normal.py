import pickle

import numpy as np
import pytest
from helpers import assert_close, noise, random_prior
from scipy.stats import multivariate_normal, norm

from wlkf import ComplexNormal


def test_short_forms():
    normal = ComplexNormal(1j, [1, 2], 0.5)
    assert normal == ComplexNormal([1j, 1j], np.diag([1, 2]), 0.5 * np.eye(2))
    assert repr(ComplexNormal(1j, 2)) == "ComplexNormal(mean=0+1j, cov=2)"


def test_samples_have_the_stated_moments(rng):
    normal = random_prior(rng, 3)
    z = normal.sample(200_000, rng=1)
    np.testing.assert_array_equal(z, normal.sample(200_000, rng=1))
    error = z - normal.mean
    assert abs(error.mean(axis=0)).max() < 0.01
    assert_close(error.T @ error.conj() / len(z), normal.cov, 0.01)
    assert_close(error.T @ error / len(z), normal.pseudo_cov, 0.02)


def test_samples_in_very_different_units():
    z = ComplexNormal(0, [1e-20, 1e20], [0, 1e20j]).sample(10_000, rng=0)
    np.testing.assert_allclose(z.std(axis=0), [1e-10, 1e10], rtol=0.03)
    np.testing.assert_allclose(z[:, 1].real, z[:, 1].imag)


@pytest.mark.parametrize("rank", [8, 3])
def test_logpdf_is_that_of_the_real_parts(rng, rank):
    B, mean = noise(rng, 3, rank), noise(rng, 3)
    normal, real = ComplexNormal(mean, B @ B.conj().T, B @ B.T), np.vstack([B.real, B.imag])
    z = mean + rng.standard_normal((2, 5, rank)) @ B.T
    reference = multivariate_normal([*mean.real, *mean.imag], real @ real.T, allow_singular=True)
    assert_close(normal.logpdf(z), reference.logpdf(np.concatenate([z.real, z.imag], axis=-1)))


def test_logpdf_of_one_entry():
    assert ComplexNormal(0, 2).logpdf(1j) == pytest.approx(-np.log(2 * np.pi) - 0.5)
    density = ComplexNormal(0, 4, 4).logpdf([1, 1 + 0.001j, np.inf, np.nan])
    np.testing.assert_allclose(density, [norm(0, 2).logpdf(1), -np.inf, -np.inf, np.nan])
    assert ComplexNormal(1j, 0).logpdf([1j, 0]).tolist() == [0, -np.inf]


def test_it_is_immutable_also_after_pickling():
    mean = np.zeros(2, complex)
    normal = ComplexNormal(mean, 1)
    mean[0] = 1
    for value in (normal, pickle.loads(pickle.dumps(normal))):
        assert not value.mean.any()
        assert hash(value) == hash(normal)
        with pytest.raises(AttributeError, match="immutable"):
            value.mean = mean
        with pytest.raises(ValueError, match="read-only"):
            value.cov[0, 0] = 2


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("cov", "pseudo_cov", "message"),
    [
        (2 + 2j, 0, "cov must be Hermitian, with a real diagonal"),
        ([[1, 0.5j], [0.5j, 1]], 0, r"cov must be Hermitian.*cov\[0, 1\] is .* cov\[1, 0\] is"),
        ([[1, 2], [2, 1]], 0, "cov must be positive semidefinite, but has the eigenvalue -1"),
        ([[0, 1e-3], [1e-3, 1]], 0, "cov must be positive semidefinite"),
        ([1, -1e-12], 0, "cov must be positive semidefinite"),
        (1, 1.5, r"pseudo_cov is too large for cov.*\|pseudo_cov\| <= cov"),
        (0, 1e-9j, "pseudo_cov is too large"),
        ([1e8, 1], [0, 1.001], "pseudo_cov is too large"),
        (1, [[0, 0.5], [-0.5, 0]], "pseudo_cov must be symmetric"),
        (np.nan, 0, "cov must be finite"),
    ],
)
def test_impossible_statistics_are_refused(cov, pseudo_cov, message, scale):
    with pytest.raises(ValueError, match=message):
        ComplexNormal(0, scale * np.array(cov), scale * np.array(pseudo_cov))


@pytest.mark.parametrize(
    ("cov", "pseudo_cov"),
    [([1, -1e-17], 0), (1, 1 + 1e-15), (np.float32(1), np.complex64(0.6 + 0.8j)), (0, 0)],
)
def test_rounding_passes(cov, pseudo_cov):
    assert np.isfinite(ComplexNormal(0, cov, pseudo_cov).sample(3)).all()


def test_wrong_shapes():
    with pytest.raises(ValueError, match=r"cov must have shape \(2, 2\).*got \(3,\)"):
        ComplexNormal([0, 0], [1, 1, 1])
    with pytest.raises(ValueError, match=r"z must have shape \(\.\.\., 2\); got \(3,\)"):
        ComplexNormal([0, 0], 1).logpdf([1, 2, 3])
