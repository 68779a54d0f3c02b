"""A slope that differs between groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.contrasts import VaryingTerm
from critique.probes.families.omitted import with_unused_factors
from critique.probes.groupings import Grouping
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.site import SMALLEST_PLATE, Site
from critique.probes.statistic import ProbeTest
from critique.probes.vectors import standard

_SAME = 0.999
"""A plate whose multiplier has this correlation with a covariate holds the slopes on it."""


class Slopes(VaryingTerm):
    kind = "slopes"
    name = "varying slopes"

    def __init__(self, site: Site, grouping: Grouping, along: Covariate) -> None:
        scaled = np.where(np.isnan(along.values), np.nan, standard(along.values))
        super().__init__(site, f"on {along.name} by {grouping.title}", grouping, grouping.centred(scaled))
        self.along = along
        if grouping.count < SMALLEST_PLATE:  # too few for a distribution of slopes
            self.kind = "interaction"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for grouping, doubt, weight in with_unused_factors(site):
            held = _multipliers(site, grouping)
            for covariate in site.settled:
                if all(abs(standard(covariate.values) @ each) < _SAME * site.count for each in held):
                    probe = cls(site, grouping, covariate)
                    if probe.count >= 1:
                        yield probe.weighted(weight, doubt)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        sd, scale = self.sd(test, residuals)
        size = sd / float(np.nanstd(self.along.values))
        name = self.along.name
        title = self.grouping.title
        seen = (
            f"The slope of {self.site.node.name} on {name} differs by {title}. "
            f"The slopes have an sd of about {figure(size)}{scale}."
        )
        if self.kind == "interaction":
            return Description(size, seen, f"Add the interaction of {name} and {title}.")
        return Description(size, seen, f"Let the slope on {name} vary by {title}.")


def _multipliers(site: Site, grouping: Grouping) -> list[np.ndarray]:
    """What each plate with these groups is multiplied by, standardised."""
    if site.predictor is None:
        return []
    lookups = [each for each in site.lookups if not each.plate.integer and each.grouping.is_among([grouping])]
    return [standard(site.predictor.multiplier(each.plate, each.index)) for each in lookups]
