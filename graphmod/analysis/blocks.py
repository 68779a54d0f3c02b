"""Elements that are moved jointly: p slots in each of several independent groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import chain, groupby
from typing import Any

import numpy as np

from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.owner_sums import OwnerSum
from graphmod.analysis.state import State
from graphmod.analysis.sums import add_up
from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, as_expr
from nodes.expressions.functions import concatenate
from nodes.node import Node

_FEW_LEVELS = 30
"""A plate with a fixed prior and no more elements than this counts as a set of coefficients."""
_MOST_GROUP_SLOTS = 8
"""The most coefficients that a group moves together. Each group needs a matrix of that order."""
_MOST_BLOCKS = 4
"""The most blocks that a slot is in. Each visits all its children, and a slope may meet thousands of scalar effects."""


class Block:
    """`slots` are parts of equal count. Element g of each forms group g; groups share no child."""

    def __init__(self, slots: Sequence[ElementClass]) -> None:
        self.slots = list(slots)
        self.groups = slots[0].count
        self.nodes: list[Node] = list(dict.fromkeys(slot.node for slot in slots))
        self.current = self.gather(lambda view: view.node)
        """The values, of shape `(p, groups)`."""
        self._layout = []
        self.places: dict[Variable, list[int]] = {node: [] for node in self.nodes}
        """For each node, the places of its slots."""
        for place, slot in enumerate(slots):
            self.places[slot.node].append(place)
        for node in self.nodes:
            mine = self.places[node]
            elements = np.concatenate([slots[i].elements for i in mine])
            order = np.argsort(elements)
            self._layout.append(
                (node, elements[order], ops.positions(self.current.shape)[mine].ravel()[order])
            )

    def gather(self, of: Callable[[LocalView], Any]) -> Expr:
        """The slots' entries, as `(p, groups)`, of what `of` gives for each node in a shape that broadcasts to it."""
        pieces = [
            ops.take(ops.broadcast(as_expr(of(view)), view.node.shape), [slot.elements for slot in slots])
            for view, slots in groupby(self.slots, lambda slot: slot.view)
        ]
        if len(pieces) == len(self.slots):
            return ops.stack([piece[0] for piece in pieces])
        return concatenate(pieces)

    def put(self, state: State, values: np.ndarray) -> None:
        flat = values.reshape(-1, state.rows)
        for node, elements, places in self._layout:
            state.put(node, elements, flat.take(places, axis=0))

    def covers(self, view: LocalView) -> bool:
        slots = (self.slots[place] for place in self.places.get(view.node, ()))
        return sum(slot.count for slot in slots if slot.view is view) == view.free.sum()

    def nodes_in(self, variables: frozenset[Variable]) -> list[Variable]:
        """Those of `variables` that the block moves."""
        return list(self.places.keys() & variables)

    @cached_property
    def reaching(self) -> dict[Term, list[int]]:
        """For each child, the places of the slots that reach it."""
        places: dict[Term, list[int]] = {}
        for place, slot in enumerate(self.slots):
            for term in slot.owners:
                places.setdefault(term, []).append(place)
        return places

    @cached_property
    def children(self) -> dict[Term, OwnerSum]:
        """Each child, cut down to the elements that the block reaches."""
        owners: dict[Term, np.ndarray] = {}
        for slot in self.slots:
            for term, owner in slot.owners.items():
                owners[term] = np.maximum(owners.get(term, -1), owner)
        return {term: OwnerSum(term, owner, self.groups) for term, owner in owners.items()}

    @cached_property
    def log_prior(self) -> Expr:
        return total(
            [slot.own.total(slot.own.term.log_kernel(slot.node)) for slot in self.slots], self.groups
        )

    @cached_property
    def log_density(self) -> Expr:
        """Each group's log full conditional, at the values in the state."""
        children = [
            owner_sum.total(owner_sum.term.log_kernel(*self.nodes_in(term.variables)))
            for term, owner_sum in self.children.items()
        ]
        return total([self.log_prior, *children], self.groups)


def total(pieces: Sequence[Expr], *shape: int) -> Expr:
    return add_up([Constant(np.zeros(shape)), *pieces])


