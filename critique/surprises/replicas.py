"""Replicates of a statistic, and where the observed value falls among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from critique.surprises.statistic_law import StatisticLaw
from nodes.numerics.backend import NUMPY

_GRID = 81
"""The predictive density is read at about this many points, enough to find its peak."""
_MIXTURE_VALUES = 25_000
"""The shape of a mixture density is taken from about this many of its parts."""


@dataclass(frozen=True)
class Replicas:
    """`observed` and `replicated` have an entry for each draw.

    `tails` has each chain's mean chance of the lower tail, of the upper, and of either. Under
    a `law`, `moments` holds the means and the sds of its parts at each draw.
    """

    law: StatisticLaw | None
    centre: float | None
    observed: np.ndarray
    replicated: np.ndarray
    tails: np.ndarray
    moments: list[np.ndarray]

    @classmethod
    def joined(cls, blocks: Sequence[Replicas]) -> Replicas:
        """The replicates of several blocks of chains as one set."""
        arrays = (
            np.hstack([getattr(block, name) for block in blocks])
            for name in ("observed", "replicated", "tails")
        )
        observed, replicated, tails = arrays
        moments = [np.hstack(each) for each in zip(*(block.moments for block in blocks), strict=True)]
        return cls(blocks[0].law, blocks[0].centre, observed, replicated, tails, moments)

    def p_value(self, tail: str) -> tuple[float, float]:
        """The p-value, which is never 0, and its standard error."""
        lower, upper, either = self.tails
        two_sided = 2 * min(lower, upper, key=np.mean) if self.centre is None else either
        by_chain = {"lower": lower, "upper": upper, "two-sided": two_sided}[tail]
        floor = 1 / (1 + self.replicated.size) if self.law is None else np.finfo(float).tiny
        error = by_chain.std(ddof=1) / np.sqrt(len(by_chain))
        return float(min(floor + (1 - floor) * by_chain.mean(), 1.0)), float(max(error, floor))

    def heights(self) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """A grid, the predictive density or mass on it, that at the observed value, and whether it is a mass."""
        values = self.replicated
        t = float(self.observed[0])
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
        means, sds = self.moments
        step = max(1, means.size // _MIXTURE_VALUES) | 1
        density = np.array(
            [np.exp(self.law.log_density(NUMPY, x, means[:, ::step], sds[:, ::step])).mean() for x in grid]
        )
        peak, height = (
            np.exp(self.law.log_density(NUMPY, x, means, sds)).mean() for x in (grid[density.argmax()], t)
        )
        return grid, density * peak / density.max(), float(height), False
