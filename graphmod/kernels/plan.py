"""Choose the kernels of a sweep from ordered tables of rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from graphmod.analysis.blocks import Block, find_blocks
from graphmod.analysis.local_view import LocalView
from graphmod.kernels import fields, multivariate, regression
from graphmod.kernels.adapted_directions import MOST_ADAPTED, AdaptiveBlock, is_blockable
from graphmod.kernels.base import Kernel
from graphmod.kernels.circular_slice import CircularSlice
from graphmod.kernels.conjugate import Conjugate
from graphmod.kernels.enumeration import Enumeration
from graphmod.kernels.from_prior import FromPrior
from graphmod.kernels.interweave import interweaving
from graphmod.kernels.label_swap import label_swaps
from graphmod.kernels.lattice import Lattice
from graphmod.kernels.mode_jump import Jump
from graphmod.kernels.multivariate.correlation_walk import CorrelationWalk
from graphmod.kernels.multivariate.count_exchange import CountExchange
from graphmod.kernels.multivariate.multinomial import Multinomial
from graphmod.kernels.ordered_block import ordered_blocks
from graphmod.kernels.reparameterised import Chooser
from graphmod.kernels.shift import shifts
from graphmod.kernels.slice import Slice
from graphmod.structure.joint import Joint
from nodes import ModelError, Node

BLOCK_RULES: list[Callable[[Joint], list[Kernel]]] = [*fields.BLOCK_RULES]
"""Each gives kernels that move several whole nodes, which then get none of their own."""

NODE_RULES: list[Callable[[LocalView], list[Kernel] | None]] = [
    Multinomial.match,  # split counts hold data, even with no children
    CountExchange.match,  # it refuses an unknown total, even with no children
    FromPrior.match,
    *fields.NODE_RULES,
    *multivariate.NODE_RULES,
    Conjugate.match,
    Enumeration.match,
    regression.match_elements,
    CircularSlice.match,
    Lattice.match,
    Slice.match,
]
"""The first rule that gives kernels for a node is used."""

MIXING_RULES: list[Callable[[Joint, Chooser], list[Kernel]]] = [
    shifts,
    *fields.MIXING_RULES,
    interweaving,
    ordered_blocks,
    label_swaps,
]
"""Each adds auxiliary moves that involve several nodes."""

_MOST_COEFFICIENTS = 300
"""The largest regression block. Its matrix is factorised for each chain in each sweep."""


def plan(joint: Joint) -> list[Kernel]:
    """The kernels of one sweep. Children come before parents, so that the data reach every level at once."""
    with np.errstate(all="ignore"):
        joint = joint.in_predictors
        blocks = [kernel for rule in BLOCK_RULES for kernel in rule(joint)]
        covered = {node for kernel in blocks for node in kernel.nodes}
        kernels = blocks + choose([joint.view(node) for node in reversed(joint.free) if node not in covered])
        return kernels + [kernel for rule in MIXING_RULES for kernel in rule(joint, choose)]


def choose(views: Sequence[LocalView]) -> list[Kernel]:
    """Kernels that together move every free element of `views`."""
    walks = CorrelationWalk.among(views)
    views = [view for view in views if not any(view.node in walk.nodes for walk in walks)]
    adaptable = find_blocks([view for view in views if is_blockable(view)], MOST_ADAPTED)
    scored = set(filter(regression.is_regression, views))
    kernels, covered = _regressions(
        find_blocks([view for view in views if view in scored], _MOST_COEFFICIENTS)
    )
    # An expansion by differences is lost in rounding far from the mode, so it is used only where slice steps stand by.
    guarded = {slot.view for block in adaptable for slot in block.slots if block.covers(slot.view)} - covered
    linear = [
        view for view in views if view in guarded and regression.is_regression(view, by_differences=True)
    ]
    blocks = find_blocks(linear, MOST_ADAPTED)
    more, differenced = _regressions([b for b in blocks if not all(s.view in scored for s in b.slots)])
    single = {view: _for_node(view) for view in views if view not in covered and view not in differenced}
    kernels += more + [kernel for found in single.values() for kernel in found]
    sliced = differenced | {
        view for view, found in single.items() if any(isinstance(kernel, Slice | Lattice) for kernel in found)
    }
    together = _moved_together(kernels)
    for block in adaptable:
        if sliced.intersection(slot.view for slot in block.slots) or not _handled(block, scored, together):
            kernels.append(AdaptiveBlock(block))
    return [*kernels, *walks, *(kernel for view in views for kernel in Jump.match(view))]


def _regressions(blocks: Sequence[Block]) -> tuple[list[Kernel], set[LocalView]]:
    """Kernels for those of the blocks that have one, and the views that they move whole."""
    found = {block: kernel for block in blocks if (kernel := regression.regression_kernel(block))}
    covered = {slot.view for block in found for slot in block.slots if block.covers(slot.view)}
    return list(found.values()), covered


def _moved_together(kernels: Sequence[Kernel]) -> dict[Node, list[frozenset[Node]]]:
    """For each node, the nodes of each regression kernel that moves it."""
    together: dict[Node, list[frozenset[Node]]] = {}
    for kernel in kernels:
        if isinstance(kernel, regression.Regression):
            nodes = frozenset(kernel.nodes)
            for node in nodes:
                together.setdefault(node, []).append(nodes)
    return together


def _handled(block: Block, scored: set[LocalView], together: dict[Node, list[frozenset[Node]]]) -> bool:
    """Whether the slots that meet in one input of a child, as in a product, already move jointly or need not."""
    for term in block.reaching:
        for expr in term.inputs.values():
            places = sorted(place for node in block.nodes_in(expr.variables) for place in block.places[node])
            slots = [block.slots[place] for place in places]
            met = {slot.node for slot in slots}
            linear = all(slot.view in scored for slot in slots)
            apart = len(slots) > 1 and not any(met <= nodes for nodes in together.get(slots[0].node, ()))
            if apart and not (linear and regression.Expansion.of(Block(slots))):
                return False
    return True


def _for_node(view: LocalView) -> list[Kernel]:
    for rule in NODE_RULES:
        if (kernels := rule(view)) is not None:
            return kernels
    raise ModelError(f"The gibbs sampler has no kernel for {view.node.title} ({view.own.family.name}).")
