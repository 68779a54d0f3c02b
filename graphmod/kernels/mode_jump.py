"""Jumps between the places where a heavy-tailed prior and each of its children would put an element.

Where heavy-tailed sources disagree, the full conditional has a mode near each, and local steps stay in one.
"""

from __future__ import annotations

import numpy as np

from graphmod.analysis.affine_forms import ZERO
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.owner_sums import OwnerSum
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.base import Kernel, accept
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.restricted import unrestricted


class Jump(Kernel):
    """Adds the difference of two anchors: the prior's location, or the value that centres one child on its own.

    The anchors are free of the element, and each pair is as likely as its reverse, so the proposal is symmetric.
    """

    method = "jumps between modes"
    auxiliary = True

    def __init__(self, part: ElementClass, children: list[tuple[Expr, np.ndarray]]) -> None:
        super().__init__([part.node])
        self.part = part
        location = unrestricted(part.prior.family).location
        own = ops.broadcast(part.prior.params[location] if location else ZERO, (part.count,))
        self.anchors = [own, *(anchors for anchors, _ in children)]
        owner = np.concatenate([np.arange(part.count), *(owner for _, owner in children)])
        self._order = np.argsort(owner, kind="stable")
        """The anchors element by element, each one's prior first."""
        self._first = np.searchsorted(owner[self._order], np.arange(part.count))[:, None]
        self._children = np.bincount(owner)[:, None] - 1

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel]:
        heavy = any(term.family.heavy_tailed for term in (view.own, *view.children))
        if not heavy or view.node.integer or view.own.family.event_ndim or len(view.parts) > 1:
            return []
        part = view.parts[0]
        children = [found for term in part.owners if (found := _anchors(part, term))]
        return [cls(part, children)] if children else []

    def step(self, rng: np.random.Generator, state: State) -> None:
        part = self.part
        x = state.full(self.part.current)
        anchors = np.concatenate([state.full(each) for each in self.anchors])
        places = np.ceil(rng.random((2, *x.shape)) * self._children).astype(int)
        places[0] *= rng.random(x.shape) < 0.5
        start, end = anchors[self._order[self._first + places], np.arange(state.rows)]
        proposal = x + rng.choice([-1.0, 1.0], x.shape) * (end - start)
        lower, upper = (state[end] for end in part.bounds)
        proposal = np.where((proposal > lower) & (proposal < upper), proposal, x)
        conditional = part.bind(state, part.log_conditional)
        taken = accept(rng, conditional(proposal) - conditional(x))
        state.put(part.node, part.elements, np.where(taken, proposal, x))


def _anchors(part: ElementClass, term: Term) -> tuple[Expr, np.ndarray] | None:
    """For a child whose location is affine in the part, the anchor of each element and its owner."""
    location = unrestricted(term.family).location
    if location is None or term.using(part.node) != [location] or not term.family.sliceable:
        return None
    form = part.form(term, location)
    if form is None or form.basis != IDENTITY:
        return None
    owner_sum = OwnerSum(term, part.owners[term], part.count, flatten=True)
    form = form.map(owner_sum.pick)
    gap = owner_sum.term.value if form.offset is None else owner_sum.term.value - form.offset
    return ops.broadcast(gap / form.slope, owner_sum.owner.shape), owner_sum.owner
