"""π: where each draw of a node lies in its local prior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from graphmod import Posterior
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Node
from nodes.multivariate.normal import MvNormalFamily
from nodes.numerics.log_tails import Tails


def pivot_tails(post: Posterior, term: Term, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Log π and log (1 - π) of a term's value at the draws at `positions`, as `(2, draws, *shape)`.

    With a node's local prior as the term, these are the π of the plots. With its own term they are
    independent within a draw, as a joint statistic needs. Missing data, and improper priors, give NaN.
    """
    node = term.node
    tails = np.full((2, len(positions), *node.shape), np.nan)
    if term.family.proper:
        for place, state in post.states(positions, *term.inputs.values()):
            for tail, values in zip(tails, pivots_at(term, state, rng), strict=True):
                tail[place] = np.moveaxis(values, -1, 0)
    tails[:, :, is_gap(node)] = np.nan
    return tails


def pivots_at(term: Term, state: State, rng: np.random.Generator) -> Tails:
    """The log tails of a proper term at each row of `state`, batch axis last, missing data included."""
    term = observed_part(term)
    with np.errstate(all="ignore"):
        return term.family.pivot(rng, state.full(term.node), **state.each(term.params))


def observed_part(term: Term) -> Term:
    """The term with any missing entries of normal vectors integrated out, so that their imputations are unused."""
    if not isinstance(term.family, MvNormalFamily) or not is_gap(term.node).any():
        return term
    family, value, params = term.family.margin(~term.node.missing, term.value, **term.params)
    return replace(term, family=family, value=value, params=params)


def is_gap(node: Node) -> np.ndarray:
    """Which elements are missing data. They are imputed, and never count as evidence."""
    return np.asarray(node.missing & (node.observed is not None))


def is_pinned(post: Posterior, node: Node) -> np.ndarray:
    """Which elements a constraint holds still, such as a lone area of a field."""
    if node.observed is not None or not node.family.constrained or post.chains * post.draws < 2:
        return np.zeros(node.shape, dtype=bool)
    return np.ptp(post.state(post.spaced(20), frozenset([node]))[node], axis=-1) == 0


def full_view(post: Posterior, node: Node) -> LocalView:
    """The local view of all the node's elements, observed or not."""
    joint = post.model.joint
    view, around = joint.view(node), [node, *joint.children[node]]
    own, *children = terms = [
        joint.terms[each] if joint.children[each] else observed_part(joint.terms[each]) for each in around
    ]
    same = view.free.all() and terms == [joint.terms[each] for each in around]
    return view if same else LocalView(own, children, np.ones(node.size, dtype=bool))
