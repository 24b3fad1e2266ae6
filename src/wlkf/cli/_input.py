"""Opening a command's input, and what the commands say of it."""

import gc
import sys
from typing import TYPE_CHECKING, Any

import click

from ._options import LIMIT

if TYPE_CHECKING:
    from ..io import Reader, Recording
    from ..pipeline import Shift


def open_input(
    source: str,
    options: dict[str, Any],
    outputs: list[str | None],
    plot: str | None = None,
    model: str | None = None,
    follows_times: bool = False,
) -> "Reader":
    """The reader, once it is clear that no output would take the place of an input."""
    from .._support.files import bytes_of, make_way
    from ..io import Reader
    from . import _plots

    if (source == "-" and bytes_of(sys.stdin, "input").isatty()) or (
        "-" in outputs and bytes_of(sys.stdout, "output").isatty()
    ):
        raise ValueError("- stands for a pipe or a redirected file, but it is a terminal here")
    _plots.check(plot)
    make_way([*outputs, plot], [source, model])
    given: dict[str, Any] = {
        key: value for key, value in options.items() if value is not None and value != ()
    }
    if [name.lower() for name in given.get("time", ())] in (["none"], ["false"]):
        given["time"] = False
    if "missing" in given:
        given["missing"] = _codes(given["missing"])
    reader = click.get_current_context().with_resource(Reader(source, **given))
    make_way([*outputs, plot], reader.paths)
    gc.set_threshold(700)  # as it was before `main`: from here on, garbage may hold samples
    return reader if follows_times else reader.resampled()


def _codes(given: tuple[str, ...]) -> Any:
    pairs = [text.rpartition("=") for text in given]
    if len({bool(name) for name, _, _ in pairs}) > 1:
        raise ValueError("give each --missing with a column's name, or none of them")
    if not pairs[0][0]:
        return list(given)
    return {name: [code for other, _, code in pairs if other == name] for name, _, _ in pairs}


def start_of(reader: "Reader", limit: int | None) -> "Recording":
    """The first samples, with their gaps. A note says if there are more."""
    recording = reader.read(limit, fill_gaps=True)
    if len(recording.samples) == limit and limit != total_of(reader):
        reader.notes.append(f"the first {limit:,} samples are used; see --limit")
    return recording


def stretch_of(reader: "Reader", first: int, limit: int) -> Any:
    """The signal from sample `first` on. A pipe is held in memory up to there."""
    import numpy as np

    if not first:
        return start_of(reader, limit).signal
    pieces, count = [], 0
    if reader.length is None:
        pieces = [reader.read(first + limit, fill_gaps=True).signal[first:]]
    else:
        for chunk in reader.chunks(first, fill_gaps=True):
            pieces.append(chunk.signal)
            if (count := count + len(chunk.samples)) >= limit:
                break
    if not sum(map(len, pieces)):
        raise ValueError(f"{reader.label} ends before sample {first:,}; see --fit-from")
    return np.concatenate(pieces)[:limit]


def total_of(reader: "Reader") -> int | None:
    return None if reader.length is None else int(reader.length + reader.gaps[:, 1].sum())


def check_not_parts(reader: "Reader") -> None:
    if reader.kind == "real" and len(reader.names) > 1:
        raise ValueError(
            f"{reader.label} has {len(reader.names)} real channels; give --real 0 --imag 1, "
            "--phases 0,1,2 or --column"
        )


def one_channel(reader: "Reader", limit: int | None) -> Any:
    """The signal (T,) at the start. Of several channels, the first."""
    check_not_parts(reader)
    signal = start_of(reader, limit).signal
    if signal.ndim > 1:
        reader.notes.append(f"of {signal.shape[1]} channels, the first is used; see --column")
    return signal if signal.ndim == 1 else signal[:, 0]


def carrier_of(reader: "Reader", shift: str | None, drift: float) -> "Shift | None":
    if drift and shift in (None, "auto", "track"):
        raise ValueError("--drift goes with a number for --shift")
    if shift is None:
        return None
    from .. import Carrier

    if shift == "track":
        from ..pipeline import TrackedCarrier

        return TrackedCarrier(reader)
    rate = reader.sample_rate or 1
    if shift == "auto":
        signal = reader.read(LIMIT, fill_gaps=True).signal
        carrier = Carrier.find(signal if signal.ndim == 1 else signal[:, 0], rate)
        reader.notes.append(
            f"a carrier is removed: {shift_options(carrier)}" if carrier else "no carrier shows"
        )
        return carrier
    try:
        frequency = float(shift)
    except ValueError:
        raise ValueError(f"--shift must be a number, auto or track, got {shift!r}") from None
    if reader.sample_rate is None and abs(frequency) > 0.5:
        raise ValueError("--shift in Hz needs --sample-rate; without that it is in cycles a sample")
    return Carrier(frequency, drift, rate)


def shift_options(carrier: "Shift") -> str:
    from .. import Carrier

    if not isinstance(carrier, Carrier):
        return "--shift track"
    drift = f" --drift {carrier.drift:.8g}" * bool(carrier.drift)
    return f"--shift {carrier.frequency:.10g}{drift}"


def about(reader: "Reader") -> dict[str, Any]:
    """What every command's JSON says of its input."""
    return {
        "input": reader.path,
        "format": reader.format,
        "kind": reader.kind,
        "columns": reader.names,
        "sample_rate": reader.sample_rate,
        "gaps": len(reader.gaps),
        "counts": reader.counts,
        "notes": reader.notes,
    }


def notes(reader: "Reader") -> list[str]:
    return [f"Note: {note}." for note in reader.notes]


def period_of(reader: "Reader", symbol_rate: float) -> float:
    """The samples of a symbol."""
    if reader.sample_rate is None and not symbol_rate < 1:
        raise ValueError(f"{reader.label} has no sample rate; give --sample-rate")
    period = (reader.sample_rate or 1) / symbol_rate
    if not 1.5 <= period <= 1e5:
        raise ValueError(
            f"a symbol rate of {symbol_rate:g} does not fit the sample rate: that is {period:.3g} "
            "samples a symbol, and 1.5 to 100,000 are needed"
        )
    return period


def rate_in_words(reader: "Reader", per_sample: float) -> str:
    rate = reader.sample_rate
    return f"{per_sample * (rate or 1):.5g} {'Bd' if rate else 'symbols a sample'}"
