"""Models that the core runs with their noises as further states, which the user never sees."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core import KALMAN_RESULTS, MODEL_ARRAYS
from .._stream import blocks
from .._support.types import Array
from ..normal import ComplexNormal
from . import _matrices
from ._linear import LinearModel


class Widening:
    """The core has the p states, and then those of `tail`, which is their prior.

    With `holds_v`, a prediction draws the next sample's observation noise.
    """

    def __init__(self, p: int, tail: ComplexNormal | None, holds_v: bool) -> None:
        self.p, self.tail, self.holds_v = p, tail, holds_v
        self.size = p + (0 if tail is None else len(tail.mean))

    def widened(self, normal: ComplexNormal) -> ComplexNormal:
        if self.tail is None:
            return normal
        from scipy.linalg import block_diag

        mean = np.append(normal.mean, self.tail.mean)
        if normal._flat is not None:
            spans = map(block_diag, normal._spans(), self.tail._spans())
            return ComplexNormal._from_spans(mean, *spans)
        pair = {k: block_diag(vars(normal)[k], vars(self.tail)[k]) for k in ("cov", "pseudo_cov")}
        return ComplexNormal._unchecked(mean=mean, **pair)

    def narrowed(self, normal: ComplexNormal) -> ComplexNormal:
        p = self.p
        if normal._flat is not None:
            return ComplexNormal._from_spans(
                normal.mean[:p], *(a[: 2 * p] for a in normal._spans())
            )
        arrays = {name: array[(slice(p),) * array.ndim] for name, array in normal._arrays().items()}
        return ComplexNormal._unchecked(**arrays)

    def around(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        """A kernel of the user's model. The last number that a kernel returns is its results."""

        def run(count: int, inputs: dict[str, Array], outputs: dict[str, Array]) -> Any:
            inner = self._wide_outputs(outputs)
            progress = kernel(count, self._wide_inputs(inputs), inner)
            done = progress[-1]
            for name, array in outputs.items():
                array[:done] = inner[name][:done][tuple(map(slice, array.shape))]
            if "output" in outputs and done:
                given = {name: array[:done] for name, array in inputs.items()}
                states = inner["state"][:done] if self.tail else None
                self._mend_output(outputs["output"][:done], states, given)
            return progress

        return run

    def _wide_inputs(self, inputs: dict[str, Array]) -> dict[str, Array]:
        return inputs

    def _wide_outputs(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        inner = dict(outputs)
        for name, array in outputs.items() if self.tail else ():
            if "p" in (axes := KALMAN_RESULTS[name][1]):
                lead, sizes = array.shape[: -len(axes)], array.shape[-len(axes) :]
                wide = (
                    self.size if axis == "p" else n for axis, n in zip(axes, sizes, strict=True)
                )
                inner[name] = np.empty((*lead, *wide), array.dtype)
        if self.tail and "output" in outputs and "state" not in outputs:
            output = outputs["output"]
            shape = (*output.shape[: self._lead], self.size)
            inner["state"] = np.empty(shape, np.result_type(output, np.complex64))
        return inner

    _lead = 1  # the axes before those of a sample

    def _mend_output(self, output: Array, states: Array | None, inputs: dict[str, Array]) -> None:
        """The core's output holds the estimate of the observation noise, too."""


class Extras(Widening):
    """For a linear model's S and observation_offset. The arrays may have an axis of channels.

    With S, the state is [x; v], its noise [w; v] has their joint covariance, and y less the offset
    is exactly H x + v.
    """

    def __init__(self, arrays: Mapping[str, Array], holds_v: bool = False) -> None:
        (q, p), self._own = arrays["H"].shape[-2:], arrays
        holds_v |= bool(np.count_nonzero(arrays["S"]) or np.count_nonzero(arrays["S_pseudo"]))
        super().__init__(p, ComplexNormal(np.zeros(q), 0) if holds_v else None, holds_v)
        self._lead = arrays["H"].ndim - 1

    @property
    def arrays(self) -> dict[str, Array]:
        """The core's model."""
        arrays = {name: self._own[name] for name in MODEL_ARRAYS}
        if not self.holds_v:
            return arrays
        return self._wide(arrays) | {k: np.zeros_like(arrays[k]) for k in ("R", "R_pseudo")}

    @property
    def model(self) -> LinearModel:
        return LinearModel._unchecked(**self.arrays)

    def _wide(self, given: Mapping[str, Array]) -> dict[str, Array]:
        """The core's arrays that these go into."""
        wide, q = {}, self.size - self.p
        for name, array in given.items():
            if name[0] in "FH" or name == "state_offset":
                wide[name] = _matrices.with_more_states(name, array, q)
        if "H" in wide:
            wide["H"][..., self.p :] = np.eye(q)
        if any(name[0] in "QRS" for name in given):
            wide["Q"], wide["Q_pseudo"] = _matrices.joint_noise({**self._own, **given})
        return wide

    def _wide_inputs(self, inputs: dict[str, Array]) -> dict[str, Array]:
        given = {name: array for name, array in inputs.items() if name != "y"}
        offset = given.pop("observation_offset", self._own["observation_offset"])
        wide = self._wide(given) if self.holds_v else given
        if "y" in inputs:
            wide["y"] = inputs["y"] - offset
        for name, array in wide.items():
            first = next(iter(inputs.values()))
            if name[0] == "Q" and array.ndim == self._own["Q"].ndim:  # its partner alone varies
                array = np.broadcast_to(array, (len(first), *array.shape))
            wide[name] = np.ascontiguousarray(array, first.dtype)
        return wide

    def _mend_output(self, output: Array, states: Array | None, inputs: dict[str, Array]) -> None:
        rows = output.reshape(*output.shape[: self._lead], -1)
        rows += inputs.get("observation_offset", self._own["observation_offset"])
        if states is not None:
            rows -= states[..., self.p :]


class Blockwise(blocks.Source):
    """A source that makes a call go in blocks, which bounds the memory of the wider results."""

    def is_ready(self, dtype: np.dtype[Any]) -> bool:
        return False


def blockwise(sources: dict[str, blocks.Source]) -> dict[str, blocks.Source]:
    return {k: Blockwise(**vars(source)) if k == "y" else source for k, source in sources.items()}
