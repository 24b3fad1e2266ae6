"""Dini and Mandic, "Class of Widely Linear Complex Kalman Filters"."""

import common
import numpy as np

import wlkf

AR1 = wlkf.LinearModel(F=0.9, H=1, Q=1, R=1)
HORIZONS = range(1, 11)


def ellipse(normal):
    """The curve at two standard deviations."""
    values, axes = np.linalg.eigh(wlkf.dual.statistics_to_real(normal.cov, normal.pseudo_cov))
    angles = np.linspace(0, 2 * np.pi, 100)
    offsets = 2 * axes * np.sqrt(values) @ [np.cos(angles), np.sin(angles)]
    return offsets + np.array([normal.mean.real, normal.mean.imag])


with common.figure("b-figure-1") as panels:
    for axes, pseudo in zip(panels, (0, 0.008), strict=True):
        x = wlkf.ComplexNormal(0.5, 0.01, pseudo)
        y = np.cos(x.sample(1_000_000, rng=0)[:, 0])
        common.scatter(axes, y[:1500], f"cos x, for a pseudo-variance of {pseudo}")
        moments = [y.mean(), wlkf.stats.covariance(y), wlkf.stats.pseudo_covariance(y)]
        common.show(f"{pseudo}, sampled: mean, cov, pseudo_cov", np.real(moments), 5)
        for name, wide in (("complex UT", False), ("augmented UT", True)):
            found = wlkf.unscented_transform(np.cos, x, widely_linear=wide)
            axes.plot(*ellipse(found), "-" if wide else "--", label=name)
            moments = [found.mean[0], found.cov[0, 0], found.pseudo_cov[0, 0]]
            common.show(f"{pseudo}, {name}", np.real(moments), 5)
        axes.legend(fontsize=8)

with common.figure("b-figure-2") as panels:
    for axes, degree in zip(panels, (0, 0.9), strict=True):
        common.scatter(axes, AR1.replace(Q_pseudo=degree).simulate(2000, rng=0)[0], f"K = {degree}")

with common.figure("b-figure-3") as panels:
    common.gains_against_noncircularity(panels, AR1)

# The paper gives no variances. These keep the state clear of arctan's singularities at ±j.
with common.figure("b-figure-4") as panels:
    prior = wlkf.ComplexNormal(0, 0.005)
    for axes, noise in zip(panels, ("Q_pseudo", "R_pseudo"), strict=True):
        plain = wlkf.NonlinearModel(0.9, np.arctan, 0.005, 0.005, vectorized=True)
        models = [plain.replace(**{noise: 0.005 * degree}) for degree in common.DEGREES]
        runs = [model.simulate(20_000, 0, prior) for model in models]
        for name, kind, style in (
            ("EKF", wlkf.ExtendedKalmanFilter, "o-"),
            ("UKF", wlkf.UnscentedKalmanFilter, "x--"),
        ):
            for front, wide in (("C", False), ("AC", True)):
                errors = [
                    kind(model, prior, wide).filter(y).state - x
                    for model, (x, y) in zip(models, runs, strict=True)
                ]
                levels = 10 * np.log10(np.mean(np.abs(errors) ** 2, axis=(1, 2)))
                axes.plot(common.DEGREES, levels, style, label=front + name)
                common.show(f"{front}{name} against {noise}", levels)
        common.label_noise(axes, noise, "mean square error (dB)")

print("\nEquation 74: the excess error in % for h(x) = x + c x² / 2, at |c| = 0.1 and 0.2")
for name, kind in (("CEKF", wlkf.ExtendedKalmanFilter), ("CUKF", wlkf.UnscentedKalmanFilter)):
    for noise in ({}, {"Q_pseudo": 0.25}, {"R_pseudo": 0.25}):
        errors = []
        for c in (0, 0.1, -0.1, 0.2, -0.2):  # on the same draws, so that chance cancels
            model = wlkf.NonlinearModel(
                0.5, lambda x, c=c: x + c * x**2 / 2, 0.25, 0.25, **noise, vectorized=True
            )
            x, y = model.simulate(20_000, rng=0)
            errors.append(np.mean(abs(kind(model, None, False).filter(y).state - x) ** 2))
        excess = np.reshape(errors[1:], (2, 2)).mean(axis=1) / errors[0] - 1
        common.show(f"{name}, {next(iter(noise), 'circular')}", 100 * excess)

