"""The `nuts` sampler: NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014) on the graph, traced by JAX."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from graphmod.diagnostics import ConvergenceWarning
from graphmod.runtime.extras import require
from graphmod.sampling.divergences import DIVERGING, Tally
from graphmod.sampling.gibbs import Values
from graphmod.sampling.unconstrained.base import BlockEngine
from graphmod.structure.graph import Graph


class NutsEngine(BlockEngine):
    """Each chain tunes its own step size and diagonal mass matrix during warm-up."""

    name = "nuts"

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        super().__init__(model, chains, rng, init)
        require("numpyro", "nuts")
        from graphmod.sampling.unconstrained.nuts_chains import Chains

        self._chains = Chains(self.density, self.density.starts(rng, chains, init), rng)
        self._diverged: list[np.ndarray] = []
        self._saturated: list[np.ndarray] = []

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        self._chains.begin(sweeps)
        for first in range(0, sweeps, self._chains.block):
            count = min(self._chains.block, sweeps - first)
            self._chains.advance(count)
            for _ in range(count):
                tick()

    def block(self) -> np.ndarray:
        points, diverged, saturated = self._chains.advance(self._chains.block)
        self._diverged.extend(diverged)
        self._saturated.extend(saturated)
        return points

    def draw(self) -> dict[Any, np.ndarray]:
        draw = super().draw()
        return {**draw, DIVERGING: self._diverged[self.drawn - 1]}

    def info(self) -> dict[str, Any]:
        tally = Tally(int(np.sum(self._diverged[: self.drawn])), self.drawn * self.chains)
        for problem in tally.problems:
            warnings.warn(f"{problem}.", ConvergenceWarning, stacklevel=4)
        return {
            "divergences": tally.diverged,
            "at_max_depth": int(np.sum(self._saturated[: self.drawn])),
            "step_size": self._chains.step_sizes(),
            "problems": tally.problems,
        }
