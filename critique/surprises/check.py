"""The p-value and the relative predictive surprise of a statistic."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from critique.shared import budgets, workers
from critique.shared.subject import Subject
from critique.surprises.blocks import BlockWorker
from critique.surprises.references import NAMES, References
from critique.surprises.result import Surprise
from critique.surprises.statistic_law import law_of
from graphmod import Posterior
from graphmod.analysis.owners import Dependence
from graphmod.runtime.memory import require_memory
from graphmod.structure.graph import Graph
from nodes import Expr, ModelError, Node
from nodes.arguments import choice, whole_number
from nodes.node import Replicate

_TAILS = ("upper", "lower", "two-sided")
_FEWEST_CHAINS = 20
"""The errors come from the scatter between chains, of which a block has at least this many."""
_MOST_CHAINS = 500
"""Beyond this many the chains grow longer instead, which saves warm-ups."""
_CHAIN_LENGTH = 100
"""The draws are shared among chains of about this length, a little longer than their warm-up."""


def surprise(
    post: Posterior,
    expression: Any,
    reference: str = "partial",
    tail: str = "upper",
    centre: float | None = None,
    log_density: Any = None,
    *,
    draws: int | None = None,
    n_jobs: int = 1,
    seed: Any = None,
    progress: bool | None = None,
    recentre: bool = True,
) -> Surprise:
    """Find how surprising a statistic T of the data is, under a predictive distribution h.

    Use it when you have a feature of the data in mind, such as the largest group mean. The default
    reference does not use the statistic twice, as the usual posterior predictive check does.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    expression : Expr
        The statistic: one number, written in the observed nodes. Under "posterior" it may involve
        parameters too.
    reference : {"partial", "posterior", "mixed", "prior", "eb_prior", "eb_posterior"}, default "partial"
        The predictive distribution h: see Notes.
    tail : {"upper", "lower", "two-sided"}, default "upper"
        The values that count against the model.
    centre : float, optional
        With "two-sided", the p-value is Pr(|T - centre| ≥ |t - centre|). Without a centre it is twice the
        smaller tail.
    log_density : Expr or callable, optional
        For "partial": log f(t | θ) as an expression in the nodes, or a function from t to one. It is
        derived for maxima, minima and linear statistics of a normal node, and must be given otherwise.
    draws : int, optional
        The number of draws of the statistic. By default it is chosen by the model's size.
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
    Surprise
        `p_value` is h's probability beyond the observed t, and `rps` is h(t) / max h. Small values of
        either count against the model.

    Notes
    -----
    Data are replicated with parameters θ from:

    - "partial": the posterior divided by f(t | θ), so that t is not used twice.
    - "posterior": the posterior, which is conservative.
    - "mixed": effects redrawn from posterior hyperparameters.
    - "prior": the prior.
    - "eb_prior", "eb_posterior": the effects' prior or posterior, with the hyperparameters at the maximum
      of the integrated likelihood.

    References
    ----------
    Bayarri and Castellanos (2004), Bayesian checking of hierarchical models.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=10)
    >>> theta = nd.Normal("theta", mean=mu, sd=1, size=6)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1, 0.6, -0.2, 9.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> bool(cq.surprise(post, nd.max(y), draws=2000, seed=1).p_value < 0.001)
    True
    """
    choice("reference", reference, NAMES)
    choice("tail", tail, _TAILS)
    if centre is not None and (
        tail != "two-sided" or not isinstance(centre, Real) or not np.isfinite(float(centre))
    ):
        raise ModelError(f"centre={centre!r} must be a finite number, and goes with tail='two-sided'.")
    if log_density is not None and reference != "partial":
        raise ModelError("log_density serves only reference='partial'. Drop it.")
    subject = Subject(post, None, recentre)
    rng = np.random.default_rng(seed)
    model = subject.post.model
    statistic = subject.expression(expression)
    data = _data_of(model, statistic, reference)
    statistic = statistic.reshape(())
    of_data = len(data) == len(statistic.variables)
    law = (
        law_of(statistic)
        if of_data and all(p.observed is None or p not in data for p in model.parents(data[0]))
        else None
    )
    with np.errstate(all="ignore"):
        observed = float(subject.post.state(np.arange(1))[statistic][0])
    if not np.isfinite(observed):
        raise ModelError(f"The statistic is {observed} on the data. Choose one that is finite.")
    if reference == "partial" and log_density is None and law is None:
        raise ModelError(
            "The partial posterior needs the statistic's density, which is derived only for a linear statistic of one "
            "normal node, or the max or min of independent ones. Give log_density=, or choose another reference."
        )
    if log_density is not None:
        log_density = subject.expression(log_density(observed) if callable(log_density) else log_density)
        if log_density.size != 1:
            raise ModelError(
                f"log_density must be one number at each draw, but has shape {log_density.shape}."
            )
        log_density = log_density.reshape(())
    total = budgets.SURPRISE.allows(model.size) if draws is None else whole_number("draws", draws, 400)
    require_memory(10 * total, f"{total:,} draws of the statistic", "Lower draws.")
    rows = int(np.clip(total // _CHAIN_LENGTH, _FEWEST_CHAINS, _MOST_CHAINS))
    first = subject.post.state(np.resize(subject.post.spaced(rows), rows))
    with np.errstate(all="ignore"):
        references = References(model, first, data, rng, log_density, law, observed)
        if reference.startswith("eb_"):
            references.estimated = references.estimate()
    precise = draws is None and total == budgets.SURPRISE.most
    count = 1 if precise else min(len(workers.chunks(rows, model)), rows // _FEWEST_CHAINS)
    worker = BlockWorker(references, reference, statistic, tail, centre, -(-total // rows), precise)
    blocks = workers.run(worker, np.array_split(np.arange(rows), count), rng, n_jobs, progress, "replicating")
    held = blocks[0].held
    redrawn = [n.name for n in model.stochastic if n in data or (n.observed is None and n.name not in held)]
    with np.errstate(all="ignore"):
        result = Surprise(reference, tail, blocks, references.estimated[0], redrawn, of_data)
    result.note = subject.note
    return result


def _data_of(model: Graph, statistic: Expr, reference: str) -> list[Node]:
    """The observed nodes in a statistic, once it is known to be a fit subject for the reference."""
    if statistic.size != 1:
        raise ModelError(
            f"The statistic must be one number, but has shape {statistic.shape}. Reduce it, as by nd.max."
        )
    data = [node for node in model.stochastic if node in statistic.variables and node.observed is not None]
    if not data or any(isinstance(variable, Replicate) for variable in statistic.variables):
        raise ModelError(
            "Write the statistic in the observed nodes themselves, without replicate(): nd.max(y)."
        )
    latent = [
        node.title for node in model.stochastic if node in statistic.variables and node.observed is None
    ]
    if latent and reference != "posterior":
        raise ModelError(
            f"The statistic involves {', '.join(latent)}, which only reference='posterior' allows."
        )
    for node in data:
        used = Dependence(node).of(statistic).ravel()
        gaps = used[(used >= 0) & node.missing.ravel()[used]]
        if len(gaps):
            raise ModelError(
                f"The statistic uses {node.element_name(gaps[0])}, which is missing. Index it out."
            )
    return data
