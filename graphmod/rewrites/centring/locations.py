"""Find the terms of a sum that are the location of an effect."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from graphmod.rewrites.centring.effects import Effect, Search, Use, applies
from graphmod.rewrites.centring.per_effect import per_effect
from nodes import Expr
from nodes.equality import same
from nodes.expressions import ops
from nodes.expressions.expr import Variable
from nodes.node import unnamed
from nodes.numerics.backend import Shape


@dataclass(frozen=True, eq=False)
class _Term:
    """Something that is added to a use, in the sum at `height` above it."""

    expr: Expr
    height: int
    value: Expr | None
    """The term laid out like the effect; None if it cannot be part of the location."""
    is_direct: bool
    """Whether it is all that is added first."""


@dataclass(frozen=True, eq=False)
class _Chain:
    """A use, and the sums that it goes into, each an argument of the next."""

    use: Use
    sums: list[Expr]


def located(effect: Effect, search: Search, pending: Mapping[Variable, int]) -> Effect:
    """The effect, with all the added terms that have one value for each of its elements as its location.

    An intercept beside terms that differ within a group is the whole regression's, so it is taken alone only if
    it is added directly. `pending` has the size of each standardised node that is still to be centred. One that is
    no smaller than this is left, since it will take this effect as its location.
    """
    while not any(use.rest for use in effect.uses):
        finder = _Finder(search, pending, is_first=effect.location is None)
        chains = finder.chains(effect.uses)
        by_component = effect.is_vector and all(_component(c.use, effect) is not None for c in chains)
        step = finder.by_component(chains, effect) if by_component else finder.shared(chains, effect.shape)
        if step is None:
            break
        uses, terms = step
        effect = replace(
            effect, uses=uses, location=terms if effect.location is None else effect.location + terms
        )
    return effect


def _component(use: Use, effect: Effect) -> int | None:
    """The one component of the vectors that a use reads, if it reads only one."""
    first, *others = np.unique(use.index % effect.shape[-1])
    return None if others else int(first)


@dataclass(eq=False)
class _Finder:
    """One step of the search: through any look-ups, and then up a run of sums."""

    search: Search
    pending: Mapping[Variable, int]
    is_first: bool

    def chains(self, uses: list[Use]) -> list[_Chain]:
        """A sum that holds two uses, as of a home team and an away team, belongs to neither."""
        holders = self.search.usage.holders
        if not self.is_first and any(use.expr in holders for use in uses):
            return []
        chains = [_Chain(use, self._sums(use.expr, user)) for use, user in self.search.usage.meetings(uses)]
        counts = Counter(total for chain in chains for total in chain.sums)
        return [_Chain(chain.use, [total for total in chain.sums if counts[total] == 1]) for chain in chains]

    def _sums(self, part: Expr, user: Expr) -> list[Expr]:
        """They end at one that has a name or a second use, since its value is needed."""
        usage = self.search.usage
        sums = []
        while applies(user, "add") or (applies(user, "subtract") and user.args[0] is part):
            sums.append(user)
            if len(usage.users[user]) > 1 or user in usage.holders:
                break
            part = user
            (user,) = usage.users[part]
        return sums

    def by_component(self, chains: list[_Chain], effect: Effect) -> tuple[list[Use], Expr] | None:
        """`shared`, for vectors whose components go their own ways."""
        k = effect.shape[-1]
        uses: list[Use] = []
        locations: dict[int, Expr] = {}
        for j in range(k):
            own = [chain for chain in chains if _component(chain.use, effect) == j]
            grouped = [_Chain(replace(c.use, index=np.asarray(c.use.index // k)), c.sums) for c in own]
            if step := self.shared(grouped, effect.shape[:-1]):
                uses += [replace(use, index=np.asarray(use.index * k + j)) for use in step[0]]
                locations[j] = step[1]
            else:
                uses += [chain.use for chain in own]
        return (uses, ops.stack([locations.get(j, 0.0) for j in range(k)], -1)) if locations else None

    def shared(self, chains: list[_Chain], shape: Shape) -> tuple[list[Use], Expr] | None:
        """The sum of the terms that every use has as a location, and the uses once they hold it."""
        if not chains or not all(chain.sums for chain in chains):
            return None
        terms = [list(self._terms(chain, shape)) for chain in chains]
        offers = [self._offered(each) for each in terms]
        taken: list[list[_Term]] = [[] for _ in chains]
        values = []
        for value in [term.value for term in offers[0] if term.value is not None]:
            matches = [_first_with(value, offer) for offer in offers]
            if all(matches):
                values.append(value)
                for match, offer, own in zip(filter(None, matches), offers, taken, strict=True):
                    offer.remove(match)
                    own.append(match)
        if not values:
            return None
        uses = [_holding(*each) for each in zip(chains, terms, taken, strict=True)]
        others = frozenset().union(*(term.variables for use in uses for term in use.rest)) - {self.search.z}
        return (uses, reduce(operator.add, values)) if self.search.below.isdisjoint(others) else None

    def _offered(self, terms: list[_Term]) -> list[_Term]:
        fitting = [term for term in terms if term.value is not None]
        varies = any(term.value is not None and term.value.size > 1 for term in terms)
        if varies or len(fitting) == len(terms):
            return fitting
        return [term for term in fitting if term.is_direct]

    def _terms(self, chain: _Chain, shape: Shape) -> Iterator[_Term]:
        """An operand that cannot be taken whole is taken apart."""
        part = chain.use.expr
        for height, total in enumerate(chain.sums):
            index = np.broadcast_to(chain.use.index, total.shape)
            operand = self.search.operand(total, part)
            is_added = applies(total, "add")
            pending = [(operand, is_added)]
            while pending:
                expr, is_added = pending.pop()
                is_direct = self.is_first and height == 0 and expr is operand and is_added
                value = per_effect(expr, index, shape) if self._may_locate(expr, is_direct) else None
                inner = unnamed(expr)
                is_sum = applies(inner, "add") or applies(inner, "subtract")
                if value is None and is_sum and self.search.z not in expr.variables:
                    pending.append((inner.args[1], is_added == applies(inner, "add")))
                    pending.append((inner.args[0], is_added))
                elif is_added:
                    yield _Term(expr, height, value, is_direct)
                else:
                    yield _Term(-expr, height, None if value is None else -value, is_direct)
            part = total

    def _may_locate(self, expr: Expr, is_direct: bool) -> bool:
        """The log of an exposure of 0 is a fine offset, but no location."""
        low, high = expr.range
        is_finite = high.min() > -np.inf and low.max() < np.inf
        largest = max((self.pending.get(variable, 0) for variable in expr.variables), default=0)
        is_left = not is_direct and largest >= self.search.z.size
        return bool(is_finite) and not is_left and self.search.below.isdisjoint(expr.variables)


def _first_with(value: Expr, terms: list[_Term]) -> _Term | None:
    return next((term for term in terms if term.value is not None and same(term.value, value)), None)


def _holding(chain: _Chain, terms: list[_Term], taken: list[_Term]) -> Use:
    """The use at the lowest sum that holds all of the terms taken."""
    height = max(term.height for term in taken)
    total = chain.sums[height]
    rest = tuple(term.expr for term in terms if term.height <= height and term not in taken)
    return Use(total, np.broadcast_to(chain.use.index, total.shape), chain.use.index_name, rest)
