"""wlkf equalize"""

import os
import time
from typing import TYPE_CHECKING, Any

import click

from . import _input, _options
from ._terminal import progress, report

if TYPE_CHECKING:
    from .. import Carrier
    from ..io import Reader
    from ..pipeline.receiving import Score
    from ..radio import Receiver


@click.command()
@click.argument("source", metavar="FILE")
@_options.symbol_rate
@click.option(
    "--constellation",
    default="bpsk",
    show_default=True,
    metavar="NAME",
    help="bpsk, pam4, msk, gmsk, oqpsk, qpsk, 8psk, 16qam...",
)
@click.option(
    "--preamble",
    required=True,
    metavar="BITS|FILE",
    help="What is known: 0110..., 0x1ACF..., or a file of bits or of symbols.",
)
@click.option("-o", "--output", metavar="FILE", help="The soft symbols; - is cf32 on stdout.")
@click.option("--output-format", metavar="FORMAT", help="In place of the output's extension.")
@click.option("--bits", is_flag=True, help="Write the bits instead, as a line of 0 and 1.")
@click.option("--strictly-linear", is_flag=True, help="Write the conventional equaliser's.")
@click.option(
    "--taps", type=click.IntRange(2, 256), default=16, show_default=True, help="Two a symbol."
)
@click.option(
    "--rule",
    type=click.Choice(["rls", "nlms", "kalman"]),
    default="rls",
    help="How the weights adapt.  [default: rls]",
)
@click.option("--forgetting", type=float, default=0.995, show_default=True)
@click.option(
    "--rolloff",
    type=click.FloatRange(0.05, 1),
    default=0.5,
    show_default=True,
    help="That of the matched filter, a root raised cosine.",
)
@_options.quieting
@_options.plotting
@_options.shifting
@_options.reading
def equalize(
    source: str,
    symbol_rate: float,
    constellation: str,
    preamble: str,
    output: str | None,
    output_format: str | None,
    bits: bool,
    strictly_linear: bool,
    taps: int,
    rule: str,
    forgetting: float,
    rolloff: float,
    quiet: bool,
    plot: str | None,
    shift: str | None,
    drift: float,
    as_json: bool,
    **reading: Any,
) -> None:
    """Take a recording to symbols or bits, and cancel an interferer on its carrier.

    The output starts with the preamble. Several channels are several antennas.

    \b
    Example:
      wlkf equalize jammed.wav --symbol-rate 1200 --preamble known.txt --bits -o bits.txt
    """
    import numpy as np

    from ..io import Writer
    from ..pipeline.receiving import Score, chunks_of, preamble_of, writing_symbols
    from ..radio import Receiver, points_of
    from . import _plots

    if bits and (output_format or not output):
        raise click.UsageError("--bits needs -o, and has no --output-format")
    is_real = not points_of(constellation := constellation.lower()).imag.any()
    known = preamble_of(preamble, constellation)
    outputs = Writer(output, format=output_format).paths if output and not bits else [output]
    other = preamble if os.path.exists(preamble) else None
    reader = _input.open_input(source, reading, [*outputs], plot, other)
    _input.check_not_parts(reader)
    period, began = _input.period_of(reader, symbol_rate), time.perf_counter()
    ahead = _options.LIMIT if reader.length else min(_options.LIMIT, round(2000 * period))
    start = reader.read(ahead, fill_gaps=True).signal
    start, antennas = start if start.ndim == 1 else start[:, 0], start[0].size
    # The equaliser always tracks, and under an interferer far better than a blind tracker can.
    carrier: Any = _input.carrier_of(reader, None if shift == "track" else shift, drift)
    carrier, centre = _centre(reader, start, period) if carrier is None else (carrier, 0)

    score, rate = Score(is_real), reader.sample_rate and symbol_rate
    options = {"constellation": constellation, "taps": taps, "rule": rule, "forgetting": forgetting}
    with (
        progress(_input.total_of(reader), not quiet) as advance,
        writing_symbols(output, output_format, rate, constellation if bits else None) as write,
    ):
        chunks = chunks_of(reader, carrier, advance)
        receiver = Receiver(chunks, period, known, rolloff, centre, **options)
        for piece in receiver:
            soft = piece.strict if strictly_linear else piece.wide
            write(np.where(piece.is_known, piece.sent, soft) if bits else soft)
            score.add(piece)
        if not score.count:
            raise ValueError(_not_found(reader, start, period, len(known)))
        if not score.present:
            raise ValueError(f"{reader.label} has a missing sample in every symbol's window")
    if plot:
        _plots.constellations(plot, reader, score.start, score.sinr, is_real)
    if as_json or not quiet:
        figures, lines = _findings(reader, receiver, score, period)
        figures |= {"output": output, "seconds": time.perf_counter() - began}
        if len(known) < (enough := 2 * taps * antennas):
            lines.append(f"With under {enough} known symbols it may train wrongly; see --taps.")
        if output:
            which = "strictly" if strictly_linear else "widely"
            what, where = (
                "bits" if bits else "symbols",
                "standard output" if output == "-" else output,
            )
            lines.append(f"Wrote the {which} linear equaliser's {what} to {where}.")
        lines = [*_input.notes(reader), *lines]
        report(_input.about(reader) | figures, lines, as_json, err=output == "-")


