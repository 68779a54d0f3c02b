"""Correlation between successive elements, by the user's order, a covariate, or as a lead the order of the rows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from critique.elements.covariates import Covariate
from critique.probes import outcomes
from critique.probes.families.omitted import unused_factors
from critique.probes.groupings import Grouping
from critique.probes.links import Dependence
from critique.probes.predictor import typical
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.site import SMALLEST_PLATE, Site
from critique.probes.statistic import ProbeTest

_MOST_TIES = 0.2
"""A covariate orders the elements of a group if no more than this share of successive ones are tied."""
_UNLIKE_TIME = 0.1
"""The weight in a covariate that is neither on a grid nor in the order of the rows."""
_ON_GRID = 0.5
"""A covariate is on a grid if this share of its steps are alike."""
_ROW_ORDER = "This rests on the order of the rows. If that is time, give it as order=."


class Serial(Dependence):
    kind = "serial"
    name = "serial correlation"

    def __init__(self, site: Site, order: Covariate, grouping: Grouping | None) -> None:
        """Elements of one group at one time are added up."""
        self.order = order
        self.grouping = grouping
        about = f"along {order.name}" + ("" if grouping is None else f" within each {grouping.title}")
        earlier, later = outcomes.successive(order.values, grouping)
        tied = order.values[earlier] == order.values[later]
        cells = None
        if tied.any():
            moments = _moments(site.count, earlier[tied], later[tied])
            cells = moments.unit_sums()
            earlier = moments.codes[earlier[~tied]]
            later = moments.codes[later[~tied]]
        super().__init__(site, about, earlier, later, cells)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if site.is_series:  # it has its own order, and `Lagged` probes
            return
        seen: list[Serial] = []
        for probe in _candidates(site):
            if len(probe.earlier) >= SMALLEST_PLATE and not any(map(probe.repeats, seen)):
                seen.append(probe)
                yield probe

    def symptom(self, test: ProbeTest) -> str:
        return f"{self.name} along {self.order.name}"

    def repeats(self, other: Serial) -> bool:
        return self.links.shape == other.links.shape and not (self.links != other.links).nnz

    @cached_property
    def is_like_time(self) -> bool:
        """Whether the order is that of the rows, or its values are evenly spaced."""
        earlier, later = outcomes.successive(self.order.values, self.grouping)
        steps = self.order.values[later] - self.order.values[earlier]
        evenly = np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() >= _ON_GRID
        distinct = len(np.unique(self.order.values))
        return bool(evenly or abs(np.sign(later - earlier).mean()) == 1 or distinct <= self.site.count / 4)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test)
        seen = (
            f"{self.site.noun} are correlated {self.about}. "
            f"Successive ones have a correlation of about {figure(size)}."
        )
        if self.grouping is not None and self.grouping.is_among(self.site.groupings):
            seen += " In short series it is really higher, since the groups' effects take up part of it."
        what = "effects" if self.site.outcome is None or self.site.node.integer else "errors"
        remedy = f"Try autoregressive {what} (AR, RandomWalk), or a smooth function of {self.order.name}."
        return Description(size, seen, remedy)


class _Wiggle(Serial):
    """Likeness along a covariate that is no time is a curve of any shape, such as a step or a wave."""

    kind = "curve"
    name = "a curve"
    weight = _UNLIKE_TIME

    @property
    def title(self) -> str:
        return f"an irregular curve in {self.order.name}"

    def symptom(self, test: ProbeTest) -> str:
        return self.title

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test)
        name = self.order.name
        seen = (
            f"{self.site.noun} follow an irregular curve in {name}. "
            f"Neighbours along it have a correlation of about {figure(size)}."
        )
        return Description(size, seen, f"Try a spline in {name}.")


def _moments(count: int, earlier: np.ndarray, later: np.ndarray) -> Grouping:
    """The groups that ties join the elements into."""
    ties = sparse.csr_array((np.ones(len(earlier)), (earlier, later)), shape=(count, count))
    return Grouping("time", sparse.csgraph.connected_components(ties, directed=False)[1], str)


def _candidates(site: Site) -> Iterator[Serial]:
    if site.order is not None:
        time = site.order.covariate
        groupings = site.groupings + [each for each, doubt, _ in unused_factors(site) if not doubt]
        untied = [each for each in (*groupings, None) if _orders(time, each)]
        for grouping in untied or [site.finest, None]:
            yield Serial(site, time, grouping).weighted(1.0, site.order.doubt)
    for covariate in site.settled + site.inherited:
        series: list[Grouping | None] = [each for each in site.groupings if _orders(covariate, each)]
        if not series and _orders(covariate, None):
            series = [None]
        for grouping in series:
            probe = Serial(site, covariate, grouping)
            yield probe if probe.is_like_time else _Wiggle(site, covariate, grouping)
    if site.order is None and site.is_placed and not _is_sorted(site):
        rows = Covariate("the rows", np.arange(float(site.count)), named=False)
        yield Serial(site, rows, site.finest).weighted(1.0, _ROW_ORDER)


def _orders(covariate: Covariate, grouping: Grouping | None) -> bool:
    earlier, later = outcomes.successive(covariate.values, grouping)
    return len(earlier) > 0 and np.mean(covariate.values[earlier] == covariate.values[later]) <= _MOST_TIES


def _is_sorted(site: Site) -> bool:
    """Whether the rows are sorted by the outcome. A plate's elements may be numbered as they appear in such rows."""
    values = site.outcome
    if values is None:
        values = typical(site.post, site.uniforms, site.node)
    groupings = site.groupings + [each for each, _, _ in unused_factors(site)]
    keys = [values]
    if site.node.integer:  # by a rate or a proportion
        columns = [each.values for each in site.covariates + site.settings]
        keys += [values / size for each in columns for size in (each, np.exp(each)) if np.nanmin(size) > 0]
    children = [each.child for each in site.below]
    return any(outcomes.is_sorted_by(each, groupings) for each in keys) or any(map(_is_sorted, children))
