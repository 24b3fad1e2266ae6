"""The analytic signal of a real stream, in constant memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from .._recording import Chunk

# With this reach to each side, the Hilbert transform is within 1e-6 from 0.03 % of the sample rate
# to as close to half of it.
_REACH, _KAISER_BETA = 8191, 14


def analytic(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """x + j H(x), with zeros before and after the stream. A missing sample counts as zero in H."""
    lags = np.arange(-_REACH, _REACH + 1)
    taps = lags % 2 * 2 / (np.pi * np.where(lags, lags, 1)) * np.kaiser(len(lags), _KAISER_BETA)
    held, first, dtype = np.zeros(_REACH), 0, np.dtype(np.float32)
    for chunk in itertools.chain(chunks, [None]):
        dtype = dtype if chunk is None else chunk.samples.dtype
        held = np.append(held, np.zeros(_REACH) if chunk is None else chunk.samples)
        if (count := len(held) - 2 * _REACH) <= 0:
            continue
        size = 1 << (len(held) - 1).bit_length()
        spectrum = np.fft.rfft(np.where(np.isfinite(held), held, 0), size) * np.fft.rfft(taps, size)
        samples = np.empty((count, 1), dtype.char.upper())
        samples.real[:, 0] = held[_REACH:-_REACH]
        samples.imag[:, 0] = np.fft.irfft(spectrum, size)[2 * _REACH : len(held)]
        yield Chunk(first, samples)
        held, first = held[count:], first + count
