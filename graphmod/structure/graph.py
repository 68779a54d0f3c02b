"""The graph of all the nodes that some given nodes depend on."""

from __future__ import annotations

import difflib
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from graphmod.analysis.state import State
from graphmod.runtime.memory import require_memory
from graphmod.structure.joint import Joint
from graphmod.structure.memo import Remembering
from nodes import ModelError
from nodes.expressions.expr import Expr, Setting, as_expr, postorder
from nodes.node import Deterministic, Node, Replicate
from nodes.plate import Plate

_MOST_NAMED = 12
"""The names that fit on one line of a message."""


def flattened(items: Iterable[Any]) -> list[Any]:
    """Arguments that may be given one by one or in lists, as one list."""
    flat: list[Any] = []
    for item in items:
        if isinstance(item, list | tuple):
            flat.extend(item)
        else:
            flat.append(item)
    return flat


def first_names(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    """The first few names, with an ellipsis for the rest."""
    listed = ", ".join(names[:most])
    return f"{listed}, ..." if len(names) > most else listed


def _written(expr: Expr) -> list[Expr]:
    """What an expression or node was declared from."""
    return [*expr.declared.values(), *expr.params.values()] if isinstance(expr, Node) else list(expr.args)


def _as_declared(node: Plate) -> list[Expr]:
    """`_written`, less the canonical parameters that only restate the declared ones."""
    if not isinstance(node, Node):
        return _written(node)
    named = frozenset().union(*(value.variables for value in node.declared.values()))
    return [*node.declared.values(), *(value for value in node.params.values() if value.variables - named)]


class Graph(Remembering):
    """The given nodes and all their ancestors: all of a `Model` that the layers below it need."""

    frame: Any = None
    """The data frame from which an imported model was built, if its language keeps one."""
    term_columns: Mapping[str, np.ndarray] = {}
    """The columns of such a model's design matrices, under the names that its formula gives them."""
    formula_columns: tuple[str, ...] = ()
    """The columns of the frame from which those are computed."""
    translation: Sequence[Mapping[str, Any]] = ()
    """For an imported model, a record of what each of its statements became."""

    def __init__(self, *nodes: Any) -> None:
        roots = flattened(nodes)
        if not roots:
            raise ModelError("A model needs at least one node. Write Model(y), where y is the observed node.")
        for root in roots:
            if not isinstance(root, Plate):
                raise ModelError(
                    f"Model takes nodes, but got {root!r}. Name an expression with Deterministic."
                )
        # Parents come first, which also lets a long chain be pickled without deep recursion.
        self._exprs: list[Expr] = postorder(roots, _written)
        largest = max(self._exprs, key=lambda expr: expr.size)
        require_memory(
            largest.size,
            f"One value of {largest.title}, of shape {largest.shape},",
            "Check its size, and look for a column (n, 1) that is broadcast against a vector (n,).",
        )
        self.nodes: dict[str, Plate] = {}
        for expr in self._exprs:
            if isinstance(expr, Replicate):
                raise ModelError(f"{expr.title} belongs in checks only. Declare an unobserved node instead.")
            if isinstance(expr, Plate) and self.nodes.setdefault(expr.name, expr) is not expr:
                raise ModelError(
                    f"Two different nodes are named {expr.name!r}. Rename one; if you declared it twice, as by "
                    "running a notebook cell again, declare its children again too."
                )
        self.stochastic = [node for node in self.nodes.values() if isinstance(node, Node)]
        self.unknown = [node for node in self.stochastic if node.missing.any()]
        """The latent nodes, and the observed ones that have missing values."""
        for node in self.stochastic:
            for parent in self.parents(node):
                if parent.censoring is not None:
                    raise ModelError(
                        f"{node.title} depends on {parent.title}, whose censored or rounded values are not known. "
                        "Declare those values as a latent node, truncated at their limits with lower= or upper=."
                    )

    def __reduce__(self) -> tuple[Any, ...]:
        source = {
            name: getattr(self, name) for name in ("frame", "term_columns", "formula_columns", "translation")
        }
        return _unpickled, (type(self), self._exprs, list(self.nodes.values())), source

    def __repr__(self) -> str:
        unknown = sum(int(node.missing.sum()) for node in self.unknown)
        observed = sum(node.size for node in self.stochastic if not node.family.is_factor) - unknown
        names = first_names(list(self.nodes))
        return f"<Model of {names}: {unknown:,} unknown and {observed:,} observed values>"

    def __getitem__(self, key: str | Plate) -> Any:
        name = key.name if isinstance(key, Plate) else key
        if not isinstance(name, str):
            raise ModelError(f"Expected a node or its name, but got {key!r}.")
        if name not in self.nodes and "[" in name and (plate := name.partition("[")[0]) in self.nodes:
            raise ModelError(
                f"{name!r} is an element, and a node is needed here. Give {plate!r}, and pick the element from "
                f"the result; as an expression, write model[{plate!r}].at(label) or model[{plate!r}][index]."
            )
        if name not in self.nodes:
            near = difflib.get_close_matches(name, self.nodes) or list(self.nodes)[:_MOST_NAMED]
            raise ModelError(f"The model has no node {name!r}. It has {', '.join(map(repr, near))}.")
        if isinstance(key, Plate) and key is not self.nodes[name]:
            raise ModelError(
                f"This {name!r} is not the model's own node of that name. Pass the name instead."
            )
        return self.nodes[name]

    def node(self, key: str | Plate) -> Node:
        """The stochastic node that `key` is or names."""
        node = self[key]
        if isinstance(node, Deterministic):
            parents = ", ".join(sorted(variable.title for variable in node.variables))
            raise ModelError(
                f"{node.title} is deterministic, so it has no distribution. Use one of {parents}."
            )
        return node

    def expression(self, expression: Any) -> Expr:
        """An expression in this model's nodes, from one or from a name. One in other nodes is refused."""
        expr = self[expression] if isinstance(expression, str) else as_expr(expression)
        for variable in expr.variables:
            inputs = variable.node.params.values() if isinstance(variable, Replicate) else [variable]
            for node in (node for each in inputs for node in each.variables):
                if self.nodes.get(node.name) is not node and not isinstance(node, Setting):
                    raise ModelError(
                        f"{node.title} is not a node of the fitted model. Get it by model[name]."
                    )
        return expr

    @property
    def size(self) -> int:
        """How many values the stochastic nodes hold, data included."""
        return sum(node.size for node in self.stochastic)

    @property
    def footprint(self) -> int:
        """How many values one draw holds, with all that is computed from it."""
        return sum(expr.size for expr in self._exprs if expr.variables)

    @cached_property
    def _order(self) -> dict[Any, int]:
        return {node: i for i, node in enumerate(self.nodes.values())}

    def parents(self, node: Node) -> list[Node]:
        """The stochastic nodes that the parameters of `node` are computed from, in the model's order."""
        found: Any = frozenset().union(*(value.variables for value in node.params.values()))
        return sorted(found, key=self._order.__getitem__)

    @cached_property
    def joint(self) -> Joint:
        """The joint density, with the local view of each node."""
        return Joint({node: self.parents(node) for node in self.stochastic})

    def is_root(self, node: Node) -> bool:
        """Whether `node` is latent, and has a prior that is fixed. That may be a factor which it shares with others."""
        shaping = self.joint.prior_factors
        for factor in shaping.get(node, ()):
            if any(factor not in shaping.get(each, ()) for each in self.parents(factor)):
                return False
        return node.observed is None and not self.parents(node)

    def require_generative(self, held: Container[Node] = ()) -> None:
        """Refuse a model in which drawing each node given its parents would not follow the joint density."""
        for node in self.stochastic:
            drawn = [parent for parent in self.parents(node) if parent not in held]
            if node.family.is_factor and drawn:
                raise ModelError(
                    f"This model cannot be simulated: the factor {node.title} is the distribution of no variable. "
                    "State it as a node. The audit, local, pdm and tail_influence need no simulation."
                )
            if not node.family.normalised and drawn:
                raise ModelError(
                    f"This model cannot be simulated: the density of {node.title} is not normalised, so it reshapes "
                    f"the prior of {drawn[0].title}. Normalise it, or fix its parameters."
                )

    @cached_property
    def graph(self) -> nx.DiGraph:
        """The directed graph on node names. Each has the attributes `node` and `observed`."""
        graph = nx.DiGraph()
        for name, node in self.nodes.items():
            graph.add_node(name, node=node, observed=isinstance(node, Node) and node.observed is not None)
            below = postorder(_as_declared(node), lambda expr: () if isinstance(expr, Plate) else expr.args)
            graph.add_edges_from((parent.name, name) for parent in below if isinstance(parent, Plate))
        return graph

    @property
    def chain_components(self) -> list[tuple[str, ...]]:
        """The chain components, parents first, each as a tuple of names.

        A field gives one for each connected part of its graph, naming the elements. Any other node gives
        one with its own name, which stands for all its elements.
        """
        components: list[tuple[str, ...]] = []
        for node in self.stochastic:
            groups = node.family.components()
            components += (
                [(node.name,)] if groups is None else [tuple(map(node.element_name, g)) for g in groups]
            )
        return components

    def prior_state(
        self, rng: np.random.Generator, rows: int, given: Mapping[Any, np.ndarray] | None = None
    ) -> State:
        """`rows` draws of all nodes from their priors, with the nodes in `given` (batch axis last) held."""
        self.require_generative(given or ())
        state = State(rows, given)
        for node in self.stochastic:
            if node.family.is_factor:
                state[node] = np.zeros((*node.shape, 1))
            elif node not in state:
                state[node] = values = state.draw(rng, node)
                if not np.isfinite(values).all():
                    position = int(np.argwhere(~np.isfinite(values.reshape(-1, rows)))[0, 0])
                    parents = ", ".join(parent.title for parent in self.parents(node)) or node.title
                    raise ModelError(
                        f"A prior draw of {node.element_name(position)} is not finite: the prior of {parents} is "
                        "too diffuse to simulate from, or allows values that the child does not. Narrow it."
                    )
        return state


def _unpickled(kind: type[Graph], exprs: list[Expr], nodes: list[Plate]) -> Graph:
    return kind(nodes)
