"""Refit a model to many data sets at once, one chain to each."""

from __future__ import annotations

import warnings

import numpy as np

from critique.shared import workers
from critique.shared.quantities import Quantities
from critique.shared.refits import Refit
from critique.shared.settling import Limits
from graphmod import ConvergenceWarning
from graphmod.analysis.state import State
from graphmod.rewrites.rewrite import Rewrite
from graphmod.runtime.memory import require_memory
from graphmod.structure.graph import Graph
from nodes import Node, log
from nodes.expressions.expr import Constant, Setting

LIMITS = Limits(rhat=1.1)
"""A replicate has one chain, so its two halves are all that can be compared."""
_KEPT_VALUES = 3e7
"""A batch's draws of the quantities take at most 240 MB."""
_LEAST_SETTLED = 0.9
"""With a smaller share of converged refits, the comparison itself is in doubt."""


def batches(model: Graph, count: int, quantities: Quantities, draws: int) -> list[np.ndarray]:
    """Batches of replicates small enough to keep their draws of the quantities."""
    require_memory(20 * count * quantities.size, f"The summaries of {count:,} replicates", "Ask for fewer.")
    require_memory(2 * draws * quantities.size, f"{draws:,} draws of one refit", "Lower draws.")
    return workers.chunks(count, model, most=int(_KEPT_VALUES / (draws * quantities.size)))


def refit(
    model: Graph, truth: State, quantities: Quantities, draws: int, warmup: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Posterior draws `(draws, size, rows)` of each quantity for the data in `truth`, and which rows converged.

    Each chain starts at the values that made its data, which are an exact draw from its posterior.
    """
    data = {
        variable: values
        for variable, values in truth.variables().items()
        if isinstance(variable, Setting) or (isinstance(variable, Node) and variable.observed is not None)
    }
    chains = Refit(Rewrite.none(model), truth, rng, data=data)
    chains.warm_up(warmup)
    run = chains.run(quantities, draws, judged=_sampled_elements(model))
    converged = np.array([bool(settled) for settled in run.halves.judge(LIMITS, chains=1)])
    return [run.draws[:, columns] for columns in quantities.columns.values()], converged


def _sampled_elements(model: Graph) -> Quantities:
    """The continuous unknowns, positive ones by their logarithm. A constant keeps the list from being empty."""
    continuous = [node for node in model.joint.free if not node.integer]
    scaled = {node: log(node) if node.range[0].min() >= 0 else node for node in continuous}
    return Quantities(scaled or {"constant": Constant(0.0)})


def warn_if_unsettled(converged: np.ndarray) -> None:
    """Warn the caller of a check if too few of its refits converged."""
    if converged.mean() < _LEAST_SETTLED:
        count = np.count_nonzero(~converged)
        message = f"{count} of {len(converged)} refits did not converge. Raise draws and warmup."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
