"""`Equalizer`."""

import math
import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core import EQUALIZER_RESULTS
from .._native.bindings import EqualizerCore
from .._native.isa import widest_instruction_set
from .._stream import blocks
from .._stream.outputs import Keep, Out, prepare, result_type, shapes_of
from .._stream.states import State, adaptive_layout, join, split
from .._stream.streaming import Streaming
from .._support.arguments import (
    MAX_SIZE,
    as_count,
    as_flag,
    as_forgetting,
    as_numbers,
    as_signal,
    check_choice,
    with_nan,
)
from .._support.types import Array
from ..results import Result
from . import _constellations
from ._tracker import PHASE_LOOP

_RULES = ("rls", "nlms", "kalman")
_SHAPES = shapes_of(EQUALIZER_RESULTS)
# The fields of wlkf_equalizer_state_f64.
_FIELDS = "until quarter gain level locked_level error known_error known decided run is_locked"


class Equalizer(Streaming):
    """A fractionally spaced equaliser, which trains on known symbols and then on its decisions.

    With a real constellation it can cancel a real interferer on the same carrier, with one antenna.

    Parameters
    ----------
    constellation : name, or array of points
        "bpsk", "pam4", "qpsk", "8psk", "16qam" and their like have unit power. The symbols b of
        "msk" and "gmsk" are ±1, and are sent as jᵏ b. Those of "oqpsk" are ±1 too: the even ones
        on I, and the odd ones on Q.
    taps : int
        For each antenna. Symbol k is centred on sample k·`samples_per_symbol`, and its window ends
        ``taps // 2`` samples later.
    samples_per_symbol, antennas : int
        The input's samples per symbol, and its number of channels.
    rule : {"rls", "nlms", "kalman"}
        "kalman" is for fading channels. It models the weights as a random walk, and estimates its
        rate.
    forgetting : float
        A rule remembers about 1 / (1 - forgetting) symbols, and the Kalman filter at most that.
    track_carrier : bool
        Follows an offset of the carrier that the signal and the interferer have in common.
    widely_linear : bool
        False gives the conventional equaliser.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> b, other = np.random.default_rng(0).choice([-1, 1], (2, 500))
    >>> eq = wlkf.radio.Equalizer("bpsk", taps=1, samples_per_symbol=1)
    >>> result = eq.filter(b + 3 * np.exp(1j) * other, training=b[:50])
    >>> bool((result.decisions[50:] == b[50:]).all()), bool(result.locked[-1])
    (True, True)
    """

    _known: Array  # the training symbols from the next result on

    def __init__(
        self,
        constellation: str | ArrayLike = "bpsk",
        taps: int = 16,
        samples_per_symbol: int = 2,
        antennas: int = 1,
        rule: Literal["rls", "nlms", "kalman"] = "rls",
        forgetting: float = 0.999,
        track_carrier: bool = False,
        widely_linear: bool = True,
    ) -> None:
        check_choice("rule", rule, _RULES)
        given, antennas = (
            _constellations.checked(constellation),
            as_count("antennas", antennas, 1, MAX_SIZE),
        )
        settings = {
            "taps": as_count("taps", taps, 1, MAX_SIZE // antennas),
            "samples_per_symbol": as_count("samples_per_symbol", samples_per_symbol, 1, MAX_SIZE),
            "antennas": antennas,
            "forgetting": as_forgetting(forgetting),
            "track_carrier": as_flag("track_carrier", track_carrier),
            "widely_linear": as_flag("widely_linear", widely_linear),
        }
        super().__init__(constellation=given, rule=rule, **settings)
        self._points, size = _constellations.points_of(given), self.taps * antennas
        self._layout = dict.fromkeys(
            [*_FIELDS.split(), "share", "angle_noise", "walk", "walker"], ()
        ) | {
            **PHASE_LOOP,
            **dict.fromkeys(("window", "channel", "lagging"), (size, 2)),
            **adaptive_layout(size, 0, rule != "nlms"),
        }
        self._core = EqualizerCore(
            self._points,
            widest_instruction_set(),
            stagger=_constellations.stagger_of(given),
            rule=_RULES.index(rule),
            reals=sum(map(math.prod, self._layout.values())),
            **settings,
        )
        self._operations = 16 * size**2 + 4 * len(self._points)
        self._start()

    @property
    def points(self) -> Array:
        """The constellation. For a named one, point i carries the bits of i."""
        return self._points.copy()

    def filter(
        self, x: ArrayLike, training: ArrayLike | None = None, keep: Keep = None, out: Out = None
    ) -> Result:
        """Take a block of samples, and return the symbols whose windows are complete by now.

        Parameters
        ----------
        x : (T,) or (T, antennas) array_like
            A window with NaN or a mask in it gives NaN, and does not update the weights.
        training : array_like, optional
            Entry i is the i-th symbol centred in this block, or NaN if that is not known. It may
            run past the block.
        keep, out
            By default all: the soft ``output``; the ``decisions``; the ``error``, which is the
            known symbol or else the decision, minus the output; ``locked``; and the ``phase`` that
            `track_carrier` takes off. Arrays in `out` may be longer than needed, and the result
            holds the rows that were written.
        """
        signal = as_signal("x", x, self.antennas)
        sources = {"x": blocks.Source(signal, (self.antennas,))}
        known = None if training is None else self._as_training(training)
        with self._exclusive:
            dtype, count = result_type(signal), self._core.symbols(len(signal))
            arrays = prepare(_SHAPES, count, dtype, keep, out, sources, tuple(_SHAPES), spare=True)
            self._is_single = dtype == np.complex64
            if known is not None:
                self._queue(known)
            due = self._core.symbols
            return self._run_delayed(
                self._run, due, len(signal), sources, arrays, _SHAPES, self._operations
            )

    def flush(self, keep: Keep = None) -> Result:
        """The symbols that are centred in the samples so far, but whose windows are not complete.

        Zeros stand for the samples to come. The stream can continue afterwards.
        """
        with self._exclusive:
            pending = self._core.symbols(self.taps // 2)
            dtype = np.dtype(np.complex64 if self._is_single else np.complex128)
            arrays = prepare(_SHAPES, pending, dtype, keep, None, {}, tuple(_SHAPES))
            return self._run_delayed(self._run, lambda n: n * pending, 1, {}, arrays, _SHAPES, 0)

    def _run(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array]
    ) -> tuple[int, int, int]:
        progress = self._core.run(count, inputs, outputs, self._known)
        self._known = self._known[progress[2] :]
        return progress

    def _respond(self, windows: Array) -> Array:
        """The present weights' output for rows of samples that are already derotated."""
        state = split(self._core.save(), self._layout)
        return np.asarray(state["gain"] * (windows.view(float) @ state["weights"].T) @ [1, 1j])

    def _as_training(self, training: ArrayLike) -> Array:
        known = with_nan(as_numbers("training", training))
        if known.ndim != 1:
            raise ValueError(f"training must be a vector of symbols; got shape {known.shape}")
        given, power = known[~np.isnan(known)], np.mean(abs(self._points) ** 2)
        if (abs(given) > 1e3 * np.sqrt(power)).any():
            raise ValueError("training has a symbol that is infinite, or far beyond the points")
        if not self._points.imag.any():
            if (abs(given.imag) > 1e-6 * np.sqrt(power)).any():
                raise ValueError("training must be real, as the constellation's symbols are")
            known = np.where(np.isnan(known), np.nan, known.real) + 0j
        start = given[:256]
        if len(start) >= 16 and not 0.6 < np.mean(abs(start) ** 2) / power < 1.6:
            off = abs(start[:, None] - self._points).min(axis=1)
            if (off > 1e-3 * np.sqrt(power)).any():
                warnings.warn(
                    f"training has a power of {np.mean(abs(start) ** 2):.3g}, and the "
                    f"constellation {power:.3g}; give it as points, not as bits",
                    stacklevel=3,
                )
        return known

    def _queue(self, known: Array) -> None:
        """Put them after the symbols that are pending, over any that were given before."""
        first = self._core.symbols(self.taps // 2)
        queue = np.full(max(len(self._known), first + len(known)), np.nan, complex)
        queue[: len(self._known)] = self._known
        np.copyto(queue[first : first + len(known)], known, where=~np.isnan(known))
        self._known = queue

    def _start(self) -> None:
        self._core.reset()
        self._known = np.empty(0, complex)
        self._is_single = False

    def _save_state(self) -> State:
        own = {"training": self._known.copy(), "was_single": np.array(self._is_single)}
        return split(self._core.save(), self._layout) | own

    def _restore_state(self, state: State) -> None:
        reals = join(state, self._layout, float)
        most = self.taps // 2 + self.samples_per_symbol
        if state["until"][()] not in range(1, most + 1) or state["quarter"][()] not in range(4):
            raise ValueError("until or quarter is out of range")
        if state["walker"][()] not in range(0, 2 * self.taps * self.antennas, 2):
            raise ValueError("walker is out of range")
        self._core.restore(reals)
        self._known = np.array(state["training"], complex).ravel()
        self._is_single = bool(state["was_single"])
