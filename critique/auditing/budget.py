"""How many refits an audit can afford by default. The answer depends on the fit alone, not on the machine."""

from __future__ import annotations

import numpy as np

from critique.shared import budgets
from critique.shared.refits import Refit
from graphmod import Posterior
from graphmod.rewrites.rewrite import Rewrite

_LARGEST_REFITTED = 20_000
"""No refit of a model with more values than this fits in the budget, so its cost is not measured."""
_SWEEPS_PER_REFIT = 12_000
"""Summed over its chains and its share of the controls."""
_CHAINS, _TUNING, _METERED = 4, 40, 10
"""The cost of a sweep is measured on this many chains, after these sweeps and over these."""


def affordable_refits(post: Posterior) -> int:
    """The allowance over the cost of one refit, which is measured in a few sweeps."""
    if post.model.size > _LARGEST_REFITTED:
        return 0
    refit = Refit(Rewrite.none(post.model), post.state(post.spaced(_CHAINS)), np.random.default_rng(0))
    refit.warm_up(_TUNING)
    return budgets.AUDIT_REFITS.allows(_SWEEPS_PER_REFIT * refit.work_per_sweep(_METERED))
