"""The commands' pictures. They need the extra ``plot``."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.extras import require
from .._support.files import write_atomically
from .._support.types import Array

if TYPE_CHECKING:
    from ..assess import PredictionGains, Survey
    from ..io import Reader
    from ..pipeline import GridSummary
    from ..radio import Symbols

_FORMATS = (".png", ".svg", ".pdf")
_GREY, _TRACE_SAMPLES = "0.65", 600


def check(path: str | None) -> None:
    """Fail before the work, if the picture could not be drawn after it."""
    if path is None:
        return
    if not path.lower().endswith(_FORMATS):
        raise ValueError(f"cannot tell how to draw {path}: name it {', '.join(_FORMATS)}")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"cannot write {path}: there is no such folder")
    require("matplotlib.figure", "plot")


@contextlib.contextmanager
def _figure(
    path: str, reader: "Reader", rows: int, columns: int = 1, **options: Any
) -> Iterator[Any]:
    figure = require("matplotlib.figure", "plot").Figure(
        (10, 1.2 + 2.7 * rows), layout="constrained"
    )
    figure.suptitle(
        os.path.basename(reader.label).encode(errors="replace").decode(), parse_math=False
    )
    with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
        yield figure.subplots(rows, columns, **options)
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        with write_atomically(path) as file:
            figure.savefig(file, format=path[-3:].lower(), dpi=110)


def _time_axis(reader: "Reader", count: float) -> tuple[float, str]:
    """What a sample is on the axis, and its label."""
    if not reader.sample_rate:
        return 1, "sample"
    units = (
        ("days", 86_400),
        ("hours", 3600),
        ("minutes", 60),
        ("s", 1),
        ("ms", 1e-3),
        ("µs", 1e-6),
    )
    name, size = next((u for u in units if count / reader.sample_rate >= 2 * u[1]), units[-1])
    return 1 / reader.sample_rate / size, f"time ({name})"


def _parts(reader: "Reader") -> tuple[str, str]:
    return ("east", "north") if reader.kind in ("from", "toward") else ("real", "imaginary")


def survey(
    path: str, reader: "Reader", signals: Mapping[str, Array], surveys: Mapping[str, "Survey"]
) -> None:
    with _figure(path, reader, len(signals), 2, width_ratios=(1, 2.2), squeeze=False) as rows:
        for (plane, course), (name, z) in zip(rows, signals.items(), strict=True):
            found, shown = surveys[name], np.random.default_rng(0).permutation(z)[:6000]
            plane.plot(shown.real, shown.imag, ".", markersize=2, alpha=0.4, rasterized=True)
            plane.set(xlabel=_parts(reader)[0], ylabel=_parts(reader)[1], title=name)
            plane.set_aspect("equal", "datalim")
            step, label = _time_axis(reader, len(z))
            course.stairs(
                found.powers / np.nanmax(found.powers),
                found.edges * step,
                color="0.88",
                fill=True,
                label="power, of its peak",
            )
            course.stairs(
                found.circularities,
                found.edges * step,
                baseline=None,
                linewidth=2,
                label="circularity",
            )
            course.axhline(
                found.circularity,
                color="C1",
                linestyle="--",
                label=f"overall: {found.circularity:.3f}",
            )
            course.set(xlabel=label, ylim=(-0.03, 1.25), yticks=np.arange(6) / 5)
            course.legend(ncols=3, loc="upper center", frameon=False)


def traces(path: str, reader: "Reader", z: Array, output: Array) -> None:
    """The first channel's most lively stretch."""
    z, output = (
        a.reshape(len(a), -1)[: len(output), 0] if len(output) else np.zeros(0) for a in (z, output)
    )
    starts = range(0, max(1, len(z) - _TRACE_SAMPLES), _TRACE_SAMPLES // 2)
    start = max(starts, key=lambda at: np.var(output[at : at + _TRACE_SAMPLES]) if len(z) else 0)
    shown = np.arange(len(z))[start : start + _TRACE_SAMPLES]
    step, label = _time_axis(reader, start + _TRACE_SAMPLES)
    with _figure(path, reader, 2, sharex=True) as rows:
        for axes, part, name in zip(rows, (np.real, np.imag), _parts(reader), strict=True):
            axes.plot(
                shown * step,
                np.where(np.isnan(z), np.nan, part(z))[shown],
                ".",
                color=_GREY,
                markersize=4,
                label="recorded",
            )
            axes.plot(shown * step, part(output[shown]), linewidth=1.2, label="estimated")
            axes.set_ylabel(name)
        rows[0].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        rows[1].set_xlabel(label)


def gains(path: str, reader: "Reader", by_horizon: Mapping[int, "PredictionGains"]) -> None:
    with _figure(path, reader, 1) as axes:
        styles = {"persistence": "s:", "strictly_linear": "o-", "widely_linear": "x--"}
        for name, style in styles.items():
            values = [getattr(each, name) for each in by_horizon.values()]
            axes.plot(list(by_horizon), values, style, label=name.replace("_", " "))
        axes.set(xlabel="samples ahead", ylabel="prediction gain (dB)", xticks=list(by_horizon))
        axes.legend()


def spectra(path: str, reader: "Reader", z: Array, output: Array) -> None:
    from scipy.signal import welch

    with _figure(path, reader, 1) as axes:
        for signal, label, color in ((z, "recorded", _GREY), (output, "balanced", "C0")):
            late = np.nan_to_num(signal[len(signal) // 4 :])  # once the balancer has learnt
            options: Any = {
                "nperseg": min(1024, len(late)),
                "detrend": False,
                "return_onesided": False,
            }
            frequencies, power = map(
                np.fft.fftshift, welch(late, reader.sample_rate or 1, "blackmanharris", **options)
            )
            axes.plot(
                frequencies,
                10 * np.log10(power + 1e-300),
                color=color,
                linewidth=3 if signal is z else 0.8,
                label=label,
            )
        unit = "Hz" if reader.sample_rate else "cycles a sample"
        axes.set(xlabel=f"frequency ({unit})", ylabel="power density (dB)")
        axes.legend()


def constellations(
    path: str, reader: "Reader", pieces: list["Symbols"], sinr: Array, is_real: bool
) -> None:
    """Real points are drawn against time, since a widely linear output has no other part."""
    wide, strict, sent, _, is_known, _ = (
        np.concatenate(part) for part in zip(*pieces, strict=True)
    )
    reach, width = 1.8 * np.nanmax(abs(sent)), min(32, len(sent))
    with _figure(path, reader, 2, 2) as (planes, (curves, unused)):
        unused.remove()
        curves.set_subplotspec(curves.get_gridspec()[1, :])
        for plane, y, name, db in zip(
            planes, (wide, strict), ("widely", "strictly"), sinr, strict=True
        ):
            color, shown = "C0" if y is wide else "C1", np.flatnonzero(~is_known)[:4000]
            across = shown if is_real else y.imag[shown]
            plane.plot(y.real[shown], across, ".", markersize=2, color=color, rasterized=True)
            plane.set(title=f"{name} linear: {db:.1f} dB", xlim=(-reach, reach), xlabel="real")
            plane.set(**{"ylabel": "symbol"} if is_real else {"ylim": (-reach, reach), "aspect": 1})
            errors = abs((y.real if is_real else y) - sent) ** 2
            mean = np.convolve(errors, np.ones(width) / width, "valid")
            curves.plot(
                np.arange(len(mean)) + width // 2,
                10 * np.log10(mean + 1e-12),
                color=color,
                label=f"{name} linear",
            )
        curves.fill_between(
            np.arange(len(sent)),
            0,
            1,
            is_known,
            color="0.9",
            transform=curves.get_xaxis_transform(),
            label="preamble",
        )
        curves.set(xlabel="symbol", ylabel="mean squared error (dB)")
        curves.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)


def carriers(
    path: str, reader: "Reader", frequencies: Array, apart: int, signals: Array, shown: int
) -> None:
    step, label = _time_axis(reader, len(signals))
    middle = np.arange(len(signals))[len(signals) // 2 :][:shown]
    with _figure(path, reader, 2) as (courses, waves):
        names = [f"signal {i}" for i in range(signals.shape[1])]
        courses.plot((np.arange(len(frequencies)) + 0.5) * apart * step, frequencies, label=names)
        unit = "Hz" if reader.sample_rate else "cycles a sample"
        courses.set(xlabel=label, ylabel=f"carrier ({unit})")
        courses.legend()
        waves.plot(middle * step, signals[middle] - 4 * np.arange(len(names)))
        waves.set(xlabel=label, yticks=-4 * np.arange(len(names)), yticklabels=names)


def grid(path: str, reader: "Reader", found: "GridSummary") -> None:
    step, label = _time_axis(reader, found.samples)
    times, trace = found.trace[:, 0] * step, found.trace[:, 1:]
    with _figure(path, reader, 2, sharex=True) as (frequency, unbalance):
        frequency.plot(times, trace[:, 0])
        frequency.set_ylabel("frequency (Hz)")
        frequency.ticklabel_format(axis="y", useOffset=False)
        unbalance.plot(times, 100 * trace[:, 1])
        unbalance.set(xlabel=label, ylabel="unbalance (%)", xlim=(0, found.samples * step))
        for axes in (frequency, unbalance):
            shading = {
                "color": "0.9",
                "transform": axes.get_xaxis_transform(),
                "label": "dead, or locking",
            }
            axes.fill_between(times, 0, 1, np.isnan(trace[:, 0]), **shading)
        frequency.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)


def phasors(path: str, reader: "Reader", columns: Mapping[str, Array]) -> None:
    t, sequences = columns["time"], ("positive", "negative", "zero")
    panels = {
        "magnitude (RMS)": {name: columns[f"{name} magnitude"] for name in sequences},
        "angle (degrees)": {"positive": columns["positive angle (deg)"]},
        "unbalance (%)": {"": 100 * columns["unbalance"]},
        "frequency (Hz)": {"": columns["frequency (Hz)"]},
        "ROCOF (Hz/s)": {"": columns["rocof (Hz/s)"]},
    }
    with _figure(path, reader, len(panels), sharex=True) as rows:
        rows[0].figure.set_figheight(10)
        for axes, (label, curves) in zip(rows, panels.items(), strict=True):
            # The sequences of a fault are often equal, so each later one is drawn thinner.
            for (name, values), size in zip(curves.items(), (6, 6, 2), strict=False):
                style = {"label": name, "markersize": size, "linewidth": size / 4}
                axes.plot(t, values, ".-" if len(t) < 500 else "-", **style)
            shading = {"color": "0.9", "transform": axes.get_xaxis_transform(), "step": "mid"}
            axes.fill_between(t, 0, 1, columns["valid"] == 0, label="not valid", **shading)
            axes.set_ylabel(label)
            axes.ticklabel_format(axis="y", useOffset=False)
        rows[0].legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        rows[-1].set_xlabel("time from the first sample (s)")
