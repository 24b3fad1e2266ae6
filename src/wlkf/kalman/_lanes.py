"""One stream in the lanes of a vector: pieces of it go through a bank as its channels."""

import numpy as np

from .._core import Filter
from .._native.bindings import Bank
from .._native.isa import widest_instruction_set
from .._support.types import Array

_LEAST_OVERLAPS = 4
_ONE_GROUP = {"avx512": 8, "avx2": 4, "baseline": 2}


def pays(p: int, y: Array) -> bool:
    """From four states on a single filter fills the lanes as well, but it is slow at a gap."""
    return p < 4 or (p == 4 and bool(np.isnan(y).mean() > 0.03))


class Lanes:
    """A kernel that moves `core` on. Each piece starts `overlap` samples early, from a guess."""

    def __init__(self, core: Filter, spare: Filter, model: dict[str, Array], overlap: int) -> None:
        self._core, self._spare, self._overlap = core, spare, overlap
        widest = widest_instruction_set()
        self._pieces = _ONE_GROUP[widest] if core.p == 1 else 8
        couplings = (abs(model["F"]) + abs(model.get("F_conj", model["F"]))) * (1 - np.eye(core.p))
        shared = {name: array[None] for name, array in model.items()}
        self._bank = Bank(shared, self._pieces, not couplings.any(), spare, widest)

    def run(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int]:
        def in_sequence(start: int, stop: int) -> tuple[int, int]:
            given, wanted = (
                {k: a[start:stop] for k, a in both.items()} for both in (inputs, outputs)
            )
            status, done = core.run(stop - start, given, wanted)
            return status, start + done

        core, spare, bank, overlap = self._core, self._spare, self._bank, self._overlap
        # An odd length keeps the pieces in different sets of the cache.
        length = ((count - overlap) // self._pieces - 1) | 1
        if length < _LEAST_OVERLAPS * overlap:
            return in_sequence(0, count)
        bank.spread(core)
        status, fallbacks = bank.run_pieces(count, inputs, outputs, 0, overlap, length)
        if status or 4 * fallbacks > overlap * self._pieces:
            return in_sequence(0, count)
        starts = bank.state.copy()
        status, _ = bank.run_pieces(count, inputs, outputs, overlap, overlap + length, length)
        if status or spare.has_new_contradictions():
            return in_sequence(0, count)
        for piece in range(self._pieces):
            start = overlap + piece * length
            bank.load(spare, starts, piece)
            if piece == 0 or core.agrees(spare):
                bank.load(core, bank.state, piece)
            elif (progress := in_sequence(start, start + length))[0]:
                return progress
        return in_sequence(start + length, count)
