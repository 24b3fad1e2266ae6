"""Diffusion over sensor networks (Dini and Mandic, "Cooperative Adaptive Estimation of Distributed
Noncircular Complex Signals")."""

from ._diffusion import DiffusionKalmanFilter, DiffusionRLS
from ._graph import Network
from ._mpi import MPINode
from ._nodes import KalmanNode, RLSNode

__all__ = ["DiffusionKalmanFilter", "DiffusionRLS", "KalmanNode", "MPINode", "Network", "RLSNode"]
