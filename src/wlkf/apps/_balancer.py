"""Blind correction of IQ imbalance and DC offset."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._native.bindings import balance, new_balancer
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, result_type
from .._stream.states import State, join, split
from .._stream.streaming import Streaming
from .._support.arguments import as_count, as_signal
from ..results import Result

# The fields of wlkf_balancer_f64 after its memory.
_MOMENTS = {"count": (), "mean": (2,), "variance": (), "pseudo_variance": (2,)}
# WLKF_FIR_BALANCER_TAPS, and the fields of wlkf_fir_balancer_f64 after the moments.
_MOST_TAPS = 32
_WITH_TAPS = (
    {"until": ()}
    | dict.fromkeys(("weights", "waiting"), (_MOST_TAPS, 2))
    | dict.fromkeys(("history", "by_re", "by_im"), (3 * _MOST_TAPS, 2))
)


class IQBalancer(Streaming):
    """Removes a receiver's IQ imbalance and DC offset: makes its samples proper, with zero mean.

    The signal itself must be proper: BPSK or AM exactly at the centre is not, and would be spoilt.

    Parameters
    ----------
    memory : int
        The number of samples that the statistics average over.
    taps : int
        More than 1 corrects an imbalance that depends on frequency, such as a skew between I and Q.
        The output is then ``taps // 2`` samples late.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> tone = np.exp(0.3j * np.arange(100_000))
    >>> balancer = wlkf.apps.IQBalancer()
    >>> output = balancer.filter(tone.real + 2j * tone.imag).output
    >>> round(balancer.gain_imbalance, 2)
    6.02
    """

    def __init__(self, memory: int = 1_000_000, taps: int = 1) -> None:
        super().__init__(
            memory=as_count("memory", memory, 64, 2**52), taps=as_count("taps", taps, 1, _MOST_TAPS)
        )
        self._widest = widest_instruction_set()
        self._layout = _MOMENTS | (_WITH_TAPS if self.taps > 1 else {})
        self._start()

    def filter(self, z: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Correct a block of samples (T,) into ``output``, continuing from the last call.

        NaN passes through, and does not update the statistics.
        """
        signal = as_signal("z", z, 1)
        if signal.dtype.kind != "c" and len(signal):
            raise TypeError(f"z must be complex samples, got {signal.dtype}")
        shapes, sources = {"output": (signal.shape[1:], "c")}, {"z": blocks.Source(signal, (1,))}
        arrays = prepare(shapes, len(signal), result_type(signal), keep, out, sources, ("output",))
        kernel = partial(balance, self._state, self._widest)
        return self._run_blocks(kernel, len(signal), sources, arrays, shapes, operations=0)

    @property
    def offset(self) -> complex:
        """The DC offset found so far."""
        return complex(*self._state[3:5])

    @property
    def gain_imbalance(self) -> float:
        """The gain of Q over that of I, in dB. NaN before there is a signal on both."""
        on_i, on_q, _ = self._powers()
        return 10 * math.log10(on_q / on_i) if min(on_i, on_q) > 0 else math.nan

    @property
    def phase_imbalance(self) -> float:
        """The φ of a received Q ∝ Q cos φ + I sin φ, in degrees."""
        on_i, on_q, cross = self._powers()
        if not min(on_i, on_q) > 0:
            return math.nan
        return math.degrees(math.asin(np.clip(cross / math.sqrt(on_i) / math.sqrt(on_q), -1, 1)))

    def _powers(self) -> tuple[float, float, float]:
        variance, re, im = self._state[5:8].tolist()
        return variance + re, variance - re, im

    def _start(self) -> None:
        self._state = new_balancer(self.memory, self.taps)

    def _save_state(self) -> State:
        return {name: part.copy() for name, part in split(self._state[2:], self._layout).items()}

    def _restore_state(self, state: State) -> None:
        reals = join(state, self._layout, float)
        self._state[2 : 2 + len(reals)] = reals
