"""The options that several commands share."""

from collections.abc import Callable
from typing import TypeAlias

import click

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
        "--format", help="The input's: text, wav, sigmf, netcdf, mat, comtrade, cu8, cs16..."
    ),
    _names("real", "The column of real parts, by name or by number from 0; or as vel[0]."),
    _names("imag", "The column of imaginary parts."),
    click.option("--speed", metavar="NAME", help="The column of speeds."),
    click.option("--direction", metavar="NAME", help="That of directions, in degrees from north."),
    click.option("--toward", is_flag=True, help="Directions are toward, as for a current."),
    _names("magnitude", "The column of magnitudes."),
    _names("angle", "That of angles; 'phi (deg)' adds the unit."),
    click.option("--phases", metavar="A,B,C", help="The columns or channels of three phases."),
    _names("column", "A column or channel to take as it is."),
    _names("time", "A column or variable of times, or none."),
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
    click.option("--shift", metavar="HZ|auto|track", help="A carrier offset to remove first."),
    click.option("--drift", type=float, default=0, metavar="HZ/S", help="That carrier's drift."),
)
plotting = click.option("--plot", metavar="FILE", help="Draw a picture, as .png, .svg or .pdf.")
fitting = _all(
    click.option(
        "--fit-from",
        type=click.IntRange(0),
        metavar="N",
        help="The first sample to fit to.  [default: where the signal is strongest]",
    ),
    click.option(
        "--noise",
        type=click.Choice(["auto", "circular", "improper"]),
        default="auto",
        help="The fitted noise.  [default: auto, which is improper only on strong evidence]",
    ),
)
quieting = click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
writing = _all(
    click.option(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="As .csv, .nc, .npy, .wav, .sigmf-meta or raw IQ; - is cf32 on stdout.",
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
nominal = click.option(
    "--nominal", type=float, metavar="HZ", help="[default: the file's, or by its spectrum]"
)
symbol_rate = click.option(
    "--symbol-rate",
    type=click.FloatRange(0, min_open=True),
    required=True,
    metavar="BD",
    help="To within 1 %. Without a sample rate, in symbols a sample.",
)
LIMIT = 1_000_000


def limiting(default: int) -> Callable[[Command], Command]:
    return click.option(
        "--limit",
        type=click.IntRange(1),
        default=default,
        show_default=True,
        metavar="N",
        help="The most samples to use.",
    )
