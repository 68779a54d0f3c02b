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

_CHAIN_LENGTH, _FEWEST_CHAINS, _MOST_CHAINS = 250, 4, 40
_POSTERIOR_DRAWS = 1000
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
    """Compare, for each element of `node`, what its own data say with what the rest of the model predicts.

    θ_rep is drawn from the element's local prior in a refit without the data below it, and θ_fix from those
    data under a flat prior. `p_upper` is Pr(θ_rep ≥ θ_fix), and `p_value` is twice the smaller tail. No datum
    is used twice, so under a true model it is about uniform: a small `p_adjusted` is evidence of conflict.

    Parameters that both sides need, such as a common variance, are informed by the other data only under
    `nuisance="cut"`, and by all the data under `"shared"`. `scale` is the one on which the prior of θ_fix is
    flat, as in `local`; by default the node's own, or the rate or probability where a zero count needs it.
    A list of nodes of one plate, or a plate of vectors, is split jointly, by the Mahalanobis distance of
    θ_rep - θ_fix from zero. A root is set against everything else. An observed node gets its
    cross-validatory mixed predictive p-value. Discrete values get mid-p-values.

    `elements` limits the work to some labels (or indices, or a mask); `p_adjusted` still counts the whole
    plate. `draws` is per element. `n_jobs` spreads chunks of refits over processes, and changes no result.
    An effect written as `mu + tau * z` is split in its centred form, unless `recentre=False`.

    >>> split(post, "theta", seed=1).plot()
    >>> split(post, ["alpha", "beta"], nuisance="shared").table

    Marshall and Spiegelhalter (2001), Simulation-based tests for divergent behavior in hierarchical models,
    as given in Bayarri and Castellanos (2004), Bayesian checking of hierarchical models, section 5.4.
    """
    wanted: list[Any] = list(node) if isinstance(node, list | tuple) else [node]
    if not wanted:
        raise ModelError("The list of nodes to split is empty. Name at least one.")
    choice("nuisance", nuisance, ("cut", "shared"))
    draws = whole_number("draws", draws, 100)
    subject = Subject(post, wanted, recentre)
    post, units = subject.post, Units(subject.post.model, subject.nodes)
    chosen, unknown = units.select(elements), sum(each.size for each in post.model.unknown)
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
    worker, rng = Worker(refitter, plan.nuisance, plan.priors), np.random.default_rng(seed)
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
    refusals = (
        (units.observed, f"{node.title} is observed, so it takes no flat prior"),
        (node.integer, f"{node.title} is discrete, so its flat prior has no scale"),
        (units.joint, "A joint split takes each element on its unconstrained scale"),
    )
    for applies, why in refusals:
        if applies:
            raise ModelError(f"{why}. Drop scale=.")
    return read_scale(scale, node, post[node])
