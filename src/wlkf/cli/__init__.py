"""The wlkf command: options and printing only."""

import os
import signal
import sys
import warnings
from types import FrameType
from typing import NoReturn

import click

from .. import __version__
from ..results import FilterError
from ._demo import demo
from ._export import export_c
from ._filter import filter_command


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wlkf")
def wlkf() -> None:
    """Widely linear Kalman filters for complex signals. Start with: wlkf demo"""


wlkf.add_command(demo)
wlkf.add_command(export_c)
wlkf.add_command(filter_command)


def main() -> None:
    """Run a command, and turn what can go wrong into one line and an exit status."""
    warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _leave)
    try:
        wlkf(prog_name="wlkf")
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}" if error.filename else cause)
    except (ValueError, FilterError, MemoryError) as error:
        _fail(str(error) or "out of memory")


def _leave(number: int, frame: FrameType | None) -> NoReturn:
    """Unwind, so that no partial file is left behind."""
    sys.exit(128 + number)


def _fail(message: str) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again at exit, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(1)
