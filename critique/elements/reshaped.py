"""The local prior of a node that prior factors reshape: its own density times theirs, normalised numerically."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from graphmod import Posterior
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.family import Family
from nodes.multivariate.charts import Charted, Placed
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import EXTENDED
from nodes.quadrature.normalised import Integrated, Summed

_PLACE = "place"
_ENDS = ("lower", "upper")
_PROBES = 4
"""The draws at which the density is tried for a finite total."""


class Reshaped(Family):
    """An element given all other values, under the node's own density and the children of `view`.

    Its parameters are the element's flat place, its bounds, and the whole of every variable that those densities
    read. The kernel is not normalised.
    """

    bound_parameters = _ENDS

    def __init__(self, view: LocalView) -> None:
        own = view.prior.family
        self.view = view
        self.name = f"{own.name} times {', '.join(term.node.name for term in view.children)}"
        self.support = own.support
        self.ordered = own.ordered
        self.runs_user_code = any(term.runs_user_code for term in [view.own, *view.children])
        read = frozenset().union(*(term.variables for term in [view.own, *view.children]))
        self.given = {f"all of {each.name}": each for each in sorted(read, key=lambda each: each.name)}
        self.parameters = dict.fromkeys([_PLACE, *_ENDS, *self.given], EXTENDED)
        self.parameter_ndim = {name: each.ndim for name, each in self.given.items()}
        self._colours = np.zeros(view.node.size, dtype=int)
        for colour, part in enumerate(view.parts):
            self._colours[part.elements] = colour

    def params(self) -> dict[str, Expr]:
        """Those of the whole node."""
        prior = self.view.prior
        ends = map(as_expr, prior.family.bounds(**prior.params))
        return {
            _PLACE: Constant(ops.positions(prior.shape)),
            **dict(zip(_ENDS, ends, strict=True)),
            **self.given,
        }

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        return params["lower"], params["upper"]

    def _bound(self, params: dict[str, Array], *points: Array) -> Integrated | Summed:
        """The densities at these parameters. What is free of the trial values is then computed once."""
        rows = max(np.shape(each)[-1] for each in [*params.values(), *points] if np.ndim(each))
        values = {each: params[name].reshape(*each.shape, -1) for name, each in self.given.items()}
        state = State(rows, values)
        places = params[_PLACE].astype(int)
        shape = np.broadcast_shapes(places.shape, (rows,), *map(np.shape, points))

        def log_f(x: Array) -> np.ndarray:
            density = self._log_conditional(state, places, x)
            inside = self.support.contains(NUMPY, x) & (x >= params["lower"]) & (x <= params["upper"])
            return np.where(inside & ~np.isnan(density), density, -np.inf)

        law = (Summed if self.support.discrete else Integrated)(log_f, self.support, shape)
        law.anchor = np.broadcast_to(
            state[self.view.node].reshape(self.view.node.size, -1)[places[..., 0]], shape
        )
        return law

    def _log_conditional(self, state: State, places: np.ndarray, x: Array) -> np.ndarray:
        """Elements that share no term are tried together, and repeats of an element in turn."""
        shape = np.broadcast_shapes(places.shape, (state.rows,), np.shape(x))
        wanted = np.broadcast_to(places[..., 0], shape[:-1]).ravel()
        trials = np.broadcast_to(x, shape).reshape(-1, state.rows)
        densities = np.empty(trials.shape)
        pending = np.ones(len(wanted), dtype=bool)
        colours = self._colours[wanted]
        while pending.any():
            alike = np.flatnonzero(pending & (colours == colours[pending.argmax()]))
            elements, first = np.unique(wanted[alike], return_index=True)
            part = self.view.part(elements)
            densities[alike[first]] = part.bind(state, part.log_conditional)(trials[alike[first]])
            pending[alike[first]] = False
        return densities.reshape(shape)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self._bound(params, x).log_f(x)

    def log_total(self, **params: Array) -> np.ndarray:
        """Infinite where the density cannot be normalised."""
        return self._bound(params).log_total

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        return self._bound(params, x).log_tails(x)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        return self._bound(params, log_cdf).quantile(log_cdf, log_sf)


def whole_prior(post: Posterior, node: Node) -> Term:
    """The local prior of every element of a node, with any factors that are part of it."""
    return (
        post.memo(_reshaped, node)
        if node in post.model.joint.prior_factors
        else post.model.joint.view(node).prior
    )


def _reshaped(post: Posterior, node: Node) -> Term:
    if isinstance(node.family, Charted):
        # Its elements cannot move alone, so only `local` can weigh the factors, in the node's coordinates.
        return Term(node, Placed(), node, dict.fromkeys(Placed.parameters, Constant(np.nan)), node.shape)
    joint = post.model.joint
    factors = [
        replace(joint.terms[each], value=Constant(each.observed)) for each in joint.prior_factors[node]
    ]
    family = Reshaped(LocalView(joint.terms[node], factors, np.ones(node.size, dtype=bool)))
    prior = Term(node, family, node, family.params(), node.shape)
    with np.errstate(all="ignore"):
        totals = family.log_total(**post.state(post.spaced(_PROBES), prior.variables).each(prior.params))
    if (totals == np.inf).any(axis=-1).all():
        family.proper = family.has_quantile = family.has_draws = False
    return prior