print("\nForecasts 1, 3 and 10 steps ahead: the error in dB, and over the forecast's own variance")
model = wlkf.NonlinearModel(
    lambda x: 0.95 * x * np.exp(0.2j * np.tanh(x.real)),
    np.arcsinh,
    0.01,
    0.02,
    0.009,
    vectorized=True,
)
x, y = model.simulate(10_000, rng=0, prior=wlkf.ComplexNormal(0, 0.1))
for name, kind in (("EKF", wlkf.ExtendedKalmanFilter), ("UKF", wlkf.UnscentedKalmanFilter)):
    for front, wide in (("C", False), ("AC", True)):
        kf, squares, variances = kind(model, wlkf.ComplexNormal(0, 0.1), wide), [], []
        for t in range(5, len(y) - 10, 5):
            kf.filter(y[t - 5 : t])
            ahead = kf.forecast(10)
            squares.append(abs(ahead.state - x[t : t + 10])[[0, 2, 9], 0] ** 2)
            variances.append(ahead.cov[[0, 2, 9], 0, 0].real)
        mse = np.mean(squares, axis=0)
        common.show(front + name, [10 * np.log10(mse), mse / np.mean(variances, axis=0)])

with common.figure("b-figure-5") as panels:
    for axes, (name, z) in zip(
        panels, {"Lorenz": common.lorenz(), "wind": common.wind()}.items(), strict=True
    ):
        axes.set(title=name, xlabel="samples ahead", ylabel="prediction gain (dB)")
        if z is None:
            continue
        z = common.centred(z) / z.std()
        for front, wide in (("C", False), ("AC", True)):
            for kind, rule, style in (
                (
                    "KF" if wide else "CKF",
                    wlkf.KalmanRegression(4, Q=1e-6, R=0.01, widely_linear=wide),
                    "o-",
                ),
                ("LMS", wlkf.LMS(4, 0.005, widely_linear=wide), "x--"),
            ):
                gains = [
                    common.late_gain(z, wlkf.Predictor(rule, h).filter(z).error) for h in HORIZONS
                ]
                axes.plot(HORIZONS, gains, style, label=front + kind)
                common.show(f"{name}, {front}{kind}, 1 and 10 ahead", gains[::9])
        axes.legend(fontsize=8)

# The paper gives no start. This target sets out from the origin.
with common.figure("b-figure-6") as panels:
    model = wlkf.apps.bearings_only(
        [-1200 + 1300j, 1000 + 1500j], 0.5, 0.025, 0.005, Q_pseudo=0.9 * 0.025
    )
    prior = wlkf.ComplexNormal([0, 3 + 2j], [100, 0.01])
    runs = [model.simulate(400, seed, prior) for seed in range(100)]
    for name, options, style in (
        ("CUKF, the points of (62)", {"widely_linear": False, "circular_points": False}, ":"),
        ("CUKF, circular points", {"widely_linear": False}, "--"),
        ("ACUKF", {}, "-"),
    ):
        errors = [
            wlkf.UnscentedKalmanFilter(model, prior, **options).filter(y).state - x for x, y in runs
        ]
        mse = np.mean(np.abs(errors) ** 2, axis=0)
        common.show(f"{name}: position, velocity", mse.mean(axis=0), 3)
        for axes, part, what in zip(panels, mse.T, ("position", "velocity"), strict=True):
            axes.plot(10 * np.log10(part), style, label=name)
            axes.set(xlabel="sample", ylabel=f"mean square error of {what} (dB)")
    panels[0].legend(fontsize=8)
