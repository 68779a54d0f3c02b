"""Share observed totals out among their latent parts."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel, accept
from graphmod.kernels.multivariate.joint_parts import JointPart
from nodes.distributions.split_counts import SplitPoissonFamily


class Multinomial(Kernel):
    """The totals are read from the state, so each row may have its own.

    Children of the counts turn the draw into a Metropolis proposal. Each vector then redraws only some of its
    parts, as often as not, which keeps the acceptance rate up when the children are informative.
    """

    def __init__(self, draws: JointPart, family: SplitPoissonFamily) -> None:
        super().__init__([draws.view.node])
        self.draws, self.family = draws, family
        self.method = (
            "Metropolis step from a multinomial" if draws.view.children else "exact multinomial draw"
        )

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        family = view.own.family
        return (
            [cls(d, family) for d in JointPart.classes(view)]
            if isinstance(family, SplitPoissonFamily)
            else None
        )

    def step(self, rng: np.random.Generator, state: State) -> None:
        draws, view = self.draws, self.draws.view
        counts, rate = state.full(view.node), state.full(view.own.params["rate"])
        if not view.children:
            state[view.node] = self.family.split(rng, counts.sum(axis=-2), rate)
            return
        # Releasing each case with one fixed chance, and sharing those out again, is reversible too.
        share = 1.0 if rng.random() < 0.5 else 10 ** rng.uniform(-2, 0)
        kept = counts - rng.binomial(counts.astype(np.int64), share)
        free = np.where(np.isnan(self.family.total), share, 1.0)[..., None, None]
        proposal = kept + self.family.split(rng, (counts - kept).sum(axis=-2), rate * free)
        proposal = proposal.reshape(-1, state.rows)[draws.elements]
        old, before = state.full(draws.current), state.full(draws.log_likelihood)
        draws.put(state, proposal)
        taken = accept(rng, state.full(draws.log_likelihood) - before)
        draws.put(state, np.where(taken[:, None], proposal, old))
