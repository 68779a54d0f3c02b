"""A weighted graph with three components and an island, and the Gaussian fields on it."""

from functools import partial

import networkx as nx
import numpy as np

import nodes as nd
from nodes.expressions.expr import as_expr

GRAPH = nx.empty_graph(12)
GRAPH.add_edges_from([(0, 1), (1, 2), (2, 7), (7, 0), (7, 8), (8, 11), (3, 9), (5, 6), (6, 10), (10, 5)])
GRAPH.add_edge(1, 7, weight=2.5)
N, LONE = len(GRAPH), 4
WEIGHTS = nx.to_numpy_array(GRAPH)
LAPLACIAN = np.diag(WEIGHTS.sum(axis=1)) - WEIGHTS

GAUSSIAN = {
    "ICAR": (partial(nd.ICAR, "u", graph=GRAPH), np.linalg.pinv(LAPLACIAN)),
    "CAR": (
        partial(nd.CAR, "u", graph=GRAPH, rho=0.8),
        np.linalg.inv(np.diag(np.maximum(WEIGHTS.sum(axis=1), 1)) - 0.8 * WEIGHTS),
    ),
    "ZeroSumNormal": (
        lambda sd: nd.ZeroSumNormal("u", sd=sd, size=(*as_expr(sd).shape, N)),
        np.eye(N) - 1 / N,
    ),
}
"""How to make each field from its sd, and its covariance at an sd of 1."""
