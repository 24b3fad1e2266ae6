"""Whole networks of Kalman or RLS nodes, in one process."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import ADAPTIVE_RESULTS
from .._native.bindings import AdaptiveNodes, KalmanNodes, Nodes
from .._stream import blocks
from .._stream.outputs import Keep, Out, ResultShapes, prepare, result_type, shapes_of
from .._stream.states import State, of_kalman, to_kalman
from .._stream.streaming import Streaming
from .._stream.weights import HALVES, weights_property
from .._support.arguments import (
    MAX_SIZE,
    as_constant,
    as_count,
    as_flag,
    as_numbers,
    as_signal,
    check_type,
)
from .._support.memory import check_fits
from .._support.types import Array
from ..models import LinearModel, _matrices
from ..normal import ComplexNormal
from ..results import Result
from . import _steady_state
from ._graph import Network
from ._nodes import KalmanNode, Node, RLSNode, row_counts


class _Diffusion(Streaming):
    _parts: list[Any]  # the nodes
    _core: Nodes

    def __init__(self, network: Network, **settings: Any) -> None:
        check_type("network", network, Network)
        self._network = network
        super().__init__(network=network, **settings)

    def _place(self, i: int) -> tuple[int, Array, Array]:
        return i, self._network.neighbours(i), self._network._weights[self._network._places(i)]

    def _copy_node(self, number: int) -> Any:
        self._network._places(number)
        with self._exclusive:
            node: Node = self._parts[number]
            return node.copy()

    def _run(
        self,
        sources: Mapping[str, blocks.Source],
        signal: Array,
        links: ArrayLike | None,
        shapes: ResultShapes,
        keep: Keep,
        out: Out,
        size: int,
    ) -> Result:
        count, default = len(signal), tuple(name for name in shapes if "weights" not in name)
        arrays = prepare(shapes, count, result_type(signal), keep, out, sources, default)
        if links is not None:
            is_up: Array = np.ma.filled(np.ma.asarray(links), False)
            edges = len(self._network.edges)
            if is_up.dtype != bool or is_up.shape not in ((edges,), (count, edges)):
                raise ValueError(
                    f"links must be booleans of shape ({edges},) or ({count}, {edges}), in the "
                    f"order of network.edges; got {is_up.dtype} of shape {is_up.shape}"
                )
            always = np.broadcast_to(is_up, (count, edges))
            sources = {**sources, "links": _Links(always, (edges // 16,))}
        cost = len(self._parts) * (400 + 4 * size**3)
        return self._run_blocks(self._core.run, count, sources, arrays, shapes, cost, least=32)


def _check_nodes_fit(nodes: int, bytes_each: float) -> None:
    check_fits(int(nodes * (bytes_each + 8000)), f"a network of {nodes:,} such nodes")


class _Links(blocks.Source):
    def is_ready(self, dtype: np.dtype[Any]) -> bool:
        return False

    def take(self, start: int, stop: int, dtype: Any = None) -> Array:
        return np.ascontiguousarray(self.array[start:stop])


class DiffusionKalmanFilter(_Diffusion):
    """The distributed augmented complex Kalman filter (D-ACKF), or the D-CCKF.

    Each node updates with its whole neighbourhood's observations, and then averages its neighbours'
    states.

    Parameters
    ----------
    network : Network
        The nodes, their links and the combination weights.
    model : LinearModel
        It stacks the rows of all nodes, so R and R_pseudo hold the correlation between nodes.
    prior, widely_linear
        As for `KalmanFilter`.
    observations : int or sequence of int, optional
        The rows that each node has, which may be none. By default they are shared equally.
    cross_terms : bool
        False ignores the correlation between nodes, as the filter of Cattivelli and Sayed does.

    Examples
    --------
    >>> import wlkf
    >>> network = wlkf.network.Network.from_edges([(0, 1), (1, 2)])
    >>> model = wlkf.LinearModel(0.9, [[1], [1], [1]], Q=1, R=2, Q_pseudo=0.9)
    >>> _, y = model.simulate(100, rng=0)
    >>> wlkf.network.DiffusionKalmanFilter(network, model).filter(y).state.shape
    (100, 3, 1)
    """

    def __init__(
        self,
        network: Network,
        model: LinearModel,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        *,
        observations: ArrayLike | None = None,
        cross_terms: bool = True,
    ) -> None:
        check_type("network", network, Network)
        counts = row_counts(observations, len(network), model)
        self._model, self._widely_linear = model, as_flag("widely_linear", widely_linear)
        super().__init__(
            network,
            model=model,
            prior=prior,
            widely_linear=widely_linear,
            observations=counts,
            cross_terms=as_flag("cross_terms", cross_terms),
        )
        seen_rows = np.add.reduceat(counts[network._neighbours], network._starts[:-1])
        _check_nodes_fit(len(network), 700 * np.mean((model.n_states + seen_rows) ** 2))
        ends, self._parts, self._rows = np.cumsum([0, *counts], dtype=np.intp), [], []
        for i in range(len(network)):
            near = network.neighbours(i)
            rows = np.concatenate([np.arange(ends[k], ends[k + 1]) for k in near])
            owners = near.repeat(counts[near])
            local = _local_model(model, rows, cross_terms | np.equal.outer(owners, owners))
            # A neighbourhood with no sensor has one row, which is always missing.
            seen = counts[near] if len(rows) else (near == i).astype(int)
            self._parts.append(
                KalmanNode(*self._place(i), local, prior, widely_linear, observations=seen)
            )
            self._rows.append(rows)
        cores = [node._filter._core for node in self._parts]
        self._core = KalmanNodes(cores, ends, cross_terms, **network._graph())

    def filter(
        self,
        y: ArrayLike,
        keep: Keep = None,
        out: Out = None,
        *,
        links: ArrayLike | None = None,
        **per_sample: ArrayLike | None,
    ) -> Result:
        """Filter samples (T, q) into ``state`` (T, nodes, p), continuing from the last call.

        NaN marks a sensor that is out. `links`, of shape (edges,) or (T, edges), is False where a
        link of ``network.edges`` is down: neither observations nor states cross it. Any array of
        the stacked model can be given per sample.
        """
        model = self._model
        signal = as_signal("y", y, model.n_observations)
        source = blocks.Source(signal, (model.n_observations,))
        sources = _matrices.per_sample_sources(
            model._arrays(), len(signal), per_sample, self._widely_linear, source
        )
        shapes = {"state": ((len(self._parts), model.n_states), "c")}
        size = 2 * (model.n_states + max(map(len, self._rows)))
        return self._run(sources | {"y": source}, signal, links, shapes, keep, out, size)

    def node(self, number: int) -> KalmanNode:
        """A copy of one node as it is now, to run on its own."""
        node: KalmanNode = self._copy_node(number)
        return node

    def steady_state(self) -> Result:
        """Each node's true error in the steady state, with every sensor and link up.

        A node's own covariance is not its error after the averaging. This gives ``cov`` and
        ``pseudo_cov`` (nodes, p, p), and ``mse`` (nodes, p), in a time cubic in nodes times p.
        """
        models = [node._filter.model for node in self._parts]
        return _steady_state.errors(
            self._network, self._model, models, self._rows, self._widely_linear
        )

    def _save_state(self) -> State:
        saved = zip(*(core.save() for core in self._kalman_cores()), strict=True)
        return of_kalman(self._model.n_states, *map(np.array, saved))

    def _restore_state(self, state: State) -> None:
        reals, counters = to_kalman(self._model.n_states, state, float, (len(self._parts),))
        for core, *own in zip(self._kalman_cores(), reals, counters, strict=True):
            core.restore(*own)


def _local_model(model: LinearModel, rows: Array, is_kept: Array) -> LinearModel:
    arrays = model._arrays()
    for name in ("H", "H_conj"):
        arrays[name] = arrays[name][rows] if len(rows) else np.zeros((1, model.n_states))
    for name, blind in (("R", 1), ("R_pseudo", 0)):
        arrays[name] = (
            arrays[name][np.ix_(rows, rows)] * is_kept if len(rows) else np.full((1, 1), blind)
        )
    return LinearModel._unchecked(**arrays)


class DiffusionRLS(_Diffusion):
    """The distributed augmented complex RLS filter (D-ACRLS), or the D-CRLS.

    Each node adapts to its own samples, and then averages its neighbours' weights. The arguments
    after the network are those of `RLS`.

    Examples
    --------
    >>> import numpy as np, wlkf
    >>> x = np.exp(1j * np.arange(600) ** 2).reshape(200, 3)
    >>> rls = wlkf.network.DiffusionRLS(wlkf.network.Network(np.ones((3, 3))), taps=1)
    >>> error = rls.filter(x, desired=x.real).error
    >>> rls.weights_conj.real.round(2).ravel()
    array([0.5, 0.5, 0.5])
    """

    def __init__(
        self,
        network: Network,
        taps: int,
        forgetting: float = 1.0,
        delta: float | None = None,
        widely_linear: bool = True,
    ) -> None:
        super().__init__(
            network, taps=taps, forgetting=forgetting, delta=delta, widely_linear=widely_linear
        )
        # Each call keeps two copies of every node's factors, to go back to.
        _check_nodes_fit(len(network), 96 * as_count("taps", taps, 1, MAX_SIZE) ** 2)
        self._parts = [
            RLSNode(*self._place(i), taps, forgetting, delta, widely_linear)
            for i in range(len(network))
        ]
        self._core = AdaptiveNodes([node._filter._core for node in self._parts], **network._graph())

    weights = weights_property(0, "The weights of x, (nodes, taps).")
    weights_conj = weights_property(1, "The weights of conj(x), (nodes, taps).")

    def _read_weights(self, half: int) -> Array:
        with self._exclusive:
            return np.array([node._filter._read_weights(half) for node in self._parts])

    def _write_weights(self, half: int, value: ArrayLike) -> None:
        name, shape = HALVES[half], (len(self._parts), self._settings["taps"])
        rows = as_constant(name, as_numbers(name, value), "vector", shape)
        if half and rows.any() and not self._settings["widely_linear"]:
            raise ValueError("this filter has no conjugate weights, so they must stay zero")
        with self._exclusive:
            for node, row in zip(self._parts, rows, strict=True):
                node._filter._write_weights(half, row)

    def filter(
        self,
        x: ArrayLike,
        desired: ArrayLike,
        keep: Keep = None,
        out: Out = None,
        *,
        links: ArrayLike | None = None,
    ) -> Result:
        """Adapt to a block of samples, continuing from the last call.

        `desired` is (T, nodes), and so are the results ``output`` and ``error``. `x` is (T, nodes)
        for the nodes' delay lines, or regressors (T, nodes, taps). A node with NaN skips its own
        update, but still averages its neighbours' weights. `links` is as for
        `DiffusionKalmanFilter.filter`. ``weights`` and ``weights_conj`` (T, nodes, taps), from
        after the averaging, can be kept.
        """
        nodes, taps = len(self._parts), int(self._settings["taps"])
        signal, target = as_numbers("x", x), as_signal("desired", desired, nodes)
        if signal.shape not in (target.shape, (len(target), nodes, taps)):
            raise ValueError(
                f"x must have shape {target.shape} or {(len(target), nodes, taps)}; "
                f"got {signal.shape}"
            )
        name, shape = ("regressors", (nodes, taps)) if signal.ndim == 3 else ("x", (nodes,))
        sources = {name: blocks.Source(signal, shape), "desired": blocks.Source(target, (nodes,))}
        shapes = shapes_of(ADAPTIVE_RESULTS, y=target.shape[1:], w=(nodes, taps))
        del shapes["forecast"]
        return self._run(sources, target, links, shapes, keep, out, 2 * taps)

    def node(self, number: int) -> RLSNode:
        """A copy of one node as it is now, to run on its own."""
        node: RLSNode = self._copy_node(number)
        return node

    def _save_state(self) -> State:
        states = [node._filter._save_state() for node in self._parts]
        return {name: np.array([state[name] for state in states]) for name in states[0]}

    def _restore_state(self, state: State) -> None:
        for node, *arrays in zip(self._parts, *state.values(), strict=True):
            node._filter._restore_state(dict(zip(state, map(np.asarray, arrays), strict=True)))
