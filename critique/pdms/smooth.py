"""The smooth statistic: Legendre components of the uniforms, alone and against trends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from critique.elements.covariates import Covariate, find_covariates
from critique.elements.uniforms import Measure, Sample, Uniforms
from critique.pdms.smooth_reference import components, legendre, smooth_reference
from critique.pdms.trends import Against, Ranking, fitted
from graphmod import Posterior
from nodes import ModelError

MOST_FOUND = 4
"""How many of the covariates found in the model are used: each adds up to four degrees of freedom."""
_MOST_TRENDS = 40
"""Each trend adds two degrees of freedom, and more than this many would drown any signal."""
_ELEMENTS_PER_TREND = 4
"""Trends that the user did not ask for are limited to one for this many elements."""
_COLLINEAR = 1e-6
"""A column with less than this share of its length outside the earlier ones adds nothing new."""


@dataclass(frozen=True)
class Component:
    """A component's name, and what it says when it is positive or negative."""

    name: str
    positive: str
    negative: str


MARGINAL = (
    Component("level", "values lie higher than the model expects", "values lie lower than the model expects"),
    Component(
        "spread",
        "values are more spread out than the model expects",
        "too many values lie near the centre (the spread is too wide, or outliers have inflated it)",
    ),
    Component("skew", "values are skewed to the right", "values are skewed to the left"),
    Component("tails", "tails are heavier than the model's", "tails are lighter than the model's"),
)
_TRENDS = {
    "linear": (
        Component("level, linear in {}", "residuals rise with {}", "residuals fall with {}"),
        Component("spread, linear in {}", "spread grows with {}", "spread shrinks with {}"),
    ),
    "quadratic": (
        Component(
            "level, quadratic in {}", "residuals curve upwards in {}", "residuals curve downwards in {}"
        ),
        Component(
            "spread, quadratic in {}",
            "spread is larger at the ends of {} than in between",
            "spread is smaller at the ends of {} than in between",
        ),
    ),
    "indicator": (
        Component("level where {}", "residuals are higher where {}", "residuals are lower where {}"),
        Component("spread where {}", "spread is larger where {}", "spread is smaller where {}"),
    ),
}


class Smooth(Measure):
    """The sum of squared orthonormal components. `by` is None to look for covariates in the model."""

    name = "smooth"

    def __init__(self, uniforms: Uniforms, post: Posterior, by: Against | None = None) -> None:
        super().__init__(uniforms)
        uniforms.require(2, "the smooth statistic")
        count = uniforms.count
        most = uniforms.count
        self.unused: list[str] = []
        if by is None:
            by, self.unused = _chosen(find_covariates(uniforms.term.node, uniforms.kept))
            by = by or fitted(post, uniforms)
            most = count // _ELEMENTS_PER_TREND
        self.against = by
        if isinstance(by, Ranking):
            self.needs = (by.expr,)
            by = [Covariate(by.name, np.arange(float(count)))]
        self.trends, labels = orthonormal(by, count, most)
        self.components = list(MARGINAL) + [
            Component(*(words.format(name) for words in vars(_TRENDS[kind][degree]).values()))
            for degree in (0, 1)
            for kind, name in labels
        ]
        self.reference = smooth_reference(self.trends)

    def compute(self, sample: Sample) -> np.ndarray:
        u = self.against.sorted(sample.u, sample.state) if isinstance(self.against, Ranking) else sample.u
        parts = components(legendre(u), self.trends, len(u))
        return np.vstack([(parts**2).sum(axis=0), parts])


def _chosen(found: list[Covariate]) -> tuple[list[Covariate], list[str]]:
    """The first few that are not collinear, and the names of the rest.

    Two-valued ones come last: the fit absorbs their level, and they have no curvature.
    """
    basis: list[np.ndarray] = []
    distinct = [each for each in found if _extend(basis, each.values)]
    distinct.sort(key=lambda each: len(np.unique(each.values[~np.isnan(each.values)])) <= 2)
    return distinct[:MOST_FOUND], [each.name for each in distinct[MOST_FOUND:]]


def orthonormal(
    covariates: list[Covariate], count: int, most: int
) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Up to `most` trends that are orthogonal to a constant and to each other, each with its kind and name.

    An element whose covariate is missing takes no part in its trends.
    """
    basis: list[np.ndarray] = []
    labels = []
    for kind, name, column in _candidates(covariates):
        if len(basis) < most and _extend(basis, column):
            labels.append((kind, name))
        if len(basis) > _MOST_TRENDS:
            raise ModelError(
                f"by gives over {_MOST_TRENDS} trends (at {name}), which would drown any signal. "
                'Give fewer covariates or levels, or use statistic="binned".'
            )
    return np.array(basis).reshape(-1, count).T, labels


def _candidates(covariates: list[Covariate]) -> Iterator[tuple[str, str, np.ndarray]]:
    for each in covariates:
        if each.levels is None:
            yield "linear", each.name, each.values
        for code, level in enumerate(each.levels or ()):
            yield (
                "indicator",
                f"{each.name} is {level}",
                np.where(np.isnan(each.values), np.nan, each.values == code),
            )
    for each in covariates:
        if each.levels is None:
            yield "quadratic", each.name, _standardised(each.values) ** 2


def _standardised(values: np.ndarray) -> np.ndarray:
    """Centred, and at most 1 in size. What varies only by rounding becomes 0."""
    centred = values - np.nanmean(values)
    size = np.nanmax(np.abs(centred))
    return centred / size if size > 1e-13 * np.nanmax(np.abs(values)) else centred * 0.0


def _extend(basis: list[np.ndarray], values: np.ndarray) -> bool:
    """Add what is new in `values` to an orthonormal basis, if anything is."""
    column = np.nan_to_num(_standardised(values))
    before = np.linalg.norm(column)
    for _ in range(2):
        column = column - column.mean()
        for other in basis:
            column -= (other @ column) * other
    after = np.linalg.norm(column)
    if after > _COLLINEAR * before:
        basis.append(column / after)
    return bool(after > _COLLINEAR * before)
