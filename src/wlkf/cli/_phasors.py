"""wlkf phasors"""

from typing import Any, Literal

import click

from . import _input, _options
from ._terminal import progress, report


@click.command()
@click.argument("source", metavar="RECORD")
@click.option("-o", "--output", metavar="FILE", help="The reports, as .csv; - is stdout.")
@click.option(
    "--class",
    "performance_class",
    type=click.Choice(["P", "M"], case_sensitive=False),
    default="P",
    help="P is quick, and M filters more.  [default: P]",
)
@click.option("--reporting-rate", type=float, metavar="N", help="A second.  [default: the nominal]")
@_options.nominal
@_options.plotting
@_options.reading
def phasors(
    source: str,
    output: str | None,
    performance_class: Literal["P", "M"],
    reporting_rate: float | None,
    nominal: float | None,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Measure synchrophasors, frequency and ROCOF, as IEC/IEEE 60255-118-1 defines them.

    \b
    Examples:
      wlkf phasors fault.cfg -o reports.csv --plot fault.png
      wlkf phasors fault.cfg --phases IA,IB,IC -o currents.csv
      wlkf phasors log.csv --column V --class M --reporting-rate 10 -o reports.csv
    """
    from ..pipeline import PHASOR_COLUMNS, write_phasors
    from . import _plots

    reader = _input.open_input(source, reading, [output], plot, follows_times=True)
    with progress(_input.total_of(reader)) as advance:
        pmu, trace, valid = write_phasors(
            reader, output, nominal, reporting_rate, performance_class, advance
        )
    if plot:
        names = (*PHASOR_COLUMNS, "time")
        _plots.phasors(plot, reader, dict(zip(names, trace.rows.T, strict=True)))
    lines = [
        f"{trace.count:,} reports of class {performance_class}, {pmu.reporting_rate:g} a second at "
        f"a nominal {pmu.nominal:g} Hz; {valid:,} are valid."
    ]
    figures = {"output": output, "reports": trace.count, "valid": valid} | dict(pmu.settings)
    del figures["sample_rate"]
    for name, column, form in (
        ("magnitude", "positive magnitude", "{:.5g}"),
        ("unbalance", "unbalance", "{:.1%}"),
        ("frequency", "frequency (Hz)", "{:.3f} Hz"),
        ("rocof", "rocof (Hz/s)", "{:z.2f} Hz/s"),
    ):
        spread = trace.spread(PHASOR_COLUMNS.index(column))
        figures[name] = spread._asdict()
        if spread.least <= spread.most:
            lines.append(f"{name:<11}" + f"median {form}, from {form} to {form}".format(*spread))
        if name == "unbalance" and spread.median > 1.5:
            lines.append("The negative sequence is the larger, so the order may be A, C, B.")
    if not valid:
        lines.append("The line is dead, too far from that frequency, or too often missing.")
    report(_input.about(reader) | figures, [*_input.notes(reader), *lines], as_json, output == "-")
