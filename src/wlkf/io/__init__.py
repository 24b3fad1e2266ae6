"""Recordings in and out of files."""

from ._reader import Reader, read
from ._recording import Recording
from ._writer import Writer, write

__all__ = ["Reader", "Recording", "Writer", "read", "write"]
