"""The picture in which a person sees each fault, as numbers. A probe takes that of its nearest class in the table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from critique.probes import families
from critique.probes.contrasts import VaryingTerm
from critique.probes.node_search import NodeSearch
from critique.probes.pictures import along, correlations, groups, quantiles, rootogram
from critique.probes.pictures.charts import Picture
from critique.probes.probe import Probe
from critique.probes.residuals import Residuals
from critique.probes.search import Search
from critique.probes.sums import Term

_SEED = 0
"""Pictures have their own random numbers, so that one result always looks the same."""

_PICTURES: dict[type[Probe], Callable[[Any, Residuals], Picture]] = {
    Term: along.term,
    families.Link: along.link,
    families.Interaction: along.interaction,
    families.SpreadTrend: along.spread_trend,
    VaryingTerm: groups.levels,
    families.Slopes: groups.slopes,
    families.Variances: groups.variances,
    families.Serial: correlations.serial,
    families.Lagged: correlations.lagged,
    families.Spatial: correlations.spatial,
    families.Pair: correlations.pair,
    families.Spread: rootogram.spread,
    families.Zeros: rootogram.zeros,
    families.ZeroChance: rootogram.zero_chance,
    families.Skew: quantiles.standardised,
    families.Tails: quantiles.standardised,
    families.Ties: quantiles.standardised,
}
_dispatch = singledispatch(quantiles.as_they_are)
for _family, _function in _PICTURES.items():
    _dispatch.register(_family, _function)


@np.errstate(all="ignore")
def of_probe(probe: Probe, residuals: Residuals | None = None) -> Picture:
    """`residuals` are those of the probe's fault. By default nothing has been taken out of them."""
    rng = np.random.default_rng(_SEED)
    if residuals is None:
        residuals = probe.reads(Residuals.of(probe.site, probe.needs, rng))
    return _dispatch(probe, replace(residuals, rng=rng))


@np.errstate(all="ignore")
def of_elements(search: NodeSearch, marked: Sequence[int]) -> Picture:
    """A node's elements, with those at the flat positions `marked` named."""
    return quantiles.outliers(search, marked, np.random.default_rng(_SEED))


def of_findings(search: Search, most: int) -> list[Picture]:
    """Those of the strongest faults, and of each node's outliers."""
    found: list[tuple[float, Callable[[], Picture]]] = []
    for node, diagnosis in search.diagnoses.items():
        for fault in diagnosis.faults:
            found.append((fault.significance.log_adjusted, partial(of_probe, fault.probe, fault.residuals)))
        own = search.nodes[node]
        if diagnosis.outliers and own.outliers is not None:
            strength = own.outliers.of(diagnosis.outliers[0]).log_adjusted
            found.append((strength, partial(of_elements, own, diagnosis.outliers)))
    found.sort(key=lambda each: each[0])
    return [picture() for _, picture in found[:most]]


def of_strongest(search: Search, most: int) -> list[Picture]:
    """Those of the probes that come nearest to a finding. A picture that two of them share is given once."""
    ranked = [(own.significance(test), test) for own in search.nodes.values() for test in own.tests]
    ranked.sort(key=lambda each: each[0].log_adjusted)
    pictures: dict[str, Picture] = {}
    for _, test in ranked:
        picture = of_probe(test.probe)
        pictures.setdefault(picture.title, picture)
        if len(pictures) == most:
            break
    return list(pictures.values())
