import numpy as np
import pytest
from helpers import correlated_arrays, noise, random_prior, with_gaps
from reference import JointGaussian

import wlkf


@pytest.mark.parametrize("is_diffuse", [False, True])
def test_paths_have_the_joint_posterior(rng, is_diffuse):
    model, H = wlkf.LinearModel(**correlated_arrays(rng, 2, 2)), noise(rng, 4, 2, 2)
    y, prior, count = with_gaps(rng, noise(rng, 4, 2)), random_prior(rng, 2), 600
    expected = JointGaussian(model, 4, prior, H=H).given(y, diffuse=[0, 1] * is_diffuse)
    prior = wlkf.ComplexNormal.diffuse(2) if is_diffuse else prior
    errors = wlkf.draw_paths(model, y, count, prior, rng, H=H) - expected["state"]
    real = np.dstack([errors.real, errors.imag]).reshape(count, -1)
    white = np.linalg.solve(np.linalg.cholesky(expected["joint"]), real.T)
    assert abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert abs(white @ white.T / count - np.eye(16)).max() < 5 / np.sqrt(count)


def test_paths_obey_what_is_exact_and_follow_the_seed(rng):
    model, y = wlkf.LinearModel([[1, 1j], [0, 1]], [1, 0], [0, 1], 0), noise(rng, 8)
    paths = wlkf.draw_paths(model, y, 3, rng=1)
    np.testing.assert_allclose(paths[..., 0], [y] * 3, atol=1e-9)
    np.testing.assert_allclose(1j * paths[:, :-1, 1], [np.diff(y)] * 3, atol=1e-9)
    np.testing.assert_array_equal(paths, wlkf.draw_paths(model, y, 3, rng=1))


def test_paths_that_cannot_be_drawn():
    with pytest.raises(ValueError, match="leave a diffuse state unknown"):
        wlkf.draw_paths(wlkf.LinearModel(1, [1, 0], 1, 1), [1, 2], 1, wlkf.ComplexNormal.diffuse(2))
    with pytest.raises(ValueError, match="rounding would hide"):
        wlkf.draw_paths(wlkf.LinearModel(2, 1, 1, 1), np.ones(100), 1)
