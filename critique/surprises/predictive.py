"""Replicate a statistic under a reference, and measure where the observed value falls."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from critique.shared.simulation import simulate
from critique.surprises.statistic_law import StatisticLaw
from graphmod import Model
from graphmod.analysis.state import State
from nodes import Expr, Node
from nodes.numerics.backend import NUMPY

_GRID, _MIXTURE_VALUES = 81, 25_000
_DRIFT = 4.5
"""Standard errors by which the two halves of a run may differ."""


class Predictive:
    """Arrays are `(batches, rows)`. Rows are independent chains, which gives honest standard errors.

    `tails` holds, at each draw, the probabilities of the lower and the upper tail, cut at the observed value or
    at its distance on either side of `centre`. They are exact given the parameters under a `law`, and else 0 or 1.
    """

    def __init__(
        self,
        model: Model,
        statistic: Expr,
        law: StatisticLaw | None,
        centre: float | None,
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.statistic, self.law, self.centre = model, statistic, law, centre
        self.rows, self.rng = rows, rng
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
        statistic, law, centre, rows = self.statistic, self.law, self.centre, self.rows
        data = {n: n.observed[..., None] for n in self.model.stochastic if n.observed is not None}
        found, watched = self._found, self._scalars
        for held in batches:
            replica = simulate(self.model, self.rng, rows, held)
            observed, replicated = State(rows, data | held).full(statistic), replica.full(statistic)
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
        self.observed, self.replicated, *sides = np.array(found, dtype=float).transpose(1, 0, 2)
        self.tails = np.array(sides)
        self._watched = [*self.tails, *np.array(watched).reshape(len(found), -1, rows).transpose(1, 0, 2)]

    def p_value(self, tail: str) -> tuple[float, float]:
        """The p-value, which is never 0, and its standard error."""
        lower, upper = self.tails
        doubled = (
            2 * min(lower, upper, key=np.mean) if self.centre is None else np.minimum(lower + upper, 1.0)
        )
        each = {"lower": lower, "upper": upper, "two-sided": doubled}[tail]
        floor = 1 / (1 + each.size) if self.law is None else np.finfo(float).tiny
        error = each.mean(axis=0).std(ddof=1) / np.sqrt(self.rows)
        return float(min(floor + (1 - floor) * each.mean(), 1.0)), float(max(error, floor))

    @property
    def drifts(self) -> bool:
        """Whether a tail or a scalar parameter differs between chains, or between the halves of the run."""
        half = len(self.observed) // 2
        for series in self._watched:
            above = series > np.median(series)
            change = above[-half:].mean(axis=0) - above[:half].mean(axis=0)
            if half >= 10 and above.mean(axis=0).var() > 0.25 * above.var():
                return True
            if abs(change.mean()) > _DRIFT * change.std() / np.sqrt(len(change)):
                return True
        return False

    def heights(self) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """A grid, the predictive density or mass on it, that at the observed value, and whether it is a mass."""
        values, t = self.replicated.ravel(), float(self.observed[0, 0])
        levels, counts = np.unique(values.round(10), return_counts=True)
        if self.law is None and len(levels) <= len(values) / 20:
            return (
                levels,
                counts / len(values),
                float(counts[np.isclose(levels, t, rtol=1e-10)].sum() / len(values)),
                True,
            )
        quantiles = np.quantile(values, np.linspace(0.005, 0.995, _GRID))
        grid = np.unique(
            [*quantiles[::2], *np.linspace(min(quantiles[0], t), max(quantiles[-1], t), _GRID // 2)]
        )
        if self.law is None:
            width = (
                0.9
                * min(values.std(), np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34 or np.inf)
                * len(values) ** -0.2
            )
            density = np.array([np.exp(-0.5 * ((x - values) / width) ** 2).mean() for x in (*grid, t)]) / (
                width * np.sqrt(2 * np.pi)
            )
            return grid, density[:-1], float(density[-1]), False
        means, sds = (np.hstack(each) for each in zip(*self._moments, strict=True))
        step = max(1, means.size // _MIXTURE_VALUES) | 1
        density = np.array(
            [np.exp(self.law.log_density(NUMPY, x, means[:, ::step], sds[:, ::step])).mean() for x in grid]
        )
        peak, height = (
            np.exp(self.law.log_density(NUMPY, x, means, sds)).mean() for x in (grid[density.argmax()], t)
        )
        return grid, density * peak / density.max(), float(height), False
