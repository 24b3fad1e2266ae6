"""Finding where a recording's signal is, to fit a model there and not to the silence around it."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._support.types import Array
from ..io import Reader
from ._tracked import Shift

# How far into a pipe the search looks, since all of that is held in memory.
LOOK_AHEAD = 1_000_000
# A stretch is made of this many blocks.
_BLOCKS = 20
# In nepers of power: a later stretch has to be this much louder than the first.
_MARGIN = 0.05


def loudest_start(reader: Reader, count: int, carrier: Shift | None) -> int:
    """Where the `count` samples start that hold the most signal."""

    def signals() -> Iterator[Array]:
        if reader.length is None:
            yield reader.read(max(LOOK_AHEAD, count), fill_gaps=True).signal
        else:
            yield from (chunk.signal for chunk in reader.chunks(fill_gaps=True))

    def at_baseband() -> Iterator[Array]:
        done = 0
        for signal in signals():
            yield carrier.remove(signal, done) if carrier else signal
            done += len(signal)

    return loudest_in(at_baseband(), count)


def loudest_in(pieces: Iterable[Array], count: int) -> int:
    """By the geometric mean of the blocks' levels, so that a spike does not count for a signal."""
    size = max(16, -(-count // _BLOCKS))
    levels = list(_levels(pieces, size))
    if sum(map(len, levels)) * size <= count:
        return 0
    level = np.concatenate(levels)
    typical = np.array([np.median(each[each > 0]) if each.any() else 1 for each in level.T])
    logs = np.log(level + 0.01 * typical).mean(axis=1)
    width = min(len(logs), -(-count // size))
    scores = np.convolve(logs, np.ones(width) / width, "valid")
    return int(scores.argmax()) * size if scores.max() > scores[0] + _MARGIN else 0


def _levels(pieces: Iterable[Array], size: int) -> Iterator[Array]:
    """For each whole block and channel, the power along the strongest axis, about the block's mean.

    So a noncircular signal stands out even where a gain control keeps the power even.
    """
    held: list[Array] = []
    for piece in pieces:
        z = np.concatenate([*held, piece.reshape(len(piece), -1)])
        whole = len(z) // size * size
        blocks, held = z[:whole].reshape(-1, size, z.shape[1]), [z[whole:]]
        with np.errstate(all="ignore"):
            is_present = np.isfinite(blocks)
            if not is_present.all():
                blocks = np.where(is_present, blocks, 0)
            mean = blocks.sum(axis=1, keepdims=True) / is_present.sum(axis=1, keepdims=True)
            d = ((blocks - mean) * is_present).astype(complex)
            level = np.einsum("btc,btc->bc", d, d.conj()).real + abs(np.einsum("btc,btc->bc", d, d))
        yield np.nan_to_num(level / size, posinf=0)
