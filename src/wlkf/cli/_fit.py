"""wlkf fit"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from . import _input, _options
from ._terminal import report, waiting

if TYPE_CHECKING:
    from ..fit import Fit
    from ..io import Reader
    from ..pipeline import Shift

T = TypeVar("T")

SAMPLES, MAX_ORDER = 20_000, 6


@click.command()
@click.argument("source", metavar="FILE")
@click.option("-o", "--output", required=True, metavar="FILE", help="The TOML model file to write.")
@click.option("--order", type=click.IntRange(1, 64), help="[default: the best by BIC]")
@click.option("--max-order", type=click.IntRange(1, 64), default=MAX_ORDER, show_default=True)
@click.option("--strictly-linear", is_flag=True, help="Fit no conjugate or pseudo terms.")
@_options.plotting
@_options.shifting
@_options.fitting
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
    fit_from: int | None,
    noise: str,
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
    from ..fit import check
    from . import _plots

    if output == "-":
        raise ValueError("the model needs a file of its own; give -o model.toml")
    reader = _input.open_input(source, reading, [output], plot)
    carrier = _input.carrier_of(reader, shift, drift)
    options = {"order": order, "max_order": max_order, "widely_linear": not strictly_linear}
    first, z, found = fitted(reader, carrier, fit_from, limit, noise=noise, **options)
    model = found.model
    result = KalmanFilter(found.model, found.prior).filter(z, ("innovation", "output"))
    gains = stats.prediction_gain(z, result.innovation).ravel()
    present = int((z == z).reshape(len(z), -1).any(axis=1).sum())
    checks = check(model, z, found.prior, min(10, present // 4)) if present >= 4 else None
    model.save(output)
    if plot:
        _plots.traces(plot, reader, z, result.output)
    figures = _input.about(reader) | {
        "output": output,
        **figures_of(found, first, len(z)),
        "states": model.n_states,
        "loglik": found.loglik,
        "converged": found.converged,
        "prediction_gain": gains,
        "checks": checks and checks._asdict(),
    }
    shifted = f" {_input.shift_options(carrier)}" if carrier else ""
    lines = [
        *_input.notes(reader),
        f"{describe(found, first, len(z))}. It predicts them with a gain of "
        f"{', '.join(f'{gain:.2f}' for gain in gains)} dB.",
        *remarks(found),
        *(checks.in_words() if checks else ()),
        f"Use it with: wlkf filter FILE -o OUT --model {output} --stationary-prior{shifted}",
    ]
    if max(gains) < 0.2:
        lines.insert(-1, "That is like white noise. If a signal lies elsewhere, see --fit-from.")
    report(figures, lines, as_json)


def fitted(
    reader: "Reader", carrier: "Shift | None", first: int | None, limit: int, **options: Any
) -> tuple[int, Any, "Fit"]:
    """The first sample of the stretch, its samples, and their fit."""
    from ..fit import autoregressive

    def find(z: Any, progress: Callable[[float], None]) -> "Fit":
        return autoregressive(z, progress=progress, **options)

    return fitted_by(find, reader, carrier, first, limit)


def fitted_by(
    find: Callable[[Any, Callable[[float], None]], T],
    reader: "Reader",
    carrier: "Shift | None",
    first: int | None,
    limit: int,
) -> tuple[int, Any, T]:
    from ..pipeline import loudest_start

    _input.check_not_parts(reader)
    if first is None:
        with waiting("Looking for the signal", None):
            first = loudest_start(reader, limit, carrier)
    z = _input.stretch_of(reader, first, limit)
    z = carrier.remove(z, first) if carrier else z
    try:
        with waiting("Fitting a model") as advance:
            return first, z, find(z, advance)
    except ValueError as error:
        where = f"sample {first:,} and on" if first else "the start"
        raise ValueError(f"cannot fit a model to {where} of {reader.label}: {error}") from None


def describe(found: "Fit", first: int, count: int) -> str:
    states = found.model.n_states
    which = _stretch(first, count)
    return f"Fitted an autoregressive model of {states} state{'s' * (states > 1)} to {which}"


def _stretch(first: int, count: int) -> str:
    return f"{count:,} samples from {first:,} on" if first else f"the first {count:,} samples"


def of_channels(
    fits: "list[Fit | None]", first: int, count: int
) -> tuple[list[str], dict[str, Any]]:
    """The lines and the figures for a fit of each channel."""
    notes = [f"in channel {i}, {note}" for i, fit in enumerate(fits) if fit for note in fit.notes]
    lines = [
        f"Fitted an autoregressive model to each of {len(fits):,} channels, on "
        + _stretch(first, count),
        f"Their noise is {' or '.join(sorted({str(fit.noise) for fit in fits if fit}))}.",
        *(f"Note: {note}." for note in notes[:5]),
        *[f"There are {len(notes) - 5:,} more notes; see --json."] * (len(notes) > 5),
    ]
    figures = {name: [getattr(fit, name, None) for fit in fits] for name in ("order", "noise")}
    copied = [i for i, fit in enumerate(fits) if fit is None]
    return lines, {
        "fit_from": first,
        "used": count,
        "fit_notes": notes,
        "copied": copied,
        **figures,
    }


def remarks(found: "Fit") -> list[str]:
    noise = found.noise if isinstance(found.noise, str) else " or ".join(sorted({*found.noise}))
    return [f"Its noise is {noise}.", *(f"Note: {note}." for note in found.notes)]


def figures_of(found: "Fit", first: int, count: int) -> dict[str, Any]:
    choices = {"order": found.order, "noise": found.noise, "fit_notes": found.notes}
    return {"fit_from": first, "used": count, **choices}
