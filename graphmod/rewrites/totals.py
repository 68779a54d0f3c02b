"""Split counts that nothing depends on are summed out: the model is fitted and checked through their totals.

Sums of independent Poisson counts are Poisson, and given its sum a vector of them is multinomial. So the
counts can be drawn afterwards, exactly, and need never slow a chain down.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from graphmod.analysis.owner_sums import linear
from graphmod.diagnostics import Convergence
from graphmod.runtime.memory import require_memory
from nodes import Node, Poisson
from nodes.distributions.split_counts import SplitPoissonFamily

if TYPE_CHECKING:
    from graphmod.model import Model
    from graphmod.posterior import Posterior
    from graphmod.sampling.run import SampleOptions

_MOST_COUNTS = 5e7
"""An open-ended run is thinned towards this many stored counts, as far as it stays converged."""


def summable(model: Model) -> dict[Node, SplitPoissonFamily]:
    """The split counts that have no children."""
    return {
        node: node.family
        for node in model.stochastic
        if isinstance(node.family, SplitPoissonFamily) and not model.joint.children[node]
    }


def summed_model(model: Model) -> Model:
    """The model with an observed Poisson node of totals, of the same name, for each summable node."""
    split = summable(model)
    totals = []
    for node, family in split.items():
        rows = sparse.csr_array(
            sparse.kron(sparse.eye_array(family.total.size), np.ones((1, node.shape[-1])))
        )
        rate = linear(rows, node.params["rate"]).reshape(family.total.shape)
        totals.append(Poisson(node.name, rate=rate, observed=family.total, labels=node.labels[:-1] or None))
    return type(model)([each for each in model.nodes.values() if each.variables.isdisjoint(split)], totals)


def summed(post: Posterior) -> Posterior:
    """The same fit, for `summed_model`. All other nodes are shared with the original."""
    split = {node.name for node in summable(post.model)}
    if not split:
        return post
    model = summed_model(post.model)
    draws = {n: post[n.name].sum(axis=-1) if n.name in split else post[n] for n in model.unknown}
    return post.from_arrays(model, draws, post.info, post.convergence)


def sample_summed(
    model: Model, request: SampleOptions, sample: Callable[[Model, SampleOptions], Posterior]
) -> Posterior:
    """Fit `summed_model` with `sample`, then split the totals at each draw."""
    split, rng = summable(model), np.random.default_rng(request.seed)
    size = sum(node.size for node in split)
    init = {key: value for key, value in request.init.items() if model[key] not in split}
    # R-hat needs some hundreds of draws of each chain, so few chains keep the stored counts few.
    chains = request.chains or (4 if size > 10_000 else None)
    fit = sample(summed_model(model), replace(request, seed=rng, init=init, chains=chains))
    if not request.draws:
        fit = _thinned(fit, int(fit.chains * fit.draws * size // _MOST_COUNTS))
    draws = {
        node: _counts(fit, node, split[node], rng) if node in split else fit[node] for node in model.unknown
    }
    lines = [f"{node.name}: summed out, then an exact multinomial draw" for node in split]
    info = fit.info | {"kernels": [*fit.info.get("kernels", ()), *lines]}
    return fit.from_arrays(model, draws, info, fit.convergence)


def _thinned(fit: Posterior, most: int) -> Posterior:
    for step in np.unique(np.geomspace(2, most, 6).astype(int))[::-1] if most > 1 and fit.converged else ():
        draws = {node: fit[node][:, ::step] for node in fit.model.unknown}
        convergence = Convergence.of(
            {node: draws[node] for node in fit.model.joint.free}, fit.convergence.min_ess
        )
        if not convergence.faults:
            return fit.from_arrays(
                fit.model, draws, fit.info | {"thin": int(fit.info["thin"] * step)}, convergence
            )
    return fit


def _counts(fit: Posterior, node: Node, family: SplitPoissonFamily, rng: np.random.Generator) -> np.ndarray:
    """Draws of a split node, `(chain, draw, *size)`, as 16-bit integers if it is large and they fit."""
    totals, rate, count = fit.model[node.name], node.params["rate"], fit.chains * fit.draws
    small = node.size > 1000 and family.total.max() < 2**15
    require_memory(
        count * node.size / (4 if small else 1), f"{count:,} draws of {node.title}", "Ask for fewer."
    )
    counts = np.zeros((count, *node.shape), dtype=np.int16 if small else np.int64)
    with np.errstate(all="ignore"):
        for place, state in fit.states(np.arange(count), rate, totals):
            counts[place] = np.moveaxis(family.split(rng, state[totals], state.full(rate)), -1, 0)
    return counts.reshape(fit.chains, fit.draws, *node.shape)
