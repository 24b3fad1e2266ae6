"""What the commands share that turn one file into another."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import click

from . import _input
from ._terminal import progress, rate, report

if TYPE_CHECKING:
    from ..io import Reader
    from ..pipeline import Filter, Observer, Shift, Summary

_KEPT_SAMPLES = 1 << 16


@dataclass
class Run:
    """The options of `_options.writing`, and the first samples in and out, for a plot."""

    output: str
    output_format: str | None
    checkpoint: str | None
    checkpoint_interval: float
    quiet: bool
    as_json: bool
    observer: "Observer | None" = None
    start: list[tuple[Any, Any]] = field(default_factory=list)
    began: float = field(default_factory=time.perf_counter)
    _kept: int = 0

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Run":
        return cls(*map(options.pop, list(cls.__dataclass_fields__)[:6]))

    def open(
        self, source: str, reading: dict[str, Any], plot: str | None, model: str | None = None
    ) -> "Reader":
        """The reader. From here on the run's files are its own, also while it fits a model."""
        from ..io import Writer
        from ..pipeline import reserving

        writer = Writer(self.output, format=self.output_format)
        outputs = click.get_current_context().with_resource(reserving(writer, self.checkpoint))
        reader = _input.open_input(source, reading, [*outputs], plot, model)
        _input.check_not_parts(reader)
        return reader

    def stream(
        self, filter: "Filter", reader: "Reader", carrier: "Shift | None", threads: int = 1
    ) -> "Summary":
        import numpy as np

        from ..pipeline import stream

        # Once it has freed a block this large, glibc reuses the chunks' memory and does not give it
        # back to the system each time.
        np.empty(1 << 24, np.uint8)
        self.began = time.perf_counter()
        with progress(_input.total_of(reader), not self.quiet) as advance:

            def seen(samples: Any, results: Any, done: int) -> None:
                advance(done)
                self.observe(samples, results, done)

            files = reader, self.output, self.output_format
            return stream(
                filter, *files, carrier, self.checkpoint, self.checkpoint_interval, seen, threads
            )

    def observe(self, samples: Any, results: Any, done: int) -> None:
        if self.observer:
            self.observer(samples, results, done)
        if self._kept < _KEPT_SAMPLES:
            self.start.append((samples, results))
            self._kept += len(samples)

    def kept(self) -> list[Any]:
        """The first samples in, and out."""
        import numpy as np

        return [np.concatenate(parts) for parts in zip(*self.start, strict=True)]

    def finish(
        self,
        reader: "Reader",
        verb: str,
        summary: "Summary",
        figures: dict[str, Any],
        lines: list[str],
    ) -> None:
        seconds, count = time.perf_counter() - self.began, summary.samples
        own = {"output": self.output, "samples": count, "missing": summary.missing}
        own |= {"resumed_at": summary.resumed_at, "seconds": seconds}
        details = f", {summary.missing:,} missing" * bool(summary.missing)
        details += f", going on from sample {summary.resumed_at:,}" * bool(summary.resumed_at)
        done = (
            f"{verb} {count:,} {reader.format} samples{details}, in {seconds:.2f} s "
            f"({rate(count - summary.resumed_at, seconds)} a second), to "
            f"{'standard output' if self.output == '-' else self.output}."
        )
        if self.as_json or not self.quiet:
            err = self.output == "-" or not self.as_json
            figures = _input.about(reader) | own | figures
            report(figures, [*_input.notes(reader), done, *lines], self.as_json, err)
