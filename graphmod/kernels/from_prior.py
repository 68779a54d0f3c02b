"""Draws from the prior, for a node that nothing depends on."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel


class FromPrior(Kernel):
    method = "exact draw from its prior"

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        own = view.own
        alone = not view.children and own.mask is None and view.free.all()
        return [cls([view.node])] if alone and own.family.proper and own.family.has_draws else None

    def step(self, rng: np.random.Generator, state: State) -> None:
        state[self.nodes[0]] = state.draw(rng, self.nodes[0])
