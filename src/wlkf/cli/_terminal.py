"""What the commands share in talking to a terminal or a script."""

import contextlib
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from .._support.files import bytes_of


def progress(
    total: int | None, is_wanted: bool = True
) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    """A function that sets the count on a bar of `total` samples. Only a terminal shows it."""
    return _bar("{task.completed:,.0f} samples", total, is_wanted)


def waiting(
    text: str, total: int | None = 1
) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    """The same for a share of some work, or with no `total` for work of unknown length."""
    return _bar(text, total, True)


@contextlib.contextmanager
def _bar(text: str, total: int | None, is_wanted: bool) -> Iterator[Callable[[float], None]]:
    if not (is_wanted and sys.stderr.isatty()):
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = (text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    with bar:
        task = bar.add_task("", total=total)
        yield lambda count: bar.update(task, completed=count)


def for_command_line(text: str) -> str:
    """A message of the library, with each option as the command line has it."""
    text = re.sub(r"\b\w+=\w* \((--[^)]+)\)", r"\1", text)
    text = text.replace("--time False", "--time none").replace("--toward True", "--toward")
    # A name in a file may hold control characters.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def report(figures: dict[str, Any], lines: Iterable[str], as_json: bool, err: bool = False) -> None:
    """Print the figures for a script, or else the lines for a person."""
    text = (
        json.dumps(_plain(figures), indent=2)
        if as_json
        else "\n".join(map(for_command_line, lines))
    )
    if as_json and err:  # unlike a message, this may not get lost
        bytes_of(sys.__stderr__, "error")
    click.echo(text, err=err)


def _plain(value: Any) -> Any:
    """As strict JSON has it: null for NaN, and a pair for a complex number."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def rate(count: int, seconds: float) -> str:
    per_second = count / max(seconds, 1e-9)
    return f"{per_second / 1e6:,.1f} million" if per_second >= 1e6 else f"{per_second:,.0f}"