def related(first: LocalView, second: LocalView) -> bool:
    """Whether one node is a parent of the other, or they see a shared joint child as different terms."""
    shared = first.joint_children.keys() & second.joint_children.keys()
    if any(first.joint_children[node].family is not second.joint_children[node].family for node in shared):
        return True
    return first.node in second.own.variables or second.node in first.own.variables


def find_blocks(views: Sequence[LocalView], most: int) -> list[Block]:
    """Blocks of elements that meet in a child: matching plates group by group, and up to `most` coefficients."""
    meeting: dict[tuple[Term, bool], list[LocalView]] = {}
    for view in views:
        for term in view.children:
            # A location is nearly independent of the parameters that set the spread about it.
            for locating in {name == term.family.location for name in term.using(view.node)}:
                meeting.setdefault((term, locating), []).append(view)
    plates = _merged(
        [group for found in meeting.values() for group in _matching_plates(found)], _MOST_GROUP_SLOTS
    )
    grouped = {slot.view for slots in plates for slot in slots}
    coefficients = [
        _overlapping(_coefficients([view for view in found if view not in grouped], most), term)
        for (term, _), found in meeting.items()
    ]
    return [Block(slots) for slots in plates + _merged(coefficients, most)]


def _matching_plates(views: Sequence[LocalView]) -> list[list[ElementClass]]:
    groups: list[list[ElementClass]] = []
    for view in views:
        if len(view.parts) > _MOST_GROUP_SLOTS:
            continue
        for part in view.parts:
            if part.count > 1:
                home = next((group for group in groups if _compatible([*group, part])), None)
                if home is None:
                    groups.append([part])
                else:
                    home.append(part)
    return groups


def _coefficients(views: Sequence[LocalView], most: int) -> list[ElementClass]:
    slots: list[ElementClass] = []
    for view in sorted(views, key=lambda view: view.node.size):
        entangled = view.node.size == 1 or len(view.parts) > 1
        fixed_effect = len(views) > 1 and view.node.size <= _FEW_LEVELS and view.own.variables == {view.node}
        fits = len(slots) + view.node.size <= most and not any(related(view, slot.view) for slot in slots)
        if (entangled or fixed_effect) and fits:
            slots += [view.part(element) for element in np.flatnonzero(view.free)[:, None]]
    return slots


def _overlapping(slots: list[ElementClass], likely: Term) -> list[ElementClass]:
    """The slots that share an element of a child with another. The rest gain nothing from a block.

    The `likely` child is tried first, which mostly spares a search of all the others.
    """
    if len(slots) <= 1:
        return []

    @cache
    def shared(term: Term) -> np.ndarray:
        return np.asarray(sum(slot.owners[term] >= 0 for slot in slots if term in slot.owners)) > 1

    def overlaps(slot: ElementClass, term: Term) -> bool:
        return term in slot.owners and bool(shared(term)[slot.owners[term] >= 0].any())

    return [slot for slot in slots if any(overlaps(slot, term) for term in chain([likely], slot.owners))]


def _compatible(slots: Sequence[ElementClass]) -> bool:
    """Whether the last slot can join the others."""
    *others, new = slots
    for other in others:
        if other.count != new.count or (other.view is not new.view and related(other.view, new.view)):
            return False
        for term in other.owners.keys() & new.owners.keys():
            a = other.owners[term]
            b = new.owners[term]
            if ((a != b) & (a >= 0) & (b >= 0)).any():
                return False
    return True


def _merged(groups: Sequence[list[ElementClass]], most: int) -> list[list[ElementClass]]:
    """Groups of at least two slots, with those that overlap joined where they can be."""
    merged: list[list[ElementClass]] = []
    home: dict[ElementClass, list[ElementClass]] = {}
    blocks_joined: Counter[ElementClass] = Counter()
    for group in groups:
        if len(group) < 2:
            continue
        target = next((home[slot] for slot in group if slot in home), [])
        union = list(dict.fromkeys([*target, *group]))
        if (
            target
            and len(union) <= most
            and all(_compatible(union[: i + 1]) for i in range(len(target), len(union)))
        ):
            blocks_joined.update(union[len(target) :])
            target[:] = union
            home.update(dict.fromkeys(group, target))
        elif len(fresh := [slot for slot in group if blocks_joined[slot] < _MOST_BLOCKS]) > 1:
            blocks_joined.update(fresh)
            merged.append(fresh)
            home.update(dict.fromkeys(fresh, fresh))
    return merged
