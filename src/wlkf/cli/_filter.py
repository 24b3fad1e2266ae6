"""wlkf filter"""

import functools
import os
import time
import warnings
from typing import TYPE_CHECKING, Any, Literal

import click

from . import _fit, _input, _options
from ._stream import Run
from ._terminal import report

if TYPE_CHECKING:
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
@click.option(
    "--precision",
    type=click.Choice(["double", "single"]),
    default="double",
    help="That of the arithmetic.  [default: double]",
)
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
      wlkf filter adcp.nc -o clean.nc --real 'vel[0]' --imag 'vel[1]'
      wlkf filter capture.cu8 -o clean.cf32 --model examples/lowpass.toml
      rtl_sdr - | wlkf filter - --format cu8 -o - --model examples/lowpass.toml
    """
    from .. import FixedLagSmoother, KalmanBank, KalmanFilter, LinearModel, pipeline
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
    channels = reader.read(1).signal[0].size if reader.length else len(reader.names)
    # A bank runs the channels side by side, and has no gate, lag or factors.
    is_bank = channels > 1 and gate is None and lag is None and not square_root
    model: Any
    copied: list[int] = []
    if model_path:
        model, fitting = LinearModel.load(model_path), {"--model": True}
        is_bank &= model.n_observations == 1 and "axes" in reader.metadata  # as depths are
        if model.n_observations != channels and not is_bank:
            raise ValueError(
                f"the model {model_path} has {model.n_observations} observations, and "
                f"{reader.label} is read as {channels} channel{'s' * (channels > 1)}; see "
                "--channels and --column"
            )
        prior: Any = model.stationary() if stationary_prior else None
    elif run.checkpoint and os.path.exists(run.checkpoint):
        saved = _resumed(kind, is_bank, run.checkpoint, fitting)
        model, prior, copied = saved.model, saved.prior, saved.metadata.get("copied", [])
        is_bank = isinstance(saved, KalmanBank)
    else:
        how = {"noise": noise, "widely_linear": not strictly_linear, "max_order": _fit.MAX_ORDER}
        model, prior, figures = _fitted(reader, carrier, run, fit_from, limit, is_bank, **how)
        copied = figures.get("copied", [])
    arguments = prior, not strictly_linear, precision, square_root or None
    kf: KalmanFilter | KalmanBank
    if is_bank:
        kf = KalmanBank(
            model, channels, threads, prior=prior, widely_linear=arguments[1], precision=precision
        )
        kf.metadata["copied"] = copied
    else:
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
        "states": sum(m.n_states for m in model)
        if isinstance(model, list | tuple)
        else model.n_states,
        "rejected": rejected,
        "instruction_set": kf.instruction_set,
    }
    line = f"It ran on {kf.instruction_set}" + f", with {rejected:,} rejected by the gate" * (
        gate is not None
    )
    run.finish(reader, "Smoothed" if smooth or lag else "Filtered", summary, figures, [f"{line}."])


def _fitted(
    reader: "Reader",
    carrier: "Shift | None",
    run: Run,
    first: int | None,
    limit: int,
    is_bank: bool,
    **options: Any,
) -> tuple[Any, Any, dict[str, Any]]:
    """The model and the prior, or those of each channel; and the figures of the fit."""
    from ..pipeline import fit_channels, of_one_size
    from ._level import LevelMonitor

    notes = list(reader.notes)
    if is_bank:
        find = functools.partial(fit_channels, **options)
        first, z, fits = _fit.fitted_by(find, reader, carrier, first, limit)
        lines, figures = _fit.of_channels(fits, first, len(z))
        found: tuple[Any, Any] = of_one_size(fits)
    else:
        first, z, fit = _fit.fitted(reader, carrier, first, limit, **options)
        lines = [_fit.describe(fit, first, len(z)), *_fit.remarks(fit)]
        found, figures = (fit.model, fit.prior), _fit.figures_of(fit, first, len(z))
    reader.notes[:] = notes
    run.observer = LevelMonitor(z)
    if not run.quiet:
        report({}, [f"{lines[0]}, since there is no --model.", *lines[1:]], as_json=False, err=True)
    if copied := figures.get("copied"):
        warnings.warn(
            f"no model fits the channels {copied}, so they pass as they are", stacklevel=1
        )
    return *found, figures


def _resumed(kind: Any, may_be_bank: bool, path: str, fitting: dict[str, Any]) -> Any:
    """The filter of a killed run, if this run would fit the same model."""
    from .. import KalmanBank

    try:
        saved = kind.load(path)
    except ValueError:
        if not may_be_bank:
            raise
        saved = KalmanBank.load(path)
    # The first checkpoints do not say. Of those, only one from --model can be without a prior.
    earlier = saved.metadata.get("fitting", {"--model": True} if saved.prior is None else fitting)
    for name in earlier:
        if fitting.get(name) != earlier[name]:
            raise ValueError(f"{path} is of a run with another {name}; delete it to start again")
    return saved
