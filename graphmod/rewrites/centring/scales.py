"""Find what scales a standardised node, element by element."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from graphmod.rewrites.centring.effects import Effect, Search, Use, applies
from graphmod.rewrites.centring.per_effect import per_effect
from nodes import Expr, Node
from nodes.equality import same
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.family import Family
from nodes.multivariate.trial_values import trial_values
from nodes.numerics.backend import Shape

TRIALS = 32
"""Enough values of a scale to see an indicator switch it off, or a sign change."""


def is_standard(node: Node) -> bool:
    """Whether the node is latent, with a location of 0 and a scale of 1."""
    family = node.family
    if node.observed is not None or family.scale is None or type(family).restore is not Family.restore:
        return False
    wanted = {family.scale: 1.0} | ({family.location: 0.0} if family.location else {})
    return all(
        isinstance(value := node.params[name], Constant) and (value.value == number).all()
        for name, number in wanted.items()
    )


def scaled(search: Search) -> Effect | None:
    """The effect, if all uses of z multiply it by the same unknown, positive factors."""
    z = search.z
    layout = ops.positions(z.shape)
    uses = [Use(z, layout)]
    scale: Expr | None = None
    while step := multiplied(search, uses, z.shape):
        factor = step[1]
        if not factor.variables or not is_positive(factor) or (z.family.event_ndim and factor.ndim):
            break
        uses = step[0]
        scale = factor if scale is None else scale * factor
    return None if scale is None else Effect(z, layout, uses, scale)


def multiplied(search: Search, uses: list[Use], shape: Shape) -> tuple[list[Use], Expr] | None:
    """If every use is next multiplied by one and the same factor: the products, and that factor.

    The factor broadcasts to `shape`, which is that of the effect or of its last axis.
    """
    products = []
    factors = []
    for use, user in search.usage.meetings(uses):
        if not applies(user, "multiply") or user.shape != use.expr.shape:
            return None
        factor = per_effect(search.operand(user, use.expr), use.index % np.prod(shape, dtype=int), shape)
        if factor is None or not search.below.isdisjoint(factor.variables):
            return None
        products.append(replace(use, expr=user))
        factors.append(factor)
    alike = factors and all(same(factor, factors[0]) for factor in factors)
    return (products, factors[0]) if alike else None


def is_positive(factor: Expr) -> bool:
    """An effect that an indicator or a zero in a covariate switches off has no density."""
    if factor.range[0].min() < 0:
        return False
    is_plain = isinstance(factor, Node) and not factor.integer
    return is_plain or not (trial_values(factor, TRIALS) == 0).any()
