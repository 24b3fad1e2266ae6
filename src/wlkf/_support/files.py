"""Files that appear whole or not at all, and never in place of an input; and standard streams.

The command line loads this before it prints its help, so it does without NumPy.
"""

import contextlib
import errno
import importlib
import io
import os
import re
import select
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Literal, TextIO

if TYPE_CHECKING:
    from .types import FilePath

_IS_WINDOWS = sys.platform == "win32"


@contextlib.contextmanager
def naming(path: "FilePath", instead_of: object = None) -> Iterator[None]:
    """Put `path` into an error of the system that names no file, or one that means nothing."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, str(instead_of)):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise


def is_device(path: "FilePath") -> bool:
    """Whether something is there, such as a named pipe, that a file should not replace."""
    return os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def write_atomically(path: "FilePath", kept: tuple[str, int] | None = None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends without an exception.

    A device or a named pipe is written directly. `kept` names a partial file that outlives a
    failure, and how many of its bytes to go on from.
    """
    if is_device(path):
        with naming(path), open(path, "wb") as direct:
            yield direct
        return
    target = Path(os.path.realpath(path))
    partial = Path(f"{_hidden(target)}.{os.urandom(4).hex()}.part" if kept is None else kept[0])
    size = 0 if kept is None else kept[1]
    try:
        mode: Literal["xb", "r+b", "wb"] = "xb" if kept is None else "r+b" if size else "wb"
        with naming(path, partial), open(partial, mode) as file:
            if not _IS_WINDOWS:  # where a lock would keep out readers, and being open is enough
                _lock(file)  # which tells `make_way` that this is no litter
            file.truncate(file.seek(size))
            if target.exists() and not _IS_WINDOWS:  # which could not delete a read-only part
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
            _make_movable(file)
            partial.replace(target)
    finally:
        if kept is None:
            with contextlib.suppress(OSError):
                partial.unlink()


def _hidden(target: Path) -> Path:
    """How the names of the files begin that serve `target` for a while."""
    return target.parent / f".{target.name[:64]}"


def _lock(file: IO[bytes]) -> bool | None:
    """Whether this file is now ours until it is closed; None on a file system with no locks."""
    try:
        if _IS_WINDOWS:
            msvcrt = importlib.import_module("msvcrt")
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        is_held = isinstance(error, PermissionError if _IS_WINDOWS else BlockingIOError)
        return False if is_held else None
    return True


def _make_movable(file: IO[bytes]) -> None:
    """Windows renames and deletes no file that anyone has open. Elsewhere the lock is kept."""
    if _IS_WINDOWS:
        file.close()


@contextlib.contextmanager
def reserved(path: str) -> Iterator[None]:
    """Keep other runs from a file, which need not exist and may be replaced meanwhile."""
    target = Path(os.path.realpath(path))
    lock = Path(f"{_hidden(target)}.{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    while True:
        with naming(path, lock):
            file = open(lock, "ab")  # noqa: SIM115
        with file:
            if _lock(file) is False:
                raise ValueError(f"{path} is in use by another run; wait for that one, or stop it")
            try:  # a holder that ended just now has deleted the file that is open here
                if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                    continue
            except FileNotFoundError:
                continue
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    _make_movable(file)
                    lock.unlink()
            return


def make_way(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse an output that is an input or another output under any name. ``-`` is a stream.

    Then delete the hidden parts of the outputs that killed runs have left.
    """

    def identity(path: str, descriptor: int) -> object:
        try:
            status = os.fstat(descriptor) if path == "-" else os.stat(path)
        except OSError:
            return os.path.realpath(path)
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()

    taken = {identity(path, 0): f"the input {path}" for path in inputs if path}
    paths = list(filter(None, outputs))
    for path in paths:
        if (own := identity(path, 1)) in taken:
            raise ValueError(f"the output {path} is {taken[own]}; choose another name")
        taken[own] = "needed for another output"
    for part in (part for path in paths if path != "-" for part in _parts_of(path)):
        if os.path.isfile(part) and identity(part, 1) not in taken:
            with contextlib.suppress(OSError), open(part, "r+b") as file:
                if _lock(file):
                    _make_movable(file)
                    os.remove(part)


def _parts_of(path: str) -> list[str]:
    start = _hidden(Path(os.path.realpath(path)))
    is_part = re.compile(re.escape(start.name) + r"\.[0-9a-f]{8}\.part").fullmatch
    try:
        return [str(start.parent / name) for name in filter(is_part, os.listdir(start.parent))]
    except OSError:  # writing there will say what is wrong
        return []


class _Temporary(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            cause = f"{error.strerror} in this temporary folder; set TMPDIR to another"
            raise OSError(error.errno, cause, tempfile.gettempdir()) from None


def temporary_file() -> IO[bytes]:
    """A file with no name, whose errors in writing name its folder."""
    with tempfile.TemporaryFile() as file:
        return io.BufferedRandom(_Temporary(os.dup(file.fileno()), "r+"))


def bytes_of(stream: TextIO | None, name: Literal["input", "output", "error"]) -> BinaryIO:
    """What lies under a standard stream. Python has None for one that was closed at its start."""
    if stream is None or stream.closed:
        raise OSError(errno.EBADF, f"standard {name} is closed")
    return stream.buffer


def _wait(readers: list[Any], writers: list[Any]) -> None:
    if _IS_WINDOWS:  # its select takes only sockets
        time.sleep(0.001)
    else:
        select.select(readers, writers, [])


def read_some(stream: Any, into: memoryview) -> int:
    """How many bytes came, and 0 only at the end: a pipe that does not block gives None before."""
    while (count := stream.readinto1(into)) is None:
        _wait([stream], [])
    return int(count)


class WholeWrites(io.RawIOBase):
    """A standard stream that takes all of each write, or raises, and keeps nothing for later.

    Python's own may take a part without a word if it is unbuffered, or set not to block.
    """

    def __init__(self, stream: TextIO | None, name: Literal["output", "error"] = "output") -> None:
        self._stream, self._name = stream, name

    def _raw(self) -> Any:
        buffer = bytes_of(self._stream, self._name)
        return getattr(buffer, "raw", buffer)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw().fileno())

    def isatty(self) -> bool:
        return bool(self._raw().isatty())

    def write(self, data: Any) -> int:
        raw, whole, done = self._raw(), memoryview(data).cast("B"), 0
        if self._stream:
            self._stream.flush()  # what was printed before comes first
        while done < len(whole):
            if (count := raw.write(whole[done:])) is None:
                _wait([], [raw])
            done += count or 0
        return done
