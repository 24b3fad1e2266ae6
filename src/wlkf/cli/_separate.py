"""wlkf separate"""

import re
from typing import Any

import click

from . import _input, _options
from ._terminal import report, waiting


@click.command()
@click.argument("source", metavar="FILE")
@_options.symbol_rate
@click.option(
    "-o", "--output", required=True, metavar="FILE", help="A real channel each: .npy, .csv or .wav."
)
@click.option("--output-format", metavar="FORMAT", help="In place of the output's extension.")
@click.option("--signals", type=click.IntRange(1, 3), default=2, show_default=True)
@_options.quieting
@_options.plotting
@_options.reading
def separate(
    source: str,
    symbol_rate: float,
    output: str,
    output_format: str | None,
    signals: int,
    quiet: bool,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Pull apart real-valued signals, such as BPSK, whose carriers differ.

    No symbol has to be known. The recording is held in memory, and all the signals must be present
    throughout.

    \b
    Example:
      wlkf separate two.wav --symbol-rate 1200 -o both.npy --plot carriers.png
    """
    import numpy as np

    from .. import radio
    from ..io import Writer
    from . import _plots

    outputs = Writer(output, format=output_format).paths
    reader = _input.open_input(source, reading, [*outputs], plot)
    period, rate = _input.period_of(reader, symbol_rate), reader.sample_rate or 1
    z = _input.one_channel(reader, None)
    try:
        with waiting("Separating", None):
            found = radio.separate(z, rate, symbol_rate, signals)
    except ValueError as error:
        signs = radio.signs_of(z)
        cause = re.sub(r"\bz\b", lambda _: reader.label, str(error))
        if signs and abs(signs.symbol_rate * period - 1) > 0.01:
            shown = _input.rate_in_words(reader, signs.symbol_rate)
            cause += f". The symbol rate does not fit: a clock shows at {shown}"
        raise ValueError(cause) from None
    with Writer(output, sample_rate=reader.sample_rate, format=output_format) as writer:
        writer.write(found.signals.astype(z.real.dtype))

    step = round(64 * period)
    phases = np.unwrap(np.angle(found.carriers), axis=0)[::step]
    frequencies = np.diff(phases, axis=0) * rate / (2 * np.pi * step)
    levels = 10 * np.log10(np.mean(abs(found.carriers) ** 2, axis=0))
    if plot:
        _plots.carriers(plot, reader, frequencies, step, found.signals, round(60 * period))
    unit = "Hz" if reader.sample_rate else "cycles a sample"
    lines = [
        f"signal {i}: {level - levels[0]:z5.1f} dB, carrier from {first:.4g} to {last:.4g} {unit}"
        for i, (level, first, last) in enumerate(zip(levels, *frequencies[[0, -1]], strict=True))
    ]
    where = "standard output" if output == "-" else output
    lines.append(f"They leave {found.unexplained:.1%} of the power. Wrote them to {where}.")
    figures = {"output": output, "samples": len(z), "unexplained": found.unexplained}
    figures |= {"levels": levels, "frequencies": frequencies[[0, -1]].T}
    if as_json or not quiet:
        report(
            _input.about(reader) | figures, [*_input.notes(reader), *lines], as_json, output == "-"
        )