def _centre(reader: "Reader", start: Any, period: float) -> tuple["Carrier | None", float]:
    """A shift for a band that is alone and far off, or else a second place for the search."""
    from .. import Carrier
    from ..radio import band_centre

    (centre, share), rate = band_centre(start, period), reader.sample_rate or 1
    if abs(centre * period) <= 1:
        return None, centre * period
    if share > (0.5 if any("analytic" in note for note in reader.notes) else 0.02):
        return None, 0
    reader.notes.append(
        f"the strongest band is moved to the centre, as by --shift {centre * rate:.5g}"
    )
    return Carrier(centre * rate, 0, rate), 0


def _not_found(reader: "Reader", start: Any, period: float, count: int) -> str:
    from ..radio import signs_of

    signs, failed = signs_of(start), f"the preamble is not found in {reader.label}"
    failed += "".join(f" ({note})" for note in reader.notes if "--shift" in note)
    if signs and abs(signs.symbol_rate * period - 1) > 0.01:
        shown, given = (_input.rate_in_words(reader, r) for r in (signs.symbol_rate, 1 / period))
        return f"{failed}, and the symbol rate does not fit: a clock shows at {shown}, not {given}"
    causes = (
        "--constellation and --shift" if signs else "--constellation, --symbol-rate and --shift"
    )
    return f"{failed}; check its bits, {causes}" + ", or give more of it" * (count < 64)


def _findings(
    reader: "Reader", receiver: "Receiver", score: "Score", period: float
) -> tuple[dict[str, Any], list[str]]:
    assert receiver.first
    assert receiver.burst
    (wide, strict), first = score.sinr, max(0, round(receiver.first.start * period))
    rate = 1 / (period * receiver.burst.clock.interval)
    again = f", and trained {receiver.trainings} times" * (receiver.trainings > 1)
    basis = "the decisions while locked" if score.is_by_decisions else "the preamble's second half"
    lines = [
        f"Found the preamble near sample {first:,}{again}.",
        f"{score.count:,} symbols at {_input.rate_in_words(reader, rate)}, {score.locked:,} of "
        "them locked.",
        f"SINR, against {basis}:",
        f"  widely linear   {wide:6.1f} dB",
        f"  strictly linear {strict:6.1f} dB",
    ]
    if strict < -10 and wide > 10:
        lines.append("The strictly linear one misses the signal, and may follow the interferer.")
    if not score.last_locked:
        lines.append("It held no lock after the preamble, so many of the symbols may be wrong.")
    elif score.last_locked < score.count - 32:
        lines.append(
            f"The lock ends at symbol {score.last_locked:,}; the rest is not to be trusted."
        )
    if score.is_by_decisions and wide < 10:
        lines.append("Under 10 dB, these figures are too high: wrong decisions go unseen.")
    if score.losses:
        lines.append(
            f"The lock came back {score.losses} time{'s' * (score.losses > 1)} with no preamble. "
            "After that, the symbols may be inverted, or another signal's."
        )
    figures = {"preamble_at": first, "trainings": receiver.trainings, "symbols": score.count}
    figures |= {"locked": score.locked, "lock_losses": score.losses}
    return figures | {
        "symbol_rate": rate * (reader.sample_rate or 1),
        "sinr": {"widely_linear": wide, "strictly_linear": strict},
    }, lines
