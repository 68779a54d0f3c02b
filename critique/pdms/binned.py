"""Yuan and Johnson's binned χ²: Pearson's statistic on the uniforms within groups, summed."""

from __future__ import annotations

import numpy as np

from critique.elements.covariates import Covariate
from critique.elements.uniforms import Measure, Sample, Uniforms
from critique.pdms.pearson_reference import exact_pearson
from critique.pdms.tabulated import chi_square
from critique.pdms.trends import Against, Ranking, fitted
from graphmod import Posterior

_EXPECTED = 5
"""With at least this many expected in every cell the reference is χ², as in the paper. Otherwise it is exact."""
_MOST_GROUPS = 50
"""The most groups that a covariate is cut into, unless the user says."""


class Binned(Measure):
    """`groups` is the number to cut each covariate into; several covariates are crossed."""

    name = "binned"

    def __init__(
        self,
        uniforms: Uniforms,
        post: Posterior,
        by: Against | None = None,
        groups: int | None = None,
        bins: int = 4,
    ) -> None:
        super().__init__(uniforms)
        uniforms.require(2, "the binned statistic")
        self.bins = bins
        count = uniforms.count
        self.against = by = fitted(post, uniforms) if by is None else by
        if isinstance(by, Ranking):
            self.needs = (by.expr,)
            by = [Covariate(by.name, np.arange(float(count)))]
        room = max(1, int((count / (_EXPECTED * bins)) ** (1 / max(len(by), 1))))
        codes = np.array([np.zeros(count), *(_cut(each, groups, room) for each in by)])
        self.group = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
        """The group of each element, or under a ranking of each rank."""
        self.sizes = np.bincount(self.group)
        ample = self.sizes.min() >= _EXPECTED * bins
        self.reference = (
            chi_square(len(self.sizes) * (bins - 1)) if ample else exact_pearson(self.sizes, bins)
        )

    def counts(self, sample: Sample) -> np.ndarray:
        """The number in each cell, `(groups, bins, rows)`."""
        u = self.against.sorted(sample.u, sample.state) if isinstance(self.against, Ranking) else sample.u
        rows = u.shape[1]
        cell = np.clip((u * self.bins).astype(int), 0, self.bins - 1) + self.bins * self.group[:, None]
        flat = np.bincount(
            (cell * rows + np.arange(rows)).ravel(), minlength=len(self.sizes) * self.bins * rows
        )
        return flat.reshape(-1, self.bins, rows)

    def compute(self, sample: Sample) -> np.ndarray:
        expected = self.sizes[:, None, None] / self.bins
        values = ((self.counts(sample) - expected) ** 2 / expected).sum(axis=(0, 1))
        return np.where(np.isnan(sample.u).any(axis=0), np.nan, values)[None]


def _cut(covariate: Covariate, groups: int | None, room: int) -> np.ndarray:
    """A group for each level, or each value if they are few; else groups of like size that keep ties together.

    Elements whose covariate is missing form a group of their own.
    """
    known = ~np.isnan(covariate.values)
    _, codes, counts = np.unique(covariate.values[known], return_inverse=True, return_counts=True)
    if covariate.levels is None and len(counts) > (groups or room):
        middles = (np.cumsum(counts) - counts / 2) / counts.sum()
        codes = (middles * (groups or min(room, _MOST_GROUPS))).astype(int)[codes]
    group = np.full(len(known), -1)
    group[known] = codes
    return group
