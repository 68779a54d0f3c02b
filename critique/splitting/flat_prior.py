"""The flat prior that stands in for an element's own on the likelihood side, and the model that has it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

import nodes as nd
from critique.elements.allowed_values import allowed_domain
from critique.elements.lifted_likelihood import Lifted, fallback_scale
from critique.elements.scales import Scale, named
from critique.splitting.units import Units
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from graphmod.rewrites.rewrite import Rewrite
from nodes import Expr, Node
from nodes.distributions.flat import FlatFamily
from nodes.family import Family
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import Support, Unconstrained

_LINE = (-np.inf, np.inf)
_UNBOUNDING = {_LINE: "identity", (0.0, np.inf): "log", (0.0, 1.0): "logit"}


@dataclass(frozen=True)
class FlatPrior:
    """A constant density for `scale.function(x)`, for x in `domain`."""

    scale: Scale
    domain: tuple[float, float]

    @classmethod
    def on(cls, scale: Scale | None, part: ElementClass, state: State) -> FlatPrior:
        """Over the values that the children allow. Without a scale, on the one that has no bounds."""
        low, high = allowed_domain(part, state)
        scale = scale or named(_UNBOUNDING.get((low, high), "identity"))
        return cls(scale, (max(low, scale.domain[0]), min(high, scale.domain[1])))

    @property
    def coordinates(self) -> Unconstrained:
        return Unconstrained(*self.domain)

    def node(self, name: str, whole: bool) -> Node:
        """A scalar node with this prior."""
        plain = self.domain == _LINE and self.scale.name == "identity" and not whole
        return _Improper(name, family=FlatFamily() if plain else _FlatOnScale(self, whole))


class _FlatOnScale(Family):
    name = "flat"
    proper = has_quantile = has_draws = False
    heavy_tailed = False

    def __init__(self, prior: FlatPrior, whole: bool) -> None:
        self.support = Support("a value that the children allow", *prior.domain, whole, whole)
        self._log_slope = prior.scale.log_slope

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return self._log_slope(x)


class _Improper(Node):
    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        return keywords.pop("family"), {}


def integrable_priors(
    part: ElementClass, state: State, scale: Scale | None
) -> list[tuple[FlatPrior, np.ndarray]]:
    """Flat priors, each with the elements of `part` whose likelihood it is the first to make integrable."""
    found = []
    tried = scale or named("identity")
    for attempt in range(2):
        typical = state.full(part.current)
        good = Lifted(part, tried, typical).position(state).integrable.all(axis=1)
        if good.any():
            found.append(
                (FlatPrior.on(tried, part.view.part(part.elements[good]), state), part.elements[good])
            )
        if good.all() or scale is not None:
            break
        part = part.view.part(part.elements[~good])
        following = fallback_scale(part, typical[~good], attempt)
        if following is None or following.basis is None:
            break
        tried = following
    return found


class SplitModel:
    """The model in which the children of one unit, chosen row by row, see flat copies of its elements.

    The unit's own elements keep their prior and lose their children. `rewrite` leads to that model, and `copies`
    holds the flat node of each slot.
    """

    def __init__(self, units: Units, priors: Sequence[FlatPrior]) -> None:
        self.units = units
        self.copies = [
            prior.node(f"flat copy {i} of {node.name}", node.integer)
            for i, (prior, (node, _)) in enumerate(zip(priors, units.slots, strict=True))
        ]
        self._switches: dict[Node, np.ndarray] = {}
        replaced: dict[Expr, Expr] = {node: self._seen_by_children(node) for node in units.nodes}
        detached = Rewrite.changing(units.model, replaced=replaced)
        self.rewrite = detached.then(Rewrite.adding(detached.after, units.nodes))

    def _seen_by_children(self, node: Node) -> Expr:
        slots = zip(self.copies, self.units.slots, strict=True)
        mine = [(copy, places) for copy, (owner, places) in slots if owner is node]
        if node.size == 1:
            return mine[0][0].reshape(node.shape)
        switches = [nd.Bernoulli(f"switch to {copy.name}", p=0.5, size=node.shape) for copy, _ in mine]
        self._switches.update(zip(switches, (places for _, places in mine), strict=True))
        copied = [copy * switch for (copy, _), switch in zip(mine, switches, strict=True)]
        return reduce(add, copied, node * (1 - reduce(add, switches)))

    def switches(self, rows: np.ndarray) -> dict[Node, np.ndarray]:
        """The values to hold so that each row splits the unit given for it."""
        return {
            switch: (np.arange(switch.size)[:, None] == places[rows]).reshape(*switch.shape, len(rows))
            for switch, places in self._switches.items()
        }

    def start_of_copies(self, origin: State, rows: np.ndarray) -> dict[Node, np.ndarray]:
        """Each row's copies start at the values of the unit given for it."""
        return {
            copy: origin.full(node).reshape(node.size, -1)[places[rows], np.arange(len(rows))]
            for copy, (node, places) in zip(self.copies, self.units.slots, strict=True)
        }
