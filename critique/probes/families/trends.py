"""Trends, curves and interactions in the covariates that the model holds."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.probe import Description, Probe, figure
from critique.probes.regression import in_scores
from critique.probes.residuals import Residuals
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Term
from critique.probes.vectors import Span, standard

INHERITED = 0.5
"""The weight of a probe in a covariate that a plate has from its child, which is probed in it too."""


class Trend(Term):
    kind = "trend"
    name = "a trend"
    is_fitted_by_parameter = True

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for covariate in site.covariates + ([] if site.below else site.settings):
            span = Span(site.count) if covariate in site.covariates else site.span
            # What a free slope fits in a series is the covariate as its steps see it.
            column = in_scores(site, standard(covariate.values)) if site.is_series else covariate.values
            weights = span.direction(column)
            if weights is not None:
                yield cls(site, f"in {covariate.name}", weights, covariate)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        verb = "rise" if test.is_up else "fall"
        seen = f"{self.site.noun} {verb} with {self.along.name}. The correlation is about {figure(size)}."
        return Description(size, seen, f"Let the data set a slope on {self.along.name}.")


class Curve(Term):
    """The square of a covariate, or its cube if the model has the square."""

    kind = "curve"
    name = "a curve"
    is_curve = True
    power = 2

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for covariate in site.covariates + site.inherited:
            for power in (2, 3):
                weights = site.span.direction(standard(covariate.values) ** power)
                if weights is not None:
                    probe = cls(site, f"in {covariate.name}", weights, covariate)
                    probe.power = power
                    probe.weight = INHERITED if covariate in site.inherited else 1.0
                    yield probe
                    break

    @property
    def term(self) -> np.ndarray:
        return standard(self.along.values) ** self.power

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        name = self.along.name
        term = "square" if self.power == 2 else "cube"
        bend = (
            "bend in an S along"
            if self.power == 3
            else f"curve {'upwards' if test.is_up else 'downwards'} in"
        )
        seen = f"{self.site.noun} {bend} {name}. Their partial correlation with its {term} is about {figure(size)}."
        squares = standard(self.along.values) ** 2
        if squares.max() > squares.sum() / 2:
            at = int(squares.argmax())
            row = self.site.node.element_name(self.site.uniforms.kept[at])
            value = self.along.values[at]
            remedy = (
                f"Check {name} at {row} first. It is {value:.6g}, and so far out that it decides the fit."
            )
            return Description(size, seen, remedy)
        return Description(size, seen, f"Add the {term} of {name}, or a spline in it.")


class Interaction(Term):
    kind = "interaction"
    name = "an interaction"

    def __init__(self, site: Site, weights: np.ndarray, along: Covariate, other: Covariate) -> None:
        super().__init__(site, f"of {along.name} and {other.name}", weights, along)
        self.other = other

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        for pair in combinations(site.covariates + site.inherited, 2):
            weights = site.span.direction(standard(pair[0].values) * standard(pair[1].values))
            if weights is not None:
                along, other = sorted(pair, key=lambda each: len(np.unique(each.values)) <= 2)
                probe = cls(site, weights, along, other)
                probe.weight = INHERITED if pair[1] in site.inherited else 1.0
                yield probe

    @property
    def term(self) -> np.ndarray:
        return standard(self.along.values) * standard(self.other.values)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        seen = (
            f"The effect of {self.along.name} on {self.site.node.name} {'rises' if test.is_up else 'falls'} with "
            f"{self.other.name}. The partial correlation of their product with the residuals is about {figure(size)}."
        )
        return Description(size, seen, f"Add the interaction {self.about}.")
