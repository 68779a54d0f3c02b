"""What the engines that work on the unconstrained density share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from graphmod.runtime.memory import CHUNK_VALUES
from graphmod.sampling.engine import Engine
from graphmod.sampling.gibbs import Values
from graphmod.sampling.unconstrained.density import FreeDensity
from graphmod.structure.graph import Graph
from nodes import Node


class BlockEngine(Engine):
    """Makes points a block at a time, and hands them out as draws of the nodes one by one."""

    name = ""

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        super().__init__(model, chains, rng, init)
        self.density = FreeDensity(model, self.name, rng, init)
        self.drawn = 0
        self._waiting: Iterator[dict[Node, np.ndarray]] = iter(())

    def block(self) -> np.ndarray:
        """The next points of every chain, of shape `(size, draws, chains)`."""
        raise NotImplementedError

    def draw(self) -> dict[Node, np.ndarray]:
        draw = next(self._waiting, None)
        if draw is None:
            self._waiting = self._as_draws(self.block())
            draw = next(self._waiting)
        self.drawn += 1
        return draw

    def _as_draws(self, points: np.ndarray) -> Iterator[dict[Node, np.ndarray]]:
        step = max(1, CHUNK_VALUES // (self.chains * max(node.size for node in self.model.stochastic)))
        for first in range(0, points.shape[1], step):
            values = self.density.draws(self.rng, points[:, first : first + step].reshape(len(points), -1))
            for row in range(0, min(step, points.shape[1] - first) * self.chains, self.chains):
                yield {node: value[..., row : row + self.chains].copy() for node, value in values.items()}
