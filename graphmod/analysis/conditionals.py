"""The full conditional of some elements, where it is a standard distribution."""

from __future__ import annotations

from graphmod.analysis import conjugacy
from graphmod.analysis.closed_forms import Closed, ClosedLaw
from graphmod.analysis.local_view import ElementClass
from nodes.restricted import Truncated


def full_conditional(part: ElementClass) -> ClosedLaw | None:
    """The standard distribution of these elements given all else, apart from their bounds, if there is one."""
    prior = part.prior
    family = prior.family.base if isinstance(prior.family, Truncated) else prior.family
    rule = conjugacy.PRIORS.get(type(family))
    if rule is None or part.node.integer:
        return None
    own, measure = rule(**{name: prior.params[name] for name in family.parameters})
    if prior.mask is not None:
        if own is None or own.kind != "gaussian" or family is not prior.family or family.support.lower == 0:
            return None
        own = Closed(own.kind, own.basis, own.a * prior.mask, own.b * prior.mask)
    closed = part.closed if part.owners else own
    if closed is not None and own is not None and part.owners:
        closed = Closed.sum_of([closed, own]) if closed.key == own.key else None
    return None if closed is None else closed.law(measure)
