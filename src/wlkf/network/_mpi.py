"""One node for each MPI rank, on MPI's own neighbourhood exchange."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_numbers, as_signal, check_form, expand, with_nan
from .._support.extras import require
from .._support.settings import HasSettings
from .._support.types import Array
from ..results import FilterError, Result
from ._nodes import KalmanNode, RLSNode


class MPINode(HasSettings):
    """Runs a node whose number is this process's rank. It needs the extra ``mpi``.

    Every rank makes one, and then makes the same calls with blocks of the same length. A bad
    argument on one rank raises on all of them, and a node that fails in mid-block drops out of the
    network until the block ends, so no rank is left waiting.

    Parameters
    ----------
    node : KalmanNode or RLSNode
        The node that this rank runs.
    comm : mpi4py communicator, optional
        COMM_WORLD by default.
    """

    def __init__(self, node: KalmanNode | RLSNode, comm: Any = None) -> None:
        self._world = require("mpi4py.MPI", "mpi").COMM_WORLD if comm is None else comm
        self._settings = {"node": node, "comm": self._world}

        def check() -> int:
            if not isinstance(node, KalmanNode | RLSNode):
                raise TypeError(
                    f"node must be a KalmanNode or an RLSNode, got {type(node).__name__}"
                )
            if node.number != self._world.rank or node.neighbours.max() >= self._world.size:
                raise ValueError(
                    f"node {node.number} with the neighbours {node.neighbours.tolist()} cannot "
                    f"run on rank {self._world.rank} of {self._world.size}; start one rank for "
                    "each node"
                )
            return 0

        self._agree(check)
        neighbours = node.neighbours.tolist()
        self._graph = self._world.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
        self._is_blind = self._has_no_sensor_near()

    def _has_no_sensor_near(self) -> bool:
        """Such a node has one row of zeros in its model, which its neighbours know nothing of."""
        node = self.node
        counts = node.observations if isinstance(node, KalmanNode) else 0 * node.neighbours
        expected = self._graph.neighbor_alltoall(counts.tolist())
        if not (isinstance(node, KalmanNode) and counts.sum() == counts[node._own] == 1):
            return False
        model = node._filter.model
        return sum(expected) == 1 and not (model.H.any() or model.H_conj.any())

    def filter(
        self, signal: ArrayLike, desired: ArrayLike | None = None, **own: ArrayLike
    ) -> Result:
        """Take a block of this node's own samples.

        A Kalman node takes its observations (T, rows), and optionally its own rows of ``H`` and
        ``H_conj`` per sample; it gives ``state`` (T, p). An RLS node takes x and `desired`, and
        gives ``output`` and ``error`` (T,).
        """
        node = self.node
        arrays: dict[str, Array] = {}

        def check() -> tuple[int, list[str]]:
            if isinstance(node, RLSNode):
                if own:
                    raise TypeError(f"an RLS node takes no {', '.join(own)}")
                arrays.update(
                    x=as_numbers("x", signal), desired=as_signal("desired", desired, 1).ravel()
                )
                node._filter.copy().filter(arrays["x"][:0], arrays["desired"][:0])
                if len(arrays["x"]) != len(arrays["desired"]):
                    raise ValueError("x and desired must have the same length")
                return len(arrays["x"]), []
            if desired is not None or own.keys() - {"H", "H_conj"}:
                raise TypeError("a Kalman node takes its observations, and by keyword H and H_conj")
            is_empty = self._is_blind and as_numbers("y", signal).shape[1:] == (0,)
            shape = (
                0 if is_empty else int(node.observations[node._own]),
                node._filter.model.n_states,
            )
            y = with_nan(as_signal("y", signal, shape[0]))
            arrays["y"] = y.reshape(len(y), shape[0])
            for name in sorted(own):
                check_form(name, array := as_numbers(name, own[name]), "row", shape, (len(y),))
                arrays[name] = expand(with_nan(array), "row", shape, (len(y),))
            return len(y), sorted(own)

        count = self._agree(check)[0]
        if isinstance(node, KalmanNode):
            arrays = {name: self._gather_rows(node, array) for name, array in arrays.items()}
            if not arrays["y"].shape[1]:
                arrays = {"y": np.full(count, np.nan)}
        return self._run(count, arrays)

    def _run(self, count: int, arrays: dict[str, Array]) -> Result:
        node, received = self.node, np.empty(self.node._combiner.shape, complex)
        size = received.shape[1]
        states, outputs = np.empty((count, size), complex), np.empty(count, complex)
        failure = None
        for t in range(count):
            sent = np.full(size, np.nan, complex)
            try:
                if failure is None:
                    sent = node.update(**{name: array[t] for name, array in arrays.items()}).astype(
                        complex
                    )
            except FilterError as error:
                failure = error.reason, t
            self._graph.Neighbor_allgather(sent, received)
            if failure is None:
                states[t], outputs[t] = node.combine(received), getattr(node, "output", 0)
        results = (
            {"output": outputs, "error": with_nan(arrays["desired"]) - outputs}
            if isinstance(node, RLSNode)
            else {"state": states}
        )
        if failure:
            raise FilterError(
                *failure, Result({name: array[: failure[1]] for name, array in results.items()})
            )
        return Result(results)

    def _gather_rows(self, node: KalmanNode, own: Array) -> Array:
        """The whole neighbourhood's rows (T, rows, ...), from each node's own."""
        counts = node.observations * (not self._is_blind)
        by_row = np.ascontiguousarray(own.swapaxes(0, 1)[: counts[node._own]])
        gathered = np.empty((counts.sum(), *by_row.shape[1:]), complex)
        self._graph.Neighbor_allgatherv(
            by_row, [gathered, (counts * math.prod(by_row.shape[1:])).tolist()]
        )
        return own if self._is_blind else gathered.swapaxes(0, 1)

    def _agree(self, check: Callable[[], Any]) -> Any:
        """What `check` returns, if it passes and returns the same on every rank."""
        try:
            value, fault = check(), None
        except (ValueError, TypeError) as error:
            value, fault = None, f"on rank {self._world.rank}, {error}"
        values, faults = zip(*self._world.allgather((value, fault)), strict=True)
        if any(faults):
            raise ValueError(next(filter(None, faults)))
        if any(other != value for other in values):
            raise ValueError(f"the ranks must pass the same lengths and arrays; they pass {values}")
        return value
