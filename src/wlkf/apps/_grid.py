"""The frequency and the unbalance of a three-phase voltage."""

import numpy as np
from numpy.typing import ArrayLike

from .._core import GRID_RESULTS
from .._native.bindings import Grid
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, result_type, shapes_of
from .._stream.states import State, join, of_kalman, split, to_kalman
from .._stream.streaming import Streaming
from .._support.arguments import as_flag, as_numbers, as_real
from ..results import Result

_SHAPES, _DEFAULT = shapes_of(GRID_RESULTS), ("frequency", "unbalance", "live")
# The fields of wlkf_grid_monitor_f64.
_HARMONICS = {"calm": (), "rest": (), "phase": (), "harmonics": (51, 2)}
_MONITOR = dict.fromkeys(("power", "surprise", "level", "age", "unseen"), ()) | _HARMONICS


class GridFrequency(Streaming):
    """Follows a three-phase voltage's frequency through faults, in any units and with no tuning.

    Parameters
    ----------
    sample_rate : float
        Samples a second, at least 8 a cycle.
    nominal : float
        The frequency that it starts from, in Hz.
    widely_linear : bool
        False leaves out the negative sequence, as a strictly linear model has to.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> phases = np.cos(2 * np.pi * (50.2 * np.arange(1000)[:, None] / 1000 - np.arange(3) / 3))
    >>> result = wlkf.apps.GridFrequency(1000).filter(phases * [1, 0, 1])
    >>> print(result.frequency[-1].round(3), result.unbalance[-1].round(3))
    50.2 0.5
    """

    def __init__(self, sample_rate: float, nominal: float = 50, widely_linear: bool = True) -> None:
        rate, nominal = as_real("sample_rate", sample_rate, 0), as_real("nominal", nominal, 0)
        if rate < 8 * nominal:
            raise ValueError(
                f"sample_rate is {rate:g}, and {nominal:g} Hz needs at least {8 * nominal:g}"
            )
        widely_linear = as_flag("widely_linear", widely_linear)
        super().__init__(sample_rate=rate, nominal=nominal, widely_linear=widely_linear)
        self._core = Grid(rate, nominal, widely_linear, widest_instruction_set())

    def filter(self, v: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Take a block of samples, continuing from the last call.

        Parameters
        ----------
        v : (T, 3) real phases A, B and C, or their complex Clarke transform (T,)
            NaN or a mask makes a sample missing.
        keep, out
            By default ``frequency`` in Hz, ``unbalance`` = |v₋| / |v₊|, and ``live``. Also
            ``positive`` and ``negative``, which are v₊ and v₋ as peak phase voltages. Where the
            line is dead, and for three cycles while the filter locks, ``live`` is False and the
            others are NaN.
        """
        signal = as_numbers("v", v)
        is_complex = signal.dtype.kind == "c"
        if signal.shape != (0,) and not (
            signal.ndim and signal.shape[1:] in (((), (1,)) if is_complex else ((3,),))
        ):
            raise ValueError(
                "v must be real phases of shape (T, 3), or their complex Clarke transform of shape "
                f"(T,); got {signal.dtype} of shape {signal.shape}"
            )
        sources = {"v": blocks.Source(signal, (1 if is_complex else 3,), is_real=not is_complex)}
        arrays = prepare(_SHAPES, len(signal), result_type(signal), keep, out, sources, _DEFAULT)
        return self._run_blocks(self._core.follow, len(signal), sources, arrays, _SHAPES, 5000)

    def _start(self) -> None:
        self._core.reset()

    def _save_state(self) -> State:
        monitor = split(self._core.save_monitor(), _MONITOR)
        return of_kalman(self._core.p, *self._core.save()) | monitor

    def _restore_state(self, state: State) -> None:
        self._core.restore(*to_kalman(self._core.p, state, float))
        # The first checkpoints hold no harmonics.
        unlearnt = {name: np.zeros(shape) for name, shape in _HARMONICS.items()}
        self._core.restore_monitor(join(unlearnt | state, _MONITOR, float))
