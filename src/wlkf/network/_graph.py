"""Who hears whom, and with what weight."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_count, as_numbers, check_choice, read_only
from .._support.checkpoint import Storable
from .._support.settings import HasSettings
from .._support.types import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RULES = ("nearest-neighbour", "metropolis", "laplacian", "uniform")


class Network(Storable, HasSettings):
    """An undirected graph in which every node is its own neighbour, with combination weights.

    Parameters
    ----------
    adjacency : (nodes, nodes) array_like or sparse matrix
        Symmetric, and not zero where there is a link. The diagonal does not matter.
    rule : str
        With n for the size of a neighbourhood, node i gives its neighbour k a weight that is
        proportional to n[k] (``"nearest-neighbour"``, the default), 1 / max(n[i], n[k])
        (``"metropolis"``), 1 / max(n) (``"laplacian"``) or 1 / n[i] (``"uniform"``). It keeps the
        rest for itself.
    weights : (nodes, nodes) array_like or sparse matrix, optional
        In place of a rule. Row i holds the weights that node i gives: at least 0, only on its
        neighbours, and of sum 1.

    Examples
    --------
    >>> from wlkf.network import Network
    >>> Network.from_edges([(0, 1), (1, 2)]).weights.toarray()[0]
    array([0.4, 0.6, 0. ])
    """

    def __init__(self, adjacency: Any, rule: str | None = None, *, weights: Any = None) -> None:
        from scipy.sparse import identity

        links = (_as_sparse("adjacency", adjacency) != 0).astype(int)
        if (one_way := (links > links.T).nonzero())[0].size:
            i, k = one_way[0][0], one_way[1][0]
            raise ValueError(f"adjacency must be symmetric, but links {i} to {k} and not back")
        links = _as_sparse("adjacency", links + identity(links.shape[0]))
        self._starts, self._neighbours = (
            read_only(a.astype(np.intp)) for a in (links.indptr, links.indices)
        )
        owners = np.repeat(np.arange(len(self)), np.diff(self._starts))
        pairs = np.sort([owners, self._neighbours], axis=0).T
        is_link = owners != self._neighbours
        edges, places = np.unique(pairs[is_link], axis=0, return_inverse=True)
        self._edges, self._edge_numbers = read_only(edges), np.full(len(owners), -1, np.intp)
        self._edge_numbers[is_link] = places.ravel()
        if weights is not None and rule is not None:
            raise TypeError("give a rule or weights, not both")
        values = (
            self._by_rule(rule or _RULES[0], owners)
            if weights is None
            else self._checked(weights, owners)
        )
        self._weights = read_only(values)
        self._settings = {"rule": None if weights is not None else rule or _RULES[0]}

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike,
        rule: str | None = None,
        *,
        nodes: int | None = None,
        weights: Any = None,
    ) -> Self:
        """A network from pairs of node numbers. By default the highest of them is the last node."""
        from scipy.sparse import coo_array

        pairs = as_numbers("edges", edges)
        pairs = pairs if pairs.size else np.empty((0, 2), int)
        if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
            raise ValueError(
                f"edges must be pairs of integers; got {pairs.dtype} of shape {pairs.shape}"
            )
        size = as_count("nodes", pairs.max(initial=0) + 1 if nodes is None else nodes, 1, 10**7)
        if (is_outside := (pairs < 0) | (pairs >= size)).any():
            raise ValueError(f"edges has the node {pairs[is_outside][0]}, outside 0 to {size - 1}")
        links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (size, size))
        return cls(links + links.T, rule, weights=weights)

    def __len__(self) -> int:
        return len(self._starts) - 1

    @property
    def edges(self) -> Array:
        """The links (i, k) with i < k, in sorted order."""
        return self._edges

    @property
    def adjacency(self) -> "csr_array[np.float64]":
        """A sparse matrix with ones for each node's neighbours, and for itself."""
        links = self.weights
        links.data[:] = 1
        return links

    @property
    def weights(self) -> "csr_array[np.float64]":
        """A sparse matrix whose row i holds the weights that node i gives."""
        from scipy.sparse import csr_array

        return csr_array(
            (self._weights, self._neighbours, self._starts), (len(self),) * 2, copy=True
        )

    def neighbours(self, node: int) -> Array:
        """A node's neighbours, including itself, in ascending order."""
        return self._neighbours[self._places(node)]

    def _places(self, node: int) -> slice:
        node = as_count("node", node, 0, len(self) - 1)
        return slice(self._starts[node], self._starts[node + 1])

    def _graph(self) -> dict[str, Array]:
        places = {"starts": self._starts, "neighbours": self._neighbours}
        return places | {"edges": self._edge_numbers, "weights": self._weights}

    def _by_rule(self, rule: str, owners: Array) -> Array:
        check_choice(
            "rule", rule.replace("neighbor", "neighbour") if isinstance(rule, str) else rule, _RULES
        )
        sizes = np.diff(self._starts)
        own, other = sizes[owners], sizes[self._neighbours]
        shares = {"metropolis": np.maximum(own, other), "laplacian": sizes.max(), "uniform": own}
        divisors = shares.get(rule, np.bincount(owners, other)[owners] / other)
        weights = np.where(owners == self._neighbours, 0, 1 / divisors)
        weights[owners == self._neighbours] = 1 - np.bincount(owners, weights)
        return weights

    def _checked(self, given: Any, owners: Array) -> Array:
        matrix = _as_sparse("weights", given)
        if matrix.shape != (len(self),) * 2:
            raise ValueError(f"weights must have shape {(len(self),) * 2}; got {matrix.shape}")
        weights = np.ravel(matrix[owners, self._neighbours])
        if (matrix.data < 0).any():
            raise ValueError(f"weights must be at least 0, but one is {matrix.data.min():g}")
        if np.count_nonzero(weights) < np.count_nonzero(matrix.data):
            raise ValueError("weights has an entry between nodes that are not neighbours")
        sums = np.bincount(owners, weights)
        if (is_off := abs(sums - 1) > 1e-6).any():
            node = is_off.argmax()
            raise ValueError(
                f"row {node} of weights sums to {sums[node]:g}; row i holds what node i gives its "
                "neighbours, and must sum to 1"
            )
        return np.asarray(weights / sums[owners])

    def _stored(self) -> dict[str, Any]:
        return {"starts": self._starts, "neighbours": self._neighbours, "weights": self._weights}

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        from scipy.sparse import csr_array

        size = len(parts["starts"]) - 1
        links = csr_array((parts["weights"], parts["neighbours"], parts["starts"]), (size, size))
        links.check_format()
        adjacency = links.copy()
        adjacency.data[:] = 1
        network = cls(adjacency, weights=links)
        if np.array_equal(network._neighbours, parts["neighbours"]):
            network._weights = read_only(parts["weights"].astype(float))  # not scaled again
        return network

    def __repr__(self) -> str:
        return f"<Network of {len(self)} nodes and {len(self._edges)} links>"


def _as_sparse(name: str, value: Any) -> Any:
    from scipy.sparse import csr_array, issparse

    matrix: Any = value if issparse(value) else as_numbers(name, value)
    if (
        len(matrix.shape) != 2
        or not 0 < matrix.shape[0] == matrix.shape[1]
        or matrix.dtype.kind == "c"
    ):
        raise ValueError(
            f"{name} must be a real square matrix; got {matrix.dtype} of shape {matrix.shape}"
        )
    sparse = csr_array(matrix, dtype=float, copy=True)
    sparse.sum_duplicates()
    if not np.isfinite(sparse.data).all():
        raise ValueError(f"{name} must be finite")
    return sparse
