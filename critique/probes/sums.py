"""Probes that are one weighted sum of a polynomial in the scores."""

from __future__ import annotations

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.probe import Probe, Tally
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores, polynomials
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest, error_of_mean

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

    def tilt(self, test: ProbeTest) -> float:
        tilt = test.score / test.variance
        return tilt if abs(tilt) <= _ONE_STEP[self.degree] * np.sqrt(self.site.count) else np.nan


class Term(Sum):
    """A term that the linear predictor lacks. `along` is the covariate against which it is best seen."""

    def __init__(self, site: Site, about: str, weights: np.ndarray, along: Covariate) -> None:
        super().__init__(site, about, weights)
        self.along = along

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.projected(self.weights[None])

    def correlation(self, test: ProbeTest, residuals: Residuals) -> float:
        """That of the term with the scores, if they were known exactly, given the node's other terms."""
        resolved = max(self.weights**2 @ residuals.reliability, _LEAST_INFORMATION)
        return float(np.clip(test.score / resolved / np.sqrt(self.site.count), -0.99, 0.99))
