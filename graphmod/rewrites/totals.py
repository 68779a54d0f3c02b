"""Split counts that nothing depends on are summed out: the model is fitted and checked through their totals.

Sums of independent Poisson counts are Poisson, and given its sum a vector of them is multinomial. So the
counts can be drawn afterwards, exactly, and need never slow a chain down.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from graphmod.analysis.owner_sums import linear
from graphmod.rewrites.rewrite import Rewrite, Step
from graphmod.structure.graph import Graph
from nodes import Expr, ModelError, Node, Poisson
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions, substitute
from nodes.node import replicates_in, unnamed


def totals(graph: Graph) -> Rewrite:
    """The way to the model with an observed Poisson node of totals, of the same name, for each summable node."""
    return graph.memo(_totals)


def _totals(graph: Graph) -> Rewrite:
    split = graph.joint.summable
    if not split:
        return Rewrite.none(graph)
    sums = {node: _total_of(node) for node in split}
    others = [each for each in graph.nodes.values() if each.variables.isdisjoint(split)]
    return Rewrite(
        graph,
        type(graph)(others, list(sums.values())),
        note=f"Split counts are checked through their totals: {', '.join(node.name for node in split)}.",
        sources={node.name: node.sum(-1) for node in split},
        steps=(_Summing(sums),),
    )


def _total_of(node: Node) -> Node:
    total = node.family.total
    assert total is not None
    rows = sparse.csr_array(sparse.kron(sparse.eye_array(total.size), np.ones((1, node.shape[-1]))))
    rate = linear(rows, node.params["rate"]).reshape(total.shape)
    return Poisson(node.name, rate=rate, observed=total, labels=node.labels[:-1] or None)


class SingleCounts(ModelError):
    """An expression reads split counts one by one, so it does not exist once they are summed out."""


class _Summing(Step):
    """Sums over the parts become the totals. Nothing else in the counts can be carried over."""

    def __init__(self, sums: dict[Node, Node]) -> None:
        super().__init__({})
        self._sums: dict[Expr, Expr] = dict(sums.items())

    def carry(self, expr: Expr) -> Expr:
        for replicate in replicates_in(expr):
            total = self._sums.get(replicate.node)
            if isinstance(total, Node) and replicate not in self._sums:
                self._sums[replicate] = total.replicate()
        for part in subexpressions(expr):
            if isinstance(part, ops.Reduce) and part.function == "sum":
                counts = unnamed(part.args[0])
                if counts in self._sums and part.axes[-1] == counts.ndim - 1:
                    self.images[part] = self._sums[counts].sum(part.axes[:-1])
        carried = substitute(expr, self.images)
        left = sorted(variable.title for variable in carried.variables if variable in self._sums)
        if left:
            raise SingleCounts(
                f"{left[0]} holds split counts, of which only the totals are data, and this check works with those. "
                "Sum them over their last axis first, as in nodes.sum(counts, axis=-1)."
            )
        return carried
