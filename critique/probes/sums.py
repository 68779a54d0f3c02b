"""Probes that are one weighted sum of a polynomial in the scores."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.components import known_part
from critique.probes.groupings import Grouping
from critique.probes.probe import Probe, Tally, Tilt
from critique.probes.regression import design_basis, has_free_spread, in_scores, is_straight
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores, polynomials
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest, error_of_mean
from critique.probes.vectors import rank_bins, standard

_LEAST_INFORMATION = 0.1
"""Below this share the estimate of the information is mostly noise."""
_FEW = 4.0
"""Nor is a share under this many elements' worth believed. Without it, eight groups give 10% false alarms."""
_ABSORBED = 0.15
"""A probe with less information takes no share of the level."""
_EXPECTED_SHARE = 0.75
"""Mehler's formula leaves out what the fit absorbs, so for the first degree only this share of it is a floor."""
_ONE_STEP = {1: np.inf, 2: 0.6, 3: 0.35, 4: 0.35}
"""For each degree, the tilt of each element that one step from the model reaches. For a mean, one step is exact."""
_FREE = 0.6
"""A coefficient is free if its prior leaves it this share of the variance that the data alone would."""
_HELD = 1e-3
"""A term with less than this share of its length outside the regressors is one of them."""
_MODERATE = 0.75
"""A curve that leaves more than this share of the squares is taken out as the one term."""
_PER_BIN, _MOST_BINS = 10, 50
"""The runs in which any other is followed."""


class SumTally(Tally):
    probe: Sum

    def test(self, values: np.ndarray, reliability: np.ndarray) -> ProbeTest:
        """The variance is 1 - Var(probe | data), by Louis' identity. Its dips make false alarms, so it has floors."""
        probe = self.probe
        squares = (values - values.mean()) ** 2
        error = error_of_mean(values)
        own_error = error_of_mean(squares)
        own = float(1 - squares.mean() + own_error)
        information = min(max(own, probe.expected_information(reliability)), 1.0)
        variance = max(information, _LEAST_INFORMATION, min(_FEW / probe.site.count, 1.0)) + error**2
        if probe.is_fitted_by_parameter:
            information = float(np.clip(own, 0.0, 1.0))
        score = float(values.mean())
        from_variance = score * own_error / (2 * variance) if own >= variance - error**2 else 0.0
        z_error = float(np.hypot(error, from_variance) / np.sqrt(variance))
        return ProbeTest(
            probe, score, variance, probe.skewness, information, information < _ABSORBED, z_error
        )


class Sum(Probe):
    """Σ wᵢ hₖ(zᵢ), where the weights have length 1."""

    tally = SumTally
    degree = 1

    def __init__(self, site: Site, about: str = "", weights: np.ndarray | None = None) -> None:
        """By default the weights are equal. A probe whose weights change with the draw overrides `values`."""
        super().__init__(site, about)
        self.weights = np.full(site.count, site.count**-0.5) if weights is None else weights

    @property
    def skewness(self) -> float:
        return float(polynomials()[1][self.degree] * (self.weights**3).sum())

    def values(self, scores: Scores) -> np.ndarray:
        return self.weights @ scores.h(self.degree)

    def expected_information(self, reliability: np.ndarray) -> float:
        """By Mehler's formula, which is steady but does not hold for the spread of discrete values."""
        if self.degree == 2 and self.site.node.integer:
            return 0.0
        return float(self.weights**2 @ reliability**self.degree) * (
            _EXPECTED_SHARE if self.degree == 1 else 1
        )

    def is_fitted(self, test: ProbeTest, residuals: Residuals) -> bool:
        """A free coefficient lets the predictor wander by one score along the weights."""
        if not self.is_fitted_by_parameter:
            return False
        if self.degree == 2:
            return not test.is_up and has_free_spread(self.site) and test.absorbed
        predictor = self.site.predictor
        if predictor is None or predictor.unit is None:
            return test.absorbed
        return bool(np.var(self.weights / predictor.unit @ predictor.at(residuals.state)) > _FREE)

    def step(self, test: ProbeTest) -> float:
        """The λ of the larger model; NaN if one step cannot reach it."""
        step = test.score / test.variance
        return step if abs(step) <= _ONE_STEP[self.degree] * np.sqrt(self.site.count) else np.nan

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        step = self.step(test)
        return None if np.isnan(step) else lambda scores: step * self.values(scores)


