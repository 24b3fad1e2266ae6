"""The first samples after a diffuse prior. The core takes over once they have fixed every state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _core, dual
from .._linalg import covariances, diffuse
from .._linalg.diffuse import Belief
from .._stream.states import State
from .._support.types import Array
from ..normal import ComplexNormal


class DiffuseStart:
    """`belief` is None when the core has taken over. If `steps` is a list, it gets each belief."""

    def __init__(
        self, core: _core.Filter, arrays: Mapping[str, Array], prior: ComplexNormal
    ) -> None:
        self._core, self._arrays = core, arrays
        self.belief: Belief | None = Belief(dual.to_real(prior.mean), *prior._spans())
        self._is_fresh = True
        self.steps: list[Belief] | None = None
        self._own_roots = {name: self._root(name, {}, 0) for name in "QR"}

    def run(
        self, count: int, inputs: dict[str, Array], outputs: dict[str, Array], predicts: bool = True
    ) -> tuple[int, int]:
        status, first = self.begin(count, inputs, outputs, predicts)
        if status or first == count:
            return status, first
        rest, tail = ({name: a[first:] for name, a in both.items()} for both in (inputs, outputs))
        status, done = self._core.run(count - first, rest, tail, predicts=predicts)
        return status, first + done

    def begin(
        self, count: int, inputs: Mapping[str, Array], outputs: Mapping[str, Array], predicts: bool
    ) -> tuple[int, int]:
        """Only the samples before the core takes over."""
        t = 0
        while t < count and self.belief is not None:
            with np.errstate(all="ignore"):
                if status := self._step(self.belief, t, inputs, outputs, predicts):
                    return status, t
            t += 1
        return 0, t

    def _at(self, name: str, inputs: Mapping[str, Array], t: int) -> Array:
        return np.asarray(inputs[name][t] if name in inputs else self._arrays[name], complex)

    def map(self, name: str, inputs: Mapping[str, Array], t: int) -> Array:
        shape = self._arrays[name].shape
        direct, conj = (self._at(k, inputs, t).reshape(shape) for k in (name, f"{name}_conj"))
        return dual.map_to_real(direct, conj)

    def _root(self, name: str, inputs: Mapping[str, Array], t: int) -> Array:
        names = name, f"{name}_pseudo"
        if inputs and not inputs.keys() & names:
            return self._own_roots[name]
        cov, pseudo_cov = (self._at(k, inputs, t) for k in names)
        return covariances.root(dual.statistics_to_real(cov, pseudo_cov))

    def dynamics(self, inputs: Mapping[str, Array], t: int) -> tuple[Array, Array, Array]:
        offset = dual.to_real(self._at("state_offset", inputs, t))
        return self.map("F", inputs, t), self._root("Q", inputs, t), offset

    def _step(
        self,
        belief: Belief,
        t: int,
        inputs: Mapping[str, Array],
        outputs: Mapping[str, Array],
        predicts: bool,
    ) -> int:
        H, dynamics = self.map("H", inputs, t), self.dynamics(inputs, t)
        y = self._at("y", inputs, t).ravel() if "y" in inputs else np.full(len(H) // 2, np.nan + 0j)
        seen = ~np.isnan(y).repeat(2)
        if np.isinf(y.view(float)[seen]).any():
            return _core.INFINITE_SAMPLE
        if not all(np.isfinite(array).all() for array in (H[seen], *dynamics)):
            return _core.NOT_FINITE
        before = diffuse.predicted(belief, *dynamics) if predicts else belief
        if self._is_fresh:  # so that the likelihood is the usual one, whatever the determinant of F
            before = before._replace(flat=diffuse.on_axes(before.flat))
        noise = self._root("R", inputs, t) if seen.any() else self._own_roots["R"]
        e, update = y.view(float) - H @ before.mean, diffuse.update(before, H[seen], noise[seen])
        after = Belief(before.mean + update.gain @ e[seen], update.root, update.flat)
        if (
            not all(np.isfinite(array @ array.T).all() for array in after[1:])
            or not np.isfinite(after.mean).all()
        ):
            return _core.OVERFLOW

        nis, gain = np.sum((update.white @ e[seen]) ** 2), np.zeros(H.T.shape)
        gain[:, seen] = update.gain
        results: dict[str, Any] = {
            "state": after.mean.view(complex),
            "predicted_state": before.mean.view(complex),
            "output": (H @ after.mean).view(complex),
            "innovation": np.where(seen, e, np.nan).view(complex),
            "nis": nis if len(update.white) else np.nan,
            "loglik": -(update.log_normalizer + nis) / 2,
            "rejected": False,
        }
        if outputs.keys() - results.keys():
            results["gain"], results["gain_conj"] = dual.map_from_real(gain)
            expected = np.hstack([H @ before.root, noise]), diffuse.product(H, before.flat)
            for stage, spans in (
                ("", after[1:]),
                ("predicted_", before[1:]),
                ("innovation_", expected),
            ):
                results[f"{stage}cov"], results[f"{stage}pseudo_cov"] = diffuse.statistics(*spans)
        for name, array in outputs.items():
            array[t : t + 1] = results[name]
        if self.steps is not None:
            self.steps.append(after)
        self.belief, self._is_fresh = after, False
        if not after.flat.size:
            moments = after.mean.view(complex), *diffuse.statistics(after.root, after.flat)
            self._core.start(*(array.astype(self._core.dtype) for array in moments))
            self.belief = None
        return 0

    def save(self) -> State:
        parts = {} if self.belief is None else self.belief._asdict() | {"is_fresh": self._is_fresh}
        return {f"diffuse_{name}": np.array(part) for name, part in parts.items()}

    def restore(self, state: State) -> None:
        self.belief = Belief(
            *(np.array(state[f"diffuse_{name}"], float) for name in Belief._fields)
        )
        self._is_fresh, size = bool(state["diffuse_is_fresh"]), 2 * self._core.p
        if [(part.ndim, len(part)) for part in self.belief] != [(1, size), (2, size), (2, size)]:
            raise ValueError("the diffuse estimate has another size")
