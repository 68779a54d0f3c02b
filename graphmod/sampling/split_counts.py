"""Turn a fit through the totals into one of the split counts themselves."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.state import State
from graphmod.diagnostics import Convergence
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.distributions.split_counts import SplitPoissonFamily

_MOST_COUNTS = 5e7
"""An open-ended run is thinned towards this many stored counts, as far as it stays converged."""
_COMPACT_ABOVE = 1000
"""A node with more counts than this is stored in 16 bits, if its totals allow."""
_THINNINGS = 6
"""The rates that are tried. Each costs a round of diagnostics."""


def with_counts(fit: Draws, model: Graph, rng: np.random.Generator, may_thin: bool) -> Draws:
    """A fit of `model`, from one of its totals. They are split at each draw."""
    split = model.joint.summable
    if may_thin:
        stored = fit.chains * fit.draws * sum(node.size for node in split)
        fit = _thinned(fit, int(stored // _MOST_COUNTS))
    draws = {node: _counts(fit, node, rng) if node in split else fit[node] for node in model.unknown}
    lines = [f"{node.name}: summed out, then an exact multinomial draw" for node in split]
    info = fit.info | {"kernels": [*fit.info.get("kernels", ()), *lines]}
    return fit.from_arrays(model, draws, info, fit.convergence)


def _thinned(fit: Draws, most: int) -> Draws:
    """One draw in `most`, or in as many short of that as leave the fit converged."""
    if most <= 1 or not fit.converged:
        return fit
    for step in np.unique(np.geomspace(2, most, _THINNINGS).astype(int))[::-1]:
        draws = {node: fit[node][:, ::step] for node in fit.model.unknown}
        convergence = Convergence.of(
            {node: draws[node] for node in fit.model.joint.free}, fit.convergence.min_ess
        )
        if not convergence.faults:
            info = fit.info | {"thin": int(fit.info["thin"] * step)}
            return fit.from_arrays(fit.model, draws, info, convergence)
    return fit


def _counts(fit: Draws, node: Node, rng: np.random.Generator) -> np.ndarray:
    """Draws of a split node, `(chain, draw, *size)`."""
    family = node.family
    assert isinstance(family, SplitPoissonFamily)
    totals = fit.model[node.name]
    rate = node.params["rate"]
    compact = node.size > _COMPACT_ABOVE and family.total.max() <= np.iinfo(np.int16).max

    def split(state: State) -> np.ndarray:
        return family.split(rng, state[totals], state.full(rate)).astype(np.int16 if compact else np.int64)

    return fit.tabulate(split, [rate, totals], what=node.title)
