"""`tail_influence`: read the request, reweight, and refit where that is not enough."""

from __future__ import annotations

from typing import Any

import numpy as np

from critique.elements.roles import spread_setters
from critique.influence import refitting
from critique.influence.result import TailInfluence
from critique.influence.reweighting import reweight
from critique.influence.screening import LOOSEST, doubt_imprecision
from critique.influence.swaps import can_refit, plan_swaps
from critique.shared.quantities import Quantities, read_quantities
from critique.shared.refits import check_refit
from critique.shared.spellings import either_spelling
from critique.shared.subject import Subject, require_posterior
from critique.shared.workers import check_jobs
from graphmod import Posterior
from graphmod.runtime.memory import require_memory
from nodes import ModelError, Node
from nodes.arguments import positive_number

_PRECISION = 0.012
"""The default Monte Carlo error, in posterior sds: small beside 0.1, under which a shift is negligible."""
_PRECISION_OF_EACH = 0.05
"""That for many swaps, which need only be ranked and told from a shift of 0.5."""
_MOST_WORK = 2e10
"""Swaps times quantities times draws. Reweighting more than this would take minutes."""


def tail_influence(
    post: Posterior,
    node: str | Node,
    element: Any = None,
    of: Any = None,
    df: float = 4,
    refit: bool | str = "auto",
    *,
    elements: Any = None,
    each: bool = False,
    mc_error: float | None = None,
    n_jobs: int = 1,
    seed: Any = None,
    progress: bool | None = None,
    recentre: bool = True,
) -> TailInfluence:
    """Find how far the posterior moves when the distribution of a node, a prior or data, gets heavier tails.

    It asks whether your answers depend on a tail that was chosen for convenience. Influence is not evidence
    that the tail is wrong.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    node : str or Node
        The node to check, or its name.
    element : label, index, list, slice or mask, optional
        Another name for `elements`.
    of : dict, node, name or list, optional
        The quantities to follow, as `{name: expression}` or as nodes. By default all unknown and
        deterministic nodes.
    df : float, default 4
        The degrees of freedom of the heavy-tailed twin. Fewer make its tails heavier.
    refit : "auto" or bool, default "auto"
        Whether to sample the changed model, instead of reweighting the draws. "auto" does so if k-hat
        exceeds 0.5, if the twin opens up values that no draw reaches, or if the Monte Carlo error exceeds
        `mc_error`.
    elements : label, index, list, slice or mask, optional
        Some elements of the node, by default all. With several axes a tuple names one element.
    each : bool, default False
        Whether to swap the elements one at a time, and not together.
    mc_error : float, optional
        The Monte Carlo error to aim for, in posterior sds: by default 0.012, or 0.05 with `each`.
    n_jobs : int, default 1
        The number of processes that share the refits, or -1 for one on each core. It changes no result.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    TailInfluence
        `shift[name]` is in posterior sds. Under 0.1 the answer hardly depends on this tail; from 0.5 it
        does.

    Notes
    -----
    The twin keeps the median and quartiles, but its normal score z = Φ⁻¹(π) follows a t on `df` degrees of
    freedom, so a draw's importance weight is t(z) / φ(z). A hard bound is moved out instead.

        shift = (value under the twin - value now) / posterior sd

    References
    ----------
    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models.

    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.

    Examples
    --------
    The prior holds `mu` at 4, halfway to the datum. With heavier tails it gives way.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.tail_influence(post, "mu", mc_error=0.1, seed=1)
    >>> bool(result.shift["mu"] > 3)
    True
    """
    require_posterior(post)
    elements = either_spelling("elements", elements, "element", element)
    check_refit(refit)
    check_jobs(n_jobs)
    df = positive_number("df", df)
    default = _PRECISION_OF_EACH if each else _PRECISION
    precision = positive_number("mc_error", default if mc_error is None else mc_error)
    asked = read_quantities(post, of)
    subject = Subject(post, [node], recentre, reads=asked.values())
    fit = subject.post
    (swapped,) = subject.nodes
    if of is None:
        summed_out = {each for each in post.model.joint.summable if each.name in subject.rewrite.sources}
        asked = {name: expr for name, expr in asked.items() if expr.variables.isdisjoint(summed_out)}
    quantities = Quantities({name: subject.expression(expr) for name, expr in asked.items()})
    chosen = subject.select(node, elements)
    rng = np.random.default_rng(seed)
    groups = list(chosen[:, None]) if each else [chosen]
    draws = fit.spaced(None)
    _require_affordable(swapped, len(groups), quantities.size, len(draws))
    swaps = plan_swaps(fit, swapped, groups, df)
    estimates = reweight(fit, swaps, quantities, draws, rng)
    possible = [i for i, swap in enumerate(swaps) if not swap.reason]
    if refit == "auto":
        wanted = [i for i in possible if estimates[i].doubts or estimates[i].imprecision > precision]
    else:
        wanted = possible if refit else []
    for estimate in estimates:
        doubt_imprecision(estimate, max(precision, LOOSEST))
    for i in [i for i in wanted if not (swaps[i].moves or can_refit(fit, swapped))]:
        wanted.remove(i)
        if refit is True or estimates[i].doubts:
            estimates[i].doubts.append(
                "a series that is not normal is only reweighted: fit it again with a smaller df="
                if swapped.family.lags
                else "a prior with a factor is only reweighted: state it as a node to refit it"
            )
    refitted = refitting.refit(fit, [swaps[i] for i in wanted], quantities, precision, rng, n_jobs, progress)
    for i, estimate in zip(wanted, refitted, strict=True):
        estimate.khat = estimates[i].khat
        estimates[i] = estimate
    setters = spread_setters(fit, swapped) if len(swaps[0].elements) > 1 else set()
    result = TailInfluence(swaps, estimates, quantities, chosen if each else None, setters)
    result.note = subject.note
    return result


def _require_affordable(node: Node, swaps: int, columns: int, draws: int) -> None:
    what = f"Swapping {swaps:,} elements of {node.title} in turn, for {columns:,} quantities,"
    remedy = "List fewer in elements=, or name fewer quantities in of=."
    require_memory(swaps * (6 * columns + 3 * draws), what, remedy)
    if swaps > 1 and swaps * columns * draws > _MOST_WORK:
        raise ModelError(f"{what} is too much work. {remedy}")
