"""wlkf grid-frequency"""

from typing import Any

import click

from . import _input, _options
from ._terminal import progress, report


@click.command("grid-frequency")
@click.argument("source", metavar="FILE")
@click.option("-o", "--output", metavar="FILE", help="Frequency and unbalance, as .csv or .npy.")
@_options.nominal
@click.option("--strictly-linear", is_flag=True, help="Leave out the negative sequence.")
@_options.plotting
@_options.reading
def grid_frequency(
    source: str,
    output: str | None,
    nominal: float | None,
    strictly_linear: bool,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Follow the frequency and the unbalance of a three-phase voltage, through faults.

    \b
    Examples:
      wlkf grid-frequency fault.cfg --plot fault.png
      wlkf grid-frequency log.csv --phases Va,Vb,Vc --sample-rate 6400 -o frequency.csv
    """
    from ..pipeline import follow_grid
    from . import _plots

    reader = _input.open_input(source, reading, [output], plot)
    with progress(_input.total_of(reader)) as advance:
        found = follow_grid(
            reader, output, nominal=nominal, widely_linear=not strictly_linear, progress=advance
        )
    if plot:
        _plots.grid(plot, reader, found)
    lines = [
        f"The line is live in {found.live:,} of {found.samples:,} samples, at a nominal "
        f"{found.nominal:g} Hz."
    ]
    if found.live:
        lines += [
            "{:<11}median {:.3f} Hz, from {:.3f} to {:.3f}".format("frequency", *found.frequency),
            "{:<11}median {:.1%}, from {:.1%} to {:.1%}".format("unbalance", *found.unbalance),
        ]
    if found.unbalance.median > 1.5:
        lines.append(
            "The negative sequence is the larger, so the phases may be in the order A, C, B."
        )
    figures = _input.about(reader) | {
        "output": output,
        "samples": found.samples,
        "live": found.live,
        "nominal": found.nominal,
    }
    figures |= {"frequency": found.frequency._asdict(), "unbalance": found.unbalance._asdict()}
    report(figures, [*_input.notes(reader), *lines], as_json, err=output == "-")
