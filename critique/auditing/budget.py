"""How many refits an audit can afford by default. The answer depends on the fit alone, not on the machine."""

from __future__ import annotations

import numpy as np

from graphmod import Posterior
from graphmod.analysis.state import MeteredState
from graphmod.sampling.gibbs import Gibbs

_LARGEST_REFITTED = 20_000
_WORK = 3e10
"""Of the order of a minute."""
_SWEEPS_PER_REFIT = 12_000
"""Summed over its chains and its share of the controls."""
_CHAINS, _TUNING, _METERED = 4, 40, 10


def affordable_refits(post: Posterior) -> int:
    """The allowance over the cost of one refit, which is measured in a few sweeps."""
    model = post.model
    if model.size > _LARGEST_REFITTED:
        return 0
    start = post.state(post.spaced(_CHAINS))
    gibbs = Gibbs(model, start.rows, np.random.default_rng(0), init={n: start[n] for n in model.unknown})
    gibbs.warm_up(_TUNING)
    gibbs.state = metered = MeteredState(start.rows, gibbs.state.variables())
    for _ in range(_METERED):
        gibbs.sweep()
    return int(_WORK // (_SWEEPS_PER_REFIT * max(metered.work / (_METERED * start.rows), 1.0)))
