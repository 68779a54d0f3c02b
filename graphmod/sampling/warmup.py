"""The Gibbs sampler's warm-up: tune the kernels, thin out those that gain little, and restart stranded chains."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.runtime import threads
from graphmod.structure.joint import Joint
from nodes.node import Node

_WORTHWHILE = 0.2
"""An auxiliary kernel is not needed in every sweep if it makes less than this share of the squared movement."""
_MOBILE = 0.35
"""Nor if, without it, one minus the lag-one autocorrelation would still be above this."""
_MOST_MEASURED = 40
"""Sweeps in which the kernels are watched. That slows them, and this many give a usable variance."""
_FEWEST_MEASURED = 10
"""Nothing is decided from fewer."""
_DENSITY_EVERY = 4
"""The joint density is a pass over the whole model, so it is taken once in this many sweeps."""
_STRANDED_DROP = 30.0
"""A chain is stranded only if its log density is this far below the typical one: a negligible mass."""
_STRANDED_SDS = 10.0
"""And further by this many sds of the log density within a chain, which grow with the model."""


class Sampler(Protocol):
    """What the warm-up reads and changes in a `Gibbs`."""

    joint: Joint
    rng: np.random.Generator
    state: State
    kernels: list[Kernel]
    rare: list[bool]
    same_target: bool

    def due(self) -> list[Kernel]: ...


def warm_up(samplers: Sequence[Sampler], sweeps: int, tick: Callable[[], object]) -> None:
    """Run and adapt samplers of one model side by side. What is decided from the chains is decided from them all."""
    measured = range(sweeps // 4, sweeps // 4 + min(_MOST_MEASURED, sweeps // 4))
    watches = [_Watch(sampler, sweeps, measured) for sampler in samplers]
    with np.errstate(all="ignore"):
        for sweep in range(sweeps):
            threads.each(partial(_Watch.sweep, number=sweep), watches)
            if sweep == measured.stop and len(measured) >= _FEWEST_MEASURED:
                for place, kernel in enumerate(samplers[0].kernels):
                    rare = kernel.auxiliary and not _is_needed([watch.gains(place) for watch in watches])
                    for sampler in samplers:
                        sampler.rare[place] = rare
                _rescue(watches)
            tick()


class _Watch:
    """What one sampler did in the `measured` sweeps: each kernel's squared jumps, and where the chains went."""

    def __init__(self, sampler: Sampler, sweeps: int, measured: range) -> None:
        self.sampler = sampler
        self.sweeps = sweeps
        self.measured = measured
        self._jumps: dict[tuple[Kernel | None, Node], np.ndarray] = {}
        """By auxiliary kernel, or under None for all the others."""
        self._visits: dict[Node, list[np.ndarray]] = {
            node: [] for kernel in sampler.kernels if kernel.auxiliary for node in kernel.nodes
        }
        self._positive = {node for node in self._visits if node.range[0].min() >= 0 and not node.integer}
        self.densities: list[np.ndarray] = []
        self._states: list[dict[Node, np.ndarray]] = []

    def sweep(self, number: int) -> None:
        sampler = self.sampler
        state = self.sampler.state
        measuring = number in self.measured
        for kernel in sampler.due():
            before = {node: self._read(node) for node in kernel.nodes if measuring and node in self._visits}
            kernel.step(sampler.rng, state)
            for node, old in before.items():
                key = kernel if kernel.auxiliary else None, node
                self._jumps[key] = self._jumps.get(key, 0.0) + (self._read(node) - old) ** 2
            kernel.tune(state, number, self.sweeps)
        if not measuring:
            return
        for node, visits in self._visits.items():
            visits.append(self._read(node))
        if sampler.same_target and number % _DENSITY_EVERY == 0:
            self._states.append({node: state.full(node) for node in sampler.joint.free if not node.integer})
            self.densities.append(sampler.joint.log_density(state))

    def _read(self, node: Node) -> np.ndarray:
        value = self.sampler.state.full(node)
        return np.log(value) if node in self._positive else value

    def gains(self, place: int) -> np.ndarray:
        """A kernel's share of the movement, and the mobility without it, as `(2, elements, rows)`."""
        kernel = self.sampler.kernels[place]
        found = []
        for node in kernel.nodes:
            own, main = (self._jumps.get((key, node), 0.0) for key in (kernel, None))
            spread = 2 * len(self._visits[node]) * np.var(self._visits[node], axis=0, ddof=1)
            share = np.divide(own, own + main)
            mobility = np.minimum(main / spread, 1.0)
            found.append(np.reshape(np.broadcast_arrays(share, mobility), (2, -1, self.sampler.state.rows)))
        return np.nan_to_num(np.concatenate(found, axis=1))

    def log_volume(self) -> np.ndarray:
        """For each row, the summed log sds of the continuous elements that moved."""
        volume = np.zeros(self.sampler.state.rows)
        for node in self._states[0]:
            values = np.array([state[node] for state in self._states])
            sds = (values - values[0]).std(axis=0).reshape(-1, len(volume))
            volume += np.log(np.where(sds > 0, sds, 1.0)).sum(axis=0)
        return volume


def _is_needed(gains: list[np.ndarray]) -> bool:
    """Whether, on average over rows, some element gains from a kernel and would be slow without it."""
    share, mobility = np.concatenate(gains, axis=-1).mean(axis=-1)
    return bool(((share >= _WORTHWHILE) & (mobility < _MOBILE)).any())


def _rescue(watches: list[_Watch]) -> None:
    """Restart, from other chains, any that are stranded where there is far less mass than is typical.

    A low density alone does not show that: a wide mode can outweigh a narrow one that is far higher.
    """
    if len(watches[0].densities) < 2:
        return
    densities = np.hstack([watch.densities for watch in watches])
    level = densities.mean(axis=0)
    margin = _STRANDED_DROP + _STRANDED_SDS * np.median(densities.std(axis=0))
    mass = level + np.concatenate([watch.log_volume() for watch in watches])
    stranded = ~(level > np.median(level) - margin) & ~(mass > np.median(mass) - margin)
    if stranded.any() and not stranded.all():
        samplers = [watch.sampler for watch in watches]
        donors = samplers[0].rng.choice(np.flatnonzero(~stranded), len(level))
        edges = np.cumsum([sampler.state.rows for sampler in samplers])[:-1]
        sources = np.split(np.where(stranded, donors, np.arange(len(level))), edges)
        for node in samplers[0].joint.free:
            values = np.concatenate([sampler.state.full(node) for sampler in samplers], axis=-1)
            for sampler, rows in zip(samplers, sources, strict=True):
                sampler.state[node] = values.take(rows, axis=-1)
