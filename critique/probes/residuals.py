"""A node's normal scores at a few draws, from which a fault can be taken out to see what it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.vectors import Span, group_means
from critique.shared import budgets
from graphmod.analysis.state import State
from nodes import Expr

_LEAST_RELIABILITY = 0.02
"""Scores that the data hardly resolve are not scaled up without limit."""
_LEAST_SHARE = 0.25
"""Taking noise out of a variance may overshoot, so it leaves at least this share."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """The scores are `centre`, their posterior mean, plus `scatter`, which is `(elements, draws)`.

    A fault shows in the centre. The scatter is the posterior's own doubt, which a larger model would keep.
    """

    site: Site
    centre: np.ndarray
    scatter: np.ndarray
    state: State
    rng: np.random.Generator
    dropped: np.ndarray
    """The elements that count as missing, and hold mere noise."""
    explained: np.ndarray | float = 0.0
    """How much of each centre has gone to terms that the predictor lacked."""

    @classmethod
    def of(cls, site: Site, needs: Sequence[Expr], rng: np.random.Generator) -> Residuals:
        positions = site.post.spaced(budgets.RETESTS.allows(site.node.size))
        inputs = [*site.uniforms.term.inputs.values(), *needs]
        z = site.post.map(lambda state: site.sample(state, rng).z, inputs, positions)
        state = site.post.state(positions, frozenset().union(*(each.variables for each in inputs)))
        centre = z.mean(axis=1)
        return cls(site, centre, z - centre[:, None], state, rng, np.zeros(site.count, dtype=bool))

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.centre[:, None] + self.scatter, self.state, self.rng, self.dropped, self.explained)

    @cached_property
    def reliability(self) -> np.ndarray:
        """The variance that each element's centre has under the model."""
        return np.maximum(1 - self.scatter.clip(-10, 10).var(axis=1), _LEAST_RELIABILITY)

    @property
    def dispersion(self) -> float:
        """The variance of the centres, over what the model allows."""
        return float(self.centre @ self.centre / self.reliability[~self.dropped].sum())

    def dispersions(self, codes: np.ndarray) -> np.ndarray:
        """The same within each group."""
        count = codes.max() + 1
        return group_means(codes, self.centre**2, count) / group_means(codes, self.reliability, count)

    def variances(self, codes: np.ndarray) -> np.ndarray:
        """The variance of the scores themselves within each group. Noise pulls their `dispersions` towards 1."""
        if self.site.is_exact:
            return self.dispersions(codes)
        count = codes.max() + 1
        excess = group_means(codes, self.centre**2 - self.reliability, count)
        found = 1 + excess / group_means(codes, self.reliability**2, count)
        return np.maximum(found, _LEAST_SHARE * self.dispersions(codes))

    @cached_property
    def standardised(self) -> Residuals:
        """With the level and the spread that the model allows."""
        level = self.shifted(-self.centre[~self.dropped].mean())
        return level.scaled(1 / np.sqrt(max(level.dispersion, 1e-100)))

    def without_scale(self, loadings: np.ndarray) -> np.ndarray:
        """Loadings on the scores, less their part along the centre, which is how a spread parameter reads them."""
        direction = self.centre / max(np.linalg.norm(self.centre), 1e-100)
        return loadings - np.outer(direction, direction @ loadings)

    def shifted(self, by: np.ndarray | float) -> Residuals:
        return replace(self, centre=np.where(self.dropped, 0.0, self.centre + by))

    def less(self, term: np.ndarray) -> Residuals:
        """With a term moved from the scores into the predictor."""
        return replace(self.shifted(-term), explained=self.explained + term)

    def scaled(self, by: np.ndarray | float) -> Residuals:
        return replace(self, centre=self.centre * by)

    def equalised(self, codes: np.ndarray) -> Residuals:
        """With the same spread in every group."""
        ratios = np.nan_to_num(self.dispersions(codes) / self.dispersion, nan=1.0)
        return self.scaled(np.where(codes < 0, 1.0, np.maximum(ratios[codes], 1e-6) ** -0.5))

    def projected(self, directions: Any) -> Residuals:
        """As if each of some orthonormal rows had a coefficient of its own, under a flat prior."""
        noise = self.rng.standard_normal((directions.shape[0], self.scatter.shape[1]))
        scatter = self.scatter + directions.T @ (noise - directions @ self.scatter)
        return replace(self.less(directions.T @ (directions @ self.centre)), scatter=scatter)

    def normalised(self) -> Residuals:
        """With exactly normal scores at each draw, in the same order and with the same mean and sd."""
        z = self.scores.z
        normal = special.ndtri((np.arange(len(z)) + 0.5) / len(z))
        ranked = np.empty_like(z)
        np.put_along_axis(ranked, z.argsort(axis=0), (normal / normal.std())[:, None], axis=0)
        ranked = z.mean(axis=0) + z.std(axis=0) * ranked
        centre = ranked.mean(axis=1)
        return replace(self, centre=centre, scatter=ranked - centre[:, None])

    def without(self, elements: np.ndarray) -> Residuals:
        """As if some elements were missing. The fit of the others, which they had dragged along, moves back."""
        dropped = self.dropped.copy()
        dropped[elements] = True
        scatter = self.scatter.copy()
        scatter[elements] = self.rng.standard_normal(scatter[elements].shape)
        centre = np.where(dropped, np.nan, self.centre)
        finest = self.site.finest
        if finest is not None:
            dragged = np.isin(finest.codes, finest.codes[elements]) & ~dropped
            centre = np.where(dragged, finest.centred(centre), centre)
        others = np.flatnonzero(~dropped)
        if len(others) > 1:
            span = Span(
                len(others), [each.values[others] for each in self.site.regressors[: len(others) // 4]]
            )
            centre[others] = span.rest(centre[others])
        return replace(self, centre=np.nan_to_num(centre), scatter=scatter, dropped=dropped)
