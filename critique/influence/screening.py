"""Influence for the audit: a quick look at many single elements, and short refits of a few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from critique.influence.estimates import Estimate
from critique.influence.refitting import refit
from critique.influence.reweighting import reweight
from critique.influence.swaps import Swap, plan_swaps
from critique.shared import budgets
from critique.shared.quantities import Quantities, read_quantities
from graphmod import Posterior
from nodes import Node

Suspect = tuple[str | Node, int]
"""A node and the flat position of one of its elements: 0 for a scalar."""
LOOSEST = 0.1


@dataclass(frozen=True)
class Finding:
    """The largest move of any posterior mean under one swap, signed and in posterior sds."""

    shift: float
    mc_error: float
    quantity: str
    """What moves that much, as `theta[3]`; "" if `shift` is NaN."""
    khat: float
    refitted: bool
    reliable: bool
    change: str
    """What was swapped or moved, in words. It is "" if there is no twin, and then no refit can help."""
    reason: str

    @classmethod
    def of(cls, swap: Swap, estimate: Estimate, quantities: Quantities, among: Any = True) -> Finding:
        at = estimate.largest(among)
        shift, error = (np.nan, np.nan) if at is None else (estimate.values[0, at], estimate.errors[0, at])
        name = "" if at is None else quantities.title(at)
        reason = "; ".join(estimate.doubts) or ("no quantity to compare" if at is None else "")
        return cls(
            float(shift),
            float(error),
            name,
            estimate.khat,
            estimate.refitted,
            not reason,
            swap.change,
            reason,
        )


def screen(
    post: Posterior,
    suspects: Sequence[Suspect],
    *,
    of: Any = None,
    df: float = 4,
    max_draws: int | None = None,
    seed: Any = None,
) -> list[Finding]:
    """A `Finding` for each suspect, swapped alone, by reweighting only.

    One call makes one pass over the draws, so give it the suspects of all nodes together. `post` is taken as it
    is: centre it first. `max_draws` defaults to 4,000, or as few as 500 for a large model.

    >>> screen(post, [("alpha", 8), ("alpha_c", 0)])[0].shift
    """
    swaps, quantities = _plan(post, suspects, df), Quantities(read_quantities(post, of))
    positions = post.spaced(max_draws or budgets.SCREEN.allows(quantities.size))
    estimates = reweight(post, swaps, quantities, positions, np.random.default_rng(seed), ends=False)
    for estimate in estimates:
        doubt_imprecision(estimate, LOOSEST)
    return [Finding.of(*pair, quantities) for pair in zip(swaps, estimates, strict=True)]


def refit_suspects(
    post: Posterior,
    suspects: Sequence[Suspect],
    *,
    of: Any = None,
    df: float = 4,
    mc_error: float = 0.08,
    seed: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> list[Finding]:
    """As `screen`, but by refits, which run side by side until their errors are `mc_error`. `khat` is NaN."""
    swaps, quantities = _plan(post, suspects, df), Quantities(read_quantities(post, of))
    possible = [swap for swap in swaps if not swap.reason]
    found = iter(refit(post, possible, quantities, mc_error, np.random.default_rng(seed), n_jobs, progress))
    return [
        Finding.of(
            swap, Estimate.blank(quantities.size, swap.reason) if swap.reason else next(found), quantities
        )
        for swap in swaps
    ]


def doubt_imprecision(estimate: Estimate, most: float) -> None:
    """Record a Monte Carlo error above `most` as a doubt, unless there is a graver one."""
    if estimate.imprecision > most and not estimate.doubts:
        estimate.doubts.append(f"reweighting has a Monte Carlo error of {estimate.imprecision:.2g} sd")


def _plan(post: Posterior, suspects: Sequence[Suspect], df: float) -> list[Swap]:
    pairs = [(post.model.node(node), np.array([position])) for node, position in suspects]
    planned = {
        node: iter(plan_swaps(post, node, [at for other, at in pairs if other is node], df))
        for node in dict.fromkeys(node for node, _ in pairs)
    }
    return [next(planned[node]) for node, _ in pairs]
