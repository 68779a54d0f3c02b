"""Normal hierarchies, whose effects can be integrated out exactly.

Given the hyperparameters, the data are m + B z + e, for standardised effects z and independent normal errors e.
That form stays valid where the sd of some effects is 0.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from critique.surprises.statistic_law import StatisticLaw, is_affine
from graphmod.analysis.state import State
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.distributions.normal import NormalFamily

Values = Mapping[Node, np.ndarray]
_MOST_WORK = 3e7
"""A limit on data x effects², the cost of one evaluation."""


@dataclass(frozen=True, eq=False)
class NormalHierarchy:
    """Values of the roots have the batch axis last: of length 1, unless a method takes several rows."""

    effects: list[Node]
    data: list[Node]

    @classmethod
    def of(cls, model: Graph, roots: list[Node]) -> NormalHierarchy | None:
        """The hierarchy, if all below the roots is normal, with effects that enter the means alone, linearly."""
        below = [node for node in model.stochastic if node not in roots]
        found = cls([n for n in below if n.observed is None], [n for n in below if n.observed is not None])
        normal = all(
            type(node.family) is NormalFamily
            and node.censoring is None
            and node.params["sd"].variables.isdisjoint(found.effects)
            for node in below
        )
        sampled = any(node in model.joint.free for node in found.data)
        small = sum(node.size for node in found.data) * (1 + found.count) ** 2 <= _MOST_WORK
        return found if normal and small and not sampled and found.is_linear_in(found.effects) else None

    @property
    def count(self) -> int:
        return sum(node.size for node in self.effects)

    def is_linear_in(self, nodes: Collection[Node]) -> bool:
        return all(is_affine(node.params["mean"], nodes) for node in (*self.effects, *self.data))

    def state(self, roots: Values, z: np.ndarray) -> State:
        """The effects, from standardised values of shape `(count, rows)`."""
        observed = {node: node.observed[..., None] for node in self.data if node.observed is not None}
        state = State(z.shape[1], {**observed, **roots})
        first = 0
        for node in self.effects:
            own = z[first : first + node.size].reshape(*node.shape, -1)
            state[node] = state[node.params["mean"]] + state[node.params["sd"]] * own
            first = first + node.size
        return state

    def stacked(self, values: Values) -> np.ndarray:
        """Arrays for the observed nodes as one matrix, with a row for each datum that is not missing."""
        rows = max(value.shape[-1] for value in values.values())
        return np.vstack([np.broadcast_to(values[n], (*n.shape, rows))[~n.missing] for n in self.data])

    def weights(self, law: StatisticLaw) -> np.ndarray:
        """The weight of each datum in the statistic's leading part, as a column."""
        return self.stacked({n: law.leading[..., None] if n is law.node else np.zeros(1) for n in self.data})

    def batched_parts(self, roots: Values, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors' sds, then the data minus m, and B, both in units of those sds. The batch axis comes first."""
        width = self.count + 1
        repeated = {node: np.repeat(value, width, axis=-1) for node, value in roots.items()}
        state = self.state(repeated, np.tile(np.eye(self.count, width, 1), rows))
        means = self.stacked({node: state.full(node.params["mean"]) for node in self.data})
        means = means.reshape(-1, rows, width).transpose(1, 0, 2)
        sds = self.stacked({node: state.full(node.params["sd"])[..., ::width] for node in self.data}).T
        data = self.stacked({node: state[node] for node in self.data}).T
        return sds, (data - means[..., 0]) / sds, (means[..., 1:] - means[..., :1]) / sds[..., None]

    def parts(self, roots: Values) -> list[np.ndarray]:
        """The same for one value of the roots, without the batch axis."""
        return [each[0] for each in self.batched_parts(roots, 1)]

    def log_likelihood(self, roots: Values, ignored: np.ndarray | None = None) -> float:
        """The integrated likelihood, up to a constant, of what the data say apart from the `ignored` columns."""
        sds, residuals, design = self.parts(roots)
        if not ((sds > 0).all() and np.isfinite(residuals).all() and np.isfinite(design).all()):
            return -np.inf
        total = -np.log(sds).sum()
        if ignored is not None:
            basis, triangle = np.linalg.qr(ignored / sds[:, None])
            residuals, design = (each - basis @ (basis.T @ each) for each in (residuals, design))
            total -= np.log(np.abs(np.diag(triangle))).sum()
        left, singular, _ = np.linalg.svd(design, full_matrices=False)
        along = left.T @ residuals
        squares = ((residuals - left @ along) ** 2).sum() + (along**2 / (1 + singular**2)).sum()
        return float(total - 0.5 * (np.log1p(singular**2).sum() + squares))

    def conditional(self, roots: Values) -> tuple[np.ndarray, np.ndarray]:
        """The mean of z given the data, as a column, and a square root of its covariance."""
        _, residuals, design = self.parts(roots)
        root = np.linalg.inv(np.linalg.qr(np.vstack([design, np.eye(self.count)]), mode="r"))
        return (root @ (root.T @ (design.T @ residuals)))[:, None], root
