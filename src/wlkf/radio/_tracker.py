"""`CarrierTracker`."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core import CARRIER_RESULTS
from .._native.bindings import new_tracker, track
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, result_type, shapes_of
from .._stream.states import Layout, State, join, split
from .._stream.streaming import Streaming
from .._support.arguments import as_real, as_signal
from ..results import Result
from . import _constellations

_SHAPES = shapes_of(CARRIER_RESULTS)
_SEARCH = 4096
PHASE_LOOP: Layout = {"carrier": (3,), "carrier_covariance": (6,), "wander": (), "trend": ()}
# The fields of wlkf_carrier_f64, after the four that are fixed.
_FIXED = 4
_LAYOUT: Layout = {
    **dict.fromkeys(("place", "seen", "power"), ()),
    **dict.fromkeys(("neighbours", "sum"), (2,)),
    **dict.fromkeys(("summed", "measured", "level", "line", "noise", "evidence", "is_locked"), ()),
    **PHASE_LOOP,
    "history": (_SEARCH, 2),
}


class CarrierTracker(Streaming):
    """Finds and follows a signal's carrier: a Kalman filter on its phase, frequency and drift.

    It needs neither the symbols' timing nor a loop bandwidth.

    Parameters
    ----------
    sample_rate : float
        Samples per second. It sets the unit of ``frequency``.
    constellation : name, or array of points
        As for `Equalizer`, except MSK, GMSK and OQPSK. "bpsk" suits any real signal. The phase is
        ambiguous by the constellation's rotational symmetry.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> t = np.arange(4000) / 1000
    >>> z = np.random.default_rng(0).choice([-1, 1], 4000) * np.exp(2j * np.pi * (90 + 5 * t) * t)
    >>> result = wlkf.radio.CarrierTracker(sample_rate=1000).filter(z)
    >>> print(result.locked[-1], result.frequency[-1].round(1))
    True 130.0
    """

    def __init__(self, sample_rate: float, constellation: str | ArrayLike = "bpsk") -> None:
        given = _constellations.checked(constellation)
        if _constellations.stagger_of(given):
            raise ValueError(
                f"the carrier of {given} shows only with the symbols' timing; "
                "use Equalizer(track_carrier=True)"
            )
        super().__init__(sample_rate=as_real("sample_rate", sample_rate, 0), constellation=given)
        self._widest = widest_instruction_set()
        self._start()

    def filter(self, z: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Take the carrier off a block of samples (T,), continuing from the last call.

        The results are by default all: ``output``, which is z exp(-j ``phase``); that ``phase``,
        within ±π; its ``frequency``; and ``locked``. During NaN, the phase is extrapolated and
        ``locked`` is False.
        """
        signal = as_signal("z", z, 1)
        if signal.dtype.kind != "c" and len(signal):
            raise TypeError(f"z must be complex samples, got {signal.dtype}")
        sources = {"z": blocks.Source(signal, (1,))}
        arrays = prepare(
            _SHAPES, len(signal), result_type(signal), keep, out, sources, tuple(_SHAPES)
        )
        kernel = partial(track, self._state, self._widest)
        return self._run_blocks(kernel, len(signal), sources, arrays, _SHAPES, operations=500)

    def _start(self) -> None:
        state = new_tracker(self.sample_rate, _constellations.points_of(self.constellation))
        if state is None:
            raise ValueError(
                "no power up to 16 strips these points, so their carrier does not show"
            )
        self._state = state

    def _save_state(self) -> State:
        state = {name: part.copy() for name, part in split(self._state[_FIXED:], _LAYOUT).items()}
        return state | {"history": state["history"][: int(state["seen"])]}

    def _restore_state(self, state: State) -> None:
        seen = len(state["history"])
        if not (state["seen"] == seen <= _SEARCH and state["place"][()] in range(_SEARCH)):
            raise ValueError("place or seen is out of range")
        history = np.pad(state["history"], ((0, _SEARCH - seen), (0, 0)))
        reals = join(state | {"history": history}, _LAYOUT, float)
        self._state[_FIXED : _FIXED + len(reals)] = reals
