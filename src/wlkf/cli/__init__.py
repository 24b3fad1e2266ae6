"""The wlkf command: options and printing only.

A command imports the library when it runs, so that the help does not wait for NumPy.
"""

import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from types import FrameType
from typing import Any, Literal, NoReturn, TextIO

import click

from .. import __version__
from .._support.files import WholeWrites
from ._balance import balance_iq
from ._demo import demo
from ._equalize import equalize
from ._export import export_c
from ._filter import filter_command
from ._fit import fit
from ._grid import grid_frequency
from ._inspect import inspect
from ._phasors import phasors
from ._predict import predict
from ._separate import separate
from ._terminal import for_command_line


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wlkf")
def wlkf() -> None:
    """Widely linear Kalman filters for complex signals.

    \b
    Start with:
      wlkf demo
      wlkf inspect FILE
    """


_RADIO, _GRID = (equalize, separate, balance_iq), (phasors, grid_frequency)
for command in (demo, inspect, fit, filter_command, predict, *_RADIO, *_GRID, export_c):
    wlkf.add_command(command)


def main() -> None:
    """Run a command, and turn what can go wrong into one line and an exit status."""
    if sys.stdout is sys.__stdout__:
        sys.stdout = _whole(sys.stdout, "output")
    if sys.stderr is None:  # the work can do without its messages
        sys.stderr = open(os.devnull, "w", errors="replace")  # noqa: SIM115
    elif sys.stderr is sys.__stderr__:
        sys.stderr = _whole(sys.stderr, "error")
    warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _leave)
    # Imports make many objects and no garbage. Searching them is a tenth of a short run.
    gc.set_threshold(50_000)
    try:
        wlkf(prog_name="wlkf")
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}" if error.filename else cause)
    except (ValueError, ArithmeticError, MemoryError, ImportError) as error:
        _fail(str(error) or "out of memory")
    finally:
        gc.freeze()


def _whole(stream: TextIO | None, name: Literal["output", "error"]) -> TextIO:
    """The stream for all that prints, click too, so that no text is cut short without an error."""
    binary: Any = WholeWrites(stream, name)
    encoding = stream.encoding if stream else "utf-8"  # a pipe's on Windows lacks most letters
    return io.TextIOWrapper(binary, encoding, "backslashreplace", write_through=True)


def _leave(number: int, frame: FrameType | None) -> NoReturn:
    """Unwind, so that no partial file is left behind."""
    sys.exit(128 + number)


def _say(text: str) -> None:
    click.echo(for_command_line(text), err=True)


def _fail(message: str) -> NoReturn:
    with contextlib.suppress(OSError):  # stderr may be what failed
        _say(f"Error: {message}")
    sys.exit(1)
