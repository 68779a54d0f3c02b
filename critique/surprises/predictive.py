"""Replicate a statistic under a reference, and measure where the observed value falls."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from critique.shared.settling import Limits, judge_draws
from critique.shared.simulation import simulate
from critique.surprises.replicas import Replicas
from critique.surprises.statistic_law import StatisticLaw
from graphmod.analysis.state import State
from graphmod.structure.graph import Graph
from nodes import Expr, Node
from nodes.numerics.backend import NUMPY

_LIMITS = Limits(rhat=1.2, drift=4.5)
"""The chains are many and short, and each adds little, so R-hat may be high; a common drift may not."""
_SHORTEST_COMPARED = 20
"""In a shorter run, R-hat would only measure the autocorrelation."""


class Predictive:
    """Gathers replicates a batch at a time. Rows are independent chains, which gives honest standard errors.

    Each draw gives the probabilities of the lower and the upper tail, cut at the observed value or at its
    distance on either side of `centre`. They are exact given the parameters under a `law`, and else 0 or 1.
    """

    def __init__(
        self,
        model: Graph,
        statistic: Expr,
        law: StatisticLaw | None,
        centre: float | None,
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self.model = model
        self.statistic = statistic
        self.law = law
        self.centre = centre
        self.rows = rows
        self.rng = rng
        self.clear()

    def __len__(self) -> int:
        return len(self._found)

    def clear(self) -> None:
        """Treat the batches so far as warm-up."""
        self._found: list = []
        self._moments: list = []
        self._scalars: list = []

    def extend(self, batches: Iterable[dict[Node, np.ndarray]]) -> None:
        """Replicate the statistic at these further values of the held nodes."""
        statistic = self.statistic
        law = self.law
        centre = self.centre
        rows = self.rows
        data = {n: n.observed[..., None] for n in self.model.stochastic if n.observed is not None}
        found = self._found
        watched = self._scalars
        for held in batches:
            replica = simulate(self.model, self.rng, rows, held)
            observed = State(rows, data | held).full(statistic)
            replicated = replica.full(statistic)
            low, high = (
                (observed, observed)
                if centre is None
                else (centre + side * np.abs(observed - centre) for side in (-1, 1))
            )
            if law is None:
                slack = 1e-12 * np.abs(observed)
                tails = replicated <= low + slack, replicated >= high - slack
            else:
                moments = replica.full(law.means), replica.full(law.sds)
                tails = law.tails(NUMPY, low[0], *moments)[0], law.tails(NUMPY, high[0], *moments)[1]
                self._moments.append(moments)
            found.append([observed, replicated, *tails])
            watched.append([np.broadcast_to(value, rows) for node, value in held.items() if not node.shape])

    @property
    def drifts(self) -> bool:
        """Whether a tail or a scalar parameter differs between chains, or between the halves of the run."""
        watched = np.concatenate(
            [np.array(self._found)[:, 2:], np.reshape(self._scalars, (len(self), -1, self.rows))], 1
        )
        above = watched > np.median(watched, axis=(0, 2), keepdims=True)
        return not judge_draws(
            above, _LIMITS if len(self) >= _SHORTEST_COMPARED else Limits(drift=_LIMITS.drift)
        )

    def replicas(self) -> Replicas:
        """What has been found so far."""
        observed, replicated, lower, upper = np.array(self._found, dtype=float).transpose(1, 0, 2)
        tails = np.mean([lower, upper, np.minimum(lower + upper, 1.0)], axis=1)
        moments = [np.hstack(each) for each in zip(*self._moments, strict=True)]
        return Replicas(self.law, self.centre, observed.ravel(), replicated.ravel(), tails, moments)
