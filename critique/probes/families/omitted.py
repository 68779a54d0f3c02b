"""Covariates and factors that the model does not hold."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes import outcomes
from critique.probes.contrasts import VaryingTerm
from critique.probes.groupings import Grouping
from critique.probes.predictor import at_elements, typical
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Term
from critique.probes.vectors import Span, standard, unit_columns
from nodes import Expr

_SECOND_READING = 0.5
"""The weight of a covariate's square, and of an axis of the node as a factor."""
_FURTHER = 0.2
"""The weight of a factor that the model lacks, in any probe but that of its main effect."""


class Omitted(Term):
    kind = "omitted"
    name = "an omitted covariate"
    is_curve = True
    squared = False

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for column in site.columns:
            covariate = column.covariate
            if covariate.levels:
                continue
            span = Span(site.count, [each.values for each in site.regressors])
            for squared in (False, True):
                values = standard(covariate.values) ** (1 + squared)
                weights = span.direction(values)
                span.add(values)
                if weights is not None:
                    about = f"({covariate.name}{', squared' if squared else ''})"
                    probe = (_InTime if covariate is site.time else cls)(site, about, weights, covariate)
                    probe.squared = squared
                    yield probe.weighted(_SECOND_READING if squared else 1.0, column.doubt)
        for name, expr in site.expressions.items():
            yield _OmittedExpression(site, name, expr)

    @property
    def term(self) -> np.ndarray:
        return standard(self.along.values) ** (2 if self.squared else 1)

    def symptom(self, test: ProbeTest) -> str:
        return f"a {'curve' if self.squared else 'trend'} in {self.along.name}"

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        name = self.along.name
        part = self.part[0]
        noun = self.site.noun.removesuffix(self.site.node.name) + part
        if self.squared:
            seen = (
                f"{noun} curve {'upwards' if test.is_up else 'downwards'} in {name}. "
                f"Their partial correlation with its square is about {figure(size)}."
            )
            return Description(size, seen, f"Add {name} and its square, or a spline in it.")
        seen = (
            f"{noun} {'rise' if test.is_up else 'fall'} with {name}, which the model leaves out. "
            f"The partial correlation is about {figure(size)}."
        )
        return Description(size, seen, f"Add {name} as a predictor of {part}.")


class _InTime(Omitted):
    """Every series has a time, so the user has left out no column."""

    kind = "trend"
    name = "a trend in time"

    @property
    def title(self) -> str:
        return "a curve in time" if self.squared else self.name


class _OmittedExpression(Omitted):
    """The weights are the values of an expression at each draw, which is settled before the node."""

    def __init__(self, site: Site, name: str, expr: Expr) -> None:
        self.needs = (expr,)
        values = typical(site.post, site.uniforms, expr)
        super().__init__(site, f"({name})", unit_columns(values[:, None])[:, 0], Covariate(name, values))

    def values(self, scores: Scores) -> np.ndarray:
        weights = unit_columns(at_elements(self.site.uniforms, self.needs[0], scores.state))
        return np.einsum("ij,ij->j", weights, scores.h(1))


class Factor(VaryingTerm):
    kind = "factor"
    name = "omitted groups"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for grouping, doubt, weight in unused_factors(site):
            yield cls(site, f"({grouping.title})", grouping).weighted(weight, doubt)

    def symptom(self, test: ProbeTest) -> str:
        return f"differences by {self.grouping.title}"

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size, scale = self.sd(test, residuals)
        title = self.grouping.title
        seen = (
            f"{self.site.noun} differ by {title}, which has no effect in the model. "
            f"The {self.grouping.count:,} groups have an sd of about {figure(size)}{scale}."
        )
        return Description(size, seen, f"Add an effect for each {title}.")


def with_unused_factors(site: Site) -> Iterator[tuple[Grouping, str, float]]:
    """The model's own groupings, and then at a lower weight those that it lacks."""
    yield from ((grouping, "", 1.0) for grouping in site.groupings)
    yield from ((grouping, doubt, _FURTHER * weight) for grouping, doubt, weight in unused_factors(site))


def unused_factors(site: Site) -> Iterator[tuple[Grouping, str, float]]:
    """The groupings that the model lacks, each with any doubt and its weight: columns, then the node's own axes."""
    seen = list(site.groupings)
    candidates = [
        (Grouping.of_column(column.covariate), column.doubt, 1.0)
        for column in site.columns
        if column.covariate.levels or is_coded(column.covariate)
    ]
    candidates += [(grouping, "", _SECOND_READING) for grouping in _axes(site)]
    for grouping, doubt, weight in sorted(candidates, key=lambda each: bool(each[1])):
        ends_at_event = site.outcome is not None and outcomes.stops_at_first_event(site.outcome, grouping)
        if grouping.has_repeats and not grouping.is_among(seen) and not ends_at_event:
            seen.append(grouping)
            yield grouping, doubt, weight


def is_coded(covariate: Covariate) -> bool:
    """Whether numbers may be the codes of a factor. Two values are a covariate either way."""
    values = np.unique(covariate.values[~np.isnan(covariate.values)])
    return len(values) > 2 and bool((values == np.floor(values)).all())


def _axes(site: Site) -> Iterator[Grouping]:
    """An axis takes the name of a covariate that differs along it alone."""
    node = site.node
    if node.ndim < 2 or (node.family.event_ndim and not site.is_series) or not site.is_placed:
        return
    for axis, places in enumerate(np.unravel_index(site.uniforms.kept, node.shape)):
        which = ("row", "column")[axis] if node.ndim == 2 else f"place along axis {axis}"
        grouping = Grouping.of(f"{which} of {node.name}", places, partial(_label, node.labels[axis]))
        alike = [
            each for each in site.covariates if each.named and grouping.is_among([Grouping.of_column(each)])
        ]
        yield Grouping(alike[0].name, grouping.codes, grouping.label) if alike else grouping


def _label(labels: tuple[object, ...] | None, place: int) -> str:
    return str(place if labels is None else labels[place])
