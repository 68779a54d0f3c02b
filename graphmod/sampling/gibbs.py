"""The batched Gibbs sampler. Its rows are chains, or refits with data, masks and held values of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.plan import plan
from graphmod.runtime.memory import keep_heap
from graphmod.sampling.start import start
from graphmod.sampling.warmup import warm_up
from graphmod.structure.graph import Graph
from graphmod.structure.joint import Joint
from nodes.node import Node

_RARELY = 10
"""A kernel that is little needed runs once in this many sweeps."""

Values = Mapping[Any, np.ndarray]


class Gibbs:
    """`rows` independent chains. Every array given or read has the batch axis last, of length `rows` or 1.

    - `data`: other values for observed nodes. Elements that the model has as missing stay missing. A `Setting`,
      such as the ends of censored data, may be overridden too.
    - `masks`: for a node, 0 where an element's own density is left out of that row, else 1. The masked
      values must still be valid ones.
    - `hold`: values at which nodes are held, unsampled.
    - `init`: starting values, such as a posterior draw.
    """

    def __init__(
        self,
        model: Graph,
        rows: int,
        rng: np.random.Generator,
        *,
        data: Values | None = None,
        masks: Values | None = None,
        hold: Values | None = None,
        init: Values | None = None,
    ) -> None:
        keep_heap()
        data = data or {}
        masks = masks or {}
        hold = hold or {}
        self.joint = Joint(model.joint.parents, masks, hold) if masks or hold else model.joint
        self.rng = rng
        self.kernels = plan(self.joint)
        given: dict = {
            node: np.asarray(value, float) for node, value in {**(init or {}), **data, **hold}.items()
        }
        given |= {self.joint.masks[node]: np.asarray(mask, float) for node, mask in masks.items()}
        self.same_target = all(
            value.shape[-1] == 1 for each in (data, masks, hold) for value in each.values()
        )
        with np.errstate(all="ignore"):
            self.state: State = start(self.joint, rng, rows, given)
        self.rare = [False] * len(self.kernels)
        """Which kernels the warm-up found to be little needed."""
        self._sweeps = 0

    def describe(self) -> list[str]:
        """A line for each kernel."""
        return [
            f"{kernel.description} (every {_RARELY}th sweep)" if rare else kernel.description
            for kernel, rare in zip(self.kernels, self.rare, strict=True)
        ]

    def warm_up(self, sweeps: int, tick: Callable[[], object] = lambda: None) -> None:
        """Run and adapt. Nothing adapts afterwards."""
        warm_up([self], sweeps, tick)

    def due(self) -> list[Kernel]:
        """Begin a sweep, and return its kernels."""
        self._sweeps += 1
        if self._sweeps % _RARELY == 0:
            return self.kernels
        return [kernel for kernel, rare in zip(self.kernels, self.rare, strict=True) if not rare]

    def sweep(self) -> State:
        """Make one sweep, and return the state, which the next sweep changes."""
        with np.errstate(all="ignore"):
            for kernel in self.due():
                kernel.step(self.rng, self.state)
        return self.state

    def sweeps(self, count: int) -> Iterator[State]:
        """Make `count` sweeps, yielding the state after each."""
        return (self.sweep() for _ in range(count))

    def improper(self) -> dict[Node, np.ndarray]:
        """Elements that were left where they started because their full conditional is not integrable.

        Masks have shape `(size, rows)` or `(size, 1)`. Only exact kernels can tell; others drift.
        """
        found: dict[Node, np.ndarray] = {}
        for kernel in self.kernels:
            for node, mask in kernel.improper().items():
                found[node] = found.get(node, False) | mask
        return found
