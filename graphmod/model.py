"""A model, and what a user can do with one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.kernels.plan import plan
from graphmod.posterior import Posterior
from graphmod.rewrites.forms import standard_form
from graphmod.runtime.memory import require_memory
from graphmod.sampling.run import SampleOptions, sample
from graphmod.structure.graph import Graph

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Graph):
    """The given nodes and all their ancestors. Give the observed nodes, and any others that nothing uses.

    `model["theta"]` looks a node up by name; `model.nodes` holds them all, parents first.
    """

    def plot(self) -> Figure:
        """Draw the graph."""
        from graphmod.drawing import draw_model

        return draw_model(self)

    def simulate(self, *, seed: Any = None, draws: int | None = None) -> dict[str, np.ndarray]:
        """Draw every node, data too, from the prior. With `draws`, arrays gain a first axis of that length."""
        require_memory(
            2 * self.footprint * (draws or 1), f"Simulating {draws or 1:,} draws", "Ask for fewer at a time."
        )
        state = self.prior_state(np.random.default_rng(seed), 1 if draws is None else draws)
        with np.errstate(all="ignore"):
            values = {name: np.moveaxis(state.full(node), -1, 0).copy() for name, node in self.nodes.items()}
        return values if draws is not None else {name: value[0] for name, value in values.items()}

    def sample(
        self,
        *,
        seed: Any = None,
        sampler: str = "gibbs",
        min_ess: float = 1000,
        draws: int | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        init: Mapping[Any, Any] | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior.

        `draws` is per chain. Without it, sampling goes on until every element has a bulk effective sample
        size of `min_ess` and an R-hat of at most 1.01; at 50,000 sweeps per chain it stops with a warning
        that names the nodes at fault. `init` maps nodes or names to starting values, for all chains or with
        a first axis of chains. A progress bar appears on long runs unless `progress` says otherwise.
        Ctrl-C returns the draws made so far.
        """
        options = SampleOptions(seed, sampler, min_ess, draws, chains, warmup, init or {}, progress)
        return Posterior.copy_of(sample(self, options))

    def kernels(self) -> str:
        """The steps of one sweep of the `gibbs` sampler, a line each."""
        fitted = standard_form(self).after
        return "\n".join(kernel.description for kernel in plan(fitted.joint))
