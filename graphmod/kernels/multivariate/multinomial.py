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

    def __init__(self, part: JointPart, family: SplitPoissonFamily) -> None:
        super().__init__([part.view.node])
        self.part = part
        self.family = family
        self.method = "Metropolis step from a multinomial" if part.view.children else "exact multinomial draw"

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        family = view.own.family
        return (
            [cls(part, family) for part in JointPart.classes(view)]
            if isinstance(family, SplitPoissonFamily)
            else None
        )

    def step(self, rng: np.random.Generator, state: State) -> None:
        part = self.part
        view = self.part.view
        counts = state.full(view.node)
        rate = state.full(view.own.params["rate"])
        if not view.children:
            state[view.node] = self.family.split(rng, counts.sum(axis=-2), rate)
            return
        # Releasing each case with one fixed chance, and sharing those out again, is reversible too.
        share = 1.0 if rng.random() < 0.5 else 10 ** rng.uniform(-2, 0)
        kept = counts - rng.binomial(counts.astype(np.int64), share)
        free = np.where(np.isnan(self.family.total), share, 1.0)[..., None, None]
        proposal = kept + self.family.split(rng, (counts - kept).sum(axis=-2), rate * free)
        proposal = proposal.reshape(-1, state.rows)[part.elements]
        old = state.full(part.current)
        before = state.full(part.log_likelihood)
        part.put(state, proposal)
        taken = accept(rng, state.full(part.log_likelihood) - before)
        part.put(state, np.where(taken[:, None], proposal, old))
