"""What the papers' scripts share: their signals, and how they show results."""

import contextlib
import io
import os
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.integrate import solve_ivp

import wlkf

sys.path.append(str(Path(__file__).parents[1]))
import recordings

FOLDER = Path(os.environ.get("WLKF_FIGURES", "build/papers"))
DEGREES = np.linspace(0, 1, 6)  # of noncircularity
FILTERS = {"CCKF": False, "ACKF": True}


def lorenz(count=10_000):
    """x + jy of the usual attractor, every 0.01."""

    def slope(_, v):
        return 10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]

    times = 10 + 0.01 * np.arange(count)
    return [1, 1j, 0] @ solve_ivp(slope, (0, times[-1]), [1, 1, 1], t_eval=times, rtol=1e-9).y


def ikeda(count=10_000):
    z = np.zeros(100 + count, complex)
    for n in range(1, len(z)):
        z[n] = 1 + 0.9 * z[n - 1] * np.exp(1j * (0.4 - 6 / (1 + abs(z[n - 1]) ** 2)))
    return z[100:]


def wind(recording=recordings.sonic_wind):
    """A recording, or None with a word of why not."""
    try:
        return recording()
    except SystemExit as absence:
        print(f"The wind is left out. {absence}")


def centred(z):
    return z - z[: len(z) // 2].mean(axis=0)


def late_gain(z, error):
    """The prediction gain on the second half, as a mean over any channels."""
    return np.mean(wlkf.stats.prediction_gain(z[len(z) // 2 :], error[len(z) // 2 :]))


def gains_against_noncircularity(panels, model, count=200_000):
    """var(y) over the filtered error, in theory and measured, for each noise in turn."""
    for axes, noise in zip(panels, ("Q_pseudo", "R_pseudo"), strict=True):
        models = [model.replace(**{noise: degree * getattr(model, noise[0])}) for degree in DEGREES]
        power = model.stationary().cov[0, 0].real + model.R.real.item()
        runs = [each.simulate(count, rng=0) for each in models]
        for name, wide in FILTERS.items():
            theory = [wlkf.analysis.steady_state(each, wide).mse[0] for each in models]
            measured = [
                np.mean(abs(wlkf.KalmanFilter(each, None, wide).filter(y).state - x)[:, 0] ** 2)
                for each, (x, y) in zip(models, runs, strict=True)
            ]
            (line,) = axes.plot(DEGREES, 10 * np.log10(power / np.array(theory)), label=name)
            axes.plot(
                DEGREES, 10 * np.log10(power / np.array(measured)), "o", color=line.get_color()
            )
            show(f"{name} against {noise}", 10 * np.log10(power / np.array(measured)))
        label_noise(axes, noise, "gain (dB)")


def label_noise(axes, noise, ylabel):
    which = "state" if noise == "Q_pseudo" else "observation"
    axes.set(xlabel=f"noncircularity of the {which} noise", ylabel=ylabel)
    axes.legend(fontsize=8)


def scatter(axes, z, title):
    axes.plot(z.real, z.imag, ".", markersize=2)
    axes.set(title=title, xlabel="real", ylabel="imaginary")
    axes.set_aspect("equal", "datalim")


def show(label, values, digits=2):
    print(f"{label:44}", *(f"{value:{digits + 5}.{digits}f}" for value in np.ravel(values)))


@contextlib.contextmanager
def figure(name, columns=2, rows=1):
    """Its axes. It is saved with few colours, which keeps the file small."""
    print(f"\n{name}")
    picture = Figure((min(10, 4.4 * columns), 2.9 * rows), dpi=80, layout="constrained")
    yield picture.subplots(rows, columns)
    picture.savefig(data := io.BytesIO(), format="png")
    FOLDER.mkdir(parents=True, exist_ok=True)
    small = Image.open(data).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    small.save(FOLDER / f"{name}.png", optimize=True)
