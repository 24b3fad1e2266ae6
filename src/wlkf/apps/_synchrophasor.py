"""`Synchrophasor`."""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core import SYNCHROPHASOR_RESULTS
from .._native.bindings import SynchrophasorCore
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, shapes_of
from .._stream.states import State, join, split
from .._stream.streaming import Streaming
from .._support.arguments import as_numbers, as_real, check_choice
from ..results import Result

_SHAPES = shapes_of(SYNCHROPHASOR_RESULTS)
# The fields of wlkf_synchrophasor_state_f64.
_FIELDS = "until late turn laps number width level sound energy summed part"


class Synchrophasor(Streaming):
    """Phasors, frequency and ROCOF within the limits of IEC/IEEE 60255-118-1, under any unbalance.

    Parameters
    ----------
    sample_rate : float
        Samples a second, at least 16 a cycle. A cycle need not have a whole number.
    nominal : {50, 60}
        The nominal frequency, in Hz.
    reporting_rate : float, optional
        Reports a second, up to twice `nominal`. By default it is `nominal`.
    performance_class : {"P", "M"}
        P is quick, for protection. M is slower, and keeps out tones beyond half the reporting rate.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> t = np.arange(1000)[:, None] / 1000
    >>> v = 230 * np.sqrt(2) * np.cos(2 * np.pi * (51.5 * t - np.arange(3) / 3)) * [1, 0, 1]
    >>> reports = wlkf.apps.Synchrophasor(1000).filter(v)
    >>> print(reports.time[-1], abs(reports.positive[-1]).round(1), reports.frequency[-1].round(4))
    0.96 153.3 51.5
    """

    def __init__(
        self,
        sample_rate: float,
        nominal: float = 50,
        reporting_rate: float | None = None,
        performance_class: Literal["P", "M"] = "P",
    ) -> None:
        check_choice("performance_class", performance_class, ("P", "M"))
        sample_rate, nominal = (
            as_real("sample_rate", sample_rate, 0),
            as_real("nominal", nominal, 0),
        )
        rate = nominal if reporting_rate is None else as_real("reporting_rate", reporting_rate, 0)
        if nominal not in (50, 60):
            raise ValueError(f"nominal is {nominal:g}, and the standard is for 50 or 60 Hz")
        if not 16 <= sample_rate / nominal <= 20_000:
            raise ValueError(
                f"sample_rate is {sample_rate:g}, or {sample_rate / nominal:.4g} samples a cycle; "
                "the standard's limits are held from 16 to 20,000"
            )
        if rate > 2 * nominal:
            raise ValueError(
                f"reporting_rate is {rate:g}; over {2 * nominal:g}, the latency that the standard "
                "allows is too short to keep out the harmonics"
            )
        if rate < 0.01:
            raise ValueError(f"reporting_rate must be at least 0.01, got {rate:g}")
        super().__init__(
            sample_rate=sample_rate,
            nominal=nominal,
            reporting_rate=rate,
            performance_class=performance_class,
        )
        is_m = performance_class == "M"
        self._core = SynchrophasorCore(widest_instruction_set(), sample_rate, nominal, rate, is_m)
        self._layout: dict[str, tuple[int, ...]] = dict.fromkeys(_FIELDS.split(), ())
        self._layout |= {"energies": (8,), "samples": (3, self._core.span)}

    def filter(self, v: ArrayLike, keep: Keep = None, out: Out = None) -> Result:
        """Take a block of samples, and return the reports that are complete by now.

        Parameters
        ----------
        v : (T, 3) real phases A, B and C; their complex Clarke transform (T,); or a real phase (T,)
            NaN or a mask makes a sample missing.
        keep, out
            By default all, in double precision. ``time`` is the instant described, in seconds from
            the first sample. ``positive``, ``negative`` and ``zero`` are RMS phasors X, of a phase
            A that is √2 Re(X exp(j 2π `nominal` t)); a single phase is ``positive``, and a sequence
            that `v` does not show is NaN. ``frequency`` is in Hz and ``rocof`` in Hz/s. A report
            that is not ``valid`` has NaN for all of those. Arrays in `out` may be longer than
            needed.
        """
        signal = as_numbers("v", v)
        is_complex = signal.dtype.kind == "c"
        if not signal.ndim or signal.shape[1:] not in ((), (1,), (1 if is_complex else 3,)):
            raise ValueError(
                "v must be real phases of shape (T, 3) or (T,), or their complex Clarke transform "
                f"of shape (T,); got {signal.dtype} of shape {signal.shape}"
            )
        shape = signal.shape[1:] or (1,)
        sources = {"v": blocks.Source(signal, shape, is_real=not is_complex)}
        kernel, due = partial(self._core.run, 2 if is_complex else shape[0]), self._core.reports
        with self._exclusive:
            count, dtype = due(len(signal)), np.dtype(complex)
            arrays = prepare(_SHAPES, count, dtype, keep, out, sources, tuple(_SHAPES), spare=True)
            return self._run_delayed(kernel, due, len(signal), sources, arrays, _SHAPES, 100)

    def _start(self) -> None:
        self._core.reset()

    def _save_state(self) -> State:
        return split(self._core.save(), self._layout)

    def _restore_state(self, state: State) -> None:
        reals, interval = join(state, self._layout, float), self.sample_rate / self.reporting_rate
        eighth = (int(self.sample_rate / self.nominal + 0.5) + state["part"]) // 8
        ends = {"until": self._core.span + interval + 2, "part": 8, "summed": eighth}
        for name, end in (ends | {"sound": self._core.span + 1}).items():
            if not (0 <= state[name] < end and state[name] % 1 == 0):
                raise ValueError(f"{name} is out of range")
        if not abs(state["late"]) <= 2 * self.reporting_rate:
            raise ValueError("late is out of range")
        self._core.restore(reals)
