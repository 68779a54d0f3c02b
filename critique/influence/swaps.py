"""What is changed for some elements of a node: a twin, bounds moved out, or nothing and the reason."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from critique.elements.profile import CERTAIN, IMPROPER, MISSING, PINNED, UNPLACED, profile
from critique.influence.bounds import TOUCHES, Bound, hard_bounds
from graphmod import Posterior
from graphmod.analysis.terms import Term
from nodes import Node


@dataclass(frozen=True, eq=False)
class Swap:
    """Elements, at increasing flat positions, that are changed together."""

    node: Node
    elements: np.ndarray
    df: float
    change: str = ""
    """The change in words."""
    moves: dict[str, np.ndarray] = field(default_factory=dict)
    """For each side whose bound is moved, by how much at each element. Empty for a twin."""
    touches: bool = False
    """Whether draws reach a bound that is moved, so that only a refit can tell the shift."""
    reason: str = ""
    """Why there is no such change, if there is none."""

    @property
    def title(self) -> str:
        node = self.node
        count = len(self.elements)
        if count == 1:
            return node.element_name(int(self.elements[0]))
        return node.name if count in (0, (~node.gaps).sum()) else f"{count} elements of {node.name}"


def local_prior(post: Posterior, node: Node, elements: np.ndarray) -> Term:
    """The distribution of each of these elements given parents and neighbours."""
    known = profile(post, node)
    return (known.view if known.factors else post.model.joint.view(node)).part(elements).prior


def can_refit(post: Posterior, node: Node) -> bool:
    """Whether its twin can be sampled.

    That of a prior with factors, or of a series that is not normal, would take an integral at every step.
    """
    known = profile(post, node)
    is_numerical_series = node.family.lags and known.prior.family.location is None
    return not (known.factors or is_numerical_series)


def _why_no_twin(post: Posterior, node: Node, at: np.ndarray) -> str:
    """The first reason why these elements have no twin, or "" if they have one."""
    if not len(at):
        return MISSING
    if node.family.is_factor:
        return "a factor has no distribution, so it has no twin"
    if not node.family.ordered or (node.integer and node.range[1].max() <= 1):
        return "a Bernoulli or Categorical distribution has no tails, so it has no twin"
    family = profile(post, node).prior.family
    if not family.proper:
        return f"{IMPROPER}, so it has no twin"
    if not family.has_cdf:
        return "the distribution has no CDF, so it has no twin"
    if node.family.event_ndim and len(at) > 1:
        return (
            "a field or multivariate node has a proper twin only for one element at a time: "
            "give one in elements=, or each=True"
        )
    if profile(post, node).is_tied and len(at) > 1:
        return "a factor ties its elements, so only one at a time has a twin: give one in elements=, or each=True"
    if profile(post, node).pinned.flat[at].all():
        return PINNED
    if profile(post, node).unplaced.flat[at].any():
        return UNPLACED
    if profile(post, node).certain.flat[at].all():
        return CERTAIN
    if profile(post, node).spent.flat[at].all():
        return "the other elements determine it, so it has no twin of its own"
    return ""


def plan_swaps(post: Posterior, node: Node, groups: Sequence[np.ndarray], df: float) -> list[Swap]:
    """A swap for each group of flat positions. Missing data are left out."""
    bounds = hard_bounds(post, node)
    gaps = node.gaps.ravel()
    return [_swap(post, node, np.unique(group[~gaps[group]]), df, bounds) for group in groups]


def _swap(post: Posterior, node: Node, at: np.ndarray, df: float, bounds: dict[str, Bound]) -> Swap:
    """Bounds that the draws reach are moved. Failing that an open tail is made heavier, if there is one."""
    touched = {side: bound for side, bound in bounds.items() if (bound.share[at] >= TOUCHES).any()}
    movable = {side: bound for side, bound in bounds.items() if (bound.moved != bound.value)[at].any()}
    enclosed = len(bounds) == 2 and all(np.isfinite(bound.value[at]).all() for bound in bounds.values())
    if chosen := touched or (movable if enclosed else {}):
        with np.errstate(invalid="ignore"):
            moves = {
                side: np.nan_to_num(b.moved - b.value, False, 0, np.inf, -np.inf)[at]
                for side, b in chosen.items()
            }
        change = "; ".join(_in_words(side, bound, at) for side, bound in chosen.items())
        return Swap(node, at, df, change, moves, touches=bool(touched))
    reason = _why_no_twin(post, node, at)
    return Swap(node, at, df, "" if reason else f"heavy-tailed twin, df = {df:g}", reason=reason)


def _in_words(side: str, bound: Bound, at: np.ndarray) -> str:
    first = at[np.argmax((bound.moved != bound.value)[at])]
    old = bound.value[first]
    new = bound.moved[first]
    alike = (bound.value[at] == old).all() and (bound.moved[at] == new).all()
    move = f"at {old:g} removed" if np.isinf(new) else f"moved from {old:g} to {new:g}"
    return f"{side} bound {move}" + ("" if alike else ", and likewise for the other elements")
