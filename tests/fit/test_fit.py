import itertools

import numpy as np
import pytest
import satellites
from helpers import AR4, assert_close, noise, random_model, random_prior, with_gaps
from reference import NAMES, JointGaussian
from scipy.optimize import minimize
from statsmodels.datasets import nile

from wlkf import ComplexNormal, KalmanFilter, LinearModel, fit

pytestmark = pytest.mark.usefixtures("isa")
AR = LinearModel.autoregressive
TRUTHS = {
    "AR(1)": AR([0.9j], Q_pseudo=0.5j, R_pseudo=-0.7),
    "AR(4)": AR(AR4, Q_pseudo=0.9),
    "conjugate": AR([0.7 + 0.5j, -0.5j], 1, 0.5, coefficients_conj=[0.2j, -0.1], R_pseudo=0.3j),
    "no noise": AR([0.5j, 0.3], R=0, Q_pseudo=0.4),
    "real noise": AR([0.8j, 0.1], Q_pseudo=1, R_pseudo=-1),
    "one late lag": AR([0, 0, 0, 0, 0, 0.8j], R=0.3),
}


def stationary_samples(model, count, seed):
    return model.simulate(count, seed, model.stationary())[1][:, 0]


def loss(model, truth):
    """Nats a sample on fresh data."""
    y = stationary_samples(truth, 100_000, 99)
    true, fitted = (KalmanFilter(m, m.stationary()).filter(y, "loglik") for m in (truth, model))
    return np.mean(true.loglik - fitted.loglik)


@pytest.mark.parametrize("name", TRUTHS)
def test_autoregressive_finds_the_order_and_loses_little(name):
    truth = TRUTHS[name]
    result = fit.autoregressive(stationary_samples(truth, 20_000, 1))
    assert result.converged
    assert result.order == result.model.n_states == truth.n_states
    assert loss(result.model, truth) < 0.005


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_gaps_a_mean_and_any_scale(rng, scale):
    variance = scale**2
    truth = AR([1.2j, 0.6], variance, variance, Q_pseudo=0.8j * variance, mean=(300 - 40j) * scale)
    y = with_gaps(rng, stationary_samples(truth, 10_000, 2), 0.05)
    y[3000:3500] = np.nan
    result = fit.autoregressive(y, max_order=4)
    assert result.model.n_states == 2
    assert loss(result.model, truth) < 0.005
    assert abs(result.prior.mean[0] / scale - (300 - 40j)) < 0.1


def test_the_likelihood_is_the_joint_gaussians_and_at_its_maximum():
    y = stationary_samples(AR([0.7 + 0.5j], mean=1j), 80, 3)
    result = fit.autoregressive(y, order=1, widely_linear=False)
    model = result.model
    assert model == model.strictly_linear()

    def minus_loglik(v):
        a, mean = complex(*v[:2]), complex(*v[2:4])
        lags = np.subtract.outer(np.arange(80), np.arange(80))
        cov = np.where(lags >= 0, a, a.conjugate()) ** abs(lags) * v[4] ** 2 / (1 - abs(a) ** 2)
        cov += v[5] ** 2 * np.eye(80)
        fit = (y - mean).conj() @ np.linalg.solve(cov, y - mean)
        return np.linalg.slogdet(np.pi * cov)[1] + fit.real if abs(a) < 1 else np.inf

    a, mean = model.F.item(), result.prior.mean.item()
    found = [a.real, a.imag, mean.real, mean.imag, *np.sqrt([model.Q.item(), model.R.item()]).real]
    assert -minus_loglik(found) == pytest.approx(result.loglik, rel=1e-10)
    assert -minimize(minus_loglik, found, method="Nelder-Mead").fun < result.loglik + 0.002
    assert (np.diff(result.history) > 0).all()


@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
def test_samples_on_a_line(turn):
    truth = AR([1.2, -0.6], Q_pseudo=turn**2, R_pseudo=turn**2, mean=2 + 1j)
    result = fit.autoregressive(stationary_samples(truth, 10_000, 4), max_order=4)
    assert result.model.n_states == 2
    assert 0 < loss(result.model, truth) < 0.005


