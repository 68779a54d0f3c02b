"""How far a model lets each of its stages be checked, whatever the data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from critique.calibration.information_result import Checkability
from critique.calibration.refitting import batches, refit, warn_if_unsettled
from critique.elements.hopeless_priors import refuse_hopeless_priors
from critique.shared import budgets, workers
from critique.shared.quantities import Quantities
from critique.shared.simulation import simulate
from graphmod import Model, Posterior
from graphmod.rewrites.forms import standard_form
from graphmod.structure.graph import Graph
from nodes import Deterministic, ModelError
from nodes.arguments import whole_number

_MOST_CORRELATED = 200
"""Correlations are kept for this many elements in all: their number grows as its square."""


def checkability(
    model: Model | Posterior,
    expressions: Mapping[str, Any],
    replicates: int = 1000,
    n_jobs: int = 1,
    *,
    draws: int = 500,
    warmup: int = 100,
    seed: Any = None,
    progress: bool | None = None,
    recentre: bool = True,
) -> Checkability:
    """Find how far a model lets each of its stages be checked, whatever the data.

    The answers are properties of the model: they average over data drawn from its prior.

    Parameters
    ----------
    model : Model or Posterior
        The model, or a fit of it. Some node must be observed, but the values do not matter.
    expressions : dict of str to Expr
        The discrepancies, by name, such as `discrepancies(model)`.
    replicates : int, default 1000
        The number of data sets to draw from the prior, and refit.
    n_jobs : int, default 1
        The number of processes that share the refits, or -1 for one on each core. It changes no result.
    draws : int, default 500
        The number of draws in each replicate's refit.
    warmup : int, default 100
        The sweeps of each refit before its draws.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    Checkability
        An `information` near 1 means that data say next to nothing about a discrepancy, so that it cannot
        check its stage. Discrepancies of two stages with a strong `correlation` cannot tell a fault in one
        from a fault in the other.

    Notes
    -----
    The correlations are expected posterior correlations. The information of a discrepancy d is

        I(d) = var(d) / E var(d | y).

    References
    ----------
    Dey, Gelfand, Swartz and Vlachos (1998), A simulation-intensive approach for checking hierarchical
    models, section 3.

    Examples
    --------
    One datum halves the variance of `mu`.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=0.0)
    >>> result = cq.checkability(gm.Model(y), {"first": y - mu, "second": mu}, seed=1)
    >>> round(float(result.information["second"]))
    2
    """
    model = model.model if isinstance(model, Posterior) else model
    if not isinstance(model, Model) or not isinstance(expressions, Mapping) or not expressions:
        raise ModelError(
            "checkability takes a Model and a dict of names to expressions, such as discrepancies(model)."
        )
    rewrite = standard_form(model, recentre)
    graph = rewrite.after
    if all(node.observed is None for node in graph.stochastic):
        raise ModelError("No node is observed. Mark the data with observed=; any valid values will do.")
    plates = [Deterministic(str(name), rewrite.expression(each)) for name, each in expressions.items()]
    quantities = Quantities(dict(zip(expressions, plates, strict=True)))
    rng = np.random.default_rng(seed)
    count = whole_number("replicates", replicates, 3)
    draws = whole_number("draws", draws, 8)
    pilot_rows = budgets.PILOT.allows(max(node.size for node in graph.stochastic))
    refuse_hopeless_priors(graph, rng, pilot_rows, {}, "")
    total = sum(plate.size for plate in plates)
    paired = [
        plate.size if total <= _MOST_CORRELATED else min(plate.size, max(1, _MOST_CORRELATED // len(plates)))
        for plate in plates
    ]
    work = partial(_moments, graph, quantities, paired, draws, whole_number("warmup", warmup, 0))
    sizes = [len(batch) for batch in batches(graph, count, quantities, draws)]
    moments, correlations, converged = zip(*workers.run(work, sizes, rng, n_jobs, progress), strict=True)
    result = Checkability(
        plates,
        paired,
        np.concatenate(moments, axis=-1),
        np.sum(correlations, axis=0) / count,
        np.concatenate(converged),
    )
    result.note = rewrite.note
    warn_if_unsettled(np.concatenate(converged))
    return result


def _moments(
    model: Graph,
    quantities: Quantities,
    paired: list[int],
    draws: int,
    warmup: int,
    rows: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each replicate's mean, variance and squared error of the mean; the sum of their correlation matrices."""
    kept, converged = refit(model, simulate(model, rng, rows, {}), quantities, draws, warmup, rng)
    moments = []
    scores = []
    with np.errstate(all="ignore"):
        for values, count in zip(kept, paired, strict=True):
            fixed = (values == values[0]).all(axis=0)
            mean = values.mean(axis=0)
            values -= mean
            variance = np.where(fixed, 0.0, np.einsum("dij,dij->ij", values, values) / draws)
            noise = np.where(fixed, 0.0, values[: draws // 2].mean(axis=0) ** 2)
            moments.append([mean, variance, noise])
            scores.append(values[:, :count] / np.sqrt(np.where(fixed, np.nan, variance)[:count]))
        flat = np.concatenate(scores, axis=1).transpose(1, 0, 2).reshape(sum(paired), -1)
        return np.concatenate(moments, axis=1), flat @ flat.T / draws, converged
