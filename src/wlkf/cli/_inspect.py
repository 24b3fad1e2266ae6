"""wlkf inspect"""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from . import _fit, _input, _options
from ._terminal import report, waiting

if TYPE_CHECKING:
    from ..assess import Survey
    from ..io import Reader

_KINDS = {
    "complex": "complex",
    "real": "real",
    "phases": "three phases, by their Clarke transform",
    "from": "speed, and direction from; as east + j north",
    "toward": "speed, and direction toward; as east + j north",
}


@click.command()
@click.argument("source", metavar="FILE")
@_options.plotting
@_options.shifting
@_options.limiting(_options.LIMIT)
@_options.reading
def inspect(
    source: str,
    plot: str | None,
    shift: str | None,
    drift: float,
    limit: int,
    as_json: bool,
    **reading: Any,
) -> None:
    """Say what a recording holds, and what widely linear filtering gains on it.

    \b
    Examples:
      wlkf inspect capture.wav --plot capture.png
      wlkf inspect mast.csv --speed Spd80m --direction Dir78m
    """
    from .. import Carrier
    from ..pipeline import on_own_noise
    from . import _plots

    reader = _input.open_input(source, reading, [], plot)
    z = _input.one_channel(reader, limit)
    carrier = _input.carrier_of(reader, shift, drift)
    if shift is None and reader.kind == "complex":
        carrier = Carrier.find(z, reader.sample_rate or 1)
    signals = {"as recorded": z} | ({"without the carrier": carrier.remove(z)} if carrier else {})
    with waiting("Trying filters", None):
        surveys = {name: _survey(signal) for name, signal in signals.items()}
        own = on_own_noise([*signals.values()][-1], _fit.SAMPLES, _fit.MAX_ORDER)

    lines = _what_was_read(reader, len(z))
    if missing := int((z != z).sum()):
        lines.append(f"{'missing':<14}{missing:,} of the {len(z):,} samples that were read")
    lines += _input.notes(reader)
    figures = _input.about(reader) | {"samples": reader.length, "used": len(z), "carrier": None}
    figures |= _figures(surveys["as recorded"])
    lines += ["", *_findings(surveys["as recorded"])]
    if carrier:
        moved, options = surveys["without the carrier"], _input.shift_options(carrier)
        own_figures, named = {}, "the tracked carrier"
        if isinstance(carrier, Carrier):
            unit = "Hz" if reader.sample_rate else "cycles a sample"
            own_figures = {"frequency": carrier.frequency, "drift": carrier.drift}
            named = f"a carrier at {carrier.frequency:.6g} {unit}"
        figures["carrier"] = own_figures | _figures(moved)
        figures["verdict"] = f"{moved.verdict} That is with {options}."
        lines += ["", f"Without {named}:", *_findings(moved)]
    figures["filtering"] = own and {"db": own[0], "over_strictly_linear": own[1]}
    summary = str(figures["verdict"])
    if own:
        summary = summary.replace("against noise", "against added noise")
        summary = f"On the recording's own noise, the gain is {own[1]:z.1f} dB. {summary}"
        lines.append(
            f"{'filtering':<14}takes about {own[0]:.1f} dB off the recording's own white noise, "
            f"{own[1]:z.1f} dB more than with --strictly-linear"
        )
    if plot:
        _plots.survey(plot, reader, signals, surveys)
    figures["symbols"], advice = _symbols(reader, z)
    report(figures, [*lines, "", summary, *advice], as_json)


def _symbols(reader: "Reader", z: Any) -> tuple[dict[str, Any] | None, list[str]]:
    """The signs of a digital signal, and the commands for one."""
    from ..radio import signs_of

    if reader.kind != "complex" or not (signs := signs_of(z)):
        return None, []
    rate = signs.symbol_rate * (reader.sample_rate or 1)
    found = f"It looks like a digital signal of {_input.rate_in_words(reader, signs.symbol_rate)}"
    equalize = f"  wlkf equalize FILE --symbol-rate {rate:.5g} --preamble BITS"
    lines = [f"{found}. An equaliser takes it to symbols:", f"{equalize} --constellation NAME"]
    if signs.is_real:
        lines = [
            f"{found}, and real-valued, as BPSK and GMSK are.",
            "If a second one interferes, there is far more to gain, often over 10 dB:",
            f"{equalize}   (on one carrier)",
            f"  wlkf separate FILE --symbol-rate {rate:.5g} -o two.npy        (on two)",
            "If it is not BPSK, give equalize its --constellation.",
        ]
    return {"symbol_rate": rate, "is_real": signs.is_real}, ["", *lines]


def _survey(z: Any) -> "Survey":
    """Where least squares finds a gain against noise, the figure is that of `wlkf filter`."""
    from .. import assess
    from ..pipeline import on_added_noise

    survey = assess.survey(z)
    has_gain = survey.denoising and survey.denoising.db > 0.05
    gain = on_added_noise(z, _fit.SAMPLES, _fit.MAX_ORDER) if has_gain else None
    return dataclasses.replace(survey, denoising=gain or survey.denoising)


def _what_was_read(reader: "Reader", used: int) -> list[str]:
    rate, total = reader.sample_rate, _input.total_of(reader)
    count = f"{reader.length:,}" if reader.length else f"at least {used:,}"
    if rate:
        count += f", at {rate:,.6g} Hz" if rate >= 1 else f", every {1 / rate:,.6g} s"
        count += f", over {_duration(total / rate)}" if total else ""
    is_named = not all(name.isdigit() for name in reader.names)
    columns = ", ".join(reader.names[:8]) + ", ..." * (len(reader.names) > 8)
    columns = f"{columns}: " * is_named
    return [
        f"{'file':<14}{reader.label} ({reader.format})",
        f"{'signal':<14}{columns}{_KINDS[reader.kind]}",
        f"{'samples':<14}{count}",
    ]


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60))
    name, size = next(((name, size) for name, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:,.4g} {name}"


def _findings(survey: "Survey") -> list[str]:
    values = [f"{value:.2f}" for value in survey.circularities]
    rows = [" ".join(values[start : start + 10]) for start in range(0, len(values), 10)]
    lines = [f"{'circularity':<14}{survey.circularity:.3f}, where 0 is a circle and 1 a line"]
    lines += [f"{'' if i else 'over time':<14}{row}" for i, row in enumerate(rows)]
    for name, gain in (("predicting", survey.predicting), ("denoising", survey.denoising)):
        if gain:
            lines.append(
                f"{name:<14}{gain.db:+z.2f} ± {gain.standard_error:.2f} dB over strictly linear"
            )
    return lines


def _figures(survey: "Survey") -> dict[str, Any]:
    passage = survey.passage and {
        "start": survey.passage[0],
        "stop": survey.passage[1],
        "db": survey.passage[2].db,
    }
    return {
        "circularity": survey.circularity,
        "over_time": {
            "edges": survey.edges,
            "circularity": survey.circularities,
            "power": survey.powers,
        },
        "predicting": survey.predicting and survey.predicting._asdict(),
        "denoising": survey.denoising and survey.denoising._asdict(),
        "passage": passage,
        "verdict": survey.verdict,
    }