@pytest.mark.parametrize("kind", ["white", "random walk", "tone", "noisy tone"])
def test_signals_at_the_edge_of_the_family_are_still_predicted_well(rng, kind):
    white, tone = (
        (rng.standard_normal((3000, 2)) / np.sqrt(2)).view(complex)[:, 0],
        np.exp(0.3j * np.arange(3000)),
    )
    y, least = {
        "white": (white, 1),
        "random walk": (white.cumsum(), 1),
        "tone": (tone, 1e-6),
        "noisy tone": (tone + 0.1 * white, 0.01),
    }[kind]
    result = fit.autoregressive(y, max_order=3)
    innovation = KalmanFilter(result.model, result.prior).filter(y, "innovation").innovation
    assert np.mean(abs(innovation[100:]) ** 2) < 1.1 * least


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, 2j, 3]}, "y has 3 samples, and order 1 needs at least 25"),
        ({"y": np.full(100, 0.1j)}, "y is constant"),
        ({"y": [0, np.inf] * 50}, "y is infinite at sample 1"),
        ({"y": np.ones((100, 2, 2))}, r"y must have shape \(T,\)"),
        ({"y": np.arange(100), "order": 0}, "order must be from 1"),
    ],
)
def test_autoregressive_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.autoregressive(**arguments)


SUBSETS = [[name] for name in NAMES] + [list(NAMES), ["F", "Q", "H", "R"], ["F_conj", "R_pseudo"]]


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_em_gains_at_every_step_and_moves_only_what_it_is_told(rng, names):
    truth, start, prior = random_model(rng, 2, 2), random_model(rng, 2, 2), random_prior(rng, 2)
    y = with_gaps(rng, truth.simulate(40, rng, prior)[1])
    result = fit.em(start, y, names, prior, iterations=6, tolerance=1e-30)
    assert len(result.history) == 7 or result.history[-1] - result.history[-2] < 1e-9
    assert (np.diff(result.history) >= 0).all()
    expected = JointGaussian(result.model, 40, prior).given(y)["loglik"]
    assert result.loglik == pytest.approx(expected, rel=1e-9)
    assert result.model == result.model.replace()  # still a valid model
    for name in NAMES:
        assert np.array_equal(getattr(result.model, name), getattr(start, name)) != (name in names)


@pytest.mark.parametrize(
    "names",
    [["F", "state_offset"], ["H_conj"], ["Q"], ["R", "R_pseudo"], ["R_pseudo"]],
    ids="+".join,
)
def test_em_ends_where_the_joint_gaussian_is_flat(rng, names):
    truth = random_model(rng, 1, 2)
    truth = truth.replace(Q=truth.Q + 1, R=truth.R + 10 * np.eye(2))
    y = with_gaps(rng, truth.simulate(80, rng)[1])
    result = fit.em(truth, y, names, iterations=2000, tolerance=1e-11)
    assert result.converged
    for name, unit in itertools.product(names, (1, 1j)):
        value = getattr(result.model, name)
        direction = unit * rng.standard_normal(value.shape)
        if name[0] in "QR":
            direction = direction + (direction.T if "pseudo" in name else direction.conj().T)
        up, down = (
            JointGaussian(result.model.replace(**{name: value + step * direction}), 80).given(y)
            for step in (1e-5, -1e-5)
        )
        assert abs(up["loglik"] - down["loglik"]) / 2e-5 < 0.01


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_em_keeps_the_structure_of_an_autoregressive_model(scale):
    variance = scale**2
    truth = AR([1.2j, 0.6], variance, variance / 2, Q_pseudo=0.8j * variance)
    start, prior = AR([0.5j, 0], variance, variance), ComplexNormal(0, variance)
    y = stationary_samples(truth, 3000, 5)
    model = fit.em(start, y, ("F", "Q", "Q_pseudo", "R"), prior, tolerance=1e-5).model
    assert_close(model.F, truth.F, 0.05)
    assert_close(model.F[1], [1, 0], 1e-9)
    assert not model.Q[1].any()
    assert_close(model.Q_pseudo, truth.Q_pseudo, 0.15)


