"""Too many zeros among counts, or too few."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from critique.elements.recording import placed
from critique.probes.families.shape import COUNT_SYMPTOMS
from critique.probes.probe import Description, Probe, figure, with_article
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Sum
from graphmod.analysis.state import State
from nodes.distributions.shared import TINY
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import normal_score

_LEAST_CHANCE = 0.05
"""The score for zero inflation weights each zero by one over its chance. A few would decide it without this floor."""
_LEAST_EXPECTED = 1.0
"""The score's variance counts as that of at least this many unlikely zeros, so that one or two prove nothing."""
_SUREST = 1e-6
"""A chance that is fitted again stays this far from 0 and 1, so that its log odds are finite."""
_DRAWS = 20
"""Enough for the expected number of zeros, and the skewness of the score."""


class Zeros(Sum):
    kind = "zeros"
    name = "excess zeros"
    covers = COUNT_SYMPTOMS

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.is_fitted_by_parameter = bool(site.node.family.extra_zeros)
        inputs = list(site.uniforms.term.inputs.values())
        self.chances, self._extras = site.post.map(self._chance_and_extra, inputs, _DRAWS)

    @staticmethod
    def suits(site: Site) -> bool:
        """Whether the node is data among which a zero has a probability, and is the least value."""
        node = site.node
        has_zeros = node.family.point_mass or (node.integer and not node.family.cutpoints)
        are_exact = node.observed is not None and node.censoring is None
        is_plain = site.is_placed and site.has_shape and not node.family.event_ndim
        return bool(has_zeros and are_exact and is_plain and node.range[0].min() == 0)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if cls.suits(site):
            probe = cls(site)
            if probe.zeros.any() or probe.chances.sum(axis=0).mean() > 1:
                yield probe

    @property
    def zeros(self) -> np.ndarray:
        return np.asarray(self.site.outcome == 0)

    def _chance_and_extra(self, state: State) -> np.ndarray:
        """The chance of a zero and the chance of an extra one, stacked."""
        term = self.site.uniforms.term
        params = state.each(term.params)
        if term.family.power:
            params[term.family.power] = np.ones(1)
        chance = np.exp(term.family.log_density(NUMPY, np.zeros(1), **params))
        extra = params.get(term.family.extra_zeros, np.zeros(1))
        return np.array([self.site.uniforms.pick(each, state.rows) for each in (chance, extra)])

    def raw_weights(self, chance: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(chance, _LEAST_CHANCE)

    def _weights(self, chance: np.ndarray, extra: np.ndarray) -> np.ndarray:
        weights = self.raw_weights(chance, extra)
        variance = (weights**2 * chance * (1 - chance)).sum(axis=0)
        least = _LEAST_EXPECTED * (weights**2).max(axis=0)
        return weights / np.sqrt(np.maximum(np.maximum(variance, least), TINY))

    @property
    def skewness(self) -> float:
        chance = self.chances
        weights = self._weights(chance, self._extras)
        third = (weights**3 * chance * (1 - chance) * (1 - 2 * chance)).sum(axis=0)
        second = (weights**2 * chance * (1 - chance)).sum(axis=0)
        return float(third.mean() / max(second.mean(), 1e-100))

    def expected_information(self, reliability: np.ndarray) -> float:
        return 0.0

    def values(self, scores: Scores) -> np.ndarray:
        return self.terms(scores).sum(axis=0)

    def terms(self, scores: Scores) -> np.ndarray:
        """What each element adds to the probe."""
        chance, extra = self._chance_and_extra(scores.state)
        if np.any(scores.explained) and not self.site.node.family.extra_zeros:
            chance = special.ndtr(special.ndtri(chance) - np.reshape(scores.explained, (-1, 1)))
        gaps = self.zeros[:, None] - chance
        if scores.dropped is not None:
            gaps[scores.dropped] = 0.0
        return self._weights(chance, extra) * gaps

    def is_fitted(self, test: ProbeTest, residuals: Residuals) -> bool:
        return self.is_fitted_by_parameter and test.absorbed

    @property
    def columns(self) -> np.ndarray:
        """The terms that the log odds of an extra zero gain in the larger model."""
        return np.ones((self.site.count, 1))

    def _refitted(self, residuals: Residuals) -> Residuals:
        """With the node's own chance of an extra zero fitted again, and all else as it is."""
        uniforms = self.site.uniforms
        family = uniforms.term.family
        extra = self._extras.mean(axis=1).clip(_SUREST, 1 - _SUREST)
        otherwise = ((self.chances.mean(axis=1) - extra) / (1 - extra)).clip(0, 1 - _SUREST)

        def moved(coefficients: np.ndarray) -> np.ndarray:
            return special.expit(special.logit(extra) + self.columns @ coefficients).clip(
                _SUREST, 1 - _SUREST
            )

        def misfit(coefficients: np.ndarray) -> float:
            chance = otherwise + (1 - otherwise) * moved(coefficients)
            return -np.log(np.where(self.zeros, chance, 1 - chance)).sum()

        fitted = np.zeros((self.site.node.size, 1))
        fitted[uniforms.kept, 0] = moved(scipy.optimize.minimize(misfit, np.zeros(self.columns.shape[1])).x)
        state = residuals.state
        params = state.each(uniforms.term.params)
        changed = params | {family.extra_zeros: fitted.reshape(*self.site.node.shape, 1)}
        seed = residuals.rng.integers(2**32)
        before, after = (
            uniforms.pick(
                normal_score(
                    *family.pivot(np.random.default_rng(seed), placed(self.site.node, state), **each)
                ),
                state.rows,
            )
            for each in (params, changed)
        )
        change = np.nan_to_num(after - before, posinf=0.0, neginf=0.0)
        shift = change.mean(axis=1)
        return replace(residuals.shifted(shift), scatter=residuals.scatter + change - shift[:, None])

    def without(self, residuals: Residuals) -> Residuals:
        """Unless the node has extra zeros, each zero is dropped with the chance that it is one of the excess."""
        if self.site.node.family.extra_zeros:
            return self._refitted(residuals)
        chance = self.chances.mean(axis=1)
        excess = (self.zeros.sum() - chance.sum()) / (1 - chance).sum()
        if excess <= 0:
            return residuals.normalised()
        is_extra = residuals.rng.random(len(chance)) < excess / (excess + (1 - excess) * chance)
        return residuals.without(np.flatnonzero(self.zeros & is_extra))

    def symptom(self, test: ProbeTest) -> str:
        return "excess zeros" if test.is_up else "too few zeros"

    def step(self, test: ProbeTest) -> float:
        """The tilt is of the log odds of a zero, which one step reaches only while they about double."""
        step = test.score / test.variance
        return step if abs(step) * np.median(self._weights(self.chances, self._extras)) <= 1 else np.nan

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """A few extra zeros leave the widths about as they are. What many would do is not known."""
        return np.full(loadings.shape[1], np.nan if np.isnan(self.step(test)) else 0.0)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        found = int(self.zeros.sum())
        expected = float(self.chances.sum(axis=0).mean())
        amount = f"about {figure(expected)}" if expected >= 0.5 else "none"
        seen = (
            f"{node.name} has too {'many' if test.is_up else 'few'} zeros for {with_article(node.family.name)}. "
            f"There are {found:,}, where the model expects {amount}."
        )
        return Description(float(found), seen, self._remedy(test.is_up))

    def _remedy(self, too_many: bool) -> str:
        node = self.site.node
        own = node.family.extra_zeros
        if node.integer and not self.zeros.any():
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
