"""Espinosa-Pulido and others, "Widely linear Markov signals"."""

import common
import numpy as np

from wlkf.markov import MarkovModel

TIMES, TRAJECTORIES = np.arange(1, 101), 50_000


def r(t, s):
    return (t / 100 + 1) ** (1 / 6) * (s / 100) ** 4


def c(t, s):
    return 1j * (s / 100) ** 4


MODELS = {
    name: MarkovModel.from_correlations(r, c, times=TIMES, widely_linear=wide)
    for name, wide in (("model 1", False), ("model 2", True))
}
later, earlier = np.maximum.outer(TIMES, TIMES), np.minimum.outer(TIMES, TIMES)
moments = {"true": (r(later, earlier), c(later, earlier))}
for name, model in MODELS.items():
    x = model.simulate(TRAJECTORIES, rng=0)
    moments[name] = x @ x.conj().T / TRAJECTORIES, x @ x.T / TRAJECTORIES

with common.figure("d-figure-1", columns=3, rows=2) as panels:
    for column, (name, pair) in zip(panels.T, moments.items(), strict=True):
        common.show(
            f"{name}: largest error in r and in c",
            abs(np.subtract(pair, moments["true"])).max(axis=(1, 2)),
            3,
        )
        for axes, values, what in zip(
            column, (pair[0].real, pair[1].imag), ("Re r", "Im c"), strict=True
        ):
            shades = axes.contourf(TIMES, TIMES, values, np.arange(-0.05, 1.2, 0.1), cmap="Blues")
            axes.set(title=f"{what}, {name}", xlabel="s", ylabel="t")
    axes.figure.colorbar(shades, ax=panels)

with common.figure("d-figure-2") as panels:
    for axes, t in zip(panels, (60, 90), strict=True):
        for (name, pair), style in zip(moments.items(), ("-", ":", "--"), strict=True):
            axes.plot(TIMES, pair[1][t - 1].imag, style, label=name)
        axes.set(xlabel="s", ylabel=f"Im c({t}, s)")
    panels[0].legend(fontsize=8)


def error(name, pseudo):
    """That of the estimate of x[t] from y[t:], which does not depend on the samples."""
    return MODELS[name].reversed().filter(np.zeros(100), R=1, R_pseudo=pseudo).cov


with common.figure("d-figure-3") as (left, right):
    strict = error("model 1", 0)
    for label, values, style in (
        ("strictly linear", strict, "--"),
        ("widely linear, n₂ = 0.25", error("model 2", 0.25), ":"),
        ("widely linear, n₂ = 0.8", error("model 2", 0.8), "-"),
    ):
        left.plot(TIMES, values, style, label=label)
        common.show(
            f"{label}: t = 50, 100; DE", [values[49], values[99], np.mean(strict - values)], 4
        )
    left.set(xlabel="t", ylabel="error")
    left.legend(fontsize=8)
    pseudos = np.arange(0, 1, 0.02)
    right.plot(pseudos, [np.mean(strict - error("model 2", each)) for each in pseudos])
    right.set(xlabel="n₂", ylabel="mean advantage DE")
