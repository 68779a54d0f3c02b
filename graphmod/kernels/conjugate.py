"""Exact draws from a normal, gamma or beta full conditional, truncated ones too."""

from __future__ import annotations

from functools import reduce

import numpy as np

from graphmod.analysis.closed_forms import ClosedLaw
from graphmod.analysis.conditionals import full_conditional
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.slice import Slice
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.node import Node
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import uniform_tails
from nodes.restricted import Truncated


def _all_positive(value: np.ndarray) -> bool:
    return bool(np.minimum.reduce(value, None) > 0 and np.maximum.reduce(value, None) < np.inf)


class Conjugate(Kernel):
    """Where the closed form is not a distribution, as for an sd with one child, a slice step stands in."""

    def __init__(self, part: ElementClass, law: ClosedLaw) -> None:
        super().__init__([part.node])
        self.part = part
        self.law = law
        self._stand_in = Slice(part)
        self._params = {name: ops.broadcast(value, (part.count,)) for name, value in law.params.items()}
        self._doubtful = [
            name
            for name, value in law.params.items()
            if law.family.parameters[name].lower == 0
            and not (isinstance(value, Constant) and _all_positive(value.batched))
        ]
        self._fixed_bounds = all(isinstance(end, Constant) for end in part.bounds)
        with np.errstate(all="ignore"):
            self._cuts = law.cuts(part.bounds[0].range[1], part.bounds[1].range[0])
        self._improper = np.zeros((part.count, 1), dtype=bool)
        name = law.family.name.lower()
        self.method = f"exact truncated {name} draw" if self._cuts else f"exact {name} draw"

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        if view.own.family.constrained:
            return None
        kernels: list[Kernel] = []
        for part in view.independent_parts:
            law = full_conditional(part)
            if law is None:
                return None
            kernels.append(cls(part, law))
        return kernels or None

    def step(self, rng: np.random.Generator, state: State) -> None:
        part = self.part
        law = self.law
        params = state.each(self._params)
        failed = None
        if not all(_all_positive(params[name]) for name in self._doubtful):
            failed = ~reduce(
                np.logical_and, (law.family.valid_parameter(NUMPY, *each) for each in params.items())
            )
            params = {name: np.where(failed, 1.0, value) for name, value in params.items()}
        g = law.family.draw(rng, (part.count, state.rows), **params)
        x = law.basis.inverse(self._confined(rng, state, g, params) if self._cuts else g)
        if failed is not None:
            if not self._cuts and (part.prior.mask is not None or not part.prior.family.proper):
                self._improper = self._improper | failed
                x = np.where(failed, state[part.current], x)
            else:
                x = np.where(failed, self._stand_in.propose(rng, state), x)
        state.put(part.node, part.elements, x)

    def _confined(
        self, rng: np.random.Generator, state: State, g: np.ndarray, params: dict[str, np.ndarray]
    ) -> np.ndarray:
        """Redraw, by inversion, the values that fell outside the bounds."""
        cuts = self._cuts if self._fixed_bounds else self.law.cuts(*(state[end] for end in self.part.bounds))
        outside = (g <= cuts.get("lower", -np.inf)) | (g >= cuts.get("upper", np.inf))
        if outside.any():
            picked = {
                name: np.broadcast_to(value, g.shape)[outside] for name, value in (params | cuts).items()
            }
            level = uniform_tails(rng, (int(outside.sum()),))
            g[outside] = Truncated(self.law.family, tuple(cuts)).quantile(*level, **picked)
        return g

    def improper(self) -> dict[Node, np.ndarray]:
        return self.part.marked(self._improper)
