"""Files that appear whole or not at all, and never in place of an input."""

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from ._types import FilePath


@contextlib.contextmanager
def write_atomically(path: FilePath, kept: tuple[str, int] | None = None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends without an exception.

    A device or a named pipe is written directly. `kept` names a partial file that outlives a
    failure, and how many of its bytes to go on from.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as direct:
            yield direct
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:64]}.{os.urandom(4).hex()}.part")
    partial, size = (partial, 0) if kept is None else (Path(kept[0]), kept[1])
    try:
        mode: Literal["xb", "r+b", "wb"] = "xb" if kept is None else "r+b" if size else "wb"
        with open(partial, mode) as file:
            file.truncate(file.seek(size))
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        if kept is None:
            with contextlib.suppress(OSError):
                partial.unlink()


def refuse_overwriting(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse an output that is an input or another output under any name. ``-`` is a stream."""

    def identity(path: str, descriptor: int) -> object:
        try:
            status = os.fstat(descriptor) if path == "-" else os.stat(path)
        except OSError:
            return os.path.realpath(path)
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()

    taken = {identity(path, 0): f"the input {path}" for path in inputs if path}
    for path in filter(None, outputs):
        if (own := identity(path, 1)) in taken:
            raise ValueError(f"the output {path} is {taken[own]}; choose another name")
        taken[own] = "needed for another output"
