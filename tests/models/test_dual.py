import numpy as np
import pytest
from helpers import assert_close, noise, statistics
from reference import augment, stack

from wlkf import dual

layouts = pytest.mark.parametrize("layout", ["interleaved", "stacked"])


def test_the_layouts_are_numpys_and_the_papers(rng):
    z = noise(rng, 4, 3)
    np.testing.assert_array_equal(dual.to_real(z), z.view(float))
    np.testing.assert_array_equal(dual.to_real(z, "stacked"), np.hstack([z.real, z.imag]))
    np.testing.assert_array_equal(dual.J(3, "stacked"), np.kron([[1, 1j], [1, -1j]], np.eye(3)))


@layouts
def test_vectors(rng, layout):
    z = noise(rng, 3)
    assert_close(dual.J(3, layout) @ dual.to_real(z, layout), stack(z))
    np.testing.assert_array_equal(dual.from_real(dual.to_real(z, layout), layout), z)


@layouts
def test_maps_with_a_time_axis(rng, layout):
    M, N, z = noise(rng, 5, 2, 3), noise(rng, 2, 3), noise(rng, 3)
    real = dual.map_to_real(M, N, layout)
    assert_close(dual.from_real(real @ dual.to_real(z, layout), layout), M @ z + N @ z.conj())
    assert_close(dual.map_from_real(real, layout), [M, [N] * 5])


@layouts
def test_statistics(rng, layout):
    z = noise(rng, 50, 3)
    x, cov, pseudo_cov = dual.to_real(z, layout), z.T @ z.conj(), z.T @ z
    assert_close(dual.statistics_to_real(cov, pseudo_cov, layout), x.T @ x)
    assert_close(dual.statistics_from_real(x.T @ x, layout), [cov, pseudo_cov])


def test_the_augmented_form(rng):
    cov, pseudo_cov = statistics(rng, 3)
    augmented, J = dual.to_augmented(cov, pseudo_cov), dual.J(3)
    assert_close(augmented, augment(cov, pseudo_cov))
    assert_close(J @ dual.statistics_to_real(cov, pseudo_cov) @ J.conj().T, augmented)
    assert_close(dual.from_augmented(augmented), [cov, pseudo_cov])


def test_a_scalar_is_a_multiple_of_the_identity():
    assert_close(dual.map_to_real(np.eye(2), 1), np.diag([2, 0, 2, 0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dual.from_real([1, 2, 3]), r"x must have shape \(\.\.\., 2n\); got \(3,\)"),
        (lambda: dual.map_from_real(1j * np.eye(2)), "must be real"),
        (lambda: dual.map_to_real(np.eye(2), np.ones((1, 2))), r"\(2, 2\) and \(1, 2\)"),
        (lambda: dual.map_to_real(np.ones((1, 2)), 1), "multiple of the identity"),
        (lambda: dual.from_augmented(1j * np.eye(2)), "not of the augmented form"),
        (lambda: dual.to_real(1j, "planar"), "layout cannot be 'planar'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
