"""The independent uniforms of a node, and what every statistic of them has in common."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from critique.elements.local_prior import margin_of, pivot_tails, pivots_at
from critique.elements.profile import CERTAIN, FACTOR, UNPLACED, Profile, profile
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Expr, Node
from nodes.numerics.log_tails import normal_score

_DEEPEST = -1e200
"""A log tail of minus infinity, as for a value on the edge of its support, is moved here."""


class Unavailable(Exception):
    """The statistic does not exist. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Uniforms:
    """The pivots of `term` at the flat positions `kept`: those that hold information, if any do."""

    term: Term
    kept: np.ndarray

    @classmethod
    def of(cls, post: Posterior, term: Term) -> Uniforms:
        node = term.node
        known = profile(post, node)
        if node.family.is_factor:
            raise Unavailable(f"{node.title} has no uniforms: {FACTOR}")
        if known.factors and term is not known.prior:
            if known.is_tied:
                raise Unavailable(
                    f"the factor {known.factors[0].title} ties the elements of {node.title} together"
                )
            term = known.prior
        if not term.family.proper:
            raise Unavailable(f"{node.title} has an improper distribution, so it has no uniforms")
        wanted = known.informative | (not known.has_data)
        margin = margin_of(term, wanted) if node.observed is None else None
        if margin is not None:
            term = margin
        elif term.family.event_ndim:
            # Whitening mixes the elements of a draw, so it is used whole or not at all.
            wanted = wanted.any(axis=tuple(range(-term.family.event_ndim, 0)), keepdims=True)
        probe = pivot_tails(post, term, post.spaced(4), np.random.default_rng(0))[0]
        kept = np.flatnonzero(~np.isnan(probe).all(axis=0) & wanted & ~known.certain)
        if not kept.size:
            raise Unavailable(f"{node.title} has no uniforms: {_why_none(known)}")
        return cls(term, kept)

    @classmethod
    def of_elements(cls, post: Posterior, node: Node) -> Uniforms:
        """The π of each element given all else above and beside it, as in the plots."""
        known = profile(post, node)
        return cls.of(post, known.prior if node.family.event_ndim or known.factors else Term.of(node))

    @property
    def count(self) -> int:
        return len(self.kept)

    def require_sample(self, post: Posterior) -> None:
        """Refuse a statistic of all the uniforms together, if they may be a selection."""
        node = self.term.node
        factor = profile(post, node).completed_by
        if factor is not None:
            raise Unavailable(
                f"the factor {factor.name} reads the same parameters as {node.name}. If it stands for censored or "
                f"unseen cases, the values of {node.name} are a selection, which no test of them as a whole allows "
                f"for. Declare the censoring or truncation on {node.name} itself"
            )

    def require(self, least: int, what: str) -> None:
        if self.count < least:
            raise Unavailable(
                f"{what} needs at least {least} elements, but {self.term.node.title} has {self.count}"
            )

    def at(self, state: State, rng: np.random.Generator) -> Sample:
        log_cdf, log_sf = (self.pick(tail, state.rows) for tail in pivots_at(self.term, state, rng))
        return Sample(state, log_cdf, log_sf)

    def pick(self, values: np.ndarray, rows: int) -> np.ndarray:
        """The kept elements, as `(count, rows)`, of values that broadcast to the node."""
        node = self.term.node
        flat = np.broadcast_to(values, (*node.shape, rows)).reshape(-1, rows)
        return flat if self.count == node.size else flat[self.kept]


def _why_none(known: Profile) -> str:
    if known.node.gaps.all():
        return "all its values are missing"
    if known.factors:
        return "its prior has a factor, which only `local` can weigh, in the node's coordinates"
    if known.certain.any():
        return CERTAIN
    return UNPLACED if known.unplaced.any() else "its distribution gives no CDF"


@dataclass(frozen=True, eq=False)
class Sample:
    """The uniforms at the rows of a state, each array `(count, rows)`."""

    state: State
    log_cdf: np.ndarray
    log_sf: np.ndarray

    @cached_property
    def u(self) -> np.ndarray:
        return np.exp(self.log_cdf)

    def log_two_sided(self, elements: np.ndarray) -> np.ndarray:
        """The log of twice the smaller tail, for some of the elements."""
        return np.log(2) + np.maximum(np.minimum(self.log_cdf[elements], self.log_sf[elements]), _DEEPEST)

    @cached_property
    def z(self) -> np.ndarray:
        """Normal scores, which are finite."""
        return normal_score(np.maximum(self.log_cdf, _DEEPEST), np.maximum(self.log_sf, _DEEPEST))


class Measure:
    """A statistic of a node's uniforms, large when the model is wrong. `measure(state, rng)` is `(rows,)`."""

    name = ""
    reference: Any
    needs: tuple[Expr, ...] = ()
    """What it reads from a state, besides the node and its parameters."""

    def __init__(self, uniforms: Uniforms) -> None:
        self.uniforms = uniforms

    def compute(self, sample: Sample) -> np.ndarray:
        """The statistic in the first row, and any components in further rows."""
        raise NotImplementedError

    def __call__(self, state: State, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.compute(self.uniforms.at(state, rng))[0]
