"""The conflict p-value of Marshall and Spiegelhalter."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from critique.elements.scales import Scale, read_scale
from critique.shared import workers
from critique.shared.subject import Subject
from critique.splitting.plan import Plan
from critique.splitting.refitting import Refitter
from critique.splitting.result import Split
from critique.splitting.units import Units
from critique.splitting.worker import Worker
from graphmod import ConvergenceWarning, Posterior
from graphmod.runtime.memory import require_memory
from nodes import ModelError, Node
from nodes.arguments import choice, whole_number

_CHAIN_LENGTH = 250
"""The draws are shared among chains of about this length: long beside the warm-up, yet many side by side."""
_FEWEST_CHAINS = 4
"""R-hat needs several chains."""
_MOST_CHAINS = 40
"""Beyond this many the chains grow longer instead, which saves warm-ups."""
_POSTERIOR_DRAWS = 1000
"""This many draws of the user's fit start the refits, and help with far tails."""
_DRAWS_PER_ROW = 100
"""A chunk keeps its draws until they are summarised, so this many of them count as one row of a batch."""


def split(
    post: Posterior,
    node: str | Node | Sequence[str | Node],
    nuisance: str = "cut",
    scale: Any = None,
    n_jobs: int = 1,
    *,
    elements: Any = None,
    seed: Any = None,
    draws: int = 2000,
    progress: bool | None = None,
    recentre: bool = True,
) -> Split:
    """Compare, for each element of a node, what its own data say with what the rest of the model predicts.

    Use it to ask whether one school, hospital or area is an outlier. No datum is used twice, so under a
    true model the p-value is about uniform. The price is a refit for each element.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    node : str, Node or list of them
        The node to check, or its name. A list of nodes of one plate is split jointly.
    nuisance : {"cut", "shared"}, default "cut"
        Parameters that both sides need, such as a common variance, are informed by the other data only
        under "cut", and by all the data under "shared".
    scale : str or callable, optional
        The scale on which the prior of θ_fix is flat: "log", "exp", "logit", "expit", "reciprocal",
        "precision" (x ** -2), "identity" or a monotone function. By default it is the node's own, or the
        rate or probability where a zero count needs it.
    n_jobs : int, default 1
        The number of processes that share the refits, or -1 for one on each core. It changes no result.
    elements : label, index, list, slice or mask, optional
        Some elements of the node, by default all. With several axes a tuple names one element. `p_adjusted`
        still counts the whole plate.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    draws : int, default 2000
        The number of draws in each element's refit.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    Split
        A small `p_adjusted` is evidence of conflict. `p_upper` is small where the data pull the element up.

    Notes
    -----
    θ_rep is drawn from the element's local prior in a refit without the data below it, and θ_fix from those
    data under a flat prior.

        p_upper = Pr(θ_rep ≥ θ_fix),  p_value = 2 min(p_upper, 1 - p_upper)

    A list of nodes, or a plate of vectors, is split by the Mahalanobis distance of θ_rep - θ_fix from zero.
    A root is set against everything else. An observed node gets its cross-validatory mixed predictive
    p-value. Discrete values get mid-p-values.

    References
    ----------
    Marshall and Spiegelhalter (2001), Simulation-based tests for divergent behavior in hierarchical models,
    as given in section 5.4 of Bayarri and Castellanos (2004), Bayesian checking of hierarchical models.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=10)
    >>> theta = nd.Normal("theta", mean=mu, sd=1, size=6)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1, 0.6, -0.2, 9.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> (cq.split(post, "theta", seed=1).p_adjusted < 0.05).tolist()
    [False, False, False, False, False, True]
    """
    wanted: list[Any] = list(node) if isinstance(node, list | tuple) else [node]
    if not wanted:
        raise ModelError("The list of nodes to split is empty. Name at least one.")
    choice("nuisance", nuisance, ("cut", "shared"))
    draws = whole_number("draws", draws, 100)
    subject = Subject(post, wanted, recentre)
    post = subject.post
    units = Units(subject.post.model, subject.nodes)
    chosen = units.select(elements)
    unknown = sum(each.size for each in post.model.unknown)
    require_memory(3 * draws * unknown, f"{draws:,} draws of one refit", "Lower draws.")
    with np.errstate(all="ignore"):
        plan = Plan(post, units, chosen, nuisance, _read_scale(scale, post, units))
    chains = int(np.clip(draws // _CHAIN_LENGTH, _FEWEST_CHAINS, _MOST_CHAINS))
    state = post.state(post.spaced(_POSTERIOR_DRAWS))
    posterior = {each: state[each] for each in post.model.unknown}
    refitter = Refitter(units, plan.reach, posterior, chains, -(-draws // chains))
    tasks = [
        replace(task, units=task.units[some])
        for task in plan.tasks
        for some in workers.chunks(len(task.units), post.model, max(chains, draws // _DRAWS_PER_ROW))
    ]
    worker = Worker(refitter, plan.nuisance, plan.priors)
    rng = np.random.default_rng(seed)
    outcomes = workers.run(worker, tasks, rng, n_jobs, progress, "splitting")
    summaries = {
        int(unit): summary
        for task, outcome in zip(tasks, outcomes, strict=True)
        for unit, summary in zip(task.units, outcome, strict=True)
    }
    with np.errstate(all="ignore"):
        result = Split(plan, chosen, summaries, chains * refitter.length)
    result.note = subject.note
    if unsettled := int((~result.converged & ~np.isnan(result.p_value)).sum()):
        message = (
            f"{unsettled} of the {len(summaries)} refits of {result.name} did not converge: see .reason."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _read_scale(scale: Any, post: Posterior, units: Units) -> Scale | None:
    if scale is None:
        return None
    node = units.nodes[0]
    if units.observed:
        raise ModelError(f"{node.title} is observed, so it takes no flat prior. Drop scale=.")
    if node.integer:
        raise ModelError(f"{node.title} is discrete, so its flat prior has no scale. Drop scale=.")
    if units.joint:
        raise ModelError("A joint split takes each element on its unconstrained scale. Drop scale=.")
    return read_scale(scale, node, post[node])
