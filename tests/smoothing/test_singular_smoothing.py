"""Smoothing where some direction has no noise, against the dense posterior."""

import numpy as np
import pytest
from helpers import SEED, assert_close, noise, random_model, random_prior, with_gaps
from reference import JointGaussian

from wlkf import ComplexNormal, FixedLagSmoother, LinearModel, NonlinearModel, smooth

pytestmark = pytest.mark.usefixtures("isa")
MOMENTS = ("state", "cov", "pseudo_cov")


def both_smoothers(model, y, prior, **settings):
    yield smooth(model, y, prior, MOMENTS, **settings).as_dict()
    lagged = FixedLagSmoother(model, len(y), prior, **settings)
    lagged.filter(y)
    yield lagged.flush(MOMENTS).as_dict()


@pytest.mark.parametrize(
    ("R", "variances"), [(0, [0.80091] * 2), (1e-20, [0.80091] * 2), (1, [0.98206, 0.97473])]
)
def test_a_gap_in_an_exact_autoregression(R, variances, square_root, precision):
    model = LinearModel.autoregressive([0.5, 0.3], R=R, R_pseudo=R)
    y, prior = [1, 2, np.nan, np.nan, 3, 4, 5], model.stationary()
    results = list(both_smoothers(model, y, prior, square_root=square_root, precision=precision))
    nonlinear = NonlinearModel(lambda x: model.F @ x, model.H, model.Q, R, R_pseudo=R)
    for method in ("extended", "unscented"):
        results.append(smooth(nonlinear, y, prior, "cov", method=method).as_dict())
    for result in results:
        assert result["cov"][2:4, 0, 0] == pytest.approx(variances, abs=1e-5)


def structured(rng):
    """Exact zeros, as users write them: shift registers, exact sensors and real noises."""
    p, q = rng.integers(1, 5), rng.integers(1, 3)
    F = np.eye(p, k=-1, dtype=complex)
    F[0] = noise(rng, p) / (2 * p)
    variances = [rng.choice([0.0, 1], size) for size in (p, q, p)]
    variances[0][0] = 1
    Q, R, cov = variances
    turns = [each * rng.choice([0, 1, -1, 1j], len(each)) for each in variances]
    model = LinearModel(
        F, np.eye(p)[rng.integers(p, size=q)], Q, R, Q_pseudo=turns[0], R_pseudo=turns[1]
    )
    return model, ComplexNormal(np.zeros(p), cov, turns[2])


def dense(rng):
    p, q = rng.integers(1, 4), rng.integers(1, 3)
    R_rank = rng.integers(0, 2 * q)
    # With fewer noises than exact measurements, the filter itself amplifies rounding.
    Q_rank = rng.integers(min(2 * q - R_rank + 1, 2 * p), 2 * p + 1)
    model = random_model(rng, p, q, Q_rank=Q_rank, R_rank=R_rank)
    return model, random_prior(rng, p, rng.integers(0, 2 * p))


@pytest.mark.parametrize("problem", [structured, dense])
@pytest.mark.parametrize("seed", range(40))
def test_singular_noises_and_priors_with_gaps(problem, seed, square_root):
    rng = np.random.default_rng([SEED, seed])
    model, prior = problem(rng)
    y = with_gaps(rng, model.simulate(10, rng, prior)[1], 0.3)
    joint = JointGaussian(model, 10, prior)
    expected = joint.given(y, floor=1e-11)
    for result in both_smoothers(model, y, prior, square_root=square_root):
        assert_close(result["state"], expected["state"], 1e-6)
        for name in MOMENTS[1:]:
            np.testing.assert_allclose(result[name], expected[name], atol=1e-7 * joint.cov.max())
