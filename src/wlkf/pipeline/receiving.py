"""A recording through the receiver, into a file of soft symbols or of bits.

It is for the command alone, and apart from the package's names since SciPy's filters load slowly.
"""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._support.encodings import marked_encoding
from .._support.files import WholeWrites, write_atomically
from .._support.types import Array
from ..carrier import Carrier
from ..io import Reader, Writer
from ..radio import Symbols, bits_of, points_of, symbols_of

_KEPT_SYMBOLS = 1 << 14


def preamble_of(given: str, constellation: str) -> Array:
    """The symbols of bits, of 0x and hexadecimal digits, or of a file of those or of symbols."""
    is_file, data = os.path.exists(given), given.encode(errors="replace")
    data = Path(given).read_bytes() if is_file else data
    try:
        is_npy = data.startswith(b"\x93NUMPY")
        values = np.load(given).ravel() if is_npy else _numbers_in(data)
    except ValueError:
        kinds = "bits, hexadecimal digits or symbols"
        raise ValueError(
            f"--preamble {given} holds no {kinds}, as text or .npy"
            if is_file
            else f"--preamble {given} is no file, and no {kinds}"
        ) from None
    if np.isin(values, (0, 1)).all():
        return symbols_of(values.real.astype(int), constellation)
    points = points_of(constellation)
    symbols = np.asarray(values, complex)
    # Points are often given as whole numbers.
    scales = (1, abs(points.real).min() / (abs(symbols.real).min() + 1e-300))
    for scaled in (symbols * scale for scale in scales):
        if (abs(scaled[:, None] - points).min(axis=1) < 0.02).all():
            return np.asarray(points[abs(scaled[:, None] - points).argmin(axis=1)])
    raise ValueError(f"the preamble has values that are neither bits nor points of {constellation}")


def _numbers_in(data: bytes) -> Array:
    words = re.findall(r"[^\s,;_\[\]()]+", data.decode(marked_encoding(data) or "utf-8").lower())
    if re.fullmatch("[01]+", digits := "".join(words)):
        return np.array(list(digits), int)
    if re.fullmatch("[0-9a-f]*[a-f][0-9a-f]*|(0x[0-9a-f]+)+", digits):
        words = digits.split("0x")[1:] or [digits]
        size = max(map(len, words))  # 0x7 among bytes is 0x07
        return np.array([bit for word in words for bit in f"{int(word, 16):0{4 * size}b}"], int)
    if len(words) < 2:
        raise ValueError("no symbols")
    return np.array([complex(word) for word in words])


def chunks_of(
    reader: Reader, carrier: Carrier | None, progress: Callable[[int], None]
) -> Iterator[Array]:
    """Each is (T, antennas), at baseband."""
    done = 0
    for chunk in reader.chunks(fill_gaps=True):
        z = chunk.signal.reshape(len(chunk.samples), -1)
        if np.isinf(z).any():
            raise ValueError(
                f"{reader.label}, sample {done + np.isinf(z).any(1).argmax()}: infinite"
            )
        yield carrier.remove(z, done) if carrier else z
        progress(done := done + len(z))


@contextlib.contextmanager
def writing_symbols(
    output: str | None, format: str | None, symbol_rate: float | None, bits: str | None
) -> Iterator[Callable[[Array], object]]:
    """With the constellation in `bits`, a line of 0 and 1, and ? for a bit that a gap took."""
    if output is None:
        yield lambda symbols: None
    elif bits is None:
        with Writer(output, sample_rate=symbol_rate, format=format) as writer:
            yield lambda symbols: writer.write(symbols.astype(np.complex64))
    else:
        letters = np.frombuffer(b"01?", np.uint8)
        with WholeWrites(sys.stdout) if output == "-" else write_atomically(output) as file:
            yield lambda symbols: file.write(letters[bits_of(symbols, bits)].tobytes())
            file.write(b"\n")


@dataclass
class Score:
    """Counts and sums over the symbols, and the first of them for a picture."""

    is_real: bool
    count: int = 0
    present: int = 0
    locked: int = 0
    last_locked: int = 0
    losses: int = 0  # of the lock, which then came back with no preamble
    start: list[Symbols] = field(default_factory=list)
    # A slip of the carrier does not count, since each piece may have a sign of its own.
    # For the data and for the preambles: Σ |sent|², and each equaliser's Σ y conj(sent) and Σ |y|².
    _sums: Array = field(default_factory=lambda: np.zeros((2, 5)))
    _state: str = "trained"

    def add(self, piece: Symbols) -> None:
        if self.count < _KEPT_SYMBOLS:
            self.start.append(piece)
        if len(locked := np.flatnonzero(piece.locked & ~piece.is_known)):
            self.last_locked = self.count + int(locked[-1])
        self.count += len(piece.sent)
        self.present += int(np.isfinite(piece.wide).sum())
        self.locked += int(piece.locked.sum())
        for kind, _ in itertools.groupby((2 * piece.is_known + piece.locked).tolist()):
            if kind >= 2:
                self._state = "trained"
            elif kind:
                self.losses, self._state = self.losses + (self._state == "lost"), "locked"
            elif self._state == "locked":
                self._state = "lost"
        is_data = ~piece.is_known & piece.locked.all()
        is_there = abs(piece.wide) < 10  # neither a gap nor a spike
        for sums, is_used in zip(self._sums, (is_data, piece.is_settled), strict=True):
            sent, *outputs = (a[is_used & is_there] for a in (piece.sent, piece.wide, piece.strict))
            y = np.real(outputs) if self.is_real else np.array(outputs)
            sums += [np.vdot(sent, sent).real, *abs(y @ sent.conj()), *(abs(y) ** 2).sum(axis=1)]

    @property
    def is_by_decisions(self) -> bool:
        return bool(self._sums[0, 0] > self._sums[1, 0])

    @property
    def sinr(self) -> Array:
        """Of the widely and of the strictly linear equaliser, in dB and without bias."""
        sums = self._sums[0 if self.is_by_decisions else 1]
        with np.errstate(all="ignore"):
            wanted = sums[1:3] ** 2 / sums[0]
            return np.asarray(10 * np.log10(wanted / (sums[3:] - wanted)))
