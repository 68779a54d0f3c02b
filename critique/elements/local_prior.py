"""π: where each draw of a node lies in its local prior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from critique.elements.recording import placed
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes.numerics.backend import NUMPY, Array
from nodes.numerics.log_tails import Tails
from nodes.restricted import ENDS, Censored


def pivot_tails(post: Posterior, term: Term, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Log π and log (1 - π) of a term's value at the draws at `positions`, as `(2, draws, *shape)`.

    With a node's local prior as the term, these are the π of the plots. With its own term they are
    independent within a draw, as a joint statistic needs. Missing data, and improper priors, give NaN.
    """
    node = term.node
    if not term.family.proper:
        return np.full((2, len(positions), *node.shape), np.nan)

    def both_tails(state: State) -> np.ndarray:
        return np.array(
            [np.broadcast_to(tail, (*node.shape, state.rows)) for tail in pivots_at(term, state, rng)]
        )

    tails = post.map(both_tails, list(term.inputs.values()), positions, what=f"π of {node.title}")
    tails = np.ascontiguousarray(np.moveaxis(tails, -1, 1))
    tails[:, :, node.gaps] = np.nan
    return tails


def pivots_at(term: Term, state: State, rng: np.random.Generator) -> Tails:
    """The log tails of a proper term at each row of `state`, batch axis last, missing data included."""
    term = observed_part(term)
    with np.errstate(all="ignore"):
        return term.family.pivot(rng, placed(term.node, state), **state.each(term.params))


def observed_part(term: Term) -> Term:
    """The term with any missing entries integrated out, if its family can, so that their imputations are unused."""
    return margin_of(term, ~term.node.gaps) or term


def margin_of(term: Term, wanted: np.ndarray) -> Term | None:
    """The joint term of only the `wanted` entries; None if that is all of them, or its family has no margins."""
    if not term.family.event_ndim or wanted.all():
        return None
    margin = term.family.margin(wanted, term.value, **term.params)
    if margin is None:
        return None
    family, value, params = margin
    return replace(term, family=family, value=value, params=params)


class LocalPrior:
    """A local prior at the rows of a state, as the distribution of the value itself, censored or not.

    `ends` are the parameters that censoring adds. They are equal where the value is known.
    """

    def __init__(self, prior: Term, state: State) -> None:
        self.family = prior.family
        self.params = state.each(prior.params)
        self.ends: dict[str, Array] = dict.fromkeys(ENDS, np.zeros(1))
        self.censored = isinstance(prior.family, Censored)
        if isinstance(prior.family, Censored):
            self.family = prior.family.base
            self.ends = {end: self.params.pop(end) for end in ENDS}
        self.judged = self.family if self.censored else self.family.as_judged()
        """The family whose tails say how extreme a value is. An interval needs the family's own order."""

    def at_datum(self, x: Array) -> tuple[np.ndarray, np.ndarray]:
        """`mid_tails` and `log_density` of a datum, for which an interval counts as one discrete value."""
        if not self.censored:
            return self.mid_tails(x), self.log_density(x)
        known = Censored(self.family)
        below, above = (np.broadcast_arrays(*end) for end in known.ends(x, **self.params, **self.ends))
        tails = np.logaddexp(below, above) - np.log(2)
        return tails, known.log_density(NUMPY, x, **self.params, **self.ends)

    def log_density(self, x: Array) -> np.ndarray:
        return self.family.log_density(NUMPY, x, **self.params)

    def log_tails(self, x: Array) -> Tails:
        return self.family.log_tails(NUMPY, x, **self.params)

    def mid_tails(self, x: Array) -> np.ndarray:
        """The log tails, stacked, with the mass of a discrete value shared equally between them."""
        tails = np.array(np.broadcast_arrays(*self.judged.log_tails(NUMPY, x, **self.params)))
        if not (self.family.support.discrete or self.family.point_mass):
            return tails
        below = self.log_tails(self.family.before(NUMPY, x))
        return np.logaddexp(tails, np.broadcast_arrays(*below)) - np.log(2)

    def draw(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        """A value of a single element for each row; NaN if the family has no draws."""
        if not self.family.has_draws:
            return np.full((1, rows), np.nan)
        return self.family.draw(rng, (1, rows), **self.params)
