"""The batched Gibbs sampler. Its rows are chains, or refits with data, masks and held values of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.joint import Joint
from graphmod.kernels.base import Kernel
from graphmod.kernels.plan import plan
from graphmod.memory import keep_heap
from graphmod.movement import Movement
from graphmod.start import start
from graphmod.state import State
from nodes.node import Node

if TYPE_CHECKING:
    from graphmod.model import Model

_RARELY = 10

Values = Mapping[Any, np.ndarray]


class Gibbs:
    """`rows` independent chains. Every array given or read has the batch axis last, of length `rows` or 1.

    - `data`: other values for observed nodes. Elements that the model has as missing stay missing. A `Setting`,
      such as `node.sides`, may be overridden too.
    - `masks`: for a node, 0 where an element's own density is left out of that row, else 1. The masked
      values must still be valid ones.
    - `hold`: values at which nodes are held, unsampled.
    - `init`: starting values, such as a posterior draw.
    """

    def __init__(
        self,
        model: Model,
        rows: int,
        rng: np.random.Generator,
        *,
        data: Values | None = None,
        masks: Values | None = None,
        hold: Values | None = None,
        init: Values | None = None,
    ) -> None:
        keep_heap()
        data, masks, hold = data or {}, masks or {}, hold or {}
        self.joint = Joint(model, masks, hold) if masks or hold else model.joint
        self.rng, self.kernels = rng, plan(self.joint)
        given: dict = {
            node: np.asarray(value, float) for node, value in {**(init or {}), **data, **hold}.items()
        }
        given |= {self.joint.masks[node]: np.asarray(mask, float) for node, mask in masks.items()}
        self._same_target = all(
            value.shape[-1] == 1 for each in (data, masks, hold) for value in each.values()
        )
        with np.errstate(all="ignore"):
            self.state: State = start(self.joint, rng, rows, given)
        self._rare: set[Kernel] = set()
        self._sweeps = 0

    def describe(self) -> list[str]:
        """A line for each kernel."""
        return [
            k.description + (f" (every {_RARELY}th sweep)" if k in self._rare else "") for k in self.kernels
        ]

    def warm_up(self, sweeps: int, tick: Callable[[], object] = lambda: None) -> None:
        """Run and adapt. Nothing adapts afterwards."""
        movement, densities, visited = Movement(), [], []
        measured = range(sweeps // 4, sweeps // 4 + min(40, sweeps // 4))
        with np.errstate(all="ignore"):
            for sweep in range(sweeps):
                for kernel in self._due():
                    if sweep in measured:
                        movement.step(kernel, self.rng, self.state)
                    else:
                        kernel.step(self.rng, self.state)
                    kernel.tune(self.state, sweep, sweeps)
                if sweep in measured:
                    movement.visit(self.state)
                if sweep in measured and self._same_target and sweep % 4 == 0:
                    visited.append(State(self.state.rows, {n: self.state[n] for n in self.joint.free}))
                    densities.append(self.joint.log_density(self.state))
                if sweep == measured.stop and len(measured) >= 10:
                    self._rare = {k for k in self.kernels if k.auxiliary and not movement.needs(k)}
                    self._rescue(np.array(densities), visited)
                tick()

    def _rescue(self, densities: np.ndarray, visited: list[State]) -> None:
        """Restart, from other chains, any that are stranded where there is far less mass than is typical.

        A low density alone does not show that: a wide mode can outweigh a narrow one that is far higher.
        """
        if len(visited) > 1:
            level, margin = densities.mean(axis=0), 30.0 + 10.0 * np.median(densities.std(axis=0))
            mass = level + self._log_volume(visited)
            stranded = ~(level > np.median(level) - margin) & ~(mass > np.median(mass) - margin)
            if stranded.any() and not stranded.all():
                donors = self.rng.choice(np.flatnonzero(~stranded), len(level))
                self.state = self.state.take(np.where(stranded, donors, np.arange(len(level))))

    def _log_volume(self, visited: list[State]) -> np.ndarray:
        """For each row, the summed log sds of the continuous elements that moved."""
        volume = np.zeros(self.state.rows)
        for node in (node for node in self.joint.free if not node.whole):
            values = np.array([state.full(node) for state in visited])
            sds = (values - values[0]).std(axis=0).reshape(-1, self.state.rows)
            volume += np.log(np.where(sds > 0, sds, 1.0)).sum(axis=0)
        return volume

    def _due(self) -> list[Kernel]:
        self._sweeps += 1
        return [k for k in self.kernels if k not in self._rare] if self._sweeps % _RARELY else self.kernels

    def sweep(self) -> State:
        """Make one sweep, and return the state, which the next sweep changes."""
        with np.errstate(all="ignore"):
            for kernel in self._due():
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
