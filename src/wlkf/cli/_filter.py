"""wlkf filter"""

import contextlib
import io
import os
import sys
import time
from typing import cast

import click
import numpy as np

from .._types import Precision
from ..io import _raw
from ..io._writers import open_writer
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..results import FilterError
from ._terminal import progress, rate, refuse_overwriting


@click.command("filter")
@click.argument("source", metavar="INPUT")
@click.option(
    "-o", "--output", required=True, help="A .cf32 or .npy file, or - for cf32 on stdout."
)
@click.option("--model", "model_path", required=True, metavar="FILE", help="A TOML model file.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(_raw.FORMATS, case_sensitive=False),
    help="The input's format, if its extension does not say.",
)
@click.option("--center", type=float, help="The zero of cu8 samples.  [default: 127.5]")
@click.option("--channels", type=click.IntRange(1), default=1, help="Interleaved channels.")
@click.option("--strictly-linear", is_flag=True, help="Run the conventional filter.")
@click.option("--gate", type=float, help="Reject outliers, and pass this share of good samples.")
@click.option("--precision", type=click.Choice(["double", "single"]), default="double")
@click.option("--square-root", is_flag=True, help="Always carry the covariance in factors.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
def filter_command(
    source: str,
    output: str,
    model_path: str,
    format_name: str | None,
    center: float | None,
    channels: int,
    strictly_linear: bool,
    gate: float | None,
    precision: Precision,
    square_root: bool,
    quiet: bool,
) -> None:
    """Filter raw IQ from a file, or from stdin if INPUT is -.

    \b
    Examples:
      wlkf filter capture.cu8 -o clean.cf32 --model examples/lowpass.toml
      rtl_sdr - | wlkf filter - --format cu8 -o - --model examples/lowpass.toml
    """
    name = "standard input" if source == "-" else source
    format_name = format_name or _raw.format_of(source)
    if format_name is None:
        raise ValueError(f"cannot tell the format of {name}; give --format, such as --format cu8")
    raw = _raw.RawFormat.named(format_name, center)
    refuse_overwriting(output, source, model_path)
    if (source == "-" and sys.stdin.isatty()) or (output == "-" and sys.stdout.isatty()):
        raise ValueError("- stands for a pipe or a redirected file, but it is a terminal here")
    model = LinearModel.load(model_path)
    if model.n_observations != channels:
        raise ValueError(
            f"the model {model_path} has {model.n_observations} observations, and {name} is read "
            f"as {channels} channel{'s' * (channels > 1)}; see --channels"
        )
    kf = KalmanFilter(model, None, not strictly_linear, precision, square_root or None, gate)

    count, missing, start = 0, 0, time.perf_counter()
    with contextlib.ExitStack() as stack:
        stream = sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
        total = os.fstat(stream.fileno()).st_size // (2 * raw.part.itemsize * channels)
        write = stack.enter_context(open_writer(output, raw.dtype, channels))
        advance = stack.enter_context(progress(total or None, not quiet))
        for samples in _raw.read_chunks(cast(io.BufferedIOBase, stream), raw, channels):
            try:
                write(kf.filter(samples, keep="output").output)
            except FilterError as error:
                write(error.result.output)
                raise ValueError(f"{name}, sample {count + error.sample}: {error.reason}") from None
            count += len(samples)
            missing += int(np.isnan(samples).sum()) if raw.part.kind == "f" else 0
            advance(len(samples))
        if count == 0:
            raise ValueError(f"{name} holds no samples")

    if not quiet:
        seconds = time.perf_counter() - start
        notes = [f"{missing:,} missing"] * bool(missing)
        notes += [f"{kf.rejected:,} rejected by the gate"] * (gate is not None)
        click.echo(
            f"Filtered {count:,} {raw.name} samples{''.join(f', {note}' for note in notes)}, in "
            f"{seconds:.2f} s ({rate(count, seconds)} a second on {kf.instruction_set}), to "
            f"{'standard output' if output == '-' else output}",
            err=True,
        )
