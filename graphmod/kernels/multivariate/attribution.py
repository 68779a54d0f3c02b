"""Many gamma coefficients that add up to Poisson rates, as in a kernel sum.

One at a time they would cost a pass over the data each. Attributing every count to a source first makes
them conjugate and independent (Wolpert and Ickstadt 1998). The attribution is not kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.owner_sums import linear
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.base import Kernel
from nodes.distributions.gamma import GammaFamily
from nodes.distributions.poisson import PoissonFamily
from nodes.distributions.split_counts import share_out
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, substitute

_FEWEST_CLASSES = 9
"""With fewer classes of coefficients, a pass over the data for each costs little."""
_MOST_SLOPES = 1e6
"""The slopes are a dense array for each chain, so their number is bounded."""


class AdditiveRate(NamedTuple):
    """A child's flat counts and weights, with its rate as `rest` plus the node times `slopes`, `(size, n)`."""

    counts: Expr
    weight: Expr
    rest: Expr
    slopes: Expr


def _additive_rate(view: LocalView, term: Term) -> AdditiveRate | None:
    node = view.node
    size = int(np.prod(term.shape))
    if (
        type(term.family) is not PoissonFamily
        or term.using(node) != ["rate"]
        or size * node.size > _MOST_SLOPES
    ):
        return None
    columns: list[Expr] = [Constant(np.zeros(size))] * node.size
    for part in (part for part in view.parts if term in part.owners):
        form = part.form(term, "rate")
        if (
            form is None
            or form.basis != IDENTITY
            or node in form.slope.variables
            or form.slope.range[0].min() < 0
        ):
            return None
        for place, element in enumerate(part.elements):
            reached = sparse.csr_array(sparse.diags_array(1.0 * (part.owners[term].ravel() == place)))
            columns[element] = linear(reached, ops.broadcast(form.slope, term.shape))
    rest = substitute(term.params["rate"], {node: Constant(np.zeros(node.shape))})
    if rest.range[0].min() < 0:
        return None
    weight = term.masked(Constant(1.0 if term.kept is None else term.kept))
    counts, weight, rest = (
        ops.broadcast(each, term.shape).reshape(-1) for each in (term.value, weight, rest)
    )
    return AdditiveRate(counts, weight, rest, ops.stack(columns))


class Attribution(Kernel):
    method = "exact gamma draw after attributing the counts"

    def __init__(self, view: LocalView, children: list[AdditiveRate]) -> None:
        super().__init__([view.node])
        self.own = view.own
        self.children = children

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        own = view.own
        if type(own.family) is not GammaFamily or own.mask is not None or not view.free.all():
            return None
        children = (
            [_additive_rate(view, term) for term in view.children]
            if len(view.parts) >= _FEWEST_CLASSES
            else []
        )
        return [cls(view, [each for each in children if each])] if children and None not in children else None

    def step(self, rng: np.random.Generator, state: State) -> None:
        node = self.own.node
        x = state.full(node)
        shape = state[self.own.params["shape"]]
        rate = state[self.own.params["rate"]]
        for child in self.children:
            slopes = state[child.slopes]
            weight = state[child.weight]
            counts = state.full(child.counts) * weight
            some = counts.any(axis=1)
            parts = np.concatenate(
                [slopes[:, some] * x.reshape(node.size, 1, -1), state.full(child.rest)[None, some]]
            )
            shares = share_out(rng, counts[some], parts.swapaxes(0, 1))
            shape = shape + shares.sum(axis=0)[:-1].reshape(x.shape)
            rate = rate + np.einsum("jnb,nb->jb", slopes, weight).reshape(*node.shape, -1)
        state[node] = self.own.family.draw(rng, x.shape, shape=shape, rate=rate)
