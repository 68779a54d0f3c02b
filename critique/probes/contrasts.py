"""Probes of whether something differs between groups."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from critique.probes.forms import LEAST_INFORMATION, Form
from critique.probes.groupings import Grouping
from critique.probes.offsets import offset_sd
from critique.probes.probe import Tilt
from critique.probes.regression import has_free_spread, is_straight
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest

_NO_WEIGHT = 1e-7
"""A group whose weights are shorter than this, for a covariate with an sd of 1, has none."""
_MILD = 0.1
"""A term with more than this share of the scores' variance changes what the node's other effects stand for."""


class Contrasts(Form):
    """The contrasts between the groups' weighted sums. It has a `count` of under 1 if there are none."""

    def __init__(self, site: Site, about: str, grouping: Grouping, weights: np.ndarray | None = None) -> None:
        super().__init__(site, about)
        self.grouping = grouping
        self.sums = grouping.sums(weights)
        lengths = np.sqrt(np.ravel(self.sums.power(2).sum(axis=1)))
        self.used = np.flatnonzero(lengths > _NO_WEIGHT)
        """The codes of the groups that have a component."""
        self.lengths = lengths[self.used]
        self.directions = sparse.csr_array(sparse.diags_array(1 / self.lengths) @ self.sums[self.used])
        self.count = len(self.used) - 1

    @cached_property
    def _mirror(self) -> np.ndarray:
        """The normal of a reflection that turns what all groups share into the first component."""
        mirror = self.lengths / np.linalg.norm(self.lengths)
        mirror[0] += 1
        return mirror

    def contrasted(self, values: np.ndarray) -> np.ndarray:
        x = self.directions @ values
        return (x - np.outer(self._mirror, self._mirror @ x / self._mirror[0]))[1:]

    def components(self, scores: Scores) -> np.ndarray:
        return self.contrasted(scores.h(1))


class VaryingTerm(Contrasts):
    """A level or a slope that differs between the groups, where the model has one for all."""

    is_term = True

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.projected(self.directions)

    def _variances(self, test: ProbeTest, residuals: Residuals) -> tuple[float, float]:
        """In the units of the scores: what is left within groups, and the variance of the term."""
        if self._likeliest_sd is not None:
            return 1.0, (self._likeliest_sd / self._unit) ** 2
        within = self.without(residuals).dispersion
        between = (self.contrasted(residuals.centre[:, None]) ** 2).sum()
        by_chance = max(self.count - self.contrasted(residuals.scatter).var(axis=1).sum(), 0.0)
        squares = self.lengths**2
        typical = (squares.sum() - squares @ squares / squares.sum()) / self.count
        response = max(test.information, LEAST_INFORMATION) * self.count * typical
        return within, max(between - within * by_chance, 0.0) / response

    def sd(self, test: ProbeTest, residuals: Residuals) -> tuple[float, str]:
        """The sd of the term between the groups, for weights of 1, and words for its scale."""
        predictor = self.site.predictor
        sd = float(np.sqrt(self._variances(test, residuals)[1]))
        return sd * self._unit, " residual sds" if predictor is None else predictor.scale_words

    @cached_property
    def _unit(self) -> float:
        """The typical move of the predictor that shifts a score by one; 1 if that is not known."""
        predictor = self.site.predictor
        if predictor is None or predictor.unit is None:
            return 1.0
        squares = np.ravel(self.sums.power(2).sum(axis=0))
        return float(np.average(predictor.unit**-2, weights=squares) ** -0.5)

    @cached_property
    def _likeliest_sd(self) -> float | None:
        """For data whose family has no spread. Elsewhere an analysis of variance of the scores does well."""
        node = self.site.node
        predictor = self.site.predictor
        if node.family.spread or node.observed is None or predictor is None or predictor.unit is None:
            return None
        sd = offset_sd(predictor, self.sums[self.used])
        return sd if np.isfinite(sd) else None

    def _covariance(self, test: ProbeTest, residuals: Residuals) -> tuple[float, float]:
        """The same two variances in the larger model, where only a free spread can narrow."""
        within, between = self._variances(test, residuals)
        return min(within, 1.0) if has_free_spread(self.site) else 1.0, between

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """On a log or logit scale, a large term moves the answers in ways whose very sign one step may miss."""
        can_follow = is_straight(self.site) or self._is_small(test, residuals)
        return super().tilt(test, residuals) if can_follow else None

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        return is_straight(self.site) and self._is_small(test, residuals)

    def _is_small(self, test: ProbeTest, residuals: Residuals) -> bool:
        between = self._variances(test, residuals)[1]
        return bool(between * (self.lengths**2).sum() < _MILD * self.site.count)

    def precision_times(
        self, test: ProbeTest, residuals: Residuals, columns: np.ndarray
    ) -> np.ndarray | None:
        within, between = self._covariance(test, residuals)
        shared = between * self.lengths**2
        taken = (shared / (within + shared))[:, None] * (self.directions @ columns)
        return (columns - self.directions.T @ taken) / within

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        within, between = self._covariance(test, residuals)
        loadings = residuals.without_scale(loadings)
        return (within - 1) * (loadings**2).sum(axis=0) + between * ((self.sums @ loadings) ** 2).sum(axis=0)
