"""A real signal turned by an angle has no variance across it, but rounding in both parts."""

import numpy as np
import pytest
from helpers import assert_close
from scipy import signal

from wlkf import ComplexNormal, KalmanFilter, LinearModel, smooth

pytestmark = pytest.mark.usefixtures("isa")
DYNAMICS = {
    "slow": (-signal.butter(2, 0.01)[1][1:], 1e-4),
    "steep": (-signal.butter(4, 0.1)[1][1:], 5e-4),
    "crowded": (-signal.butter(6, 0.1)[1][1:], 2e-6),
    "trend": (np.array([2.0, -1]), 1e-8),
    "straight": (np.array([2.0, -1]), 0),
}


def real_filter(coefficients, Q, y):
    """Outputs and log-likelihoods, with R = 1 and a prior of unit variance."""
    F = np.eye(len(coefficients), k=-1)
    F[0], x, P = coefficients, np.zeros(len(F)), np.eye(len(F), dtype=np.longdouble)
    for sample in y:
        x, P = F @ x, F @ P @ F.T
        P[0, 0] += Q
        error, S = sample - x[0], P[0, 0] + 1
        x, P = x + P[0] * error / S, P - np.outer(P[0], P[0]) / S
        P = (P + P.T) / 2
        yield float(x[0]), float(-(np.log(2 * np.pi * S) + error**2 / S) / 2)


def turned(name, turn):
    coefficients, Q = DYNAMICS[name]
    model = LinearModel.autoregressive(coefficients, Q, Q_pseudo=Q * turn**2, R_pseudo=turn**2)
    identity = np.eye(len(coefficients))
    return model, ComplexNormal(0 * coefficients, identity, turn**2 * identity)


@pytest.mark.parametrize("angle", [0.5, 2.1])
@pytest.mark.parametrize("name", DYNAMICS)
def test_it_is_filtered_and_smoothed_as_the_real_one(rng, name, angle):
    y, turn = 3 + rng.standard_normal(3000), np.exp(1j * angle)
    output, loglik = np.transpose(list(real_filter(*DYNAMICS[name], y)))
    model, prior = turned(name, turn)
    result = KalmanFilter(model, prior).filter(turn * y, ("output", "loglik"))
    assert_close(result.output, turn * output, 1e-6)
    assert_close(result.loglik, loglik, 1e-6)
    rounded = KalmanFilter(model, prior).filter(np.complex64(turn * y), "output")
    assert_close(rounded.output, turn * output, 1e-5)
    unturned, its_prior = turned(name, 1)
    expected = smooth(unturned, y, its_prior, "output").output
    assert_close(smooth(model, turn * y, prior, "output").output, turn * expected, 1e-6)


@pytest.mark.parametrize("angle", [0.5, 2.1])
def test_its_stationary_prior_has_no_variance_across_it(angle):
    radius, turn = 1 - 1e-10, np.exp(1j * angle)
    a, b = 2 * radius * np.cos(0.03), -(radius**2)
    Q = (1 + b) * ((1 - b) ** 2 - a**2) / (1 - b)  # gives a power of 1
    model = LinearModel.autoregressive(
        [a, b], Q, 1e-12, Q_pseudo=Q * turn**2, R_pseudo=1e-12 * turn**2
    )
    prior, y = model.stationary(), turn * np.cos(0.03 * np.arange(50))
    assert_close(prior.cov[0], [1, a / (1 - b)], 1e-5)
    assert_close(prior.pseudo_cov, turn**2 * prior.cov, 1e-15)
    assert_close(KalmanFilter(model, prior).filter(y, "output").output, y, 1e-6)
