"""Too many zeros among counts, or too few."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from critique.probes.families.shape import COUNT_SYMPTOMS
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Sum
from graphmod.analysis.state import State
from nodes.numerics.backend import NUMPY

_LEAST_CHANCE = 0.05
"""The score for zero inflation weights each zero by one over its chance. A few would decide it without this floor."""
_LEAST_EXPECTED = 1.0
"""The score's variance counts as that of at least this many unlikely zeros, so that one or two prove nothing."""
_DRAWS = 20
"""Enough for the expected number of zeros, and the skewness of the score."""


class Zeros(Sum):
    kind = "zeros"
    name = "excess zeros"
    covers = COUNT_SYMPTOMS

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.is_fitted_by_parameter = bool(site.node.family.extra_zeros)
        self._chances = site.post.map(self._chance, list(site.uniforms.term.inputs.values()), _DRAWS)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        node = site.node
        has_zeros = node.family.point_mass or (node.integer and not node.family.cutpoints)
        are_exact = node.observed is not None and node.censoring is None
        if has_zeros and are_exact and site.is_placed and site.has_shape and not node.family.event_ndim:
            probe = cls(site)
            if node.range[0].min() == 0 and (probe._zeros.any() or probe._chances.sum(axis=0).mean() > 1):
                yield probe

    @property
    def _zeros(self) -> np.ndarray:
        return np.asarray(self.site.outcome == 0)

    def _chance(self, state: State) -> np.ndarray:
        term = self.site.uniforms.term
        log_chance = term.family.log_density(NUMPY, np.zeros(1), **state.each(term.params))
        return self.site.uniforms.pick(np.exp(log_chance), state.rows)

    def _weights(self, chance: np.ndarray) -> np.ndarray:
        weights = 1 / np.maximum(chance, _LEAST_CHANCE)
        variance = (weights**2 * chance * (1 - chance)).sum(axis=0)
        return weights / np.sqrt(np.maximum(variance, _LEAST_EXPECTED * weights.max(axis=0) ** 2))

    @property
    def skewness(self) -> float:
        chance = self._chances
        weights = self._weights(chance)
        third = (weights**3 * chance * (1 - chance) * (1 - 2 * chance)).sum(axis=0)
        second = (weights**2 * chance * (1 - chance)).sum(axis=0)
        return float(third.mean() / max(second.mean(), 1e-100))

    def expected_information(self, reliability: np.ndarray) -> float:
        return 0.0

    def values(self, scores: Scores) -> np.ndarray:
        chance = self._chance(scores.state)
        if np.any(scores.explained):
            chance = special.ndtr(special.ndtri(chance) - np.reshape(scores.explained, (-1, 1)))
        gaps = self._zeros[:, None] - chance
        if scores.dropped is not None:
            gaps[scores.dropped] = 0.0
        return (self._weights(chance) * gaps).sum(axis=0)

    def without(self, residuals: Residuals) -> Residuals:
        """Each zero is dropped with the chance that it is one of the excess."""
        chance = self._chances.mean(axis=1)
        excess = (self._zeros.sum() - chance.sum()) / (1 - chance).sum()
        if excess <= 0:
            return residuals.normalised()
        is_extra = residuals.rng.random(len(chance)) < excess / (excess + (1 - excess) * chance)
        return residuals.without(np.flatnonzero(self._zeros & is_extra))

    def symptom(self, test: ProbeTest) -> str:
        return "excess zeros" if test.is_up else "too few zeros"

    def step(self, test: ProbeTest) -> float:
        """The tilt is of the log odds of a zero, which one step reaches only while they about double."""
        step = test.score / test.variance
        return step if abs(step) * np.median(self._weights(self._chances)) <= 1 else np.nan

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """A few extra zeros leave the widths about as they are. What many would do is not known."""
        return np.full(loadings.shape[1], np.nan if np.isnan(self.step(test)) else 0.0)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        found = int(self._zeros.sum())
        expected = float(self._chances.sum(axis=0).mean())
        amount = f"about {figure(expected)}" if expected >= 0.5 else "none"
        seen = (
            f"{node.name} has too {'many' if test.is_up else 'few'} zeros for a {node.family.name}. "
            f"There are {found:,}, where the model expects {amount}."
        )
        return Description(float(found), seen, self._remedy(test.is_up))

    def _remedy(self, too_many: bool) -> str:
        node = self.site.node
        own = node.family.extra_zeros
        if node.integer and not self._zeros.any():
            return "If zeros cannot be recorded, declare lower=1" + (f" in place of {own}=." if own else ".")
        if not own:
            return "Give it zero_inflation= or hurdle=." if too_many else "Give it hurdle=."
        if own == "zero_inflation" and node.integer and not too_many:
            return (
                "Let the data set zero_inflation, or replace it by hurdle=, which can also take zeros away."
            )
        if not node.params[own].variables:
            return f"Let the data set its {own}."
        return f"Re-examine the prior of its {own}, and what that may depend on."