def test_em_refuses():
    model = LinearModel(1, 1, 1, 1)
    with pytest.raises(ValueError, match="a name in estimate cannot be 'q'; did you mean 'Q'"):
        fit.em(model, [1, 2], "q")
    with pytest.raises(ValueError, match="y has no samples"):
        fit.em(model, [np.nan])


def test_em_learns_an_autoregression_with_no_noise_through_gaps(rng):
    y = stationary_samples(AR([0.5, 0.3], R=0), 1000, 6)
    y[rng.random(1000) < 0.3] = np.nan
    start = AR([0.5, 0.3], Q=3, R=0)
    assert fit.em(start, y, "Q", start.stationary()).model.Q[0, 0] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
def test_em_on_real_data_from_a_circular_start(turn):
    """The variances of Durbin and Koopman, Time Series Analysis by State Space Methods."""
    y = turn * nile.load_pandas().data["volume"].to_numpy()
    result = fit.em(LinearModel(1, 1, 1000, 10_000), y, prior=ComplexNormal(0, 1e12))
    assert result.converged
    assert result.model.Q.item() == pytest.approx(1469.1, rel=0.005)
    assert result.model.R.item() == pytest.approx(15_099, rel=0.005)


@pytest.mark.parametrize(
    ("R_pseudo", "asked", "chosen"),
    [
        (0, "auto", "circular"),
        (0.7j, "auto", "improper"),
        (0, "improper", "improper"),
        (0.7j, "circular", "circular"),
    ],
)
def test_the_noise_is_chosen_or_forced(R_pseudo, asked, chosen):
    y = stationary_samples(AR([0.9j], Q_pseudo=0.5, R_pseudo=R_pseudo), 10_000, 7)
    result = fit.autoregressive(y, max_order=3, noise=asked)
    assert (result.noise, result.order) == (chosen, result.model.n_states)
    assert (abs(result.model.R_pseudo.item()) < 1e-12) == (chosen == "circular")
    assert abs(result.model.R_pseudo.item() - R_pseudo * (chosen == "improper")) < 0.1


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ("usual", None),
        ("no noise", "no white noise"),
        ("white", "like white noise"),
        ("tone", "unit circle"),
        ("echo", "poor maximum"),
    ],
)
def test_a_fit_says_what_is_doubtful(rng, kind, note):
    white = noise(rng, 10_000)
    y = {
        "usual": stationary_samples(TRUTHS["AR(1)"], 10_000, 8),
        "no noise": np.convolve(white, 0.9 ** np.arange(200))[:10_000].cumsum(),
        "white": white,
        "tone": np.exp(0.3j * np.arange(10_000)) + 0.1 * white,
        "echo": white + 0.8 * np.roll(white, 10),
    }[kind]
    notes = fit.autoregressive(y, max_order=3).notes
    assert note in " ".join(notes) if note else notes == ()


@pytest.mark.parametrize("name", satellites.BURSTS)
@pytest.mark.parametrize("variance", [1, 2])
def test_a_fit_denoises_a_satellite_nearly_as_well_as_least_squares(data, name, variance):
    assert max(satellites.excess_db(data, name, variance, seed) for seed in range(2)) < 0.75


@pytest.mark.parametrize("name", satellites.BURSTS)
def test_crowded_poles_of_an_oversampled_recording_do_not_ruin_the_fit(data, name):
    start, stop = (round(48_000 * time) for time in satellites.BURSTS[name][:2])
    z = satellites.analytic(data, name)[start:stop]
    y = satellites.with_noise(z, 0.01, 0)
    found = fit.autoregressive(y)
    output = KalmanFilter(found.model, found.prior).filter(y, "output").output
    assert satellites.error_db(output, z) < satellites.least_squares_db(y, z)
