"""wlkf balance-iq"""

import math
from typing import Any

import click

from . import _options
from ._stream import Run


@click.command("balance-iq")
@click.argument("source", metavar="FILE")
@click.option(
    "--memory",
    type=click.IntRange(64),
    default=1_000_000,
    show_default=True,
    help="Samples that the statistics average over.",
)
@click.option(
    "--taps",
    type=click.IntRange(1, 32),
    default=1,
    show_default=True,
    help="More correct an imbalance that depends on frequency, such as a skew.",
)
@_options.writing
@_options.plotting
@_options.reading
def balance_iq(source: str, memory: int, taps: int, plot: str | None, **options: Any) -> None:
    """Remove a receiver's IQ imbalance and DC offset.

    The signal itself must be proper: BPSK or AM at the very centre would be spoilt.

    \b
    Example:
      wlkf balance-iq capture.cu8 -o balanced.cf32 --plot spectrum.png
    """
    from ..apps import IQBalancer
    from . import _plots

    run = Run.take(options)
    reader = run.open(source, options, plot)
    if reader.kind != "complex" or reader.read(1).samples.ndim > 1:
        raise ValueError(f"{reader.label} is not one channel of IQ samples; see --column")
    summary = run.stream(IQBalancer(memory, taps), reader, None)
    found: Any = summary.filter
    if plot:
        _plots.spectra(plot, reader, *run.kept())
    figures = {
        name: getattr(found, name) for name in ("offset", "gain_imbalance", "phase_imbalance")
    }
    lines = [
        f"At the end, the offset was {found.offset:.3g}, Q over I {found.gain_imbalance:+.3f} dB "
        f"and the phase error {found.phase_imbalance:+.3f} degrees."
    ]
    if math.isnan(found.gain_imbalance):
        lines = ["I and Q do not both vary, so no imbalance can be measured."]
    if abs(found.gain_imbalance) > 3 or abs(found.phase_imbalance) > 20:
        lines.append("That is more than a receiver's imbalance: the signal itself may be improper.")
    figures["delay"] = taps // 2
    if taps > 1:
        lines.append(f"The output is {taps // 2} sample{'s' * (taps > 3)} late.")
    run.finish(reader, "Balanced", summary, figures, lines)
