"""wlkf predict"""

from typing import Any

import click

from . import _input, _options
from ._terminal import report


@click.command()
@click.argument("source", metavar="FILE")
@click.option(
    "--horizon", type=click.IntRange(1), default=1, show_default=True, help="Samples ahead."
)
@click.option(
    "--taps", type=click.IntRange(1, 256), default=4, show_default=True, help="Past samples to use."
)
@_options.plotting
@_options.shifting
@_options.limiting(_options.LIMIT)
@_options.reading
def predict(
    source: str,
    horizon: int,
    taps: int,
    plot: str | None,
    shift: str | None,
    drift: float,
    limit: int,
    as_json: bool,
    **reading: Any,
) -> None:
    """Compare predictors that are fitted to the first half, on the second.

    \b
    Example:
      wlkf predict buoy.txt --horizon 6 --plot gains.png
    """
    from ..assess import compare_predictors
    from . import _plots

    reader = _input.open_input(source, reading, [], plot)
    z, carrier = _input.one_channel(reader, limit), _input.carrier_of(reader, shift, drift)
    z = carrier.remove(z) if carrier else z
    gains = compare_predictors(z, horizon, taps)
    if plot:
        horizons = sorted({1 + step * (horizon - 1) // 9 for step in range(10)})
        _plots.gains(plot, reader, {each: compare_predictors(z, each, taps) for each in horizons})
    figures = _input.about(reader) | {"used": len(z), "horizon": horizon, "taps": taps}
    lines = [
        *_input.notes(reader),
        f"Prediction gain {horizon:,} sample{'s' * (horizon > 1)} ahead, on the second half:",
        *(
            f"  {name.replace('_', ' '):<16}{gain:7.2f} dB"
            for name, gain in gains._asdict().items()
        ),
    ]
    report(figures | gains._asdict(), lines, as_json)
