"""An interaction between two crossed groupings."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from critique.probes.contrasts import VaryingTerm
from critique.probes.families.omitted import with_unused_factors
from critique.probes.groupings import Grouping
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest


class Cells(VaryingTerm):
    kind = "cells"
    name = "an interaction"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for (first, _, _), (second, doubt, weight) in combinations(with_unused_factors(site), 2):
            if first not in site.groupings:
                continue
            keys = np.where(
                (first.codes < 0) | (second.codes < 0), -1, first.codes * second.count + second.codes
            )
            cells = Grouping.of(f"{first.title} and {second.title}", keys, partial(_label, first, second))
            if cells.has_repeats and not cells.is_among([*site.groupings, second]):
                yield cls(site, f"of {cells.name}", cells).weighted(weight, doubt)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size, scale = self.sd(test, residuals)
        both = self.grouping.name
        seen = (
            f"The effects of {both} on {self.site.node.name} do not add up. "
            f"Their combinations differ further, with an sd of about {figure(size)}{scale}."
        )
        return Description(size, seen, f"Add an effect for each combination of {both}.")


def _label(first: Grouping, second: Grouping, key: int) -> str:
    return f"{first.label(key // second.count)}, {second.label(key % second.count)}"
