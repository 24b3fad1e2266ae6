"""What the commands share in talking to a terminal, and in guarding the user's files."""

import contextlib
import os
import stat
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(total: int | None, is_wanted: bool = True) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar of `total` samples. Only a terminal shows it."""
    if not (is_wanted and sys.stderr.isatty()):
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = ("{task.completed:,.0f} samples", BarColumn(), TaskProgressColumn())
    bar = Progress(
        *columns,
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task("", total=total)
        yield lambda count: bar.advance(task, count)


def refuse_overwriting(output: str, *inputs: str) -> None:
    """Refuse an output that is one of the inputs under any name. ``-`` is a standard stream."""

    def identity(path: str, descriptor: int) -> tuple[int, int] | None:
        try:
            status = os.fstat(descriptor) if path == "-" else os.stat(path)
        except OSError:
            return None
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None

    target = identity(output, 1)
    for path in inputs:
        if target and target == identity(path, 0):
            raise ValueError(f"the output {output} is the input {path}; choose another name")


def rate(count: int, seconds: float) -> str:
    per_second = count / max(seconds, 1e-9)
    return f"{per_second / 1e6:,.1f} million" if per_second >= 1e6 else f"{per_second:,.0f}"
