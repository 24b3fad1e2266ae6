"""Records in a temporary file, and putting them in the order of their times."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._support.arguments import option
from .._support.files import temporary_file
from .._support.memory import check_fits
from .._support.types import Array
from ._recording import CHUNK

AS_THEY_STAND = f"{option('time', 'False')} takes the rows as they stand"


class Spool:
    """Records in a temporary file, so that they can be read in any order with little memory."""

    def __init__(self, dtype: Any, stack: contextlib.ExitStack) -> None:
        self.dtype, self.length = np.dtype(dtype), 0
        self._file = stack.enter_context(temporary_file())
        self._is_reversed = False
        self._order: Array | None = None

    def append(self, records: Array) -> None:
        self._file.write(np.ascontiguousarray(records).view(np.uint8).data)
        self.length += len(records)

    def blocks(self, start: int = 0) -> Iterator[tuple[int, Array]]:
        """Each block's first index and its records, from the block that holds `start`."""
        self._file.flush()
        for first in range(start // CHUNK * CHUNK, self.length, CHUNK):
            count = min(CHUNK, self.length - first)
            if self._order is not None:
                yield (
                    first,
                    np.memmap(self._file, self.dtype, "r")[self._order[first : first + count]],
                )
                continue
            self._file.seek(
                (self.length - first - count if self._is_reversed else first) * self.dtype.itemsize
            )
            records = np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype)
            yield first, records[::-1] if self._is_reversed else records

    def steps(self, field: str) -> Iterator[tuple[int, Array]]:
        """The differences of a field, each block's with the index that its first one leads to."""
        before = np.empty(0, self.dtype[field])
        for first, records in self.blocks():
            yield first + 1 - len(before), np.diff(np.concatenate([before, records[field]]))
            before = records[field][-1:]

    def put_in_order(self, field: str, notes: list[str], rows: str = "lines") -> None:
        """Order the records by their time. They also have a ``line`` and ``values``."""
        signs = [(np.count_nonzero(d < 0), np.count_nonzero(d > 0)) for _, d in self.steps(field)]
        backward, forward = np.sum(signs, axis=0).tolist()
        same = self.length - 1 - backward - forward
        if backward and not (same or forward):
            self._is_reversed = True
            notes.append("the rows were newest first, and are turned round")
        elif backward or same:
            self._sort(field, min(backward, forward), rows)

    def _sort(self, field: str, misplaced: int, rows: str) -> None:
        check_fits(self.length * (2 * self.dtype.itemsize + 24), "sorting the rows by time")
        records = np.concatenate([block for _, block in self.blocks()])
        order = np.argsort(records[field], kind="stable")
        repeats = np.flatnonzero(np.diff(records[field][order]) == 0)
        first, second = records[order[repeats]], records[order[repeats + 1]]
        values = first["values"], second["values"]
        is_same = ((values[0] == values[1]) | (np.isnan(values[0]) & np.isnan(values[1]))).all(
            axis=1
        )
        if not is_same.all():
            lines = first["line"][is_same.argmin()], second["line"][is_same.argmin()]
            raise ValueError(
                f"{rows} {lines[0]} and {lines[1]} have the same time, and different values; "
                f"{AS_THEY_STAND}"
            )
        self._order = np.delete(order, repeats + 1)
        self.length = len(self._order)
        done = ["were put in the order of time"] * bool(misplaced or not len(repeats))
        done += [f"lost {len(repeats):,} that repeat others exactly"] * bool(len(repeats))
        warnings.warn(f"the rows {', and '.join(done)}", stacklevel=2)
