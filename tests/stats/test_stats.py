"""Run as a program, it prints the table of the impropriety test in docs/statistics.md."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_close, noise, with_gaps
from scipy.signal import lfilter

import wlkf
from wlkf import stats


def improper(rng, *shape):
    z = noise(rng, *shape)
    return z + (0.3 + 0.4j) * np.roll(z, 1, axis=0).conj() + 0.5j * z.conj() + 2 - 1j


def pairwise_moment(z, lag, conjugate, remove_mean):
    d = z - remove_mean * np.nanmean(z, axis=0)
    times = [n for n in range(len(z)) if 0 <= n + lag < len(z)]
    products = [np.outer(d[n + lag], d[n].conj() if conjugate else d[n]) for n in times]
    return np.nanmean(products, axis=0)


def exact_circularity(z, remove_mean=True):
    parts = [(Fraction(v.real), Fraction(v.imag)) for v in z if v == v]
    if not parts:
        return np.nan
    a0, b0 = (remove_mean * sum(part) / len(parts) for part in zip(*parts, strict=True))
    aa, bb = sum((a - a0) ** 2 for a, _ in parts), sum((b - b0) ** 2 for _, b in parts)
    ab = sum((a - a0) * (b - b0) for a, b in parts)
    return float(((aa - bb) ** 2 + 4 * ab**2) / (aa + bb) ** 2) ** 0.5 if aa + bb else np.nan


@pytest.mark.parametrize("remove_mean", [True, False])
@pytest.mark.parametrize("lags", [[0, 3, -2], range(-40, 41)], ids=["products", "transform"])
@pytest.mark.parametrize("function", [stats.covariance, stats.pseudo_covariance])
def test_moments_are_means_over_the_pairs_present(rng, function, lags, remove_mean):
    z = with_gaps(rng, improper(rng, 90, 2)) * [1, 3]
    expected = [pairwise_moment(z, k, function is stats.covariance, remove_mean) for k in lags]
    assert_close(function(z, lags, remove_mean=remove_mean), expected, 1e-13)


def test_shapes_masks_and_undefined_moments(rng):
    z = improper(rng, 50, 3)
    assert isinstance(stats.covariance(z[:, 0]), complex)
    assert stats.covariance(z[:, 0], [1]).shape == (1,)
    assert stats.pseudo_covariance(z, 1).shape == (3, 3)
    assert stats.circularity(z).shape == (3,)
    assert stats.circularity(z, 5).shape == (50, 3)
    hidden = rng.random(z.shape) < 0.2
    masked = np.ma.masked_array(np.where(hidden, np.inf, z), hidden)
    half_nan = np.where(hidden, complex(1, np.nan), z)
    assert_close(stats.covariance(masked, 2), stats.covariance(half_nan, 2), 0)
    assert np.isnan(stats.covariance([1, np.nan, 2j, np.nan], 1))
    assert np.isnan(stats.circularity([np.nan, np.nan]))
    assert np.isnan(stats.circularity([0.1 + 0.3j] * 7))


def test_moments_serve_as_statistics_of_a_model(rng):
    z = rng.standard_normal((300, 1)) * [1 + 2j, 1e-6j, 1e6]
    normal = wlkf.ComplexNormal(0, stats.covariance(z), stats.pseudo_covariance(z))
    assert_close(normal.cov, np.cov(z.T, bias=True))


@pytest.mark.parametrize(("scale", "mean"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e13 - 3e12j)])
def test_circularity_at_any_scale_and_mean(rng, scale, mean):
    z = scale * with_gaps(rng, improper(rng, 200)) + mean
    assert stats.circularity(z) == pytest.approx(exact_circularity(z), abs=1e-14)


@pytest.mark.parametrize("remove_mean", [True, False])
@pytest.mark.parametrize("window", [2, 7, 30, 120])
def test_sliding_circularity_is_exact_after_loud_offset_and_missing_parts(rng, window, remove_mean):
    z = with_gaps(rng, improper(rng, 120))
    z[10:25] *= 1e15
    z[45:80] += 1e12j
    z[85:95], z[100:110] = np.nan, 0.1 + 0.7j
    expected = [exact_circularity(z[n - window : n], remove_mean) for n in range(window, 121)]
    actual = stats.circularity(z, window, remove_mean=remove_mean)
    assert_close(actual, [np.nan] * (window - 1) + expected, 1e-13)


def test_sliding_circularity_does_not_drift(rng):
    z = improper(rng, 300_000) + 1e3 * np.arange(300_000) // 100_000
    assert stats.circularity(z, 999)[-1] == pytest.approx(exact_circularity(z[-999:]), abs=1e-13)


def colored(rng, n, pole):
    return lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], noise(rng, n + 700))[700:]


def qpsk(rng, n):
    return (1 + 1j) * 1j ** rng.integers(4, size=n)


def holed(rng, z):
    return np.where((rng.random(len(z)) < 0.3) | (np.arange(len(z)) * 4 // len(z) == 1), np.nan, z)


def burst(z):
    return z * np.where(np.arange(len(z)) < len(z) // 5, 10, 1)


PROPER = {
    "white": noise,
    "AR(1), pole 0.9": lambda rng, n: colored(rng, n, 0.9),
    "AR(1), pole 0.99": lambda rng, n: colored(rng, n, 0.99),
    "AR(1), pole 0.99 exp(0.3j)": lambda rng, n: colored(rng, n, 0.99 * np.exp(0.3j)),
    "pole 0.99 in white noise": lambda rng, n: colored(rng, n, 0.99) + noise(rng, n),
    "random walk": lambda rng, n: noise(rng, n).cumsum(),
    "QPSK": qpsk,
    "QPSK, 8 samples a symbol": lambda rng, n: qpsk(rng, n).repeat(8)[:n],
    "heavy tails (Student, 3)": lambda rng, n: noise(rng, n) * rng.standard_t(3, n),
    "pole 0.95, a fifth 20 dB louder": lambda rng, n: burst(colored(rng, n, 0.95)),
    "white, half missing": lambda rng, n: holed(rng, noise(rng, n)),
    "pole 0.9, half missing": lambda rng, n: holed(rng, colored(rng, n, 0.9)),
}


def p_values(signal, n, runs, circularity=0, lag=0):
    rng = np.random.default_rng(2012)
    mix = 1j * np.tan(np.arcsin(circularity) / 2)
    signals = (signal(rng, n) for _ in range(runs))
    return np.array([stats.impropriety_test(z + mix * z.conj() + 5, lag).pvalue for z in signals])


@pytest.mark.parametrize("name", PROPER)
def test_false_alarms_stay_within_the_level(name):
    # A true rate of 5 % gives more than 18 of 200 once in 170 seeds.
    assert (p_values(PROPER[name], 1000, 200) < 0.05).sum() <= 18


def test_p_values_of_white_noise_are_near_uniform():
    p = p_values(noise, 1000, 600)
    assert [(p < level).mean() for level in (0.1, 0.5)] == pytest.approx([0.1, 0.5], abs=0.05)


def test_false_alarms_with_several_channels_and_lags():
    p = p_values(lambda rng, n: noise(rng, n, 2) @ [[1, 1j], [0, 1]], 300, 100, lag=range(3))
    assert (p < 0.05).sum() <= 11


@pytest.mark.parametrize(("name", "circularity"), [("white", 0.2), ("AR(1), pole 0.9", 0.6)])
def test_power(name, circularity):
    assert (p_values(PROPER[name], 1000, 100, circularity) < 0.05).mean() > 0.9


def test_impropriety_between_samples_and_between_channels(rng):
    z = noise(rng, 2001)
    echo, pair = z[1:] + 0.5j * z[:-1].conj(), np.stack([z, z.conj()], axis=1)
    assert stats.impropriety_test(echo).pvalue > 0.01
    assert stats.impropriety_test(echo, range(3)).pvalue < 1e-20
    assert stats.impropriety_test(pair).pvalue < 1e-20


def test_degenerate_signals_and_invariance(rng):
    assert stats.impropriety_test(rng.standard_normal(200)).pvalue < 1e-6
    assert stats.impropriety_test(rng.permutation([1j, -1j] * 100)).pvalue < 1e-6
    assert stats.impropriety_test(rng.permutation([1, 1j, -1, -1j] * 50)).pvalue > 0.99
    assert stats.impropriety_test([0.1j] * 50) == (0, 1)
    z = improper(rng, 200)
    assert stats.impropriety_test(z * (3e-200 + 1e-200j)) == pytest.approx(
        stats.impropriety_test(z), rel=1e-9
    )


def test_estimator_is_equation_2(rng):
    x = improper(rng, 80, 3)
    y = x @ noise(rng, 3, 2) + x.conj() @ noise(rng, 3, 2) + noise(rng, 80, 2)
    a, b, inv = x - x.mean(0), y - y.mean(0), np.linalg.inv
    R, P, Ryx, Pyx = a.T @ a.conj(), a.T @ a, b.T @ a.conj(), b.T @ a
    D = inv(R - P @ inv(R.conj()) @ P.conj())
    E = -D @ P @ inv(R.conj())
    wide, strict = stats.linear_estimator(x, y), stats.linear_estimator(x, y, widely_linear=False)
    assert_close(wide.weights, Ryx @ D + Pyx @ E.conj())
    assert_close(wide.weights_conj, Ryx @ E + Pyx @ D.conj())
    assert_close(strict.weights, Ryx @ inv(R))
    assert not strict.weights_conj.any()
    assert_close(wide.predict(x).mean(0), y.mean(0))


def test_estimator_skips_gaps_and_takes_mixed_units(rng):
    x, units = improper(rng, 60, 2), np.array([1e-100, 1e100])
    y = x @ [1j, 2] + x.conj() @ [3, -1j]
    fit = stats.linear_estimator(with_gaps(rng, x) * units, with_gaps(rng, y), remove_mean=False)
    assert_close(fit.weights * units, [1j, 2])
    assert_close(fit.weights_conj * units, [3, -1j])
    assert fit.offset == 0
    assert np.isnan(fit.predict([[1, np.nan], [1, 1]])).tolist() == [True, False]


@pytest.mark.parametrize(("mean", "dtype"), [(0, complex), (1e6, complex), (0, np.complex64)])
def test_regressors_on_a_line_share_the_weight(rng, mean, dtype):
    t, y, turn = rng.standard_normal(500), noise(rng, 500), np.exp(0.7j)
    slope = np.polyfit(t, y, 1)[0]
    x = np.stack([turn * (t + mean), np.full(500, 0.3), np.zeros(500)], axis=1).astype(dtype)
    fit = stats.linear_estimator(x, y)
    assert_close(fit.weights, [slope / turn / 2, 0, 0], 1e-6)
    assert_close(fit.weights_conj, [slope * turn / 2, 0, 0], 1e-6)


def test_prediction_gain():
    y, error = np.array([5 + 2j, 5 - 2j, 100, np.nan]), np.array([0.2, 0.2, np.nan, 100])
    assert stats.prediction_gain(y, error) == pytest.approx(20)
    assert stats.prediction_gain(1e200 * y, 1e-200 * error) == pytest.approx(8020)
    assert_close(stats.prediction_gain(np.c_[y, y], np.c_[error, 10 * error]), [20, 0])
    assert stats.prediction_gain([1, 2], [0, 0]) == np.inf


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: stats.covariance([]), ValueError, "z must .* not be empty"),
        (lambda: stats.covariance(np.ones((2, 2, 2))), ValueError, r"got \(2, 2, 2\)"),
        (lambda: stats.covariance([1, np.inf]), ValueError, "z is infinite at sample 1"),
        (lambda: stats.covariance([1, 2], -2), ValueError, "lag is -2, but z has only 2"),
        (lambda: stats.covariance([1, 2], 0.5), TypeError, "lag must hold plain integers"),
        (lambda: stats.covariance([1, 2], remove_mean=0), TypeError, "remove_mean"),
        (lambda: stats.circularity([1, 2, 3], 4), ValueError, "window must be from 2 to 3"),
        (lambda: stats.impropriety_test(range(15)), ValueError, "15 pairs .* needs 16"),
        (lambda: stats.linear_estimator([1, 2], [1]), ValueError, "equally long"),
        (lambda: stats.linear_estimator([1, np.nan], [np.nan, 1]), ValueError, "no sample"),
        (lambda: stats.linear_estimator([1], [1]).predict([[1, 2]]), ValueError, "x must have"),
        (lambda: stats.prediction_gain([1, 2], [1]), ValueError, r"got \(2,\) and \(1,\)"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


if __name__ == "__main__":
    for name, signal in PROPER.items():
        short, long = p_values(signal, 200, 4000), p_values(signal, 5000, 4000)
        alarms = [(short < 0.05).mean(), (long < 0.05).mean(), (long < 0.01).mean()]
        power = [(p_values(signal, 5000, 500, c) < 0.05).mean() for c in (0.1, 0.5)]
        cells = [f"{100 * rate:.1f}" for rate in alarms] + [f"{100 * rate:.0f}" for rate in power]
        print(f"| {name} | {' | '.join(cells)} |")
