"""A simplex or a positive definite matrix is examined in coordinates, each of which can move alone."""

from __future__ import annotations

from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Expr, Node
from nodes.expressions import ops
from nodes.multivariate.charts import Charted
from nodes.numerics.backend import Array, Backend


def in_coordinates(graph: Graph, node: Node, family: Charted) -> Rewrite:
    """Replace `node` by its coordinates: a latent node of the same name, shape and labels."""
    prior, params = family.coordinate_prior(**node.params)
    stand_in = node.rebuilt({}, family=prior, params=params, observed=None)

    def coordinates(xp: Backend, x: Array, *values: Array) -> Array:
        return family.coordinates(x, **dict(zip(node.params, values, strict=True)))

    replaced: dict[Expr, Expr] = {node: family.from_coordinates(stand_in, **node.params)}
    return Rewrite.changing(
        graph,
        replaced=replaced,
        note=f"{node.name} is shown in {family.chart}.",
        sources={node.name: ops.Call(coordinates, [node, *node.params.values()], node.shape)},
    )
