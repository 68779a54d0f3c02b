"""Exchange the parameters of two components of a mixture.

The data fit about as well afterwards, so the posterior has a mode for each order of the components, and only the
priors tell the modes apart. Local steps never leave the mode that they find first.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel, accept
from graphmod.kernels.reparameterised import Chooser
from graphmod.structure.joint import Joint
from nodes.distributions.mixture import WEIGHT, by_component
from nodes.expressions.expr import Expr, subexpressions
from nodes.node import Node

_PAIRS_PER_STEP = 3
"""Each pair that is tried costs an evaluation of the mixture. With more components, some are picked at random."""

Place = tuple[Node, int]
"""A node, and a flat position in it."""


class Swap(NamedTuple):
    """A map that is its own inverse and keeps volume, so that the ratio of the densities alone decides on it."""

    exchanged: list[tuple[Node, np.ndarray, Node, np.ndarray]]
    """Elements of one node, and those of the same or another that take their places."""
    mirrored: list[Node]
    """Probabilities that become 1 minus themselves."""

    @property
    def nodes(self) -> list[Node]:
        both = [node for first, _, second, _ in self.exchanged for node in (first, second)]
        return list(dict.fromkeys([*both, *self.mirrored]))

    def of(self, values: dict[Node, np.ndarray]) -> dict[Node, np.ndarray]:
        before = {node: each.reshape(node.size, -1) for node, each in values.items()}
        after = {node: 1 - each if node in self.mirrored else each.copy() for node, each in before.items()}
        for first, here, second, there in self.exchanged:
            after[first][here] = before[second][there]
            after[second][there] = before[first][here]
        return {node: each.reshape(values[node].shape) for node, each in after.items()}


class LabelSwap(Kernel):
    method = "exchanges of a mixture's components"

    def __init__(self, joint: Joint, swaps: list[Swap]) -> None:
        super().__init__([node for swap in swaps for node in swap.nodes])
        self.swaps = swaps
        touched = dict.fromkeys(each for node in self.nodes for each in (node, *joint.children[node]))
        self._densities = [joint.terms[node].log_density for node in touched]

    def step(self, rng: np.random.Generator, state: State) -> None:
        density = state.total(self._densities)
        for i in rng.permutation(len(self.swaps))[:_PAIRS_PER_STEP]:
            swap = self.swaps[i]
            before = {node: state.full(node) for node in swap.nodes}
            after = swap.of(before)
            for node in before:
                state[node] = after[node]
            proposed = state.total(self._densities)
            # Between equal modes a sure exchange would only alternate, so half of them are not tried.
            taken = accept(rng, proposed - density) & (rng.random(state.rows) < 0.5)
            density = np.where(taken, proposed, density)
            for node in before:
                state[node] = np.where(taken, after[node], before[node])


def label_swaps(joint: Joint, choose: Chooser) -> list[Kernel]:
    """A kernel for each mixture that has components of one family, with unknowns of their own."""
    kernels: list[Kernel] = []
    for term in joint.terms.values():
        components = by_component(term.params, len(term.family.mixed))
        swaps = [
            swap
            for i, j in combinations(range(len(components)), 2)
            if term.family.mixed[i].name == term.family.mixed[j].name
            and (swap := _swap(joint, components[i], components[j]))
        ]
        if swaps:
            kernels.append(LabelSwap(joint, swaps))
    return kernels


def _places(joint: Joint, expr: Expr) -> list[Place]:
    """The unknown elements that an expression reads, in the order in which it was written."""
    places = []
    for node in subexpressions(expr):
        if isinstance(node, Node) and node in joint.free and not node.integer:
            read = np.unique(joint.view(node).dependence.of(expr))
            places += [(node, int(i)) for i in read if i >= 0 and joint.free[node][i]]
    return places


def _swap(joint: Joint, first: dict[str, Expr], second: dict[str, Expr]) -> Swap | None:
    """Pair off, parameter by parameter, the elements that only one of two components reads."""
    pairs: list[tuple[Place, Place]] = []
    used: set[Place] = set()
    for name in filter(second.__contains__, first):
        ours = _places(joint, first[name])
        theirs = _places(joint, second[name])
        shared = set(ours) & set(theirs)
        apart = ([each for each in places if each not in shared] for places in (ours, theirs))
        for here, there in zip(*apart, strict=False):
            if used.isdisjoint([here, there]) and _are_exchangeable(here[0], there[0]):
                pairs.append((here, there))
                used |= {here, there}
    if not pairs or any(node.family.increasing for node, _ in used):
        return None
    by_nodes: dict[tuple[Node, Node], list[tuple[int, int]]] = {}
    for (node, i), (other, j) in pairs:
        by_nodes.setdefault((node, other), []).append((i, j))
    exchanged = [
        (node, np.transpose(at)[0], other, np.transpose(at)[1]) for (node, other), at in by_nodes.items()
    ]
    chances = [node for node in _complemented(first[WEIGHT], second[WEIGHT]) if node in joint.free]
    return Swap(exchanged, [node for node in chances if (node, 0) not in used])


def _are_exchangeable(first: Node, second: Node) -> bool:
    """A constraint may survive an exchange within its node, but hardly one with another."""
    return first is second or not (first.family.constrained or second.family.constrained)


def _complemented(first: Expr, second: Expr) -> list[Node]:
    """The one probability that both weights are computed from, as in p=[w, 1 - w]; or none."""
    if len(first.variables) != 1 or first.variables != second.variables:
        return []
    (node,) = first.variables
    is_chance = node.size == 1 and node.range[0].min() >= 0 and node.range[1].max() <= 1
    return [node] if isinstance(node, Node) and is_chance else []
