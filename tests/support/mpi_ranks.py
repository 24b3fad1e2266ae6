"""Run by each of four ranks: its own node beside the whole network in one process."""

import numpy as np
import pytest
from helpers import assert_close, noise, random_model, with_gaps
from mpi4py import MPI

import wlkf
from wlkf.network import DiffusionKalmanFilter, DiffusionRLS, MPINode, Network

rank, rng = MPI.COMM_WORLD.rank, np.random.default_rng(0)
network, counts = Network.from_edges([(0, 1), (1, 2), (1, 3), (2, 3)]), [2, 1, 3, 1]
own = np.arange(4).repeat(counts) == rank

dkf = DiffusionKalmanFilter(network, random_model(rng, 2, 7), observations=counts)
node, y, H = MPINode(dkf.node(rank)), with_gaps(rng, noise(rng, 30, 7)), noise(rng, 30, 7, 2)
assert_close(node.filter(y[:, own]).state, dkf.filter(y).state[:, rank])
assert_close(node.filter(y[:, own], H=H[:, own]).state, dkf.filter(y, H=H).state[:, rank])
assert node.filter(y[:0, own]).state.shape == (0, 2)
with pytest.raises(ValueError, match="same lengths"):
    node.filter(y[:rank, own])
with pytest.raises(ValueError, match="on rank 2, y"):
    node.filter(y if rank == 2 else y[:, own])
with pytest.raises(ValueError, match="one rank for each node"):
    MPINode(dkf.node(0))

# Nodes with no sensor near, also with no neighbour, and sensors whose H comes only per sample.
chain, apart = Network.from_edges([(0, 1), (1, 2), (2, 3)]), Network(np.zeros((4, 4), bool))
for graph, counts in (chain, [3, 0, 0, 0]), (chain, [0, 0, 0, 1]), (apart, [1, 0, 2, 0]):
    own, q = np.arange(4).repeat(counts) == rank, sum(counts)
    y, H, model = noise(rng, 9, q), noise(rng, 9, q, 2), random_model(rng, 2, q)
    for each in model, model.replace(H=0 * model.H, H_conj=0):
        dkf = DiffusionKalmanFilter(graph, each, observations=counts)
        node = MPINode(dkf.node(rank))
        assert_close(node.filter(y[:, own]).state, dkf.filter(y).state[:, rank])
        assert_close(node.filter(y[:, own], H=H[:, own]).state, dkf.filter(y, H=H).state[:, rank])
        assert node.filter(y[:0, own]).state.shape == (0, 2)
        is_blind = not any(counts[k] for k in graph.neighbours(rank))
        samples = np.full(9, np.nan) if is_blind else y[:, own]
        assert_close(node.filter(samples).state, dkf.filter(y).state[:, rank])

rls, x, desired = DiffusionRLS(network, 3, 0.98), noise(rng, 30, 4), noise(rng, 30, 4)
node = MPINode(rls.node(rank))
assert_close(node.filter(x[:, rank], desired[:, rank]).error, rls.filter(x, desired).error[:, rank])
with pytest.raises(AttributeError, match="node"):
    node.node = node.node
x[10, 3] = np.inf
if rank == 3:
    with pytest.raises(wlkf.FilterError, match="infinite"):
        node.filter(x[:, rank], desired[:, rank])
else:
    assert np.isfinite(node.filter(x[:, rank], desired[:, rank]).error).all()
print(f"rank {rank} agrees")
