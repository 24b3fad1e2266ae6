"""wlkf filter"""

import os
import time
from typing import TYPE_CHECKING, Any, Literal

import click

from . import _fit, _input, _options
from ._stream import Run

if TYPE_CHECKING:
    from .. import Carrier, ComplexNormal, LinearModel
    from ..io import Reader


@click.command("filter")
@click.argument("source", metavar="FILE")
@click.option(
    "--model", "model_path", metavar="FILE", help="A TOML model.  [default: fit one to the start]"
)
@click.option("--stationary-prior", is_flag=True, help="Start from the model's stationary state.")
@click.option("--lag", type=click.IntRange(0), help="Use this many later samples too.")
@click.option("--smooth", is_flag=True, help="Use all the samples, which are held in memory.")
@click.option("--strictly-linear", is_flag=True, help="Run the conventional filter.")
@click.option("--gate", type=float, help="Reject outliers, and pass this share of good samples.")
@click.option("--precision", type=click.Choice(["double", "single"]), default="double")
@click.option("--square-root", is_flag=True, help="Always carry the covariance in factors.")
@_options.writing
@_options.plotting
@_options.shifting
@_options.fitting_from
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
    precision: Literal["double", "single"],
    square_root: bool,
    plot: str | None,
    shift: str | None,
    drift: float,
    fit_from: int,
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
    if model_path and fit_from:
        raise click.UsageError("--fit-from does not go with --model")
    reader = run.open(source, options, plot, model_path)
    carrier, kind = (
        _input.carrier_of(reader, shift, drift),
        KalmanFilter if lag is None else FixedLagSmoother,
    )
    if model_path:
        model = LinearModel.load(model_path)
        _check_channels(model, model_path, reader)
        prior = model.stationary() if stationary_prior else None
    elif run.checkpoint and os.path.exists(run.checkpoint):
        model, prior = map(kind.load(run.checkpoint)._settings.__getitem__, ("model", "prior"))
    else:
        model, prior = _fitted(reader, carrier, fit_from, limit, not strictly_linear, run)
    kf = KalmanFilter(model, prior, not strictly_linear, precision, square_root or None, gate)

    if smooth:
        run.began = time.perf_counter()
        summary = pipeline.smooth_file(
            kf,
            reader,
            run.output,
            format=run.output_format,
            carrier=carrier,
            observer=run.observe,
        )
    else:
        summary = run.stream(
            kf
            if lag is None
            else FixedLagSmoother(
                model, lag, prior, not strictly_linear, precision, square_root or None
            ),
            reader,
            carrier,
        )
    if plot:
        _plots.traces(plot, reader, *run.kept())
    rejected = getattr(summary.filter, "rejected", 0)
    figures = {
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
            f"the model {path} has {model.n_observations} observations, and {reader._name} is read "
            f"as {channels} channel{'s' * (channels > 1)}; see --channels and --column"
        )


def _fitted(
    reader: "Reader",
    carrier: "Carrier | None",
    first: int,
    limit: int,
    widely_linear: bool,
    run: Run,
) -> tuple["LinearModel", "ComplexNormal"]:
    from ._level import LevelWatch

    notes = list(reader.notes)
    z, found = _fit.fitted(reader, carrier, first, limit, None, _fit.MAX_ORDER, widely_linear)
    reader.notes[:] = notes
    run.watch = LevelWatch(z)
    if not run.quiet:
        click.echo(f"{_fit.describe(found, first, len(z))}, since there is no --model.", err=True)
    return found.model, found.prior
