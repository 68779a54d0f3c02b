"""`tail_influence`: read the request, reweight, and refit where that is not enough."""

from __future__ import annotations

from typing import Any

import numpy as np

from critique.elements.roles import spread_setters
from critique.influence import refitting
from critique.influence.result import TailInfluence
from critique.influence.reweighting import reweight
from critique.influence.screening import LOOSEST, doubt_imprecision
from critique.influence.swaps import plan_swaps
from critique.shared.quantities import Quantities, read_quantities
from critique.shared.refits import check_refit
from critique.shared.subject import Subject, require_posterior
from critique.shared.workers import check_jobs
from graphmod import Posterior
from graphmod.runtime.memory import require_memory
from nodes import ModelError, Node
from nodes.arguments import positive_number

_PRECISION, _PRECISION_OF_EACH = 0.012, 0.05
_MOST_WORK = 2e10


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
    """How far the posterior moves when the distribution of `node`, a prior or data, gets heavier tails.

    The twin keeps the median and quartiles, but its normal score z = Φ⁻¹(π) follows a t on `df` degrees of
    freedom, so a draw's importance weight is t(z) / φ(z). A hard bound is moved out instead. A shift is
    (value under the twin - value now) / posterior sd. Under 0.1 the answer hardly depends on this tail; from
    0.5 it does. Influence is not evidence that the tail is wrong.

    `elements`, or `element`, is a label or index (a tuple for several axes), a list of them, a mask, or None for
    the whole node. They are swapped together, or with `each=True` one at a time.
    `of` maps names to expressions, and defaults to all
    unknown and deterministic nodes. With `refit="auto"` the model is sampled again if k-hat exceeds 0.5, if the
    twin opens up values that no draw reaches, or if the Monte Carlo error exceeds `mc_error` (0.012, or 0.05
    with `each`).

    >>> tail_influence(post, "alpha", element=8, of={"birth": alpha_c - 22 * beta_c}).shift["birth"]

    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models;
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.
    """
    require_posterior(post)
    if element is not None and elements is not None:
        raise ModelError("element and elements say the same thing twice. Give only elements.")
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
    chosen = subject.select(node, element if elements is None else elements)
    rng = np.random.default_rng(seed)
    groups, draws = list(chosen[:, None]) if each else [chosen], fit.spaced(None)
    _require_affordable(swapped, len(groups), quantities.size, len(draws))
    swaps = plan_swaps(fit, swapped, groups, df)
    estimates = reweight(fit, swaps, quantities, draws, rng)
    wanted = [
        i
        for i, (swap, estimate) in enumerate(zip(swaps, estimates, strict=True))
        if not swap.reason
        and ((estimate.doubts or estimate.imprecision > precision) if refit == "auto" else refit)
    ]
    for estimate in estimates:
        doubt_imprecision(estimate, max(precision, LOOSEST))
    refitted = refitting.refit(fit, [swaps[i] for i in wanted], quantities, precision, rng, n_jobs, progress)
    for i, estimate in zip(wanted, refitted, strict=True):
        estimate.khat, estimates[i] = estimates[i].khat, estimate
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
