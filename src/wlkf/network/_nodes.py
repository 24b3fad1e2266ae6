"""Nodes that know only their own neighbourhood, and exchange plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native.bindings import Combiner
from .._stream.states import State
from .._stream.streaming import Streaming
from .._support.arguments import as_count, as_numbers, check_type, read_only, with_nan
from .._support.types import Array, ComplexArray
from ..adaptive import RLS
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..normal import ComplexNormal


class Node(Streaming):
    """In each sample: `update`, send what it returns to the neighbours, and `combine` theirs."""

    _filter: KalmanFilter | RLS

    def __init__(
        self, number: int, neighbours: ArrayLike, weights: ArrayLike, **settings: Any
    ) -> None:
        number = as_count("number", number)
        near = read_only(np.atleast_1d(as_numbers("neighbours", neighbours)))
        numbers = near.tolist()
        if near.ndim > 1 or number not in numbers or len(set(numbers)) < len(numbers):
            raise ValueError(
                f"neighbours must list distinct nodes, with {number} itself; got {numbers}"
            )
        shares = np.atleast_1d(as_numbers("weights", weights))
        if (
            shares.shape != (len(numbers),)
            or np.iscomplexobj(shares)
            or (shares < 0).any()
            or not abs(shares.sum() - 1) < 1e-6
        ):
            raise ValueError(f"weights must be {len(numbers)} numbers of at least 0 and of sum 1")
        self._weights, self._own = read_only(shares.astype(float)), numbers.index(number)
        super().__init__(number=number, neighbours=near, weights=self._weights, **settings)
        self._filter._exclusive, self._parts = self._exclusive, (self._filter,)
        self._combiner = Combiner(self._filter._core, self._weights, self._own)

    def combine(self, estimates: ArrayLike) -> ComplexArray:
        """Replace this node's estimate with the neighbours' weighted mean, and return it.

        There is a row for each of `neighbours`. NaN marks one that did not arrive, whose weight is
        shared among the others. The node's own row is not read.
        """
        with self._exclusive:
            mean = self._combiner.combine(estimates)
        if mean is not None:
            return mean
        rows, expected = with_nan(as_numbers("estimates", estimates)), self._combiner.shape
        if rows.shape != expected:
            raise ValueError(f"estimates must have shape {expected}; got {rows.shape}")
        return self.combine(rows)


class KalmanNode(Node):
    """One node of a diffusion Kalman filter. `DiffusionKalmanFilter.node` makes one.

    Parameters
    ----------
    number : int
        This node's number.
    neighbours, weights : sequences
        The numbers of its neighbours, with itself, and the weight that it gives each.
    model : LinearModel
        With the rows of the neighbours in that order.
    observations : int or sequence of int
        How many rows each neighbour has.

    Attributes
    ----------
    number, neighbours, observations
        As they were given.
    """

    _filter: KalmanFilter

    def __init__(
        self,
        number: int,
        neighbours: ArrayLike,
        weights: ArrayLike,
        model: LinearModel,
        prior: ComplexNormal | None = None,
        widely_linear: bool = True,
        *,
        observations: ArrayLike | None = None,
    ) -> None:
        self._filter = KalmanFilter(model, prior, widely_linear)
        self._filter._prior._check_proper()
        model._arrays()  # refuses S and an offset
        # A neighbourhood with no sensor has one row of zeros, which is always missing.
        self._is_blind = model.n_observations == 1 and not (model.H.any() or model.H_conj.any())
        settings = {
            "prior": prior,
            "widely_linear": widely_linear,
            "observations": row_counts(observations, int(np.size(neighbours)), model),
        }
        super().__init__(number, neighbours, weights, model=model, **settings)

    def update(self, y: ArrayLike, **matrices: ArrayLike | None) -> ComplexArray:
        """Take the neighbourhood's observations, NaN where missing. Returns the state to send."""
        if self._is_blind and np.shape(y) == (0,):
            y, matrices = np.nan, {k: v for k, v in matrices.items() if k[0] not in "HR"}
        return self._filter.step(y, **matrices)


class RLSNode(Node):
    """One node of a diffusion RLS filter. `DiffusionRLS.node` makes one.

    Its estimate is the weights and then the conjugate ones, (2 taps,).

    Attributes
    ----------
    number, neighbours
        As they were given.
    """

    _filter: RLS

    def __init__(
        self,
        number: int,
        neighbours: ArrayLike,
        weights: ArrayLike,
        taps: int,
        forgetting: float = 1.0,
        delta: float | None = None,
        widely_linear: bool = True,
    ) -> None:
        self._filter = RLS(taps, forgetting, delta, widely_linear)
        super().__init__(number, neighbours, weights, **self._filter._settings)
        self._output = complex(np.nan, np.nan)

    @property
    def output(self) -> complex:
        """The output of the last `update`."""
        return self._output

    def update(self, x: ArrayLike, desired: ArrayLike) -> ComplexArray:
        """Adapt to the node's own sample or regressor, and return the estimate to send.

        It sets `output`.
        """
        with self._exclusive:
            stepped = self._filter._core.step(x, desired)
        self._output, estimate = stepped or self._update_as_block(x, desired)
        return estimate

    def _update_as_block(self, x: ArrayLike, desired: ArrayLike) -> tuple[complex, ComplexArray]:
        sample, target = with_nan(as_numbers("x", x)), as_numbers("desired", desired)
        taps = self._filter._taps
        if sample.shape not in ((), (1,), (taps,)) or target.shape not in ((), (1,)):
            raise ValueError(
                f"x must be a number or of shape ({taps},), and desired a number; got the shapes "
                f"{sample.shape} and {target.shape}"
            )
        keep = "output", "weights", "weights_conj"
        result = self._filter.filter(sample[None], target[None], keep)
        return result.output.item(), np.append(result.weights, result.weights_conj)

    def _start(self) -> None:
        super()._start()
        self._output = complex(np.nan, np.nan)

    def _save_state(self) -> State:
        return super()._save_state() | {"output": np.array(self._output)}

    def _restore_state(self, state: State) -> None:
        super()._restore_state(state)
        self._output = complex(state["output"])


def row_counts(observations: ArrayLike | None, nodes: int, model: LinearModel) -> Array:
    """How many of the model's rows each node has; by default the same number."""
    check_type("model", model, LinearModel)
    q = model.n_observations
    counts = as_numbers("observations", q // nodes if observations is None else observations)
    if counts.dtype.kind not in "iu" or counts.shape not in ((), (nodes,)) or (counts < 0).any():
        raise ValueError(f"observations must be a count, or one for each of the {nodes} nodes")
    counts = np.broadcast_to(counts, nodes).astype(np.intp)
    if counts.sum() != q:
        raise ValueError(
            f"the model has {q} observations, and the {nodes} nodes have {counts.sum()}; stack the "
            "rows of all nodes, and give observations= if their numbers differ"
        )
    return read_only(counts)
