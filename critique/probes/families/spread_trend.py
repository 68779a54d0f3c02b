"""A spread that changes along a covariate, or with the fitted value."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy
from scipy import special

from critique.elements.covariates import Covariate
from critique.probes.families.trends import INHERITED
from critique.probes.probe import Description, Probe, Tilt, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Sum
from critique.probes.vectors import Span, rank_bins, standard, unit_columns
from nodes import Node

_PER_BIN, _MOST_BINS = 20, 25
"""The trend is followed in runs of this many elements, which give their spread to about 16%."""
_STEEPEST = 5.0
"""The log variance changes by no more than this for each sd of a covariate."""
_MILD = 0.5
"""Log variances with a smaller sd than this leave the weights of the elements within a factor of about 3."""
_WITH_FIT = 0.5
"""A spread that rises along a covariate with this correlation to the fitted value rises with that."""
_UNUSED = 0.5
"""The weight in a covariate that the model does not hold."""


class UnequalSpreads(Probe):
    """A fault that gives each element a variance of its own."""

    def ratios(self, residuals: Residuals) -> np.ndarray:
        """Each element's variance over the common one."""
        raise NotImplementedError

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        return super().tilt(test, residuals) if self.is_mild(test, residuals) else None

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        return bool(np.log(self.ratios(residuals)).std() < _MILD)

    def precision_times(
        self, test: ProbeTest, residuals: Residuals, columns: np.ndarray
    ) -> np.ndarray | None:
        return columns / self.ratios(residuals)[:, None]

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        return (self.ratios(residuals) - 1) @ residuals.without_scale(loadings) ** 2


class SpreadTrend(UnequalSpreads, Sum):
    kind = "spread trend"
    name = "a changing spread"
    degree = 2

    def __init__(self, site: Site, weights: np.ndarray, along: Covariate) -> None:
        super().__init__(site, f"along {along.name}", weights)
        self.along = along

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if not site.has_shape:
            return
        candidates = [(each, 1.0, "") for each in site.covariates]
        candidates += [(each, INHERITED, "") for each in site.inherited + site.settings]
        candidates += [
            (each.covariate, _UNUSED, each.doubt) for each in site.columns if not each.covariate.levels
        ]
        for covariate, weight, doubt in candidates:
            weights = Span(site.count).direction(covariate.values)
            if weights is not None:
                yield cls(site, weights, covariate).weighted(weight, doubt)
        if site.predictor is not None and site.has_fit and (site.groupings or len(site.covariates) != 1):
            yield _WithFit(site, site.predictor.fitted)

    def _bins(self) -> np.ndarray:
        return rank_bins(self.along.values, int(np.clip(self.site.count // _PER_BIN, 2, _MOST_BINS)))

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.equalised(self._bins())

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        name = self.along.name
        thirds = residuals.variances(rank_bins(self.along.values, 3))
        ratio = float(np.sqrt(thirds[-1] / thirds[0]))
        more, less = ("high", "low") if ratio > 1 else ("low", "high")
        seen = (
            f"{self.site.noun} spread {'more' if test.is_up else 'less'} as {name} rises. Their sd is "
            f"{figure(max(ratio, 1 / ratio))} times as large where it is {more} as where it is {less}."
        )
        return Description(max(ratio, 1 / ratio), seen, self._remedy(test))

    def suggests_logarithm(self, test: ProbeTest) -> bool:
        predictor = self.site.predictor
        if predictor is None or not self.site.may_be_logged:
            return False
        with_fit = unit_columns(predictor.fitted[:, None])[:, 0] @ self.weights
        return bool(np.sign(test.score) * with_fit > _WITH_FIT)

    def _remedy(self, test: ProbeTest) -> str:
        remedy = let_spread(self.site.node, f"depend on {self.along.name}")
        return (
            f"{remedy} Or try a log-normal or a gamma distribution."
            if self.suggests_logarithm(test)
            else remedy
        )

    def ratios(self, residuals: Residuals) -> np.ndarray:
        """The likeliest variances whose logarithm is a line in the covariate."""
        along = standard(self.along.values)
        squares = residuals.centre**2 / residuals.reliability

        def log_level(slope: float) -> float:
            return special.logsumexp(-slope * along, b=squares / squares.sum())

        slope = scipy.optimize.minimize_scalar(log_level, bounds=(-_STEEPEST, _STEEPEST), method="bounded").x
        return np.exp(slope * along + log_level(slope))


class _WithFit(SpreadTrend):
    """The weights are those of the predictor at each draw, which is settled before the node."""

    def __init__(self, site: Site, fitted: np.ndarray) -> None:
        weights = unit_columns(fitted[:, None])[:, 0]
        super().__init__(site, weights, Covariate("the fitted value", fitted, named=False))
        assert site.predictor is not None
        self._predictor = site.predictor
        self.needs = (site.predictor.expr,)

    def values(self, scores: Scores) -> np.ndarray:
        return np.einsum("ij,ij->j", unit_columns(self._predictor.at(scores.state)), scores.h(2))


def let_spread(node: Node, how: str) -> str:
    """The advice to model a node's spread."""
    if not node.family.spread:
        return f"Try a family with a parameter for its spread, and let that {how}."
    return f"Let the {node.family.spread[0]} of {node.name} {how}."
