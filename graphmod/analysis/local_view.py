"""The local view of a node: its local prior and its lifted likelihood, element by element.

Their product is the full conditional that the sampler draws from. Their distribution functions are
the π and ψ of Scheel, Green and Rougier (2008).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis import conjugacy
from graphmod.analysis.affine_forms import Form, Forms
from graphmod.analysis.closed_forms import Closed
from graphmod.analysis.owner_sums import OwnerSum, local_owner
from graphmod.analysis.owners import Dependence, colour_classes
from graphmod.analysis.state import State
from graphmod.analysis.sums import add_up
from graphmod.analysis.terms import Term
from graphmod.runtime.memory import require_memory
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, as_expr, substitute
from nodes.node import Node


class LocalView:
    """A node among the other factors of the joint density that involve it.

    `own` is the node's factor and `children` are the others. `free` marks, flat, the elements of interest.
    """

    def __init__(self, own: Term, children: Sequence[Term], free: np.ndarray) -> None:
        self.node: Node = own.node
        self.own = own
        self.free = free
        self.children = [part for term in children for part in term.seen_from(self.node)]
        self.dependence = Dependence(self.node)
        self._parts: dict[bytes, ElementClass] = {}

    @cached_property
    def prior(self) -> Term:
        """The local prior: the univariate distribution of each element given parents and neighbours."""
        own = self.own
        node = self.node
        family, params = own.family.local_prior(node, **own.params)
        mask = own.mask if own.mask is None else own.mask.reshape((*own.shape, *[1] * own.family.event_ndim))
        return Term(node, family, node, params, node.shape, mask=mask)

    @cached_property
    def joint_children(self) -> dict[Node, Term]:
        """The terms of the children that have a joint distribution, as seen from here."""
        return {term.node: term for term in self.children if term.node.family.event_ndim}

    @cached_property
    def parts(self) -> list[ElementClass]:
        """Classes of elements that share no child, so that their lifted likelihoods can be had together."""
        return self._classes(None)

    @cached_property
    def independent_parts(self) -> list[ElementClass]:
        """Classes of elements that are not neighbours either, so that they can be drawn together."""
        family = self.own.family
        node = self.node
        if not family.event_ndim:
            return self.parts
        return self._classes(sparse.csr_array(family.neighbours(node.shape)))

    def _classes(self, neighbours: Any) -> list[ElementClass]:
        owners = [self.dependence.of_term(term) for term in self.children]
        classes = colour_classes(self.free, owners, neighbours)
        require_memory(
            len(classes) * (self.node.size + sum(math.prod(term.shape) for term in self.children)),
            f"The elements of {self.node.title} share children, so they are taken in {len(classes):,} turns. That",
            "Index it by group instead of multiplying a dense matrix into it; to centre it, use ZeroSumNormal.",
        )
        return [self.part(elements) for elements in classes]

    def part(self, elements: np.ndarray) -> ElementClass:
        """The view of elements, at increasing flat positions, that share no child."""
        key = elements.tobytes()
        if key not in self._parts:
            self._parts[key] = ElementClass(self, elements)
        return self._parts[key]


class ElementClass:
    """Elements of a node that share no child. Arrays have shape `(len(elements), rows)`.

    The log densities are expressions in `trial`: each element's is what it would be if that element
    alone took its trial value. They hold up to terms that are free of the element.
    """

    def __init__(self, view: LocalView, elements: np.ndarray) -> None:
        node = view.node
        self.view = view
        self.node = node
        self.elements = elements
        self.count = len(elements)
        self.current = ops.take(node, elements)
        self.trial = Variable(node.name, elements.shape, *node.family.support.ends)
        self.trial.integer = node.integer
        self.forms = Forms(view.dependence, elements)

    @cached_property
    def prior(self) -> Term:
        """The local prior of these elements."""
        return self.own.term

    @cached_property
    def own(self) -> OwnerSum:
        """The local prior of these elements, with the means to sum over it."""
        prior = self.view.prior
        owner = local_owner(self.view.dependence.of(self.node), self.node.size, self.elements, prior)
        return OwnerSum(prior, owner, self.count, flatten=True)

    @cached_property
    def bounds(self) -> tuple[Expr, Expr]:
        """The ends of the local prior's support."""
        prior = self.view.prior
        lower, upper = (
            ops.take(ops.broadcast(as_expr(end), prior.shape), self.elements)
            for end in prior.family.bounds(**prior.params)
        )
        return lower, upper

    @cached_property
    def owners(self) -> dict[Term, np.ndarray]:
        """For each child that these elements reach, the owner of each of its elements, or -1."""
        found = {
            term: local_owner(self.view.dependence.of_term(term), self.node.size, self.elements, term)
            for term in self.view.children
        }
        return {term: owner for term, owner in found.items() if owner.max() >= 0}

    @cached_property
    def informed(self) -> np.ndarray:
        """Which elements have a child, masks apart."""
        informed = np.zeros(self.count + 1, dtype=bool)
        for owner in self.owners.values():
            informed[owner] = True
        return informed[:-1]

    @property
    def child_count(self) -> int:
        """How many elements of the children these elements reach."""
        return sum(int((owner >= 0).sum()) for owner in self.owners.values())

    def form(self, term: Term, name: str) -> Form | None:
        """How one input of a child depends on these elements."""
        expr = term.inputs[name]
        form = None if term.event_ndim(name) else self.forms.of(expr)
        # An element that is reached through another input may depend, in this one, on a still element.
        return self.forms.restricted(expr, form) if form and len(term.using(self.node)) > 1 else form

    @cached_property
    def children(self) -> tuple[list[Closed], list[tuple[Term, OwnerSum]]]:
        """The children's closed forms, summed by kind, and the children that have none."""
        closed: dict[Any, list[Closed]] = {}
        others = []
        for term, owner in self.owners.items():
            owner_sum = OwnerSum(term, owner, self.count)
            found = self._closed_form(term, owner_sum)
            if found is None:
                others.append((term, owner_sum))
            else:
                closed.setdefault(found.key, []).append(found)
        return [Closed.sum_of(alike) for alike in closed.values()], others

    def _closed_form(self, term: Term, owner_sum: OwnerSum) -> Closed | None:
        name, *more = term.using(self.node)
        rule = None if more else conjugacy.child_rule(term.family, name)
        form = self.form(term, name) if rule else None
        if rule is None or form is None:
            return None
        found = rule(
            form.map(owner_sum.pick), self.forms.non_negative, owner_sum.term.value, owner_sum.term.params
        )
        if found is None:
            return None
        low, high = (0.0, 1.0) if found.kind == "beta" and found.basis.kind == "power" else found.basis.domain
        if self.node.range[0].min() < low or self.node.range[1].max() > high:
            return None
        return Closed(
            found.kind, found.basis, owner_sum.masked_total(*found.a), owner_sum.masked_total(*found.b)
        )

    @property
    def closed(self) -> Closed | None:
        """The lifted likelihood, if all children together have one closed form."""
        closed, others = self.children
        return closed[0] if len(closed) == 1 and not others else None

    @cached_property
    def log_likelihood(self) -> Expr:
        """The log lifted likelihood. NaN, like minus infinity, marks a value that a child does not allow."""
        closed, others = self.children
        pieces = [each.log_density(self.trial) for each in closed]
        pieces += [
            owner_sum.total(self._moved(term, owner_sum).log_kernel(self.trial)) for term, owner_sum in others
        ]
        return add_up(pieces) if pieces else Constant(np.zeros(self.count))

    @cached_property
    def log_prior(self) -> Expr:
        own = self.own
        moved = own.term.with_inputs(
            lambda _, expr: own.spread(self.trial) if expr is own.term.value else expr
        )
        return own.total(moved.log_kernel(self.trial))

    @cached_property
    def log_conditional(self) -> Expr:
        return self.log_prior + self.log_likelihood

    def _moved(self, term: Term, owner_sum: OwnerSum) -> Term:
        """The child with the trial values in place: by its form if it has one, else by re-evaluation."""

        def move(name: str, picked: Expr) -> Expr:
            if self.node not in term.inputs[name].variables:
                return picked
            form = self.form(term, name)
            if form is not None:
                return form.map(owner_sum.pick).at(owner_sum.spread(self.trial))
            return substitute(picked, self._with_trial)

        return owner_sum.term.with_inputs(move)

    @cached_property
    def _with_trial(self) -> dict[Expr, Expr]:
        node = self.node
        if self.count == node.size:
            return {node: self.trial.reshape(node.shape)}
        place = np.full(node.size, -1)
        place[self.elements] = np.arange(self.count)
        place = place.reshape(node.shape)
        return {node: ops.elementwise("where", place >= 0, ops.take(self.trial, np.maximum(place, 0)), node)}

    def bind(self, state: State, density: Expr) -> Callable[[np.ndarray], np.ndarray]:
        """One of the log densities as a function of the trial values, with everything else as in `state`."""

        def log_density(x: np.ndarray) -> np.ndarray:
            state[self.trial] = x
            return state.full(density)

        return log_density

    def marked(self, where: np.ndarray) -> dict[Node, np.ndarray]:
        """A mask over these elements as one over the whole node, or nothing if it marks none."""
        mask = np.zeros((self.node.size, where.shape[-1]), dtype=bool)
        mask[self.elements] = where
        return {self.node: mask} if mask.any() else {}
