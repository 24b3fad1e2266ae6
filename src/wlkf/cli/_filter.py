"""wlkf filter"""

import os
import time
from typing import TYPE_CHECKING, Any, Literal

import click

from . import _fit, _input, _options
from ._stream import Run
from ._terminal import report

if TYPE_CHECKING:
    from .. import ComplexNormal, FixedLagSmoother, KalmanFilter, LinearModel
    from ..io import Reader
    from ..pipeline import Shift


@click.command("filter")
@click.argument("source", metavar="FILE")
@click.option("--model", "model_path", metavar="FILE", help="A TOML model.  [default: fit one]")
@click.option("--stationary-prior", is_flag=True, help="Start from the model's stationary state.")
@click.option("--lag", type=click.IntRange(0), help="Use this many later samples too.")
@click.option("--smooth", is_flag=True, help="Use all the samples, which are held in memory.")
@click.option("--strictly-linear", is_flag=True, help="Run the conventional filter.")
@click.option("--gate", type=float, help="Reject outliers, and pass this share of good samples.")
@click.option(
    "--gate-by",
    type=click.Choice(["sample", "entry"]),
    default="sample",
    help="With entry, the gate judges each channel alone.",
)
@click.option("--precision", type=click.Choice(["double", "single"]), default="double")
@click.option("--square-root", is_flag=True, help="Always carry the covariance in factors.")
@click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    default=1,
    help="Filter pieces of the stream side by side.",
)
@_options.writing
@_options.plotting
@_options.shifting
@_options.fitting
@_options.limiting(_fit.SAMPLES)
@_options.reading
def filter_command(
    source: str,
    model_path: str | None,
    stationary_prior: bool,
    lag: int | None,
    smooth: bool,
    strictly_linear: bool,
    gate: float | None,
    gate_by: Literal["sample", "entry"],
    precision: Literal["double", "single"],
    square_root: bool,
    threads: int,
    plot: str | None,
    shift: str | None,
    drift: float,
    fit_from: int | None,
    noise: str,
    limit: int,
    **options: Any,
) -> None:
    """Filter a recording, or stdin if FILE is -. --limit is for the fit alone.

    \b
    Examples:
      wlkf filter wind.csv -o clean.csv --smooth
      wlkf filter capture.cu8 -o clean.cf32 --model examples/lowpass.toml
      rtl_sdr - | wlkf filter - --format cu8 -o - --model examples/lowpass.toml
    """
    from .. import FixedLagSmoother, KalmanFilter, LinearModel, pipeline
    from . import _plots

    run = Run.take(options)
    if smooth and (lag is not None or run.checkpoint):
        raise click.UsageError("--smooth goes with neither --lag nor --checkpoint")
    if gate is not None and (smooth or lag is not None):
        raise click.UsageError("--gate goes with neither --lag nor --smooth")
    if threads > 1 and lag is not None:
        raise click.UsageError("--threads does not go with --lag")
    if gate is None and gate_by == "entry":
        raise click.UsageError("--gate-by needs --gate")
    if model_path and (fit_from or noise != "auto"):
        raise click.UsageError(
            f"{'--fit-from' if fit_from else '--noise'} does not go with --model"
        )
    reader = run.open(source, options, plot, model_path)
    carrier = _input.carrier_of(reader, shift, drift)
    kind = KalmanFilter if lag is None else FixedLagSmoother
    fitting: dict[str, Any] = {"--fit-from": fit_from, "--limit": limit, "--noise": noise}
    figures: dict[str, Any] = {}
    if model_path:
        model, fitting = LinearModel.load(model_path), {"--model": True}
        _check_channels(model, model_path, reader)
        prior = model.stationary() if stationary_prior else None
    elif run.checkpoint and os.path.exists(run.checkpoint):
        model, prior = _resumed(kind.load(run.checkpoint), run.checkpoint, fitting)
    else:
        model, prior, figures = _fitted(
            reader, carrier, run, fit_from, limit, noise=noise, widely_linear=not strictly_linear
        )
    arguments = prior, not strictly_linear, precision, square_root or None
    kf = KalmanFilter(model, *arguments, gate, gate_by=gate_by)

    if smooth:
        run.began = time.perf_counter()
        summary = pipeline.smooth_file(
            kf,
            reader,
            run.output,
            format=run.output_format,
            carrier=carrier,
            observer=run.observe,
            threads=threads,
        )
    else:
        streaming = kf if lag is None else FixedLagSmoother(model, lag, *arguments)
        streaming.metadata["fitting"] = fitting
        summary = run.stream(streaming, reader, carrier, threads)
    if plot:
        _plots.traces(plot, reader, *run.kept())
    rejected = getattr(summary.filter, "rejected", 0)
    figures |= {
        "is_fitted": not model_path,
        "states": model.n_states,
        "rejected": rejected,
        "instruction_set": kf.instruction_set,
    }
    line = f"It ran on {kf.instruction_set}" + f", with {rejected:,} rejected by the gate" * (
        gate is not None
    )
    run.finish(reader, "Smoothed" if smooth or lag else "Filtered", summary, figures, [f"{line}."])


def _check_channels(model: "LinearModel", path: str, reader: "Reader") -> None:
    channels = reader.read(1).signal[0].size if reader.length else len(reader.names)
    if model.n_observations != channels:
        raise ValueError(
            f"the model {path} has {model.n_observations} observations, and {reader.label} is read "
            f"as {channels} channel{'s' * (channels > 1)}; see --channels and --column"
        )


def _fitted(
    reader: "Reader",
    carrier: "Shift | None",
    run: Run,
    first: int | None,
    limit: int,
    **options: Any,
) -> tuple["LinearModel", "ComplexNormal", dict[str, Any]]:
    from ._level import LevelMonitor

    notes = list(reader.notes)
    first, z, found = _fit.fitted(
        reader, carrier, first, limit, max_order=_fit.MAX_ORDER, **options
    )
    reader.notes[:] = notes
    run.observer = LevelMonitor(z)
    if not run.quiet:
        described = f"{_fit.describe(found, first, len(z))}, since there is no --model."
        report({}, [described, *_fit.remarks(found)], as_json=False, err=True)
    return found.model, found.prior, _fit.figures_of(found, first, len(z))


def _resumed(
    saved: "KalmanFilter | FixedLagSmoother", path: str, fitting: dict[str, Any]
) -> tuple["LinearModel", "ComplexNormal"]:
    """The model that a killed run fitted, if this run would fit the same."""
    # The first checkpoints do not say. Of those, only one from --model can be without a prior.
    earlier = saved.metadata.get("fitting", {"--model": True} if saved.prior is None else fitting)
    for name in earlier:
        if fitting.get(name) != earlier[name]:
            raise ValueError(f"{path} is of a run with another {name}; delete it to start again")
    return saved.model, saved.prior
