"""A changed model, and the way to it from the original."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from graphmod.analysis.state import State
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Expr, Node
from nodes.expressions.expr import subexpressions, substitute
from nodes.node import replicates_in
from nodes.plate import Plate

Fit = TypeVar("Fit", bound=Draws)


@dataclass(frozen=True, eq=False)
class Rewrite:
    """`after` is `before` with some change made. A node stands for the one of its name, unless it has a source."""

    before: Graph
    after: Graph
    note: str = ""
    """The change in words, if a user should know of it."""
    sources: Mapping[str, Expr] = field(default_factory=dict)
    """By name, the nodes of `after` that take other values, as expressions in the nodes of `before`."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """For a node of `before` whose distribution another has taken over, that other's name."""
    steps: tuple[Step, ...] = ()

    @classmethod
    def none(cls, graph: Graph) -> Rewrite:
        """The rewrite that changes nothing."""
        return cls(graph, graph)

    @classmethod
    def adding(cls, graph: Graph, nodes: Iterable[Node]) -> Rewrite:
        """The model with further nodes, and their ancestors."""
        return cls(graph, type(graph)(*graph.nodes.values(), *nodes))

    @classmethod
    def changing(
        cls,
        graph: Graph,
        attributes: Mapping[Node, Mapping[str, Any]] | None = None,
        replaced: Mapping[Expr, Expr] | None = None,
        **description: Any,
    ) -> Rewrite:
        """The model in which some nodes have other `attributes`, such as `family`, `params` or `observed`.

        `replaced` puts other expressions in the place of some nodes and expressions. `description` holds the
        `note`, `sources` and `renamed` of the result.
        """
        attributes = attributes or {}
        images: dict[Expr, Expr] = dict(replaced or {})
        for node in graph.stochastic:
            affected = node in attributes or any(parent in images for parent in graph.parents(node))
            if affected and node not in images:
                images[node] = node.rebuilt(images, **attributes.get(node, {}))
        parts = subexpressions(*(substitute(node, images) for node in graph.nodes.values()))
        after = type(graph)([part for part in parts if isinstance(part, Plate)])
        return cls(graph, after, steps=(Step(images),), **description)

    def then(self, other: Rewrite) -> Rewrite:
        """This rewrite, followed by one of its result."""
        origins = self._origins() if other.sources else {}
        sources = {name: substitute(source, origins) for name, source in other.sources.items()}
        renamed = {old: other.renamed.get(new, new) for old, new in self.renamed.items()}
        return Rewrite(
            self.before,
            other.after,
            f"{self.note} {other.note}".strip(),
            {**self.sources, **sources},
            {**other.renamed, **renamed},
            self.steps + other.steps,
        )

    def node(self, key: str | Plate) -> Node:
        """A node or name of either model, as a stochastic node of `after`."""
        is_new = isinstance(key, Plate) and self.after.nodes.get(key.name) is key
        is_new = is_new or (isinstance(key, str) and key in self.after.nodes)
        name = (self.after if is_new else self.before)[key].name
        name = self.renamed.get(name, name)
        return (self.after if name in self.after.nodes else self.before).node(name)

    def expression(self, expression: Any) -> Expr:
        """An expression or a name of `before`, replicates included, in the nodes of `after`."""
        expr = self.before.expression(expression)
        for step in self.steps:
            expr = step.carry(expr)
        return expr

    def original(self, expr: Expr) -> Expr:
        """An expression of `after`, replicates included, in the nodes of `before`."""
        origins = self._origins()
        old_names = {new: old for old, new in self.renamed.items()}
        for replicate in replicates_in(expr):
            name = replicate.node.name
            old = self.before.node(old_names.get(name, name))
            origins[replicate] = substitute(origins[replicate.node], {old: old.replicate()})
        return substitute(expr, origins)

    def draws(self, fit: Fit) -> Fit:
        """A fit of `before` as the same fit of `after`, which must have the same posterior."""
        if self.after is self.before:
            return fit
        arrays = {
            node: fit.evaluate(origin) if node.name in self.sources else fit.stored(fit.model[node.name])
            for node in self.after.unknown
            if (origin := self._origin(node)) is not None
        }
        return fit.from_arrays(self.after, arrays, fit.info, fit.convergence)

    def starts(self, state: State) -> dict[Node, np.ndarray]:
        """From a state of `before`, values for those unknowns of `after` that have a counterpart."""
        origins = ((node, self._origin(node)) for node in self.after.unknown)
        return {node: state[origin] for node, origin in origins if origin is not None}

    def with_originals(self, state: State) -> State:
        """A state of `after`, in which each node of `before` has the value of its namesake too."""
        if self.after is self.before:
            return state
        kept = (node for node in self.before.stochastic if node.name not in self.sources)
        originals = {node: state[self.after.nodes[node.name]] for node in kept}
        return State(state.rows, {**state.variables(), **originals})

    def _origin(self, node: Node) -> Expr | None:
        """What a node of `after` is in `before`; None if it is new."""
        return self.sources.get(node.name, self.before.nodes.get(node.name))

    def _origins(self) -> dict[Expr, Expr]:
        found = ((node, self._origin(node)) for node in self.after.stochastic)
        return {node: origin for node, origin in found if origin is not None}


class Step:
    """One round of substitutions. `images` maps old nodes and expressions to what stands in their place."""

    def __init__(self, images: dict[Expr, Expr]) -> None:
        self.images = images

    def carry(self, expr: Expr) -> Expr:
        for replicate in replicates_in(expr):
            image = self.images.get(replicate.node)
            if replicate not in self.images and isinstance(image, Node):
                self.images[replicate] = image.replicate()
        return substitute(expr, self.images)
