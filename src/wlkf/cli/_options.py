"""The options that several commands share, and the opening of their input."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import click

if TYPE_CHECKING:
    from .. import Carrier
    from ..io import Reader, Recording

Command: TypeAlias = Callable[..., None]


def _all(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _names(name: str, text: str) -> Callable[[Command], Command]:
    return click.option(f"--{name}", metavar="NAME", multiple=True, help=text)


reading = _all(
    click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON."),
    click.option(
        "--format", help="The input's: text, wav, sigmf, npy, mat, comtrade, cu8, cs16..."
    ),
    _names("real", "The column of real parts, by name or by number from 0."),
    _names("imag", "The column of imaginary parts."),
    click.option("--speed", metavar="NAME", help="The column of speeds."),
    click.option("--direction", metavar="NAME", help="That of directions, in degrees from north."),
    click.option("--toward", is_flag=True, help="Directions are toward, as for a current."),
    click.option("--phases", metavar="A,B,C", help="The columns or channels of three phases."),
    _names("column", "A column or channel to take as it is."),
    _names("time", "A column of a table's times, or none."),
    click.option("--sample-rate", type=float, metavar="HZ", help="In place of the file's."),
    click.option("--channels", type=int, help="How many raw IQ or a matrix has."),
    click.option("--center", type=float, help="The zero of unsigned samples, as 127.5 in cu8."),
    click.option("--encoding", help="That of a table, such as cp1251."),
    click.option("--separator", help="That of a table: a character, tab or space."),
    click.option("--decimal", metavar="[.|,]", help="A table's decimal mark."),
    click.option("--date-order", metavar="[dmy|mdy|ymd]", help="That of a table's dates."),
    click.option(
        "--missing",
        metavar="[NAME=]CODE",
        multiple=True,
        help="A code for a missing value, in place of the usual ones.",
    ),
)
shifting = _all(
    click.option("--shift", metavar="HZ|auto", help="A carrier offset to remove first."),
    click.option("--drift", type=float, default=0, metavar="HZ/S", help="That carrier's drift."),
)
plotting = click.option("--plot", metavar="FILE", help="Draw a picture, as .png, .svg or .pdf.")
quieting = click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
writing = _all(
    click.option(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="As .csv, .npy, .wav, .sigmf-meta or raw IQ; - is cf32 on stdout.",
    ),
    click.option("--output-format", metavar="FORMAT", help="In place of the output's extension."),
    click.option(
        "--checkpoint", metavar="FILE", help="Save there, so that a killed run can go on."
    ),
    click.option(
        "--checkpoint-interval",
        type=click.FloatRange(0),
        default=2.0,
        metavar="S",
        help="Seconds between those.  [default: 2]",
    ),
    quieting,
)
LIMIT = 1_000_000


def limiting(default: int) -> Callable[[Command], Command]:
    return click.option(
        "--limit",
        type=click.IntRange(1),
        default=default,
        show_default=True,
        metavar="N",
        help="The most samples to use, from the start.",
    )


def open_input(
    source: str,
    options: dict[str, Any],
    outputs: list[str | None],
    plot: str | None = None,
    model: str | None = None,
) -> "Reader":
    """The reader, once it is clear that no output would take the place of an input."""
    from .._files import refuse_overwriting
    from ..io import Reader
    from . import _plots

    if (source == "-" and sys.stdin.isatty()) or ("-" in outputs and sys.stdout.isatty()):
        raise ValueError("- stands for a pipe or a redirected file, but it is a terminal here")
    _plots.check(plot)
    refuse_overwriting([*outputs, plot], [source, model])
    given: dict[str, Any] = {
        key: value for key, value in options.items() if value is not None and value != ()
    }
    if [name.lower() for name in given.get("time", ())] in (["none"], ["false"]):
        given["time"] = False
    if "missing" in given:
        given["missing"] = _codes(given["missing"])
    reader = click.get_current_context().with_resource(Reader(source, **given))
    refuse_overwriting([*outputs, plot], reader._paths())
    return reader


def _codes(given: tuple[str, ...]) -> Any:
    pairs = [text.rpartition("=") for text in given]
    if len({bool(name) for name, _, _ in pairs}) > 1:
        raise ValueError("give each --missing with a column's name, or none of them")
    if not pairs[0][0]:
        return list(given)
    return {name: [code for other, _, code in pairs if other == name] for name, _, _ in pairs}


def start_of(reader: "Reader", limit: int) -> "Recording":
    """The first samples, with their gaps. A note says if there are more."""
    recording = reader.read(limit, fill_gaps=True)
    if len(recording.samples) == limit and limit != total_of(reader):
        reader.notes.append(f"the first {limit:,} samples are used; see --limit")
    return recording


def total_of(reader: "Reader") -> int | None:
    return None if reader.length is None else int(reader.length + reader.gaps[:, 1].sum())


def check_not_parts(reader: "Reader") -> None:
    if reader.kind == "real" and len(reader.names) > 1:
        raise ValueError(
            f"{reader._name} has {len(reader.names)} real channels; give --real 0 --imag 1, "
            "--phases 0,1,2 or --column"
        )


def one_channel(reader: "Reader", limit: int) -> Any:
    """The signal (T,) at the start. Of several channels, the first."""
    check_not_parts(reader)
    signal = start_of(reader, limit).signal
    if signal.ndim > 1:
        reader.notes.append(f"of {signal.shape[1]} channels, the first is used; see --column")
    return signal if signal.ndim == 1 else signal[:, 0]


def carrier_of(reader: "Reader", shift: str | None, drift: float) -> "Carrier | None":
    if drift and shift in (None, "auto"):
        raise ValueError("--drift goes with a number for --shift")
    if shift is None:
        return None
    from .. import Carrier

    rate = reader.sample_rate or 1
    if shift == "auto":
        signal = reader.read(LIMIT, fill_gaps=True).signal
        carrier = Carrier.find(signal if signal.ndim == 1 else signal[:, 0], rate)
        reader.notes.append(
            f"a carrier is removed: {shift_options(carrier)}" if carrier else "no carrier shows"
        )
        return carrier
    try:
        frequency = float(shift)
    except ValueError:
        raise ValueError(f"--shift must be a number or auto, got {shift!r}") from None
    if reader.sample_rate is None and abs(frequency) > 0.5:
        raise ValueError("--shift in Hz needs --sample-rate; without that it is in cycles a sample")
    return Carrier(frequency, drift, rate)


def shift_options(carrier: "Carrier") -> str:
    return f"--shift {carrier.frequency:.10g}" + f" --drift {carrier.drift:.8g}" * bool(
        carrier.drift
    )


def about(reader: "Reader") -> dict[str, Any]:
    """What every command's JSON says of its input."""
    return {
        "input": reader.path,
        "format": reader.format,
        "kind": reader.kind,
        "columns": reader.names,
        "sample_rate": reader.sample_rate,
        "gaps": len(reader.gaps),
        "counts": reader.counts,
        "notes": reader.notes,
    }


def notes(reader: "Reader") -> list[str]:
    return [f"Note: {note}." for note in reader.notes]
