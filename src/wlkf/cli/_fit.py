"""wlkf fit"""

from typing import TYPE_CHECKING, Any

import click

from . import _input, _options
from ._terminal import report, waiting

if TYPE_CHECKING:
    from .. import Carrier
    from ..fit import Fit
    from ..io import Reader

SAMPLES, MAX_ORDER = 20_000, 6


@click.command()
@click.argument("source", metavar="FILE")
@click.option("-o", "--output", required=True, metavar="FILE", help="The TOML model file to write.")
@click.option("--order", type=click.IntRange(1, 64), help="[default: the best by BIC]")
@click.option("--max-order", type=click.IntRange(1, 64), default=MAX_ORDER, show_default=True)
@click.option("--strictly-linear", is_flag=True, help="Fit no conjugate or pseudo terms.")
@_options.plotting
@_options.shifting
@_options.fitting_from
@_options.limiting(SAMPLES)
@_options.reading
def fit(
    source: str,
    output: str,
    order: int | None,
    max_order: int,
    strictly_linear: bool,
    plot: str | None,
    shift: str | None,
    drift: float,
    fit_from: int,
    limit: int,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit an autoregressive signal in white noise, by maximum likelihood.

    \b
    Example:
      wlkf fit wind.csv -o wind.toml
    """
    from .. import KalmanFilter, stats
    from . import _plots

    if output == "-":
        raise ValueError("the model needs a file of its own; give -o model.toml")
    reader = _input.open_input(source, reading, [output], plot)
    carrier = _input.carrier_of(reader, shift, drift)
    z, found = fitted(reader, carrier, fit_from, limit, order, max_order, not strictly_linear)
    model, result = (
        found.model,
        KalmanFilter(found.model, found.prior).filter(z, ("innovation", "output")),
    )
    gains = stats.prediction_gain(z, result.innovation).ravel()
    model.save(output)
    if plot:
        _plots.traces(plot, reader, z, result.output)
    figures = _input.about(reader) | {
        "output": output,
        "used": len(z),
        "states": model.n_states,
        "loglik": found.loglik,
        "converged": found.converged,
        "prediction_gain": gains,
    }
    shifted = f" {_input.shift_options(carrier)}" if carrier else ""
    lines = [
        *_input.notes(reader),
        f"{describe(found, fit_from, len(z))}. It predicts them with a gain of "
        f"{', '.join(f'{gain:.2f}' for gain in gains)} dB.",
        f"Use it with: wlkf filter FILE -o OUT --model {output} --stationary-prior{shifted}",
    ]
    if max(gains) < 0.2:
        lines.insert(-1, "That is like white noise. If a signal comes later, see --fit-from.")
    report(figures, lines, as_json)


def fitted(
    reader: "Reader",
    carrier: "Carrier | None",
    first: int,
    limit: int,
    order: int | None,
    max_order: int,
    widely_linear: bool,
) -> tuple[Any, "Fit"]:
    """The samples from `first` on, and their fit."""
    from ..fit import autoregressive

    _input.check_not_parts(reader)
    z = _input.stretch_of(reader, first, limit)
    z = carrier.remove(z, first) if carrier else z
    try:
        with waiting("Fitting a model"):
            return z, autoregressive(z, order, widely_linear, max_order=max_order)
    except ValueError as error:
        where = f"sample {first:,} and on" if first else "the start"
        raise ValueError(f"cannot fit a model to {where} of {reader._name}: {error}") from None


def describe(found: "Fit", first: int, count: int) -> str:
    states = found.model.n_states
    which = f"{count:,} samples from {first:,} on" if first else f"the first {count:,} samples"
    return (
        f"Fitted an autoregressive model of {states} state{'s' * (states > 1)} to {which}"
        f"{' (the search stopped at its limit)' * (not found.converged)}"
    )
