"""Elements that are moved jointly: p slots in each of several independent groups."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import groupby
from typing import Any

import numpy as np

from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.owner_sums import OwnerSum
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.expressions.functions import concatenate
from nodes.node import Node

_FEW_LEVELS = 30
"""A plate with a fixed prior and no more elements than this counts as a set of coefficients."""
_MOST_GROUP_SLOTS = 8
"""The most coefficients that a group moves together. Each group needs a matrix of that order."""


class Block:
    """`slots` are parts of equal count. Element g of each forms group g; groups share no child."""

    def __init__(self, slots: Sequence[ElementClass]) -> None:
        self.slots = list(slots)
        self.groups = slots[0].count
        self.nodes: list[Node] = list(dict.fromkeys(slot.node for slot in slots))
        self.current = self.gather(lambda view: view.node)
        """The values, of shape `(p, groups)`."""
        self._layout = []
        for node in self.nodes:
            mine = [i for i, slot in enumerate(slots) if slot.node is node]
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
        return sum(slot.count for slot in self.slots if slot.view is view) == view.free.sum()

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
            owner_sum.total(owner_sum.term.log_kernel(*self.nodes)) for owner_sum in self.children.values()
        ]
        return total([self.log_prior, *children], self.groups)


def total(pieces: Sequence[Expr], *shape: int) -> Expr:
    return reduce(operator.add, pieces, Constant(np.zeros(shape)))


def related(first: LocalView, second: LocalView) -> bool:
    """Whether one node is a parent of the other, or they see a shared joint child as different terms."""
    seen = {term.node: term for term in first.children if term.node.family.event_ndim}
    if any(seen.get(term.node, term).family is not term.family for term in second.children):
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
    coefficients = [_coefficients([v for v in found if v not in grouped], most) for found in meeting.values()]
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
    return _overlapping(slots)


def _overlapping(slots: list[ElementClass]) -> list[ElementClass]:
    """The slots that share an element of a child with another. The rest gain nothing from a block."""
    if len(slots) <= 1:
        return []
    reached: dict[Term, np.ndarray] = {}
    for slot in slots:
        for term, owner in slot.owners.items():
            reached[term] = reached.get(term, 0) + (owner >= 0)
    return [s for s in slots if reached and any((reached[t][o >= 0] > 1).any() for t, o in s.owners.items())]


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
            target[:] = union
        else:
            merged.append(target := list(group))
        home.update(dict.fromkeys(group, target))
    return merged