class Term(Sum):
    """A term that the linear predictor lacks. `along` is the covariate against which it is best seen."""

    is_term = True
    is_curve = False

    def __init__(self, site: Site, about: str, weights: np.ndarray, along: Covariate) -> None:
        super().__init__(site, about, weights)
        self.along = along

    @cached_property
    def part(self) -> tuple[str, np.ndarray]:
        """The name and rows of what the term belongs to. One component of a vector has a spread of its own."""
        return known_part(self.site, self.along.values)

    @property
    def _count(self) -> float:
        return len(self.part[1])

    def without(self, residuals: Residuals) -> Residuals:
        """A gross curve is seldom a parabola, least of all in the scores of counts. So any shape is taken out."""
        rest = residuals.projected(self.weights[None])
        if not self.is_curve or rest.dispersion > _MODERATE * residuals.dispersion:
            return rest
        bins = rank_bins(self.along.values, int(np.clip(self.site.count // _PER_BIN, 2, _MOST_BINS)))
        return rest.projected(Grouping("bins", bins, str).unit_sums())

    def _information(self, test: ProbeTest, residuals: Residuals) -> float:
        """Doubt about the spread takes score² / 2df from the test's variance, which is put back."""
        is_exact = self.site.is_exact
        freedom = residuals.reliability[self.part[1]].sum() if is_exact else self._count
        unabsorbed = 1.0 if is_exact else self.weights**2 @ residuals.reliability
        return float(min(test.variance + test.score**2 / (2 * freedom), unabsorbed))

    def correlation(self, test: ProbeTest, residuals: Residuals) -> float:
        """That of the term with the scores, if they were known exactly, given the node's other terms."""
        resolved = max(self._information(test, residuals), _LEAST_INFORMATION)
        freedom = residuals.reliability[self.part[1]].sum()
        squares = resolved * freedom if self.site.is_exact else resolved**2 * self._count
        return float(np.clip(test.score / np.sqrt(squares), -0.99, 0.99))

    @property
    def term(self) -> np.ndarray:
        """The column that the larger model has, with its covariates centred. `weights` are only what is new in it."""
        return standard(self.along.values)

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """The term as a shift of the scores, and its part outside the regressors, which has length 1."""
        whole = in_scores(self.site, self.term)
        basis = design_basis(self.site)
        new = whole - basis @ (basis.T @ whole)
        length = np.linalg.norm(new)
        if length < _HELD * np.linalg.norm(whole):
            return self.weights, self.weights
        return whole / length, new / length

    def _resolved(self, test: ProbeTest, residuals: Residuals) -> float:
        """The information on what is new in the term, of which the fit absorbs as much as it does of the probe."""
        kept = self._information(test, residuals) / (self.weights**2 @ residuals.reliability)
        return float(kept * self._directions[1] ** 2 @ residuals.reliability)

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """The whole term is added, since its overlap with the regressors is what moves their coefficients."""
        whole, new = self._directions
        coefficient = new @ residuals.centre / self._resolved(test, residuals)
        return lambda scores: coefficient * (whole @ scores.z)

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        return is_straight(self.site)

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """Less scatter is left, but the new coefficient brings its own doubt."""
        left = 1 - self.correlation(test, residuals) ** 2 if has_free_spread(self.site) else 1.0
        loadings = residuals.without_scale(loadings)
        overlap = (self._directions[0] @ loadings) ** 2 / self._resolved(test, residuals)
        return (left - 1) * (loadings[self.part[1]] ** 2).sum(axis=0) + left * overlap
