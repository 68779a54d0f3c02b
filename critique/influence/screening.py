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
from critique.shared.workers import check_jobs
from graphmod import Posterior
from nodes import Node
from nodes.arguments import positive_number, whole_number

Suspect = tuple[str | Node, int]
"""A node and the flat position of one of its elements: 0 for a scalar."""
LOOSEST = 0.1
"""A reweighted shift with a larger Monte Carlo error, in posterior sds, cannot be told from a negligible one."""


@dataclass(frozen=True)
class Finding:
    """The largest move of any posterior mean under one swap.

    Attributes
    ----------
    shift, mc_error : float
        The move, signed and in posterior sds, and its Monte Carlo error.
    quantity : str
        What moves that much, as `theta[3]`; "" if `shift` is NaN.
    khat : float
        The Pareto shape of the importance weights. Above 0.5 reweighting is not trusted.
    refitted, reliable : bool
        Whether the changed model was sampled, and whether the shift can be trusted.
    change : str
        What was swapped or moved, in words. It is "" if there is no twin, and then no refit can help.
    reason : str
        Why the shift is missing or not reliable.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.tail_influence(post, "theta", elements=1, mc_error=0.1, seed=1).largest.quantity
    'theta[1]'
    """

    shift: float
    mc_error: float
    quantity: str
    khat: float
    refitted: bool
    reliable: bool
    change: str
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
    """Take a quick look at the tail influence of many single elements, by reweighting only.

    One call makes one pass over the draws, so give it the suspects of all nodes together.

    Parameters
    ----------
    post : Posterior
        The fit to check. It is taken as it is: centre it first.
    suspects : sequence of (node, int)
        Each a node or its name, and the flat position of one of its elements: 0 for a scalar.
    of : dict, node, name or list, optional
        The quantities to follow, as `{name: expression}` or as nodes. By default all unknown and
        deterministic nodes.
    df : float, default 4
        The degrees of freedom of the heavy-tailed twin. Fewer make its tails heavier.
    max_draws : int, optional
        The most posterior draws to use, evenly spaced. The default is 4,000, or as few as 500 for a large
        model.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    list of Finding
        One for each suspect, swapped alone. Pass those that are not `reliable` to `refit_suspects`.

    Notes
    -----
    The twin and the shift are those of `tail_influence`.

    Examples
    --------
    No draw reaches the values that a heavier tail would give the second element.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> from critique.influence import screen
    >>> screen(post, [("theta", 1)])[0].reliable
    False
    """
    swaps = _plan(post, suspects, df)
    quantities = Quantities(read_quantities(post, of))
    if max_draws is None:
        max_draws = budgets.SCREEN.allows(quantities.size)
    positions = post.spaced(whole_number("max_draws", max_draws, 1))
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
    """Find the tail influence of some single elements by refits, which run side by side.

    Parameters
    ----------
    post : Posterior
        The fit to check. It is taken as it is: centre it first.
    suspects : sequence of (node, int)
        Each a node or its name, and the flat position of one of its elements: 0 for a scalar.
    of : dict, node, name or list, optional
        The quantities to follow, as `{name: expression}` or as nodes. By default all unknown and
        deterministic nodes.
    df : float, default 4
        The degrees of freedom of the heavy-tailed twin. Fewer make its tails heavier.
    mc_error : float, default 0.08
        The Monte Carlo error to aim for, in posterior sds.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    n_jobs : int, default 1
        The number of processes that share the refits, or -1 for one on each core. It changes no result.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.

    Returns
    -------
    list of Finding
        One for each suspect, swapped alone, as from `screen`. `khat` is NaN.

    Notes
    -----
    The twin and the shift are those of `tail_influence`.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> from critique.influence import refit_suspects
    >>> (finding,) = refit_suspects(post, [("theta", 1)], seed=1)
    >>> finding.quantity, finding.shift > 3
    ('theta[1]', True)
    """
    swaps = _plan(post, suspects, df)
    quantities = Quantities(read_quantities(post, of))
    mc_error = positive_number("mc_error", mc_error)
    check_jobs(n_jobs)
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
    df = positive_number("df", df)
    pairs = [(post.model.node(node), np.array([position])) for node, position in suspects]
    planned = {
        node: iter(plan_swaps(post, node, [at for other, at in pairs if other is node], df))
        for node in dict.fromkeys(node for node, _ in pairs)
    }
    return [next(planned[node]) for node, _ in pairs]
