"""Effects that follow something about their groups: the mean of a covariate there, or the number of rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Term
from critique.probes.vectors import Span, group_means, standard

_BALANCED = 1e-6
"""Group means that differ by less than this many sds of the covariate are equal."""


class GroupMean(Term):
    """Mundlak's test, and for a known standard error Egger's test of small studies."""

    kind = "group mean"
    name = "a tie to a covariate"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        own = [each.values for each in site.covariates]
        span = Span(site.count, own)
        seen = Span(site.count, own)
        for along in _means(site):
            weights = span.direction(along.values)
            if weights is not None and seen.add(along.values):
                yield cls(site, f"({along.name})", weights, along)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        name = self.along.name
        seen = (
            f"{self.site.noun} {'rise' if test.is_up else 'fall'} with {name}, though the model takes them as "
            f"unrelated to it. The correlation is about {figure(size)}."
        )
        return Description(size, seen, f"Add {name} as a predictor of {self.site.node.name}.")


def _means(site: Site) -> Iterator[Covariate]:
    yield from site.inherited + (site.settings if site.below else [])
    for membership in site.below:
        for covariate in membership.child.settled:
            means = group_means(membership.element, covariate.values, site.count)
            differ = np.nanstd(means) > _BALANCED * np.nanstd(covariate.values)
            if differ and membership.lifted(covariate.values) is None:
                yield Covariate(f"the group's mean of {covariate.name}", means, covariate.named)


class GroupSize(Term):
    kind = "group size"
    name = "informative group sizes"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        seen = Span(site.count, [each.values for each in site.regressors])
        for membership in site.below:
            if membership.child.rows_stop:
                continue
            sizes = np.where(membership.sizes, membership.sizes, np.nan)
            weights = seen.direction(np.log(sizes))
            if weights is not None:
                seen.add(standard(np.log(sizes)))
                along = Covariate(f"the number of rows of {membership.child.node.name}", sizes, named=False)
                yield cls(site, "", weights, along)

    @property
    def term(self) -> np.ndarray:
        return standard(np.log(self.along.values))

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        seen = (
            f"{self.site.noun} are {'higher' if test.is_up else 'lower'} in larger groups. "
            f"Their correlation with the logarithm of a group's size is about {figure(size)}."
        )
        return Description(size, seen, "Ask why the sizes differ, and add that logarithm as a predictor.")
