"""Compare a discrepancy's posterior with its posteriors under data simulated from the model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from critique.calibration import summaries
from critique.calibration.refitting import batches, refit, warn_if_unsettled
from critique.calibration.result import Calibration
from critique.calibration.target import Target
from critique.elements.hopeless_priors import refuse_hopeless_priors
from critique.pdms.result import PDM
from critique.shared import budgets, workers
from critique.shared.quantities import Quantities
from critique.shared.simulation import simulate
from critique.shared.subject import Subject
from graphmod import Posterior
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.arguments import whole_number
from nodes.plate import Plate

_REMEDY = ", or hold those nodes at posterior draws with hold={}"


def calibrate(
    post: Posterior,
    expression: Any,
    replicates: int = 1000,
    draws: int = 500,
    warmup: int = 100,
    hold: Any = None,
    n_jobs: int = 1,
    *,
    seed: Any = None,
    progress: bool | None = None,
    recentre: bool = True,
) -> Any:
    """Test a discrepancy, element by element, against its posteriors under data simulated from the model.

    It gives a Monte Carlo p-value to any function of the parameters and the data. The priors must be ones
    that you believe, since data are drawn from them.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    expression : Expr, str, PDM or dict
        The discrepancy: an expression, a node's name or the result of `pdm`. Those in a dict share their
        refits.
    replicates : int, default 1000
        The number of data sets to draw from the prior, and refit.
    draws : int, default 500
        The number of draws in each replicate's refit.
    warmup : int, default 100
        The sweeps of each refit before its draws.
    hold : node, name or list, optional
        Nodes to take from posterior draws instead of the prior when simulating. The refits still estimate
        them.
    n_jobs : int, default 1
        The number of processes that share the refits, or -1 for one on each core. It changes no result.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`. A PDM
        keeps the form in which it was made.

    Returns
    -------
    Calibration or dict of Calibration
        A dict for a dict. A small `p_value` says that the model seldom yields a posterior like this one.

    Notes
    -----
    Every posterior of the discrepancy is reduced to its 5, 25, 50, 75 and 95% quantiles, or to five bin
    frequencies if it is discrete. The p-value is the share of these vectors that lie as far from their
    average as the observed one does. A PDM is judged by the upper tail of its posterior mean.

    References
    ----------
    Dey, Gelfand, Swartz and Vlachos (1998), A simulation-intensive approach for checking hierarchical
    models.

    Examples
    --------
    No replicate is as extreme as the data, so the p-value is the smallest that 99 of them allow.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> round(float(cq.calibrate(post, y - mu, replicates=99, seed=1).p_value), 3)
    0.01
    """
    items = dict(expression) if isinstance(expression, Mapping) else {"discrepancy": expression}
    pdms = [item for item in items.values() if isinstance(item, PDM)]
    if pdms:
        # A PDM is a statistic of the form in which it was made.
        as_written = Subject(post, [], warn=False).post
        recentre = all(item.post is not as_written for item in pdms)
    subject = Subject(post, None, recentre)
    if not items or any(item.post is not subject.post for item in pdms):
        raise ModelError("calibrate needs at least one discrepancy, and any PDM must be of this same fit.")
    held = [subject.rewrite.node(key) for key in ([hold] if isinstance(hold, str | Plate) else hold or ())]
    post = subject.post
    model = post.model
    rng = np.random.default_rng(seed)
    if all(node.observed is None or node in held for node in model.stochastic):
        raise ModelError(
            "No observed node is left to redraw, so there is nothing to calibrate. Hold fewer nodes."
        )
    replicates = whole_number("replicates", replicates, 1)
    draws = whole_number("draws", draws, 8)
    warmup = whole_number("warmup", warmup, 0)
    targets = {name: Target(name, item, subject) for name, item in items.items()}
    quantities = Quantities({name: target.quantity for name, target in targets.items()})
    shares = batches(model, replicates, quantities, draws)

    def held_values(rows: int) -> dict[Node, np.ndarray]:
        state = post.state(rng.integers(post.chains * post.draws, size=rows), frozenset(held))
        return {node: state[node] for node in held}

    rows = budgets.PILOT.allows(max(node.size for node in model.stochastic))
    pilot = quantities(refuse_hopeless_priors(model, rng, rows, held_values(rows), _REMEDY), rng)
    edges = [
        summaries.bin_edges(pilot[quantities.columns[name]]) if target.plate.integer else None
        for name, target in targets.items()
    ]
    tasks = [(len(batch), held_values(len(batch))) for batch in shares]
    work = partial(_replicate, model, quantities, edges, draws, warmup)
    outcomes = workers.run(work, tasks, rng, n_jobs, progress, "calibrating")
    converged = np.concatenate([outcome[1] for outcome in outcomes])
    warn_if_unsettled(converged)
    results = {}
    for i, (name, target) in enumerate(targets.items()):
        observed = summaries.summarise(target.observed(post, rng), edges[i])
        replicated = np.concatenate([outcome[0][i] for outcome in outcomes], axis=-1)
        results[name] = Calibration(target, observed, replicated, converged, model, held)
        results[name].note = subject.note
    return results if isinstance(expression, Mapping) else results["discrepancy"]


def _replicate(
    model: Graph,
    quantities: Quantities,
    edges: list[np.ndarray | None],
    draws: int,
    warmup: int,
    task: tuple[int, dict[Node, np.ndarray]],
    rng: np.random.Generator,
) -> tuple[list[np.ndarray], np.ndarray]:
    kept, converged = refit(model, simulate(model, rng, *task), quantities, draws, warmup, rng)
    return [summaries.summarise(*pair) for pair in zip(kept, edges, strict=True)], converged
