"""A spread that differs between groups."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import special

from critique.elements.roles import chief_spread
from critique.probes.contrasts import Contrasts
from critique.probes.families.omitted import with_unused_factors
from critique.probes.families.spread_trend import UnequalSpreads, let_spread
from critique.probes.groupings import Grouping
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest

_CLIP = 2.0
"""A group has few elements, so its squares are clipped harder."""
_KURTOSIS = 1.3
"""The excess kurtosis of h₂ of a score so clipped."""
_LEAST_VARIANCE = 1e-3
"""As a share of the common one. A group of equal values would have no logarithm."""
_SHORTEST_PERIOD = 15
"""So many steps give their sd to about 18%. A series longer than its square has longer periods."""


class Variances(UnequalSpreads, Contrasts):
    kind = "variances"
    name = "unequal spreads"

    def __init__(self, site: Site, grouping: Grouping) -> None:
        super().__init__(site, f"by {grouping.title}", grouping)
        self.kurtosis = _KURTOSIS * float(np.mean(1 / grouping.sizes))

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if not site.has_shape:
            return
        setters = {variable for each in chief_spread(site.node) for variable in each.variables}
        apart = not set(site.node.family.spread) & set(site.node.family.level)
        held = [each.grouping for each in site.lookups if apart and each.plate in setters]
        for grouping, doubt, weight in with_unused_factors(site):
            if not grouping.is_among(held):
                yield cls(site, grouping).weighted(weight, doubt)
        if site.is_series and site.is_placed and (periods := _periods(site)).has_repeats:
            yield cls(site, periods)

    def components(self, scores: Scores) -> np.ndarray:
        return self.contrasted(scores.h(2, _CLIP))

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.equalised(self.grouping.codes)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        """The size is the factor by which a group's sd typically differs from the common one, less chance."""
        node = self.site.node
        logs, _, variance = self._log_variances(residuals)
        size = float(np.exp(np.sqrt(variance) / 2))
        title = self.grouping.title
        seen = (
            f"{self.site.noun} differ in spread by {title}. Their sd typically differs from the common one by a "
            f"factor of {figure(size)}, and is largest for {self.grouping.describe(int(np.nanargmax(logs)))}."
        )
        return Description(size, seen, let_spread(node, f"vary by {title}"))

    def _log_variances(self, residuals: Residuals) -> tuple[np.ndarray, np.ndarray, float]:
        """Each group's, without bias; the variance that chance gives it; and their variance beyond chance."""
        freedom = self.grouping.sums() @ residuals.reliability
        variances = np.maximum(residuals.dispersions(self.grouping.codes), _LEAST_VARIANCE)
        logs = np.log(variances * freedom / 2) - special.digamma(freedom / 2)
        by_chance = special.polygamma(1, freedom / 2)
        beyond = np.cov(logs, aweights=freedom**2) - np.average(by_chance, weights=freedom**2)
        return logs, by_chance, max(float(beyond), 0.0)

    def ratios(self, residuals: Residuals) -> np.ndarray:
        """They are shrunk, as a plate of spreads would shrink them."""
        logs, by_chance, variance = self._log_variances(residuals)
        mean = np.average(logs, weights=1 / (variance + by_chance))
        shrunk = mean + (logs - mean) * variance / (variance + by_chance)
        codes = self.grouping.codes
        ratios = np.exp(np.where(codes < 0, mean, shrunk[codes]))
        return ratios * np.mean(residuals.centre**2 / residuals.reliability / ratios) / residuals.dispersion


def _periods(site: Site) -> Grouping:
    """Stretches of time, in which a spread that comes and goes would show."""
    length = site.node.shape[-1]
    count = max(length // max(_SHORTEST_PERIOD, round(length**0.5)), 1)
    starts = np.linspace(0, length, count + 1).astype(int)
    names = site.node.labels[-1] or range(length)
    labels = [f"{names[start]} to {names[stop - 1]}" for start, stop in pairwise(starts)]
    return Grouping.of("period", np.searchsorted(starts, site.times, "right") - 1, labels.__getitem__)
